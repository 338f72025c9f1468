"""The fewest and the most sites and neighbours that the methods can work with."""

import math

from geoconformal.common import checks
from geoconformal.errors import InputError
from geoconformal.notices import Option

MOST_NEIGHBORS = 2_000
MOST_SITES_AT_ONCE = 20_000

RANK_TOLERANCE = 1e-9
"""Added before a rank is rounded down, since 1 − 0.9 falls just short of 0.1."""


def check_neighbors(neighbors: object) -> None:
    """Raise unless this is a usable number of neighbours."""
    if (count := checks.whole("neighbors", neighbors, 2)) > MOST_NEIGHBORS:
        raise InputError(
            Option("neighbors"),
            f" cannot be that large: {count:,} is over the limit of {MOST_NEIGHBORS:,}. Use fewer, "
            "or GSCP() or Gaussian(neighbors=None), which use every observation at less cost.",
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
