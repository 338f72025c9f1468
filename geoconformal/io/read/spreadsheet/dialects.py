"""Deciding how a text file is laid out, from its first lines. pyarrow then does the parsing."""

import csv
import io
import re
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from geoconformal.io.read.spreadsheet.layout import (
    HEAD_ROWS,
    Expected,
    Layout,
    Row,
    find_layout,
    is_data,
    is_datum,
    is_polygon,
)
from geoconformal.io.read.table.numbers import NUMBER

BLANKS = " "
"""The delimiter that stands for any run of spaces and tabs."""

_HEAD_BYTES = 2**17  # The csv module takes no longer field, and one polygon may be longer.


class Dialect(NamedTuple):
    """A text file's delimiter and layout."""

    delimiter: str
    layout: Layout
    offset: int  # the byte at which the data start
    width: int  # the usual number of fields in a row of data
    padded_quotes: bool = False  # whether blanks come between a delimiter and a quote


def find_dialect(content: bytes, expected: Expected) -> Dialect:
    """The dialect under which the first lines make the best table."""
    head = content[:_HEAD_BYTES].decode(errors="ignore")
    lines = list(islice(io.StringIO(head, newline=""), HEAD_ROWS))
    if len(content) > _HEAD_BYTES and len(lines) > 1:
        lines.pop()  # It may be cut short.
    if (layout := _geoeas(lines)) is not None:
        return Dialect(BLANKS, layout, _offset(lines, layout.start), len(layout.names))
    present = [each for each in ("\t", ";", ",", "|") if each in head] or [","]
    present += [BLANKS] * (" " in head or "\t" in head)
    tried = [_try(lines, delimiter, expected) for delimiter in present]
    return max(tried, key=lambda each: each[0])[1]


def split_rows(lines: list[str], delimiter: str) -> tuple[list[Row], list[int]]:
    """The rows of some lines, and the line at which each starts."""
    if delimiter == BLANKS:
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    starts = [0]
    with suppress(csv.Error):
        for row in reader:
            rows.append(row)
            starts.append(reader.line_num)
    return rows, starts


def _try(lines: list[str], delimiter: str, expected: Expected) -> tuple[tuple[float, ...], Dialect]:
    """A score of how well this delimiter fits, and the dialect that it gives."""
    rows, starts = split_rows(lines, delimiter)
    layout = find_layout(rows[:HEAD_ROWS], expected, delimiter == BLANKS)
    body = list(islice(filter(is_data, rows[layout.start :]), 60))
    widths = [len(row) for row in body] or [len(layout.names)]
    width = max(set(widths), key=widths.count)
    # Under a wrong delimiter, cells start as numbers do and then go on.
    cells = [cell.strip() for row in body for cell in row if is_datum(cell)]
    whole = sum(bool(NUMBER.fullmatch(cell)) and cell[-1] != "," for cell in cells) / (
        len(cells) or 1
    )
    # One column named "lat,lon,zinc" is no header, whatever its name seems to say.
    named = layout.names_coordinates and (
        len(layout.names) > 1 or not any(d in layout.names[0] for d in "\t;,|")
    )
    fit = (
        named and len(layout.names) > 1,
        named,
        named and delimiter != BLANKS,
        layout.known,
        any(is_polygon(cell) for row in body for cell in row),
        bool(body),
        round(whole, 1),
    )
    padded = delimiter != BLANKS and any(
        re.search(rf'"\s*{re.escape(delimiter)} +"|[0-9]{re.escape(delimiter)} +"[^"]', line)
        for line in lines
    )
    offset = _offset(lines, starts[min(layout.start, len(starts) - 1)])
    dialect = Dialect(delimiter, layout, offset, max(width, len(layout.names)), padded)
    return (*fit, delimiter != BLANKS, len(layout.names)), dialect


def _geoeas(lines: list[str]) -> Layout | None:
    """The layout of a GSLIB or GeoEAS file: a title, a count, a name on each line, then rows."""
    counts = lines[1].split() if len(lines) > 2 else []
    if (
        not counts
        or not re.fullmatch("[0-9]{1,3}", counts[0])
        or not 2 <= int(counts[0]) < len(lines) - 2
    ):
        return None
    count = int(counts[0])
    names = [line.strip() for line in lines[2 : 2 + count]]
    if any(is_datum(name) or not name for name in names) or len(lines[2 + count].split()) != count:
        return None
    # After a gap may come a unit or a description.
    split = [[*re.split(r"\s{2,}|\t", name, maxsplit=1), ""] for name in names]
    return Layout([each[0] for each in split], 2 + count, units=[each[1] for each in split])


def _offset(lines: list[str], line: int) -> int:
    return len("".join(lines[:line]).encode())
