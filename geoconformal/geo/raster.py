"""One band of a raster, and its values at points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
from pyproj import CRS
from rasterio.windows import Window

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.geo.crs import longitude_period
from geoconformal.geo.grid import Grid

# Cells that are not in memory are read in squares of at most this side.
_READ_SIDE = 1024


class CellReader(Protocol):
    """The cells of a band that is too large to hold in memory."""

    def read(self, window: Window) -> Floats:
        """The values in a window."""


@dataclass(frozen=True, eq=False)
class Stencil:
    """The cells that give some points their values. Rasters on one grid can share it."""

    inside: Bools  # which points lie on the grid; the other fields have a column for each of those
    rows: Ints  # first of the cell that holds the point, and then of any others
    columns: Ints
    weights: Floats

    @classmethod
    def of(cls, grid: Grid, x: Floats, y: Floats, crs: CRS | None, smooth: bool) -> Stencil:
        """The cell that holds each point, and with `smooth` the other three that are nearest."""
        position, size = np.array(grid.to_cells(x, y, crs)), np.c_[[grid.width, grid.height]]
        inside = np.all(np.abs(position / size - 0.5) <= 0.5 + 1e-12, axis=0)
        own, offsets = np.divmod(position.compress(inside, axis=1), 1)
        (column, row), (across, down) = own.astype(np.intp), np.abs(offsets - 0.5)
        columns, rows, weights = column[None], row[None], np.ones((1, len(row)))
        if smooth:
            east, south = np.where(offsets < 0.5, -1, 1)
            columns = np.array([column, column + east] * 2)
            rows = np.repeat([row, row + south], 2, 0)
            weights = np.array([v * h for v in (1 - down, down) for h in (1 - across, across)])
        if np.isclose(abs(grid.transform.a) * grid.width, longitude_period(grid.crs)):
            columns = columns % grid.width
        return cls(inside, rows.clip(0, grid.height - 1), columns.clip(0, grid.width - 1), weights)

    @cached_property
    def windows(self) -> list[tuple[Window, Ints, Ints]]:
        """Windows that hold the cells, with their flat positions in the stencil and the window."""
        rows, columns, found = self.rows.ravel(), self.columns.ravel(), []
        squares = rows // _READ_SIDE * (columns.max(initial=0) + 1) + columns // _READ_SIDE
        for here in pd.Series(squares).groupby(squares).indices.values():
            r, c = rows[here], columns[here]
            window = Window(c.min(), r.min(), np.ptp(c) + 1, np.ptp(r) + 1)
            found.append((window, here, (r - r.min()) * window.width + c - c.min()))
        return found


def weighted_mean(values: Floats, weights: Floats) -> Floats:
    """The weighted mean of each column."""
    return np.asarray(np.einsum("ij,ij->j", values, weights) / weights.sum(axis=0))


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
        return self.at(Stencil.of(self.grid, x, y, crs, smooth))

    def at(
        self, stencil: Stencil, blend: Callable[[Floats, Floats], Floats] = weighted_mean
    ) -> Floats:
        """The values at a stencil's points. `blend` joins those of their cells, given weights."""
        inside, weights = stencil.inside, stencil.weights
        if isinstance(self.cells, np.ndarray):
            cells = self.cells[stencil.rows, stencil.columns]
        else:
            cells = np.empty(stencil.rows.shape)
            for window, in_stencil, in_window in stencil.windows:
                cells.put(in_stencil, self.read(window).take(in_window))
        is_known, values = np.isfinite(cells), np.full(len(inside), np.nan)
        if not is_known.all():
            # Beside nodata the other cells share the weight; on nodata there is no value.
            cells = np.where(is_known, cells, 0)
            weights = np.where(is_known[0], weights * is_known, np.nan)
        values[inside] = blend(cells, weights)
        return values
