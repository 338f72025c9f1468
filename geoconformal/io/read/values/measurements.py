"""Values as laboratories and surveys write them: numbers, detection limits, and yes or no."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.geo.observations import ABOVE, BELOW
from geoconformal.io.read.table.numbers import MISSING, NUMBER, Entries, Origin, to_numbers
from geoconformal.notices import Option

_TRUE = {"true", "t", "yes", "y", "present", "presence", "1", "1.0"}
_FALSE = {"false", "f", "no", "n", "absent", "absence", "0", "0.0"}

_LIMIT = r"(?:[lu]?lo[dqr]|[mp]?[dqr]l|l[dq]|[nb]w?g|(?:detection|reporting) limit)"
_NOT_DETECTED = r"(?:n\.? ?d\.?|n\.n\.|b\.?[dqr]\.?l\.?|bl[dq]|no[tn][- ]?detect(?:ed|s)?|uj?)"
_MARKS = {
    BELOW: re.compile(
        rf"(?:{_NOT_DETECTED} ?)?(?:<=?|[≤＜]|lt|less than|below) ?(?:{_LIMIT}|{_NOT_DETECTED})?"
        rf"|{_NOT_DETECTED}|lo[dq]"
    ),
    ABOVE: re.compile(rf"(?:>=?|[≥＞]|gt|greater than|above) ?{_LIMIT}?|tntc"),
    # The usual qualifiers of a value that was measured: estimated, in the blank too, diluted.
    0: re.compile(r"=|[jbdeh]{1,2}[+-]?|detect(?:ed)?"),
}
# The words before a number, the number, and the words after it.
_PARTS = re.compile(r"(.*?)([+−-]?[.,]?[0-9](?:[0-9.,’' ]*[0-9])?(?:e[+-]?[0-9]+)?)([^0-9]*)")
_REMEDY = (
    "Write it as a number without a unit, or as <0.1 if it is below a detection limit. Leave it "
    "empty only if nothing was measured."
)


class Measurements(NamedTuple):
    """A column of values, of which some may be detection limits."""

    values: Floats  # NaN where an entry is missing
    sides: Ints  # of the limit, on which the true value lies; 0 if the value was measured


def read_measurements(column: pd.Series, origin: Origin, flags: pd.Series | None) -> Measurements:
    """The values of a column. `flags` may mark some of them as detection limits."""
    values, sides = _read_column(column, origin)
    if flags is not None:
        flagged = _read_flags(flags, origin)
        if len(clashes := np.flatnonzero(flagged * sides < 0)):
            raise InputError(
                f"{origin.entry(column, clashes[0])}, but {flags.name!r} puts it on the other "
                "side of its limit. Correct one of them."
            )
        sides = np.where(sides == 0, flagged, sides)
        _check_flags_not_reversed(values, sides, flags.name)
    return Measurements(_with_limits_filled_in(values, sides, column.name), sides)


def _read_column(column: pd.Series, origin: Origin) -> Measurements:
    sides = np.zeros(len(column), np.int8)
    if column.dtype.kind in "biuf":
        return Measurements(to_numbers(column, origin), sides)
    if (entries := Entries(column)).are_numbers:
        return Measurements(entries.to_numbers(origin), sides)
    codes, distinct = pd.factorize(entries.text)
    words, rows = [" ".join(each.casefold().split()) for each in distinct], entries.text.index
    yes, no = _TRUE | {"detected"}, _FALSE | {"not detected"}
    if set(words) <= yes | no and np.isin(np.nan_to_num(entries.values), (0, 1)).all():
        values = entries.values.copy()
        values[rows] = np.array([word in yes for word in words])[codes]
        return Measurements(values, sides)
    # An entry that is not understood stays as it is, and is refused as no number.
    parts = [_split(word) or (entry, 0) for word, entry in zip(words, distinct, strict=True)]
    cells = column.to_numpy(object, copy=True)
    cells[rows] = np.array([number for number, _ in parts], object)[codes]
    sides[rows] = np.array([side for _, side in parts])[codes]
    numbers = pd.Series(cells, column.index, object, column.name)
    return Measurements(to_numbers(numbers, replace(origin, remedy=_REMEDY)), sides)


def _split(entry: str) -> tuple[str | None, int] | None:
    """An entry's number, if it has one, and its side; None if it is no such thing."""
    if NUMBER.fullmatch(entry):
        return None
    if not (parts := _PARTS.fullmatch(entry)):
        side = _side(entry)
        return (None, side) if side else None
    before, after = (_side(parts[k]) if parts[k].strip(" ()[]") else 0 for k in (1, 3))
    # "5<" could mean either side.
    if before is None or after is None or before * after < 0 or re.search("[<>≤≥＜＞]", parts[3]):
        return None
    return parts[2], before or after


def _side(words: str) -> int | None:
    """The side that a laboratory's words mean, or None if they are not known."""
    words = " ".join(re.sub(r"[()\[\]]", " ", words).split())
    return next((side for side, marks in _MARKS.items() if marks.fullmatch(words)), None)


def _read_flags(flags: pd.Series, origin: Origin) -> Ints:
    codes, distinct = pd.factorize(flags.astype(str).where(flags.notna(), ""))
    sides = []
    for number, entry in enumerate(distinct):
        word = " ".join(entry.casefold().split())
        side = BELOW if word in _TRUE else 0 if word in {*_FALSE, *MISSING} else _side(word)
        if side is None:
            raise InputError(
                f"{origin.entry(flags, int(np.argmax(codes == number)))}, which ",
                Option("censored"),
                " does not know. Use true or < for a value below its limit, > for one above it, "
                "and false or nothing for one that was measured.",
            )
        sides.append(side)
    return np.asarray(np.take(sides, codes), np.int8)


def _check_flags_not_reversed(values: Floats, sides: Ints, name: object) -> None:
    below, measured = (values[(sides == side) & ~np.isnan(values)] for side in (BELOW, 0))
    if len(below) and len(measured) and np.median(below) > np.median(measured):
        notify(
            "flags-reversed",
            f"The values that {name!r} marks as below a detection limit are mostly higher than the "
            "others. If it marks those that were detected, give ",
            Option("censored"),
            " its opposite.",
        )


def _with_limits_filled_in(values: Floats, sides: Ints, name: object) -> Floats:
    """Fill in each detection limit that is not given with the nearest extreme measured value."""
    measured = values[(sides == 0) & np.isfinite(values)]
    for side, word, extreme in ((BELOW, "below", "least"), (ABOVE, "above", "greatest")):
        # Laboratories also enter 0 or a negative code beside a flag, and neither is a limit.
        unset = np.isnan(values) | ((values <= 0) & (side == BELOW) & np.all(measured >= 0))
        if (bare := (sides == side) & unset).any():
            # A measured 0 is no limit either.
            usable = measured if np.any(measured < 0) else measured[measured > 0]
            if not len(usable):
                raise InputError(
                    f"{name!r} has no measured value from which to tell its detection limit. "
                    "Write the limit in each entry, as in <0.1."
                )
            limit = side * float(np.max(side * usable))
            values = np.where(bare, limit, values)
            notify(
                "limit-assumed",
                f"{name!r} is {word} a detection limit that is not given in "
                f"{counted(int(bare.sum()), 'row')}. The {extreme} measured value, {limit:.6g}, "
                "was taken as that limit.",
            )
    return values
