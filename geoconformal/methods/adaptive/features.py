"""What a neighbourhood says about the size of the kriging error, without the target's own value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from geoconformal.core.arrays import Floats, Ints
from geoconformal.core.jit import kernel
from geoconformal.core.kriging import Kriging, Targets

_TAPERS = 4
_FLOOR = 0.05

LOCAL = 3 * _TAPERS
"""How many of the features, the first ones, describe the nearest sites."""

PRIOR = np.array(
    [
        # Each feature's effect on the log of the lower and upper scale, before the data speak.
        *([0.0, 0.0], [0.0, 0.0], [0.1, 0.1], [0.2, 0.2]),  # the neighbours' own errors
        *([0.0, 0.0], [0.0, 0.0], [0.1, 0.0], [0.0, 0.0]),  # how far they lie below μ
        *([0.0, 0.0], [0.0, 0.0], [0.0, 0.1], [0.0, 0.0]),  # and above it
        *([0.0, 0.0], [0.0, 0.0]),  # the region's roughness
        *([0.3, 0.0], [0.0, 0.2]),  # the room between μ and the least and greatest values
        *([0.0, 0.0], [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]),  # μ, its size, σ, the remoteness
    ]
)


class Summary(NamedTuple):
    """Kriged targets, in the last axis of each array."""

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
        _taper(kriging.sites.values, kriged.rows.start, kriged[1:], out)
    return Summary(
        prediction, deviation, out[-2], out[-1], targets.trend, out[:-2], np.ones((4, total))
    )


@dataclass(frozen=True)
class Yardstick:
    """The data's own units, which make features the same whatever the values' origin and scale."""

    centre: float
    spread: float
    least: float
    greatest: float
    error: float  # the mean of |y − μ|/σ
    spacing: float

    @classmethod
    def measure(cls, values: Floats, summary: Summary, errors: Floats) -> Yardstick:
        """From the values with their trend, and the leave-out errors."""
        least, centre, greatest = np.quantile(values, [0.005, 0.5, 0.995], method="nearest")
        sizes = np.abs(errors) / summary.deviation
        return cls(
            float(centre),
            float(np.clip(values, least, greatest).std()) or float(values.std()) or 1.0,
            float(least),
            float(greatest),
            float(_tame(sizes).mean()) or 1.0,
            float(np.median(summary.remoteness)),
        )

    def features(self, summary: Summary) -> Floats:
        """One row for each row of `PRIOR`, one column a target."""
        unit = summary.deviation * self.error
        value = summary.prediction + summary.trend
        out = np.empty((len(PRIOR), len(value)))
        np.divide(summary.local, self.error, out=out[:-8])
        out[-8:-6] = summary.regional[2:]
        out[-6] = np.maximum(value - self.least, 0) / unit
        out[-5] = np.maximum(self.greatest - value, 0) / unit
        out[:-4] += _FLOOR
        np.log(out[:-4], out=out[:-4])
        out[-4] = np.clip((value - self.centre) / self.spread, -6, 6)
        out[-3] = np.sqrt(1 + out[-4] ** 2)
        out[-2] = np.log(unit / self.spread)
        out[-1] = np.log(summary.remoteness / self.spacing + 0.3)
        return out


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
