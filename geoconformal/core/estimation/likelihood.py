"""Fit a covariance on the map by an approximation to the Gaussian likelihood."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, spatial

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import check_cancelled
from geoconformal.core.covariance.matern import Covariance, Matern
from geoconformal.core.estimation.cases import FINEST_CASES, LikelihoodCases
from geoconformal.core.kriging.krige import Kriging
from geoconformal.core.sampling import even_sample
from geoconformal.core.sites import Sites

# The gain in log likelihood needed for two more parameters. Chance gives it once in 1,000 fits.
_CLEAR_GAIN = 7.0
# The prior is as if the log of the implied variance had this standard deviation.
_VARIANCE_PRIOR_STD = 0.5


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


def fit_likelihood(sites: Sites, rng: np.random.Generator) -> Covariance:
    """A Matérn, with anisotropy or a second, long part where the data clearly support it."""
    fit = _Posterior(sites, rng)
    near, far = math.log(np.median(sites.neighbor_distances(1))), math.log(sites.extent)
    low = _Shape(near - 2, -16, -1.6, -1.6, -1.6, near, -8, -12)
    high = _Shape(far + 1.5, 7, 1.1, 1.6, 1.6, far + 1.5, 12, 7)

    def optimise(starts: list[_Shape], free: list[int]) -> _Shape:
        start = np.array(min(starts, key=fit.loss))

        def shape_with(values: Floats) -> _Shape:
            start[free] = values
            return _Shape(*start)

        found = optimize.minimize(
            lambda values: fit.loss(shape_with(values)) / 50,
            np.clip(start, low, high)[free],
            method="SLSQP",
            bounds=[(low[i], high[i]) for i in free],
            options={"ftol": 1e-4, "eps": 1e-4, "maxiter": 40},
        )
        return shape_with(found.x)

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
        trial = optimise([best], [*free, 3, 4])
        if fit.prefer(trial, best):
            best, free = trial, [*free, 3, 4]
    if len(sites) >= 200:
        starts = [
            best._replace(
                log_range=best.log_range - shrink,
                log_nugget=best.log_nugget + shrink,
                log_group_variance=best.log_group_variance + shrink,
                log_long_range=far - 1,
                log_long_sill=share,
            )
            for shrink in (0.3, 1.5, 3.0)
            for share in (-1.0, 1.0, 3.0)
        ]
        trial = optimise(starts, [*free, 5, 6])
        if fit.prefer(trial, best):
            best, free = trial, [*free, 5, 6]
    # Lines that merely lie far apart differ too, and that is no error of their own.
    if sites.groups is not None and not sites.groups.are_named:
        trial = optimise([best._replace(log_group_variance=-math.inf)], [e for e in free if e != 7])
        if not fit.prefer(best, trial):
            best = trial
    return best.covariance(fit.std**2 * float(fit.errors(best)[0].mean()))


def fit_group_variance(
    sites: Sites, covariance: Covariance, rng: np.random.Generator
) -> float | None:
    """The variance that a group shares, beside this covariance; None without groups."""
    if sites.groups is None:
        return None
    cases, total = LikelihoodCases(sites, rng), covariance.partial_sill + covariance.nugget
    values = (sites.values - sites.values.mean())[cases.members]

    def loss(variance: float) -> float:
        errors, variances = cases.errors(covariance, variance, values)
        squares = np.mean(errors**2 / variances) + 1e-300
        return float(np.log(variances / total).mean() + np.log(squares))

    # With few groups the loss can fall without end, though their means show how far they differ.
    means = np.bincount(sites.groups.numbers, sites.values) / np.bincount(sites.groups.numbers)
    tried = total * np.geomspace(1e-6, 100, 73)
    return float(min([0.0, *tried[tried <= 2 * means.var()]], key=loss))


def whiten(
    kriging: Kriging, columns: Floats, rng: np.random.Generator, finest: int = FINEST_CASES
) -> Floats:
    """Whiten each row of values at the sites: give nearly independent errors of unit variance.

    Least squares on these is generalised least squares, with the mean left free. Up to `finest`
    of the errors are at the sites' own spacing, and fewer at each longer distance.
    """
    cases = LikelihoodCases(kriging.sites, rng, finest)
    found = (
        cases.errors(kriging.covariance, kriging.group_variance or 0, column[cases.members])
        for column in columns
    )
    return np.array([errors / np.sqrt(variances) for errors, variances in found])


class Likelihood:
    """The approximate likelihood of the sites' standardised values."""

    def __init__(self, sites: Sites, rng: np.random.Generator) -> None:
        self.cases, values = LikelihoodCases(sites, rng), sites.values
        self.std = float(values.std()) or 1.0
        # Rounding makes the search take the same path whatever the values' unit and origin.
        self.values = np.round((values - values.mean()) / self.std, 7)[self.cases.members]

    def squares(self, covariance: Covariance, group_variance: float) -> tuple[Floats, Floats]:
        """Each case's squared error over its variance, and that variance."""
        check_cancelled()
        shared = group_variance * self.cases.has_groups
        errors, variances = self.cases.errors(covariance, shared, self.values)
        return errors**2 / variances + 1e-30, variances


class _Posterior(Likelihood):
    """The likelihood of shapes of covariance on the map, with a prior on their variance."""

    def __init__(self, sites: Sites, rng: np.random.Generator) -> None:
        super().__init__(sites, rng)
        pairs = spatial.distance.pdist(sites.coords[:, even_sample(len(sites), 200)].T)
        self.lags = np.quantile(pairs, (np.arange(16) + 0.5) / 16)

    def errors(self, shape: _Shape) -> tuple[Floats, Floats]:
        """`squares` at a sill of 1."""
        return self.squares(shape.covariance(), math.exp(shape.log_group_variance))

    def loss(self, shape: _Shape) -> float:
        """The negative log posterior at the likeliest sill, less a constant.

        Near neighbours alone hardly determine the sill, and with skewed values it can run off to
        many times their variance. A weak prior expects the model to imply about that variance.
        """
        squares, variances = self.errors(shape)
        sill, covariance = squares.mean(), shape.covariance()
        lags = self.lags / covariance.parts[0].ratio ** 0.5
        unshared = covariance.nugget + math.exp(shape.log_group_variance)
        implied = sill * (unshared + covariance.partial_sill - covariance(lags).mean())
        prior = (np.log(implied) / _VARIANCE_PRIOR_STD) ** 2
        return float(np.log(variances).sum() + len(squares) * np.log(sill) + prior) / 2

    def prefer(self, richer: _Shape, plainer: _Shape) -> bool:
        """Whether two more parameters clearly fit better. Heavy tails make chance gains larger."""
        squares = self.errors(plainer)[0]
        inflation = max(1.0, squares.var() / squares.mean() ** 2 / 2)
        return bool(self.loss(plainer) - self.loss(richer) > _CLEAR_GAIN * inflation)
