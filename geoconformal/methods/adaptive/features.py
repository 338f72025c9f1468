"""What a neighbourhood says about the size of the kriging error, without the target's own value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import spatial

from geoconformal.core.arrays import Floats, Ints
from geoconformal.core.jit import kernel
from geoconformal.core.kriging import Kriging, Targets

_TAPERS = 4
_LANDMARKS = 12
_FLOOR = 0.05

# The features' positions.
_TAPERED = slice(0, 3 * _TAPERS)
_NEARNESS = slice(_TAPERED.stop, _TAPERED.stop + _LANDMARKS)
_REGION = slice(_NEARNESS.stop, _NEARNESS.stop + 2)
_PLACE = slice(_REGION.stop, _REGION.stop + 3)
_BELOW, _ABOVE, _VALUE, _EXTREME, _DEVIATION, _REMOTENESS = range(_PLACE.stop, _PLACE.stop + 6)
_FEATURES = _REMOTENESS + 1

LOCAL = _NEARNESS.stop
"""How many of the features, the first ones, hold only near the data."""


class Summary(NamedTuple):
    """Kriged targets, in the last axis of each array."""

    coords: Floats
    prediction: Floats
    deviation: Floats
    distance: Floats
    remoteness: Floats  # (Σ d⁻⁴)^(−1/4): a distance that is also greater where data are one-sided
    trend: Floats
    local: Floats  # tapered means over the neighbours, in units of σ
    regional: Floats  # the rows of `Regional.at`, or 1 where they are not needed

    def take(self, rows: Ints) -> Summary:
        return Summary(*(part.take(rows, axis=-1) for part in self))

    def pulled(self, pull: Floats | float) -> Summary:
        """With μ moved by this share of the way to the regional surface.

        Where that surface matters and is the surer one, σ becomes its σ, which has no edges.
        """
        surer = np.minimum(self.regional[1] - self.deviation, 0)
        return self._replace(
            prediction=self.prediction + pull * (self.regional[0] - self.prediction),
            deviation=self.deviation + np.minimum(4 * pull, 1) * surer,
        )


def summarize(kriging: Kriging, targets: Targets, neighbors: int) -> Summary:
    """Krige the targets and keep what the features need."""
    total = len(targets.trend)
    prediction, deviation = np.empty((2, total))
    out = np.empty((3 * _TAPERS + 2, total))
    for kriged in kriging.krige(targets, neighbors):
        prediction[kriged.rows], deviation[kriged.rows] = kriged.prediction, kriged.deviation
        whole = kriged._replace(prediction=kriged.prediction + targets.trend[kriged.rows])
        _taper(kriging.sites.totals, kriged.rows.start, whole[1:], out)
    local, (distance, remoteness), regional = out[:-2], out[-2:], np.ones((4, total))
    return Summary(
        targets.coords, prediction, deviation, distance, remoteness, targets.trend, local, regional
    )


@dataclass(frozen=True, eq=False)
class Yardstick:
    """The data's own units, which make features the same whatever the values' origin and scale."""

    centre: float
    spread: float
    least: float
    greatest: float
    skew: float  # from −1 to 1, by quantiles
    error: float  # the mean of |y − μ|/σ
    spacing: float
    radius: float  # the sites' standard deviation along an axis
    landmarks: Floats  # sites spread over the data, one a row

    @classmethod
    def measure(cls, values: Floats, summary: Summary, errors: Floats) -> Yardstick:
        """From the values with their trend, and the leave-out errors."""
        shares = [0.005, 0.02, 0.5, 0.98, 0.995]
        least, low, centre, high, greatest = np.quantile(values, shares, method="nearest")
        sizes = np.abs(errors) / summary.deviation
        return cls(
            float(centre),
            float(np.clip(values, least, greatest).std()) or float(values.std()) or 1.0,
            float(least),
            float(greatest),
            float(np.clip((low + high - 2 * centre) / (0.6 * (high - low) or np.inf), -1, 1)),
            float(_tame(sizes).mean()) or 1.0,
            float(np.median(summary.remoteness)),
            float(np.sqrt(summary.coords.var(axis=1).sum() / 2)),
            summary.coords.T[
                ((np.arange(_LANDMARKS) + 0.5) * len(errors) / _LANDMARKS).astype(int)
            ],
        )

    def features(self, summary: Summary) -> Floats:
        """One row a feature, one column a target."""
        unit = summary.deviation * self.error
        value = summary.prediction + summary.trend
        out = np.empty((_FEATURES, len(value)))
        np.divide(summary.local, self.error, out=out[_TAPERED])
        out[_REGION] = summary.regional[2:]
        out[_BELOW] = np.maximum(value - self.least, 0) / unit
        out[_ABOVE] = np.maximum(self.greatest - value, 0) / unit
        for sizes in (out[_TAPERED], out[_REGION], out[_BELOW], out[_ABOVE]):
            sizes += _FLOOR
            np.log(sizes, out=sizes)
        out[_VALUE] = np.clip((value - self.centre) / self.spread, -6, 6)
        out[_EXTREME] = np.sqrt(1 + out[_VALUE] ** 2)
        out[_DEVIATION] = np.log(unit / self.spread)
        out[_REMOTENESS] = np.log(summary.remoteness / self.spacing + 0.3)
        # A slope and a few broad bumps, for what varies too slowly to show in one neighbourhood.
        np.divide(summary.coords, self.radius, out=out[_PLACE])
        bumps = out[_NEARNESS]
        spatial.distance.cdist(self.landmarks, summary.coords.T, "sqeuclidean", out=bumps)
        bumps *= -(self.radius**-2)
        np.exp(np.maximum(bumps, -30, out=bumps), out=bumps)
        return out

    def prior(self) -> Floats:
        """Each feature's effect on the log of the lower and upper scale, before the data speak.

        Errors are large where the neighbours' are, and small towards the end of the values'
        range. The more the values lean to one end, the more all errors grow away from it.
        """
        prior = np.zeros((_FEATURES, 2))
        prior[[2, 3]] = [[0.1], [0.2]]  # the neighbours' errors, under the two wide tapers
        prior[_TAPERS + 2, 0] = prior[2 * _TAPERS + 2, 1] = 0.1  # their spread on each side
        right, left = max(self.skew, 0), max(-self.skew, 0)
        prior[_BELOW] = 0.1 * (1 - left) + 0.5 * right, 0.4 * right
        prior[_ABOVE] = 0.4 * left, 0.1 * (1 - right) + 0.5 * left
        return prior


def _tame(sizes: Floats) -> Floats:
    """Cap the few errors that a wild value causes."""
    cap = 10 * np.quantile(sizes, 0.9, method="lower")
    return np.minimum(sizes, cap) if cap > 1e-6 * sizes.mean() else sizes


@kernel
def _taper(values: Floats, first: int, kriged: tuple[Any, ...], out: Floats) -> None:
    """Average over the neighbours with the weights τ³², τ⁸, τ² and √τ.

    τ falls from 1 at the nearest neighbour to 0 at the farthest, so a neighbour that comes or
    goes leaves no edge on the map. Columns of `out` from `first` on get the means of the
    neighbours' errors and of their distance below and above μ, then the distance and remoteness.
    """
    prediction, deviation, _, residuals, precision, members, squared = kriged
    count = members.shape[1]
    keys = squared.view(np.int64)
    tapers, terms = np.empty((_TAPERS, count)), np.empty((3, count))
    for t in range(len(members)):
        least = most = keys[t, 0]
        for i in range(count):
            least, most = min(least, keys[t, i]), max(most, keys[t, i])
        near, far = np.int64(least).view(np.float64), np.int64(most).view(np.float64) * (1 + 1e-6)
        crowd = 0.0
        for i in range(count):
            crowd += ((near + 1e-150) / (squared[t, i] + 1e-150)) ** 2
        out[3 * _TAPERS, first + t] = np.sqrt(near)
        out[3 * _TAPERS + 1, first + t] = np.sqrt(near / np.sqrt(crowd))
        mean, inverse, slope = prediction[t], 1 / deviation[t], 1 / (far - near)
        for i in range(count):
            terms[1, i] = (values[np.uint32(members[t, i])] - mean) * inverse
        for i in range(count):
            terms[0, i] = abs(residuals[t, i]) / np.sqrt(max(precision[t, i], 1e-300))
        for i in range(count):
            offset = terms[1, i]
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
