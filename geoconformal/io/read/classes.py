"""Reading a column of classes, such as soil types, as the value."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from geoconformal.common.feedback import notify, recording
from geoconformal.common.text import listed
from geoconformal.errors import InputError
from geoconformal.geo.covariates import Covariate, category_label
from geoconformal.io.read.options import ReadOptions, as_list
from geoconformal.io.read.table.numbers import Entries, Origin
from geoconformal.io.read.table.selection import folded, matching
from geoconformal.io.read.values.cells import read_cells
from geoconformal.io.read.values.codes import parse_codes, without_codes
from geoconformal.notices import Option

_MOST_CLASSES = 100
# Text is taken for measurements with mistakes if this share of its entries start as numbers do.
_MEASUREMENT = re.compile(r"\W*[0-9]|(?i:n\.?d\.?|bdl|<.*|>.*|tr|trace)$")
_MOST_LIKE_MEASUREMENTS = 0.2


def read_classes(
    column: pd.Series, origin: Origin, options: ReadOptions
) -> tuple[tuple[str, ...], pd.Series] | None:
    """The names of the classes and each row's number among them, or None for a quantity."""
    known = options.known.classes if options.known else ()
    is_named = bool(matching(as_list(options.categorical or ()), column.name))
    if not (known or is_named or (options.role != "holdout" and _is_text(column, origin, options))):
        return None
    column = without_codes(column, parse_codes(options.nodata))
    counts: Counter[str] = Counter()
    for entry, count in column.value_counts().items():
        counts[category_label(entry)] += count
    # "None" may well be a class, so only what is empty counts as missing.
    found = sorted((name for name, count in counts.items() if name and count), key=_order)
    classes = (*known, *(name for name in found if name not in known))
    if not known:
        _check(column.name, {name: counts[name] for name in classes})
    return classes, pd.Series(Covariate(column.name, classes).encode(column))


def _is_text(column: pd.Series, origin: Origin, options: ReadOptions) -> bool:
    """Whether a column holds words, which no laboratory's way of writing numbers explains."""
    if (
        column.dtype.kind != "O"
        or options.censored is not None
        or options.detection_limit is not None
    ):
        return False
    entries = Entries(without_codes(column, parse_codes(options.nodata)))
    if entries.text.empty or entries.mostly_numbers:
        return False
    # Python's own matching, since pandas hands patterns to an engine whose letters are only ASCII.
    distinct = entries.text.drop_duplicates().tolist()
    if sum(any(map(str.isalnum, each)) for each in distinct) < 2:
        return False
    like_numbers = sum(bool(_MEASUREMENT.match(each)) for each in distinct) + len(
        set(entries.values[np.isfinite(entries.values)])
    )
    if like_numbers > _MOST_LIKE_MEASUREMENTS * len(distinct):
        return False
    try:
        with recording(quiet=True):
            read_cells(entries.column, origin)  # It may be yes and no.
    except InputError:
        return True
    return False


def _order(name: str) -> tuple[bool, float, str]:
    return not name.isdecimal(), int(name) if name.isdecimal() else 0, name


def _check(name: object, counts: dict[str, int]) -> None:
    rows = sum(counts.values())
    if len(counts) < 2:
        raise InputError(
            f"{name!r} has only the class {listed(counts)}, so there is nothing to map."
        )
    if len(counts) > min(_MOST_CLASSES, rows / 3):
        raise InputError(
            f"{name!r} has {len(counts):,} different entries in {rows:,} rows, such as "
            f"{listed(list(counts)[:3])}. They look like identifiers, not classes. Name another ",
            Option("value"),
            ", or merge them into fewer classes.",
        )
    spellings = Counter(map(folded, counts))
    if alike := [each for each in counts if spellings[folded(each)] > 1]:
        notify(
            "class-spellings",
            f"{name!r} has the classes {listed(alike)}, which differ only in case or spacing. They "
            "were kept apart. If they are the same, spell them alike.",
        )
    if single := [each for each, count in counts.items() if count == 1]:
        notify(
            "single-samples",
            f"{name!r} has a single sample of {listed(single)}. Such a class cannot be tested, and "
            "will seldom be named. Correct it if it is a misspelling, or merge it with another.",
        )
