"""Masks: which cells of a grid are wanted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from rasterio.windows import Window

from geoconformal.common.arrays import Bools, Floats
from geoconformal.geo.crs import convert, longitude_period, poles, same_crs
from geoconformal.geo.grid import Grid
from geoconformal.geo.raster import Raster


@dataclass(frozen=True, eq=False)
class PolygonMask:
    """A mask that keeps the cells whose centres lie in a polygon.

    Cells are converted to the polygon's CRS, and never the reverse: a converted polygon would turn
    inside out where the grid's CRS has its edge, at the antimeridian or a pole.
    """

    area: Any  # a shapely geometry
    crs: CRS | None

    def outline(self) -> tuple[Floats, Floats]:
        """Points along the boundary, dense enough to give the bounds after reprojection."""
        left, bottom, right, top = self.area.bounds
        # Straight edges bend in another CRS.
        edges = shapely.segmentize(self.area, max(right - left, top - bottom) / 500)
        pole_x, pole_y = poles(self.crs)
        inside = self.holds(pole_x, pole_y)
        x, y = shapely.get_coordinates(edges).T
        return np.append(x, pole_x[inside]), np.append(y, pole_y[inside])

    def keeps(self, grid: Grid, window: Window) -> Bools:
        """For each cell of the window, row by row, whether it is wanted."""
        if not self._may_reach(grid.part(window)):
            return np.zeros(window.height * window.width, bool)
        return self.holds(*convert(*grid.centres(window), grid.crs, self.crs))

    def holds(self, x: Floats, y: Floats) -> Bools:
        """Which points, in the mask's CRS, lie in it or on its edge."""
        inside, known = np.zeros(len(x), bool), np.isfinite(x) & np.isfinite(y)
        if known.any():
            for shift, piece in self._pieces(x[known], y[known], margin=0):
                shapely.prepare(piece)
                inside[known] |= shapely.intersects_xy(piece, x[known] + shift, y[known])
        return inside

    def _may_reach(self, tile: Grid) -> bool:
        """False if a coarse lattice over the tile shows that the mask is nowhere near it."""
        lattice = np.array(convert(*tile.outline(), tile.crs, self.crs))
        if not np.isfinite(lattice).all():
            return True
        margin = 0.0 if same_crs(tile.crs, self.crs) else float(np.ptp(lattice, axis=1).max()) / 8
        return bool(self._pieces(lattice[0], lattice[1], margin))

    def _pieces(self, x: Floats, y: Floats, margin: float) -> list[tuple[float, Any]]:
        """Clip the mask to the box around some points. Returns (longitude shift, piece) pairs.

        Every caller gets pieces of its own, since threads cannot share prepared geometry.
        """
        margin += 1e-6 * max(np.abs(self.area.bounds))
        west = x.min() - margin
        south = y.min() - margin
        east = x.max() + margin
        north = y.max() + margin
        period = longitude_period(self.crs)
        shifts = {turns * period for turns in range(-2, 3)}
        pieces = [
            (s, shapely.clip_by_rect(self.area, west + s, south, east + s, north)) for s in shifts
        ]
        return [(shift, piece) for shift, piece in pieces if not piece.is_empty]


@dataclass(frozen=True, eq=False)
class RasterMask:
    """A mask that keeps the cells whose centres lie in a cell with data.

    In a raster of flags or classes zero means outside too; in one of measurements it is a value.
    """

    raster: Raster
    flags: bool

    @classmethod
    def of(cls, raster: Raster) -> RasterMask:
        """The mask of a raster, which is taken to hold flags if all its values are whole."""
        for window in raster.grid.strips():
            values = raster.read(window)
            if np.any(values[np.isfinite(values)] % 1):
                return cls(raster, flags=False)
        return cls(raster, flags=True)

    @property
    def crs(self) -> CRS | None:
        """The raster's CRS."""
        return self.raster.grid.crs

    def outline(self) -> tuple[Floats, Floats]:
        """Points across the raster, dense enough to give its bounds after reprojection."""
        return self.raster.grid.outline()

    def keeps(self, grid: Grid, window: Window) -> Bools:
        """For each cell of the window, row by row, whether it is wanted."""
        return holds(self, *grid.centres(window), grid.crs)


Mask = PolygonMask | RasterMask


def holds(mask: Mask, x: Floats, y: Floats, crs: CRS | None) -> Bools:
    """Which points a mask keeps."""
    if isinstance(mask, PolygonMask):
        return mask.holds(*convert(x, y, crs, mask.crs))
    return np.asarray(np.abs(mask.raster.sample(x, y, crs, smooth=False)) > mask.flags - 1)
