"""Estimating a covariance: by likelihood, on the map or with axes, or from the variogram."""

import itertools
import math
from dataclasses import replace
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import optimize, spatial, special

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.threads import in_parallel
from geoconformal.kriging.covariance import Covariance, Matern, range_along
from geoconformal.kriging.krige import Kriging
from geoconformal.kriging.likelihood import FINEST_CASES, LikelihoodCases, Outcome, minimize
from geoconformal.survey.lines import level_share
from geoconformal.survey.sampling import even_sample
from geoconformal.survey.sites import Groups, Sites

# The gain in log likelihood needed for two more parameters. Chance gives it once in 1,000 fits.
_CLEAR_GAIN = 7.0
# A gain that is not worth another step.
_ENOUGH = 0.05
# The prior is as if the log of the implied variance had this standard deviation.
_VARIANCE_PRIOR_STD = 0.5
# A group's own variance counts from this share of that of a usual error of kriging.
_LEAST_GROUP_SHARE = 0.1
# Its prior is that of a half-normal standard deviation, which falls off at this share of all.
_USUAL_GROUP_SHARE = 0.5


class _Shape(NamedTuple):
    """A covariance up to its sill, in the coordinates that the optimiser moves."""

    log_range: float
    log_nugget: float  # relative to the partial sill
    log_smoothness: float
    anisotropy_cos: float = 0.0  # −log(ratio) cos(2 angle)
    anisotropy_sin: float = 0.0
    log_long_range: float = 0.0  # of a second, exponential part
    log_long_sill: float = -math.inf
    log_group_variance: float = -math.inf  # likewise relative

    def covariance(self, sill: float = 1.0) -> Covariance:
        """The covariance with this shape, and with `sill` as its main part's partial sill."""
        ratio = math.exp(-math.hypot(self.anisotropy_cos, self.anisotropy_sin))
        angle = math.degrees(math.atan2(self.anisotropy_sin, self.anisotropy_cos)) / 2 % 180
        main_range, nugget, smoothness, _, _, long_range, long_sill, _ = np.exp(self)
        main = Matern(sill * nugget, sill, main_range / ratio**0.5, smoothness, ratio, angle)
        if long_sill == 0:
            return main
        return main + Matern(0, sill * long_sill, long_range / ratio**0.5, 0.5, ratio, angle)


class Likelihood:
    """The approximate likelihood of the sites' standardised values."""

    def __init__(self, sites: Sites, rng: np.random.Generator) -> None:
        self.sites, self.rng, self.std = sites, rng, float(sites.values.std()) or 1.0

    @cached_property
    def cases(self) -> tuple[LikelihoodCases, Floats]:
        """The cases and their values, drawn on first use: a given covariance may need none."""
        cases, values = LikelihoodCases(self.sites, self.rng), self.sites.values
        # Rounding makes the search take the same path whatever the values' unit and origin.
        return cases, np.round((values - values.mean()) / self.std, 7)[cases.members]

    def outcome(self, covariance: Covariance, group_variance: float = 0) -> Outcome:
        """How well a covariance predicts the cases, without a prior."""
        cases, values = self.cases
        shared = group_variance * cases.has_groups
        return Outcome(*cases.errors(covariance, shared, values), np.zeros(0))

    def sill(self, outcome: Outcome) -> float:
        """The likeliest factor on the covariance that gave this outcome, in the values' units."""
        return float(outcome.squares.mean()) * self.std**2


class _Fit(NamedTuple):
    """The best shape in which only the parameters at these positions are free."""

    shape: _Shape
    free: list[int]
    outcome: Outcome

    def clearly_beats(self, plainer: "_Fit") -> bool:
        """Whether two more parameters clearly fit better. Heavy tails make chance gains larger."""
        squares = plainer.outcome.squares
        inflation = max(1.0, squares.var() / squares.mean() ** 2 / 2)
        return bool(plainer.outcome.loss - self.outcome.loss > _CLEAR_GAIN * inflation)


def fit_likelihood(likelihood: Likelihood) -> Covariance:
    """A Matérn, with anisotropy or a second, long part where the data clearly support it."""
    groups = likelihood.sites.groups
    best = _likeliest(likelihood, doubts_groups=groups is not None and not groups.are_named)
    return best.shape.covariance(likelihood.sill(best.outcome))


def have_own_errors(sites: Sites, groups: Groups) -> bool:
    """Whether groups of the sites clearly have errors of their own, large enough to count."""
    if level_share(sites, groups) > 0.5:  # Contours differ too, but by the values themselves.
        return False
    # Normal scores, so that a few extreme values decide nothing.
    _, level, counts = np.unique(sites.values, return_inverse=True, return_counts=True)
    scores = special.ndtri((np.cumsum(counts) - counts / 2) / len(sites))[level]
    likelihood = Likelihood(replace(sites, values=scores, groups=groups), np.random.default_rng(0))
    best = _likeliest(likelihood, doubts_groups=True)
    shared = math.exp(best.shape.log_group_variance)
    return bool(shared > _LEAST_GROUP_SHARE * np.median(best.outcome.variances))


def _likeliest(likelihood: Likelihood, doubts_groups: bool) -> _Fit:
    """The best shape. If it `doubts_groups`, their errors too must clearly improve the fit."""
    sites = likelihood.sites
    near, far = math.log(np.median(sites.neighbor_distances(1))), math.log(sites.extent)
    low = np.array(_Shape(near - 2, -16, -1.6, -1.6, -1.6, near, -8, -12))
    high = np.array(_Shape(far + 1.5, 7, 1.1, 1.6, 1.6, far + 1.5, 12, 7))
    pairs = spatial.distance.pdist(sites.coords[:, even_sample(len(sites), 200)].T)
    lags = np.quantile(pairs, (np.arange(16) + 0.5) / 16)

    def optimise(starts: list[_Shape], free: list[int]) -> _Fit:
        def shape_with(values: Floats) -> _Shape:
            shape = np.array(starts[0])
            shape[free] = values
            return _Shape(*shape)

        found, outcome = minimize(
            lambda values: _with_prior(likelihood, shape_with(values), lags),
            np.array(starts)[:, free],
            low[free],
            high[free],
            _ENOUGH,
        )
        return _Fit(shape_with(found), free, outcome)

    free, shares = ([0, 1, 2], [-math.inf]) if sites.groups is None else ([0, 1, 2, 7], [-6, -2])
    ranges = [near + share * (far - near) for share in (0.1, 0.4, 0.7)]
    starts = [
        _Shape(each, nugget, -0.3, log_group_variance=share)
        for each, nugget, share in itertools.product(ranges, (-5, -2, 0), shares)
    ]
    best = optimise(starts, free)

    _, _, curvature = sites.on_map
    flat = np.ptp(curvature) < 0.05 * sites.extent  # On a globe, north has no single direction.
    if flat and len(sites) >= 50:
        trial = optimise([best.shape], [*best.free, 3, 4])
        best = trial if trial.clearly_beats(best) else best
    if len(sites) >= 200:
        starts = [
            best.shape._replace(
                log_range=best.shape.log_range - shrink,
                log_nugget=best.shape.log_nugget + shrink,
                log_group_variance=best.shape.log_group_variance + shrink,
                log_long_range=far - 1,
                log_long_sill=share,
            )
            for shrink in (0.3, 1.5, 3.0)
            for share in (-1.0, 1.0, 3.0)
        ]
        trial = optimise(starts, [*best.free, 5, 6])
        best = trial if trial.clearly_beats(best) else best
    # Lines that merely lie far apart differ too, and that is no error of their own.
    if doubts_groups:
        start = best.shape._replace(log_group_variance=-math.inf)
        trial = optimise([start], [each for each in best.free if each != 7])
        best = best if best.clearly_beats(trial) else trial
    return best


def _with_prior(likelihood: Likelihood, shape: _Shape, lags: Floats) -> Outcome:
    """The outcome of a shape, given the usual distances between sites.

    Near neighbours alone hardly determine the sill, and with skewed values it can run off to
    many times their variance. A weak prior expects the model to imply about that variance.
    """
    covariance, shared = shape.covariance(), math.exp(shape.log_group_variance)
    outcome = likelihood.outcome(covariance, shared)
    alike = covariance(lags / covariance.parts[0].ratio ** 0.5).mean()
    implied = covariance.nugget + shared + covariance.partial_sill - alike
    return outcome._replace(prior=np.log([outcome.squares.mean() * implied]) / _VARIANCE_PRIOR_STD)


def fit_group_variance(likelihood: Likelihood, covariance: Covariance) -> float:
    """The variance that the sites of a group share, beside this covariance: its posterior mean.

    A few groups hardly determine it, and the likeliest value is then either none or far too much.
    """
    shares = np.append(0, np.geomspace(1e-5, 2, 24))  # of the values' variance
    tried = shares * likelihood.std**2
    outcomes = [likelihood.outcome(covariance)]  # The first prepares what the others share.
    outcomes += in_parallel(lambda each: likelihood.outcome(covariance, each), tried[1:])
    losses = np.array([each.loss for each in outcomes]) + shares / _USUAL_GROUP_SHARE
    return float(np.average(tried, weights=np.exp(losses.min() - losses) * np.gradient(tried**0.5)))


def whitening(kriging: Kriging, rng: np.random.Generator, finest: int = FINEST_CASES) -> Any:
    """The sparse matrix that turns values at the sites into nearly independent errors.

    The errors have unit variance, so least squares on them is generalised least squares, with the
    mean left free. Up to `finest` are at the sites' own spacing, and fewer at each longer distance.
    """
    cases, weights = LikelihoodCases(kriging.sites, rng, finest), []
    size = cases.members.shape[1]
    for unit in np.eye(size):  # An error is linear in its case's values.
        values = np.broadcast_to(unit[:, None], cases.members.shape).copy()
        errors, variances = cases.errors(kriging.covariance, kriging.group_variance or 0, values)
        weights.append(errors / np.sqrt(variances))
    members = cases.members.transpose(0, 2, 1).reshape(-1, size)[: cases.count]
    entries = np.transpose(weights).ravel(), members.ravel(), size * np.arange(cases.count + 1)
    return scipy.sparse.csr_array(entries, (cases.count, len(kriging.sites)))


# Fit a covariance to sites that have a time or a depth.
# It has three terms, each with a range on the map and one along every axis. They start as what real
# series show: a level that all places share on a date, a lasting departure of each place, and a
# remainder that is alike over short distances and times.

# The logs of each term's sill, and of its ranges on the map and along an axis in usual steps.
_REMAINDER, _LASTING, _LEVEL = (0.0, 1.5, 0.5), (-1.0, 0.5, 4.0), (0.0, 4.5, 1.5)
# A weak prior keeps parameters that the cases do not determine near their start.
_PRIOR_STD = 3.0
# As a share of the sill. Values that never change at a station would make the cases singular.
_LEAST_NUGGET = 1e-5
# A gain in log likelihood that is not worth another step.
_ENOUGH_WITH_AXES = 1.0


def fit_with_axes(likelihood: Likelihood) -> Covariance:
    """The sum of three Matérn terms that predicts held-out sites best."""
    sites = likelihood.sites
    spacing, count = sites.axes[0].spacing, len(sites.axes)

    def covariance(logs: Floats, sill: float = 1.0) -> Covariance:
        nugget, smoothness, _, *rest = np.exp(logs)
        parts = []
        for share, reach, *steps in np.reshape([1, *rest], (3, -1)):
            ranges = {f"{a.name}_range": n * a.step for a, n in zip(sites.axes, steps, strict=True)}
            parts.append(Matern(0, sill * share, reach * spacing, 0.5, **ranges))
        nugget = sill * nugget + _LEAST_NUGGET * sum(part.partial_sill for part in parts)
        parts[0] = replace(parts[0], nugget=nugget, smoothness=smoothness)
        return reduce(add, parts)

    terms = [[*term[:2], *term[2:] * count] for term in (_REMAINDER, _LASTING, _LEVEL)]
    start = np.array([-2, -0.5, -3, *np.ravel(terms)[1:]])
    low, high = np.array([-12, -1.2, -12, *start[3:] - 7]), np.array([5, 0.9, 5, *start[3:] + 7])

    def evaluate(logs: Floats) -> Outcome:
        outcome = likelihood.outcome(covariance(logs), math.exp(logs[2]))
        return outcome._replace(prior=(logs - start) / _PRIOR_STD)

    logs, outcome = minimize(evaluate, start[None], low, high, _ENOUGH_WITH_AXES)
    return covariance(logs, likelihood.sill(outcome))


def with_missing_ranges(covariance: Covariance, likelihood: Likelihood) -> Covariance:
    """The covariance, with one scale fitted for each axis along which no term has a range."""
    sites, parts = likelihood.sites, covariance.parts
    axes = [a for a in sites.axes if all(np.isinf(range_along(part, a.name)) for part in parts)]
    if not axes:
        return covariance

    def scaled(logs: Floats) -> Covariance:
        scales = {f"{a.name}_range": a.scale * np.exp(e) for a, e in zip(axes, logs, strict=True)}
        return reduce(
            add, (replace(p, **{k: p.range / v for k, v in scales.items()}) for p in parts)
        )

    starts, most = np.outer(np.linspace(-6, 6, 7), np.ones(len(axes))), np.full(len(axes), 9.0)
    logs, _ = minimize(lambda logs: likelihood.outcome(scaled(logs)), starts, -most, most, 0.02)
    return scaled(logs)


_MOST_VARIOGRAM_SITES = 3000
_BINS = 20


class Variogram(NamedTuple):
    """Half the mean squared difference of pairs of sites, in bins of distance."""

    distances: Floats
    semivariances: Floats
    pairs: Ints


def empirical_variogram(sites: Sites, rng: np.random.Generator) -> Variogram:
    """Bin the pairs of a sample of the sites, out to a third of the data's diagonal.

    With axes, only pairs at about one date or depth count.
    """
    sample = rng.choice(len(sites), min(len(sites), _MOST_VARIOGRAM_SITES), replace=False)
    distances = spatial.distance.pdist(sites.on_map[:, sample].T)
    halves = spatial.distance.pdist(sites.values[sample, None], "sqeuclidean") / 2
    for row, axis in zip(sites.along, sites.axes, strict=True):
        apart = spatial.distance.pdist(row[sample, None])
        distances[apart > max(axis.spacing / 2, np.quantile(apart, 0.002))] = np.inf
    # A handful of sites may have no pair that close.
    cutoff = max(sites.extent / 3, 2 * distances.min(initial=sites.extent))
    bins = np.minimum(distances * (_BINS / cutoff), _BINS).astype(np.intp)
    pairs = np.bincount(bins)[:_BINS]
    lags, sums = (np.bincount(bins, each)[:_BINS] for each in (distances, halves))
    used = pairs > 0
    return Variogram(lags[used] / pairs[used], sums[used] / pairs[used], pairs[used])


def fit_variogram(sites: Sites, rng: np.random.Generator) -> Matern:
    """The Matérn whose variogram is closest, each bin weighted by its number of pairs."""
    distances, semivariances, pairs = empirical_variogram(sites, rng)
    variance = float(sites.values.var())
    weights = np.sqrt(pairs / pairs.sum())

    def solve(logs: Floats) -> tuple[Floats, float]:
        """Given the range and smoothness, the nugget and sill are a linear problem."""
        rise = 1 - Matern(0, 1, *np.exp(logs))(distances)
        design = np.column_stack([weights, weights * rise])
        variances, misfit = optimize.nnls(design, weights * semivariances / variance)
        return variances * variance, float(misfit)

    bounds = np.log([(distances[0] / 4, 3 * sites.extent), (0.3, 2.0)])
    starts = [
        np.array([log_range, np.log(0.7)])
        for log_range in np.linspace(bounds[0, 0], bounds[0, 1], 12)
    ]
    start = min(starts, key=lambda logs: solve(logs)[1])
    logs = optimize.minimize(lambda logs: solve(logs)[1], start, bounds=bounds).x
    nugget, sill = solve(logs)[0]
    return Matern(max(nugget, 1e-4 * variance), sill, *np.exp(logs))
