"""Test cases: sites that are predicted without themselves, their group, or a hole around them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.threads import in_parallel
from geoconformal.core import holdouts
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.core.kriging.regional import RegionalSurface, Squares
from geoconformal.core.sampling import assign_folds, even_runs, square_numbers
from geoconformal.core.sites import Sites
from geoconformal.methods.adaptive.calibration import FOLDS, compact_folds
from geoconformal.methods.adaptive.neighborhoods import Neighborhoods

_MOST_LEFT_OUT, _MOST_WITH_AXES = 64_000, 24_000
_BATCH = 8_192
_GROUP_FOLDS = 20
_CASES_PER_HOLE_SIZE = 6_000
_REMOVED_SHARE = 0.45
_PRIME = 65_521


class Cases(NamedTuple):
    """Some predictions, and the sites that they are of."""

    predicted: Neighborhoods
    chosen: Ints

    @classmethod
    def join(cls, parts: list[Cases]) -> Cases:
        """The cases of all the parts."""
        predicted, chosen = zip(*parts, strict=True)
        return cls(Neighborhoods.join(list(predicted)), np.hstack(chosen))

    def take(self, rows: Ints) -> Cases:
        """A subset of the cases."""
        return Cases(self.predicted.take(rows), self.chosen[rows])

    def errors(self, sites: Sites) -> Floats:
        """How far each measurement lies above its prediction."""
        return np.asarray(sites.single[self.chosen] - self.predicted.prediction)


def leaving_out(kriging: Kriging, neighbors: int) -> Cases:
    """Predict each site without its group, or if there are none, without itself."""
    return (_leaving_out_groups if kriging.sites.groups else leaving_out_sites)(kriging, neighbors)


def leaving_out_sites(kriging: Kriging, neighbors: int) -> Cases:
    """Predict each site from all the others."""
    chosen = even_runs(len(kriging.sites), _MOST_LEFT_OUT, 16)

    def predict(some: Ints) -> Cases:
        targets = Targets.leaving_out(kriging.sites, some)
        return Cases(Neighborhoods.measure(kriging, targets, neighbors), some)

    batches = np.split(chosen, range(_BATCH, len(chosen), _BATCH))
    return Cases.join(list(in_parallel(predict, batches)))


def _leaving_out_groups(kriging: Kriging, neighbors: int) -> Cases:
    total = len(kriging.sites)
    most = _MOST_WITH_AXES if kriging.sites.axes else _MOST_LEFT_OUT
    layouts = (
        (keep, tested[even_runs(len(tested), 16 + most * len(tested) // total, 16)])
        for keep, tested in holdouts.of_places(kriging.sites, _GROUP_FOLDS)
    )
    parts = in_parallel(lambda each: predict_from(*each, kriging, neighbors), layouts)
    return Cases.join(list(parts))


def cut_holes(
    sites: Sites, distance: float, rng: np.random.Generator
) -> Iterator[tuple[Bools, Ints]]:
    """The sites to keep and to test, around squares whose middles lie `distance` from the rest.

    Adjacent squares merge, so the holes have ragged shapes and some lie on the data's edge.
    """
    side = 3 * distance
    # With few sites or large holes, repeat the random layout 12 times.
    repeats = 1 if len(sites) > 3 * _CASES_PER_HOLE_SIZE and sites.extent > 40 * side else 12
    for _ in range(repeats):
        numbers = square_numbers(sites.coords, side, rng.uniform(0, 2 * np.pi), rng.random())
        tested = (rng.random(_PRIME) <= _REMOVED_SHARE)[numbers % _PRIME]
        keep = ~tested
        if sites.groups is not None:  # A tested site's group must be gone outside the hole too.
            gone = assign_folds(sites.groups.numbers, FOLDS, rng) == 0
            tested, keep = tested & gone, keep & ~gone
        if tested.any() and keep.sum() >= max(0.3 * len(sites), 3):
            chosen = np.flatnonzero(tested)
            yield keep, chosen[even_runs(len(chosen), _CASES_PER_HOLE_SIZE // repeats, 2)]


def folds_and_weights(
    cases: Cases, weights: Floats, sites: Sites, labels: Ints | None = None
) -> tuple[Ints, Floats]:
    """The cases' folds, and their weights as evidence: less where a group's errors are alike.

    `labels` may group the cases in place of their sites' groups.
    """
    if labels is None:
        if sites.groups is None:
            return compact_folds(cases.chosen, len(sites)), weights
        labels = sites.groups.numbers[cases.chosen]
    group = np.unique(labels, return_inverse=True)[1]
    sizes = np.abs(cases.errors(sites)) / cases.predicted.standard_error
    large = sizes > np.quantile(sizes, 0.8)
    return assign_folds(group, FOLDS), weights / design_effect(large.astype(float), weights, group)


def best_share(shift: Floats, errors: Floats, weights: Floats) -> float:
    """How much of a shift in the predictions, from 0 to 1, gives the least squared error."""
    size = weights @ shift**2
    return float(np.clip(weights @ (shift * errors) / size, 0, 1)) if size > 0 else 0.0


def design_effect(values: Floats, weights: Floats, group: Ints) -> float:
    """How many cases are worth one independent case, as a group's values are alike (Kish 1965)."""
    centred = weights * (values - np.average(values, weights=weights))
    variance = np.sum(centred**2 / weights) / weights.sum()
    products, pairs = (np.sum(np.bincount(group, e) ** 2) - e @ e for e in (centred, weights))
    correlation = np.clip(products / (variance * pairs), 0, 1) if variance * pairs > 1e-9 else 0
    return float(1 + correlation * pairs / weights.sum())


def predict_from(
    keep: Bools,
    chosen: Ints,
    kriging: Kriging,
    neighbors: int,
    squares: Squares | None = None,
    in_series: bool = False,
) -> Cases:
    """Predict the chosen sites from those to keep, and with `squares` from their surface too."""
    sites, rest = kriging.sites, kriging.of_sites(keep)
    targets = Targets.at_sites(sites, chosen)
    predicted = Neighborhoods.measure(rest, targets, neighbors, in_series)
    if squares is not None:
        predicted.add_regional(RegionalSurface.fit(rest, squares.take(keep)), slice(None))
    return Cases(predicted, chosen)
