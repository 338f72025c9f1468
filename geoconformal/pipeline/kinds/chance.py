"""The chance that a value passes a limit at which many values lie.

Whether each value passed is kriged as a 0 or a 1. A logistic regression on held-out sites then
turns that, and the prediction of the value itself, into a calibrated probability.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from geoconformal.common.arrays import Bools, Floats
from geoconformal.pipeline.kinds.base import Training
from geoconformal.pipeline.variables.variable import Estimate

# A kriged indicator can leave the range from 0 to 1. It is bent into that over this distance.
_SOFTNESS = 0.1
# With few data the chance is the indicator's, made surer far from the limit. See `_inputs`.
_PRIOR, _RIDGE = np.array([0.0, 1.0, 0.0, 0.5]), np.array([0.5, 4.0, 0.5, 2.0])


class Link(NamedTuple):
    """The logistic regression from the estimates of an indicator and of the value to the chance."""

    coefficients: Floats
    centre: float  # the limit, as values are kriged
    spread: float  # the usual error of those, in standard errors
    tested: float  # the standard error under which most held-out cases lay
    overall: float  # the log odds over all of them
    held_out: Floats  # ascending: the chance that each held-out case gave to what happened

    @classmethod
    def fit(
        cls, indicator: Estimate, value: Estimate, passed: Bools, centre: float, spread: float
    ) -> Link:
        """Fit on estimates that have not seen these outcomes."""
        inputs, signs = _inputs(indicator, value, centre, spread), np.where(passed, 1.0, -1.0)

        def loss(coefficients: Floats) -> tuple[float, Floats]:
            margins, away = signs * (coefficients @ inputs), coefficients - _PRIOR
            slopes = _RIDGE * away - inputs @ (signs * special.expit(-margins))
            return float(_RIDGE @ away**2 / 2 - special.log_expit(margins).sum()), slopes

        coefficients = optimize.minimize(loss, _PRIOR, jac=True, method="BFGS").x
        held_out = np.sort(special.expit(signs * (coefficients @ inputs)))
        tested = float(np.quantile(value.standard_error, 0.9))
        overall = float(special.logit((passed.sum() + 0.5) / (len(passed) + 1)))
        return cls(coefficients, centre, spread, tested, overall, held_out)

    def chance(self, indicator: Estimate, value: Estimate) -> Floats:
        """The probability of passing the limit."""
        inputs = _inputs(indicator, value, self.centre, self.spread)
        odds = (self.coefficients[:, None] * inputs).sum(axis=0)
        # Farther from the data than the cases were, the chance falls back towards the overall one.
        trust = np.sqrt(np.minimum(self.tested / value.standard_error, 1))
        return np.asarray(special.expit(self.overall + trust * (odds - self.overall)))


def fit_link(training: Training, variable: int, passed: Bools, limit: float) -> Link:
    """The link from the held-out estimates of a variable, which is the indicator of `passed`."""
    value, rows, response = training.held_out(0), training.rows, training.response
    # In an order that is not that of the rows, since sums depend on it.
    order = np.lexsort((value.trend, rows.values, rows.site))
    tested = order[~np.isnan(value.value[order])]
    errors = ((response.forward(rows.values) - value.value) / value.standard_error)[tested]
    # If the value is its own indicator, it has nothing to add to that.
    spread = (float(np.sqrt(np.mean(errors**2))) or 1.0) if variable else np.inf
    indicator, value = (each.take(tested) for each in (training.held_out(variable), value))
    return Link.fit(
        indicator, value, passed[tested], float(response.forward(np.array(limit))), spread
    )


def _inputs(indicator: Estimate, value: Estimate, centre: float, spread: float) -> Floats:
    """A constant, the indicator's log odds, its trend, and how far the value is past the limit."""
    shares = np.array([indicator.value, 1 - indicator.value])
    logs = np.log(_SOFTNESS * np.logaddexp(0, shares / _SOFTNESS) + 1e-3)
    past = 4 * np.arcsinh((value.value - centre) / (spread * value.standard_error) / 4)
    return np.array([np.ones(len(past)), logs[0] - logs[1], indicator.trend, past])
