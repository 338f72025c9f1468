"""Reading a text file or a workbook into a table whose columns of numbers are numbers."""

import datetime
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.feedback import notify
from geoconformal.common.threads import map_threads, thread_count
from geoconformal.errors import InputError
from geoconformal.io.paths import choose_layer
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.spreadsheet.dialects import find_dialect
from geoconformal.io.read.spreadsheet.encodings import COMPRESSIONS, as_utf8
from geoconformal.io.read.spreadsheet.layout import (
    HEAD_ROWS,
    Expected,
    Layout,
    find_layout,
    is_comment,
    is_data,
    text_of,
)
from geoconformal.io.read.spreadsheet.summaries import without_summary
from geoconformal.io.read.spreadsheet.text import FORMULA_START, split_columns
from geoconformal.io.read.spreadsheet.workbooks import WORKBOOK_SUFFIXES, read_sheets
from geoconformal.io.read.table.numbers import Entries, Origin, sample_of
from geoconformal.io.read.table.record import Table

_TEXT_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".psv", ".rdb", ".prn"}
_TEXT_SUFFIXES |= {".xyz", ".dat", ".asc", ".pts", ".out", ".gslib", ".geoeas", ".eas"}
_FEW_ROWS = 100_000
# Day 0 of Excel's two calendars, by the year of their day 1.
_FIRST_DAYS = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}


def is_table(path: Path) -> bool:
    """Whether a file's name is that of a table. Some of these names are used for rasters too."""
    inner = Path(path.stem) if path.suffix.lower() in COMPRESSIONS else path
    return inner.suffix.lower() in _TEXT_SUFFIXES or path.suffix.lower() in WORKBOOK_SUFFIXES


def read_table(content: bytes, path: Path, options: ReadOptions, expected: Expected) -> Table:
    """The rows of data, under the header that is `expected`."""
    problems: dict[int, str] = {}
    if _is_workbook(content, path):
        layout, columns, lines = _read_sheet(content, path, options, expected)
        delimiter, marks = "", set[str]()
    else:
        content = as_utf8(content, path, options)
        if not content or content.isspace():
            raise InputError(f"{path.name} is empty.")
        dialect = find_dialect(content, expected)
        if not dialect.layout.names:
            raise InputError(f"{path.name} holds no table. Give one with a row for each point.")
        keyed = options.sites, options.beside, options.groups, options.categorical
        # Keys and classes are compared as they are spelled.
        decimals = "" if any(each is not None for each in keyed) else options.decimal or ".,"
        texts, lines, problems, marks = split_columns(content, dialect, path.name, decimals)
        layout, delimiter = dialect.layout, dialect.delimiter
        columns = [text.to_pandas() for text in texts]

    names = [re.sub(f"^'(?={FORMULA_START})", "", name) for name in layout.names]
    kept = [i for i, column in enumerate(columns) if names[i] or column.notna().any()]
    if not kept:
        raise InputError(f"{path.name} is empty.")
    names = [name or f"column_{i + 1}" for i, name in enumerate(names)]
    table = pd.concat([columns[i].rename(names[i]) for i in kept], axis=1)
    units = dict(zip(names, layout.units, strict=False))
    origin = Origin(path.name, lines, options.decimal, None, delimiter, layout.has_header, units)
    origin = replace(origin, gaps=tuple(k for k, i in enumerate(kept) if k and i > kept[k - 1] + 1))
    if any(units.values()):
        shown = ", ".join(repr(unit) for unit in layout.units if unit)
        notify(
            "units-row",
            f"In {path.name}, these were read as units and not as data: {shown}.",
            public=f"In {path.name}, a row under the header was read as units.",
        )
    found = without_summary(Table(table, origin, options))
    if len(bad := np.intersect1d(list(problems), lines[: len(found.rows)] if problems else [])):
        raise InputError(problems[int(bad[0])])
    table, origin = _with_numbers(found.rows, found.origin, options, marks)
    return replace(found, rows=table, origin=origin, kept=None)


def _is_workbook(content: bytes, path: Path) -> bool:
    """Whether a file is a workbook. Many programs give a text file the name .xls."""
    if path.suffix.lower() != ".xls":
        return path.suffix.lower() in WORKBOOK_SUFFIXES
    return content[:8].removeprefix(b"\xef\xbb\xbf").startswith((b"PK", b"\xd0\xcf", b"<", b"\x09"))


def _read_sheet(
    content: bytes, path: Path, options: ReadOptions, expected: Expected
) -> tuple[Layout, list[pd.Series], Any]:
    """The layout, the columns and the rows' numbers of the chosen sheet, or the only likely one."""
    sheets = read_sheets(content, path, options.layer, options.role)
    layouts = {name: find_layout(list(rows[:HEAD_ROWS]), expected) for name, rows in sheets.items()}
    most = max((int(layout.known) for layout in layouts.values()), default=0)
    likely = [name for name, e in layouts.items() if e.names_coordinates and e.known >= most]
    likely = likely or [
        name for name, rows in sheets.items() if any(map(is_data, rows[:HEAD_ROWS]))
    ]
    choices = list(sheets) if options.layer or not likely else likely
    name = choose_layer(choices, options.layer, path, options.role)
    layout, rows = layouts[name], sheets[name]
    lines = [
        number
        for number in range(layout.start, len(rows))
        if any(map(text_of, rows[number]))
        # Among results, #1 is a station.
        and not (is_comment(rows[number]) and not (layout.known and any(rows[number][1:])))
    ]
    columns = [_column([rows[number][i] for number in lines]) for i in range(len(layout.names))]
    return layout, columns, np.array(lines, int) + 1


def _column(cells: list[Any]) -> pd.Series:
    cells = list(map(_cell, cells))
    if any(isinstance(cell, datetime.time) for cell in cells):
        # Among times of day, 24:00 and later come as the first dates of the workbook's calendar.
        cells = [
            cell - _FIRST_DAYS[cell.year]
            if isinstance(cell, datetime.datetime) and cell.year in _FIRST_DAYS
            else cell
            for cell in cells
        ]
    return pd.Series(cells, dtype=object)


def _cell(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip() or None
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    return datetime.datetime.combine(cell, datetime.time()) if type(cell) is datetime.date else cell


def _with_numbers(
    table: pd.DataFrame, origin: Origin, options: ReadOptions, marks: set[str]
) -> tuple[pd.DataFrame, Origin]:
    """Convert each column of text to numbers, if no entry would lose anything by it.

    `marks` are the decimal marks of the columns that are numbers already.
    """
    columns = [column for _, column in table.items()]
    # A sample is enough to rule out a column of words.
    texts = (i for i, column in enumerate(columns) if column.dtype.kind != "f")
    numeric = [i for i in texts if Entries(sample_of(columns[i])).mostly_numbers]
    threads = thread_count(None) if len(table) > _FEW_ROWS else 1
    found = list(map_threads(_entries_and_marks, [columns[i] for i in numeric], threads))
    marks = marks.union(*(each for _, each in found))
    fallback = None if marks else options.usual_spelling[1]
    origin = replace(
        origin,
        decimal=origin.decimal or fallback,
        usual_decimal=marks.pop() if len(marks) == 1 else None,
    )
    typed = [_whole(e) if e.dtype.kind == "f" else e.infer_objects() for e in columns]
    converted = map_threads(lambda each: _typed(each[0], origin), found, threads)
    for position, column in zip(numeric, converted, strict=True):
        typed[position] = column
    return pd.concat(typed, axis=1), origin


def _entries_and_marks(column: pd.Series) -> tuple[Entries, set[str]]:
    entries = Entries(column)
    return entries, entries.marks if entries.mostly_numbers else set()


def _typed(entries: Entries, origin: Origin) -> pd.Series:
    column = entries.column
    try:
        values, remark = entries.parse(origin)
    except InputError:
        return column.infer_objects()
    if remark or entries.like_codes:
        return column.infer_objects()
    return _whole(pd.Series(values, name=column.name, copy=False))


def _whole(column: pd.Series) -> pd.Series:
    """Floats as integers, if all are."""
    values = column.to_numpy()
    # The first few rule out most columns.
    whole = all(np.all((e == np.rint(e)) & (np.abs(e) < 2**53)) for e in (values[:100], values))
    return column.astype(np.int64) if whole else column
