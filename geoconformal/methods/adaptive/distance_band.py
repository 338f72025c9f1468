"""A distance band: the width model and the calibration for one remoteness from the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy import special

from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.methods.adaptive.calibration import Calibration
from geoconformal.methods.adaptive.neighborhoods import Neighborhoods
from geoconformal.methods.adaptive.widths.features import FeatureScaler
from geoconformal.methods.adaptive.widths.regression import LEVEL
from geoconformal.methods.adaptive.widths.width_model import WidthModel
from geoconformal.methods.base import State

_GAUSSIAN = float(special.ndtri((1 + LEVEL) / 2))
# A little under the Gaussian half-width, so that chance alone widens nothing.
_EXPECTED = 0.95 * _GAUSSIAN
# See `WidthModel.fit`. How neighbours in one group differ says little about the next group,
# but among many stations or holes a target's neighbours are of many groups.
_TRUST, _TRUST_IN_GROUPS = 3.0, -0.5
_FEW_GROUPS, _MANY_SERIES = 3, 30
# A covariance that expects more than this many times what the holes show is simply wrong.
_MOST_WIDENING = 1.5
_CALIBRATION = "scores", "weights", "folds", "skew", "local_skew"  # its fields, as they are stored


@dataclass(frozen=True, eq=False)
class DistanceBand:
    """What was learned from the test cases at about one remoteness."""

    remoteness: float  # or for a band in a series σ, and for one ahead the steps along its axis
    shift_share: float  # how far μ moves to the regional surface, or by its series's departure
    width_model: WidthModel
    calibration: Calibration
    is_like_targets: bool = False  # whether its artificial gaps are as hard as real ones

    @classmethod
    def fit(
        cls,
        remoteness: float,
        scaler: FeatureScaler,
        cases: Neighborhoods,
        errors: Floats,
        weights: Floats,
        folds: Ints,
        groups: int,
        regional_share: float = 0.0,
    ) -> DistanceBand:
        """Learn from the errors of the cases' predictions. `groups` counts theirs, or is 0."""
        errors = errors / (cases.standard_error * scaler.mean_error)
        is_network = len(cases.coords) > MAP_AXES and groups >= _MANY_SERIES
        trust = _TRUST_IN_GROUPS if groups and not is_network else _TRUST
        features, prior = scaler.features(cases), scaler.prior()
        model, held_out = WidthModel.fit(
            features, errors, weights, folds, prior, 1 - regional_share, trust
        )
        calibration = Calibration.fit(errors, held_out, weights, folds)
        if groups:
            # A handful of groups says little of the errors' size, so the covariance counts too.
            size = np.mean(held_out) * scaler.mean_error * calibration.quantile(LEVEL)
            factor = (_GAUSSIAN / (size or _GAUSSIAN)) ** min((_FEW_GROUPS / groups) ** 2, 0.6)
            calibration = replace(calibration, scores=factor * calibration.scores)
        return cls(remoteness, regional_share, model, calibration)

    def half_widths(
        self, scaler: FeatureScaler, features: Floats, sigma: Floats, in_gap: bool
    ) -> Floats:
        """The targets' half-widths below and above, in units of σ, before calibration."""
        half_widths = self.width_model.half_widths(features)
        half_widths *= scaler.mean_error
        if in_gap and not self.is_like_targets:
            calibrated = half_widths * self.calibration.quantile(LEVEL)
            half_widths *= _widening(calibrated, sigma / scaler.std)
        return half_widths

    def without(self, fold: int) -> DistanceBand:
        """The band that the other folds alone give."""
        width_model, calibration = self.width_model.without(fold), self.calibration.without(fold)
        return replace(self, width_model=width_model, calibration=calibration)

    def to_state(self) -> State:
        """The band as it is stored."""
        return {
            "remoteness": self.remoteness,
            "regional_share": self.shift_share,
            "widths": self.width_model.to_state(),
            "calibration": dict(zip(_CALIBRATION, astuple(self.calibration), strict=True)),
            "is_like_targets": self.is_like_targets,
        }

    @classmethod
    def from_state(cls, state: State) -> DistanceBand:
        """The band whose `to_state` gave this."""
        return cls(
            state["remoteness"],
            state["regional_share"],
            WidthModel.from_state(state["widths"]),
            Calibration(*(state["calibration"][key] for key in _CALIBRATION)),
            state.get("is_like_targets", False),
        )


def shares_among(knots: Sequence[float], remoteness: Floats) -> list[Floats]:
    """Interpolation weights, by the log of the remoteness: an array for each knot."""
    logs = np.log(knots)
    position = np.interp(np.log(remoteness + 1e-300), logs, np.arange(len(logs)))
    return [np.maximum(1 - np.abs(position - k), 0) for k in range(len(knots))]


def _widening(half_widths: Floats, relative_error: Floats) -> Floats:
    """The factor that widens a half-width, in units of σ, towards what the covariance expects.

    Holes can only be cut where there are data, and a real gap may be harder. The factor falls with
    the share of the variance that kriging explains: where it explains nothing, the errors are just
    the values, and the holes have shown those.
    """
    explained = np.maximum(1 - relative_error**2, 0)
    shortfall = _EXPECTED / np.clip(half_widths, _EXPECTED / _MOST_WIDENING, _EXPECTED)
    return np.asarray(shortfall**explained)
