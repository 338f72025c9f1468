"""Averaging the predictions over a lattice of points in each of some zones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats, Ints, sums_by
from geoconformal.core.kriging.sums import sum_errors
from geoconformal.pipeline.fitted import REVISION
from geoconformal.pipeline.zones.lattices import Lattices
from geoconformal.pipeline.zones.moments import moments_at
from geoconformal.pipeline.zones.notices import Shares
from geoconformal.pipeline.zones.slopes import SlopeErrors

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


@dataclass(frozen=True, eq=False)
class ZoneJob:
    """All that a thread needs to average over some of the zones."""

    lattices: Lattices
    bias: float  # from `left_out_bias`
    slopes: SlopeErrors | None

    def average(self, chosen: Ints) -> Floats:
        """The rows of `Averages` and then of `Shares`, for zones of which none is empty."""
        fitted, total, points = self.lattices.fitted, len(chosen), self.lattices.points(chosen)
        targets, owner = points.targets, points.owner
        if not len(owner):
            return np.array([*np.full((4, total), np.nan), *Shares.of(fitted, points, np.zeros(0))])
        known = sums_by(owner, points.areas, total)
        weights = points.areas / known[owner]

        found = moments_at(fitted, targets)
        stds = np.where(np.isfinite(found.std), found.std, 0)
        means = found.mean + self.bias * stds
        kriging, neighbors = fitted.predictor.kriging, fitted.predictor.neighbors
        coarse = fitted.revision >= REVISION
        errors = sum_errors(kriging, neighbors, targets.of(0), weights * stds, owner, total, coarse)
        variance = errors.variances
        if self.slopes is not None:
            kriged, _ = fitted.krige_others(*points.place, points.along)
            design, _ = fitted.design(points.covariates, points.along, kriged)
            variance = variance + self.slopes.variances(errors.coefficients, design)

        def average(values: Floats) -> Floats:
            return sums_by(owner, weights * values, total)

        mean, lean = average(means), average(found.lean - self.bias * stds)
        if fitted.has_current_rules and not fitted.masses:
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
        if fitted.has_current_rules and fitted.response.transform:
            # Few sites mostly miss part of a long tail, and that error is shared by all cells.
            doubt = _TAIL_DOUBT * np.nan_to_num(lean) / np.sqrt(len(fitted.sites))
            mean, variance = mean + doubt / 3, variance + doubt**2
        averages = Averages(np.where(known > 0, mean, np.nan), variance, average(found.std), lean)
        return np.array([*averages, *Shares.of(fitted, points, found.distance)])

    def _from_fine_detail(self, area: Floats) -> Floats:
        """The variance of the fine detail that is left in zones of each area."""
        kriging = self.lattices.fitted.predictor.kriging
        unrepeated = max(kriging.covariance.nugget - kriging.sites.repeat_variance, 0)
        return np.asarray(
            _FINE_DETAIL * unrepeated / np.maximum(area / kriging.sites.spacing**2, 1)
        )


def _from_lattice(terms: Floats, numbers: Ints, owner: Ints, zones: int) -> Floats:
    """The sampling variance of each zone's sum over its lattice."""
    sums = sums_by(owner * _PARTS + numbers % _PARTS, terms, zones * _PARTS)
    return np.asarray(_PARTS * sums.reshape(zones, _PARTS).var(axis=1, ddof=1))
