"""Test cases: sites that are predicted without themselves, their group, or a hole around them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.threads import in_parallel
from geoconformal.core import holdouts
from geoconformal.core.compiled.lanes import LANES
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.core.kriging.regional import RegionalSurface, Squares
from geoconformal.core.sampling import assign_folds, even_runs
from geoconformal.core.sites import Sites
from geoconformal.methods.adaptive.calibration import FOLDS, compact_folds
from geoconformal.methods.adaptive.neighborhoods import Neighborhoods

_MOST_LEFT_OUT, _MOST_WITH_AXES = 64_000, 24_000
_BATCH, _MANY = 8_192, 20_000
_GROUP_FOLDS = 20


class Cases(NamedTuple):
    """Held-out predictions, and the sites that they are for."""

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
    chosen = even_runs(len(kriging.sites), _MOST_LEFT_OUT, 64)
    if len(chosen) > _MANY and neighbors % LANES == 0:
        neighbors -= 1  # With the site itself they then fill whole lanes, which halves the time.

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


def folds_and_weights(
    cases: Cases, weights: Floats, sites: Sites, labels: Ints | None = None
) -> tuple[Ints, Floats]:
    """Each case's fold, and its weight divided by the design effect of its group.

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
    """The design effect (Kish 1965): how many grouped cases are worth one independent case."""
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
        every = np.arange(len(chosen))
        predicted.add_regional(RegionalSurface.fit(rest, squares.take(keep)), every, every)
    return Cases(predicted, chosen)
