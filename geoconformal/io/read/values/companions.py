"""Which of a table's other columns describe a column of values, as its units or qualifiers do."""

from typing import Any

import pandas as pd

from geoconformal.io.read.coordinates.headings import words_of
from geoconformal.io.read.points import Points
from geoconformal.io.read.table.numbers import Entries, sample_of
from geoconformal.io.read.table.selection import few_entries


def companions(points: Points, name: Any) -> list[Any]:
    """The columns that belong to this one, and not to another column of measurements.

    A column belongs to the measurement whose name is in its heading; else to the nearest on its
    left; else to the first. Coordinates are no measurements.
    """
    names = [each for each in points.attributes if points.attributes.count(each) == 1]
    if name not in names:
        return []
    placing = {*points.columns, *points.parts}
    measured = [e for e in names if e == name or (e not in placing and _varies(points.table[e]))]
    words = {each: set(words_of(str(each))) for each in names}
    found, nearest = [], measured[0]
    for other in names:
        if other in measured:
            nearest = other
        elif other not in placing:
            naming = [each for each in measured if words[each] and words[each] <= words[other]]
            if max(naming, key=lambda each: len(words[each]), default=nearest) == name:
                found.append(other)
    return found


def _varies(column: pd.Series) -> bool:
    """Whether a column holds numbers that vary as measurements do, and do not just count rows."""
    sample = sample_of(column).dropna()
    if column.dtype.kind not in "iufO" or few_entries(sample, min(12, len(sample) // 3)):
        return False
    if column.dtype.kind == "O":
        return Entries(sample.astype(str).str.lstrip("<> ")).mostly_numbers
    return not (column.dtype.kind != "f" and sample.is_monotonic_increasing)
