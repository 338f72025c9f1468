"""The response, which is the variable being predicted: what values it can take, and what follows.

Values are kriged after their transform and less their trend. Everything that goes from the data's
units to those kriged values, or back, goes through here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.common.text import counted
from geoconformal.core.sites import Sites
from geoconformal.errors import InputError
from geoconformal.methods import intervals
from geoconformal.methods.base import Predictive
from geoconformal.notices import Option


class _Transform(NamedTuple):
    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    least: float
    needs: str


TRANSFORMS = {
    "log": _Transform(np.log, np.exp, 0, "above zero. For zeros use 'log1p' or 'sqrt'"),
    "log1p": _Transform(np.log1p, np.expm1, -1, "above -1"),
    "sqrt": _Transform(np.sqrt, lambda root: np.maximum(root, 0) ** 2, 0, "of zero or more"),
}
_IDENTITY = _Transform(np.asarray, np.asarray, -np.inf, "")

AUTO = "auto"
"""The setting that leaves the transform to be chosen."""

OUTLIER, EXTREME_OUTLIER = 2, 30
"""How far such a value lies outside the central 98% of the values, in spans of that range."""


@dataclass(frozen=True)
class Response:
    """A transform and limits. Transforms are increasing, so intervals keep their coverage."""

    transform: str | None
    low: float
    high: float
    # What bounds are widened by, so that rounding cannot exclude a value on the bound itself.
    # Where every neighbour is zero, an interval has no width and must still hold zero.
    tolerance: float = 0.0
    never_negative: bool = False  # as far as the observations show
    chosen: bool = False  # whether the transform is our choice, and not the user's

    @classmethod
    def of(cls, transform: str | None, limits: Any) -> Response:
        """The response that a model's settings describe."""
        if transform is not None:
            checks.choice("transform", transform, [AUTO, *TRANSFORMS])
        if limits is not None and np.shape(limits) != (2,):
            raise InputError(
                f"limits must be a pair such as (0, None) or (0, 100), not {limits!r}."
            )
        low, high = (
            open_end if end is None or end == open_end else checks.number("limits", end)
            for end, open_end in zip(
                (None, None) if limits is None else limits, (-np.inf, np.inf), strict=True
            )
        )
        if low >= high:
            raise InputError(f"limits must be (low, high) with low below high, not {limits!r}.")
        return cls(None if transform == AUTO else transform, low, high)

    def observed_as(self, values: Floats) -> Response:
        """The response with what these observations show. It raises if any is impossible."""
        span = f"they run from {values.min():g} to {values.max():g}"
        if count := int(np.sum((values < self.low) | (values > self.high))):
            raise InputError(
                f"Found {counted(count, 'value')} outside limits of {self.low:g} to {self.high:g}: "
                f"{span}. Correct them, or widen the limits."
            )
        transformed = self.forward(values)
        if count := int(np.sum(~np.isfinite(transformed))):
            raise InputError(
                Option("transform", self.transform),
                f" cannot take {counted(count, 'value')}: {span}, and it needs values "
                f"{self._functions.needs}.",
            )
        tolerance = float(1e-12 * np.ptp(transformed) + 2e-15 * np.abs(transformed).max())
        return replace(self, tolerance=tolerance, never_negative=bool(values.min() >= 0))

    def forward(self, values: Floats) -> Floats:
        """Values after the transform; −∞ for those that it cannot take."""
        with np.errstate(all="ignore"):
            return np.where(
                values < self._functions.least, -np.inf, self._functions.forward(values)
            )

    def back(self, values: Floats) -> Floats:
        """Transformed values in the data's units, and within the limits."""
        with np.errstate(over="ignore"):
            return np.clip(self._functions.back(values), self.low, self.high)

    def interval(
        self, predictive: Predictive, trend: Floats, level: float
    ) -> tuple[Floats, Floats]:
        """The bounds in the data's units."""
        lower, upper = predictive.interval(level)
        return self.back(lower + trend - self.tolerance), self.back(upper + trend + self.tolerance)

    def prediction(self, predictive: Predictive, trend: Floats) -> Floats:
        """The best single value in the data's units."""
        middle = self.back(predictive.prediction + trend)
        if not self.chosen:
            return middle
        # Mapped back, a mean becomes about a median. A user who asked for no transform expects the
        # mean, which three quantiles give (Pearson and Tukey 1965; Keefer and Bodily 1983).
        lower, upper = self.interval(predictive, trend, 0.9)
        return 0.63 * middle + 0.185 * (lower + upper)

    def plausibility(self, predictive: Predictive, trend: Floats, values: Floats) -> Floats:
        """The plausibility of values in the data's units; 0 for those that cannot occur."""
        residuals = self.forward(values) - trend
        possible = np.isfinite(residuals) & (self.low <= values) & (values <= self.high)
        offset = np.where(possible, residuals - predictive.prediction, 0)
        # A value on a limit stands for all those beyond it too.
        offset = np.where(values == self.back(np.array([-np.inf])), np.minimum(offset, 0), offset)
        offset = np.where(values == self.high, np.maximum(offset, 0), offset)
        offset -= np.clip(offset, -self.tolerance, self.tolerance)
        chances = np.where(possible, predictive.plausibility(predictive.prediction + offset), 0.0)
        return np.where(np.isnan(values), np.nan, chances)

    def exceedance(self, predictive: Predictive, trend: Floats, threshold: float) -> Floats:
        """The probability that a measurement is above a threshold in the data's units."""
        transformed = self.forward(np.array([threshold]))
        if not self.low <= threshold < self.high or np.isinf(transformed[0]):
            return np.full(len(trend), float(threshold < self.high))
        # With the tolerance, a threshold of zero is not passed where everything around is zero.
        return predictive.exceedance(transformed - trend + self.tolerance)

    def misses(self, lower: Floats, upper: Floats, values: Floats) -> Floats:
        """How far each value lies above (positive) or below its interval; 0 if it is covered."""
        return intervals.misses(lower, upper, values)

    def count_negative(self, lower: Floats) -> int:
        """How many lower bounds are below zero, though no observation is and no limit was set."""
        if not self.never_negative or self.low > -np.inf:
            return 0
        return int(np.sum(lower < -2 * self.tolerance))

    @property
    def _functions(self) -> _Transform:
        return _IDENTITY if self.transform is None else TRANSFORMS[self.transform]


def winsorized(sites: Sites, beyond: float = OUTLIER) -> Sites:
    """Clip values over `beyond` spans outside the central 98% to `OUTLIER` spans outside it."""
    values, tail = sites.values, max(1, len(sites) // 100)
    low, high = np.partition(values, [tail, -1 - tail])[[tail, -1 - tail]]
    span = high - low
    outlying = (values < low - beyond * span) | (values > high + beyond * span)
    if span <= 0 or len(sites) < 20 or not outlying.any():
        return sites
    clipped = np.clip(values, low - OUTLIER * span, high + OUTLIER * span)
    return replace(
        sites,
        values=np.where(outlying, clipped, values),
        single=np.where(outlying, clipped, sites.single),
    )
