"""What every method provides.

A method has three parts. Its `Method` is the settings that users give. Its `Predictor` is what
fitting learns. A predictor turns targets into a `Predictive`, which gives their intervals.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np
from scipy import spatial

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.errors import InputError, Option
from geoconformal.intervals.distribution import Predictive
from geoconformal.kriging.krige import Kriging, Targets


@dataclass(frozen=True)
class Method:
    """The base of every method's settings."""


M = TypeVar("M", bound=Method)


@dataclass(frozen=True, eq=False)
class Predictor(ABC, Generic[M]):
    """A fitted method."""

    method: M  # with whatever was left to be chosen filled in
    kriging: Kriging
    supported_distance: float  # the greatest from the data at which intervals could be tested

    is_calibrated: ClassVar[bool] = True
    """Whether the intervals are calibrated on held-out errors."""
    is_adaptive: ClassVar[bool] = False
    """Whether the fit adapts to groups, limits, outliers, skew and curved trends in the data."""

    @classmethod
    def check_size(cls, method: M, sites: int) -> None:
        """Raise, before any work is done, if the method cannot take this many sites."""

    @classmethod
    def fit(cls, method: M, kriging: Kriging) -> Self:
        """Learn whatever the method needs beyond the covariance."""
        return cls(method, kriging, leave_out_distance(kriging))

    @abstractmethod
    def check_level(self, level: float, leave_out: bool) -> None:
        """Raise unless there are enough data for the level."""

    @abstractmethod
    def predict(self, targets: Targets) -> Iterator[Predictive]:
        """Predict the targets in consecutive runs."""

    def describe(self) -> str:
        """The settings in use, for a summary."""
        return repr(self.method)

    @property
    def neighbors(self) -> int | None:
        """How many sites each prediction is kriged from; None for all."""
        count: int | None = getattr(self.method, "neighbors", None)
        return count

    @property
    def supported_leads(self) -> Floats:
        """For each axis, the most steps from an observed date or depth that could be tested."""
        return np.ones(len(self.kriging.sites.axes))

    @property
    def bandwidth_search(self) -> dict[str, Floats] | None:
        """The columns of a table of the bandwidths that were tried, if there was a search."""
        return None


def leave_out_distance(kriging: Kriging, nearest: Floats | None = None) -> float:
    """The greatest distance from a site to its nearest neighbour, isolated sites aside.

    `nearest` spares a search, if the sites' distances to their nearest others are at hand.
    """
    if axes := kriging.sites.axes:
        places = np.unique(kriging.sites.on_map.T, axis=0)
        distances = np.append(spatial.KDTree(places).query(places, [2])[0], axes[0].spacing)
    else:
        distances = kriging.sites.neighbor_distances(1, most=20_000) if nearest is None else nearest
    return float(distances.max(where=distances <= kriging.sites.extent, initial=0))


MOST_NEIGHBORS = 2_000
MOST_SITES_AT_ONCE = 20_000

RANK_TOLERANCE = 1e-9
"""Added before a rank is rounded down, since 1 − 0.9 falls just short of 0.1."""


def check_neighbors(neighbors: object) -> None:
    """Raise unless this is a usable number of neighbours."""
    if (count := checks.whole("neighbors", neighbors, 2)) > MOST_NEIGHBORS:
        raise InputError(
            f"{Option('neighbors')} cannot be that large: {count:,} is over the limit of "
            f"{MOST_NEIGHBORS:,}. Use fewer, or GSCP() or Gaussian(neighbors=None), which use "
            "every observation at less cost."
        )


def check_all_at_once(name: str, sites: int) -> None:
    """Raise if one kriging system cannot hold this many sites."""
    if sites > MOST_SITES_AT_ONCE:
        raise InputError(
            f"{name} inverts one matrix of all the observations, and {sites:,} are over its "
            f"limit of {MOST_SITES_AT_ONCE:,}. Use the default method, or SLSCP, at any size."
        )


def scores_needed(level: float) -> int:
    """The fewest conformal scores that give a finite interval."""
    return math.ceil((1 - RANK_TOLERANCE) / (1 - level)) - 1


def require_sites(level: float, needed: int, sites: int) -> None:
    """Raise if there are fewer sites than the level needs."""
    if sites < needed:
        raise InputError(
            f"A {level * 100:.8g}% interval needs at least {needed:,} observations at distinct "
            f"sites here, and there are {sites:,}. Add observations or lower the level."
        )
