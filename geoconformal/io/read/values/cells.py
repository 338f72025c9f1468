"""Cells as laboratories and surveys write them: a number with a qualifier or a unit; yes or no."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats, Ints
from geoconformal.errors import InputError
from geoconformal.geo.observations import BELOW
from geoconformal.io.read.table.numbers import NUMBER, Entries, Origin, to_numbers
from geoconformal.io.read.table.selection import folded
from geoconformal.io.read.values.codes import NODATA_REMEDY
from geoconformal.io.read.values.qualifiers import FALSE, MEASURED, TRACE, TRUE, meaning_of
from geoconformal.io.read.values.unit_names import known_unit
from geoconformal.io.read.values.units import stated_unit
from geoconformal.notices import Option

_DIGITS = r"[+−-]?[.,]?[0-9](?:[0-9.,’' ]*[0-9])?(?:[eE][+-]?[0-9]+)?"
# The words before a number, the number, and the words after it.
_PARTS = re.compile(rf"(.*?)({_DIGITS})([^0-9]*)")
_UP_TO_NUMBER = re.compile(rf"([^0-9]*?{_DIGITS})(.+)")
_REMEDY = (
    "Write it as a number, or as <0.1 if it is below a detection limit. Leave it empty only if "
    "nothing was measured.",
    *NODATA_REMEDY,
    " If the entries are classes, name the column in ",
    Option("categorical"),
    ".",
)


class Decoded(NamedTuple):
    """What the cells of a column of results say."""

    values: Floats  # NaN where there is no number
    marks: Ints  # what any qualifier means: a side of a detection limit, measured or rejected
    units: pd.Series | None = None  # if some cells state one


def read_cells(column: pd.Series, origin: Origin, has_limit: bool = False) -> Decoded:
    """Split each cell. "Trace" is below the detection limit, and needs that to be given."""
    marks = np.zeros(len(column), np.int8)
    if column.dtype.kind in "biuf":
        return Decoded(to_numbers(column, origin), marks)
    if (entries := Entries(column)).are_numbers:
        return Decoded(entries.to_numbers(origin), marks)
    codes, distinct = pd.factorize(entries.text)
    texts, rows = distinct.tolist(), entries.text.index
    words = [folded(each) for each in texts]
    yes, no = TRUE | {"detected"}, FALSE | {"not detected"}
    if set(words) <= yes | no and np.isin(np.nan_to_num(entries.values), (0, 1)).all():
        values = entries.values.copy()
        values[rows] = np.array([word in yes for word in words])[codes]
        return Decoded(values, marks)
    traces = [k for k, word in enumerate(words) if TRACE.fullmatch(word)]
    if traces and not has_limit:
        raise InputError(
            f"{origin.entry(column, rows[np.argmax(codes == traces[0])])}, which is a trace: too "
            "little to measure. Give the least amount that can be measured, with ",
            Option("detection_limit"),
            ".",
        )
    parts = np.array([_split(text) for text in texts], object)
    parts[traces] = None, BELOW, None
    has_unit, has_number = (pd.notna(parts[:, k])[codes] for k in (2, 0))
    # A few units among bare numbers would leave those in doubt.
    numbers = has_number.sum() + np.isfinite(entries.values).sum()
    if 2 * has_unit.sum() < numbers and not stated_unit(column.name, origin):
        parts[pd.notna(parts[:, 2])] = None, None, None
    # An entry that is not understood stays as it is, and is refused as no number.
    for k in np.flatnonzero(pd.isna(parts[:, 1])):
        parts[k] = texts[k], MEASURED, None
    cells, units = column.to_numpy(object, copy=True), np.full(len(column), None)
    cells[rows], marks[rows], units[rows] = parts[codes].T
    values = to_numbers(
        pd.Series(cells, column.index, object, column.name), replace(origin, remedy=_REMEDY)
    )
    stated = pd.Series(units, column.index, object, column.name) if has_unit.any() else None
    return Decoded(values, marks, stated)


def _split(entry: str) -> tuple[str | None, int | None, str | None]:
    """An entry's number, its qualifier's meaning and its unit. The meaning is None if unknown."""
    if NUMBER.fullmatch(entry):
        return entry, MEASURED, None
    entry, unit = _without_unit(" ".join(entry.split()))
    if not (parts := _PARTS.fullmatch(entry)):
        return None, meaning_of(entry) or None, None
    before, after = (meaning_of(parts[k]) if parts[k].strip(" ()[]") else 0 for k in (1, 3))
    # "5<" could mean either side, and "5-" may be a sign.
    if before is None or after is None or re.search(r"[<>≤≥＜＞]|^\W*[-+,/]", parts[3]):
        return None, None, None
    sign = parts[1].strip(" ()[]")
    if (before and after and before != after) or re.fullmatch(r"[-+*#,;/ ]+", sign):
        return None, None, None
    # Brackets alone mean a negative number in a spreadsheet, and a non-detect in some laboratories.
    if parts[1].strip() and not (parts[1] + parts[3]).strip(" ()[]"):
        return None, None, None
    return parts[2], before or after, unit


def _without_unit(entry: str) -> tuple[str, str | None]:
    """An entry in lower case without its unit, and that unit. A qualifier may follow or precede."""
    if parts := _UP_TO_NUMBER.fullmatch(entry):
        words = parts[2].strip(" ()").split()
        for start, stop in ((0, len(words) - 1), (0, len(words)), (1, len(words))):
            unit, rest = " ".join(words[start:stop]), " ".join([*words[:start], *words[stop:]])
            is_qualifier = unit.isupper() and meaning_of(unit.casefold()) is not None
            is_rest_known = not rest or meaning_of(rest.casefold()) is not None
            if known_unit(unit) and is_rest_known and not is_qualifier:
                return f"{parts[1]} {rest}".casefold(), unit
    return entry.casefold(), None
