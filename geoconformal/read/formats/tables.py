"""Reading a text file or a workbook into a table whose columns of numbers are numbers."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, CellError, SheetTypeEnum

from geoconformal.common.text import folded
from geoconformal.common.threads import in_parallel, thread_count
from geoconformal.errors import InputError, Option
from geoconformal.read.dates import dated_heading
from geoconformal.read.formats.delimited import FORMULA_START, split_columns
from geoconformal.read.formats.layout import (
    HEAD_ROWS,
    Expected,
    Layout,
    find_dialect,
    find_layout,
    is_comment,
    is_data,
    text_of,
)
from geoconformal.read.formats.sheets import without_summaries
from geoconformal.read.headings import candidates
from geoconformal.read.numbers import NUMBER, Entries, sample_of
from geoconformal.read.paths import choose_layer, layer_option
from geoconformal.read.schema import Stations
from geoconformal.read.table import Origin, ReadOptions, Table

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
COMPRESSIONS = {".gz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress}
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
        keyed = options.sites, options.groups, options.categorical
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
    found = without_summaries(Table(table, origin))
    assert found.origin.lines is not None
    if len(bad := np.intersect1d(list(problems), found.origin.lines if problems else [])):
        raise InputError(problems[int(bad[0])])
    table, origin = _with_numbers(found.frame.reset_index(drop=True), found.origin, options, marks)
    return replace(found, frame=table, origin=origin, kept=None)


def _is_workbook(content: bytes, path: Path) -> bool:
    """Whether a file is a workbook. Many programs give a text file the name .xls."""
    if path.suffix.lower() != ".xls":
        return path.suffix.lower() in WORKBOOK_SUFFIXES
    return content[:8].removeprefix(b"\xef\xbb\xbf").startswith((b"PK", b"\xd0\xcf", b"<", b"\x09"))


def _read_sheet(
    content: bytes, path: Path, options: ReadOptions, expected: Expected
) -> tuple[Layout, list[pd.Series], Any]:
    """The layout, the columns and the rows' numbers of the chosen sheet, or the only likely one."""
    sheets = read_sheets(content, path, options.layer, options.of)
    layouts = {name: find_layout(list(rows[:HEAD_ROWS]), expected) for name, rows in sheets.items()}
    most = max((int(layout.known) for layout in layouts.values()), default=0)
    likely = [name for name, e in layouts.items() if e.names_coordinates and e.known >= most]
    likely = likely or [
        name for name, rows in sheets.items() if any(map(is_data, rows[:HEAD_ROWS]))
    ]
    choices = list(sheets) if options.layer or not likely else likely
    name = choose_layer(choices, options.layer, path, options.of)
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
    found = list(in_parallel(_entries_and_marks, [columns[i] for i in numeric], threads))
    marks = marks.union(*(each for _, each in found))
    fallback = None if marks else options.usual.decimal
    origin = replace(
        origin,
        decimal=origin.decimal or fallback,
        usual_decimal=marks.pop() if len(marks) == 1 else None,
    )
    typed = [_whole(e) if e.dtype.kind == "f" else e.infer_objects() for e in columns]
    converted = in_parallel(lambda each: _typed(each[0], origin), found, threads)
    for position, column in zip(numeric, converted, strict=True):
        typed[position] = column
    return pd.concat(typed, axis=1), origin


def _entries_and_marks(column: pd.Series) -> tuple[Entries, set[str]]:
    entries = Entries(column)
    return entries, entries.marks if entries.mostly_numbers else set()


def _typed(entries: Entries, origin: Origin) -> pd.Series:
    column = entries.column
    try:
        values, thousands = entries.parse(origin)
    except InputError:
        return column.infer_objects()
    if thousands or entries.like_codes:
        return column.infer_objects()
    return _whole(pd.Series(values, name=column.name, copy=False))


def _whole(column: pd.Series) -> pd.Series:
    """Floats as integers, if all are."""
    values = column.to_numpy()
    # The first few rule out most columns.
    whole = all(np.all((e == np.rint(e)) & (np.abs(e) < 2**53)) for e in (values[:100], values))
    return column.astype(np.int64) if whole else column


def sheet_names(path: Path) -> list[str]:
    """The names of a workbook's sheets."""
    with _opened(path.read_bytes(), path) as book:
        return list(book.sheet_names)


def read_sheets(
    content: bytes, path: Path, layer: str | None, of: str
) -> dict[str, list[list[Any]]]:
    """The rows of the named sheet, or else of each. An empty cell is "", and an error its text."""
    with _opened(content, path) as book:
        names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = names if layer is None else [choose_layer(names, layer, path, of)]
        return {name: _rows_of(book, name, path, of) for name in names}


def _rows_of(book: Any, name: str, path: Path, of: str) -> list[list[Any]]:
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    except CalamineError as error:
        if "limit" not in str(error):
            raise
        raise InputError(
            f"The sheet {name!r} of {path.name} cannot be read ({error}). Delete any stray cells "
            f"far from its table, or name another sheet with {layer_option(of)}."
        ) from error
    return [[cell.value if isinstance(cell, CellError) else cell for cell in row] for row in rows]


@contextmanager
def _opened(content: bytes, path: Path) -> Iterator[Any]:
    try:
        # From memory, the format goes by the content, which is often not what the name says.
        yield CalamineWorkbook.from_filelike(io.BytesIO(content))
    except BaseException as error:
        # A panic in the library's Rust is no Exception, and its class cannot be imported.
        if not isinstance(error, CalamineError | OSError) and "Panic" not in type(error).__name__:
            raise
        raise InputError(
            f"{path.name} cannot be read as a workbook ({error}). If it is damaged or has a "
            "password, save it again without one, as .xlsx or CSV."
        ) from error


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if its name says that it is compressed."""
    try:
        return COMPRESSIONS.get(path.suffix.lower(), bytes)(path.read_bytes())
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path.name} cannot be read ({error}). Copy it again.") from error


def as_utf8(content: bytes, path: Path, options: ReadOptions) -> bytes:
    """A file's text in UTF-8, without a byte-order mark."""
    # A job's other tables have no argument for it: they are UTF-8, or as its observations are.
    encodings = [options.encoding] if options.encoding else ["utf-8-sig", options.usual.encoding]
    for encoding in filter(None, encodings):
        with suppress(UnicodeError):
            is_plain = encoding == "utf-8-sig" and content.isascii()  # A copy would take long.
            text = content if is_plain else content.decode(encoding).lstrip("\ufeff").encode()
            if b"\0" not in text:
                return text.rstrip(b"\x1a")
    raise not_utf8(path, options.of, options.encoding)


def not_utf8(path: Path, of: str, encoding: str | None = None) -> InputError:
    """The error for a file that is not text in the encoding that it was read in."""
    example = Option("encoding", "cp1252", python='encoding="cp1252"')
    return InputError(
        f"{path.name} is not text in {encoding or 'UTF-8'}. Save it as UTF-8, or give its encoding"
        f"{' when fitting' * bool(of)}, such as {example} for a CSV file from Excel in Western "
        'Europe or the Americas, or "utf-16" for its Unicode text.'
    )


def expected_header(options: ReadOptions, stations: Stations | None, has_dates: bool) -> Expected:
    """A header names coordinates. That of results has named columns, dates or stations instead."""

    def names_coordinates(names: list[str]) -> bool:
        return bool(candidates(names, options))

    if stations is None and not has_dates:
        return Expected(names_coordinates)
    named = set(map(folded, options.columns))
    shared = set() if stations is None else set(map(folded, stations.table.columns))
    texts = (
        [] if stations is None else [e for _, e in stations.table.items() if e.dtype.kind == "O"]
    )
    keys = {folded(key) for column in texts for key in column.iloc[:2000].dropna().tolist()}

    def count_known(names: list[str]) -> int:
        cells = [folded(name) for name in names if name]
        dates = sum(bool(dated_heading(e)) for e in cells) if has_dates else 0
        across = sum(each in keys and not NUMBER.fullmatch(each) for each in cells)
        across *= not any(map(NUMBER.fullmatch, cells)) or 2 * across > len(cells)
        # A row of data may hold a date, or a station with its name and its code.
        wide = max(dates * (dates > 1), across * (across > 2))
        return len(named & {*cells}) + bool(shared & {*cells}) + wide

    return Expected(names_coordinates, count_known)
