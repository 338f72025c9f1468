"""Fitting the adaptive method: one ring from sites left out singly, and farther ones from holes."""

from dataclasses import dataclass, replace

import numpy as np

from geoconformal.core.kriging import Kriging, Targets
from geoconformal.core.regional import Cells, Regional, cubes
from geoconformal.core.sites import Sites, patches
from geoconformal.methods import base
from geoconformal.methods.adaptive.features import Yardstick, summarize
from geoconformal.methods.adaptive.holes import Cases, across_holes
from geoconformal.methods.adaptive.predictor import AdaptivePredictor
from geoconformal.methods.adaptive.ring import Ring, folds_of

_LEFT_OUT = 64_000
_RING_RATIO = 2.2
_MOST_RINGS = 10
_LEAST_HOLES = 8
_WILD = 30


@dataclass(frozen=True)
class Adaptive:
    """The default: intervals whose lower and upper width are learned from the neighbourhood.

    They are calibrated on sites left out one at a time and, for targets farther from the data
    than that can test, on sites predicted across artificial holes.
    """

    neighbors: int = 32

    def __post_init__(self) -> None:
        base.check_neighbors(self.neighbors)

    def prepare(self, sites: Sites) -> Sites:
        """A wild value has some weight in a great many predictions, so it is pulled in."""
        tamed = sites.tamed(beyond=_WILD)
        wild = tamed != sites.values
        return replace(sites, values=tamed, single=np.where(wild, tamed, sites.single))

    def fit(self, kriging: Kriging, rng: np.random.Generator) -> base.Predictor:
        sites = kriging.sites
        chosen = patches(len(sites), _LEFT_OUT, 16)
        near = summarize(kriging, Targets.leaving_out(sites, chosen), self.neighbors)
        errors = sites.single[chosen] - near.prediction
        yardstick = Yardstick.measure(sites.single + sites.trend, near, errors)
        usual = float(np.quantile(near.remoteness, 0.9))
        folds = folds_of(chosen, len(sites))
        rings = [Ring.fit(usual, yardstick, near, errors, np.ones(len(errors)), folds)]
        reach = base.leave_out_reach(kriging)

        ratio = max(_RING_RATIO, (sites.extent / 5 / usual) ** (1 / _MOST_RINGS))
        steps = usual * ratio ** np.arange(1, _MOST_RINGS + 1)
        steps = steps[steps <= max(sites.extent / 4, steps[0])].tolist()
        cells = Cells.cover(sites)
        throws = [
            throw
            for step in steps
            for throw in across_holes(kriging, self.neighbors, step, cells, rng)
        ]
        if throws:
            cases = Cases.join(throws)
            far = (_far_ring(step, ratio, cases, sites, yardstick) for step in steps)
            rings += [ring for ring in far if ring is not None]
            tested = cases.summary.remoteness <= ratio * rings[-1].remoteness
            reach = float(cases.summary.distance.max(where=tested, initial=reach))
        regional = Regional.fit(kriging, cells)
        return AdaptivePredictor(self.neighbors, yardstick, tuple(rings), regional, reach)


def _far_ring(
    remoteness: float, ratio: float, cases: Cases, sites: Sites, yardstick: Yardstick
) -> Ring | None:
    """The ring from the cases about that remote, if they come from enough separate holes."""
    closeness = 1 - np.abs(np.log(cases.summary.remoteness / remoteness)) / np.log(ratio)
    rows = np.flatnonzero(closeness > 1e-6)
    local, chosen, closeness = cases.summary.take(rows), cases.sites[rows], closeness[rows]
    # Errors close together in a hole rise and fall together, so they count as one case.
    _, patch = np.unique(cubes(sites.coords[:, chosen], remoteness / 2), return_inverse=True)
    weights = closeness / np.maximum(np.bincount(patch, closeness), 1)[patch]
    if weights.sum() < _LEAST_HOLES:
        return None

    gap, errors = local.regional[0] - local.prediction, sites.single[chosen] - local.prediction
    size = weights @ gap**2
    pull = float(np.clip(weights @ (gap * errors) / size, 0, 1)) if size > 0 else 0.0
    pulled = local.pulled(pull)
    folds = folds_of(chosen, len(sites))
    return Ring.fit(remoteness, yardstick, pulled, errors - pull * gap, weights, folds, pull)
