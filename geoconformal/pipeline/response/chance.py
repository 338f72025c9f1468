"""The chance that a value passes a limit at which many values lie.

Whether each value passed is kriged as a 0 or a 1. A logistic regression on held-out sites then
turns that, and the prediction of the value itself, into a calibrated probability.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from geoconformal.common.arrays import Bools, Floats
from geoconformal.core.kriging.krige import Targets
from geoconformal.methods.base import Method, Predictor
from geoconformal.pipeline.trend.effects import Effects

# A kriged indicator can leave the range from 0 to 1. It is bent into that over this distance.
_SOFTNESS = 0.1
# With few data the chance is the indicator's, made surer far from the limit. See `_inputs`.
_PRIOR, _RIDGE = np.array([0.0, 1.0, 0.0, 0.5]), np.array([0.5, 4.0, 0.5, 2.0])


class Indicator(NamedTuple):
    """The kriging of whether each value passed the limit."""

    effects: Effects
    trend_of_row: Floats
    predictor: Predictor[Method]

    def krige(self, targets: Targets, trend: Floats) -> Floats:
        """The prediction at targets that have this trend, with that trend."""
        runs = self.predictor.predict(targets._replace(trend=trend, error_size=None))
        return np.concatenate([run.prediction for run in runs]) + trend


class Evidence(NamedTuple):
    """What bears on the chance at some targets."""

    indicator: Floats  # as kriged, with its trend
    trend: Floats  # the indicator's
    value: Floats  # the response as kriged, with its trend
    standard_error: Floats  # of that


@dataclass(frozen=True, eq=False)
class Link:
    """The logistic regression from the evidence to the chance."""

    coefficients: Floats
    centre: float  # the limit, as values are kriged
    spread: float  # the usual error of those, in standard errors
    tested: float  # the standard error under which most held-out cases lay
    overall: float  # the log odds over all of them
    held_out: Floats  # ascending: the chance that each held-out case gave to what happened

    @classmethod
    def fit(cls, evidence: Evidence, passed: Bools, centre: float, spread: float) -> Link:
        """Fit on evidence that has not seen these outcomes."""
        inputs, signs = _inputs(evidence, centre, spread), np.where(passed, 1.0, -1.0)

        def loss(coefficients: Floats) -> tuple[float, Floats]:
            margins, away = signs * (coefficients @ inputs), coefficients - _PRIOR
            slopes = _RIDGE * away - inputs @ (signs * special.expit(-margins))
            return float(_RIDGE @ away**2 / 2 - special.log_expit(margins).sum()), slopes

        coefficients = optimize.minimize(loss, _PRIOR, jac=True, method="BFGS").x
        held_out = np.sort(special.expit(signs * (coefficients @ inputs)))
        tested = float(np.quantile(evidence.standard_error, 0.9))
        overall = float(special.logit((passed.sum() + 0.5) / (len(passed) + 1)))
        return cls(coefficients, centre, spread, tested, overall, held_out)

    def chance(self, evidence: Evidence) -> Floats:
        """The probability of passing the limit."""
        inputs = _inputs(evidence, self.centre, self.spread)
        odds = (self.coefficients[:, None] * inputs).sum(axis=0)
        # Farther from the data than the cases were, the chance falls back towards the overall one.
        trust = np.sqrt(np.minimum(self.tested / evidence.standard_error, 1))
        return np.asarray(special.expit(self.overall + trust * (odds - self.overall)))


class Mass(NamedTuple):
    """A limit at which many values lie, and the model of the chance of being on its higher side."""

    is_floor: bool
    beside: float  # the observed value nearest to the limit
    indicator: Indicator | None  # None if the values are their own indicator
    link: Link


def _inputs(evidence: Evidence, centre: float, spread: float) -> Floats:
    """A constant, the indicator's log odds, its trend, and how far the value is past the limit."""
    shares = np.array([evidence.indicator, 1 - evidence.indicator])
    logs = np.log(_SOFTNESS * np.logaddexp(0, shares / _SOFTNESS) + 1e-3)
    past = (evidence.value - centre) / (spread * evidence.standard_error)
    value = 4 * np.arcsinh(past / 4)
    return np.array([np.ones(len(value)), logs[0] - logs[1], evidence.trend, value])
