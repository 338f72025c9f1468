"""The named features from which interval widths are learned.

Stored models hold a coefficient for each name, so a name must keep its meaning for good. To change
a feature, give the new one a new name; models that lack it then give it no weight.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geoconformal.common.arrays import MAP_AXES, Floats
from geoconformal.methods.adaptive.neighborhoods import TAPER_POWERS, Neighborhoods
from geoconformal.methods.adaptive.widths.elementary import bump, take_logs

_LANDMARKS = 12
_LOG_FLOOR = 0.05

FEATURES = (
    *(f"neighbors_{term}_{p}" for term in ("error", "below", "above") for p in TAPER_POWERS),
    *(f"landmark_{number}" for number in range(_LANDMARKS)),
    "roughness_variation",
    "roughness_misfit",
    "position_east",
    "position_north",
    "position_curvature",
    "room_below",  # from the prediction to the lowest values
    "room_above",
    "value",
    "extremeness",
    "standard_error",
    "remoteness",
    "covariates_error_size",
    "along_last_axis",
)

_ROW = {name: row for row, name in enumerate(FEATURES)}


def _rows(prefix: str) -> slice:
    """The rows of the features whose names start so."""
    rows = [row for name, row in _ROW.items() if name.startswith(prefix)]
    return slice(rows[0], rows[-1] + 1)


_NEIGHBORS, _LANDMARK, _ROUGHNESS = _rows("neighbors"), _rows("landmark"), _rows("roughness")
_POSITION, _ROOM = _rows("position"), _rows("room")

IS_LOCAL = np.array([name.startswith(("neighbors", "landmark")) for name in FEATURES])
"""Which features hold only near the data."""


@dataclass(frozen=True, eq=False)
class FeatureScaler:
    """Typical sizes in the data, by which the features are standardised. Stored by field."""

    median: float
    std: float
    lowest: float  # of the values, less the most extreme
    highest: float
    skew: float  # from −1 to 1, by quantiles
    mean_error: float  # the mean of |y − μ|/σ
    spacing: float  # the median remoteness
    radius: float  # the sites' standard deviation along an axis
    landmarks: Floats  # sites from all over the data, one a row
    length: float = 1.0  # the sites' standard deviation along their last axis, if they have one

    @classmethod
    def fit(cls, values: Floats, left_out: Neighborhoods, errors: Floats) -> FeatureScaler:
        """Measure the values with their trend, and the errors of sites that were left out."""
        shares = [0.005, 0.02, 0.5, 0.98, 0.995]
        lowest, low, median, high, highest = np.quantile(values, shares, method="nearest")
        landmarks = ((np.arange(_LANDMARKS) + 0.5) * len(errors) / _LANDMARKS).astype(int)
        return cls(
            median=float(median),
            std=float(np.clip(values, lowest, highest).std()) or float(values.std()) or 1.0,
            lowest=float(lowest),
            highest=float(highest),
            skew=float(np.clip((low + high - 2 * median) / (0.6 * (high - low) or np.inf), -1, 1)),
            mean_error=float(_capped(np.abs(errors) / left_out.standard_error).mean()) or 1.0,
            spacing=float(np.median(left_out.remoteness)),
            radius=float(np.sqrt(left_out.coords[:MAP_AXES].var(axis=1).sum() / 2)),
            landmarks=left_out.coords[:MAP_AXES].T[landmarks],
            length=float(left_out.coords[-1].std()) or 1.0,
        )

    def features(self, targets: Neighborhoods) -> Floats:
        """A row for each of `FEATURES`, and a column for each target."""
        typical_error = targets.standard_error * self.mean_error
        value = targets.prediction + targets.trend
        out = np.empty((len(FEATURES), len(value)))
        np.divide(targets.local, self.mean_error, out=out[_NEIGHBORS])
        out[_ROUGHNESS] = targets.roughness
        out[_ROW["room_below"]] = np.maximum(value - self.lowest, 0) / typical_error
        out[_ROW["room_above"]] = np.maximum(self.highest - value, 0) / typical_error
        for sizes in (out[_NEIGHBORS], out[_ROUGHNESS], out[_ROOM]):
            take_logs(sizes.reshape(-1), _LOG_FLOOR)
        out[_ROW["value"]] = standardised = np.clip((value - self.median) / self.std, -6, 6)
        out[_ROW["extremeness"]] = np.sqrt(1 + standardised**2)
        out[_ROW["standard_error"]] = np.log(typical_error / self.std)
        out[_ROW["remoteness"]] = np.log(targets.remoteness / self.spacing + 0.3)
        out[_ROW["covariates_error_size"]] = targets.error_size
        if len(targets.coords) > MAP_AXES:
            # The place would single out a few stations, and make held-out errors look too large.
            out[_POSITION] = out[_LANDMARK] = 0
            out[_ROW["along_last_axis"]] = targets.coords[-1] / self.length
            return out
        out[_ROW["along_last_axis"]] = 0
        # Position and Gaussian radial basis functions, for what varies over the whole area.
        np.divide(targets.coords, self.radius, out=out[_POSITION])
        for (x, y, z), row in zip(self.landmarks / self.radius, out[_LANDMARK], strict=True):
            bump(out[_POSITION], x, y, z, row)
        return out

    def prior(self) -> Floats:
        """Each feature's expected effect on the log of the lower and the upper half-width.

        Errors are large where the neighbours' are, and small towards the end of the values'
        range. The more skewed the values are, the more all errors grow towards the long tail.
        """
        right, left = max(self.skew, 0), max(-self.skew, 0)
        effects = {
            "neighbors_error_2": (0.1, 0.1),
            "neighbors_error_0.5": (0.2, 0.2),
            "neighbors_below_2": (0.1, 0),
            "neighbors_above_2": (0, 0.1),
            "covariates_error_size": (1, 1),
            "room_below": (0.1 * (1 - left) + 0.5 * right, 0.4 * right),
            "room_above": (0.4 * left, 0.1 * (1 - right) + 0.5 * left),
        }
        return np.array([effects.get(name, (0, 0)) for name in FEATURES])


def _capped(errors: Floats) -> Floats:
    """The sizes of errors, with a cap on the few that an extreme outlier causes."""
    cap = 10 * np.quantile(errors, 0.9, method="lower")
    return np.minimum(errors, cap) if cap > 1e-6 * errors.mean() else errors
