"""What to look for in a table's header, given the options that it is read with."""

from geoconformal.io.read.coordinates.choice import candidates, heading_of
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.spreadsheet.layout import Expected
from geoconformal.io.read.table.dates import dated_heading
from geoconformal.io.read.table.numbers import NUMBER
from geoconformal.io.read.table.selection import folded


def expected_header(options: ReadOptions, shape: str) -> Expected:
    """A header names coordinates. That of results has named columns, dates or stations instead."""

    def names_coordinates(names: list[str]) -> bool:
        if options.role == "sites":  # In the sheet of results, "Location" is likely the key.
            names = [name for name in names if heading_of(name).kind != "both"]
        return shape == "Point" and bool(candidates(names, options))

    stations = options.stations
    if stations is None and not options.dates_in_headings:
        return Expected(names_coordinates)
    named = set(map(folded, options.columns))
    shared = set() if stations is None else set(map(folded, stations.table.columns))
    texts = (
        [] if stations is None else [e for _, e in stations.table.items() if e.dtype.kind == "O"]
    )
    keys = {folded(key) for column in texts for key in column.iloc[:2000].dropna().tolist()}

    def count_known(names: list[str]) -> int:
        cells = [folded(name) for name in names if name]
        dates = sum(bool(dated_heading(e)) for e in cells) if options.dates_in_headings else 0
        across = sum(each in keys and not NUMBER.fullmatch(each) for each in cells)
        # A row of data may hold a date, or a station with its name and its code.
        wide = max(dates * (dates > 1), across * (across > 2))
        return len(named & {*cells}) + bool(shared & {*cells}) + wide

    return Expected(names_coordinates, count_known)
