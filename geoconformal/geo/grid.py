"""Grids of cells, and the extent of points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from affine import Affine
from pyproj import CRS
from rasterio.windows import Window, subdivide

from geoconformal.common.arrays import Floats
from geoconformal.errors import InputError, Option
from geoconformal.geo.crs import convert, crs_name, longitude_period, poles

TILE = 256
MOST_CELLS = 2_000_000_000

Bounds = tuple[float, float, float, float]


@dataclass(frozen=True)
class Grid:
    """A grid of cells. `transform` maps (column, row), from the first cell's corner, to (x, y)."""

    transform: Affine
    height: int
    width: int
    crs: CRS | None

    def to_world(self, columns: Any, rows: Any) -> tuple[Floats, Floats]:
        """The coordinates of fractional columns and rows."""
        x, y = self.transform @ (columns, rows)
        return x, y

    def to_cells(self, x: Floats, y: Floats, crs: CRS | None) -> tuple[Floats, Floats]:
        """The fractional column and row of points."""
        x, y = convert(x, y, crs, self.crs)
        with np.errstate(invalid="ignore"):
            columns, rows = ~self.transform @ (self.wrap(x), y)
        return columns, rows

    def wrap(self, x: Floats) -> Floats:
        """Longitudes moved by whole circles to lie nearest the grid; other x as they are."""
        if not (period := longitude_period(self.crs)):
            return x
        left, _, right, _ = self.bounds
        return x - period * np.rint((x - (left + right) / 2) / period)

    def outline(self) -> tuple[Floats, Floats]:
        """Points across the grid, with any pole in it, that give its bounds after reprojection."""
        shares = np.linspace(0, 1, 33)
        x, y = self.to_world(np.tile(shares, 33) * self.width, np.repeat(shares, 33) * self.height)
        pole_x, pole_y = poles(self.crs)
        columns, rows = ~self.transform @ (pole_x, pole_y)
        inside = (columns > 0) & (columns < self.width) & (rows > 0) & (rows < self.height)
        return np.append(x, pole_x[inside]), np.append(y, pole_y[inside])

    @property
    def bounds(self) -> Bounds:
        """Left, bottom, right and top."""
        x, y = self.to_world(
            np.array([0, 0, 1, 1]) * self.width, np.array([0, 1, 0, 1]) * self.height
        )
        return x.min(), y.min(), x.max(), y.max()

    def centres(self, window: Window) -> tuple[Floats, Floats]:
        """The centres of a window's cells, row by row."""
        rows, columns = np.ogrid[window.toslices()]
        x, y = self.to_world(columns + 0.5, rows + 0.5)
        return x.ravel(), y.ravel()

    def north_up(self) -> Grid:
        """The same cells, with the first in the north-west unless the grid is rotated."""
        transform = self.transform
        if transform.b == transform.d == 0:
            if transform.e > 0:
                transform = transform @ Affine(1, 0, 0, 0, -1, self.height)
            if transform.a < 0:
                transform = transform @ Affine(-1, 0, self.width, 0, 1, 0)
        return replace(self, transform=transform)

    def part(self, window: Window) -> Grid:
        """The grid of a window."""
        shifted = self.transform @ Affine.translation(window.col_off, window.row_off)
        return Grid(shifted, window.height, window.width, self.crs)

    def tiles(self, height: int = TILE, width: int = TILE) -> list[Window]:
        """Windows that cover the grid, row by row."""
        return list(subdivide(Window(0, 0, self.width, self.height), height, width))

    def strips(self) -> list[Window]:
        """Windows of whole rows, each of a few million cells."""
        return self.tiles(max(1, 2**22 // self.width), self.width)

    def check_size(self, most: int = MOST_CELLS, advice: str = "") -> None:
        """Raise if the grid has too many cells."""
        if self.width * self.height > most:
            unit = "the data's unit" if self.crs is None else self.crs.axis_info[0].unit_name
            raise InputError(
                f"The grid would have {self.width:,} × {self.height:,} = "
                f"{self.width * self.height:,} cells, over the limit of {most:,}. Use a coarser "
                f"{Option('resolution', python='resolution')} (its unit is: {unit}) or smaller "
                f"{Option('bounds', python='bounds')}{advice}."
            )


def extent_of(x: Floats, y: Floats, source: CRS | None, crs: CRS | None) -> Bounds:
    """The bounds of points in a CRS; in longitude, the shortest arc that holds them."""
    x, y = convert(x, y, source, crs)
    shown = np.isfinite(x) & np.isfinite(y)
    if not shown.any():
        raise InputError(
            f"{crs_name(crs)} cannot show the area of the data. Choose another with "
            f"{Option('crs', of='output')}."
        )
    x, y = x[shown], y[shown]
    left, right = x.min(), x.max()
    if (period := longitude_period(crs)) and right - left > period / 2:
        around = np.unique((x + period / 2) % period - period / 2)
        gaps = np.diff(around, append=around[0] + period)
        widest = gaps.argmax()
        if gaps[widest] > period / 12:
            left = around[(widest + 1) % len(around)]
            right = left + period - gaps[widest]
        else:
            left, right = -period / 2, period / 2
    return left, y.min(), right, y.max()
