"""Numbers as people type them. What could be read two ways is refused, with its row."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.io.read.table.spelling import Spelling
from geoconformal.notices import Option

MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "<null>", "-", ".")
TEXT = pd.StringDtype("pyarrow")

_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_GROUPED = r"[1-9][0-9]{0,2}(?:%s[0-9]{3})+"
_SAMPLE = 200


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _pattern(decimal: str) -> str:
    """Numbers with this decimal mark, and thousands set off by the other mark, if at all."""
    mark, other = re.escape(decimal), re.escape(_other(decimal))
    whole = rf"(?:[0-9]+|{_GROUPED % other}|{_GROUPED % '[ ’]'})"
    return rf"[+-]?(?:(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+){_EXPONENT}|(?i:inf|infinity))"


NUMBER = re.compile(f"{_pattern('.')}|{_pattern(',')}")


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a table came from: what messages call it and its rows, and how it is spelled."""

    label: str
    lines: Ints | None = None  # the row of the file that each row of the table is
    decimal: str | None = None  # the mark that the user gave
    usual_decimal: str | None = None  # the mark that the file's other columns use
    delimiter: str = ""
    has_header: bool = True
    units: Mapping[Any, str] = field(default_factory=dict)  # by column, as the file states them
    meanings: Mapping[Any, str] = field(default_factory=dict)  # headings to read for some names
    utc_offsets: Mapping[Any, float] = field(default_factory=dict)  # of dates that show no zone
    day_first: bool | None = None  # if dates in rows that were since left out show it
    gaps: tuple[int, ...] = ()  # the positions of the columns that follow an empty one
    # What to do about an entry that is no number.
    remedy: tuple[str | Option, ...] = ("Replace it with a number, or leave it empty.",)

    def take(self, keep: Bools | Ints) -> Origin:
        """The origin of a subset of the rows."""
        return self if self.lines is None else replace(self, lines=self.lines[keep])

    def row(self, rows: pd.Series | pd.DataFrame, position: int) -> str:
        """A row's name in a message: its number in the file, or else its index."""
        if self.lines is None:
            return f"the row with index {rows.index[position]}"
        return f"row {self.lines[position]}"

    def entry(self, column: pd.Series, position: int) -> str:
        """The start of a message about one entry."""
        cell = column.iloc[position]
        shown = "nothing" if cell is None or cell is pd.NA or cell != cell else repr(str(cell)[:40])
        return f"Column {column.name!r} of {self.label} has {shown} in {self.row(column, position)}"


class Entries:
    """A column's entries: `values` for those that are numbers already, and `text` for the others.

    `text` is indexed by position, and leaves out the missing entries.
    """

    def __init__(self, column: pd.Series) -> None:
        self.column, self.values = column, np.broadcast_to(np.nan, len(column))
        if pd.api.types.infer_dtype(column) == "string":
            text = column.astype(TEXT).reset_index(drop=True)
        else:
            cells = column.to_numpy(dtype=object, na_value=np.nan)
            typed = np.array([isinstance(cell, float | Real | Decimal) for cell in cells], bool)
            self.values = np.where(typed, cells, np.nan).astype(float)
            text = pd.Series(list(map(str, cells[~typed])), np.flatnonzero(~typed), TEXT)
        self.text, spelling = text, Spelling(text)
        # Only an entry that does not start and end as a number does can be padded or missing.
        if (
            odd := ~((spelling.has_digit(0) | spelling.has(0, "-")) & spelling.has_digit(-1))
        ).any():
            stripped = text[odd].str.strip()
            missing = (stripped.isna() | stripped.str.lower().isin(MISSING)).to_numpy(bool)
            text = text if stripped.equals(text[odd]) else text.str.strip()
            odd[odd] = missing
            self.text = text[~odd] if missing.any() else text
            spelling = Spelling(self.text)
        self._spelling = spelling

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that some entry leaves no doubt of."""
        if self._plain:
            return set(self._plain[0])
        fits = self._fits
        return {mark for mark in ".," if (fits[mark] & ~fits[_other(mark)]).any()}

    @property
    def are_numbers(self) -> bool:
        """Whether every entry is a number, by one decimal mark or the other."""
        return bool(self._plain) or bool(np.all(self._fits["."] | self._fits[","]))

    @property
    def mostly_numbers(self) -> bool:
        """Whether this is a column of numbers, perhaps with a few words among them."""
        if self._plain:
            return True
        fit = self._fits["."] | self._fits[","]
        return bool(np.isfinite(self.values).sum() + fit.sum() >= np.sum(~fit))

    @property
    def like_codes(self) -> bool:
        """Whether the text must stay text, as 007, +31201234, -0, or 1.10 beside 1.9 must."""
        if self.text.empty:
            return bool(np.isnan(self.values).all() and self.column.notna().any())
        spelling = self._spelling
        has = spelling.has
        zero, rare = has(0, "0"), has(0, "-")
        if has(0, "+").any() or (zero.any() and (zero & spelling.has_digit(1)).any()):
            return True
        if rare.any():
            rare &= has(1, "0") & has(-1, "0")
        if not self.marks:
            rare |= spelling.lengths > 15
        if rare.any() and self.text[rare].str.fullmatch("(?:-0+|[0-9]{16,})").any():
            return True
        mark = max(self.marks, default=".")
        padded = has(-1, "0") & ~has(-2, mark)
        if not (padded.any() and spelling.holds(mark)):
            return False
        start = compute.find_substring(spelling.array, mark).to_numpy()
        return bool(padded[start >= 0].any() and np.ptp((spelling.lengths - start)[start >= 0]) > 0)

    def to_numbers(self, origin: Origin) -> Floats:
        """The column as floats, with a notice if a mark was taken to set off thousands."""
        values, remark = self.parse(origin)
        if remark:
            notify(
                "thousands-separator", remark, " If that is wrong, give ", Option("decimal"), "."
            )
        return values

    def parse(self, origin: Origin) -> tuple[Floats, str | None]:
        """The column as floats, and a remark if a mark was taken to set off thousands."""
        if self._plain and (origin.decimal is None or self._plain[0] in ("", origin.decimal)):
            return self._with_text_as(self._plain[1]), None
        mark = origin.decimal or self._choose_mark(origin)
        if len(bad := np.flatnonzero(~self._fits[mark])):
            more = f" (and {len(bad) - 1:,} more)" if len(bad) > 1 else ""
            problem = "which is not a number. ", *origin.remedy
            if self._fits[_other(mark)][bad[0]]:
                reason = "was given" if origin.decimal else "is used by other entries"
                problem = (f"but {mark!r} {reason} as the decimal mark. Use one mark throughout.",)
            raise InputError(f"{self._entry(origin, bad[0])}{more}, ", *problem)
        text, remark = self._tidy, None
        if not (origin.decimal or mark in self.marks) and len(grouped := self._with(_other(mark))):
            remark = (
                f"{self._entry(origin, grouped[0])}; its {_other(mark)!r} was read as a thousands "
                f"separator, as elsewhere the decimal mark is {mark!r}."
            )
        for old, new in ((_other(mark), ""), (" ", ""), ("’", ""), (mark, ".")):
            text = text.str.replace(old, new, regex=False)
        return self._with_text_as(Spelling(text).floats(".")), remark

    def _with_text_as(self, numbers: Floats) -> Floats:
        """All the entries, given the numbers that those in text stand for."""
        if len(numbers) == len(self.values):
            return numbers
        values = self.values.copy()
        values[self.text.index] = numbers
        return values

    @cached_property
    def _plain(self) -> tuple[str, Floats] | None:
        """The fast path: the decimal mark and the numbers, if all are plainly spelled."""
        sample = sample_of(self.text).tolist()
        mark = next((mark for mark in ".," if any(mark in entry for entry in sample)), "")
        # 1.250 alone may have a thousands separator.
        doubtful = re.compile(_pattern(_other(mark))).fullmatch
        if not all(map(NUMBER.fullmatch, sample)) or (mark and all(map(doubtful, sample))):
            return None
        if mark != "." and self._spelling.holds("."):
            return None
        try:
            return mark, self._spelling.floats(mark)
        except pa.ArrowInvalid:
            return None

    @cached_property
    def _tidy(self) -> pd.Series:
        text = self.text
        for odd, plain in (("−", "-"), ("\xa0", " "), ("\u202f", " "), ("\u2009", " "), ("'", "’")):
            text = text.str.replace(odd, plain, regex=False)
        return text

    @cached_property
    def _fits(self) -> dict[str, Bools]:
        """Which entries each decimal mark can read."""
        return {m: self._tidy.str.fullmatch(_pattern(m)).to_numpy(bool) for m in ".,"}

    def _choose_mark(self, origin: Origin) -> str:
        if self.marks:
            return max(sorted(self.marks, reverse=True), key=lambda mark: self._fits[mark].sum())
        # Other columns may hold codes, so they alone never turn a mark into a thousands separator.
        usual, unusual = origin.usual_decimal, {",": ",", ";": "."}.get(origin.delimiter)
        if usual and (usual != unusual or not len(self._with(_other(usual)))):
            return usual
        doubtful = self._with(",")
        if origin.delimiter in (";", "\t") and not len(doubtful):
            # Where commas cannot be the delimiter, 1.250 beside 640 is usual.
            short = self.text.str.fullmatch(r"[+-]?[0-9]{1,3}").any()
            doubtful = self._with(".") if short else doubtful
        if len(doubtful) and self._fits["."].all():
            raise InputError(
                f"{self._entry(origin, doubtful[0])}, where the mark could be a decimal point or "
                "a thousands separator. Say which mark is the decimal one, with ",
                Option("decimal", "."),
                " or ",
                Option("decimal", ","),
                ".",
            )
        return "."

    def _with(self, mark: str) -> Ints:
        return np.flatnonzero(self.text.str.contains(mark, regex=False).to_numpy(bool))

    def _entry(self, origin: Origin, entry: int) -> str:
        return origin.entry(self.column, self.text.index[entry])


def sample_of(column: pd.Series) -> pd.Series:
    """A few hundred evenly spaced entries."""
    return column.iloc[:: max(1, len(column) // _SAMPLE)]


def numbers_if_any(column: pd.Series, origin: Origin) -> Floats | None:
    """A column that nobody named as floats, without a notice; None unless it is all numbers."""
    if column.dtype.kind in "iuf":
        return to_numbers(column, origin)
    if column.dtype.kind == "O" and Entries(column.iloc[:_SAMPLE]).are_numbers:
        with suppress(InputError):
            return Entries(column).parse(origin)[0]
    return None


def to_numbers(column: pd.Series, origin: Origin) -> Floats:
    """A column of any type as floats, with NaN where an entry is missing."""
    if column.dtype.kind in "biuf":
        return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))
    return Entries(column).to_numbers(origin)
