"""What every method provides.

A method has three parts. Its `Method` is the settings that users give. Its `Predictor` is what
fitting learns. A predictor turns targets into a `Predictive`, which gives their intervals.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from scipy import spatial

from geoconformal.common.arrays import Floats, Ints
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.methods.distribution import Predictive

State = dict[str, Any]
"""Stored data: numbers, text, arrays, and lists and dicts of those. Its keys are file format."""


@dataclass(frozen=True)
class Method:
    """The base of every method's settings."""


M = TypeVar("M", bound=Method)


class HeldOut(NamedTuple):
    """Sites that were predicted as new places would be: without themselves, or their groups."""

    sites: Ints
    predictive: Predictive


@dataclass(frozen=True, eq=False)
class Predictor(ABC, Generic[M]):
    """A fitted method."""

    method: M  # with whatever was left to be chosen filled in
    kriging: Kriging
    supported_distance: float  # the greatest from the data at which intervals could be tested
    # Between `fit` and `completed`, if it `learns_from_covariates` or `models_limits`.
    held_out: HeldOut | None = field(default=None, kw_only=True)

    is_calibrated: ClassVar[bool] = True
    """Whether the intervals are calibrated on held-out errors."""
    clips_outliers: ClassVar[bool] = False
    """Whether extreme outliers are clipped before kriging."""
    learns_from_covariates: ClassVar[bool] = False
    """Whether covariates may curve the trend, shape the widths and choose the transform."""
    uses_groups: ClassVar[bool] = False
    """Whether it allows for an error that a group of sites shares."""
    models_limits: ClassVar[bool] = False
    """Whether it assumes limits, models a mass at one, and takes detection limits."""

    @classmethod
    def check_size(cls, method: M, sites: int) -> None:
        """Raise, before any work is done, if the method cannot take this many sites."""

    @classmethod
    def fit(cls, method: M, kriging: Kriging) -> Self:
        """Learn whatever the method needs beyond the covariance."""
        return cls(method, kriging, leave_out_distance(kriging))

    def completed(self, rng: np.random.Generator, whole: Self | None = None) -> Self:
        """The predictor with what is too slow to learn for every model that is only tried.

        In cross-validation, `whole` may lend what does not bear on new places.
        """
        return self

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

    def to_state(self) -> State:
        """The state to store, beyond the fields of this base class."""
        return {}

    @classmethod
    def from_state(cls, method: M, kriging: Kriging, distance: float, state: State) -> Self:
        """The predictor whose `to_state` gave this."""
        return cls(method, kriging, distance)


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
