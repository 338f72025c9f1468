"""CSV, TSV and Excel files, as people save them."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.io.paths import choose_layer
from geoconformal.io.read.table.numbers import Entries, Origin
from geoconformal.io.read.table.workbooks import WORKBOOK_SUFFIXES, read_sheets

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt")
EXCEL_SUFFIXES = WORKBOOK_SUFFIXES

FORMULA_START = r"[=+\-@\t\r]"
"""Text that starts so would run as a formula, and is written to CSV behind an apostrophe."""

_HEADER_WITHIN = 100
_GUARDED = re.compile(f"'{FORMULA_START}")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

Row = tuple[int, Sequence[Any]]
Locator = Callable[[list[Any]], object]


def read_table(
    path: Path, locates: Locator, layer: str | None, role: str
) -> tuple[pd.DataFrame, Origin]:
    """The rows under the header, which is the first row in which `locates` finds coordinates."""
    if path.suffix.lower() in EXCEL_SUFFIXES:
        sheets = _sheets(path)
        usable = [name for name, rows in sheets.items() if _header(rows, locates)[0]]
        rows = sheets[
            choose_layer(list(sheets) if layer else usable or list(sheets), layer, path, role)
        ]
        delimiter = ""
    else:
        text = _decode(path)
        headers = {each: _header(_split(text, each, path, False), locates) for each in "\t;,| "}
        # Blanks come last, since any sentence that mentions x and y splits into a header.
        delimiter = max(headers, key=lambda d: (headers[d][0], d != " ", headers[d][1]))
        rows = list(_split(text, delimiter, path, True))
    if not rows:
        raise InputError(f"{path.name} is empty.")
    start = _header(rows, locates)[2]
    header = ["" if cell is None else str(_tidy(cell)) for cell in rows[start][1]]
    body = [row for row in rows[start + 1 :] if not _is_comment(row[1])]
    for line, cells in body:
        extra = any(_tidy(cell) is not None for cell in cells[len(header) :])
        if extra or (delimiter == " " and len(cells) < len(header)):
            raise InputError(
                f"Row {line} of {path.name} has {counted(len(cells), 'field')}, but the header has "
                f"{len(header)}. Quote entries that hold the delimiter, such as decimal commas."
            )
    columns = [
        pd.Series(
            [_tidy(row[i]) if i < len(row) else None for _, row in body],
            name=name or f"column_{i + 1}",
            dtype=object,
        )
        for i, name in enumerate(header)
    ]
    entries = [
        Entries(c) for c, name in zip(columns, header, strict=True) if name or c.notna().any()
    ]
    marks = {mark for each in entries if each.mostly_numbers for mark in each.marks}
    lines = np.array([line for line, _ in body])
    origin = Origin(path.name, lines, marks.pop() if len(marks) == 1 else None, delimiter)
    return pd.concat([_typed(each, origin) for each in entries], axis=1), origin


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:200].count(0) > len(raw[:200]) / 3:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        notify(
            "encoding-assumed",
            f"{path.name} is not UTF-8 and was read as Windows-1252. Numbers are not affected; "
            "if letters look wrong, save it as UTF-8.",
        )
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file, or it is cut short. Export it again.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _split(text: str, delimiter: str, path: Path, strict: bool) -> Iterator[Row]:
    """The rows that are not blank, each with its line number."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rows after it without a word.
            if (
                strict
                and reader.line_num > line
                and any(_holds_rows(c, delimiter, len(cells)) for c in cells)
            ):
                raise csv.Error("a quote is not closed")
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"Row {line} of {path.name} cannot be read: {error}.") from error


def _holds_rows(cell: str, delimiter: str, fields: int) -> bool:
    lines = cell.splitlines()[1:]
    return any(
        line.count(delimiter) >= max(fields - 1, 2) and re.search(r"\d", line) for line in lines
    )


def _sheets(path: Path) -> dict[str, list[Row]]:
    return {
        name: [row for row in enumerate(rows, 1) if any(_tidy(c) is not None for c in row[1])]
        for name, rows in read_sheets(path).items()
    }


def _header(rows: Iterable[Row], locates: Locator) -> tuple[bool, int, int]:
    """Whether the likeliest header names coordinates, how many cells it has, and where it is."""
    best = False, 0, 0
    for position, (_, cells) in enumerate(islice(rows, _HEADER_WITHIN)):
        names = [cell for cell in map(_tidy, cells) if isinstance(cell, str)]
        words = sum(name[0].isalpha() for name in names)
        candidate = bool(locates(names)), words, position
        if candidate[0]:
            return candidate
        best = max(best, candidate, key=lambda each: each[1])
    return best


def _is_comment(cells: Sequence[Any]) -> bool:
    return str(cells[0]).startswith("#") and all(_tidy(cell) is None for cell in cells[1:])


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return (cell[1:] if _GUARDED.match(cell) else cell).strip() or None


def _typed(entries: Entries, origin: Origin) -> pd.Series:
    """The column as numbers, if that loses nothing. If not, it is judged when it is used."""
    column = entries.column
    try:
        values, note = entries.numbers(origin)
    except InputError:
        return column.infer_objects()
    if note or entries.like_codes:
        return column.infer_objects()
    whole = np.all(np.abs(values) < 2**53) and np.all(values == np.rint(values))
    return pd.Series(values.astype(np.int64) if whole else values, name=column.name)
