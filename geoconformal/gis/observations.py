"""Observations: the usable rows of the data, and an account of the others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from geoconformal.core.arrays import Bools, Floats
from geoconformal.errors import InputError, counted
from geoconformal.gis.covariates import Covariate, as_column, read_covariates
from geoconformal.gis.crs import check_label, settle_crs
from geoconformal.gis.grid import Grid
from geoconformal.gis.numbers import Origin, to_numbers
from geoconformal.gis.points import Points, read_points
from geoconformal.gis.rasters import is_raster, read_raster

_MOST_CELLS = 100_000_000
_SENTINELS = (
    -99,
    -999,
    -999.9,
    -999.25,
    -9999,
    -9999.9,
    -99999,
    -999999,
    -32767,
    -32768,
    9999,
    99999,
    32767,
    65535,
)


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows whose coordinates, value and covariates are all finite."""

    x: Floats
    y: Floats
    crs: CRS | None
    values: Floats
    name: Any
    covariates: tuple[Covariate, ...]
    covariate_values: Floats  # a row for each covariate
    table: pd.DataFrame  # the rows' other columns, and their index
    columns: tuple[Any, ...]  # those that held the coordinates
    grid: Grid | None  # if the rows are a raster's cells

    def __len__(self) -> int:
        return len(self.values)

    def take(self, keep: Bools) -> Observations:
        """Some of the rows."""
        if keep.all():
            return self
        return replace(
            self,
            x=self.x[keep],
            y=self.y[keep],
            values=self.values[keep],
            covariate_values=self.covariate_values[:, keep],
            table=self.table[keep],
        )


def read_observations(
    data: Any, value: Any, covariates: Any, notes: list[str], **options: Any
) -> Observations:
    """Read what `fit` was given; `options` are those of `read_points`."""
    points, column, grid = read_values(data, value, notes, **options)
    found, covariate_values = read_covariates(covariates, points, notes)
    if any(each.name == column.name and each.raster is None for each in found):
        raise InputError(f"{column.name!r} is the value, so it cannot be a covariate too.")
    return usable(points, column, grid, found, covariate_values, notes)


def read_values(
    data: Any, value: Any, notes: list[str], **options: Any
) -> tuple[Points, pd.Series, Grid | None]:
    """The points, the column of their values, and their grid if they are a raster's cells."""
    if is_raster(data):
        return _cells(data, value, options.get("crs"), options.get("usual_crs"), notes)
    points = read_points(data, notes, **options)
    if value is None:
        others = [name for name in points.attributes if name not in points.columns]
        if len(others) != 1:
            choices = f": one of {', '.join(map(repr, others[:20]))}" if others else ", as an array"
            raise InputError(f"Say which value of {points.origin.label} to predict{choices}.")
        value = others[0]
    if np.ndim(value) == 0:
        return points, points.column(value), None
    return points, as_column(value, getattr(value, "name", None) or "value", points), None


def usable(
    points: Points,
    column: pd.Series,
    grid: Grid | None,
    covariates: tuple[Covariate, ...],
    covariate_values: Floats,
    notes: list[str],
) -> Observations:
    """Drop the rows that cannot be used, and note how many and why."""
    values = to_numbers(column, points.origin)
    keep = np.ones(len(values), bool)
    dropped = []
    for reason, bad in (
        ("a missing or empty location", ~np.isfinite(points.x) | ~np.isfinite(points.y)),
        ("a missing value", np.isnan(values)),
        ("an infinite value", np.isinf(values)),
        ("a missing covariate", np.isnan(covariate_values).any(axis=0)),
    ):
        if count := int(np.sum(bad & keep)):
            dropped.append(f"{count:,} with {reason}")
        keep &= ~bad
    if not keep.any():
        why = f": {', '.join(dropped)}" if dropped else ""
        raise InputError(f"There are no usable rows in {points.origin.label}{why}.")
    if dropped:
        total = f"{np.sum(~keep):,} of {counted(len(keep), 'row')}"
        notes.append(f"Dropped {total} of {points.origin.label}: {', '.join(dropped)}.")
    notes += _sentinels(values[keep], column.name)
    for covariate, row in zip(covariates, covariate_values, strict=True):
        notes += _sentinels(row[keep], covariate.name)
    # Copies, so that later edits to the caller's data cannot reach the model.
    table = pd.DataFrame(points.table.loc[:, points.table.dtypes != "geometry"]).copy()
    x, y = points.x.copy(), points.y.copy()
    return Observations(
        x,
        y,
        points.crs,
        values.copy(),
        column.name,
        covariates,
        covariate_values,
        table,
        points.columns,
        grid,
    ).take(keep)


def _cells(
    data: Any, band: Any, crs: Any, usual_crs: CRS | None, notes: list[str]
) -> tuple[Points, pd.Series, Grid]:
    raster = read_raster(data, band)
    grid = replace(raster.grid, crs=settle_crs(raster.grid.crs, crs, "The raster") or usual_crs)
    parts, total = [], 0
    for window in grid.tiles(max(1, 2**22 // grid.width), grid.width):
        block = raster.read(window)
        rows, columns = np.nonzero(~np.isnan(block))
        parts.append(
            (*grid.to_world(columns + 0.5, rows + window.row_off + 0.5), block[rows, columns])
        )
        if (total := total + len(rows)) > _MOST_CELLS:
            raise InputError(
                f"The raster has {grid.width:,} × {grid.height:,} cells, and more than the limit "
                f"of {_MOST_CELLS:,} hold data. Crop it or make it coarser."
            )
    x, y, values = map(np.concatenate, zip(*parts, strict=True))
    notes += check_label(x, y, grid.crs, "The raster")
    points = Points(pd.DataFrame(index=pd.RangeIndex(len(x))), x, y, grid.crs, Origin("the raster"))
    return points, pd.Series(values, name=raster.name), grid


def _sentinels(values: Floats, name: object) -> list[str]:
    """Notes on extremes that are well-known codes for nodata, and stand apart from the rest."""
    notes = []
    for extreme in {values.min(), values.max()}:
        if abs(extreme) > 1e29 or np.isclose(extreme, _SENTINELS, rtol=1e-7).any():
            rest = values[values != extreme]
            if not len(rest) or np.abs(rest - extreme).min() > rest.std():
                notes.append(
                    f"{name!r} is {extreme:g} in {counted(len(values) - len(rest), 'row')}, which "
                    "looks like a code for nodata but was used as a number. If it is one, set "
                    "those entries to NaN, or declare it as the raster's nodata."
                )
    return notes
