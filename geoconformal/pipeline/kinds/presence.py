"""Presence: a response that is 0 or 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats
from geoconformal.geo.observations import Observations
from geoconformal.methods.base import State
from geoconformal.methods.distribution import Distribution
from geoconformal.pipeline.kinds.base import Kind, Training
from geoconformal.pipeline.kinds.chance import Link, fit_link
from geoconformal.pipeline.response.assumptions import is_presence
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.variables.variable import Estimate


@dataclass(frozen=True, eq=False)
class Presence(Kind):
    """A response that is its own indicator."""

    link: Link
    name, order = "presence", 10

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        if not is_presence(training.response, training.settings.limits, training.observations):
            return None
        return cls(fit_link(training, 0, training.rows.values > 0, 0))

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

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(Link(*state["link"]))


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

    def draw(self, scores: Floats) -> Floats:
        return np.asarray(scores > -special.ndtri(self.chance)[:, None], float)
