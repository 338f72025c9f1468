"""Test cases: sites that are predicted without themselves, their group, or a hole around them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.core.kriging.regional import RegionalSurface, Squares
from geoconformal.core.sampling import assign_folds, even_runs, square_numbers
from geoconformal.core.sites import Sites
from geoconformal.methods.adaptive.calibration import FOLDS, compact_folds
from geoconformal.methods.adaptive.neighborhoods import Neighborhoods

_MOST_LEFT_OUT = 64_000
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
    targets = Targets.leaving_out(kriging.sites, chosen)
    return Cases(Neighborhoods.measure(kriging, targets, neighbors), chosen)


def _leaving_out_groups(kriging: Kriging, neighbors: int) -> Cases:
    assert kriging.sites.groups is not None
    folds = assign_folds(kriging.sites.groups.numbers, _GROUP_FOLDS)
    parts = []
    for fold in range(folds.max() + 1):
        chosen = np.flatnonzero(folds == fold)
        chosen = chosen[even_runs(len(chosen), 16 + _MOST_LEFT_OUT * len(chosen) // len(folds), 16)]
        parts.append(_predict_from(folds != fold, chosen, kriging, neighbors))
    return Cases.join(parts)


def across_holes(
    kriging: Kriging, neighbors: int, distance: float, squares: Squares, rng: np.random.Generator
) -> Iterator[Cases]:
    """Remove random squares whose middles lie about `distance` from the rest, and predict them.

    Adjacent squares merge, so the holes have ragged shapes and some lie on the data's edge.
    """
    sites, side = kriging.sites, 3 * distance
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
            chosen = chosen[even_runs(len(chosen), _CASES_PER_HOLE_SIZE // repeats, 2)]
            yield _predict_from(keep, chosen, kriging, neighbors, squares)


def folds_and_weights(cases: Cases, weights: Floats, sites: Sites) -> tuple[Ints, Floats]:
    """The cases' folds, and their weights as evidence: less where a group's errors are alike."""
    if sites.groups is None:
        return compact_folds(cases.chosen, len(sites)), weights
    group = np.unique(sites.groups.numbers[cases.chosen], return_inverse=True)[1]
    sizes = np.abs(cases.errors(sites)) / cases.predicted.standard_error
    large = sizes > np.quantile(sizes, 0.8)
    return assign_folds(group, FOLDS), weights / design_effect(large.astype(float), weights, group)


def design_effect(values: Floats, weights: Floats, group: Ints) -> float:
    """How many cases are worth one independent case, as a group's values are alike (Kish 1965)."""
    centred = weights * (values - np.average(values, weights=weights))
    variance = np.sum(centred**2 / weights) / weights.sum()
    products, pairs = (np.sum(np.bincount(group, e) ** 2) - e @ e for e in (centred, weights))
    correlation = np.clip(products / (variance * pairs), 0, 1) if variance * pairs > 1e-9 else 0
    return float(1 + correlation * pairs / weights.sum())


def _predict_from(
    keep: Bools, chosen: Ints, kriging: Kriging, neighbors: int, squares: Squares | None = None
) -> Cases:
    sites, rest = kriging.sites, replace(kriging, sites=kriging.sites.take(keep))
    targets = Targets.at_sites(sites, chosen)
    predicted = Neighborhoods.measure(rest, targets, neighbors)
    if squares is not None:
        predicted.add_regional(RegionalSurface.fit(rest, squares.take(keep)), slice(None))
    return Cases(predicted, chosen)
