"""Masks: which cells of a grid are wanted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from rasterio.windows import Window

from geoconformal.common.arrays import Bools, Floats
from geoconformal.geo.crs import longitude_period
from geoconformal.geo.grid import Grid
from geoconformal.geo.raster import Raster


@dataclass(frozen=True, eq=False)
class PolygonMask:
    """A mask that keeps the cells whose centres lie in a polygon."""

    area: Any  # a shapely geometry, in the output's CRS
    crs: CRS | None

    def outline(self) -> tuple[Floats, Floats]:
        """Points whose extent is the mask's."""
        edges = shapely.segmentize(self.area, 10) if longitude_period(self.crs) else self.area
        x, y = shapely.get_coordinates(edges).T
        return x, y

    def keeps(self, grid: Grid, window: Window) -> Bools:
        """For each cell of the window, row by row, whether it is wanted."""
        left, bottom, right, top = grid.part(window).bounds
        keep = np.zeros(window.height * window.width, bool)
        for shift in {-longitude_period(self.crs), 0.0, longitude_period(self.crs)}:
            # Each tile prepares a piece of its own, as threads cannot share prepared geometry.
            piece = shapely.clip_by_rect(self.area, left + shift, bottom, right + shift, top)
            if not piece.is_empty:
                shapely.prepare(piece)
                x, y = grid.centres(window)
                keep |= shapely.intersects_xy(piece, x + shift, y)
        return keep


@dataclass(frozen=True, eq=False)
class RasterMask:
    """A mask that keeps the cells whose centres lie in a cell with data.

    In a raster of flags or classes zero means outside too; in one of measurements it is a value.
    """

    raster: Raster
    flags: bool

    @property
    def crs(self) -> CRS | None:
        return self.raster.grid.crs

    def outline(self) -> tuple[Floats, Floats]:
        """Points whose extent is the mask's."""
        return self.raster.grid.outline()

    def keeps(self, grid: Grid, window: Window) -> Bools:
        """For each cell of the window, row by row, whether it is wanted."""
        values = self.raster.sample(*grid.centres(window), grid.crs, smooth=False)
        return np.asarray(np.abs(values) > (0 if self.flags else -1))


Mask = PolygonMask | RasterMask
