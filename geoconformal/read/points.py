"""Reading points: observations, hold-outs and targets. Each is opened, inferred and applied."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.columns import as_list, find_column, format_entry, matching
from geoconformal.common.feedback import pass_on, recording, weighing
from geoconformal.common.text import counted
from geoconformal.errors import InputError, Notice, Option
from geoconformal.geo.crs import convert
from geoconformal.read.axes import Given, axis_values, names_of_parts, values_at
from geoconformal.read.coordinates import placed, with_a_place
from geoconformal.read.covariates import (
    column_values,
    doubt_unit_of_own_prediction,
    find_sources,
    is_column,
)
from geoconformal.read.formats.arrays import RASTER_SUFFIXES, as_table
from geoconformal.read.formats.layout import Expected
from geoconformal.read.formats.sheets import places_part, results_part
from geoconformal.read.formats.tables import WORKBOOK_SUFFIXES, expected_header
from geoconformal.read.formats.variables import Arrays, choose_variable
from geoconformal.read.headings import candidates, heading_of
from geoconformal.read.infer import infer, infer_like, options_like
from geoconformal.read.infer.location import infer_location
from geoconformal.read.infer.rows import infer_selection
from geoconformal.read.inputs import noting_inputs
from geoconformal.read.join import Keys, selected
from geoconformal.read.measurements import measured
from geoconformal.read.observations import Observations
from geoconformal.read.opening import open_input, open_table, read_grid
from geoconformal.read.paths import Source, layer_of
from geoconformal.read.schema import Location, Measurement, Schema, Selection, Stations
from geoconformal.read.sources import OwnModel, covariate_values, read_polygons
from geoconformal.read.stacks import by_name, is_stack
from geoconformal.read.table import LeftOut, Points, ReadOptions, Table, Usual
from geoconformal.read.where import plain_entry


def read_observations(data: Any, options: ReadOptions) -> Observations:
    """Read what `fit` was given."""
    with recording() as notices, noting_inputs() as inputs:
        options, apart = _with_sources(options.for_source(data))
        with weighing():
            stations = _read_stations(data, options)
            wide = isinstance(options.time, str) and options.time == "headings"
            table = open_table(data, options, expected_header(options, stations, wide))
            if stations is not None and table.grid is not None:
                raise InputError(
                    f"{Option('sites')} places the rows of a table, and these are cells."
                )
            table = results_part(table, options, stations is not None)
            table, options = _with_arrays(table, _with_folders(table, options, stations))
            schema = infer(table, options, stations)
        observations = apply(schema, table)
        doubt_unit_of_own_prediction(observations)
        for notice in observations.notices:
            pass_on(notice)
        others = tuple(_read_other(name, each, schema) for name, each in apart.items())
    return replace(observations, others=others, inputs=tuple(inputs), notices=tuple(notices))


def _with_sources(options: ReadOptions) -> tuple[ReadOptions, dict[Any, Any]]:
    """The options with each covariate and `around` by name; and apart, those that are points."""
    around, given = options.around, vars(options).get("covariates")
    is_model = hasattr(around, "predict")
    if is_model and given is None:
        given = list(getattr(around, "feature_names_in_", ()))
    sources = {name: read_polygons(name, each) or each for name, each in by_name(given)[0].items()}
    apart = {name: each for name, each in sources.items() if _holds_points(each)}
    sources = {name: each for name, each in sources.items() if name not in apart}
    if is_model and not sources:
        raise InputError(
            f"The regressor given as {Option('around')} needs its inputs. Give them as "
            f"{Option('covariates')}, in the order in which it was fitted."
        )
    if around is not None:
        is_name = isinstance(around, str | int) and not is_stack(around)
        name = around if is_name else (isinstance(around, pd.Series) and around.name) or "around"
        sources.pop(name, None)  # It comes last, since a regressor needs all the others.
        sources[name] = OwnModel(around) if is_model else None if is_name else around
        around = name
    return options.replace(covariates=sources, around=around), apart


def _with_folders(table: Table, options: ReadOptions, stations: Stations | None) -> ReadOptions:
    """The options with the rasters of any folder whose name was taken for a column's."""
    columns = [*table.names, *(stations.table if stations else ())]
    sources: dict[Any, Any] = {}
    for name, source in options.covariates.items():
        is_folder = source is None and Path(str(name)).is_dir() and not matching(columns, name)
        sources |= by_name(Path(name))[0] if is_folder else {name: source}
    return options.replace(covariates=sources)


def read_holdout(data: Any, covariates: Any, known: Observations, given: Given) -> Observations:
    """Read separate observations of a known value: data with its column, or (data, values)."""
    is_pair = isinstance(data, tuple) and len(data) == 2
    data, value = data if is_pair else (data, known.name)
    with noting_inputs() as inputs:
        schema, table = _open_like(data, value, known.schema, "holdout", any_name=not is_pair)

        def at_points(points: Points) -> tuple[Floats, Floats]:
            sources = find_sources(known, covariates, points)
            along = values_at(known.axis_columns, given, points)
            where = (points.x, points.y, points.crs)
            return covariate_values(known.covariates, sources, *where, along), along

        observations = apply(schema, table, at_points)
    for notice in observations.notices:
        pass_on(notice)
    limits = np.setdiff1d(known.values[known.sides != 0], known.values[known.sides == 0])
    if observations.censored is None and (count := np.isin(observations.values, limits).sum()) > 2:
        raise InputError(
            f"The hold-out has {count:,} values that are detection limits among the observations, "
            "and nothing marks them. Give it the column of qualifiers, or write them as in <0.1."
        )
    # Its results are labelled as the model's are.
    measurement = schema.measurement._replace(unit=known.unit)
    schema = schema._replace(
        measurement=measurement, selection=Selection(where=known.schema.selection.where)
    )
    return replace(observations, schema=schema, inputs=tuple(inputs))


def read_points(data: Any, options: ReadOptions) -> Points:
    """Read places alone, from a file, a frame, geometries, an array, or xarray's stations."""
    options = options.for_source(data)
    with open_input(data, options, "Point") as table:
        if isinstance(table, Arrays) and not (one := choose_variable(table, options, True)).is_grid:
            table = as_table(one, options)
    if not isinstance(table, Table):
        raise InputError("Targets are points. For a raster's cells use to_raster(path, like=...).")
    return placed(table, infer_location(table, options.replace(**table.roles)))


def distinct_entries(path: str, name: str, options: ReadOptions) -> tuple[Any, list[str | None]]:
    """The column that a name means, and its entries in the order of the rows; None is missing."""
    options = options.replace(groups=name)
    stations = _read_stations(path, options)
    table = open_table(
        path, options, expected_header(options, stations, options.time == "headings")
    )
    table = results_part(table, options, stations is not None)
    column = selected(table, infer_selection(table, options, stations)).column(name)
    entries = column.drop_duplicates()
    found = [None if pd.isna(entry) else format_entry(entry) for entry in entries]
    if entries.dtype.kind == "M" and any(":" in each for each in found if each):
        found = [None if pd.isna(e) else str(e) for e in entries]  # A date alone is the whole day.
    if not any(found):
        raise InputError(f"Column {column.name!r} of {table.origin.label} has no entries.")
    # Spellings that `where` takes for one are one.
    return column.name, list({plain_entry(e or ""): e for e in found[::-1]}.values())[::-1]


def apply(
    schema: Schema, table: Table, at_points: Callable[[Points], tuple[Floats, Floats]] | None = None
) -> Observations:
    """Read a table as a schema says. Later edits to the table cannot reach the result.

    `at_points` gives the rows' covariates and their values along the axes, if not the schema.
    """
    points = with_a_place(placed(selected(table, schema.selection), schema.location))
    found = measured(points, schema.measurement)
    covariates, along = at_points(points) if at_points else _beside_the_value(points, schema)
    groups = None if schema.groups is None else _group_numbers(points.column(schema.groups))
    reasons = found.unusable | {
        "a missing value": np.isnan(found.values),
        "an infinite value": np.isinf(found.values),
        "a missing covariate": np.isnan(covariates).any(axis=0),
        **{f"a missing {e.axis}": np.isnan(row) for e, row in zip(schema.axes, along, strict=True)},
        "a missing group": np.False_ if groups is None else groups < 0,
    }
    keep, left_out = np.ones(len(points), bool), list(points.left_out)
    for reason, rows in reasons.items():
        left_out += [LeftOut(int(np.sum(rows & keep)), f"with {reason}")] * bool(
            np.any(rows & keep)
        )
        keep &= ~rows
    account = *points.account, *found.account
    lines, notices = _accounted(left_out, int(keep.sum()), points.origin.label)

    frame = points.attributes
    frame = frame.drop(columns=[name for name in table.arrays if str(name).startswith("<")]).copy()
    if (stations := schema.selection.stations) is not None:
        keys = frame[schema.selection.key][keep].drop_duplicates()
        used = Keys(stations.table[stations.key]).first_rows(keys)
        stations = replace(stations, used=np.unique(used[used >= 0]))
        schema = schema._replace(selection=schema.selection._replace(stations=stations))
    return Observations(
        schema,
        points.x.copy(),
        points.y.copy(),
        found.values.copy(),
        covariates,
        along,
        frame,
        table.grid and replace(table.grid, crs=points.crs),
        groups,
        found.sides if found.sides.any() else None,
        account=account + lines if account or left_out else (),
        notices=notices,
    ).take(keep)


def _beside_the_value(points: Points, schema: Schema) -> tuple[Floats, Floats]:
    """A row of values for each covariate, and one for each axis."""
    codes, count = dict(schema.codes), len(points)
    along = np.reshape(
        [axis_values(points, each, codes.get(each.name, ())) for each in schema.axes],
        (len(schema.axes), count),
    )
    sources = [
        each.source
        or column_values(each, points.column(each.name), points.origin, codes.get(each.name, ()))
        for each in schema.covariates
    ]
    return covariate_values(
        schema.covariates, sources, points.x, points.y, points.crs, along
    ), along


def _group_numbers(column: pd.Series) -> Ints:
    """A number for each row's group, whatever the rows' order; −1 where it has none."""
    labels = column.astype(str).str.strip().where(column.notna()).replace("", None)
    return np.asarray(pd.factorize(labels, sort=True)[0], np.intp)


def _accounted(
    left_out: list[LeftOut], used: int, label: str
) -> tuple[tuple[tuple[str, str], ...], tuple[Notice, ...]]:
    """The summary's line on where the rows went, and the notice of any that were lost."""
    lost = [each for each in left_out if each.is_loss]
    public = ", ".join(f"{each.rows:,} {each.why}" for each in lost)
    private = ", ".join(
        f"{each.rows:,} {each.why}" + (f" ({each.examples})" if each.examples else "")
        for each in lost
    )
    if not used:
        raise InputError(f"There are no usable rows in {label}{': ' * bool(lost)}{private}.")
    parts = [f"{used:,} used", *(f"{each.rows:,} {each.why}" for each in left_out)]
    line = f"{used + sum(each.rows for each in left_out):,} in {label}: {', '.join(parts)}"
    count = sum(each.rows for each in lost)
    start = f"Dropped {count:,} of {counted(used + count, 'row')} of {label}: "
    notice = Notice(
        "rows-dropped", (f"{start}{private}.",), None if public == private else f"{start}{public}."
    )
    return (("rows", line),), (notice,) * bool(lost)


def _with_arrays(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table with the arrays among the options, and the options with their names instead."""
    arrays, names = {}, dict[str, Any]()
    for option in ("value", "groups", "censored", "detection_limit", "time", "z"):
        given = getattr(options, option)
        if np.ndim(given) == 0 or options.denies(option):
            continue
        is_short = isinstance(given, list | tuple) and len(given) <= 6 and len(given) != len(table)
        are_names = bool(names_of_parts(given, table.names))
        if option in ("time", "z") and (is_short or are_names):
            continue
        if option == "value" and are_names and len(given) < len(table):
            raise InputError(
                f"One model predicts one column, so fit one for each: for name in {list(given)}: "
                "ConformalKriging().fit(data, name)."
            )
        # The brackets keep an array apart from the user's columns, and out of the results.
        name = option if option in ("time", "z") else f"<{option}>"
        name = (getattr(given, "name", None) or "value") if option == "value" else name
        arrays[name], names[option] = given, name
    columns = {name: each for name, each in options.covariates.items() if is_column(each)}
    names["covariates"] = {**options.covariates, **dict.fromkeys(columns)}
    return replace(table, arrays=arrays | columns), options.replace(**names)


def _read_stations(data: Any, options: ReadOptions) -> Stations | None:
    """The stations that `sites` lists, if it was given. `crs`, `x` and `y` are about those."""
    if (sites := options.sites) is None:
        return None
    is_path = isinstance(data, str | os.PathLike)
    has_layers = is_path and Path(data).suffix.lower() in (*WORKBOOK_SUFFIXES, ".gpkg")
    if has_layers and isinstance(sites, str) and not Path(sites).suffix[1:].isalpha():
        sites = Source(os.fspath(data), layer=sites)
    usual = Usual(options.encoding, options.decimal)
    own = ReadOptions(crs=options.crs, x=options.x, y=options.y, sites=sites, usual=usual)
    opening = own.replace(of="sites", layer=layer_of(sites))

    def names_coordinates(names: list[str]) -> bool:  # Among results, "Location" is the key.
        return bool(candidates([e for e in names if heading_of(e).kind != "both"], own))

    with open_input(sites, opening, "Point", Expected(names_coordinates)) as table:
        if not isinstance(table, Table):
            raise InputError(f"{Option('sites')} is a table or a layer of points, and no raster.")
    label = table.origin.label if isinstance(sites, str | os.PathLike) else "the table of sites"
    table = places_part(replace(table, origin=replace(table.origin, label=label)), own)
    points = placed(table, infer_location(table, own))
    frame, key = points.attributes.reset_index(drop=True), as_list(options.on)[-1]
    key = None if key is None else find_column(list(frame.columns), key, label)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    needed = tuple(name for name in frame if matching(options.columns, name))
    return Stations(label, frame, points.places, points.crs, points.columns, needed, key)


def _open_like(
    data: Any, value: Any, known: Schema, of: str, any_name: bool = True
) -> tuple[Schema, Table]:
    """Another table of a model's job, and its schema. With `any_name`, any one variable will do."""
    selection, is_value = known.selection, of == "holdout"
    options = options_like(known, of, value).for_source(data)
    wide = is_value and selection.melt is not None and selection.melt.noun == "date"
    # These say which row is the header, and which columns are no key and no station.
    named = {
        "time": [name for each in known.axes for name in each.parts or [each.name]],
        "on": selection.key,
        "covariates": {each.name: None for each in known.covariates if is_value},
    }
    layers = {key: each for key, each in selection.where if is_value}
    with weighing():
        opening = options.replace(where=layers)
        expected = expected_header(opening.replace(**named), selection.stations, wide)
        table = open_table(data, opening, expected, any_name)
        table = results_part(table, options, selection.stations is not None)
        table, options = _with_arrays(table, options)
        return infer_like(table, options.replace(**named), known, is_value), table


def _holds_points(source: Any) -> bool:
    """Whether a covariate's source is a table or a layer of points."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, pd.DataFrame)
    if os.fspath(source).lower().endswith((*RASTER_SUFFIXES, ".nc")):
        return False
    with suppress(InputError):  # Reading it says what is wrong with it.
        read_grid(source)
        return False
    return True


def _read_other(name: Any, source: Any, known: Schema) -> Observations:
    """A covariate's own points, in the CRS of the observations."""
    # Its rows without a value are those of other variables, so their loss needs no warning.
    found = apply(*_open_like(source, name, known, "covariate"))
    if found.classes:
        raise InputError(
            f"{name!r} holds classes, which must be a column or a raster as a covariate."
        )
    x, y = convert(found.x, found.y, found.crs, known.location.crs)
    measurement = Measurement(name, found.unit)
    schema = Schema(Selection(), Location(known.location.crs), measurement, found.axis_columns)
    table = pd.DataFrame(index=pd.RangeIndex(len(x)))
    return replace(found, schema=schema, x=x, y=y, table=table, notices=())
