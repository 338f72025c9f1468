"""Global spatial conformal prediction."""

from dataclasses import dataclass

from geoconformal.methods import sizes
from geoconformal.methods.paper.full_conformal import FullConformal, PaperMethod
from geoconformal.methods.paper.grid_search import Score


@dataclass(frozen=True)
class GSCP(PaperMethod):
    """Global spatial conformal prediction: every observation counts equally in every interval.

    Coverage is exact for randomly placed sites, if the covariance is given or `split=True`.

    Parameters
    ----------
    score : str or callable
        The conformal score, which says how badly a value fits the others: the kriging error as
        "standardized" or "absolute", or a function `score(coords, values, site, value)`.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging(gc.GSCP(), split=True)
    >>> model.fit("data/wells.geojson", "zinc").method_
    GSCP(score='standardized')
    """

    score: str | Score = "standardized"


class GlobalPredictor(FullConformal[GSCP]):
    """The fitted `GSCP`."""

    @classmethod
    def check_size(cls, method: GSCP, sites: int) -> None:
        sizes.check_all_at_once("GSCP", sites)
