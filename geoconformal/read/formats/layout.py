"""Finding a table among the first rows of a file or a sheet: its header, units and first row."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

from geoconformal.read.numbers import MISSING, NUMBER

HEAD_ROWS = 300
"""How many rows are looked at."""

_MOST_TITLE_ROWS = 60

Row = Sequence[Any]

POLYGON_START = re.compile(r"\s*(SRID=[0-9]+\s*;\s*)?(MULTI)?POLYGON", re.IGNORECASE)
"""How a polygon begins in WKT."""

_POLYGON = re.compile(POLYGON_START.pattern + r"[ ZM]*\(.*\)", re.IGNORECASE | re.DOTALL)
# A number, an angle or a geometry.
_DATUM = re.compile(r"[(\[<>]?\s*(?:[NSEW] ?)?[+−-]?[.,]?[0-9]|POINT\b|SRID=")
_USGS_WIDTH = re.compile(r"[0-9]+[sdn]")
_NUMERIC_UNIT = re.compile(r"1e-?[0-9]+|[0-9][-0-9.^]* ?[A-Za-z%].*")  # 1e-3, 0-10 cm
_COMMENT_MARK = re.compile(r"^(?:#+|%+|//|!)\s*")


BLANKS = " "
"""The delimiter that stands for any run of spaces and tabs."""

_HEAD_BYTES = 2**17  # The csv module takes no longer field, and one polygon may be longer.


class Expected(NamedTuple):
    """How to tell the header from the other rows."""

    names_coordinates: Callable[[list[str]], bool]
    # For results, which may lack coordinates: how many of a row's cells belong in their header.
    count_known: Callable[[list[str]], int] | None = None


class Layout(NamedTuple):
    """Where a table lies among some rows."""

    names: list[str]
    start: int  # the position of the first row of data
    has_header: bool = True
    names_coordinates: bool = False  # or has other cells that were expected
    units: Sequence[str] = ()
    known: float = 0  # how many of those, plus a fraction for how well the rows under it fit


def find_layout(rows: list[Row], expected: Expected, by_blanks: bool = False) -> Layout:
    """Find the header: the row that names coordinates, or else the one above the data.

    Rows that are split `by_blanks` cannot have empty cells, so all have the same width.
    """
    filled = [i for i, row in enumerate(rows) if any(map(text_of, row))]
    if expected.count_known and (found := _by_known_cells(rows, filled, expected.count_known)):
        return found
    data = list(islice((i for i in filled if is_data(rows[i]) and not is_comment(rows[i])), 60))
    width = Counter(len(rows[i]) for i in data).most_common(1)[0][0] if data else 0
    for i in (each for each in filled if each <= (data or filled)[-1]):
        names = _names(rows[i], width if by_blanks else 0)
        # Any sentence that mentions x and y splits into such a header.
        fits = len(names) == width or not (by_blanks and width)
        if fits and not is_data(rows[i]) and expected.names_coordinates(names):
            return _under_header(rows, i, names, data, names_coordinates=True)

    first = next((i for i in data if len(rows[i]) == width), None)
    above = [i for i in filled if first is None or i < first]
    if first is not None:
        needed = sum(map(is_datum, rows[first]))
        above = [i for i in above[-3:] if _could_head(rows[i], width, needed, by_blanks)]
        if not above and _heads_numbers(rows, first, data):
            above = [first]
    if not above:
        used = max((_used_width(rows[i]) for i in data if len(rows[i]) == width), default=0)
        return Layout([f"column {i}" for i in range(used)], first or 0, has_header=False)
    header = max(above, key=lambda i: sum(name[:1].isalpha() for name in _names(rows[i], 0)))
    return _under_header(rows, header, _names(rows[header], width if by_blanks else 0), data)


def text_of(cell: Any) -> str:
    """A cell as text, without the blanks around it."""
    return "" if cell is None else str(cell).strip()


def is_datum(cell: Any) -> bool:
    """Whether a cell looks like a number, an angle or a geometry."""
    return bool(_DATUM.match(cell.lstrip())) if isinstance(cell, str) else isinstance(cell, Real)


def is_polygon(cell: Any) -> bool:
    """Whether a cell is a whole polygon in WKT."""
    return isinstance(cell, str) and bool(_POLYGON.fullmatch(cell.strip()))


def is_data(row: Row) -> bool:
    """Whether a row looks like data: a polygon, or two numbers and no heading of a coordinate."""
    if any(map(is_polygon, row)):
        return True
    count = sum(map(is_datum, row))
    return count >= 2 and not any(
        text_of(cell).casefold() in ("x", "lon", "longitude") for cell in row
    )


def is_comment(row: Row) -> bool:
    """Whether a row starts with #, and is not just a point whose name does."""
    first = text_of(row[0]) if row else ""
    return first.startswith("#") and (sum(map(is_datum, row[1:])) < 2 or first.strip("#") == "")


def _by_known_cells(
    rows: list[Row], filled: list[int], count_known: Callable[[list[str]], int]
) -> Layout | None:
    """The layout whose header has the most known cells. Here a row of data needs one number."""
    data = [i for i in filled if any(map(is_datum, rows[i]))]
    header, most = 0, 0
    for i in filled[:_MOST_TITLE_ROWS]:
        names = _names(rows[i], 0)
        count = count_known(names) if sum(map(bool, names)) > 1 else 0
        # A title such as "Analyte, zinc" may be as good, but a header that is repeated is the same.
        is_under_title = i not in data and i < header + 10 and names != _names(rows[header], 0)
        if count > most or (count == most > 0 and is_under_title):
            header, most = i, count
    if not most:
        return None
    names = _names(rows[header], 0)
    fitting = sum(len(rows[i]) == len(names) for i in data if header < i <= header + 20)
    layout = _under_header(rows, header, names, data, True, keyed=True)
    return layout._replace(known=most + fitting / 21)


def _names(row: Row, width: int) -> list[str]:
    """A header's names. Given the `width` of rows split by blanks, it is fitted to that."""
    names = [text_of(int(c) if isinstance(c, float) and c.is_integer() else c) for c in row]
    if names and (rest := _COMMENT_MARK.sub("", names[0])) != names[0] and (rest or width):
        names = [rest, *names[1:]] if rest or len(names) == width else names[1:]
    if width and all(name.endswith((",", ";")) for name in names[:-1]):  # As numpy.savetxt allows.
        names = [name.rstrip(",;") for name in names]
    if width and len(names) > width:  # As in "x (m) y (m) z".
        names = re.split(r" (?![(\[])", " ".join(names))
    return names


def _could_head(row: Row, width: int, data_cells: int, by_blanks: bool) -> bool:
    names = _names(row, width if by_blanks else 0)
    if by_blanks:
        return len(names) == width
    words = sum(bool(name) and name.casefold() not in MISSING for name in names)
    return words >= max(2, data_cells) and not (is_comment(row) and len(names) != width)


def _heads_numbers(rows: list[Row], first: int, data: list[int]) -> bool:
    """Whether a row that looks like data has words over numbers, as "a, b, 2019, 2020" has."""
    later = [rows[i] for i in data if i > first and len(rows[i]) == len(rows[first])][:20]
    words = [i for i, cell in enumerate(rows[first]) if text_of(cell)[:1].isalpha()]
    words = [i for i in words if text_of(rows[first][i]).casefold() not in MISSING]
    heads = [
        i for i in words if not is_datum(rows[first][i]) and all(is_datum(r[i]) for r in later)
    ]
    return bool(later) and len(heads) >= 2


def _are_words(cells: list[str]) -> bool:
    """Whether two or more cells are words, so that their row cannot be a point."""
    return sum(not is_datum(cell) for cell in cells) >= 2


def _used_width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if text_of(cell)), default=0)


def _under_header(
    rows: list[Row],
    header: int,
    names: list[str],
    data: list[int],
    names_coordinates: bool = False,
    keyed: bool = False,
) -> Layout:
    """The layout with this header, past any rows of units under it."""
    body = [rows[i] for i in data if i > header][:50]
    numeric = [
        column
        for column in range(len(names))
        if 2 * sum(column < len(row) and is_datum(row[column]) for row in body) > len(body)
    ]
    units, start = list[str](), header + 1
    for i in range(header + 1, min(header + 4, len(rows))):
        cells = [text_of(cell) for cell in rows[i]]
        over_numbers = [cells[column] for column in numeric if column < len(cells)]
        words = [c for c in over_numbers if c.casefold() not in MISSING]
        words = [c for c in words if not _NUMERIC_UNIT.fullmatch(c)] if _are_words(words) else words
        words = [c for c in words if c not in ("1", "1.0")]
        # Without coordinates, "MW-1, ND" is data, and only a row without a key can be units.
        others = [cell for k, cell in enumerate(cells) if k not in numeric and cell.strip("-")]
        may_be_units = not others if keyed else len(numeric) > 1
        if words and all(_USGS_WIDTH.fullmatch(each) for each in words):
            start = i + 1
        elif words and not any(map(is_datum, words)) and not is_comment(rows[i]) and may_be_units:
            units, start = units or cells, i + 1
        elif any(cells):
            break
    return Layout(names, start, True, names_coordinates, units)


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
    for delimiter in (",", ";", BLANKS):
        if (layout := _geoeas(lines, delimiter)) is not None:
            return Dialect(delimiter, layout, _offset(lines, layout.start), len(layout.names))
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
        named and bool(body),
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


def _geoeas(lines: list[str], delimiter: str) -> Layout | None:
    """The layout of a GSLIB or GeoEAS file: a title, a count, a name on each line, then rows."""
    counts = lines[1].split() if len(lines) > 2 else []
    starts_with_count = counts and re.fullmatch("[0-9]{1,3}", counts[0])
    if not (starts_with_count and 2 <= int(counts[0]) < len(lines) - 2):
        return None
    count = int(counts[0])
    names = [line.strip() for line in lines[2 : 2 + count]]
    first = lines[2 + count].split(delimiter.strip() or None)
    if any(is_datum(name) or not name for name in names) or len(first) != count:
        return None
    # After a gap may come a unit or a description.
    split = [[*re.split(r"\s{2,}|\t", name, maxsplit=1), ""] for name in names]
    return Layout([each[0] for each in split], 2 + count, units=[each[1] for each in split])


def _offset(lines: list[str], line: int) -> int:
    return len("".join(lines[:line]).encode())
