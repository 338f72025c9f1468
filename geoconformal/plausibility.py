"""The plausibility contour at one target."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from geoconformal.core.kriging import Targets
from geoconformal.engine.evaluate import evaluate, plausibility
from geoconformal.engine.fitted import Fitted
from geoconformal.engine.points import read_targets
from geoconformal.engine.request import Request
from geoconformal.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plausibility:
    """Call it on values to get each one's conformal p-value.

    The interval at a level holds the values whose plausibility is above 1 − level.
    """

    def __init__(self, fitted: Fitted, target: Any, covariates: Any) -> None:
        points, query = read_targets(fitted, target, covariates)
        if len(points.x) != 1:
            raise InputError(f"A plausibility contour is for one target, not {len(points.x):,}.")
        if not np.isfinite(query.coords.sum() + query.trend[0]):
            raise InputError("The target's location or one of its covariates is missing.")
        self._fitted, self._query = fitted, query
        (self._forecast,) = fitted.predictor.forecast(fitted.kriging, Targets(*query[:2]))
        self.prediction = float(fitted.scale.back(self._forecast.prediction + query.trend)[0])

    def __call__(self, values: ArrayLike) -> Any:
        """A float for one value, and an array of the same shape for an array."""
        given = np.asarray(values, dtype=np.float64)
        found = plausibility(self._fitted, self._forecast, self._query.trend, given.ravel())
        return found.reshape(given.shape)[()]

    def interval(self, level: float = 0.9) -> tuple[float, float]:
        """The lower and the upper bound, as `predict` gives them."""
        request, fitted = Request.of(level), self._fitted
        fitted.predictor.check(fitted.kriging, request.level, leave_out=False)
        results, tally = evaluate(fitted, self._query, request)
        tally.announce("target", fitted.predictor.reach)
        return float(results[0, 0]), float(results[1, 0])

    def plot(self, ax: Axes | None = None, *, level: float = 0.9) -> Axes:
        """Draw the contour, with the interval at a level."""
        from geoconformal.plot.curves import plot_plausibility

        return plot_plausibility(self, level, str(self._fitted.observations.name), ax)

    def __repr__(self) -> str:
        return f"Plausibility of {self._fitted.observations.name} around {self.prediction:.6g}"
