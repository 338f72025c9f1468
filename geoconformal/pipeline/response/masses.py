"""Distributions with a mass at a limit, such as rain at zero, and the extreme case of presence."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.pipeline.response.distributions import BackTransformed, within_interval

# The share of a tail, on a side without a mass, that keeps its conformal calibration as it is.
_TAIL = 0.1
# The chances of lying above a quantile at which it is tabulated. Between them it is interpolated,
# since conformal quantiles move in steps, which would show as creases on a map.
_CHANCES = 0, 0.0005, 0.0025, 0.005, 0.01, 0.025, 0.0375, 0.05, 0.075, 0.1, 0.15, 0.25, 0.375, 0.5
_ALL_CHANCES = np.array([*(1 - each for each in _CHANCES), *_CHANCES[-2::-1]])[:, None]


@dataclass(frozen=True)
class WithMasses:
    """A distribution whose chances of lying on its limits come from models of their own.

    The inner distribution's probabilities are stretched, piecewise linearly, to meet those chances.
    Bounds, plausibility and exceedance all follow from the result, and so agree.
    """

    inner: BackTransformed
    inside: tuple[float, float]  # the observed values next to each mass; infinite without one
    above_floor: Floats  # the chance of that; 1 without a mass
    on_ceiling: Floats  # 0 without a mass

    @property
    def prediction(self) -> Floats:
        return within_interval(self.inner.prediction, self)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        return self._passed_with((1 + level) / 2), self._passed_with((1 - level) / 2)

    def plausibility(self, values: Floats) -> Floats:
        response, (least, most) = self.inner.response, self.inside
        passed = _stretch(self._inner_exceedance(values), *self._knots)
        at_least = np.select(
            [values <= response.low, values <= least], [1, self.above_floor], passed
        )
        above = np.select([values >= response.high, values >= most], [0, self.on_ceiling], passed)
        at_least = np.where(values > most, self.on_ceiling, at_least)
        above = np.where(values < least, self.above_floor, above)
        chances = np.minimum(2 * np.minimum(at_least, 1 - above), 1)
        return np.where((values < response.low) | (values > response.high), 0.0, chances)

    def exceedance(self, threshold: float) -> Floats:
        response, (least, most) = self.inner.response, self.inside
        if not response.low <= threshold < response.high:
            return self.inner.exceedance(threshold)
        if not least <= threshold < most:
            return self.above_floor if threshold < least else self.on_ceiling
        return _stretch(self._inner_exceedance(threshold), *self._knots)

    def _passed_with(self, chance: float) -> Floats:
        """The value that a measurement is above with this chance."""
        response, (old, new) = self.inner.response, self._knots
        wanted = _stretch(np.full(len(self.above_floor), chance), new, old)
        values = np.clip(_stretch(-wanted, -_ALL_CHANCES, self._quantiles), *self.inside)
        on_floor = (chance >= self.above_floor) & np.isfinite(self.inside[0])
        on_ceiling = (chance <= self.on_ceiling) & np.isfinite(self.inside[1])
        return np.select([on_floor, on_ceiling], [response.low, response.high], values)

    def _inner_exceedance(self, values: Floats | float) -> Floats:
        return _stretch(values, self._quantiles, _ALL_CHANCES)

    @cached_property
    def _quantiles(self) -> Floats:
        """The inner distribution's, with a row for each of `_ALL_CHANCES`."""
        lower, upper = zip(*(self.inner.interval(1 - 2 * each) for each in _CHANCES), strict=True)
        table = np.minimum([*lower, *upper[-2::-1]], 1e300)
        # Where a limit is likely, so are the values near it. Else a bound would leap to the limit.
        least, most = self.inside
        if np.isfinite(least):
            pull = 1 - (1 - _ALL_CHANCES) / np.maximum(1 - self.above_floor, 1e-12)
            table -= np.maximum(pull, 0) * np.maximum(table - least, 0)
        if np.isfinite(most):
            pull = 1 - _ALL_CHANCES / np.maximum(self.on_ceiling, 1e-12)
            table += np.maximum(pull, 0) * np.maximum(most - table, 0)
        return np.asarray(table)

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """Four of the inner chances of passing a value, ascending, and what each becomes."""
        response, (least, most) = self.inner.response, self.inside
        new = np.array([self.on_ceiling] * 2 + [self.above_floor] * 2)
        old = new.copy()
        if np.isfinite(least):
            old[2:] = self._inner_exceedance((response.low + least) / 2)
        if np.isfinite(most):
            old[:2] = self._inner_exceedance((response.high + most) / 2)
        tail = np.clip(np.minimum(old[3] - old[0], new[3] - new[0]) / 2, 0, _TAIL)
        kept = np.outer([0, np.isinf(most), -1.0 * np.isinf(least), 0], tail)
        return old + kept, new + kept


def _stretch(values: Floats | float, old: Floats, new: Floats) -> Floats:
    """Interpolate linearly, with a column of knots for each target. `old` must ascend."""
    out = new[0]
    for k in range(len(old) - 1):
        width = old[k + 1] - old[k]
        share = np.clip(values - old[k], 0, width) / np.maximum(width, 1e-300)
        out = out + np.where(values > old[k + 1], 1, share) * (new[k + 1] - new[k])
    return np.asarray(out)


@dataclass(frozen=True)
class Presence:
    """The distribution of values that are 0 or 1. An interval is the conformal set of the two."""

    prediction: Floats  # the probability of 1
    held_out: Floats  # ascending: the probabilities that held-out values were given

    def interval(self, level: float) -> tuple[Floats, Floats]:
        absent, present = (
            self.plausibility(np.array([each])) > 1 - level + 1e-12 for each in (0, 1)
        )
        likelier = self.prediction > 0.5
        return (likelier & ~absent).astype(float), (likelier | present).astype(float)

    def plausibility(self, values: Floats) -> Floats:
        given = np.where(values > 0.5, self.prediction, 1 - self.prediction)
        chances = (1 + np.searchsorted(self.held_out, given, "right")) / (1 + len(self.held_out))
        # The likelier value is in every set, so that none is empty.
        chances = np.where((values > 0.5) == (self.prediction > 0.5), 1.0, chances)
        return np.select([np.isnan(values), (values < 0) | (values > 1)], [np.nan, 0.0], chances)

    def exceedance(self, threshold: float) -> Floats:
        if 0 <= threshold < 1:
            return self.prediction
        return np.full(len(self.prediction), float(threshold < 0))
