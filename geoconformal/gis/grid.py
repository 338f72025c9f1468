"""Grids of cells, and the choice of an output grid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from affine import Affine
from pyproj import CRS
from rasterio.windows import Window

from geoconformal import checks
from geoconformal.core.arrays import Floats
from geoconformal.errors import InputError
from geoconformal.gis.crs import convert, crs_name, degrees_per_unit

TILE = 256
MOST_CELLS = 2_000_000_000
_DEFAULT_SIDE = 400

Bounds = tuple[float, float, float, float]


@dataclass(frozen=True)
class Grid:
    """`transform` maps (column, row), counted from the first cell's corner, to (x, y)."""

    transform: Affine
    height: int
    width: int
    crs: CRS | None

    def to_world(self, columns: Any, rows: Any) -> tuple[Floats, Floats]:
        a, b, c, d, e, f = self.transform[:6]
        return a * columns + b * rows + c, d * columns + e * rows + f

    def to_cells(self, x: Floats, y: Floats, crs: CRS | None) -> tuple[Floats, Floats]:
        """The fractional column and row of points."""
        x, y = convert(x, y, crs, self.crs)
        a, b, c, d, e, f = (~self.transform)[:6]
        with np.errstate(invalid="ignore"):
            x = self.wrap(x)
            return a * x + b * y + c, d * x + e * y + f

    def wrap(self, x: Floats) -> Floats:
        """Longitudes in the turn that is nearest the grid; other coordinates as they are."""
        if not (period := turn(self.crs)):
            return x
        left, _, right, _ = self.bounds
        return x - period * np.rint((x - (left + right) / 2) / period)

    def outline(self) -> tuple[Floats, Floats]:
        """A lattice of points over the grid and its edges, from which to find its extent."""
        steps = np.linspace(0, 1, 33)
        return self.to_world(np.tile(steps, 33) * self.width, np.repeat(steps, 33) * self.height)

    @property
    def bounds(self) -> Bounds:
        x, y = self.to_world(
            np.array([0, 0, 1, 1]) * self.width, np.array([0, 1, 0, 1]) * self.height
        )
        return x.min(), y.min(), x.max(), y.max()

    def centres(self, window: Window) -> tuple[Floats, Floats]:
        """The centres of a window's cells, row by row."""
        rows, columns = np.ogrid[window.toslices()]
        x, y = self.to_world(columns + 0.5, rows + 0.5)
        return x.ravel(), y.ravel()

    def part(self, window: Window) -> Grid:
        """The grid of a window."""
        a, b, _, d, e, _ = self.transform[:6]
        c, f = self.to_world(window.col_off, window.row_off)
        return Grid(Affine(a, b, c, d, e, f), window.height, window.width, self.crs)

    def tiles(self, height: int = TILE, width: int = TILE) -> Iterator[Window]:
        """Windows that cover the grid, row by row."""
        for top in range(0, self.height, height):
            for left in range(0, self.width, width):
                yield Window(
                    left, top, min(width, self.width - left), min(height, self.height - top)
                )

    @property
    def tile_count(self) -> int:
        return -(-self.height // TILE) * -(-self.width // TILE)

    def check_size(self, most: int = MOST_CELLS, advice: str = "") -> None:
        """Raise if the grid has too many cells."""
        if self.width * self.height > most:
            unit = "the data's unit" if self.crs is None else self.crs.axis_info[0].unit_name
            raise InputError(
                f"The grid would have {self.width:,} × {self.height:,} = "
                f"{self.width * self.height:,} cells, over the limit of {most:,}. Use a coarser "
                f"resolution (its unit is: {unit}) or smaller bounds{advice}."
            )


def turn(crs: CRS | None) -> float:
    """The period of x: 360 for degrees, and 0 where there is none."""
    return 360 / degrees_per_unit(crs) if crs is not None and crs.is_geographic else 0.0


def extent_of(x: Floats, y: Floats, source: CRS | None, crs: CRS | None) -> Bounds:
    """The bounds of points in a CRS; in longitude, the shortest arc that holds them."""
    x, y = convert(x, y, source, crs)
    shown = np.isfinite(x) & np.isfinite(y)
    if not shown.any():
        raise InputError(f"{crs_name(crs)} cannot show the area of the data. Use another crs.")
    x, y = x[shown], y[shown]
    left, right = x.min(), x.max()
    if (period := turn(crs)) and right - left > period / 2:
        around = np.unique((x + period / 2) % period - period / 2)
        gaps = np.diff(around, append=around[0] + period)
        widest = gaps.argmax()
        if gaps[widest] > period / 12:
            left = around[(widest + 1) % len(around)]
            right = left + period - gaps[widest]
        else:
            left, right = -period / 2, period / 2
    return left, y.min(), right, y.max()


def lay_grid(bounds: Any, extent: Bounds, resolution: Any, crs: CRS | None) -> Grid:
    """A north-up grid from the top left of `bounds`, or else in whole cells over `extent`."""
    left, bottom, right, top = extent if bounds is None else _parse_bounds(bounds, crs)
    side = max(right - left, top - bottom)
    across, down = _parse_resolution(resolution, side)
    period = turn(crs)
    if period and min(across, down) >= max(min(side, 45), 1):
        raise InputError(
            f"resolution={across:g} is in degrees, as the grid is in {crs_name(crs)}, and the area "
            f"is only {side:.3g} degrees across. If it is metres, give about "
            f"{across / 111_320:.2g} instead, or a projected crs for the output."
        )
    if bounds is None:
        left, top = math.floor(left / across) * across, math.ceil(top / down) * down
        # A point on the right or bottom edge would belong to the cell beyond it.
        right, bottom = right + 1e-5 * across, bottom - 1e-5 * down
        if period:
            top, bottom = min(top, period / 4), max(bottom, -period / 4)
            right = min(right, left + period)
    height, width = (
        max(math.ceil(n - 1e-6), 1) for n in ((top - bottom) / down, (right - left) / across)
    )
    return Grid(Affine(across, 0, left, 0, -down, top), height, width, crs)


def _parse_bounds(bounds: Any, crs: CRS | None) -> Bounds:
    if np.shape(bounds) != (4,):
        raise InputError(f"bounds must be (left, bottom, right, top), not {bounds!r}.")
    left, bottom, right, top = (checks.number("bounds", side) for side in bounds)
    if period := turn(crs):
        if max(abs(bottom), abs(top)) > period / 4 + 1 or max(abs(left), abs(right)) > 2 * period:
            raise InputError(
                f"bounds={tuple(bounds)} cannot be degrees, the unit of {crs_name(crs)}. Give "
                "longitudes and latitudes, or the projected crs that the bounds are in."
            )
        if right < 0 < left:  # Across the antimeridian.
            right += period
    if left >= right or bottom >= top:
        raise InputError(
            f"bounds must be (left, bottom, right, top) with left < right and bottom < top, "
            f"not {tuple(bounds)}."
        )
    return left, bottom, right, top


def _parse_resolution(resolution: Any, side: float) -> tuple[float, float]:
    if resolution is None:
        rough = side / _DEFAULT_SIDE
        decade = 10.0 ** math.floor(math.log10(rough))
        resolution = decade * max(step for step in (1, 2, 2.5, 5) if step * decade <= rough * 1.001)
    across, down = resolution if np.shape(resolution) == (2,) else (resolution, resolution)
    return checks.positive("resolution", across), checks.positive("resolution", down)
