"""Covariates that are derived from a point's time or z, so that no target has to supply them."""

from dataclasses import dataclass

import numpy as np

from geoconformal.common.arrays import Axis, Bools, Floats, Ints
from geoconformal.fitting.effects import Linear
from geoconformal.geo.covariates import Covariate
from geoconformal.read.observations import Observations
from geoconformal.read.schema import AxisColumn
from geoconformal.survey.sampling import even_sample

_CYCLES = {"time of year": 365.25, "time of week": 7.0, "time of day": 1.0}  # in days
_MOST_HARMONICS = 3
# The share of the error, on cycles that were held out, that each harmonic must remove.
_LEAST_GAIN = 0.01, 0.002
# The share of the error of a flat forecast that a drift must remove.
_DRIFT_GAIN = 0.1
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
    """The frequency of each harmonic of each cycle, and 0 for a drift, as `Sites` has them."""
    drifts = [0.0 for each in derived if not each.period and axes[each.axis].name == "time"]
    cycles = [
        2 * np.pi * harmonic / (each.period * axes[each.axis].scale)
        for each in derived
        for harmonic in range(1, each.harmonics + 1)
    ]
    return *drifts, *cycles


def find_time_terms(
    column: AxisColumn, step: float, times: Floats, values: Floats, series: Ints
) -> list[Derived]:
    """The yearly, weekly and daily cycles, and any steady drift, that predict held-out dates."""
    rows = np.lexsort((values, times, series))[even_sample(len(times), _MOST_ROWS)]
    times, series = times[rows], np.unique(series[rows], return_inverse=True)[1]
    values = values[rows] - (np.bincount(series, values[rows]) / np.bincount(series))[series]
    values, found = np.clip(values, *np.quantile(values, [0.01, 0.99])), []
    for name, period in _CYCLES.items() if column.is_dates else ():
        if step <= period / 2 and (cycle := _best_cycle(name, period, times, values)):
            found.append(cycle)
            design = cycle.design_columns(times)
            values = values - Linear().fit(design, values).predict(design)
    has_drift = all(_lines_beat_levels(times, values, series, share) for share in (0.6, 0.8))
    return found + [Derived(column.name)] * has_drift


def _best_cycle(name: str, period: float, days: Floats, values: Floats) -> Derived | None:
    """The cycle with as many harmonics as help to predict cycles that were held out."""
    cycle = (days - days.min()) / period
    phases = len(np.unique(np.rint(cycle % 1 * 12) % 12))
    if cycle.max() < 1.1 or phases < 3:
        return None
    # With under two cycles, only what follows the first can be tested.
    folds = cycle.astype(int) % _FOLDS
    tested = [fold for fold in np.unique(folds) if fold or cycle.max() >= 1.9]
    best, least = None, _held_out_error(np.zeros((len(days), 1)), values, folds, tested)
    for harmonics in range(1, 1 + min(_MOST_HARMONICS, (phases - 1) // 2)):
        trial = Derived(name, period=period, harmonics=harmonics)
        error = _held_out_error(trial.design_columns(days), values, folds, tested)
        if error < least * (1 - _LEAST_GAIN[best is not None]):
            best, least = trial, error
    return best


def _lines_beat_levels(times: Floats, values: Floats, series: Ints, share: float) -> bool:
    """Whether a straight line forecasts each series clearly better than its latest level does.

    The lines are fitted to this share of the span, and tested on the fifth that follows.
    """
    shares = (times - times.min()) / np.ptp(times) - share
    is_past, is_latest = shares <= 0, (shares > -0.1) & (shares <= 0)

    def means(terms: Floats, used: Bools) -> Floats:
        with np.errstate(invalid="ignore"):
            return (np.bincount(series, terms * used) / np.bincount(series, used))[series]

    centred = shares - means(shares, is_past)
    slopes = means(centred * values, is_past) / (means(centred**2, is_past) + 1e-12)
    line, level = means(values, is_past) + slopes * centred, means(values, is_latest)
    tested = (shares > 0) & (shares <= 0.2) & np.isfinite(level)
    errors = np.abs(values - [line, level])[:, tested].sum(axis=1)
    return bool(errors[0] < (1 - _DRIFT_GAIN) * errors[1])


def _held_out_error(design: Floats, values: Floats, folds: Ints, tested: list[int]) -> float:
    """The summed squared error of a linear regression on the folds that are tested."""
    total = 0.0
    for test in (folds == fold for fold in tested):
        line = Linear().fit(design[~test], values[~test])
        total += float(np.sum((values[test] - line.predict(design[test])) ** 2))
    return total
