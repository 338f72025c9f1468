"""What every method provides.

A `Method` holds settings. Fitting it gives a `Predictor`, which turns targets into `Forecast`s.
"""

import math
from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import numpy as np

from geoconformal import checks
from geoconformal.core.arrays import Floats
from geoconformal.core.kriging import Kriging, Targets
from geoconformal.core.sites import Sites
from geoconformal.errors import InputError

MOST_NEIGHBORS = 2_000
MOST_SITES_AT_ONCE = 20_000

RANK_TOLERANCE = 1e-9
"""Added before a rank is rounded down, since 1 − 0.9 falls just short of 0.1."""


class Forecast(Protocol):
    """What is known of a run of targets, on the kriged scale. Arrays have one entry a target."""

    @property
    def prediction(self) -> Floats:
        """The best single value."""

    @property
    def distance(self) -> Floats:
        """To the nearest site that was used."""

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The lowest and the highest value whose plausibility is above 1 − level."""

    def plausibility(self, values: Floats) -> Floats:
        """The conformal p-value of each value. A single target takes any number of values."""

    def exceedance(self, values: Floats) -> Floats:
        """The probability that a measurement is above each value."""


class Predictor(Protocol):
    """A fitted method."""

    @property
    def reach(self) -> float:
        """The greatest distance from the data at which the intervals could be tested."""

    def check(self, kriging: Kriging, level: float, leave_out: bool) -> None:
        """Raise unless there are enough data for the level."""

    def forecast(self, kriging: Kriging, targets: Targets) -> Iterator[Forecast]:
        """Forecast the targets in consecutive runs."""

    def describe(self) -> str:
        """The settings in use, the chosen ones included."""


@runtime_checkable
class Method(Protocol):
    """The settings of a method."""

    def prepare(self, sites: Sites) -> Sites:
        """The sites as this method kriges them. It raises now if they are too many."""

    def fit(self, kriging: Kriging, rng: np.random.Generator) -> Predictor:
        """Learn whatever the method needs beyond the covariance."""


def check_neighbors(neighbors: object) -> None:
    """Raise unless this is a usable number of neighbours."""
    if (count := checks.whole("neighbors", neighbors, 2)) > MOST_NEIGHBORS:
        raise InputError(
            f"neighbors={count:,} is over the limit of {MOST_NEIGHBORS:,}. Use fewer, or "
            "GSCP() or Gaussian(neighbors=None), which use every observation at less cost."
        )


def check_all_at_once(name: str, sites: int) -> None:
    """Raise if one kriging system cannot hold this many sites."""
    if sites > MOST_SITES_AT_ONCE:
        raise InputError(
            f"{name} inverts one matrix of all the observations, and {sites:,} are over its "
            f"limit of {MOST_SITES_AT_ONCE:,}. Use the default method, or SLSCP, at any size."
        )


def scores_needed(level: float) -> int:
    """The fewest scores that give a finite conformal interval."""
    return math.ceil((1 - RANK_TOLERANCE) / (1 - level)) - 1


def require_sites(level: float, needed: int, sites: int) -> None:
    """Raise if there are fewer sites than the level needs."""
    if sites < needed:
        raise InputError(
            f"A {level * 100:.8g}% interval needs at least {needed:,} observations at distinct "
            f"sites here, and there are {sites:,}. Add observations or lower the level."
        )


def leave_out_reach(kriging: Kriging) -> float:
    """How far from the data leaving out one site at a time can test. Strays do not count."""
    distances = kriging.sites.distances(1, most=20_000)
    return float(distances.max(where=distances <= kriging.sites.extent, initial=0))


def from_plausibility(plausibility: Floats, above: Floats) -> Floats:
    """The exceedance probability that puts half of what an interval misses on each side."""
    return np.where(above > 0, plausibility / 2, 1 - plausibility / 2)


def interval_scores(lower: Floats, upper: Floats, values: Floats, level: float) -> Floats:
    """Gneiting and Raftery's interval score: the width, plus 2/α times any miss."""
    miss = np.maximum(lower - values, 0) + np.maximum(values - upper, 0)
    return np.asarray(upper - lower + 2 / (1 - level) * miss)
