"""Inferring which numbers are codes: for a missing value, or for classes."""

import re
from typing import Any

import numpy as np
import scipy

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import doubt
from geoconformal.common.text import counted
from geoconformal.errors import Option
from geoconformal.read.codes import in_words
from geoconformal.read.table import Points
from geoconformal.survey.sampling import even_sample

_REPEATED_DIGIT = re.compile(r"([789])\1{2,}[789]?")
_MOST_CLASSES = 30


def doubt_codes(name: Any, values: Floats, points: Points | None = None) -> None:
    """Refuse an extreme that may be a code, such as 999.9, which may also mean "off the scale".

    With the values' `points`, any extreme counts that is repeated at several places.
    """
    known = values[np.isfinite(values)]
    if len(known) < 8 or (points is not None and _doubt_negatives(name, known)):
        return
    ends = {known.min(), known.max()}
    ends |= {known.min(where=known > min(ends), initial=np.inf)}
    ends |= {known.max(where=known < max(ends), initial=-np.inf)}
    # For each suspect, how many standard deviations from the rest it must lie.
    gaps = {}
    for end in ends - {0, 1, 100}:
        rows, digits = values == end, f"{abs(end):.7g}".replace(".", "")
        if abs(end) > 9 and _REPEATED_DIGIT.fullmatch(digits):
            gaps[end] = 1 if rows.sum() > 1 or end == 9999 else 6 if len(digits) > 3 else np.inf
        elif points is not None and len(np.unique(points.x[rows] + 1j * points.y[rows])) > 2:
            gaps[end] = 3
    if not gaps or len(np.unique((rest := known[~np.isin(known, list(gaps))])[:1000])) < 6:
        return
    low, high, spread = rest.min(), rest.max(), rest.std()
    found = [e for e, gap in gaps.items() if max(low - e, e - high) > gap * spread]
    if codes := sorted(float(f"{each:.7g}") for each in found):
        count = counted(int(np.isin(values, found).sum()), "row")
        nodata = Option("nodata", [int(each) if each.is_integer() else each for each in codes])
        or_limit = (
            ", and if it is the end of a scale, write it with > or <" if points is not None else ""
        )
        doubt(
            f"{name!r} is {in_words(codes)} in {count}, far from its other values. If that means "
            f"missing, give {nodata}{or_limit}. If it was measured, give {Option('nodata', [])}."
        )


def _doubt_negatives(name: Any, values: Floats) -> bool:
    """Refuse a few negative numbers that many rows share, among positive ones that vary."""
    codes = np.unique(negative := values[values < 0])
    if not 1 < len(negative) < len(values) - 5 or len(codes) > 8:
        return False
    counts = np.unique_counts(rest := values[values >= 0]).counts
    piles_up = len(negative) >= 3 * len(codes) * counts[:8].mean()
    # A gap alone is weak evidence. Codes and limits are typed, and so have few digits.
    are_round = np.allclose([float(f"{each:.4g}") for each in codes], codes, rtol=1e-6, atol=0)
    is_apart = are_round and len(negative) >= 2 * len(codes)
    is_apart = is_apart and rest.min() - codes[-1] > rest.std() > 0
    if found := bool(len(counts) > 5 and (piles_up or is_apart)):
        as_limit = Option("detection_limit", -codes[0].item())
        cure = f"give {as_limit}" if len(codes) == 1 else f"write it as <{-codes[0]:g}"
        doubt(
            f"{name!r} is {in_words(codes)} in {counted(len(negative), 'row')}, and negative in no "
            f"other. If that means below a detection limit, {cure}. If it means missing, give "
            f"{Option('nodata', codes.tolist())}, and if it was measured, {Option('nodata', [])}."
        )
    return found


def are_class_codes(points: Points, codes: Floats, values: Floats | None = None) -> bool:
    """Whether numbers are a few whole codes in no order: by their sizes, their map or `values`."""
    rows = even_sample(len(points), 5000)
    rows = rows[np.isfinite(codes[rows] + (0 if values is None else values[rows]))]
    levels, level = np.unique(codes[rows], return_inverse=True)
    if not 2 < len(levels) <= _MOST_CLASSES or np.any(levels % 1) or levels[0] < 0:
        return False
    places, first = np.unique(points.x[rows] + 1j * points.y[rows], return_index=True)
    if 4 * len(levels) > len(places):
        return False
    # A quantity that is mostly the same at the nearest place is otherwise mostly the next number.
    coords = np.column_stack([places.real, places.imag])
    nearest = scipy.spatial.KDTree(coords).query(coords, [2, 3])[1]
    steps = np.abs(level[first][nearest] - level[first, None])
    jumps = np.sum(steps > 1) > max(0.45 * np.sum(steps > 0), 9)
    is_patchy = jumps and np.mean(steps == 0) > 0.5 and np.bincount(level)[0] < 0.4 * len(level)
    if values is None:
        return bool((is_patchy and levels[0] > 0) or _are_scattered(levels))
    return bool(is_patchy or _are_scattered(levels) or _zigzag(codes[rows], values[rows]))


def _are_scattered(levels: Floats) -> bool:
    """Whether the numbers are uneven and far apart, as 11, 23 and 42 are. Years are no codes."""
    steps = np.diff(levels).astype(np.int64)
    is_uneven = np.gcd.reduce(steps) == 1 and steps.sum() >= 2.5 * len(steps)
    return bool(is_uneven and levels[0] >= 10 and not 1800 < levels[0] < levels[-1] < 2200)


def _zigzag(codes: Floats, values: Floats) -> bool:
    """Whether the values' mean rank goes up and down with the code, as no quantity's would."""
    ranks = scipy.stats.rankdata(values)
    levels, level, counts = np.unique(codes, return_inverse=True, return_counts=True)
    means = np.bincount(level, ranks) / counts
    # A quantity's effect may rise, fall, or with enough levels to show it, turn once.
    fits = [
        scipy.optimize.isotonic_regression(means, weights=counts, increasing=e).x for e in (1, 0)
    ]
    if len(levels) > 5:
        fits.append(np.polynomial.Polynomial.fit(levels, means, 2, w=counts**0.5)(levels))
    missed = min(float(counts @ (means - fit) ** 2) for fit in fits)
    noise = np.sum((ranks - means[level]) ** 2) / (len(ranks) - len(levels))
    is_clear = missed > noise * scipy.stats.chi2.isf(0.001, len(levels) - 2)
    return bool(is_clear and missed > 0.1 * len(ranks) * ranks.var())
