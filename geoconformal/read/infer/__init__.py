"""Inferring a table's `Schema`. This is the only place that guesses what a table means.

Whatever is noticed has one of three ends. If the evidence leaves one sensible reading, that is
taken, and `note` gives it a line in the summary. If it leaves two, and the result depends on which,
`doubt` refuses the table and names the argument that settles it. Otherwise nothing happens.

The data count before the heading, and a column that the user names in any argument raises no doubt.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from geoconformal.common.columns import matching
from geoconformal.common.feedback import settled
from geoconformal.common.text import folded
from geoconformal.errors import InputError, Option
from geoconformal.read.axes import axis_values, has_axis
from geoconformal.read.codes import parse_codes
from geoconformal.read.coordinates import placed, with_a_place
from geoconformal.read.infer import columns, rows
from geoconformal.read.infer.covariates import infer_covariates
from geoconformal.read.infer.location import infer_location
from geoconformal.read.infer.repeats import doubt_repeats
from geoconformal.read.infer.values import choose_value, doubt_kind_of_value, infer_measurement
from geoconformal.read.join import selected
from geoconformal.read.measurements import measured
from geoconformal.read.schema import AxisColumn, Location, Measurement, Schema, Selection, Stations
from geoconformal.read.table import Points, ReadOptions, Table


def infer(table: Table, options: ReadOptions, stations: Stations | None = None) -> Schema:
    """The schema of a table of observations. Call it within `weighing`."""
    options = options.replace(**table.roles)
    selection = rows.infer_selection(table, options, stations)
    options = options.replace(**_melted_roles(selection))
    location, points = _located(table, options, selection)
    axes = [
        columns.infer_axis(axis, given, points, options) for axis, given in options.axes.items()
    ]
    name = choose_value(points, options, axes)
    spare = _spare_columns(points, options, [name], axes)
    measurement = infer_measurement(points, options, name, spare)
    values = measured(points, measurement).values
    if measurement.classes and options.around is not None:
        raise InputError(f"{name!r} holds classes, and {Option('around')} needs a quantity.")
    time = axes[0] if axes and axes[0].is_dates else None
    dates = np.array([axis_values(points, time)] if time else np.empty((0, len(points))))
    covariates = infer_covariates(points, options, name, values, time, dates)
    codes = columns.infer_codes(points, options, covariates, axes)

    spare = [each for each in spare if each not in (measurement.flags, measurement.limit)]
    groups = columns.infer_groups(points, options, values, spare)
    along = [axis_values(points, axis, dict(codes).get(axis.name, ())) for axis in axes]
    doubt_repeats(points, options, values, along, [e for e in spare if e != groups])
    if not measurement.classes:
        doubt_kind_of_value(points, options, measurement, values)
    if options.z is not None:
        columns.doubt_slanting_holes(points, spare)
    return Schema(
        selection,
        location,
        measurement,
        tuple(axes),
        covariates,
        groups,
        codes,
        options.encoding,
        options.decimal,
        parse_codes(options.nodata),
        tuple(name for name in ("nodata", "censored") if options.denies(name)),
        settled(),
    )


def options_like(known: Schema, of: str, value: Any = None) -> ReadOptions:
    """The options by which to read another table of a model's job."""
    said: dict[str, Any] = {"nodata": known.nodata or None} | {name: [] for name in known.denied}
    return ReadOptions(of=of, usual=known.usual, value=value, **said)


def infer_like(table: Table, options: ReadOptions, known: Schema, is_value: bool) -> Schema:
    """The schema of a hold-out, or if not `is_value`, of a covariate's own points.

    The `known` schema of the model's observations settles what it can. Call it within `weighing`.
    """
    selection = rows.selection_like(table, options, known, is_value)
    options = options.replace(**{**table.roles, **_melted_roles(selection)})
    location, points = _located(table, options, selection)
    like = known.measurement if is_value else Measurement(None)
    for option, given in (("censored", like.flags), ("detection_limit", like.limit)):
        if isinstance(given, float) or (given is not None and points.has(given)):
            options = options.replace(**{option: given})
    options = options.replace(unit=like.unit or None, where=dict(selection.where))
    name = choose_value(points, options, [])
    spare = _spare_columns(points, options, [name, known.groups], known.axes)
    spare = [each for each in spare if not matching([e.name for e in known.covariates], each)]
    measurement = infer_measurement(points, options, name, spare, like if is_value else None)

    # A table that lacks the dates or depths is the same at all of them.
    axes = tuple(takewhile(lambda axis: has_axis(points, axis), known.axes))
    values, along = measured(points, measurement).values, [axis_values(points, e) for e in axes]
    if not is_value:  # Each row of a hold-out is tested by itself.
        doubt_repeats(points, options, values, along, spare)
    return Schema(
        selection,
        location,
        measurement,
        known.axes if is_value else axes,
        known.covariates if is_value else (),
        notes=settled(),
    )


def _melted_roles(selection: Selection) -> dict[str, Any]:
    """The options that name the columns which a melt makes."""
    if (melt := selection.melt) is None:
        return {}
    return {"value": melt.value} | ({"time": melt.name} if melt.noun == "date" else {})


def _located(table: Table, options: ReadOptions, selection: Selection) -> tuple[Location, Points]:
    """The location of the selected rows, and those that have a place."""
    table = selected(table, selection)
    location = infer_location(table, options)
    return location, with_a_place(placed(table, location))


def _spare_columns(
    points: Points, options: ReadOptions, used: list[Any], axes: Sequence[AxisColumn]
) -> list[Any]:
    """The columns that have no use so far, and that the user has not named."""
    used = [*used, *points.placing, *(name for e in axes for name in e.parts or [e.name])]
    counts = Counter(points.names + ["z"] * (points.has("z") and not matching(points.names, "z")))
    named = set(map(folded, options.columns))
    return [e for e in counts if counts[e] == 1 and e not in used and folded(e) not in named]
