"""Local spatial conformal prediction."""

from dataclasses import dataclass

from geoconformal.methods import sizes
from geoconformal.methods.paper.full_conformal import PaperMethod
from geoconformal.methods.paper.grid_search import Score


@dataclass(frozen=True)
class LSCP(PaperMethod):
    """Local spatial conformal prediction: the nearest observations count, all equally.

    Parameters
    ----------
    neighbors : int
        How many of the nearest observations each interval uses.
    score : str or callable
        The conformal score, which says how badly a value fits the others: the kriging error as
        "standardized" or "absolute", or a function `score(coords, values, site, value)`.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging(gc.LSCP(neighbors=30))
    >>> model.fit("data/wells.geojson", "zinc").method_
    LSCP(neighbors=30, score='standardized')
    """

    neighbors: int = 50
    score: str | Score = "standardized"

    def __post_init__(self) -> None:
        sizes.check_neighbors(self.neighbors)
        super().__post_init__()
