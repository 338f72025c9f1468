"""What the paper's three methods share. They differ only in how the neighbours' scores count."""

from collections.abc import Iterator
from dataclasses import fields
from typing import TypeVar

import numpy as np

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.core.kriging.krige import Targets
from geoconformal.errors import InputError
from geoconformal.methods import sizes
from geoconformal.methods.base import Method, Predictor
from geoconformal.methods.distribution import Predictive
from geoconformal.methods.paper.closed_form import AbsoluteContour, StandardizedContour
from geoconformal.methods.paper.grid_search import GridSearch, Score
from geoconformal.notices import Option

_CLOSED_FORMS = {"standardized": StandardizedContour, "absolute": AbsoluteContour}


class PaperMethod(Method):
    """The base of the settings of the paper's methods, which all have a conformal score."""

    score: str | Score

    def __post_init__(self) -> None:
        if not callable(self.score):
            checks.choice("score", self.score, _CLOSED_FORMS)


M = TypeVar("M", bound=PaperMethod)


class FullConformal(Predictor[M]):
    """A predictor that adds a candidate value to the neighbours, and ranks its score in theirs."""

    def score_weights(self, squared: Floats) -> Floats:
        """How much the scores at these squared distances count, where the target's counts 1."""
        return np.ones(squared.shape)

    def check_level(self, level: float, leave_out: bool) -> None:
        needed = sizes.scores_needed(level)
        sizes.require_sites(level, needed + leave_out, len(self.kriging.sites))
        if self.neighbors is not None and self.neighbors < needed:
            raise InputError(
                f"A {level * 100:.8g}% interval needs at least {needed:,} neighbours, and the "
                f"method has {self.neighbors:,}. Set ",
                Option("neighbors", needed),
                " or more, or a lower level.",
            )

    def predict(self, targets: Targets) -> Iterator[Predictive]:
        score = self.method.score
        for kriged in self.kriging.krige(targets, self.neighbors):
            weights = self.score_weights(kriged.squared)
            if isinstance(score, str):
                yield _CLOSED_FORMS[score](kriged, weights)
            else:
                coords = targets.coords[:, kriged.rows]
                yield GridSearch(kriged, weights, score, self.kriging.sites, coords)

    def describe(self) -> str:
        settings = ((each.name, getattr(self.method, each.name)) for each in fields(self.method))
        shown = (f"{name}={_format_setting(name, value)}" for name, value in settings)
        return f"{type(self.method).__name__}({', '.join(shown)})"


def _format_setting(name: str, value: object) -> str:
    if name == "bandwidth":
        return f"{value:.4g}"
    return repr(getattr(value, "__name__", value)) if name in ("kernel", "score") else str(value)
