"""Global spatial conformal prediction."""

from dataclasses import dataclass

import numpy as np

from geoconformal.core.kriging import Kriging
from geoconformal.core.sites import Sites
from geoconformal.methods import base
from geoconformal.methods.full_conformal import FullConformal, check_score
from geoconformal.methods.grid_search import Score


@dataclass(frozen=True)
class GSCP:
    """The paper's global method: every observation has an equal say in every interval.

    Coverage is exact for randomly placed sites, if the covariance is given or `split=True`.
    `score` is "standardized", "absolute" or a callable `score(coords, values, site, value)`.
    """

    score: str | Score = "standardized"

    def __post_init__(self) -> None:
        check_score(self.score)

    def prepare(self, sites: Sites) -> Sites:
        base.check_all_at_once("GSCP", len(sites))
        return sites

    def fit(self, kriging: Kriging, rng: np.random.Generator) -> base.Predictor:
        return FullConformal(None, self.score, base.leave_out_reach(kriging))
