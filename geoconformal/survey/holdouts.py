"""Ways to hold out sites, one for each kind of target: a new place, a hole, a gap, a later date."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Ints
from geoconformal.survey.sampling import PRIME, assign_folds, even_runs, square_numbers
from geoconformal.survey.sites import Sites

_MOST_SITES, _FEWEST_STEPS, _WINDOWS = 60_000, 100, 3
# The gaps that are cut in series: their side on the map and their length, both in usual steps.
_GAPS = (0, 1), (0, 4), (0, 12), (0, 40), (3, 1), (10, 1), (30, 1), (100, 1)
_GAP_SHARE = 0.2
_CASES_PER_HOLE_SIZE, _HOLE_SHARE = 6_000, 0.45


class Holdout(NamedTuple):
    """Sites to predict from, and sites to predict."""

    keep: Bools
    tested: Ints


def manageable(sites: Sites) -> Bools:
    """A subset of large data with axes to learn from: a few windows of time, and patches of map."""
    keep = np.ones(len(sites), bool)
    if not sites.axes or len(sites) <= _MOST_SITES:
        return keep
    steps = sites.along[0] / sites.axes[0].spacing
    share = max(_MOST_SITES / len(sites), _FEWEST_STEPS / np.ptp(steps))
    ranks = np.searchsorted(np.sort(steps), steps) / len(sites)
    within = np.flatnonzero(ranks * _WINDOWS % 1 < share)
    keep[:] = False
    keep[within[even_runs(len(within), _MOST_SITES, _MOST_SITES // _WINDOWS)]] = True
    return keep


def of_places(sites: Sites, count: int) -> Iterator[Holdout]:
    """Folds of whole groups, or of single sites if there are none."""
    folds = assign_folds(sites.groups.numbers if sites.groups else np.arange(len(sites)), count)
    for fold in range(folds.max() + 1):
        yield Holdout(folds != fold, np.flatnonzero(folds == fold))


def of_holes(sites: Sites, distance: float, rng: np.random.Generator) -> Iterator[Holdout]:
    """Square holes in the map, whose middles lie `distance` from the remaining sites.

    Adjacent squares merge, so the holes have ragged shapes and some lie on the data's edge.
    """
    side = 3 * distance
    # With few sites or large holes, repeat the random layout 12 times.
    repeats, cases = 12, _CASES_PER_HOLE_SIZE
    if len(sites) > 3 * cases:  # Among so many, cases are nearly independent and fewer will do.
        repeats, cases = min(math.ceil((30 * side / sites.extent) ** 2), repeats), cases // 2
    for _ in range(repeats):
        numbers = square_numbers(sites.coords, side, rng.uniform(0, 2 * np.pi), rng.random())
        tested = (rng.random(PRIME) <= _HOLE_SHARE)[numbers % PRIME]
        keep = ~tested
        if sites.groups is not None:  # A tested site's group must be gone outside the hole too.
            gone = assign_folds(sites.groups.numbers, 5, rng) == 0
            tested, keep = tested & gone, keep & ~gone
        if tested.any() and keep.sum() >= max(0.3 * len(sites), 3):
            chosen = np.flatnonzero(tested)
            yield Holdout(keep, chosen[even_runs(len(chosen), cases // repeats, 2)])


def of_gaps(sites: Sites, rng: np.random.Generator) -> Iterator[Holdout]:
    """Gaps in series that go on: an outage of one station, or a cloud over many on one date."""
    if sites.groups is None:
        return
    for row, axis in zip(sites.along, sites.axes, strict=True):
        for side, length in _GAPS:
            steps = np.ptp(row) / axis.spacing
            if side * axis.spacing > sites.extent / 3 or length > max(steps / 2, 1):
                continue
            where = sites.groups.numbers
            if side:
                where = square_numbers(sites.coords, side * axis.spacing, *rng.random(2))
            when = np.floor(row / (length * axis.spacing) + rng.random()).astype(np.int64)
            tested = (rng.random(PRIME) < _GAP_SHARE)[(where % PRIME * 4099 + when) % PRIME]
            if 0 < tested.sum() <= len(sites) - 3:
                yield Holdout(~tested, np.flatnonzero(tested))


def of_ends(sites: Sites, number: int, count: int, rng: np.random.Generator) -> Iterator[Holdout]:
    """Cuts across an axis, each to predict one side from the other. Some series are gone too."""
    row = sites.along[number]
    cuts = np.quantile(row, np.linspace(0.15, 0.85, count), method="nearest")
    groups = sites.groups.numbers if sites.groups else np.arange(len(sites))
    for cut, direction in dict.fromkeys((cut, (-1) ** k) for k, cut in enumerate(cuts)):
        ahead = direction * (row - cut)
        keep = (ahead <= 0) & (assign_folds(groups, 5, rng) > 0)
        if keep.sum() >= max(3, len(sites) / 10) and ahead.max() > 0:
            yield Holdout(keep, np.flatnonzero(ahead > 0))
