"""What every kind of response provides, and what it is fitted from.

A kind is one fact about the response, such as that it is whole numbers. It wraps the distribution
so far in one of its own. A model may have several kinds, which apply in their `order`.
"""

from __future__ import annotations

import importlib
import pkgutil
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.geo.observations import Observations
from geoconformal.methods.base import State
from geoconformal.methods.distribution import Distribution
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.settings import Settings
from geoconformal.pipeline.variables.covariates import Design
from geoconformal.pipeline.variables.rows import Rows
from geoconformal.pipeline.variables.trial import Trial
from geoconformal.pipeline.variables.variable import Estimate


@dataclass(frozen=True, eq=False)
class Kind(ABC):
    """A kind of response. Its name, and the names of its fields, are stored in model files."""

    name: ClassVar[str]
    order: ClassVar[int]
    topic: ClassVar[str] = "kind"
    """The line of the summary that describes it."""

    @classmethod
    @abstractmethod
    def fit(cls, training: Training) -> Self | None:
        """The fitted kind, or None if the data are not of it."""

    @abstractmethod
    def apply(
        self, inner: Distribution, response: Response, at: Sequence[Estimate]
    ) -> Distribution:
        """The distribution at some targets. `at` has the estimate there of each variable."""

    @abstractmethod
    def describe(self, response: Response, observations: Observations) -> str:
        """What the summary says of it."""

    def masses(self, response: Response) -> tuple[float, ...]:
        """The values whose probabilities it models."""
        return ()

    def to_state(self) -> State:
        """The kind as it is stored."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The kind whose `to_state` gave this."""
        return cls(**state)


def all_kinds() -> list[type[Kind]]:
    """Every kind of response, in the order in which they apply."""
    for module in pkgutil.iter_modules(sys.modules[__package__].__path__):
        importlib.import_module(f"{__package__}.{module.name}")
    return sorted(Kind.__subclasses__(), key=lambda kind: kind.order)


@dataclass(eq=False)
class Training:
    """A fit in progress: its data, and the variables and kinds that it has so far."""

    settings: Settings
    observations: Observations
    rows: Rows  # with a draw in place of each detection limit
    design: Design | None
    trial: Trial  # of the value, under the transform that was chosen

    def __post_init__(self) -> None:
        self.response, self.variables = self.trial.response, [self.trial.variable]
        self.kinds: list[Kind] = []

    def add_variable(self, values: Floats) -> int:
        """Krige a further variable, which has a value for each row, and give its position."""
        # A covariance or a mean that the user gave is that of the response.
        settings = replace(self.settings, covariance="likelihood", mean=None)
        rows = self.rows._replace(values=values, lent=None)
        self.variables.append(
            Trial.fit(settings, Response.of(None, None), rows, self.design).variable
        )
        return len(self.variables) - 1

    def held_out(self, number: int) -> Estimate:
        """A variable's estimate at each row without its site or group; NaN if it was not tested."""
        variable, rows = self.variables[number], self.rows
        assert variable.predictor.held_out is not None
        chosen, predictive = variable.predictor.held_out
        of_site = np.full((2, len(rows.is_kriged)), np.nan)
        tested = np.flatnonzero(rows.is_kriged)[chosen]
        of_site[:, tested] = predictive.prediction, predictive.standard_error
        kriged, standard_error = of_site[:, rows.site]
        return Estimate(kriged + variable.trend_of_row, variable.trend_of_row, standard_error)
