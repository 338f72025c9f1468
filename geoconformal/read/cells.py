"""What a cell of results says beside its number: <, ND, U, J, R and the like, and a unit."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.text import folded
from geoconformal.errors import InputError, Option
from geoconformal.read.numbers import MISSING, NUMBER, Entries, to_numbers
from geoconformal.read.schema import ABOVE, BELOW
from geoconformal.read.table import Origin
from geoconformal.read.units import known_unit, stated_unit

MEASURED, REJECTED = 0, 2
"""What a qualifier can mean, beside `BELOW` and `ABOVE` a detection limit."""

TRUE = {"true", "t", "yes", "y", "present", "presence", "1", "1.0"}
FALSE = {"false", "f", "no", "n", "absent", "absence", "0", "0.0"}
TRACE = re.compile(r"t|tr\.?|traces?|tra[zç][ao]s?|tracce|sp(\.|ur|uren|oren|or)?|следы")

YES = TRUE | {"ja", "wahr", "oui", "vrai", "si", "sí", "sì", "sim", "tak", "да", "x"}
NO = FALSE | {"nein", "nee", "nei", "nej", "falsch", "non", "faux", "não", "nie", "нет", *MISSING}
_LIMIT = (
    r"(?:[lu]?lo[dqr]|[mp]?[dqr]l|l[dq]|[nb]w?g"
    r"|(?:method )?(?:detection|reporting|quanti\w+) (?:limit|level))"
)
_NOT_DETECTED = (
    r"(?:n\.? ?d\.?|n\.n\.|b\.?[dqr]\.?l\.?|bl[dq]|no[tn][- ]?detect(?:ed|s)?|uj?"
    r"|nicht nachweisbar|non détecté|no detectado)"
)
_PHRASES = {
    BELOW: re.compile(
        rf"(?:{_NOT_DETECTED} ?|present )?(?:<=?|[≤＜]|lt|less than|below) ?"
        rf"(?:{_LIMIT}|{_NOT_DETECTED})?|{_NOT_DETECTED}|lo[dq]"
    ),
    ABOVE: re.compile(rf"(?:present )?(?:>=?|[≥＞]|gt|greater than|above) ?{_LIMIT}?|tntc"),
    MEASURED: re.compile(r"=|detect(?:ed)?|estimated?|nj|jn"),
    REJECTED: re.compile(r"rejected"),
}
# Estimated, in the blank too, diluted, over the calibration, held too long, matrix effects, and
# columns that disagree: all still measurements.
_MEASURED_LETTERS = re.compile(r"[jbdehmp]{0,3}")
_DIGITS = r"[+−-]?[.,]?[0-9](?:[0-9.,’' ]*[0-9])?(?:[eE][+-]?[0-9]+)?"
# The words before a number, the number, and the words after it.
_PARTS = re.compile(rf"(.*?)({_DIGITS})([^0-9]*)")
_UP_TO_NUMBER = re.compile(rf"([^0-9]*?{_DIGITS})(.+)")
NODATA_REMEDY = f" If it means that the entry is missing, give it as {Option('nodata')}."
"""The end of a message about a word among numbers."""
_REMEDY = (
    "Write it as a number, or as <0.1 if it is below a detection limit. Leave it empty only if "
    f"nothing was measured.{NODATA_REMEDY} If the entries are classes, name the column in "
    f"{Option('categorical')}."
)


def meaning_of(words: str) -> int | None:
    """The meaning of a qualifier in lower case, or of a list such as u,j; None if unknown."""
    words = " ".join(re.sub(r"[()\[\]]", " ", words).split())
    if (meaning := _phrase(words)) is not None or not words:
        return meaning
    meanings = {_one(each) for each in re.split(r"[ ,;/|]+", words) if each}
    if REJECTED in meanings:
        return REJECTED
    if {BELOW, ABOVE} <= meanings:
        return None
    # A non-detect is one, whatever other letters stand beside its U.
    if BELOW in meanings and not re.search(r"[^\W\d]{3}", words):
        return BELOW
    return None if None in meanings else next(iter(meanings - {MEASURED}), MEASURED)


def read_flags(flags: pd.Series, origin: Origin) -> Ints:
    """The meaning of each entry in a column of qualifiers, or of true and false."""
    codes, distinct = pd.factorize(flags)
    words = [folded(each) for each in distinct]
    # Among a laboratory's letters, T, X and Y are some qualifier and do not mean "yes".
    has_letters = any(re.match(r"[uj]\b|uj", word) for word in words)
    meanings = []
    for number, word in enumerate(words):
        is_yes = word in YES and not (has_letters and len(word) == 1)
        meaning = BELOW if is_yes else MEASURED if word in NO else meaning_of(word)
        if meaning is None:
            raise InputError(
                f"{origin.entry(flags, int(np.argmax(codes == number)))}, which "
                f"{Option('censored')} does not know. Use true, < or U for a value below its "
                "limit, > for one above it, R for one to leave out, and false, J or nothing for "
                "one that was measured."
            )
        meanings.append(meaning)
    return np.asarray(np.take([*meanings, MEASURED], codes), np.int8)


def _phrase(words: str) -> int | None:
    return next((meaning for meaning, each in _PHRASES.items() if each.fullmatch(words)), None)


def _one(qualifier: str) -> int | None:
    if (meaning := _phrase(qualifier)) is not None:
        return meaning
    letters = re.sub(r"(?<=[a-z])[0-9]$", "", qualifier.strip("*+-#"))
    if _MEASURED_LETTERS.fullmatch(letters):
        return MEASURED
    if re.fullmatch("[uj]?r[uj]?", letters):
        return REJECTED
    is_short = re.fullmatch("[a-z]{1,2}|[ujbdehmnqx]{3,4}", letters)
    return BELOW if is_short and "u" in letters else _phrase(letters)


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
            "little to measure. Give the least amount that can be measured, with "
            f"{Option('detection_limit')}."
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
