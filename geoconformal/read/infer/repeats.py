"""Telling repeated measurements of one thing from rows of different things at one site.

A column tells repeats apart if it explains their differences: where it has one entry, the values
lie on the same side of their site's mean at one site after another. Field duplicates do not.
"""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import spatial, special

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.columns import format_entry
from geoconformal.common.feedback import doubt
from geoconformal.common.text import folded, listed
from geoconformal.errors import InputError, Option
from geoconformal.neighbors.hilbert import hilbert_order
from geoconformal.read.axes import depths
from geoconformal.read.dates import day_comes_first, holds_numbers, is_date, read_dates
from geoconformal.read.headings import words_of
from geoconformal.read.table import Origin, Points, ReadOptions
from geoconformal.read.where import EVERY_ENTRY
from geoconformal.survey.repeats import connected

_MOST_ROWS = 50_000
# What a column explains must be this share of the values' variance, and this many standard errors.
_MATTERS, _SIGNIFICANT = 0.02, 3.5
_BINS = 4  # of a column of numbers or dates that differ from site to site
_SAME_PLACE = 0.03  # as a share of the usual distance to the eighth neighbour
_REVISITED = 0.15  # the least share of the places that must be such second visits
_NAMES_ANALYTES = re.compile(
    r"(analy[tz]e?|param[eè]t(er|re|ro)|determinand|characteristic|substance|compound|pollutant"
    r"|constituent|chemical|sto?ff|stof)( name| code)?"
)
_NAMES_TIME = re.compile(r"dat[eu]|time|year|month|day|hour|jahr|ann[eé]e|fecha", re.IGNORECASE)


def doubt_repeats(
    points: Points, options: ReadOptions, values: Floats, along: list[Floats], spare: list[Any]
) -> None:
    """Refuse rows of different things, which would be averaged, and name their column."""
    # Analytes differ even where no site has two of them.
    for name in (e for e in spare if _NAMES_ANALYTES.fullmatch(" ".join(words_of(str(e))))):
        column = points.column(name)[np.isfinite(values)].dropna()
        if column.dtype.kind != "f" and len(set(map(folded, column.unique()))) > 1:
            _doubt(points, options, name)
            return
    if not spare:
        return
    rows, site = _repeated_rows(points, np.isfinite(sum(along, values)), along)
    if site.max(initial=0) < 2:
        return
    # Normal scores, so that neither skew nor an outlier decides.
    ordered = np.sort(values[np.isfinite(values)][:: 1 + len(values) // _MOST_ROWS])
    ranks = ordered.searchsorted(values[rows]) + ordered.searchsorted(values[rows], "right")
    scores = special.ndtri((ranks + 1) / (2 * len(ordered) + 2))
    explained = {}
    for name in spare:
        if (level := _levels(points.column(name).iloc[rows], site)) is not None:
            # Of columns that say the same, a word or a date is what the user knows.
            is_measured = points.column(name).dtype.kind == "f"
            explained[name] = _explained(scores, site, level) * (1 - 0.2 * is_measured)
    if max(explained.values(), default=0) > _MATTERS:
        _doubt(points, options, max(explained, key=explained.__getitem__))


def _repeated_rows(points: Points, usable: Bools, along: list[Floats]) -> tuple[Ints, Ints]:
    """Rows that share their site, and its number. Sites that follow each other lie close."""
    rows = np.flatnonzero(usable)
    if len(rows) > _MOST_ROWS:  # A strip, which keeps each site whole.
        x = points.x[rows]
        rows = rows[x <= np.quantile(x[:: len(x) // 1000], _MOST_ROWS / len(rows))]
    places, place = np.unique(points.x[rows] + 1j * points.y[rows], return_inverse=True)
    coords = np.array([places.real, places.imag, np.zeros(len(places))])
    if 9 < len(places) <= _MOST_ROWS / 10:  # A second visit's position is seldom quite the same.
        tree = spatial.KDTree(coords.T)
        reach = _SAME_PLACE * np.median(tree.query(coords.T, [9])[0])
        first = connected(tree.query_pairs(reach, output_type="ndarray"), len(places))
        # Where only a few places are that close, they are separate stations.
        if len(np.unique(first)) < (1 - _REVISITED) * len(places):
            first, place = np.unique(first[place], return_inverse=True)
            coords = np.ascontiguousarray(coords[:, first])
    if coords.shape[1] == len(rows):
        return rows[:0], rows[:0]
    keys = [np.argsort(hilbert_order(coords))[place], *(each[rows] for each in along)]
    site = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys)))).ngroup().to_numpy()
    is_repeat = np.bincount(site)[site] > 1
    return rows[is_repeat], np.unique(site[is_repeat], return_inverse=True)[1]


def _levels(column: pd.Series, site: Ints) -> Ints | None:
    """A number for each entry, such that sites share them; None if they cannot."""
    if not pd.api.types.is_hashable(column.iloc[0]):
        return None
    level = pd.factorize(column, use_na_sentinel=False)[0]
    if 3 * (level.max() + 1) <= len(np.unique(site * (level.max() + 1) + level)):
        return np.asarray(level)
    numbers = _in_order(column)
    if not np.isfinite(numbers).all():
        return None
    # Dates and depths vary within each site. Another measurement mostly varies between them.
    within = numbers - (np.bincount(site, numbers) / np.bincount(site))[site]
    if within.var() <= numbers.var() / 2:
        return None
    return np.searchsorted(np.quantile(numbers, np.arange(1, _BINS) / _BINS), numbers)


def _in_order(column: pd.Series) -> Floats:
    """A column of dates, numbers or ranges as numbers; NaN if it is something else."""
    with suppress(InputError):
        if _holds_dates(column):
            return read_dates(column, Origin("", day_first=day_comes_first(column)), True).days
        return depths(column, Origin(""))
    return np.full(len(column), np.nan)


def _holds_dates(column: pd.Series) -> bool:
    return not holds_numbers(column) and all(map(is_date, column.dropna()[:5]))


def _explained(scores: Floats, site: Ints, level: Ints) -> float:
    """The variance that the levels explain among the scores at each site, if that is no chance."""
    sites = site.max() + 1
    cells, cell = np.unique(level * sites + site, return_inverse=True)
    means, (level, site) = np.bincount(cell, scores) / np.bincount(cell), np.divmod(cells, sites)
    counts = np.bincount(site)
    departures = means - (np.bincount(site, means) / counts)[site]
    differ = counts[site] > 1
    means, departures, level = means[differ], departures[differ], level[differ]
    # Each departure times that of the next site with the same level.
    products = (departures[1:] * departures[:-1])[level[1:] == level[:-1]]
    if len(products) < 2 or not departures.any():
        return 0.0
    freedom = len(products) * (1 - np.sum(counts > 1) / len(departures))
    is_steady = products.mean() / np.mean(departures**2) * freedom**0.5 > _SIGNIFICANT
    # A few blanks are too few for that, but are the lowest of all the values.
    sizes = np.maximum(np.bincount(level), 1)
    is_extreme = np.abs(np.bincount(level, means)) / sizes**0.5 > _SIGNIFICANT
    is_extreme &= np.abs(np.bincount(level, departures)) / sizes > 0.5
    return float(products.mean()) if is_steady or is_extreme.any() else 0.0


def _doubt(points: Points, options: ReadOptions, name: Any) -> None:
    column = points.column(name)
    entries = list(map(format_entry, column.value_counts().index[:4]))
    finding = (
        f"The rows of {points.origin.label} are of different things, which {name!r} tells apart "
        f"({listed(entries[:3])}{', ...' * (len(entries) > 3)}), and they would be averaged. "
    )
    if options.of:
        doubt(f"{finding}Give only the rows of one of them.")
        return
    or_axis = ""
    if np.isfinite(_in_order(column.dropna()[:_MOST_ROWS])).all():
        is_time = _holds_dates(column) or _NAMES_TIME.search(str(name))
        if (which := "time" if is_time else "z") not in options.axes:
            or_axis = f", or krige along it with {Option(which, name)}"
        elif is_time and isinstance(options.time, str):  # As the hour is to a time of dates.
            or_axis = f", or add it with {Option('time', options.time + ',' + str(name))}"
    doubt(
        f"{finding}Keep one with {Option('where', {name: entries[0]})}{or_axis}. If they are "
        f"repeated measurements of one thing, say so with {Option('where', {name: EVERY_ENTRY})}."
    )
