"""Inferring which rows are the observations: the key of a join, wide tables and conditions."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Ints
from geoconformal.common.columns import as_list, find_column, matching, split_condition
from geoconformal.common.feedback import doubt
from geoconformal.common.text import folded, listed
from geoconformal.errors import InputError, Option
from geoconformal.read.axes import names_of_parts
from geoconformal.read.dates import DatedHeading, dated_heading, day_comes_first
from geoconformal.read.formats.sheets import names_statistic
from geoconformal.read.headings import candidates
from geoconformal.read.join import Keys, as_key_number, selected
from geoconformal.read.numbers import Entries
from geoconformal.read.schema import Melt, Schema, Selection, Stations
from geoconformal.read.table import ReadOptions, Table
from geoconformal.read.where import DistinctEntries
from geoconformal.survey.sampling import even_sample

_AXIS_OF_NAME = {"date": "time", "time": "time", "depth": "z", "z": "z"}
_ROW_NUMBER = re.compile(r"(o|f|g|object|row)?_?id|n[or°º]?\.?|#|index|row|unnamed: 0|column_1")
_SAMPLE = 200


def infer_selection(table: Table, options: ReadOptions, stations: Stations | None) -> Selection:
    """How to melt, join and filter a table of observations."""
    is_wide = isinstance(options.time, str) and options.time == "headings"
    melt = _melt_of_dates(table, options) if is_wide and not table.has("headings") else None
    selection = _with_join(Selection(melt), table, options, stations, as_list(options.on)[0])
    axes = {axis: melt.name if melt and axis == "time" else e for axis, e in options.axes.items()}
    return _with_conditions(selection, table, options.where, axes)


def selection_like(table: Table, options: ReadOptions, known: Schema, is_value: bool) -> Selection:
    """The selection of another table of a model: its conditions apply as far as they can."""
    own, melt = known.selection, None
    if is_value and own.melt and own.melt.noun == "date" and not table.has(own.melt.name):
        melt = _melt_of_dates(table, options, fewest=1)._replace(name=own.melt.name)
    others = [name for name in table.names if not matching([own.key], name)]
    has_places = table.places or table.has_geometry or candidates(others, options)
    key = own.key if table.has(own.key) else None
    stations = None if has_places else own.stations
    selection = _with_join(Selection(melt, day_first=own.day_first), table, options, stations, key)

    rows, where = selected(table, selection), {}
    axes = {each.axis: each.parts or each.name for each in known.axes}
    for key, wanted in own.where:
        name, is_negated = split_condition(rows.names, key)
        if rows.has(name) and (is_negated or not is_value):
            # What was left out need not be here, and another variable has entries of its own.
            entries = DistinctEntries(rows.column(name), rows.origin)
            wanted = tuple(each for each in wanted if _has_entry(entries, each))
        if wanted and (rows.has(name) or _parts_behind(name, rows, axes)):
            where[key] = wanted
    return _with_conditions(selection, table, where, axes)


def _has_entry(entries: DistinctEntries, wanted: str | None) -> bool:
    with suppress(InputError):
        return bool(entries.among([wanted]).any())
    return False


def _with_conditions(
    selection: Selection, table: Table, where: Mapping[Any, Any], axes: dict[str, Any]
) -> Selection:
    if not where:
        return selection
    rows, made_of = selected(table, selection), []
    for key in map(str, where):
        name = split_condition(rows.names, key)[0]
        if not rows.has(name) and (parts := _parts_behind(name, rows, axes)):
            made_of.append((key, _AXIS_OF_NAME[folded(name)], parts))
    # The chosen rows alone may not show the order of day and month.
    time = axes.get("time")
    dates = names_of_parts(time, rows.names) or matching(rows.names, str(time))
    day_first = day_comes_first(rows.frame[dates[0]]) if dates else None
    return selection._replace(
        where=tuple((str(key), wanted) for key, wanted in where.items()),
        made_of=tuple(made_of),
        day_first=selection.day_first if day_first is None else day_first,
    )


def _parts_behind(name: Any, table: Table, axes: dict[str, Any]) -> tuple[Any, ...]:
    """The columns that make the date or the depth, if that is what the name means."""
    return names_of_parts(axes.get(_AXIS_OF_NAME.get(folded(name), "")), table.names)


def _with_join(
    selection: Selection, table: Table, options: ReadOptions, stations: Stations | None, name: Any
) -> Selection:
    """The selection with the key of any join: `name`, else a column that matches, else headings."""
    if stations is None:
        return selection
    frame, label, choices = table.frame, table.origin.label, _possible_keys(stations)
    melt, found = selection.melt, None
    if name is None:
        others = frame.loc[:, [not matching(options.measured, each) for each in frame.columns]]
        found = _find_key(others, choices, label)
    if not (found or table.has(name) or melt) and (wide := _of_stations(table, options, choices)):
        melt, found = wide[0], (wide[0].name, wide[1])
    elif name is not None:
        found = find_column(table.names, name, label), choices[0]
    if found is None:
        cure = "Give it coordinates" if options.of else f"Name the key in each with {Option('on')}"
        raise InputError(
            f"No column of {label} ({listed(frame.columns)}) clearly matches one of "
            f"{stations.label} ({listed(stations.table.columns)}), and its headings are no "
            f"stations either. {cure}."
        )
    return selection._replace(
        melt=melt, stations=replace(stations, key=found[1].name), key=found[0]
    )


class _Match(NamedTuple):
    name: Any
    keys: Keys
    rows: Ints  # the station of each row of a sample
    strength: int  # 2 for names, 1 for numbers, and 0 for what may match by chance


def _possible_keys(stations: Stations) -> list[Keys]:
    """The stations' columns that could be the key: the named one, or those that tell them apart."""
    table = stations.table
    if stations.key is not None:
        return [Keys(table[stations.key])]
    places = len(np.unique(stations.places[0] + 1j * stations.places[1]))
    return [
        Keys(column)
        for name, column in table.items()
        if name not in stations.columns and _may_be_key(column) and 2 * column.nunique() > places
    ]


def _find_key(rows: pd.DataFrame, choices: list[Keys], label: str) -> tuple[Any, Keys] | None:
    """The one column of the results that clearly matches a key, or None if none matches at all."""
    sample = rows.iloc[even_sample(len(rows), _SAMPLE)]
    found = [
        match
        for k in range(rows.shape[1])
        if _may_be_key(sample.iloc[:, k])
        for keys in choices
        if (match := _match(sample.iloc[:, k], rows.iloc[:_SAMPLE, k], keys))
    ]
    if not found:
        return None
    best = max(found, key=lambda each: (each.strength, np.sum(each.rows >= 0)))
    rivals = [
        each
        for each in found
        if each.strength == best.strength
        and np.any((each.rows != best.rows) & (each.rows >= 0) & (best.rows >= 0))
    ]
    if best.strength and not rivals:
        return best.name, best.keys
    doubt = (
        f"{best.name!r} and {rivals[0].name!r} both match the stations, but in different ways"
        if best.strength
        else f"{best.name!r} matches the stations' {best.keys.name!r}, but may only count the rows"
    )
    on = best.name if best.name == best.keys.name else (best.name, best.keys.name)
    raise InputError(
        f"The key of {label} is in doubt: {doubt}. Name it, as with {Option('on', on)}."
    )


def _match(sample: pd.Series, first: pd.Series, keys: Keys) -> _Match | None:
    """How a sample of a column matches the keys. `first` holds the column's first rows."""
    rows = keys.first_rows(sample)
    matched = {keys.texts[row] for row in rows[rows >= 0]}
    share = np.sum(rows >= 0) / max(sample.count(), 1)
    same_name = matching([keys.name], sample.name)
    if not matched or (share < 0.5 and not same_name):
        return None
    if not all(map(as_key_number, matched)):
        return _Match(sample.name, keys, rows, 2)
    numbers = np.unique([float(each) for each in keys.texts if as_key_number(each)])
    if 10 * len(numbers) < np.ptp(numbers) and share >= 0.5 and numbers[0] >= 1000:
        return _Match(sample.name, keys, rows, 1)  # Long, scattered numbers do not match by chance.
    if not same_name:
        return None
    steps = np.diff(pd.to_numeric(first, errors="coerce").to_numpy(float, na_value=np.nan))
    counts_rows = np.all(steps > 0) and np.mean(steps == 1) > 0.5
    counts_rows |= bool(_ROW_NUMBER.fullmatch(folded(sample.name))) and first.is_unique
    is_padded = any(re.match("0[0-9]", each) for each in matched)
    return _Match(sample.name, keys, rows, int(share >= 0.5 and (is_padded or not counts_rows)))


def _may_be_key(column: pd.Series) -> bool:
    if column.dtype.kind == "f":
        return bool(np.all(column.dropna() % 1 == 0))
    is_hashable = all(map(pd.api.types.is_hashable, column.iloc[:_SAMPLE]))
    return column.dtype.kind in "iuOU" and column.dtype != "geometry" and is_hashable


def _of_stations(
    table: Table, options: ReadOptions, choices: list[Keys]
) -> tuple[Melt, Keys] | None:
    """The melt of a table that has a column for each station, and the keys that head those."""
    frame = table.frame
    free = [k for k, name in enumerate(frame.columns) if not matching(options.columns, name)]
    found = [([k for k in free if keys.rows_of(frame.columns[k])], keys) for keys in choices]
    matched, keys = max(found, key=lambda each: len(each[0]), default=([], None))
    if keys is None or len(matched) < 2 or table.has(options.value):
        return None
    # Other columns of numbers are taken for stations too, and are named as having no place.
    positions = [
        k
        for k in free
        if k in matched
        or (
            k > min(matched) - 2
            and not names_statistic(str(frame.columns[k]))
            and frame.iloc[:, k].dtype.kind != "M"
            and Entries(frame.iloc[:_SAMPLE, k]).mostly_numbers
        )
    ]
    return _melt(table, options, "station", positions, keys.name, ""), keys


def _melt_of_dates(table: Table, options: ReadOptions, fewest: int = 2) -> Melt:
    """The melt of the columns that hold one variable's dates."""
    label, value, names = table.origin.label, options.value, list(table.frame.columns)
    families: dict[tuple[str, bool], dict[int, DatedHeading]] = {}
    for position, name in enumerate(names):
        if heading := dated_heading(name):
            families.setdefault((folded(heading.variable), heading.is_year), {})[position] = heading
    # Beside its months, a year's own column is their total or their mean.
    found = {
        variable: columns
        for (variable, is_year), columns in families.items()
        if len(columns) >= fewest and not (is_year and len(families.get((variable, False), ())) > 1)
    }
    if not found:
        raise InputError(
            f"{Option('time', 'headings')} needs two or more headings such as 2005, 2005-04 or "
            f"2005-04-13, but {label} has {listed(names)}."
        )
    if not (dated := found.get(folded(value))):
        if isinstance(value, str) and table.has(value):
            raise InputError(
                f"The values of {label} are under its dates, so {value!r} cannot be the value. "
                "Leave it out, or give a new name for them."
            )
        if len(found) > 1:
            raise InputError(
                f"{label} has dates for several variables: {listed(found)}. Choose one with "
                f"{Option('value')}."
            )
        (dated,) = found.values()
    first = dated[min(dated)]
    # A heading beside the dates that starts as they do is a mistyped or a marked one.
    start = re.match(r"\D*\d", str(names[min(dated)]))
    like = re.compile(re.sub(r"\d", r"\\d", re.escape(start[0])) if start else "$^")
    beside = names[max(min(dated) - 1, 0) : max(dated) + 2]
    if odd := [e for e in beside if like.match(str(e)) and not dated_heading(e)]:
        doubt(
            f"In {label}, {listed(odd)} stands among the dates but is none. Write it as the others "
            "are, or if it holds no date's values, start it with a word."
        )
    name = "year" if first.is_year else "date"
    return _melt(table, options, "date", list(dated), name, first.variable)


def _melt(
    table: Table, options: ReadOptions, noun: str, positions: list[int], name: Any, variable: str
) -> Melt:
    """A melt, whose two new columns get names that are free."""
    if options.value in table.arrays:
        raise InputError(f"The values of {table.origin.label} are in its cells. Give no array.")
    value = options.value if isinstance(options.value, str) else variable
    taken = [each for k, each in enumerate(table.frame.columns) if k not in positions]
    for wanted in (name, value if len(value) > 1 else "value"):
        while matching(taken, wanted):
            wanted = f"{wanted}_"
        taken.append(wanted)
    return Melt(noun, tuple(positions), *taken[-2:])
