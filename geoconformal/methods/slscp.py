"""Smoothed local spatial conformal prediction, and the choice of its bandwidth."""

from dataclasses import dataclass, replace

import numpy as np

from geoconformal import checks
from geoconformal.core.arrays import Floats
from geoconformal.core.kriging import Kriging, Targets
from geoconformal.core.sites import Sites, patches, spread
from geoconformal.methods import base
from geoconformal.methods.full_conformal import FullConformal, Smoothing, check_score
from geoconformal.methods.grid_search import Score

SEARCH_COLUMNS = ("bandwidth", "neighbors", "coverage", "interval_score")

_SEARCH_LEVEL, _LEAST_COVERAGE = 0.9, 0.88
_SEARCH_SITES = 10_000
# Bandwidths are tried at these multiples of the usual distance to the 15th neighbour.
_SEARCH_STEPS = 0.25 * 2 ** (np.arange(8) / 2)
_MOST_BY_RULE = 300


@dataclass(frozen=True)
class SLSCP:
    """The paper's smoothed local method: an observation's say fades with its distance.

    `bandwidth=None` is chosen by cross-validation, and `neighbors=None` by the paper's rule.
    `kernel` is "gaussian" or "uniform". The target itself holds 1/(neighbors + 1) of the weight;
    `strict=True` gives it the kernel's peak instead, which makes some bounds infinite.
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
            base.check_neighbors(self.neighbors)
        checks.choice("kernel", self.kernel, ("gaussian", "uniform"))
        check_score(self.score)

    def prepare(self, sites: Sites) -> Sites:
        return sites

    def fit(self, kriging: Kriging, rng: np.random.Generator) -> base.Predictor:
        sites, reach = kriging.sites, base.leave_out_reach(kriging)
        margin = float(np.median(sites.distances(15)))

        def at(bandwidth: float) -> FullConformal:
            neighbors = self.neighbors or _usual_count(sites, 2 * bandwidth + margin)
            smoothing = Smoothing(bandwidth, self.kernel, self.strict)
            return FullConformal(neighbors, self.score, reach, smoothing)

        if self.bandwidth is not None:
            return at(self.bandwidth)
        bandwidths = (margin * _SEARCH_STEPS).tolist()
        search = np.array([(each, *_try(at(each), kriging)) for each in bandwidths])
        return replace(at(bandwidths[_choose(search[:, 2], search[:, 3])]), search=search)


def _choose(coverage: Floats, scores: Floats) -> int:
    """The best score among those that cover enough, which a narrow kernel may not."""
    fair = coverage >= min(_LEAST_COVERAGE, coverage.max())
    return int(np.argmin(np.where(fair, scores, np.inf)))


def _usual_count(sites: Sites, radius: float) -> int:
    """The paper's rule: as many neighbours as usually lie within 2η and 15 neighbours beyond."""
    sample = sites.coords[:, spread(len(sites), 64)]
    _, distances = sites.index.nearest(sample, min(_MOST_BY_RULE, len(sites)))
    return max(int(np.median(np.sum(distances <= radius, axis=1))), 20)


def _try(predictor: FullConformal, kriging: Kriging) -> tuple[float, float, float]:
    """The neighbours, coverage and interval score when sites are left out one at a time."""
    sites = kriging.sites
    neighbors = min(predictor.neighbors or len(sites), len(sites) - 1)
    level = min(_SEARCH_LEVEL, neighbors / (neighbors + 1))
    if callable(predictor.score):  # Thousands of grid searches would take hours.
        predictor = replace(predictor, score="standardized")
    chosen = patches(len(sites), _SEARCH_SITES, 10)
    forecasts = predictor.forecast(kriging, Targets.leaving_out(sites, chosen))
    lower, upper = np.hstack([forecast.interval(level) for forecast in forecasts])
    values = sites.single[chosen]
    coverage = np.mean((lower <= values) & (values <= upper))
    return neighbors, coverage, float(base.interval_scores(lower, upper, values, level).mean())
