"""One band of a raster, and its values at points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from pyproj import CRS
from rasterio.windows import Window

from geoconformal.common.arrays import Floats
from geoconformal.geo.crs import longitude_period
from geoconformal.geo.grid import Grid

# Cells that are not in memory are read in squares of at most this side.
_READ_SIDE = 1024


class CellReader(Protocol):
    """The cells of a band that is too large to hold in memory."""

    def read(self, window: Window) -> Floats:
        """The values in a window."""


@dataclass(frozen=True, eq=False)
class Raster:
    """A band, whose values have their scale and offset applied and are NaN where there are none."""

    grid: Grid
    name: str
    cells: Floats | CellReader
    unit: str = ""

    def in_crs(self, crs: CRS | None) -> Raster:
        """The raster, taken to be in this CRS if it has none."""
        return replace(self, grid=replace(self.grid, crs=self.grid.crs or crs))

    def read(self, window: Window) -> Floats:
        """The values in a window."""
        if isinstance(self.cells, np.ndarray):
            return np.asarray(self.cells[window.toslices()])
        return self.cells.read(window)

    def sample(self, x: Floats, y: Floats, crs: CRS | None, smooth: bool) -> Floats:
        """The value of the cell that holds each point, or with `smooth`, a bilinear one."""
        grid = self.grid
        columns, rows = grid.to_cells(x, y, crs)
        inside = (np.abs(columns / grid.width - 0.5) <= 0.5 + 1e-12) & (
            np.abs(rows / grid.height - 0.5) <= 0.5 + 1e-12
        )
        columns, rows = columns[inside], rows[inside]
        found = self._values_in(np.floor(columns), np.floor(rows))
        if smooth:
            (left, east), (top, south) = np.divmod(columns - 0.5, 1), np.divmod(rows - 0.5, 1)
            corners = self._values_in(
                left + np.array([[0], [1], [0], [1]]), top + np.array([[0], [0], [1], [1]])
            )
            weights = np.array([v * h for v in (1 - south, south) for h in (1 - east, east)])
            weights[np.isnan(corners)] = 0
            # Beside nodata the valid corners share the weight; on nodata there is no value.
            total = np.where(np.isnan(found), np.nan, weights.sum(axis=0))
            found = np.nansum(weights * corners, axis=0) / total
        values = np.full(len(x), np.nan)
        values[inside] = found
        return values

    def _values_in(self, columns: Floats, rows: Floats) -> Floats:
        grid = self.grid
        if np.isclose(abs(grid.transform.a) * grid.width, longitude_period(grid.crs)):
            columns = columns % grid.width
        column = np.clip(columns, 0, grid.width - 1).astype(np.intp)
        row = np.clip(rows, 0, grid.height - 1).astype(np.intp)
        if isinstance(self.cells, np.ndarray):
            values = self.cells[row, column]
        else:
            values = np.empty(row.shape)
            squares = row // _READ_SIDE * grid.width + column // _READ_SIDE
            for square in np.unique(squares):
                here = squares == square
                r, c = row[here], column[here]
                window = Window(c.min(), r.min(), np.ptp(c) + 1, np.ptp(r) + 1)
                values[here] = self.read(window)[r - r.min(), c - c.min()]
        return np.where(np.isfinite(values), values, np.nan)
