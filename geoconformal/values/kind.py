"""What every kind of response provides, and what it is fitted from.

A kind is one fact about the response, such as that it is whole numbers. It wraps the distribution
so far in one of its own. A model may have several kinds.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

from geoconformal.common.arrays import Floats, Ints
from geoconformal.intervals.distribution import Distribution
from geoconformal.read.observations import Observations
from geoconformal.values.response import Response


class Estimate(NamedTuple):
    """What kriging gives for one variable at some points."""

    value: Floats  # with the trend, and before any transform is undone
    trend: Floats
    standard_error: Floats

    def take(self, rows: Ints | slice) -> Estimate:
        """The estimate at some of the points."""
        return Estimate._make(part[rows] for part in self)


class Training(Protocol):
    """The fit in progress, as a kind sees it."""

    observations: Observations
    response: Response
    limits: object  # the model's setting
    values: Floats  # of the rows, with a draw in place of each detection limit
    site_of_row: Ints
    areas: Floats  # that each row's site stands for; see `Density`
    has_trend: bool  # whether covariates, time or z may lead beyond the observed values
    masses: list[float]  # those that earlier kinds model

    def add_variable(self, values: Floats) -> int:
        """Krige a further variable, which has a value for each row, and give its position."""

    def held_out(self, variable: int) -> Estimate:
        """A variable's estimate at each row without its site or group; NaN if it was not tested."""


@dataclass(frozen=True, eq=False)
class Kind(ABC):
    """A kind of response."""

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
