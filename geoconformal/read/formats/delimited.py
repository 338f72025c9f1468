"""Splitting a delimited text file into columns, with pyarrow."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute, csv

from geoconformal.common.arrays import Ints
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.read.formats.layout import BLANKS, HEAD_ROWS, Dialect, Row, is_comment, split_rows
from geoconformal.read.numbers import MISSING, Entries

FORMULA_START = r"[=+\-@\t\r]"
"""Text that starts so would run as a formula, and is written to CSV behind an apostrophe."""

_LONG_FILE, _HEAD_BYTES, _FEWEST_DISTINCT = 2**22, 2**17, 50


class Cells(NamedTuple):
    """A table as it was typed, with null for an empty cell. A long one may have floats too."""

    columns: list[Any]
    lines: Ints  # each row's number in the file
    problems: dict[int, str]  # by that number: why a row cannot be used, if it is part of the table
    marks: set[str]  # the decimal mark of any columns of floats


@dataclass(frozen=True)
class _Body:
    """The bytes of a file from its first row of data on, without a copy of them."""

    content: bytes
    start: int = 0

    @property
    def view(self) -> memoryview:
        return memoryview(self.content)[self.start :]

    def __contains__(self, character: bytes) -> bool:
        return self.content.find(character, self.start) >= 0


def split_columns(content: bytes, dialect: Dialect, label: str, decimals: str) -> Cells:
    """The cells under the header. Empty rows and comments are left out.

    In a long file, measurements with one of these `decimals` as their mark are parsed at once.
    """
    body, delimiter, width = _Body(content, dialect.offset), dialect.delimiter, dialect.width
    if delimiter == BLANKS:
        body = _Body(_single_blanks(content[dialect.offset :]))
    elif dialect.padded_quotes:
        mark = delimiter.encode()
        body = _Body(re.sub(re.escape(mark) + b' +"', mark + b'"', body.view))
    first = dialect.layout.start + 1
    measured = _measured_columns(body, dialect, decimals)
    table, ragged = _parse(body, dialect, measured, label, first)
    lines = np.arange(first, first + len(table) + len(ragged))
    problems = {}
    if ragged:
        rows = [_split_one(text, delimiter) for text in ragged.values()]
        for position, row in zip(ragged, rows, strict=True):
            if any(map(str.strip, row[width:])) or (delimiter == BLANKS and len(row) < width):
                problems[first + position] = _wrong_width(row, dialect, label, first + position)
        comments = [
            is_comment(row) or (delimiter == BLANKS and str(row[:1])[2:3] == "#") for row in rows
        ]
        filled_out = [
            [""] * width if skip else [*row, *[""] * width][:width]
            for row, skip in zip(rows, comments, strict=True)
        ]
        extra = pa.table(
            [pa.array(each, pa.large_string()) for each in zip(*filled_out, strict=True)],
            table.column_names,
        )
        order = np.argsort(np.append(np.delete(lines - first, list(ragged)), list(ragged)))
        table = pa.concat_tables([table, extra]).take(order)
    if b'"' in body:
        _check_quotes(table, delimiter, label, first)

    guarded = b"'" in body
    padded = not content.isascii() or any(
        blank in body for blank in {b" ", b"\t", b'"'} - {delimiter.encode()}
    )
    columns = [_tidy(each, guarded, padded) if _is_text(each) else each for each in table.columns]
    marks = {mark for k, mark in measured.items() if not _is_text(columns[k])}
    filled = np.array([column.is_valid().to_numpy(False) for column in columns]).reshape(width, -1)
    if _is_text(columns[0]):
        filled[0] &= ~compute.starts_with(columns[0], "#").fill_null(False).to_numpy(False)
    keep = filled.any(axis=0)
    named = len(dialect.layout.names)
    for position in np.flatnonzero(keep & filled[named:].any(axis=0))[:1000].tolist():
        row = [column[position].as_py() for column in columns]
        problems[first + position] = _wrong_width(row, dialect, label, first + position)
    if not keep.all():
        columns, lines = [compute.filter(column, keep) for column in columns], lines[keep]
    return Cells(columns[:named], lines, problems, marks)


def _measured_columns(body: _Body, dialect: Dialect, decimals: str) -> dict[int, str]:
    """The columns of a long file that start as plain measurements do, each with its decimal mark.

    Codes such as 1.10 must stay text, so most entries must differ and have two or more decimals.
    """
    if len(body.view) < _LONG_FILE:
        return {}
    lines = str(body.view[:_HEAD_BYTES], errors="ignore").splitlines()[:-1][:HEAD_ROWS]
    rows = [row for row in split_rows(lines, dialect.delimiter)[0] if len(row) == dialect.width]
    found = {}
    for number, cells in enumerate(zip(*rows, strict=True)):
        for mark in decimals:
            fine = re.compile(rf"-?[0-9]+[{mark}][0-9]{{2,}}").fullmatch
            if len(set(filter(fine, cells))) > max(len(cells) / 2, _FEWEST_DISTINCT):
                entries = Entries(pd.Series(cells))
                if entries.marks == {mark} and entries.are_numbers and not entries.like_codes:
                    found[number] = mark
    return found if len(set(found.values())) == 1 else {}


def _is_text(column: Any) -> bool:
    return bool(pa.types.is_large_string(column.type))


def _parse(
    body: _Body, dialect: Dialect, measured: dict[int, str], label: str, first: int
) -> tuple[Any, dict[int, str]]:
    """The rows of the usual width, and the text of the others by their position."""
    ragged: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    names = [str(number) for number in range(dialect.width)]
    is_ended = bytes(body.view[-1:]) in (b"\n", b"\r")

    def parse(threads: bool, floats: dict[int, str]) -> Any:
        types = {e: pa.float64() if k in floats else pa.large_string() for k, e in enumerate(names)}
        return csv.read_csv(
            pa.BufferReader(body.view if is_ended else b"".join([body.view, b"\n"])),
            # A row must fit in a block, and one polygon can be long. Small blocks are quicker.
            csv.ReadOptions(
                use_threads=threads, block_size=2**20 if floats else 2**22, column_names=names
            ),
            csv.ParseOptions(
                delimiter=dialect.delimiter,
                newlines_in_values=b'"' in body,
                ignore_empty_lines=False,
                invalid_row_handler=None if threads else set_aside,
            ),
            csv.ConvertOptions(
                column_types=types,
                check_utf8=False,
                null_values=MISSING,
                decimal_point=max(floats.values(), default="."),
            ),
        )

    for floats in [measured, {}] if measured else [{}]:  # A later cell may be no number.
        with suppress(pa.ArrowInvalid):
            return parse(True, floats), {}
    try:
        table = parse(False, {})  # Only a single thread knows the rows' numbers.
    except pa.ArrowInvalid as error:
        lines = bytes(body.view).splitlines()
        odd = (n for n, line in enumerate(lines, first) if line.count(b'"') % 2)
        if (line := next(odd, None)) is not None:
            raise _open_quote(label, line) from error
        raise InputError(f"{label} cannot be read as a table: {error}.") from error
    return table, ragged


def _single_blanks(body: bytes) -> bytes:
    """Aligned columns with one space between them, and none at the ends of a line."""
    codes = np.frombuffer(body.replace(b"\t", b" "), np.uint8)
    # Blanks and line ends are the only bytes this low. First go the blanks after either.
    extra = codes == ord(" ")
    extra[1:] &= codes[:-1] <= ord(" ")
    codes = codes[~extra] if extra.any() else codes
    extra = codes == ord(" ")
    extra[:-1] &= codes[1:] < ord(" ")
    return (codes[~extra] if extra.any() else codes).tobytes()


def _split_one(text: str, delimiter: str) -> list[str]:
    rows, _ = split_rows([text], delimiter)
    return list(rows[0]) if rows else [text]


def _check_quotes(table: Any, delimiter: str, label: str, first: int) -> None:
    """Raise if a cell holds whole rows: an unclosed quote swallows them without a word."""
    for column in filter(_is_text, table.columns):
        breaks = compute.or_(*(compute.match_substring(column, end) for end in "\r\n"))
        for position in np.flatnonzero(breaks.to_numpy(False)).tolist():
            for line in column[position].as_py().splitlines()[1:]:
                if (
                    line.count(delimiter) >= max(table.num_columns - 2, 1)
                    and len(re.findall(r"[0-9]+", line)) > 1
                ):
                    raise _open_quote(label, first + position)


def _tidy(column: Any, may_be_guarded: bool, may_be_padded: bool) -> Any:
    if may_be_guarded:
        column = compute.replace_substring_regex(column, f"^'({FORMULA_START})", r"\1")
    if may_be_padded:
        column = compute.utf8_trim_whitespace(column)
    empty = compute.equal(compute.binary_length(column), 0)
    if compute.any(empty).as_py():
        column = compute.if_else(empty, None, column)
    return column.combine_chunks()  # Else each sample that is taken of it would join them anew.


def _open_quote(label: str, line: int) -> InputError:
    return InputError(f"Row {line} of {label} cannot be read: a quote is not closed.")


def _wrong_width(row: Row, dialect: Dialect, label: str, line: int) -> str:
    layout = dialect.layout
    return (
        f"Row {line} of {label} has {counted(len(row), 'field')}, but "
        f"{'the header has' if layout.has_header else 'most rows have'} {len(layout.names)}. "
        "Quote entries that hold the delimiter, such as decimal commas, and write NA for a gap."
    )
