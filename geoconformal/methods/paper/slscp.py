"""Smoothed local spatial conformal prediction, and the choice of its bandwidth."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import track
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.core.sampling import even_runs, even_sample
from geoconformal.core.sites import Sites
from geoconformal.methods import sizes
from geoconformal.methods.base import State, leave_out_distance
from geoconformal.methods.intervals import interval_scores, misses
from geoconformal.methods.paper.full_conformal import FullConformal, PaperMethod
from geoconformal.methods.paper.grid_search import Score

_SEARCH_LEVEL, _LEAST_COVERAGE = 0.9, 0.88
_SEARCH_SITES = 10_000
# Bandwidths are tried at these multiples of the usual distance to the 15th neighbour.
_SEARCH_MULTIPLES = 0.25 * 2 ** (np.arange(8) / 2)
_MOST_BY_RULE = 300


@dataclass(frozen=True)
class SLSCP(PaperMethod):
    """Smoothed local spatial conformal prediction: nearer observations count for more.

    Parameters
    ----------
    bandwidth : float, optional
        The distance over which the weights fall; in metres, given a CRS. By default it is chosen
        by cross-validation.
    neighbors : int, optional
        How many of the nearest observations each interval uses. By default, by the paper's rule.
    kernel : {"gaussian", "uniform"}
        How the weights fall with distance.
    strict : bool
        Give the target the kernel's peak weight, as the paper's main text does, which makes some
        bounds infinite. By default it holds 1/(neighbors + 1) of the weight.
    score : str or callable
        The conformal score, which says how badly a value fits the others: the kriging error as
        "standardized" or "absolute", or a function `score(coords, values, site, value)`.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging(gc.SLSCP(bandwidth=150, neighbors=60))
    >>> model.fit("data/wells.geojson", "zinc").method_.bandwidth
    150
    """

    bandwidth: float | None = None
    neighbors: int | None = None
    kernel: str = "gaussian"
    strict: bool = False
    score: str | Score = "standardized"

    def __post_init__(self) -> None:
        if self.bandwidth is not None:
            checks.positive("bandwidth", self.bandwidth)
        if self.neighbors is not None:
            sizes.check_neighbors(self.neighbors)
        checks.choice("kernel", self.kernel, ("gaussian", "uniform"))
        super().__post_init__()


@dataclass(frozen=True, eq=False)
class SmoothedPredictor(FullConformal[SLSCP]):
    """The fitted `SLSCP`, whose method has a bandwidth and a number of neighbours."""

    search: dict[str, Floats] | None = None

    @classmethod
    def fit(cls, method: SLSCP, kriging: Kriging) -> Self:
        sites, distance = kriging.sites, leave_out_distance(kriging)
        margin = float(np.median(sites.neighbor_distances(15)))

        def with_bandwidth(bandwidth: float) -> SLSCP:
            neighbors = method.neighbors or _usual_count(sites, 2 * bandwidth + margin)
            return replace(method, bandwidth=bandwidth, neighbors=neighbors)

        if method.bandwidth is not None:
            return cls(with_bandwidth(method.bandwidth), kriging, distance)
        bandwidths = margin * _SEARCH_MULTIPLES
        candidates = [cls(with_bandwidth(each), kriging, distance) for each in bandwidths.tolist()]
        tried = [_cross_validate(each) for each in track(candidates, len(candidates), "bandwidth")]
        neighbors, coverage, scores = map(np.array, zip(*tried, strict=True))
        # A narrow kernel may score well and yet cover too little.
        covers = coverage >= min(_LEAST_COVERAGE, coverage.max())
        search = {
            "bandwidth": bandwidths,
            "neighbors": neighbors,
            "coverage": coverage,
            "interval_score": scores,
        }
        return replace(candidates[int(np.argmin(np.where(covers, scores, np.inf)))], search=search)

    @property
    def bandwidth_search(self) -> dict[str, Floats] | None:
        return self.search

    def score_weights(self, squared: Floats) -> Floats:
        bandwidth, strict = self.method.bandwidth, self.method.strict
        assert bandwidth is not None
        if self.method.kernel == "uniform":
            weights = (squared <= bandwidth**2 * (1 + 1e-6)).astype(np.float64)
            if not strict:
                weights[~weights.any(axis=1)] = 1
        else:
            # Measured from the nearest neighbour, weights far from the data do not underflow.
            nearest = 0 if strict else squared.min(axis=1, keepdims=True)
            weights = np.exp((nearest - squared) * (0.5 / bandwidth**2))
        if not strict:
            weights *= weights.shape[1] / weights.sum(axis=1, keepdims=True)
        return weights

    def to_state(self) -> State:
        return {"search": self.search}

    @classmethod
    def from_state(cls, method: SLSCP, kriging: Kriging, distance: float, state: State) -> Self:
        return cls(method, kriging, distance, state["search"])


def _usual_count(sites: Sites, radius: float) -> int:
    """The median number of sites within a radius, which is the paper's rule for `neighbors`."""
    sample = sites.coords[:, even_sample(len(sites), 64)]
    _, distances = sites.index.nearest(sample, min(_MOST_BY_RULE, len(sites)))
    return max(int(np.median(np.sum(distances <= radius, axis=1))), 20)


def _cross_validate(predictor: SmoothedPredictor) -> tuple[int, float, float]:
    """The neighbours, coverage and interval score when sites are left out one at a time."""
    sites = predictor.kriging.sites
    neighbors = min(predictor.neighbors or len(sites), len(sites) - 1)
    level = min(_SEARCH_LEVEL, neighbors / (neighbors + 1))
    if callable(predictor.method.score):  # Thousands of grid searches would take hours.
        predictor = replace(predictor, method=replace(predictor.method, score="standardized"))
    chosen = even_runs(len(sites), _SEARCH_SITES, 10)
    runs = predictor.predict(Targets.leaving_out(sites, chosen))
    lower, upper = np.hstack([run.interval(level) for run in runs])
    missed_by = misses(lower, upper, sites.single[chosen])
    score = interval_scores(upper - lower, missed_by, level).mean()
    return neighbors, float(np.mean(missed_by == 0)), float(score)
