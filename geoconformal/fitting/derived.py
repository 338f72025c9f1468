"""Covariates that are derived from a point's time or z, so that no target has to supply them."""

from dataclasses import dataclass

import numpy as np

from geoconformal.common.arrays import Axis, Floats, Ints
from geoconformal.fitting.effects import Linear
from geoconformal.geo.covariates import Covariate
from geoconformal.read.observations import Observations
from geoconformal.survey.sampling import even_sample

_CYCLES = {"time of year": 365.25, "time of week": 7.0, "time of day": 1.0}  # in days
_MOST_HARMONICS = 3
# The share of the error, on cycles that were held out, that each harmonic must remove.
_LEAST_GAIN = 0.01, 0.002
_MOST_ROWS, _FOLDS = 100_000, 5


@dataclass(frozen=True, eq=False)
class Derived(Covariate):
    """A covariate whose values are those of an axis. With a period, its effect is a cycle."""

    axis: int = 0  # its position among the model's axes
    period: float = 0.0
    harmonics: int = 0

    def design_columns(self, values: Floats) -> Floats:
        if not self.period:
            return values[:, None]
        angles = np.outer(2 * np.pi * values / self.period, 1 + np.arange(self.harmonics))
        return np.hstack([np.cos(angles), np.sin(angles)])


def with_derived(
    observations: Observations, derived: tuple[Derived, ...], values: Floats, along: Floats
) -> Floats:
    """The values of a model's covariates at some points, followed by those of the derived ones."""
    values = np.vstack([values, *(along[each.axis] for each in derived)])
    for row, covariate in enumerate(observations.covariates):
        if (axis := observations.axis_behind(covariate)) is not None:
            values[row] = along[axis]
    return values


def frequencies(derived: tuple[Derived, ...], axes: tuple[Axis, ...]) -> tuple[float, ...]:
    """The frequency of each harmonic of each cycle, as `Sites` has them."""
    return tuple(
        2 * np.pi * harmonic / (each.period * axes[each.axis].scale)
        for each in derived
        for harmonic in range(1, each.harmonics + 1)
    )


def find_cycles(
    axis: int, step: float, days: Floats, values: Floats, series: Ints
) -> list[Derived]:
    """The yearly, weekly and daily cycles that help to predict cycles which were held out."""
    rows = np.lexsort((values, days, series))[even_sample(len(days), _MOST_ROWS)]
    days, series, values = days[rows], np.unique(series[rows], return_inverse=True)[1], values[rows]
    values = np.clip(values, *np.quantile(values, [0.01, 0.99]))
    values = values - (np.bincount(series, values) / np.bincount(series))[series]
    found = []
    for name, period in _CYCLES.items():
        cycle = (days - days.min()) / period
        phases = len(np.unique(np.rint(cycle % 1 * 12) % 12))
        if cycle.max() < 1.1 or phases < 3 or step > period / 2:
            continue
        # With under two cycles, only what follows the first can be tested.
        folds = cycle.astype(int) % _FOLDS
        tested = [fold for fold in np.unique(folds) if fold or cycle.max() >= 1.9]
        best, least = None, _held_out_error(np.zeros((len(days), 1)), values, folds, tested)
        for harmonics in range(1, 1 + min(_MOST_HARMONICS, (phases - 1) // 2)):
            trial = Derived(name, axis=axis, period=period, harmonics=harmonics)
            error = _held_out_error(trial.design_columns(days), values, folds, tested)
            if error < least * (1 - _LEAST_GAIN[best is not None]):
                best, least = trial, error
        if best is not None:
            found.append(best)
            design = best.design_columns(days)
            values = values - Linear().fit(design, values).predict(design)
    return found


def _held_out_error(design: Floats, values: Floats, folds: Ints, tested: list[int]) -> float:
    """The summed squared error of a linear regression on the folds that are tested."""
    total = 0.0
    for test in (folds == fold for fold in tested):
        line = Linear().fit(design[~test], values[~test])
        total += float(np.sum((values[test] - line.predict(design[test])) ** 2))
    return total
