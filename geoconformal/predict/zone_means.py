"""The mean over each zone, with an interval from the errors of a lattice of points in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats, Ints, sums_by
from geoconformal.common.threads import serial_blas
from geoconformal.fitting.effects import SlopeErrors
from geoconformal.fitting.fitted import Fitted, QuantityModel
from geoconformal.fitting.variables import ModelTargets
from geoconformal.geo.covariates import Polygons
from geoconformal.geo.raster import Raster
from geoconformal.intervals.distribution import LEVEL, Distribution
from geoconformal.kriging.sums import sum_errors
from geoconformal.predict.points import with_columns
from geoconformal.predict.request import Request, subject
from geoconformal.predict.results import distributions, support
from geoconformal.predict.zones import Lattices, Shares, announce, sizes_by_sites
from geoconformal.read.areas import Zones
from geoconformal.read.axes import Given, values_at
from geoconformal.read.dated import Cube
from geoconformal.read.sources import CovariateSource
from geoconformal.read.units import times_lengths
from geoconformal.survey.sampling import even_runs
from geoconformal.values.distributions import Around
from geoconformal.values.presence import Bernoulli
from geoconformal.values.whole_numbers import WholeNumbers
from geoconformal.write.points import SUBJECT

# Moments are sums over the quantiles at these normal scores, on both sides of the middle. Farther
# out a few cases would decide them, but beside a mass at a limit all that varies may lie there.
_SCORES, _SCORES_WITH_MASSES = np.arange(0.15, 2, 0.3), np.arange(0.15, 3, 0.3)
_MOST_LEFT_OUT = 20_000


class Moments(NamedTuple):
    """The moments of the predictive distribution, with an entry for each target."""

    mean: Floats
    std: Floats  # as the calibrated intervals have it; infinite if they are
    lean: Floats  # how far the middle of the interval at `LEVEL` lies above the mean
    distance: Floats  # to the nearest site


def moments_at(fitted: QuantityModel, targets: ModelTargets) -> Moments:
    """The moments at usable targets in Hilbert order."""
    # A mean of whole numbers is not whole, so their bounds stay unrounded.
    unrounded = tuple(kind for kind in fitted.kinds if not isinstance(kind, WholeNumbers))
    targets = targets._replace(own_prediction=None)
    runs = [
        (*_moments(fitted, distribution), distance)
        for _, distribution, distance in distributions(replace(fitted, kinds=unrounded), targets)
    ]
    return Moments(*map(np.concatenate, zip(*runs, strict=True)))


def left_out_bias(fitted: QuantityModel) -> float:
    """The mean leave-one-out error of the predicted means, in standard deviations.

    Undoing a transform, or allowing for a mass, leaves a bias that no averaging would remove.
    In an uneven survey it cannot be told from the bias of where the sites were put.
    """
    if _is_linear(fitted) or fitted.sites.areas is not None:
        return 0.0
    data, sites = fitted.observations, fitted.sites
    chosen = even_runs(len(sites), _MOST_LEFT_OUT, 16)
    numbers = np.flatnonzero(fitted.is_kriged)[chosen]
    found = moments_at(fitted, fitted.sites_left_out(numbers))
    censored = np.bincount(fitted.site_of_row, data.sides != 0)[numbers] > 0
    imputed = fitted.response.back(sites.with_trend[chosen])
    errors = np.where(censored, imputed, fitted.site_means[numbers]) - found.mean
    bounded = np.isfinite(found.std)
    return float(errors[bounded].sum() / (found.std[bounded].sum() or np.inf))


def _is_linear(fitted: QuantityModel) -> bool:
    """Whether the prediction at a point is already its mean."""
    return fitted.response.transform is None and not fitted.masses


def _moments(fitted: QuantityModel, distribution: Distribution) -> tuple[Floats, Floats, Floats]:
    if isinstance(distribution, Bernoulli):
        chance = distribution.prediction
        std = np.sqrt(chance * (1 - chance))
        return chance, std, 2 * (0.5 - chance) * std
    scores = _SCORES_WITH_MASSES if fitted.masses else _SCORES
    weights = np.exp(-(scores**2) / 2) / (2 * np.exp(-(scores**2) / 2).sum())
    bounds = np.array(distribution.interval(LEVEL))
    bounded = np.isfinite(bounds).all(axis=0)
    table = np.array([distribution.interval(level) for level in 2 * special.ndtr(scores) - 1])
    # With few neighbours the paper's methods have no bounds at higher levels.
    table = np.where(np.isfinite(table), table, bounds)
    table, bounds = (np.where(bounded, each, distribution.prediction) for each in (table, bounds))
    table, bounds = np.clip(table, *fitted.sane_range), np.clip(bounds, *fitted.sane_range)
    mean = weights @ table.sum(axis=1)
    std = np.sqrt(weights @ ((table - mean) ** 2).sum(axis=1) / (2 * weights @ scores**2))
    mean = distribution.prediction if _is_linear(fitted) else mean
    return mean, np.where(bounded, std, np.inf), bounds.mean(axis=0) - mean


# The means of this many interleaved parts of a lattice show how far its own mean may be off.
_PARTS = 7
# The share of the nugget that is taken to be real variation, too fine for the sites to show.
_FINE_DETAIL = 0.08
# The share of Gaussian block kriging's standard error below which a zone's never falls, at two
# strengths of `Sites.preference`.
_LEAST_SHARE = (0.1, 0.3), (0.6, 1.1)
# The standard error of a back-transformed mean's correction, in units of `Moments.lean`/√sites.
_TAIL_DOUBT = 2.7


class Averages(NamedTuple):
    """Averages over the part of each zone's area that is known."""

    mean: Floats
    variance: Floats  # of the error of that mean
    std: Floats  # as in `Moments`
    lean: Floats
    own_prediction: Floats  # the user's, or else 0


@dataclass(frozen=True, eq=False)
class ZoneJob:
    """All that a thread needs to average over some of the zones."""

    fitted: QuantityModel
    lattices: Lattices
    bias: float  # from `left_out_bias`
    slopes: SlopeErrors | None

    def average(self, chosen: Ints) -> Floats:
        """The rows of `Averages` and then of `Shares`, for zones of which none is empty."""
        fitted, total, points = self.fitted, len(chosen), self.lattices.points(chosen)
        targets, owner = points.targets, points.owner
        if not len(owner):
            none = np.zeros(0, bool)
            return np.array(
                [*np.full((len(Averages._fields), total), np.nan), *Shares.of(points, none, none)]
            )
        known = sums_by(owner, points.areas, total)
        weights = points.areas / known[owner]

        found = moments_at(fitted, targets)
        stds = np.where(np.isfinite(found.std), found.std, 0)
        means = found.mean + self.bias * stds
        kriging, neighbors = fitted.kriging, fitted.neighbors
        errors = sum_errors(kriging, neighbors, targets.of(0), weights * stds, owner, total)
        variance = errors.variances
        if self.slopes is not None:
            kriged, _ = fitted.krige_others(*points.place, points.along)
            design, _ = fitted.design(points.covariates, points.along, kriged)
            variance = variance + self.slopes.variances(errors.coefficients, design)

        def average(values: Floats) -> Floats:
            return sums_by(owner, weights * values, total)

        mean, lean = average(means), average(found.lean - self.bias * stds)
        if fitted.predictor.is_adaptive and not fitted.masses:
            # Hold-outs are mostly where the sites are dense, so the covariance sets a least size.
            share = np.interp(fitted.sites.preference, *_LEAST_SHARE)
            plain = share * average(fitted.response.slope(means))
            learned = np.where(errors.on_targets > 0, errors.on_targets, np.inf)
            variance = variance * np.fmax(plain / learned, 1) ** 2
        if fitted.predictor.is_calibrated:  # Otherwise it stays textbook block kriging.
            variance = variance + _from_lattice(
                weights * (means - mean[owner]), points.numbers, owner, total
            )
            variance += errors.on_targets**2 * self._from_fine_detail(known)
        if fitted.predictor.is_adaptive and fitted.response.transform:
            # Few sites mostly miss part of a long tail, and that error is shared by all cells.
            doubt = _TAIL_DOUBT * np.nan_to_num(lean) / np.sqrt(len(fitted.sites))
            mean, variance = mean + doubt / 3, variance + doubt**2
        # Where nothing could be tested, nothing shows that errors average out.
        unsupported, very_far = support(fitted, targets, found.distance)
        shares = Shares.of(points, unsupported, very_far)
        untested = shares.known * average(stds * unsupported)
        untested += (1 - shares.known) * fitted.observations.values.std()
        variance = variance + untested**2
        own = 0 * mean if targets.own_prediction is None else average(targets.own_prediction)
        mean, own = np.where(known > 0, [mean, own], np.nan)
        averages = Averages(mean, variance, average(found.std), lean, own)
        return np.array([*averages, *shares])

    def _from_fine_detail(self, area: Floats) -> Floats:
        """The variance of the fine detail that is left in zones of each area."""
        kriging = self.fitted.kriging
        unrepeated = max(kriging.covariance.nugget - kriging.sites.repeat_variance, 0)
        return np.asarray(
            _FINE_DETAIL * unrepeated / np.maximum(area / kriging.sites.spacing**2, 1)
        )


def _from_lattice(terms: Floats, numbers: Ints, owner: Ints, zones: int) -> Floats:
    """The sampling variance of each zone's sum over its lattice."""
    sums = sums_by(owner * _PARTS + numbers % _PARTS, terms, zones * _PARTS)
    return np.asarray(_PARTS * sums.reshape(zones, _PARTS).var(axis=1, ddof=1))


_TAIL = (1 + LEVEL) / 2
_Z = float(special.ndtri(_TAIL))
_LEAST_SKEW, _MOST_SKEW = 1e-9, 0.7
# The variance is itself uncertain, which gives the tails of Student's t. These are its degrees of
# freedom, and those that make it normal.
_UNCERTAIN, _CERTAIN = 6, 1e12


@dataclass(eq=False)
class ZoneDistribution(Distribution):
    """Shifted lognormal distributions, kept within the limits.

    The quantile at the score z is mean + std (exp(κz − κ²/2) − 1)/κ, where κ is the skew.
    """

    mean: Floats
    std: Floats
    skew: Floats
    freedom: float
    limits: tuple[float, float]

    @classmethod
    def of(cls, fitted: QuantityModel, found: Averages) -> ZoneDistribution:
        """The distributions for these averages; NaN where no part of a zone is known."""
        std = np.sqrt(found.variance)
        # The points' skew shrinks in a mean by as much as their error does.
        at_points = np.where(found.std > 0, found.std, np.inf)
        skew = found.lean / at_points * np.minimum(std / at_points, 1) * 2 / (_Z**2 - 1)
        skew = np.copysign(np.clip(np.abs(skew), _LEAST_SKEW, _MOST_SKEW), skew)
        std = np.where(np.isinf(found.std), np.inf, std + fitted.response.tolerance)
        freedom = _UNCERTAIN if fitted.predictor.is_calibrated else _CERTAIN
        least = float(fitted.response.back(np.array(-np.inf)))
        return cls(found.mean, std, skew, freedom, (least, fitted.response.high))

    def __post_init__(self) -> None:
        self.prediction = np.clip(self.mean, *self.limits)

    def quantile(self, probability: float) -> Floats:
        score = special.stdtrit(self.freedom, probability) * self._scale
        offsets = np.expm1(self.skew * score - self.skew**2 / 2) / self.skew
        offsets = np.where(np.isinf(self.std), np.copysign(1, score), offsets)
        return np.asarray(np.clip(self.mean + self.std * offsets, *self.limits))

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            grown = np.maximum(self.skew * (values - self.mean) / (self.std + 1e-300), -1)
            score = np.log1p(grown) / self.skew + self.skew / 2
            inside = special.stdtr(self.freedom, score / self._scale)
        ends = [np.isnan(self.mean), values < self.limits[0], values >= self.limits[1]]
        return np.select(ends, [np.nan, 0, 1], inside)

    @property
    def _scale(self) -> float:
        """The factor that makes Student's t agree with the normal distribution at `LEVEL`."""
        return _Z / float(special.stdtrit(self.freedom, _TAIL))


_POINTS_A_SITE = 4
# A covariate's raster may vary far more finely than the sites lie.
_LEAST_POINTS, _LEAST_WITH_RASTERS = 89, 377


@serial_blas()
def zonal_means(
    model: Fitted,
    zones: Zones,
    sources: list[CovariateSource],
    given: Given,
    request: Request,
    progress: bool | None,
) -> gpd.GeoDataFrame:
    """A copy of the zones with the results as columns."""
    fitted = model.as_quantity("a mean")
    fitted.check_level(LEVEL, leave_out=False)
    known, request = fitted.observations, request.for_model(fitted)
    along = values_at(known.axis_columns, given, zones.rows)
    has_rasters = any(isinstance(each, Raster | Cube | Polygons) for each in sources)
    least = _LEAST_WITH_RASTERS if has_rasters else _LEAST_POINTS
    counts = sizes_by_sites(fitted, zones, _POINTS_A_SITE, least)
    lattices = Lattices(fitted, zones, counts, sources, along)
    job = ZoneJob(fitted, lattices, left_out_bias(fitted), fitted.slope_errors)
    table = lattices.table(len(Averages._fields + Shares._fields), job.average, progress)
    averages, rest = np.split(table, [len(Averages._fields)])
    found, shares = Averages(*averages), Shares(*np.nan_to_num(rest))
    distribution: Distribution = ZoneDistribution.of(fitted, found)
    if known.own_prediction is not None:
        distribution = Around(distribution, found.own_prediction)
    lower, upper = distribution.interval(request.level)
    results = {"lower": lower, "upper": upper, "width": upper - lower}
    results["prediction"] = distribution.prediction
    chances = {each.name: each.chance(distribution) for each in request.limits}
    announce(lattices, shares, lower, upper)
    frame = with_columns(zones.rows.frame, results | shares.columns | chances)
    frame.attrs[SUBJECT] = subject(known, request)
    return frame


def with_totals(fitted: Fitted, means: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The zones' means, and those times their areas; for a layer, times their volumes."""
    data = fitted.as_quantity("a total").observations
    sizes, lengths = means["area"], [fitted.space.unit or "map unit"] * 2
    if data.schema.layer:
        thickness, length = data.schema.layer
        sizes, lengths = sizes * thickness, [*lengths, length]
    names = {"total_lower": "lower", "total_upper": "upper", "total": "prediction"}
    totals = {new: means[old] * sizes for new, old in names.items()}
    return with_columns(means, totals | {"total_unit": times_lengths(data.unit, lengths)})
