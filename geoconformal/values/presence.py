"""Presence, which is 0 or 1, and more widely the chance of passing a limit with a mass.

Whether each value passed is kriged as a 0 or a 1. A logistic regression on held-out sites then
turns that, and the prediction of the value itself, into a calibrated probability.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from geoconformal.common.arrays import Bools, Floats
from geoconformal.intervals.distribution import Distribution
from geoconformal.read.observations import Observations
from geoconformal.survey.sampling import effective_weights, resampled
from geoconformal.values.kind import Estimate, Kind, Training
from geoconformal.values.response import Response, is_presence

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
        cls,
        indicator: Estimate,
        value: Estimate,
        passed: Bools,
        areas: Floats,
        centre: float,
        spread: float,
    ) -> Link:
        """Fit on estimates that have not seen these outcomes, and stand for these areas."""
        weights, usual = effective_weights(areas), resampled(areas)
        inputs, signs = _inputs(indicator, value, centre, spread), np.where(passed, 1.0, -1.0)

        def loss(coefficients: Floats) -> tuple[float, Floats]:
            margins, away = signs * (coefficients @ inputs), coefficients - _PRIOR
            slopes = _RIDGE * away - inputs @ (weights * signs * special.expit(-margins))
            return float(_RIDGE @ away**2 / 2 - weights @ special.log_expit(margins)), slopes

        coefficients = optimize.minimize(loss, _PRIOR, jac=True, method="BFGS").x
        held_out = np.sort(special.expit(signs * (coefficients @ inputs))[usual])
        tested = float(np.quantile(value.standard_error[usual], 0.9))
        overall = float(special.logit((weights @ passed + 0.5) / (weights.sum() + 1)))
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
    value, response = training.held_out(0), training.response
    # In an order that is not that of the rows, since sums depend on it.
    order = np.lexsort((value.trend, training.values, training.site_of_row))
    tested = order[~np.isnan(value.value[order])]
    areas = training.areas[tested]
    errors = ((response.forward(training.values) - value.value) / value.standard_error)[tested]
    # If the value is its own indicator, it has nothing to add to that.
    spread = (float(np.sqrt(np.average(errors**2, weights=areas))) or 1.0) if variable else np.inf
    indicator, value = (each.take(tested) for each in (training.held_out(variable), value))
    return Link.fit(
        indicator, value, passed[tested], areas, float(response.forward(np.array(limit))), spread
    )


def _inputs(indicator: Estimate, value: Estimate, centre: float, spread: float) -> Floats:
    """A constant, the indicator's log odds, its trend, and how far the value is past the limit."""
    shares = np.array([indicator.value, 1 - indicator.value])
    logs = np.log(_SOFTNESS * np.logaddexp(0, shares / _SOFTNESS) + 1e-3)
    past = 4 * np.arcsinh((value.value - centre) / (spread * value.standard_error) / 4)
    return np.array([np.ones(len(past)), logs[0] - logs[1], indicator.trend, past])


@dataclass(frozen=True, eq=False)
class Presence(Kind):
    """A response that is its own indicator."""

    link: Link

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        if not is_presence(training.response, training.limits, training.observations):
            return None
        return cls(fit_link(training, 0, training.values > 0, 0))

    def apply(
        self, inner: Distribution, response: Response, at: Sequence[Estimate]
    ) -> Distribution:
        return Bernoulli(self.link.chance(at[0], at[0]), self.link.held_out)

    def describe(self, response: Response, observations: Observations) -> str:
        return (
            f"presence, in {observations.values.mean():.0%} of the rows; the prediction is its "
            "probability, and the bounds say which of 0 and 1 to expect"
        )

    def masses(self, response: Response) -> tuple[float, ...]:
        return 0.0, 1.0


class Bernoulli(Distribution):
    """The distribution of values that are 0 or 1. An interval is the conformal set of the two."""

    def __init__(self, chance: Floats, held_out: Floats) -> None:
        self.chance = chance
        self.prediction = self.exceedance(0)
        ranks = np.searchsorted(held_out, [1 - chance, chance], "right")
        # The p-values of 0 and of 1. The likelier is in every set, so that none is empty.
        self.p_values = np.where(
            [chance <= 0.5, chance > 0.5], 1, (1 + ranks) / (1 + len(held_out))
        )

    def quantile(self, probability: float) -> Floats:
        absent, present = self.p_values > 2 * min(probability, 1 - probability) + 1e-12
        return np.asarray(present if probability > 0.5 else (self.chance > 0.5) & ~absent, float)

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        if not bound:
            return np.select([values < 0, values < 1], [0, 1 - self.chance], 1)
        absent, present = self.p_values / 2
        return np.select([values < 0, values <= 0.5, values <= 1], [0, absent, 1 - present], 1)

    def standard_deviation(self, least: float, most: float) -> Floats:
        return np.sqrt(self.chance * (1 - self.chance))

    def draw(self, scores: Floats) -> Floats:
        return np.asarray(scores > -special.ndtri(self.chance)[:, None], float)
