"""Decoding a column of values with its codes, qualifiers, detection limits and units."""

from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common import checks
from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.geo.observations import ABOVE, BELOW
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.points import Points
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.selection import matching
from geoconformal.io.read.values.cells import Decoded, read_cells
from geoconformal.io.read.values.choice import given_column
from geoconformal.io.read.values.codes import Codes, is_code, parse_codes, without_codes
from geoconformal.io.read.values.qualifiers import MEASURED, REJECTED, read_flags
from geoconformal.io.read.values.unit_names import unit_of
from geoconformal.io.read.values.units import Converted, convert_to, into_one_unit, listed_units
from geoconformal.io.read.values.unnamed import check_unnamed_limits, check_unnamed_qualifiers
from geoconformal.notices import Option


class Measurements(NamedTuple):
    """A column of values in one unit, of which some may be detection limits."""

    values: Floats  # NaN where an entry is missing or is not to be used
    sides: Ints  # of the limit, on which the true value lies; 0 if the value was measured
    unit: str
    unusable: dict[str, Bools]  # the rows that have an entry but no value, by the reason
    conversion: str  # what was converted, for the summary
    flags: Any  # the name of the column of qualifiers, if it is the table's
    limit: Any  # the detection limit that was given, if it is a number or the table's column

    @classmethod
    def plain(cls, values: Floats) -> "Measurements":
        """Values that need no decoding."""
        return cls(values, np.zeros(len(values), np.int8), "", {}, "", None, None)


def read_measurements(points: Points, column: pd.Series, options: ReadOptions) -> Measurements:
    """The values of a column, decoded as the options say."""
    origin, codes = points.origin, parse_codes(options.nodata)
    limit = _given_limit(points, options.detection_limit)
    coded = is_code(column, codes)
    cells = read_cells(column.mask(coded) if coded.any() else column, origin, limit is not None)
    flags = None if options.censored is None else given_column(points, options.censored, "censored")
    marks = cells.marks if flags is None else _with_flags(cells.marks, flags, column, origin)
    rejected = marks == REJECTED
    values, sides = np.where(rejected, np.nan, cells.values), np.where(rejected, MEASURED, marks)
    units = _units_of(points, column, cells._replace(values=values))
    if flags is None:
        check_unnamed_qualifiers(points, column.name, values, sides, options.columns)
    if limit is None:
        check_unnamed_limits(points, column.name, values, sides, options.columns)
    else:
        limits = _read_limits(points, limit, codes)
        if flags is None:
            blank = np.isnan(values) & ~coded & ~rejected & isinstance(limit, pd.Series)
            sides = _with_unmarked(values, sides, limits.values, blank, column.name)
        filled = (sides == BELOW) & _lacks_limit(values, sides, BELOW) & (limits.values > 0)
        values = np.where(filled, limits.values, values)
        units = _with_units_of_limits(units, limits.units, filled)
    # A code beside a flag is no limit, and must not be converted or counted as one.
    values = np.where((sides == BELOW) & _lacks_limit(values, sides, BELOW), np.nan, values)
    values, unit, note = _in_one_unit(values, units, column, origin, options)
    if flags is not None:
        _check_flags_not_reversed(values, sides, flags.name)
    values = _with_limits_assumed(values, sides, column.name)
    unusable = {"a rejected result": rejected, "a code for nodata": coded & np.isnan(values)}
    names = [
        each.name if isinstance(each, pd.Series) and not np.ndim(given) else each
        for each, given in ((flags, options.censored), (limit, options.detection_limit))
    ]
    flags_name, limit_name = (None if isinstance(e, pd.Series) else e for e in names)
    return Measurements(values, sides.astype(np.int8), unit, unusable, note, flags_name, limit_name)


def _given_limit(points: Points, given: Any) -> pd.Series | float | None:
    """The argument `detection_limit` as a column or as a number. The shell gives one as text."""
    if isinstance(given, str) and not matching(points.attributes, given):
        with suppress(ValueError):
            given = float(given)
    if isinstance(given, Real):
        return checks.positive("detection_limit", given)
    return None if given is None else given_column(points, given, "detection_limit")


def _read_limits(points: Points, limit: pd.Series | float, codes: Codes) -> Decoded:
    if not isinstance(limit, pd.Series):
        return Decoded(np.full(len(points.x), limit), np.zeros(len(points.x), np.int8))
    cells = read_cells(without_codes(limit, codes), points.origin)
    return cells._replace(units=_units_of(points, limit, cells))


def _units_of(points: Points, column: pd.Series, cells: Decoded) -> pd.Series | None:
    """Each row's unit: that in its cell, or else in the column of units."""
    units = listed_units(points, column.name, cells.values)
    if units is None or cells.units is None:
        return cells.units if units is None else units
    return units.astype(object).mask(cells.units.notna().to_numpy(), cells.units.to_numpy())


def _with_units_of_limits(
    units: pd.Series | None, of_limits: pd.Series | None, filled: Bools
) -> pd.Series | None:
    if of_limits is None:
        return units
    own = of_limits.astype(object).where(filled)
    if units is None:
        return own
    return units.astype(object).mask(own.notna().to_numpy(), own.to_numpy())


def _with_flags(marks: Ints, flags: pd.Series, column: pd.Series, origin: Origin) -> Ints:
    flagged = read_flags(flags, origin)
    if len(clashes := np.flatnonzero(flagged * marks == BELOW * ABOVE)):
        raise InputError(
            f"{origin.entry(column, clashes[0])}, but {flags.name!r} puts it on the other "
            "side of its limit. Correct one of them."
        )
    return np.where((marks == MEASURED) | (flagged == REJECTED), flagged, marks)


def _with_unmarked(values: Floats, sides: Ints, limits: Floats, blank: Bools, name: Any) -> Ints:
    """The sides with the non-detects that nothing marks: 0, minus the limit, or an empty cell."""
    has_limit = (limits > 0) & (sides == MEASURED)
    # Where other non-detects are written out or as 0, an empty cell is a missing value.
    written = has_limit & ((values == 0) | (values == -limits))
    blank = has_limit & blank & ~np.any(written | (sides == BELOW))
    if blank.any():
        notify(
            "blanks-as-non-detects",
            f"{name!r} is empty beside a detection limit in {counted(int(blank.sum()), 'row')}, "
            "which were taken to be below it. If some are missing instead, mark the others with ",
            Option("censored"),
            ".",
        )
    return np.where(written | blank, BELOW, sides)


def _lacks_limit(values: Floats, sides: Ints, side: int) -> Bools:
    """Which entries state no limit. Laboratories also enter 0 or a negative code beside a flag."""
    are_positive = side == BELOW and not np.any(values[sides == MEASURED] < 0)
    return np.asarray(np.isnan(values) | ((values <= 0) & are_positive))


def _in_one_unit(
    values: Floats, units: pd.Series | None, column: pd.Series, origin: Origin, options: ReadOptions
) -> Converted:
    """The values in one unit. A hold-out's is that in which the observations were read."""
    usual = options.known.reading.unit if options.known else ""
    found = into_one_unit(values, units, column, origin, usual or options.unit or "")
    own = unit_of(found.unit)
    if usual and found.unit and own != unit_of(usual):
        if own.kind != unit_of(usual).kind:
            raise InputError(
                f"{column.name!r} of {origin.label} is in {found.unit}, which cannot be converted "
                f"to the observations' {usual}. Convert it, or spell the unit as they do."
            )
        return convert_to(usual, found.values, pd.Series(found.unit, column.index), column.name)
    label = unit_of(options.unit or found.unit)
    if found.unit and label.kind == own.kind and label != own:
        notify(
            "unit-relabelled",
            f"{column.name!r} is in {found.unit}, as {origin.label} says. ",
            Option("unit", options.unit),
            " only labels the results, and converts nothing.",
        )
    return found


def _check_flags_not_reversed(values: Floats, sides: Ints, name: object) -> None:
    below, measured = (values[(sides == side) & ~np.isnan(values)] for side in (BELOW, MEASURED))
    if len(below) and len(measured) and np.median(below) > np.median(measured):
        notify(
            "flags-reversed",
            f"The values that {name!r} marks as below a detection limit are mostly higher than the "
            "others. If it marks those that were detected, give ",
            Option("censored"),
            " its opposite.",
        )


def _with_limits_assumed(values: Floats, sides: Ints, name: object) -> Floats:
    """Fill in each detection limit that is not given with the least or greatest measured value."""
    for side, word, extreme in ((BELOW, "below", "least"), (ABOVE, "above", "greatest")):
        if (bare := (sides == side) & np.isnan(values)).any():
            measured = values[(sides == MEASURED) & np.isfinite(values)]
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
                *((" Give the true one with ", Option("detection_limit"), ".") * (side == BELOW)),
            )
    return values
