"""Averaging the predictions over a lattice of points in each of some zones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from geoconformal.common.arrays import Floats, Ints, sums_by
from geoconformal.core.kriging.sums import sum_errors
from geoconformal.core.neighbors.hilbert import hilbert_order
from geoconformal.geo.covariates import CovariateSource, covariate_values
from geoconformal.geo.lattice import edges_of, lattice_in
from geoconformal.io.read.areas.zones import Zones
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.predict import doubts_about
from geoconformal.pipeline.zones.moments import moments_at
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
    """Averages over each zone. Those after `known` are over the known part of its area."""

    area: Floats
    known: Floats  # the share that has a place, a date and covariates
    mean: Floats
    variance: Floats  # of the error of that mean
    std: Floats  # as in `Moments`
    lean: Floats
    unsupported: Floats  # as in `Doubts`
    too_far: Floats
    beyond_axes: Floats
    very_far: Floats
    extrapolated: Floats


@dataclass(frozen=True, eq=False)
class ZoneJob:
    """All that a thread needs to average over some of the zones."""

    fitted: Fitted
    zones: Zones
    counts: Ints  # of the points in each zone's lattice
    sources: list[CovariateSource]  # an array has a value for each zone
    along: Floats  # each zone's date and depth
    bias: float  # from `left_out_bias`
    slopes: SlopeErrors | None
    spacing: float  # the usual distance between neighbouring places

    def average(self, chosen: Ints) -> Averages:
        """The averages over these zones, none of which is empty."""
        fitted, crs, total = self.fitted, self.zones.rows.crs, len(chosen)
        shapes, counts = self.zones.shapes[chosen], self.counts[chosen]
        x, y = np.hstack(list(map(lattice_in, edges_of(shapes), counts.tolist())))
        owner = np.repeat(np.arange(total), counts)
        areas = fitted.space.area_scale(x, y, crs) * (shapely.area(shapes) / counts)[owner]
        area = sums_by(owner, np.where(np.isfinite(areas), areas, 0))

        along = self.along[:, chosen[owner]]
        sources = [
            np.broadcast_to(each, len(self.counts))[chosen[owner]]
            if isinstance(each, np.ndarray)
            else each
            for each in self.sources
        ]
        covariates = covariate_values(fitted.observations.covariates, sources, x, y, crs)
        targets = fitted.targets(x, y, crs, covariates, along)
        used = np.flatnonzero(targets.usable & np.isfinite(areas))
        if not len(used):
            return Averages(area, *np.zeros((len(Averages._fields) - 1, total)))
        used = used[hilbert_order(targets.coords[:, used])]
        targets, owner = targets.take(used), owner[used]
        known = sums_by(owner, areas[used], total)
        weights = areas[used] / known[owner]

        found = moments_at(fitted, targets)
        stds = np.where(np.isfinite(found.std), found.std, 0)
        means = found.mean + self.bias * stds
        kriging, neighbors = fitted.predictor.kriging, fitted.predictor.neighbors
        errors = sum_errors(kriging, neighbors, targets.of(0), weights * stds, owner, total)
        variance = errors.variances
        if self.slopes is not None:
            design, _ = fitted.design(covariates[:, used], along[:, used])
            variance = variance + self.slopes.variances(errors.coefficients, design)

        def average(values: Floats) -> Floats:
            return sums_by(owner, weights * values, total)

        mean, lean = average(means), average(found.lean - self.bias * stds)
        if fitted.has_current_rules and not fitted.masses:
            # Hold-outs are mostly where the sites are dense, so the covariance sets a least size.
            share = np.interp(fitted.sites.preference, *_LEAST_SHARE)
            plain = share * average(fitted.response.slope(means))
            variance = variance * np.fmax(plain / np.maximum(errors.on_targets, 1e-300), 1) ** 2
        if fitted.predictor.is_calibrated:  # Otherwise it stays textbook block kriging.
            numbers = used - (np.cumsum(counts) - counts)[owner]
            variance = variance + _from_lattice(
                weights * (means - mean[owner]), numbers, owner, total
            )
            variance += errors.on_targets**2 * self._from_fine_detail(known)
        if fitted.has_current_rules and fitted.response.transform:
            # Few sites mostly miss part of a long tail, and that error is shared by all cells.
            doubt = _TAIL_DOUBT * np.nan_to_num(lean) / np.sqrt(len(fitted.sites))
            mean, variance = mean + doubt / 3, variance + doubt**2
        doubts = doubts_about(fitted, targets, found.distance)
        return Averages(
            area,
            np.divide(known, area, out=np.zeros(total), where=area > 0),
            mean,
            variance,
            average(found.std),
            lean,
            *(average(each.astype(float)) for each in doubts),
        )

    def _from_fine_detail(self, area: Floats) -> Floats:
        """The variance of the fine detail that is left in zones of each area."""
        kriging = self.fitted.predictor.kriging
        unrepeated = max(kriging.covariance.nugget - kriging.sites.repeat_variance, 0)
        return np.asarray(_FINE_DETAIL * unrepeated / np.maximum(area / self.spacing**2, 1))


def _from_lattice(terms: Floats, numbers: Ints, owner: Ints, zones: int) -> Floats:
    """The sampling variance of each zone's sum over its lattice."""
    sums = sums_by(owner * _PARTS + numbers % _PARTS, terms, zones * _PARTS)
    return np.asarray(_PARTS * sums.reshape(zones, _PARTS).var(axis=1, ddof=1))
