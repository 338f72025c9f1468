"""Reading observations: the usable rows of the data, with notices about the others."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.geo.axis_columns import AxisColumn
from geoconformal.geo.covariates import Covariate, covariate_values
from geoconformal.geo.grid import Grid
from geoconformal.geo.misplaced import check_crs_fits
from geoconformal.geo.observations import Observations
from geoconformal.geo.raster import Raster
from geoconformal.io.read.covariates import find_sources, read_covariates
from geoconformal.io.read.layers import read_as_raster
from geoconformal.io.read.options import ReadOptions, as_list
from geoconformal.io.read.points import Points, read_points
from geoconformal.io.read.raster.bands import read_raster
from geoconformal.io.read.raster.cubes import grid_of_cube, with_time_dimension
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.selection import format_entry, matching
from geoconformal.io.read.values.axes import Given, read_axis, values_at
from geoconformal.io.read.values.choice import as_column, choose_values
from geoconformal.io.read.values.measurements import read_measurements
from geoconformal.io.read.values.units import unit_of
from geoconformal.notices import Option

_MOST_CELLS = 100_000_000
_NODATA_CODES = [-99, -999, -999.9, -999.25, -9999, -9999.9, -99999, -999999, 9999, 99999]
_NODATA_CODES += [-32768, -32767, 32767, 65535]  # The ends of the 16-bit types.


def read_observations(data: Any, covariates: Any, options: ReadOptions) -> Observations:
    """Read what `fit` was given."""
    options = with_time_dimension(data, options.for_source(data))
    points, column, grid = _read_values(data, options)
    axes = [
        read_axis(axis, _column(points, name, axis), points.origin)
        for axis, name in options.axes.items()
    ]
    _check_axes(points, column.name, [each for each, _ in axes])
    found, values = read_covariates(covariates, points)
    if any(each.name == column.name and each.raster is None for each in found):
        raise InputError(f"{column.name!r} is the value, so it cannot be a covariate too.")
    where = tuple(
        (str(name), tuple(None if each is None else format_entry(each) for each in as_list(wanted)))
        for name, wanted in options.where.items()
    )
    groups = None if options.groups is None else _group_numbers(points, options.groups)
    flags = None if options.censored is None else _column(points, options.censored, "censored")
    return replace(
        _usable_rows(
            points,
            column,
            flags,
            grid,
            found,
            values,
            tuple(each for each, _ in axes),
            np.reshape([row for _, row in axes], (len(axes), len(column))),
            groups,
        ),
        unit=unit_of(points, column) if options.unit is None else options.unit.strip(),
        where=where,
        encoding=options.encoding,
        decimal=options.decimal,
        censored_column=None if flags is None or np.ndim(options.censored) else flags.name,
    )


def read_holdout(data: Any, covariates: Any, known: Observations, given: Given) -> Observations:
    """Read separate observations of a known value: data with its column, or (data, values)."""
    is_pair = isinstance(data, tuple) and len(data) == 2
    data, value = data if is_pair else (data, known.name)
    options = ReadOptions(value, where=dict(known.where), role="holdout", known=known)
    options = with_time_dimension(data, options.for_source(data))
    points, column, grid = _read_values(data, options, any_band=not is_pair)
    sources = find_sources(known, covariates, points)
    values = covariate_values(known.covariates, sources, points.x, points.y, points.crs)
    flags = None
    if (name := known.censored_column) is not None:
        if matching(points.attributes, name):
            flags = points.column(name)
        else:
            notify(
                "flags-missing",
                f"{points.origin.label} has no column {name!r}, so its numbers were all taken as "
                "measured values, and none as a detection limit.",
            )
    along = values_at(known.axis_columns, given, points)
    rows = _usable_rows(
        points, column, flags, grid, known.covariates, values, known.axis_columns, along
    )
    return replace(rows, unit=known.unit, where=known.where)


def _read_values(
    data: Any, options: ReadOptions, any_band: bool = False
) -> tuple[Points, pd.Series, Grid | None]:
    """The points, the column of their values, and their grid if they are a raster's cells."""
    options = options.for_source(data)
    grid = None
    if read_as_raster(data, options, "Point"):
        if not options.axes:
            return _cells(read_raster(data, options, any_band=any_band), options)
        grid = grid_of_cube(data, options)
    points = read_points(data, options)
    return points, choose_values(points, points.value, options.axes.values()), grid


def _check_axes(points: Points, value: Any, axes: list[AxisColumn]) -> None:
    """Raise if a column has two uses, and say if the geometry has a Z that has none."""
    names = [value, *(column.name for column in axes)]
    if len(set(names)) < len(names):
        raise InputError(f"{names[-1]!r} was named twice, among the value, the time and z.")
    is_used = "z" in names or any(column.axis == "z" for column in axes)
    if points.z is not None and np.nanmin(points.z) < np.nanmax(points.z) and not is_used:
        notify(
            "z-unused",
            f"The points of {points.origin.label} have a Z that varies, and it was not used. To "
            "krige along it too, use ",
            Option("z", "z"),
            ".",
        )


def _cells(raster: Raster, options: ReadOptions) -> tuple[Points, pd.Series, Grid]:
    grid = replace(
        raster.grid, crs=raster.grid.crs or (options.known and options.known.crs) or None
    )
    parts, total = [], 0
    for window in grid.strips():
        strip = raster.read(window)
        rows, columns = np.nonzero(~np.isnan(strip))
        parts.append(
            (*grid.to_world(columns + 0.5, rows + window.row_off + 0.5), strip[rows, columns])
        )
        if (total := total + len(rows)) > _MOST_CELLS:
            raise InputError(
                f"The raster has {grid.width:,} × {grid.height:,} cells, and more than the limit "
                f"of {_MOST_CELLS:,} hold data. Crop it or make it coarser."
            )
    x, y, values = map(np.concatenate, zip(*parts, strict=True))
    check_crs_fits(x, y, grid.crs, "The raster")
    origin = Origin("the raster", units={raster.name: raster.unit})
    points = Points(pd.DataFrame(index=pd.RangeIndex(len(x))), x, y, grid.crs, origin)
    return points, pd.Series(values, name=raster.name), grid


def _column(points: Points, given: Any, option: str) -> pd.Series:
    """The column that an option names or gives."""
    return points.column(given) if np.ndim(given) == 0 else as_column(given, option, points)


def _group_numbers(points: Points, groups: Any) -> Ints:
    """A number for each row's group, whatever the rows' order; −1 where it has none."""
    column = _column(points, groups, "groups")
    labels = column.astype(str).str.strip().where(column.notna()).replace("", None)
    return np.asarray(pd.factorize(labels, sort=True)[0], np.intp)


def _usable_rows(
    points: Points,
    column: pd.Series,
    flags: pd.Series | None,
    grid: Grid | None,
    covariates: tuple[Covariate, ...],
    covariate_rows: Floats,
    axis_columns: tuple[AxisColumn, ...],
    along: Floats,
    groups: Ints | None = None,
) -> Observations:
    """Drop the rows that cannot be used, and say how many and why."""
    values, sides = read_measurements(column, points.origin, flags)
    keep = np.ones(len(values), bool)
    dropped = []
    for reason, bad in (
        ("a missing or empty location", ~np.isfinite(points.x) | ~np.isfinite(points.y)),
        ("a missing value", np.isnan(values)),
        ("an infinite value", np.isinf(values)),
        ("a missing covariate", np.isnan(covariate_rows).any(axis=0)),
        *(
            (f"a missing {e.axis}", np.isnan(row))
            for e, row in zip(axis_columns, along, strict=True)
        ),
        ("a missing group", np.False_ if groups is None else groups < 0),
    ):
        if count := int(np.sum(bad & keep)):
            dropped.append(f"{count:,} with {reason}")
        keep &= ~bad
    if not keep.any():
        why = f": {', '.join(dropped)}" if dropped else ""
        raise InputError(f"There are no usable rows in {points.origin.label}{why}.")
    if dropped:
        total = f"{np.sum(~keep):,} of {counted(len(keep), 'row')}"
        notify("rows-dropped", f"Dropped {total} of {points.origin.label}: {', '.join(dropped)}.")
    if not _check_nodata_codes(values[keep], column.name):
        _check_negative_code(values[keep], column.name)
    for covariate, row in zip(covariates, covariate_rows, strict=True):
        _check_nodata_codes(row[keep], covariate.name)
    for axis, row in zip(axis_columns, along, strict=True):
        if not axis.is_dates:
            _check_nodata_codes(row[keep], axis.name)
    # Copies, so that later edits to the caller's data cannot reach the model.
    table = pd.DataFrame(points.table.loc[:, points.table.dtypes != "geometry"]).copy()
    if sides.any():  # They are written back as they came.
        table[column.name] = column.to_numpy(copy=True)
    x, y = points.x.copy(), points.y.copy()
    return Observations(
        x,
        y,
        points.crs,
        values.copy(),
        column.name,
        covariates,
        covariate_rows,
        table,
        points.columns,
        grid,
        groups=groups,
        axis_columns=axis_columns,
        axis_values=along.copy() if axis_columns else None,
        censored=sides if sides.any() else None,
    ).take(keep)


def _check_nodata_codes(values: Floats, name: object) -> bool:
    """Give notice of extremes that are usual codes for nodata, and say whether there were any."""
    found = False
    for extreme in {values.min(), values.max()}:
        if abs(extreme) > 1e29 or np.isclose(extreme, _NODATA_CODES, rtol=1e-7).any():
            rest = values[values != extreme]
            if not len(rest) or np.abs(rest - extreme).min() > rest.std():
                found = True
                notify(
                    "nodata-code",
                    f"{name!r} is {extreme:g} in {counted(len(values) - len(rest), 'row')}, which "
                    "looks like a code for nodata but was used as a number. If it is one, set "
                    "those entries to NaN, or declare it as the raster's nodata.",
                )
    return found


def _check_negative_code(values: Floats, name: object) -> None:
    """Give notice of one negative number that is repeated among positive ones."""
    negative = values[values < 0]
    if 1 < len(negative) < len(values) and np.ptp(negative) == 0 and values.max() > 0:
        notify(
            "negative-code",
            f"{name!r} is {negative[0]:g} in {counted(len(negative), 'row')}, and negative in no "
            "other. That may be a code for a value below a detection limit, but was used as a "
            f"number. If it is one, write the limit as in <{-negative[0]:g}, or mark it with ",
            Option("censored"),
            ".",
        )
