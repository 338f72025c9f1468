"""Numbers as people type them. What could be read two ways is refused, with its row."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import note
from geoconformal.common.text import folded
from geoconformal.errors import InputError, Option
from geoconformal.read.schema import Codes
from geoconformal.read.table import Origin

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
        odd = ~((spelling.has_digit(0) | spelling.has(0, "-")) & spelling.has_digit(-1))
        if odd.any():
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
        """The column as floats, with a note if a mark was taken to set off thousands."""
        values, thousands = self.parse(origin)
        if thousands:
            note("numbers", f"{thousands!r} sets off thousands in {self.column.name!r}")
        return values

    def parse(self, origin: Origin) -> tuple[Floats, str]:
        """The column as floats, and any mark that only other columns show to set off thousands."""
        if self._plain and (origin.decimal is None or self._plain[0] in ("", origin.decimal)):
            return self._with_text_as(self._plain[1]), ""
        mark = origin.decimal or self._choose_mark(origin)
        if len(bad := np.flatnonzero(~self._fits[mark])):
            more = f" (and {len(bad) - 1:,} more)" if len(bad) > 1 else ""
            problem = f"which is not a number. {origin.remedy}"
            if self._fits[_other(mark)][bad[0]]:
                reason = "was given" if origin.decimal else "is used by other entries"
                problem = f"but {mark!r} {reason} as the decimal mark. Use one mark throughout."
            raise InputError(f"{self._entry(origin, bad[0])}{more}, {problem}")
        is_guess = not (origin.decimal or mark in self.marks) and len(self._with(_other(mark)))
        text = self._tidy
        for old, new in ((_other(mark), ""), (" ", ""), ("’", ""), (mark, ".")):
            text = text.str.replace(old, new, regex=False)
        return self._with_text_as(Spelling(text).floats(".")), _other(mark) if is_guess else ""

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
                f"{self._entry(origin, doubtful[0])}, where the mark could be a decimal point or a "
                "thousands separator. Say which mark is the decimal one, with "
                f"{Option('decimal', '.')} or {Option('decimal', ',')}."
            )
        return "."

    def _with(self, mark: str) -> Ints:
        return np.flatnonzero(self.text.str.contains(mark, regex=False).to_numpy(bool))

    def _entry(self, origin: Origin, entry: int) -> str:
        return origin.entry(self.column, self.text.index[entry])


def sample_of(column: pd.Series) -> pd.Series:
    """A few hundred evenly spaced entries."""
    return column.iloc[:: max(1, len(column) // _SAMPLE)]


def numbers_among(column: pd.Series) -> Floats:
    """The plain numbers among a column's entries, with NaN for any other entry. It never raises."""
    if column.dtype.kind in "biuf":
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    which, distinct = pd.factorize(column.astype(TEXT))
    text = pd.Series(distinct).str.replace(",", ".").str.replace("−", "-").str.replace(" ", "")
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    return np.asarray(np.append(numbers, np.nan)[which])


def is_code(column: pd.Series, codes: Codes) -> Bools:
    """Which entries are one of the codes for nodata."""
    numbers = [each for each in codes if not isinstance(each, str)]
    found = among_codes(numbers_among(column), numbers) if numbers else np.zeros(len(column), bool)
    if len(numbers) < len(codes) and column.dtype.kind == "O":
        which, distinct = pd.factorize(column)
        found |= np.array([*(folded(each) in codes for each in distinct), False])[which]
    return found


def among_codes(values: Floats, codes: Sequence[float]) -> Bools:
    """Which numbers are codes. A file in single precision holds the nearest number that it can."""
    with np.errstate(over="ignore"):
        wanted = np.append(codes, np.array(codes, np.float32))
    # Each code takes a pass over the values, which those outside their range can be spared.
    low = np.fmin.reduce(values, axis=None, initial=np.inf)
    high = np.fmax.reduce(values, axis=None, initial=-np.inf)
    return np.isin(values, wanted[(low <= wanted) & (wanted <= high)])


def without_codes(column: pd.Series, codes: Codes) -> pd.Series:
    """The column, with its codes as missing entries."""
    found = is_code(column, codes)
    return column.mask(found) if found.any() else column


def to_numbers(column: pd.Series, origin: Origin) -> Floats:
    """A column of any type as floats, with NaN where an entry is missing."""
    if column.dtype.kind in "biuf":
        return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))
    return Entries(column).to_numbers(origin)


_COMMA_TO_POINT = np.uint8(ord(".") - ord(","))


class Spelling:
    """A view of the bytes of some strings. A regular expression takes twenty times as long.

    It works chunk by chunk, since getting fresh memory for a whole column costs more than the work.
    """

    def __init__(self, text: Any) -> None:
        self.array = pa.chunked_array(pa.array(text).cast(pa.large_string()))
        self._chunks = [_Chunk(each) for each in self.array.chunks if len(each)]
        self._seen: dict[int, Any] = {}

    @cached_property
    def lengths(self) -> Ints:
        """Each string's number of bytes."""
        return np.concatenate([np.zeros(0, int), *(np.diff(each.edges) for each in self._chunks)])

    def has(self, position: int, character: str) -> Bools:
        """Which strings have this ASCII character at a position; −1 is the last."""
        return np.asarray(self._byte(position) == ord(character))

    def has_digit(self, position: int) -> Bools:
        """Which strings have a digit at a position."""
        return np.asarray(self._byte(position) - ord("0") < 10)  # Lower bytes wrap round.

    def holds(self, character: str) -> bool:
        """Whether any string has this ASCII character."""
        return any(np.any(each.bytes == ord(character)) for each in self._chunks)

    def floats(self, decimal: str) -> Any:
        """The strings as numbers with this decimal mark. It raises `ArrowInvalid` if one is not."""
        out, start = np.empty(len(self.array)), 0
        for chunk in self._chunks:
            text = chunk.with_points() if decimal == "," else chunk.array
            out[start : start + len(text)] = text.cast(pa.float64()).to_numpy(False)
            start += len(text)
        return out

    def _byte(self, position: int) -> Any:
        if position not in self._seen:
            found = (each.byte(position) for each in self._chunks)
            self._seen[position] = np.concatenate([np.zeros(0, np.uint8), *found])
        return self._seen[position]


class _Chunk:
    """Strings whose bytes follow each other in memory."""

    def __init__(self, array: Any) -> None:
        _, offsets, data = array.buffers()
        self.array, self._data = array, np.frombuffer(data or b"\0", np.uint8)
        self.edges = np.frombuffer(offsets, np.int64)[array.offset :][: len(array) + 1]
        self.bytes = self._data[self.edges[0] : self.edges[-1]]

    def byte(self, position: int) -> Any:
        """Each string's byte at a position, or 0 if it is too short."""
        starts, stops = self.edges[:-1], self.edges[1:]
        places = (starts if position >= 0 else stops) + position
        return self._data.take(places, mode="clip") * ((places >= starts) & (places < stops))

    def with_points(self) -> Any:
        """The strings with a point in place of each comma."""
        array, data = self.array, self._data + (self._data == ord(",")) * _COMMA_TO_POINT
        buffers = [*array.buffers()[:2], pa.py_buffer(data)]
        return pa.Array.from_buffers(array.type, len(array), buffers, offset=array.offset)
