"""The record of one kriged variable, and targets as a model's variables take them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.core.kriging.krige import Targets
from geoconformal.core.sites import Sites
from geoconformal.methods.base import Method, Predictor
from geoconformal.pipeline.trend.effects import Effects


class Estimate(NamedTuple):
    """What kriging gives for one variable at some points."""

    value: Floats  # with the trend, and before any transform is undone
    trend: Floats
    standard_error: Floats
    left_out: Floats | None = None  # if the points are sites that are left out, their own values

    def take(self, rows: Ints | slice) -> Estimate:
        """The estimate at some of the points."""
        return Estimate._make(None if part is None else part[rows] for part in self)


@dataclass(frozen=True, eq=False)
class KrigedVariable:
    """A variable that a model kriges: the value itself, or an indicator such as "above zero"."""

    effects: Effects
    trend_of_row: Floats  # as it would be for a new measurement there
    predictor: Predictor[Method]

    @property
    def sites(self) -> Sites:
        """The sites that are kriged."""
        return self.predictor.kriging.sites

    def estimate(self, targets: Targets) -> Estimate:
        """The estimate at usable targets in Hilbert order."""
        runs = self.predictor.predict(targets)
        kriged, standard_error = np.hstack([(e.prediction, e.standard_error) for e in runs])
        return Estimate(kriged + targets.trend, targets.trend, standard_error)


class ModelTargets(NamedTuple):
    """Places to predict at, with what their covariates say of each of a model's variables."""

    coords: Floats
    trends: Floats  # a row for each variable; NaN where a covariate is missing
    error_sizes: Floats  # likewise; see `Effects`
    left_out: Ints | None = None  # the site that each target is, to be left out
    trend_errors: Floats | None = None  # as `trends`, if some covariates are kriged
    # The same for the model that is `Fitted.if_measured`; not usable where those were not.
    if_measured: ModelTargets | None = None

    @property
    def usable(self) -> Bools:
        """Which targets have a place and all their covariates."""
        return np.asarray(np.isfinite(self.coords.sum(axis=0) + self.trends[0]))

    def of(self, variable: int) -> Targets:
        """The targets for one variable, by its position. The value's is 0."""
        trend, size = self.trends[variable], self.error_sizes[variable]
        error = None if self.trend_errors is None else self.trend_errors[variable]
        return Targets(self.coords, trend, self.left_out, size, error)

    def take(self, rows: Ints) -> ModelTargets:
        """A subset of the targets."""
        arrays = (None if e is None else e.take(rows, axis=-1) for e in self[:-1])
        return ModelTargets._make([*arrays, self.if_measured and self.if_measured.take(rows)])
