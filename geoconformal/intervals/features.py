"""The named features from which interval widths are learned.

Stored models hold their coefficients in the order of `FEATURES`, so a change of those needs a new
format version.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.compiled.elementary import bump, take_logs
from geoconformal.intervals.forest import Forest
from geoconformal.intervals.tapers import TAPER_POWERS, NeighborRows, TaperedSums
from geoconformal.kriging.krige import Kriging, Targets
from geoconformal.kriging.regional import RegionalSurface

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
    "forest_spread",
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
        out[_ROW["standard_error"]] = typical_error / self.std
        out[_ROW["remoteness"]] = targets.remoteness / self.spacing
        take_logs(out[_ROW["standard_error"]], 0.0)
        take_logs(out[_ROW["remoteness"]], 0.3)
        out[_ROW["covariates_error_size"]] = targets.error_size
        out[_ROW["forest_spread"]] = targets.forest_spread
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
            "forest_spread": (0.5, 0.5),
            "room_below": (0.1 * (1 - left) + 0.5 * right, 0.4 * right),
            "room_above": (0.4 * left, 0.1 * (1 - right) + 0.5 * left),
        }
        return np.array([effects.get(name, (0, 0)) for name in FEATURES])


def _capped(errors: Floats) -> Floats:
    """The sizes of errors, with a cap on the few that an extreme outlier causes."""
    cap = 10 * np.quantile(errors, 0.9, method="lower")
    return np.minimum(errors, cap) if cap > 1e-6 * errors.mean() else errors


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
    forest_spread: Floats  # the log of the spread in a forest's leaves; 0 until `with_forest`

    @classmethod
    def measure(
        cls, kriging: Kriging, targets: Targets, neighbors: int, in_series: bool = False
    ) -> Neighborhoods:
        """Krige the targets, and average over their neighbours. Some may lie `in_series`."""
        total = len(targets.trend)
        prediction, standard_error = np.empty((2, total))
        apart, departure, spread = np.zeros((3, total))
        sites, sums, distance = kriging.sites, TaperedSums.empty(total), np.empty(total)
        for run in kriging.krige(targets, neighbors):
            prediction[run.rows], standard_error[run.rows] = run.prediction, run.standard_error
            # With axes, how remote a target is depends on the sites at its own date or depth.
            squared = run.ranks if sites.axes else run.squared
            near = run.members, run.weights, run.residuals, run.precision, squared, run.ranks
            value = run.prediction + targets.trend[run.rows]
            sums.add_up(run.rows.start, sites.with_trend, value, NeighborRows(*near))
            is_known = not sites.axes and run.least is None
            distance[run.rows] = np.sqrt(sums.nearest[run.rows]) if is_known else run.distance
            apart[run.rows] = run.apart
            if in_series and (sites.frequencies or run.apart.min() < 1):
                departure[run.rows] = kriging.missed_departure(run, targets.coords[:, run.rows])
        if targets.trend_error is not None:
            standard_error = np.hypot(standard_error, targets.trend_error)
        if len(sites) > neighbors + 1 and not sites.axes:
            prediction -= sums.faded
        local = sums.means[:, :, :total]
        local[1:] *= 1 / standard_error
        remoteness = np.sqrt(sums.nearest / np.sqrt(sums.density))
        sizes = np.zeros(total) if targets.error_size is None else targets.error_size
        kriged = prediction, standard_error, distance, remoteness, local.reshape(-1, total)
        regional = np.ones(total), np.ones(total), np.ones((2, total))
        return cls(
            targets.coords, targets.trend, sizes, *kriged, *regional, departure, apart, spread
        )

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

    def forest_inputs(self, covariates: Floats) -> Floats:
        """What a forest sees of the targets: their covariates, the trend, μ, and their sum."""
        return np.vstack([covariates, self.trend, self.prediction, self.prediction + self.trend])

    def with_forest(
        self, forest: Forest, covariates: Floats, sites: Ints | None, shares: Floats | float = 1.0
    ) -> Neighborhoods:
        """The targets with μ moved towards the forest's prediction, in which they have `shares`."""
        mean, spread = forest.at(inputs := self.forest_inputs(covariates), sites)
        prediction = self.prediction + shares * forest.share * (mean - inputs[-1])
        return self._replace(prediction=prediction, forest_spread=np.log(spread + _LOG_FLOOR))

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
