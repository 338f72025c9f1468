"""Numbers as people type them. What could be read two ways is refused, with its row."""

import re
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import notify
from geoconformal.errors import InputError

_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "<null>", "-", ".")
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_GROUPED = r"[1-9][0-9]{0,2}(?:%s[0-9]{3})+"


def _pattern(decimal: str) -> str:
    """Numbers with this decimal mark, and thousands set off by the other mark, if at all."""
    mark, other = re.escape(decimal), re.escape(_other(decimal))
    whole = rf"(?:[0-9]+|{_GROUPED % other}|{_GROUPED % '[ ’]'})"
    return rf"[+-]?(?:(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+){_EXPONENT}|(?i:inf|infinity))"


def _other(mark: str) -> str:
    return "," if mark == "." else "."


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a table came from: what messages call it, and how it spells numbers."""

    label: str
    lines: Ints | None = None  # the row of the file that each row of the table is
    decimal: str | None = None  # the mark that the file's other columns use
    delimiter: str = ""

    def row(self, column: pd.Series, position: int) -> str:
        """A row, as its owner would find it."""
        if self.lines is None:
            return f"the row with index {column.index[position]}"
        return f"row {self.lines[position]}"


class Entries:
    """A column's text entries, and which of them each decimal mark can read."""

    def __init__(self, column: pd.Series) -> None:
        self.column = column
        cells = column.to_numpy(dtype=object, na_value=np.nan)
        typed = np.array([isinstance(cell, float | Real | Decimal) for cell in cells], bool)
        self.values = np.where(typed, cells, np.nan).astype(np.float64)
        text = pd.Series(cells[~typed], np.flatnonzero(~typed), dtype="string").str.strip()
        for odd, plain in (("−", "-"), ("\xa0", " "), ("\u202f", " "), ("\u2009", " "), ("'", "’")):
            text = text.str.replace(odd, plain, regex=False)
        self.text = text[~text.str.lower().isin(_MISSING)]
        self.fits = {m: self.text.str.fullmatch(_pattern(m)).to_numpy(bool) for m in ".,"}

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some entry leaves no doubt of."""
        return {mark for mark in ".," if (self.fits[mark] & ~self.fits[_other(mark)]).any()}

    @property
    def mostly_numbers(self) -> bool:
        """Whether this is a column of numbers, perhaps with a few stray words."""
        numbers = np.isfinite(self.values).sum() + (self.fits["."] | self.fits[","]).sum()
        return bool(numbers >= np.sum(~self.fits["."] & ~self.fits[","]))

    @property
    def like_codes(self) -> bool:
        """Whether numbers would lose something: 007, +3120123456, 1.10 beside 1.9, or only NA."""
        decimals = self.text.str.extract(r"[.,]([0-9]+)$")[0].dropna()
        padded = decimals.str.fullmatch(r"[0-9]+0").any() and decimals.str.len().nunique() > 1
        only_words = self.text.empty and np.isnan(self.values).all() and self.column.notna().any()
        return bool(padded or only_words or self.text.str.match(r"0[0-9]|\+|[0-9]{16,}$").any())

    def numbers(self, origin: Origin) -> tuple[Floats, str | None]:
        """The column as floats, and a note if a mark was taken to set off thousands."""
        mark = self._mark(origin)
        if len(bad := np.flatnonzero(~self.fits[mark])):
            more = f" (and {len(bad) - 1:,} more)" if len(bad) > 1 else ""
            mixed = self.fits[_other(mark)][bad[0]]
            raise InputError(
                f"{self._entry(origin, bad[0])}{more}, "
                + (
                    f"but other entries use {mark!r} as the decimal mark. Use one mark throughout."
                    if mixed
                    else "which is not a number. Replace it with a number, or leave it empty."
                )
            )
        text, note = self.text, None
        if mark not in self.marks and len(grouped := self._with(_other(mark))):
            note = (
                f"{self._entry(origin, grouped[0])}; its {_other(mark)!r} was read as a thousands "
                f"separator, as elsewhere the decimal mark is {mark!r}."
            )
        for old, new in ((_other(mark), ""), (" ", ""), ("’", ""), (mark, ".")):
            text = text.str.replace(old, new, regex=False)
        values = self.values.copy()
        values[text.index] = text.to_numpy(object).astype(np.float64)
        return values, note

    def _mark(self, origin: Origin) -> str:
        if self.marks:
            return max(sorted(self.marks, reverse=True), key=lambda mark: self.fits[mark].sum())
        # Other columns may hold codes, so they alone never turn a mark into a thousands separator.
        unusual = {",": ",", ";": "."}.get(origin.delimiter)
        if origin.decimal and (
            origin.decimal != unusual or not len(self._with(_other(origin.decimal)))
        ):
            return origin.decimal
        doubtful = self._with(",")
        if origin.delimiter in (";", "\t") and not len(doubtful):
            # Where commas cannot be the delimiter, 1.250 beside 640 is usual.
            short = self.text.str.fullmatch(r"[+-]?[0-9]{1,3}").any()
            doubtful = self._with(".") if short else doubtful
        if len(doubtful) and self.fits["."].all():
            raise InputError(
                f"{self._entry(origin, doubtful[0])}, where the mark could be a decimal point or "
                "a thousands separator. Save the numbers without thousands separators, with "
                "commas between the columns and '.' as the decimal mark."
            )
        return "."

    def _with(self, mark: str) -> Ints:
        return np.flatnonzero(self.text.str.contains(mark, regex=False).to_numpy(bool))

    def _entry(self, origin: Origin, entry: int) -> str:
        position = self.text.index[entry]
        return (
            f"Column {self.column.name!r} of {origin.label} has {self.column.iloc[position]!r} "
            f"in {origin.row(self.column, position)}"
        )


def to_numbers(column: pd.Series, origin: Origin) -> Floats:
    """A column of any type as floats, with NaN where an entry is missing."""
    if column.dtype.kind in "biuf":
        return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))
    values, note = Entries(column).numbers(origin)
    if note:
        notify("thousands-separator", note)
    return values
