"""Reading observations: the usable rows of the data, with notices about the others."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import notify, recording
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.geo.axis_columns import AxisColumn
from geoconformal.geo.covariates import Covariate, covariate_values
from geoconformal.geo.grid import Grid
from geoconformal.geo.misplaced import check_crs_fits
from geoconformal.geo.observations import Observations
from geoconformal.geo.raster import Raster
from geoconformal.io.read.covariates import find_sources, read_covariates
from geoconformal.io.read.opening import open_input
from geoconformal.io.read.options import ReadOptions, as_list
from geoconformal.io.read.points import Points, as_points
from geoconformal.io.read.raster.arrays import array_grid
from geoconformal.io.read.raster.bands import as_raster
from geoconformal.io.read.raster.scattered import as_table, with_time_dimension
from geoconformal.io.read.raster.variables import Arrays, Variable, choose_variable
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.record import Table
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
    points, column, grid, options = _read_values(data, options)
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
    rows = replace(
        _as_observations(points, column, flags, grid, found, values),
        groups=groups,
        axis_columns=tuple(each for each, _ in axes),
        axis_values=np.array([row for _, row in axes]) if axes else None,
        where=where,
        encoding=options.encoding,
        decimal=options.decimal,
        censored_column=None if flags is None or np.ndim(options.censored) else flags.name,
    )
    rows = _usable_rows(rows, points.origin.label)
    unit = unit_of(points, column) if options.unit is None else options.unit.strip()
    return replace(rows, unit=unit)


def read_holdout(data: Any, covariates: Any, known: Observations, given: Given) -> Observations:
    """Read separate observations of a known value: data with its column, or (data, values)."""
    is_pair = isinstance(data, tuple) and len(data) == 2
    data, value = data if is_pair else (data, known.name)
    options = ReadOptions(value, where=dict(known.where), role="holdout", known=known)
    points, column, grid, _ = _read_values(data, options, any_band=not is_pair)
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
    rows = _as_observations(points, column, flags, grid, known.covariates, values)
    rows = replace(rows, axis_columns=known.axis_columns, axis_values=along if len(along) else None)
    return replace(_usable_rows(rows, points.origin.label), unit=known.unit, where=known.where)


def _read_values(
    data: Any, options: ReadOptions, any_band: bool = False
) -> tuple[Points, pd.Series, Grid | None, ReadOptions]:
    """The points, their values, their grid if they are cells, and the options as completed."""
    options, grid = options.for_source(data), None
    with open_input(data, options, "Point") as opened:
        found = choose_variable(opened, options) if isinstance(opened, Arrays) else opened
        if isinstance(found, Variable):
            options = with_time_dimension(found, options)
            if found.is_grid and options.axes:
                with recording(quiet=True):  # Its table gives the same notices.
                    grid = array_grid(found, options)[1]
            if grid or not found.is_grid:
                found = as_table(found, options, grid)
        if not isinstance(found, Table):
            if options.axes:
                raise InputError(
                    "A raster's bands have no dates or depths that ",
                    Option(next(iter(options.axes))),
                    " could name. Give a NetCDF file, or a DataArray with such a dimension.",
                )
            return *_cells(as_raster(found, options, any_band), options), options
    points, options = as_points(found), found.options
    return points, choose_values(points, options.value, options.axes.values()), grid, options


def _check_axes(points: Points, value: Any, axes: list[AxisColumn]) -> None:
    """Raise if one column was named twice, and warn if the geometry's Z varies but is not used."""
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


def _as_observations(
    points: Points,
    column: pd.Series,
    flags: pd.Series | None,
    grid: Grid | None,
    covariates: tuple[Covariate, ...],
    covariate_values: Floats,
) -> Observations:
    """All the rows, as copies, so that later edits to the caller's data cannot reach the model."""
    values, sides = read_measurements(column, points.origin, flags)
    table = pd.DataFrame(points.table.loc[:, points.table.dtypes != "geometry"]).copy()
    if sides.any():  # They are written back as they came.
        table[column.name] = column.to_numpy(copy=True)
    measured = points.x.copy(), points.y.copy(), points.crs, values.copy(), column.name
    rows = Observations(*measured, covariates, covariate_values, table, points.columns, grid)
    return replace(rows, censored=sides if sides.any() else None)


def _usable_rows(rows: Observations, label: str) -> Observations:
    """Drop the rows that cannot be used, and say how many and why."""
    keep, dropped = np.ones(len(rows), bool), []
    axes = list(zip(rows.axis_columns, rows.along, strict=True))
    for reason, bad in (
        ("a missing or empty location", ~np.isfinite(rows.x) | ~np.isfinite(rows.y)),
        ("a missing value", np.isnan(rows.values)),
        ("an infinite value", np.isinf(rows.values)),
        ("a missing covariate", np.isnan(rows.covariate_values).any(axis=0)),
        *((f"a missing {column.axis}", np.isnan(along)) for column, along in axes),
        ("a missing group", np.False_ if rows.groups is None else rows.groups < 0),
    ):
        if count := int(np.sum(bad & keep)):
            dropped.append(f"{count:,} with {reason}")
        keep &= ~bad
    if not keep.any():
        why = f": {', '.join(dropped)}" if dropped else ""
        raise InputError(f"There are no usable rows in {label}{why}.")
    if dropped:
        total = f"{np.sum(~keep):,} of {counted(len(keep), 'row')}"
        notify("rows-dropped", f"Dropped {total} of {label}: {', '.join(dropped)}.")
    rows = rows.take(keep)
    if not _check_nodata_codes(rows.values, rows.name):
        _check_negative_code(rows.values, rows.name)
    for covariate, values in zip(rows.covariates, rows.covariate_values, strict=True):
        _check_nodata_codes(values, covariate.name)
    for column, along in axes:
        if not column.is_dates:
            _check_nodata_codes(along[keep], column.name)
    return rows


def _check_nodata_codes(values: Floats, name: object) -> bool:
    """Warn if the least or the greatest value is a usual code for nodata, and return whether so."""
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
