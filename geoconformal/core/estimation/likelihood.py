"""Fit a covariance by Vecchia's approximation to the Gaussian likelihood.

The sites are put in a random order and each is predicted from its nearest earlier ones. Early
sites lie far apart, so the cases span every distance from the spacing to the whole extent. Only
a few hundred cases are drawn for each halving of the sites, which caps the cost.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, spatial

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import check_cancelled
from geoconformal.core.covariance.matern import Covariance, Matern
from geoconformal.core.covariance.table import tabulate
from geoconformal.core.kriging import algebra
from geoconformal.core.kriging.krige import Kriging
from geoconformal.core.neighbors.index import SiteIndex
from geoconformal.core.sampling import even_sample
from geoconformal.core.sites import Sites

_NEIGHBORS = 15
_LANES = 32
_FINEST_CASES, _CASES_PER_HALVING = 1024, 256
_THINNINGS = 4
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
        """The covariance of this shape whose main part has that partial sill."""
        ratio = math.exp(-math.hypot(self.anisotropy_cos, self.anisotropy_sin))
        angle = math.degrees(math.atan2(self.anisotropy_sin, self.anisotropy_cos)) / 2 % 180
        main_range, nugget, smoothness, _, _, long_range, long_sill, _ = np.exp(self)
        main = Matern(sill * nugget, sill, main_range / ratio**0.5, smoothness, ratio, angle)
        if long_sill == 0:
            return main
        return main + Matern(0, sill * long_sill, long_range / ratio**0.5, 0.5, ratio, angle)


def fit_likelihood(sites: Sites, rng: np.random.Generator) -> Covariance:
    """A Matérn, with anisotropy or a second, long part where the data clearly support it."""
    fit = _Likelihood(sites, rng)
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

    flat = (
        np.ptp(sites.coords[2]) < 0.05 * sites.extent
    )  # On a globe, north has no single direction.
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
            best = trial
    return best.covariance(fit.std**2 * float(fit.errors(best)[0].mean()))


def fit_group_variance(
    sites: Sites, covariance: Covariance, rng: np.random.Generator
) -> float | None:
    """The variance that a group shares, beside this covariance; None without groups."""
    if sites.groups is None:
        return None
    cases, total = _Cases(sites, rng), covariance.partial_sill + covariance.nugget
    values = (sites.values - sites.values.mean())[cases.members]

    def loss(variance: float) -> float:
        errors, variances = cases.errors(covariance, variance, values)
        squares = np.mean(errors**2 / variances) + 1e-300
        return float(np.log(variances / total).mean() + np.log(squares))

    return float(min([0.0, *(total * np.geomspace(1e-6, 100, 73))], key=loss))


def whiten(
    kriging: Kriging, columns: Floats, rng: np.random.Generator, finest: int = _FINEST_CASES
) -> Floats:
    """Each row of values at the sites as nearly independent errors of unit variance.

    Least squares on these is generalised least squares, with the mean left free. Up to `finest`
    of the errors are at the sites' own spacing, and fewer at each longer distance.
    """
    cases = _Cases(kriging.sites, rng, finest)
    found = (
        cases.errors(kriging.covariance, kriging.group_variance or 0, column[cases.members])
        for column in columns
    )
    return np.array([errors / np.sqrt(variances) for errors, variances in found])


class _Cases:
    """Sites with their earlier neighbours, laid out for `algebra.conditionals`."""

    def __init__(self, sites: Sites, rng: np.random.Generator, finest: int = _FINEST_CASES) -> None:
        members = _draw_cases(sites.coords, rng, finest)
        self.count, self.has_groups = len(members), sites.groups is not None
        members = np.resize(members, (-(-self.count // _LANES), _LANES, members.shape[1]))
        self.members = np.ascontiguousarray(members.transpose(0, 2, 1))
        later, earlier = np.tril_indices(members.shape[2], -1)
        points = sites.coords_and_group[:, self.members].transpose(1, 0, 2, 3)
        offsets = points[:, :, later] - points[:, :, earlier]
        self.offsets = np.ascontiguousarray(offsets).reshape(*points.shape[:2], -1)
        distances = np.linalg.norm(self.offsets[:, : len(sites.coords)], axis=1)
        self.span = float(distances.min()), float(distances.max())

    def errors(
        self, covariance: Covariance, group_variance: float, values: Floats
    ) -> tuple[Floats, Floats]:
        """Each case's error and its variance, for values laid out as `members`."""
        least_ratio = min(part.ratio for part in covariance.parts)
        span = self.span[0], self.span[1] / least_ratio
        table = tabulate(covariance, span, 2, group_variance if self.has_groups else None)
        errors, variances = np.empty((2, len(values), _LANES))
        total = covariance.partial_sill * (1 + 1e-9) + covariance.nugget + group_variance
        algebra.conditionals(table, self.offsets, total, values, errors, variances)
        return errors.ravel()[: self.count], variances.ravel()[: self.count]


class _Likelihood:
    """How well shapes of covariance fit the sites' values."""

    def __init__(self, sites: Sites, rng: np.random.Generator) -> None:
        self.cases, values = _Cases(sites, rng), sites.values
        self.std = float(values.std())
        # Rounding makes the search take the same path whatever the values' unit and origin.
        self.values = np.round((values - values.mean()) / self.std, 7)[self.cases.members]
        pairs = spatial.distance.pdist(sites.coords[:, even_sample(len(sites), 200)].T)
        self.lags = np.quantile(pairs, (np.arange(16) + 0.5) / 16)

    def errors(self, shape: _Shape) -> tuple[Floats, Floats]:
        """The squared standardised errors and their variances, at a sill of 1."""
        shared = math.exp(shape.log_group_variance)
        errors, variances = self.cases.errors(shape.covariance(), shared, self.values)
        return errors**2 / variances + 1e-30, variances

    def loss(self, shape: _Shape) -> float:
        """The negative log posterior at the likeliest sill, less a constant.

        Near neighbours alone hardly determine the sill, and with skewed values it can run off to
        many times their variance. A weak prior expects the model to imply about that variance.
        """
        check_cancelled()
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


def _draw_cases(coords: Floats, rng: np.random.Generator, finest: int) -> Ints:
    """One row a case: its neighbours, then the site itself."""
    total = coords.shape[1]
    order = rng.permutation(total)
    count = min(_NEIGHBORS, total - 1)
    rank = np.empty_like(order)
    rank[order] = np.arange(total)
    cases, pool = [], np.arange(total)
    size, most = total, finest
    while size > min(count, total // 2):
        pool = pool[rank[pool] < max(size, count + 1)]
        chosen = np.sort(order[max(size // 2, size - most) : size])
        index = SiteIndex(coords.take(pool, axis=1))
        near = pool[index.nearest(coords[:, chosen], min(3 * count, len(pool)))[0][:, 1:]]
        earlier_first = np.argsort(rank[near] > rank[chosen, None], axis=1, kind="stable")
        cases.append(
            np.column_stack([np.take_along_axis(near, earlier_first[:, :count], 1), chosen])
        )
        size, most = size // 2, max(most // 2, _CASES_PER_HALVING)
    # One thinning of many sites leaves the long distances to chance, so take some more.
    for k in range(1, min(total // (2 * finest), _THINNINGS)):
        thinned = np.sort(order[k * _FINEST_CASES :][:_FINEST_CASES])
        cases.append(thinned[_draw_cases(coords[:, thinned], rng, _FINEST_CASES)])
    return np.concatenate(cases)
