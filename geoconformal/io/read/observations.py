"""Reading observations: open, prepare the table, locate and decode its rows, keep the usable."""

import datetime
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import notify, pass_on, recording
from geoconformal.errors import InputError
from geoconformal.geo.axis_columns import AxisColumn
from geoconformal.geo.covariates import Covariate, covariate_values
from geoconformal.geo.crs import convert
from geoconformal.geo.grid import Grid
from geoconformal.geo.misplaced import check_crs_fits
from geoconformal.geo.observations import Observations, Reading
from geoconformal.geo.raster import Raster
from geoconformal.io.read.checks.classes import check_class_codes
from geoconformal.io.read.checks.directions import check_holes_vertical, check_not_directions
from geoconformal.io.read.classes import read_classes
from geoconformal.io.read.covariates import (
    find_sources,
    is_column,
    read_covariates,
)
from geoconformal.io.read.grids import read_grid
from geoconformal.io.read.opening import open_input
from geoconformal.io.read.options import ReadOptions, as_list
from geoconformal.io.read.points import Points, as_points
from geoconformal.io.read.raster.arrays import array_grid
from geoconformal.io.read.raster.bands import RASTER_SUFFIXES, as_raster
from geoconformal.io.read.raster.scattered import as_table, with_time_dimension
from geoconformal.io.read.raster.variables import Arrays, Variable, choose_variable
from geoconformal.io.read.steps.join import to_keep, with_stations
from geoconformal.io.read.steps.prepare import prepare
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.record import Table
from geoconformal.io.read.table.selection import format_entry, matching
from geoconformal.io.read.values.axes import Given, read_given_axis, values_at
from geoconformal.io.read.values.choice import choose_values, given_column
from geoconformal.io.read.values.codes import check_negative_code, check_nodata_codes, parse_codes
from geoconformal.io.read.values.measurements import Measurements, read_measurements
from geoconformal.io.read.values.usable import usable_rows
from geoconformal.notices import Option

_MOST_CELLS = 100_000_000


class _Read(NamedTuple):
    """An input as far as its coordinates and its column of values, which is not yet decoded."""

    table: Table
    points: Points
    column: pd.Series
    grid: Grid | None  # if the rows are a raster's cells


def read_observations(data: Any, covariates: Any, options: ReadOptions) -> Observations:
    """Read what `fit` was given."""
    if not isinstance(covariates, Mapping):
        covariates = dict.fromkeys([] if covariates is None else as_list(covariates))
    names = tuple(name for name, source in covariates.items() if source is None)
    options = replace(options.for_source(data), covariates=names)
    across = options.dates_in_headings
    read = _read(data, with_stations(data, options))
    points, name, options = read.points, read.column.name, read.table.options
    axes = [read_given_axis(axis, given, points) for axis, given in options.axes.items()]
    _check_axes(points, name, [each for each, _ in axes])
    others = {key: each for key, each in covariates.items() if _holds_points(each)}
    covariates = {key: each for key, each in covariates.items() if key not in others}
    found, values = read_covariates(covariates, points, name, options)
    rows = _decode(
        read,
        found,
        values,
        groups=None if options.groups is None else _group_numbers(points, options.groups),
        axis_columns=tuple(each for each, _ in axes),
        axis_values=np.array([row for _, row in axes]) if axes else None,
    )
    if not rows.classes:
        check_not_directions(rows)
    check_holes_vertical(rows, points.origin)
    if options.categorical is None and not rows.classes:
        check_class_codes(rows)
    stations = rows.reading.stations and to_keep(rows.reading.stations, options)
    return replace(
        rows,
        others=tuple(_read_other(*each, rows, options) for each in others.items()),
        where=tuple((str(key), _as_texts(wanted)) for key, wanted in options.where.items()),
        encoding=options.encoding,
        decimal=options.decimal,
        unit=rows.reading.unit if options.unit is None else options.unit.strip(),
        reading=rows.reading._replace(dates_in_headings=across, stations=stations),
    )


def read_holdout(data: Any, covariates: Any, known: Observations, given: Given) -> Observations:
    """Read separate observations of a known value: data with its column, or (data, values)."""
    is_pair = isinstance(data, tuple) and len(data) == 2
    data, value = data if is_pair else (data, known.name)
    options = ReadOptions(
        value,
        where=dict(known.where),
        nodata=known.reading.nodata,
        role="holdout",
        known=known,
        stations=known.reading.stations,
        covariates=tuple(each.name for each in known.covariates if each.raster is None),
    )
    read = _read(data, options.for_source(data), any_band=not is_pair)
    points = read.points
    sources = find_sources(known, covariates, points)
    values = covariate_values(known.covariates, sources, points.x, points.y, points.crs)
    options = replace(
        read.table.options,
        censored=_if_present(known.censored_column, points, "qualifiers"),
        detection_limit=_if_present(known.reading.detection_limit, points, "detection limits"),
    )
    along = values_at(known.axis_columns, given, points)
    rows = _decode(
        read._replace(table=replace(read.table, options=options)),
        known.covariates,
        values,
        axis_columns=known.axis_columns,
        axis_values=along if len(along) else None,
    )
    check_holes_vertical(rows, points.origin)
    return replace(rows, unit=known.unit, where=known.where)


def _holds_points(source: Any) -> bool:
    """Whether a covariate's source is a table or a layer of points."""
    if isinstance(source, pd.DataFrame) or source is None or is_column(source):
        return isinstance(source, pd.DataFrame)
    if not isinstance(source, str | os.PathLike):
        return False
    if os.fspath(source).lower().endswith((*RASTER_SUFFIXES, ".nc")):
        return False
    with recording(quiet=True), suppress(InputError):  # Reading it says what is wrong with it.
        read_grid(source)
        return False
    return True


def _read_other(name: Any, source: Any, data: Observations, own: ReadOptions) -> Observations:
    """A covariate's own points, in the CRS of the observations and read as those were."""
    known = replace(data, name=name, covariates=(), reading=Reading(), classes=())
    options = ReadOptions(
        name, nodata=own.nodata, role="covariate", known=known, stations=own.stations
    ).for_source(source)
    read = _read(source, options)
    points, given = read.points, dict.fromkeys(own.axes)
    for key in (key for key in own.where if matching(points.attributes, key)):
        if points.column(key).nunique() > 1:
            notify(
                "where-not-applied",
                Option("where"),
                f" chose among the observations only. All the rows of {points.origin.label} serve "
                f"for {name!r}, whatever their {key!r}. If that is wrong, filter them first.",
            )
    # One that lacks the dates or depths is the same at all of them.
    axes = tuple(takewhile(lambda e: _has_axis(points, e), data.axis_columns))
    along = values_at(axes, given, points) if axes else None
    with recording(quiet=True) as notices:
        rows = _decode(read, (), np.empty((0, len(points.x))), axis_columns=axes, axis_values=along)
    for notice in notices:  # Its rows without a value are those of other variables.
        if notice.code != "rows-dropped":
            pass_on(notice)
    if rows.classes:
        raise InputError(
            f"{name!r} holds classes, which must be a column or a raster as a covariate."
        )
    x, y = convert(rows.x, rows.y, rows.crs, data.crs)
    table = pd.DataFrame(index=pd.RangeIndex(len(x)))
    reading = rows.reading._replace(stations=None)
    return replace(
        rows, x=x, y=y, crs=data.crs, name=name, table=table, unit=reading.unit, reading=reading
    )


def _has_axis(points: Points, column: AxisColumn) -> bool:
    return all(matching(points.attributes, name) for name in column.parts or [column.name])


def _read(data: Any, options: ReadOptions, any_band: bool = False) -> _Read:
    grid = None
    with open_input(data, options, "Point") as opened:
        if options.sites is not None and not isinstance(opened, Table):
            raise InputError(Option("sites"), " places the rows of a table, and the data are none.")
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
            return _cells(as_raster(found, options, any_band), options)
    table = prepare(found)
    points, options = as_points(table), table.options
    taken = [*options.measured, *(options.stations.on[:1] if options.stations else ())]
    return _Read(table, points, choose_values(points, options.value, taken), grid)


def _decode(
    read: _Read, covariates: tuple[Covariate, ...], values: Floats, **others: Any
) -> Observations:
    """The usable rows, as copies, so that later edits to the caller's data cannot reach the model.

    `values` are the covariates', and `others` are further fields of the observations.
    """
    table, points, column, grid = read
    classes, codes = read_classes(column, points.origin, table.options) or ((), column)
    found = (
        read_measurements(points, codes, table.options)
        if not classes
        else Measurements.plain(codes.to_numpy())
    )
    kept = pd.DataFrame(points.table.loc[:, points.table.dtypes != "geometry"]).copy()
    if found.sides.any():  # They are written back as they came.
        kept[column.name] = column.to_numpy(copy=True)
    if found.conversion:
        table = replace(table, account=(*table.account, ("converted", found.conversion)))
    rows = Observations(
        *(points.x.copy(), points.y.copy(), points.crs, found.values, column.name),
        *(covariates, values, kept, points.columns, grid),
        censored=found.sides if found.sides.any() else None,
        censored_column=found.flags,
        reading=Reading(parse_codes(table.options.nodata), found.limit, found.unit),
        classes=classes,
        **others,
    )
    rows = usable_rows(rows, table, found.unusable)
    if not (classes or check_nodata_codes(rows.values, rows.name)):
        check_negative_code(rows.values, rows.name)
    for covariate, row in zip(rows.covariates, rows.covariate_values, strict=True):
        check_nodata_codes(row, covariate.name)
    for axis, row in zip(rows.axis_columns, rows.along, strict=True):
        if not axis.is_dates:
            check_nodata_codes(row, axis.name)
    return rows


def _if_present(given: Any, points: Points, kind: str) -> Any:
    """What the fit was given, unless that is a column which this hold-out lacks."""
    if given is None or isinstance(given, float) or matching(points.attributes, given):
        return given
    notify(
        "flags-missing",
        f"{points.origin.label} has no column {given!r}, so it was read without such {kind}: a "
        "plain number was taken as a measured value, and never as a detection limit.",
    )
    return None


def _as_texts(wanted: Any) -> tuple[str | None, ...]:
    """The entries of one condition of `where`, as text that chooses the same rows."""
    return tuple(
        None
        if each is None
        else str(each)
        if isinstance(each, datetime.datetime)
        else format_entry(each)
        for each in as_list(wanted)
    )


def _check_axes(points: Points, value: Any, axes: list[AxisColumn]) -> None:
    """Raise if one column was named twice, and warn if the geometry's Z varies but is not used."""
    names = [value, *(name for column in axes for name in column.parts or [column.name])]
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


def _cells(raster: Raster, options: ReadOptions) -> _Read:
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
    return _Read(
        Table(points.table, origin, options), points, pd.Series(values, name=raster.name), grid
    )


def _group_numbers(points: Points, groups: Any) -> Ints:
    """A number for each row's group, whatever the rows' order; −1 where it has none."""
    column = given_column(points, groups, "groups")
    labels = column.astype(str).str.strip().where(column.notna()).replace("", None)
    return np.asarray(pd.factorize(labels, sort=True)[0], np.intp)
