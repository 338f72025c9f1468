"""Kriged targets, with what their neighbours say about the size of the error."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.core.compiled.jit import compiled
from geoconformal.core.compiled.lanes import not_in_lanes
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.core.kriging.regional import RegionalSurface
from geoconformal.core.neighbors.mixed import MixedIndex

TAPER_POWERS = 32, 8, 2, 0.5
"""The weights over the neighbours, from those that favour the nearest most to the most even."""

_TAPERS = len(TAPER_POWERS)


class Neighborhoods(NamedTuple):
    """Statistics of some targets, which run along the last axis of each array.

    None of them uses a target's own value.
    """

    coords: Floats
    trend: Floats
    error_size: Floats
    prediction: Floats
    standard_error: Floats
    distance: Floats  # to the nearest neighbour, on the map
    remoteness: Floats  # (Σ d⁻⁴)^(−1/4): a distance that is also greater where data are one-sided
    # For each taper, the neighbours' mean error; then how far they lie below μ, and above it, in σ.
    local: Floats
    # These three are 1 until `add_regional` fills them in.
    regional_prediction: Floats
    regional_error: Floats
    roughness: Floats
    departure: Floats  # of the target's own series, as far as μ misses it; else 0
    apart: Floats  # as in `Kriged`

    @classmethod
    def measure(
        cls, kriging: Kriging, targets: Targets, neighbors: int, in_series: bool = False
    ) -> Neighborhoods:
        """Krige the targets, and average over their neighbours. Some may lie `in_series`."""
        total = len(targets.trend)
        prediction, standard_error = np.empty((2, total))
        apart, departure = np.zeros((2, total))
        out = np.empty((3 * _TAPERS + 2, total))
        distance, remoteness = out[-2:]
        for run in kriging.krige(targets, neighbors):
            prediction[run.rows], standard_error[run.rows] = run.prediction, run.standard_error
            if targets.trend_error is not None:
                standard_error[run.rows] = np.hypot(
                    run.standard_error, targets.trend_error[run.rows]
                )
            narrow = run.prediction + targets.trend[run.rows], standard_error[run.rows]
            index, squared = kriging.sites.index, run.squared
            if isinstance(index, MixedIndex):
                squared = index.fading(squared, run.on_map)
            wide = run.residuals, run.precision, run.members, squared
            work = squared.view(np.int64), *(np.empty((n, squared.shape[1])) for n in (_TAPERS, 4))
            _taper(kriging.sites.with_trend, run.rows.start, (*narrow, *wide), work, out)
            if kriging.sites.axes:
                distance[run.rows] = run.distance
            apart[run.rows] = run.apart
            if in_series and (kriging.sites.frequencies or run.apart.min() < 1):
                departure[run.rows] = kriging.missed_departure(run, targets.coords[:, run.rows])
        sizes = np.zeros(total) if targets.error_size is None else targets.error_size
        kriged = prediction, standard_error, distance, remoteness, out[:-2]
        regional = np.ones(total), np.ones(total), np.ones((2, total))
        return cls(targets.coords, targets.trend, sizes, *kriged, *regional, departure, apart)

    @classmethod
    def join(cls, parts: list[Neighborhoods]) -> Neighborhoods:
        """The targets of all the parts."""
        return cls(*map(np.hstack, zip(*parts, strict=True)))

    def take(self, rows: Ints) -> Neighborhoods:
        """A subset of the targets."""
        return Neighborhoods(*(part.take(rows, axis=-1) for part in self))

    def add_regional(self, surface: RegionalSurface, rows: Ints, moved: Ints) -> None:
        """Fill in the roughness for some targets, and the surface for those to be moved to it."""
        self.roughness[:, rows] = surface.roughness(self.coords[:, rows])
        self.regional_prediction[moved], errors = surface.at(self.coords[:, moved])
        # Under the same covariance, more data cannot be less certain; the squares only lose detail.
        most = np.inf if surface.long_part else self.standard_error[moved]
        self.regional_error[moved] = np.minimum(errors, most)

    def with_departure(self, share: Floats | float) -> Neighborhoods:
        """The targets with this share of their series's departure added to μ."""
        return self._replace(prediction=self.prediction + share * self.departure)

    def towards_regional(self, share: Floats | float) -> Neighborhoods:
        """The targets with μ moved by this share of the way to the regional surface.

        Where that surface matters, it also gives σ, which then has no seams.
        """
        change = self.regional_error - self.standard_error
        return self._replace(
            prediction=self.prediction + share * (self.regional_prediction - self.prediction),
            standard_error=self.standard_error + np.minimum(4 * share, 1) * change,
        )


@compiled
def _taper(
    values: Floats, first: int, kriged: tuple[Any, ...], work: tuple[Any, ...], out: Floats
) -> None:
    """Average over the neighbours with the weights τ³², τ⁸, τ² and √τ.

    τ falls from 1 at the nearest neighbour to 0 at the farthest, so a neighbour that comes or
    goes leaves no seam on the map. Columns of `out` from `first` on get the means of the
    neighbours' errors and of their distance below and above μ, then the distance and remoteness.
    """
    prediction, standard_error, residuals, precision, members, squared = kriged
    count, (keys, tapers, terms) = members.shape[1], work
    for t in range(len(members)):
        least = most = keys[t, 0]
        changed, previous = np.int32(t == 0), max(t - 1, 0)
        for i in range(count):
            least, most = min(least, keys[t, i]), max(most, keys[t, i])
            changed |= members[t, i] ^ members[previous, i]
        if changed:  # These depend on the neighbours alone, which adjacent targets mostly share.
            for i in range(count):
                not_in_lanes()
                terms[3, i] = values[np.uint32(members[t, i])]
            for i in range(count):
                terms[0, i] = abs(residuals[t, i]) / np.sqrt(max(precision[t, i], 1e-300))
        near, far = np.int64(least).view(np.float64), np.int64(most).view(np.float64) * (1 + 1e-6)
        density = 0.0
        for i in range(count):
            density += ((near + 1e-150) / (squared[t, i] + 1e-150)) ** 2
        out[3 * _TAPERS, first + t] = np.sqrt(near)
        out[3 * _TAPERS + 1, first + t] = np.sqrt(near / np.sqrt(density))
        mean, inverse, slope = prediction[t], 1 / standard_error[t], 1 / (far - near)
        for i in range(count):
            offset = (terms[3, i] - mean) * inverse
            terms[1, i], terms[2, i] = (abs(offset) - offset) / 2, (abs(offset) + offset) / 2
        for i in range(count):
            taper = (far - squared[t, i]) * slope
            tapers[3, i], tapers[2, i] = np.sqrt(taper), taper**2
            tapers[1, i], tapers[0, i] = taper**8, (taper**8 + 1e-30) ** 4
        for k in range(_TAPERS):
            total = errors = below = above = 0.0
            for i in range(count):
                total += tapers[k, i]
                errors += tapers[k, i] * terms[0, i]
                below += tapers[k, i] * terms[1, i]
                above += tapers[k, i] * terms[2, i]
            out[k, first + t] = errors * (1 / total)
            out[_TAPERS + k, first + t] = below * (1 / total)
            out[2 * _TAPERS + k, first + t] = above * (1 / total)
