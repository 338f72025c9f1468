"""A response with a mass at a limit, such as rain at zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats
from geoconformal.intervals.distribution import UPPER, Distribution
from geoconformal.read.observations import Observations
from geoconformal.values.distributions import CHANCES, interpolate, tabulate
from geoconformal.values.kind import Estimate, Kind, Training
from geoconformal.values.presence import Link, fit_link
from geoconformal.values.response import Response, is_pile

# The share of a tail, on a side without a mass, that keeps its conformal calibration as it is.
_TAIL = 0.1


class Mass(NamedTuple):
    """A limit at which many values lie, and the model of the chance of being on its higher side."""

    beside: float  # the observed value nearest to the limit
    variable: int  # the position of that side's indicator among the model's variables
    link: Link


@dataclass(frozen=True, eq=False)
class Masses(Kind):
    """The masses at the lower and at the upper limit, of which one may be None."""

    floor: Mass | None
    ceiling: Mass | None

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        values, response = training.values, training.response
        if training.masses:
            return None

        def mass(limit: float) -> Mass | None:
            if not is_pile(int(np.sum(on := values == limit)), len(values)):
                return None
            passed, rest = ~on if limit == response.low else on, values[~on]
            variable = training.add_variable(1.0 * passed)
            beside = float(rest.min() if limit == response.low else rest.max())
            return Mass(beside, variable, fit_link(training, variable, passed, limit))

        floor, ceiling = mass(response.low), mass(response.high)
        return cls(floor, ceiling) if floor or ceiling else None

    def apply(
        self, inner: Distribution, response: Response, at: Sequence[Estimate]
    ) -> Distribution:
        floor, ceiling, ones = self.floor, self.ceiling, np.ones(len(at[0].value))
        above_floor = floor.link.chance(at[floor.variable], at[0]) if floor else ones
        on_ceiling = ceiling.link.chance(at[ceiling.variable], at[0]) if ceiling else 0 * ones
        inside = floor.beside if floor else -np.inf, ceiling.beside if ceiling else np.inf
        return _Stretched(inner, response, inside, above_floor, np.minimum(on_ceiling, above_floor))

    def describe(self, response: Response, observations: Observations) -> str:
        shares = ((np.mean(observations.values == each), each) for each in self.masses(response))
        return "; ".join(
            f"{share:.0%} at {e:.12g}, whose chance is modelled" for share, e in shares
        )

    def masses(self, response: Response) -> tuple[float, ...]:
        return (response.low,) * bool(self.floor) + (response.high,) * bool(self.ceiling)


@dataclass(eq=False)
class _Stretched(Distribution):
    """A distribution whose probabilities are stretched, piecewise linearly, to meet the masses'."""

    inner: Distribution
    response: Response
    inside: tuple[float, float]  # the observed values next to each mass; infinite without one
    above_floor: Floats  # the chance of that; 1 without a mass
    on_ceiling: Floats  # 0 without a mass

    def __post_init__(self) -> None:
        self.table = self._tabulate()
        self.old, self.new = self._knots()
        # A mean can lie outside an interval from 0 to 0.
        self.prediction = np.clip(self.inner.prediction, *self.interval(0.9))

    def quantile(self, probability: float) -> Floats:
        response, chance = self.response, 1 - probability
        wanted = interpolate(np.full(len(self.above_floor), chance), self.new, self.old)
        values = np.clip(interpolate(-wanted, -CHANCES, self.table), *self.inside)
        on_floor = (chance >= self.above_floor) & np.isfinite(self.inside[0])
        on_ceiling = (chance <= self.on_ceiling) & np.isfinite(self.inside[1])
        return np.select([on_floor, on_ceiling], [response.low, response.high], values)

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        # The upper bound reaches a value before the distribution function has passed it.
        is_below = np.less_equal if bound == UPPER else np.less
        edges = self.response.low, *self.inside, self.response.high
        passed = interpolate(self._inner_exceedance(values), self.old, self.new)
        chances = [np.ones(1), self.above_floor, passed, self.on_ceiling]
        return np.asarray(1 - np.select([is_below(values, edge) for edge in edges], chances, 0))

    def draw(self, scores: Floats) -> Floats:
        # Interpolation would put values between a mass and those beside it.
        values = np.clip(super().draw(scores), *self.inside)
        values[scores < -special.ndtri(self.above_floor)[:, None]] = self.response.low
        values[scores > -special.ndtri(self.on_ceiling)[:, None]] = self.response.high
        return values

    def _inner_exceedance(self, values: Floats | float) -> Floats:
        return interpolate(values, self.table, CHANCES)

    def _tabulate(self) -> Floats:
        """The inner quantiles, with a row for each of `CHANCES`."""
        table = tabulate(self.inner)
        # Where a limit is likely, so are the values near it. Else a bound would leap to the limit.
        least, most = self.inside
        if np.isfinite(least):
            pull = 1 - (1 - CHANCES) / np.maximum(1 - self.above_floor, 1e-12)
            table -= np.maximum(pull, 0) * np.maximum(table - least, 0)
        if np.isfinite(most):
            pull = 1 - CHANCES / np.maximum(self.on_ceiling, 1e-12)
            table += np.maximum(pull, 0) * np.maximum(most - table, 0)
        return np.asarray(table)

    def _knots(self) -> tuple[Floats, Floats]:
        """Four of the inner chances of passing a value, ascending, and what each becomes."""
        response, (least, most) = self.response, self.inside
        new = np.array([self.on_ceiling] * 2 + [self.above_floor] * 2)
        old = new.copy()
        if np.isfinite(least):
            old[2:] = self._inner_exceedance((response.low + least) / 2)
        if np.isfinite(most):
            old[:2] = self._inner_exceedance((response.high + most) / 2)
        tail = np.clip(np.minimum(old[3] - old[0], new[3] - new[0]) / 2, 0, _TAIL)
        kept = np.outer([0, np.isinf(most), -1.0 * np.isinf(least), 0], tail)
        return old + kept, new + kept
