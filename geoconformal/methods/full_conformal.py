"""The predictor behind the paper's three methods, which differ only in who votes, and how much."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoconformal import checks
from geoconformal.core.arrays import Floats
from geoconformal.core.kriging import Kriging, Targets
from geoconformal.errors import InputError
from geoconformal.methods import base
from geoconformal.methods.closed_form import AbsoluteSteps, StandardizedSteps
from geoconformal.methods.grid_search import GridSearch, Score

_CLOSED_FORMS = {"standardized": StandardizedSteps, "absolute": AbsoluteSteps}


def check_score(score: object) -> None:
    """Raise unless this is a score's name or a callable."""
    if not callable(score):
        checks.choice("score", score, _CLOSED_FORMS)


@dataclass(frozen=True)
class Smoothing:
    """How much each neighbour's vote counts, where the target's own counts 1."""

    bandwidth: float
    kernel: str
    strict: bool

    def votes(self, squared: Floats) -> Floats:
        if self.kernel == "uniform":
            votes = (squared <= self.bandwidth**2 * (1 + 1e-6)).astype(np.float64)
            if not self.strict:
                votes[~votes.any(axis=1)] = 1
        else:
            # Measured from the nearest neighbour, weights far from the data do not underflow.
            nearest = 0 if self.strict else squared.min(axis=1, keepdims=True)
            votes = np.exp((nearest - squared) * (0.5 / self.bandwidth**2))
        if not self.strict:
            votes *= votes.shape[1] / votes.sum(axis=1, keepdims=True)
        return votes


@dataclass(frozen=True, eq=False)
class FullConformal:
    """Adds each candidate value to the neighbours, and ranks its score among theirs."""

    neighbors: int | None
    score: str | Score
    reach: float
    smoothing: Smoothing | None = None
    search: Floats | None = None  # the bandwidths that were tried, as `slscp.SEARCH_COLUMNS`

    def check(self, kriging: Kriging, level: float, leave_out: bool) -> None:
        needed = base.scores_needed(level)
        base.require_sites(level, needed + leave_out, len(kriging.sites))
        if self.neighbors is not None and self.neighbors < needed:
            raise InputError(
                f"A {level * 100:.8g}% interval needs at least {needed:,} neighbours, and the "
                f"method has {self.neighbors:,}. Set neighbors={needed} or more, or a lower level."
            )

    def forecast(self, kriging: Kriging, targets: Targets) -> Iterator[base.Forecast]:
        for kriged in kriging.krige(targets, self.neighbors):
            squared = kriged.squared
            votes = self.smoothing.votes(squared) if self.smoothing else np.ones(squared.shape)
            if isinstance(self.score, str):
                yield _CLOSED_FORMS[self.score](kriged, votes)
            else:
                places = targets.coords[:, kriged.rows]
                yield GridSearch(kriged, votes, self.score, kriging.sites, places)

    def describe(self) -> str:
        score = f"score={getattr(self.score, '__name__', self.score)!r}"
        if self.neighbors is None:
            return f"GSCP({score})"
        if (smoothing := self.smoothing) is None:
            return f"LSCP(neighbors={self.neighbors}, {score})"
        return (
            f"SLSCP(bandwidth={smoothing.bandwidth:.4g}, neighbors={self.neighbors}, "
            f"kernel={smoothing.kernel!r}, strict={smoothing.strict}, {score})"
        )
