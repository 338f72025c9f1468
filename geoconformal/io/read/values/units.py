"""Finding the values' unit, and converting rows whose units differ by a power of ten."""

import re
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted, listed
from geoconformal.errors import InputError
from geoconformal.io.read.points import Points
from geoconformal.io.read.table.numbers import MISSING, Origin
from geoconformal.io.read.table.selection import few_entries, folded
from geoconformal.io.read.values.companions import companions
from geoconformal.io.read.values.unit_names import known_unit, looks_like_unit, unit_of
from geoconformal.notices import Option

_UNIT_NAMES = {"unit", "units", "uom", "einheit", "unité", "unidad", "eenheid"}
_RESULT_NAMES = {"result", "value", "concentration"}
_IN_HEADING = re.compile(r".+[(\[]\s*(.+?)\s*[)\]]\s*")
_MOST_UNITS = 40


class Converted(NamedTuple):
    """Values in one unit."""

    values: Floats
    unit: str  # empty if nothing states one
    note: str = ""  # what was converted, for the summary


def stated_unit(name: Any, origin: Origin) -> str:
    """The unit that the file's metadata or row of units gives a column, or its heading."""
    if stated := origin.units.get(name):
        return str(stated).strip("()[] ")
    heading = _IN_HEADING.fullmatch(str(name))
    return heading[1] if heading and looks_like_unit(heading[1]) else ""


def listed_units(points: Points, name: Any, values: Floats) -> pd.Series | None:
    """The column of units that belongs to a column, if any. Its empty entries are missing."""
    names, table = points.attributes, points.table
    own = {f"{folded(name)}{gap}{word}" for gap in ("", " ", "_") for word in _UNIT_NAMES}
    follows = names[names.index(name) + 1 :][:1] if name in names else []
    general = names if folded(name) in _RESULT_NAMES else follows
    named = [e for e in names if folded(e) in own] + [
        e for e in general if folded(e) in _UNIT_NAMES
    ]
    for other in dict.fromkeys([*named, *follows, *names]):
        if names.count(other) > 1 or other == name or table[other].dtype.kind != "O":
            continue
        if not few_entries(table[other], _MOST_UNITS) or (units := _tidy(table[other])) is None:
            continue
        counts = units[~np.isnan(values)].value_counts()
        counts = counts[counts > 0]
        # A column named "unit" may as well hold rock units, and one of m and f is no lengths.
        is_unit = looks_like_unit if other in named else known_unit
        are_units = np.array([bool(is_unit(each)) for each in counts.index], bool)
        if 2 * counts[are_units].sum() <= counts.sum():
            continue
        if other in named:
            return units
        if max(map(len, counts.index)) > 1 or "%" in counts.index:
            is_mixed, is_own = len(set(map(unit_of, counts.index))) > 1, companions(points, name)
            if other in is_own and (is_mixed or other in follows):
                return units
            if is_mixed and _explain_sizes(units, values):
                return units
    return None


def into_one_unit(
    values: Floats, units: pd.Series | None, column: pd.Series, origin: Origin, wanted: str
) -> Converted:
    """The values in the commonest of their rows' units, or if these differ, in a `wanted` one."""
    stated = stated_unit(column.name, origin)
    given = ~np.isnan(values)
    if units is None or not (counts := units[given].astype(object).value_counts(sort=False)).sum():
        return Converted(values, stated)
    spellings = counts.sort_values(ascending=False, kind="stable").index
    totals = {unit_of(each): 0 for each in spellings}
    for spelling, count in counts.items():
        totals[unit_of(spelling)] += count
    names = {unit_of(each): each for each in spellings[::-1]}
    commonest = max(sorted(totals), key=totals.__getitem__)
    if any(each.kind != commonest.kind for each in totals):
        fix = (
            ("Keep one with ", Option("where", {units.name: names[commonest]}))
            if units.name != column.name
            else ("Put the units in a column of their own, and keep one with ", Option("where"))
        )
        raise InputError(
            f"The rows of {column.name!r} in {origin.label} have units that cannot be converted "
            f"to one another: {listed(names[each] for each in totals)}. ",
            *fix,
            ".",
        )
    bare = given & units.isna().to_numpy()
    has_default = unit_of(stated).kind == commonest.kind
    if len(totals) == 1 and not (bare.any() and has_default and unit_of(stated) != commonest):
        return Converted(values, names[commonest])
    if bare.any() and not has_default:
        raise InputError(
            f"{origin.entry(column, int(bare.argmax()))} without a unit, but the other rows have "
            f"{listed(names.values())}. Give it one."
        )
    unit = next(e for e in (wanted, stated, names[commonest]) if unit_of(e).kind == commonest.kind)
    return convert_to(unit, values, units.astype(object).fillna(stated), column.name)


def convert_to(unit: str, values: Floats, units: pd.Series, name: Any) -> Converted:
    """The values in a unit, from each row's own of the same kind, with a warning if any differ."""
    codes, distinct = pd.factorize(units)
    powers = np.array([unit_of(each).exponent - unit_of(unit).exponent for each in distinct])[codes]
    if not (changed := (powers != 0) & ~np.isnan(values)).any():
        return Converted(values, unit)
    values = values.copy()
    # Through decimal text, so that 0.01834 mg/L is exactly the 18.34 µg/L that one would type.
    pairs = zip(values[changed].tolist(), powers[changed].tolist(), strict=True)
    values[changed] = [float(Decimal(repr(value)).scaleb(power)) for value, power in pairs]
    sources = " and ".join(distinct[np.unique(codes[changed])])
    note = f"{counted(int(changed.sum()), 'row')} from {sources} to {unit}"
    notify("units-converted", f"Converted {name!r} in {note}.")
    return Converted(values, unit, note)


def _tidy(column: pd.Series) -> pd.Series | None:
    """A column of text without padding or words for "missing"; None if it holds no unit."""
    sample = column.iloc[:: max(1, len(column) // 500)].dropna().astype(str).unique()
    if not any(map(looks_like_unit, map(str.strip, sample))):
        return None
    codes, distinct = pd.factorize(column)
    texts = [None if str(e).strip().lower() in MISSING else str(e).strip() for e in distinct]
    entries = pd.Categorical([*texts, None]).take(np.where(codes < 0, len(texts), codes))
    return pd.Series(entries, column.index, name=column.name)


def _explain_sizes(units: pd.Series, values: Floats) -> bool:
    """Whether the values in each unit are about as much larger as that unit is smaller."""
    sizes = pd.Series(np.abs(values)).groupby(units.to_numpy(object)).median()
    logs = np.log10(sizes[sizes > 0])
    exponents = np.array([unit_of(each).exponent for each in logs.index])
    return len(logs) > 1 and bool(np.ptp(logs + exponents) < np.ptp(logs) / 2)
