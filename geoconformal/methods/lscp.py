"""Local spatial conformal prediction."""

from dataclasses import dataclass

import numpy as np

from geoconformal.core.kriging import Kriging
from geoconformal.core.sites import Sites
from geoconformal.methods import base
from geoconformal.methods.full_conformal import FullConformal, check_score
from geoconformal.methods.grid_search import Score


@dataclass(frozen=True)
class LSCP:
    """The paper's local method: the nearest `neighbors` observations have an equal say."""

    neighbors: int = 50
    score: str | Score = "standardized"

    def __post_init__(self) -> None:
        base.check_neighbors(self.neighbors)
        check_score(self.score)

    def prepare(self, sites: Sites) -> Sites:
        return sites

    def fit(self, kriging: Kriging, rng: np.random.Generator) -> base.Predictor:
        return FullConformal(self.neighbors, self.score, base.leave_out_reach(kriging))
