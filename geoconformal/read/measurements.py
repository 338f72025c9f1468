"""Decoding the column of values as a `Measurement` says: codes, qualifiers, limits and units."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.text import counted, folded
from geoconformal.errors import InputError
from geoconformal.geo.covariates import Covariate
from geoconformal.read.cells import MEASURED, REJECTED, Decoded, read_cells, read_flags
from geoconformal.read.numbers import is_code, without_codes
from geoconformal.read.schema import ABOVE, BELOW, Codes, Measurement
from geoconformal.read.table import Table, once
from geoconformal.read.units import converted, stated_unit, unit_of, units_in


class Measurements(NamedTuple):
    """A column of values in one unit, of which some may be detection limits."""

    values: Floats  # NaN where an entry is missing or is not to be used
    sides: Ints  # of the limit, on which the true value lies; 0 if the value was measured
    unusable: dict[str, Bools]  # the rows that have an entry but no value, by the reason
    account: tuple[tuple[str, str], ...] = ()  # what was converted and filled in, by topic


@once
def cells_of(table: Table, name: Any, codes: Codes, has_limit: bool) -> Decoded:
    """What the cells of a column say, with its codes as missing entries."""
    return read_cells(without_codes(table.column(name), codes), table.origin, has_limit)


def units_of(table: Table, name: Any, cells: Decoded, unit_column: Any) -> pd.Series | None:
    """Each row's unit, if some rows state one: that in its cell, or else in the column of units."""
    units = None if unit_column is None else units_in(table.column(unit_column))
    if units is None or cells.units is None:
        return cells.units if units is None else units
    return units.mask(cells.units.notna().to_numpy(), cells.units.to_numpy())


@once
def measured(table: Table, how: Measurement) -> Measurements:
    """The values of a table."""
    column = table.column(how.name)
    coded = is_code(column, how.codes)
    if how.classes:
        numbers = Covariate(how.name, how.classes).encode(column.mask(coded))
        return Measurements(numbers, np.zeros(len(table), np.int8), {})
    cells = cells_of(table, how.name, how.codes, how.limit is not None)
    marks = cells.marks if how.flags is None else _with_flags(cells.marks, table, how)
    rejected = marks == REJECTED
    units = _row_units(table, how.name, cells, how.unit_columns[0], None)
    values, conversion = _in_unit(np.where(rejected, np.nan, cells.values), units, how.unit)
    sides = np.where(rejected, MEASURED, marks).astype(np.int8)

    limits: Floats | float = np.nan if how.limit is None else how.limit
    if not isinstance(limits, float):
        own = cells_of(table, how.limit, how.codes, False)
        own_units = _row_units(table, how.limit, own, how.unit_columns[1], units)
        limits = _in_unit(own.values, own_units, how.unit)[0]
    for multiple in how.stand_ins:
        is_empty = np.isnan(values) & ~coded & ~rejected
        stands_in = is_empty if np.isnan(multiple) else values == multiple * limits
        stands_in &= (limits > 0) & (sides == MEASURED)
        values, sides = np.where(stands_in, np.nan, values), np.where(stands_in, BELOW, sides)

    filled = ""
    if sides.any():
        # Beside a flag, laboratories also enter 0 or a negative code, which is no limit.
        is_code_below = (values <= 0) & ~np.any(values[sides == MEASURED] < 0)
        lacks_limit = (sides == BELOW) & (np.isnan(values) | is_code_below)
        values = np.where(lacks_limit, np.where(limits > 0, limits, np.nan), values)
        values, filled = _with_limits_from_values(values, sides, how.name)
    unusable = {"a rejected result": rejected, "a code for nodata": coded & np.isnan(values)}
    account = ("converted", conversion), ("detection", filled)
    return Measurements(values, sides, unusable, tuple(each for each in account if each[1]))


def _row_units(
    table: Table, name: Any, cells: Decoded, unit_column: Any, others: pd.Series | None
) -> pd.Series | None:
    """Each row's unit: its own, else that of the column's heading, else that among `others`."""
    units, stated = units_of(table, name, cells, unit_column), stated_unit(name, table.origin)
    if stated:
        others = pd.Series(pd.Categorical.from_codes(np.zeros(len(table), np.int8), [stated]))
    if units is None or others is None:
        return others if units is None else units
    return units.mask(units.isna().to_numpy(), others.to_numpy(object))


def _in_unit(values: Floats, units: pd.Series | None, unit: str) -> tuple[Floats, str]:
    if units is None:
        return values, ""
    # A unit of another kind is that of a row without a value, or is text that names no unit.
    alike = [each for each in units.dropna().unique() if unit_of(each).kind == unit_of(unit).kind]
    return converted(values, units.where(units.isin(alike)), unit)


def _with_flags(marks: Ints, table: Table, how: Measurement) -> Ints:
    flags = table.column(how.flags)
    if how.below:
        codes, distinct = pd.factorize(flags)
        flagged = BELOW * np.isin([*map(folded, distinct), ""], how.below)[codes]
    else:
        flagged = read_flags(flags, table.origin)
    if len(clashes := np.flatnonzero(flagged * marks == BELOW * ABOVE)):
        raise InputError(
            f"{table.origin.entry(table.column(how.name), clashes[0])}, but {flags.name!r} puts it "
            "on the other side of its limit. Correct one of them."
        )
    return np.where((marks == MEASURED) | (flagged == REJECTED), flagged, marks)


def _with_limits_from_values(values: Floats, sides: Ints, name: object) -> tuple[Floats, str]:
    """Fill in each detection limit that is not given with the least or greatest measured value."""
    account = []
    for side, extreme in ((BELOW, "least"), (ABOVE, "greatest")):
        if (bare := (sides == side) & np.isnan(values)).any():
            known = values[(sides == MEASURED) & np.isfinite(values)]
            usable = known if np.any(known < 0) else known[known > 0]  # 0 is no limit either.
            if not len(usable):
                raise InputError(
                    f"{name!r} has no measured value from which to tell its detection limit. "
                    "Write the limit in each entry, as in <0.1."
                )
            limit = side * float(np.max(side * usable))
            values = np.where(bare, limit, values)
            account.append(
                f"the {extreme} measured value, {limit:.6g}, is the limit in "
                f"{counted(int(bare.sum()), 'row')} without one"
            )
    return values, "; ".join(account)
