"""Splitting a delimited text file into columns of text, with pyarrow."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from geoconformal.common.arrays import Ints
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.io.read.spreadsheet.dialects import BLANKS, Dialect, split_rows
from geoconformal.io.read.spreadsheet.layout import Row, is_comment

FORMULA_START = r"[=+\-@\t\r]"
"""Text that starts so would run as a formula, and is written to CSV behind an apostrophe."""


class Cells(NamedTuple):
    """A table as it was typed, with null for an empty cell."""

    columns: list[Any]
    lines: Ints  # each row's number in the file
    problems: dict[int, str]  # by that number: why a row cannot be used, if it is part of the table


def split_columns(content: bytes, dialect: Dialect, label: str) -> Cells:
    """The cells under the header. Empty rows and comments are left out."""
    body, delimiter, width = content[dialect.offset :], dialect.delimiter, dialect.width
    if delimiter == BLANKS:
        body = _single_blanks(body)
    elif dialect.padded_quotes:
        body = re.sub(re.escape(delimiter.encode()) + b' +"', delimiter.encode() + b'"', body)
    first = dialect.layout.start + 1
    table, ragged = _parse(body, delimiter, width, label, first)
    lines = np.arange(len(table) + len(ragged))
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
        order = np.argsort(np.append(np.delete(lines, list(ragged)), list(ragged)))
        table = pa.concat_tables([table, extra]).take(order)
    if b'"' in body:
        _check_quotes(table, delimiter, label, first)

    guarded = b"'" in body
    padded = not body.isascii() or any(
        blank in body for blank in {b" ", b"\t", b'"'} - {delimiter.encode()}
    )
    columns = [_tidy(column, guarded, padded) for column in table.columns]
    filled = np.array([column.is_valid().to_numpy(False) for column in columns]).reshape(width, -1)
    remarks = compute.starts_with(columns[0], "#").fill_null(False).to_numpy(False)
    keep = filled[1:].any(axis=0) | (filled[0] & ~remarks)
    named = len(dialect.layout.names)
    for position in np.flatnonzero(keep & filled[named:].any(axis=0))[:1000].tolist():
        row = [column[position].as_py() for column in columns]
        problems[first + position] = _wrong_width(row, dialect, label, first + position)
    columns = columns[:named] if keep.all() else [column.filter(keep) for column in columns[:named]]
    return Cells(columns, first + lines[keep], problems)


def _parse(
    body: bytes, delimiter: str, width: int, label: str, first: int
) -> tuple[Any, dict[int, str]]:
    """The rows of the usual width, and the text of the others by their position."""
    ragged: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    names = [str(number) for number in range(width)]
    ending = b"" if body.endswith((b"\n", b"\r")) else b"\n"

    def parse(threads: bool) -> Any:
        return csv.read_csv(
            pa.BufferReader(body + ending),
            csv.ReadOptions(use_threads=threads, block_size=2**22, column_names=names),
            csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=b'"' in body,
                ignore_empty_lines=False,
                invalid_row_handler=None if threads else set_aside,
            ),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )

    with suppress(pa.ArrowInvalid):
        return parse(threads=True), {}
    try:
        table = parse(threads=False)  # Only a single thread knows the rows' numbers.
    except pa.ArrowInvalid as error:
        odd = (n for n, line in enumerate(body.splitlines(), first) if line.count(b'"') % 2)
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
    for column in table.columns:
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
    return compute.if_else(empty, None, column) if compute.any(empty).as_py() else column


def _open_quote(label: str, line: int) -> InputError:
    return InputError(f"Row {line} of {label} cannot be read: a quote is not closed.")


def _wrong_width(row: Row, dialect: Dialect, label: str, line: int) -> str:
    layout = dialect.layout
    return (
        f"Row {line} of {label} has {counted(len(row), 'field')}, but "
        f"{'the header has' if layout.has_header else 'most rows have'} {len(layout.names)}. "
        "Quote entries that hold the delimiter, such as decimal commas, and write NA for a gap."
    )
