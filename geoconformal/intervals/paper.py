"""The three methods of Mao, Martin and Reich. They differ in how the neighbours' scores count."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Self, TypeVar

import numpy as np

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import track
from geoconformal.errors import InputError, Option
from geoconformal.intervals.base import (
    Method,
    Predictor,
    check_all_at_once,
    check_neighbors,
    leave_out_distance,
    require_sites,
    scores_needed,
)
from geoconformal.intervals.contours import AbsoluteContour, GridSearch, Score, StandardizedContour
from geoconformal.intervals.distribution import Predictive, interval_scores, misses
from geoconformal.kriging.krige import Kriging, Targets
from geoconformal.survey.sampling import even_runs, even_sample
from geoconformal.survey.sites import Sites

_CLOSED_FORMS = {"standardized": StandardizedContour, "absolute": AbsoluteContour}


class PaperMethod(Method):
    """The base of the settings of the paper's methods, which all have a conformal score."""

    score: str | Score

    def __post_init__(self) -> None:
        if not callable(self.score):
            checks.choice("score", self.score, _CLOSED_FORMS)


M = TypeVar("M", bound=PaperMethod)


class FullConformal(Predictor[M]):
    """A predictor that adds a candidate value to the neighbours, and ranks its score in theirs."""

    def score_weights(self, squared: Floats) -> Floats:
        """How much the scores at these squared distances count, where the target's counts 1."""
        return np.ones(squared.shape)

    def check_level(self, level: float, leave_out: bool) -> None:
        needed = scores_needed(level)
        require_sites(level, needed + leave_out, len(self.kriging.sites))
        if self.neighbors is not None and self.neighbors < needed:
            raise InputError(
                f"A {level * 100:.8g}% interval needs at least {needed:,} neighbours, and the "
                f"method has {self.neighbors:,}. Set {Option('neighbors', needed)} or more, or a "
                "lower level."
            )

    def predict(self, targets: Targets) -> Iterator[Predictive]:
        score = self.method.score
        for kriged in self.kriging.krige(targets, self.neighbors):
            weights = self.score_weights(kriged.squared)
            if isinstance(score, str):
                yield _CLOSED_FORMS[score](kriged, weights)
            else:
                coords = targets.coords[:, kriged.rows]
                yield GridSearch(kriged, weights, score, self.kriging.sites, coords)

    def describe(self) -> str:
        settings = ((each.name, getattr(self.method, each.name)) for each in fields(self.method))
        shown = (f"{name}={_format_setting(name, value)}" for name, value in settings)
        return f"{type(self.method).__name__}({', '.join(shown)})"


def _format_setting(name: str, value: object) -> str:
    if name == "bandwidth":
        return f"{value:.4g}"
    return repr(getattr(value, "__name__", value)) if name in ("kernel", "score") else str(value)


@dataclass(frozen=True)
class GSCP(PaperMethod):
    """Global spatial conformal prediction: every observation counts equally in every interval.

    Coverage is exact for randomly placed sites, if the covariance is given or `split=True`.

    Parameters
    ----------
    score : str or callable
        The conformal score, which says how badly a value fits the others: the kriging error as
        "standardized" or "absolute", or a function `score(coords, values, site, value)`.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging(gc.GSCP(), split=True)
    >>> model.fit("data/wells.geojson", "zinc").method_
    GSCP(score='standardized')
    """

    score: str | Score = "standardized"


class GlobalPredictor(FullConformal[GSCP]):
    """The fitted `GSCP`."""

    @classmethod
    def check_size(cls, method: GSCP, sites: int) -> None:
        check_all_at_once("GSCP", sites)


@dataclass(frozen=True)
class LSCP(PaperMethod):
    """Local spatial conformal prediction: the nearest observations count, all equally.

    Parameters
    ----------
    neighbors : int
        How many of the nearest observations each interval uses.
    score : str or callable
        The conformal score, which says how badly a value fits the others: the kriging error as
        "standardized" or "absolute", or a function `score(coords, values, site, value)`.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging(gc.LSCP(neighbors=30))
    >>> model.fit("data/wells.geojson", "zinc").method_
    LSCP(neighbors=30, score='standardized')
    """

    neighbors: int = 50
    score: str | Score = "standardized"

    def __post_init__(self) -> None:
        check_neighbors(self.neighbors)
        super().__post_init__()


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
            check_neighbors(self.neighbors)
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
