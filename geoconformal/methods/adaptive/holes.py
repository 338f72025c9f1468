"""Test cases for gaps: sites predicted across artificial holes.

Most cells of a map lie farther from the data than the sites lie from each other, and leaving out
one site at a time says nothing about them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.core.arrays import Ints
from geoconformal.core.kriging import Kriging, Targets
from geoconformal.core.regional import Cells, Regional, cubes
from geoconformal.core.sites import patches
from geoconformal.methods.adaptive.features import Summary, summarize

_PER_HOLE_SIZE = 6_000
_REMOVED_SHARE = 0.45
_PRIME = 65_521


class Cases(NamedTuple):
    """Predictions of sites from which their surroundings were removed."""

    summary: Summary
    sites: Ints

    @classmethod
    def join(cls, parts: list[Cases]) -> Cases:
        summaries, sites = zip(*parts, strict=True)
        return cls(Summary(*map(np.hstack, zip(*summaries, strict=True))), np.hstack(sites))


def across_holes(
    kriging: Kriging, neighbors: int, distance: float, cells: Cells, rng: np.random.Generator
) -> Iterator[Cases]:
    """Remove random squares whose middles lie about `distance` from the rest, and predict them.

    Adjacent squares merge, so the holes have ragged shapes and some lie on the data's edge.
    """
    sites, side = kriging.sites, 3 * distance
    # Where few holes fit, or they hold few sites, one throw of them says too little.
    throws = 1 if len(sites) > 3 * _PER_HOLE_SIZE and sites.extent > 40 * side else 12
    for _ in range(throws):
        squares = cubes(sites.coords, side, rng.uniform(0, 2 * np.pi), rng.random())
        keep = (rng.random(_PRIME) > _REMOVED_SHARE)[squares % _PRIME]
        chosen = np.flatnonzero(~keep)
        if not 0 < len(chosen) <= min(0.7 * len(sites), len(sites) - 3):
            continue
        chosen = chosen[patches(len(chosen), _PER_HOLE_SIZE // throws, 2)]
        rest = replace(kriging, sites=sites.take(keep))
        targets = Targets(sites.coords.take(chosen, axis=1), sites.trend[chosen])
        summary = summarize(rest, targets, neighbors)
        summary.regional[:] = Regional.fit(rest, cells.take(keep)).at(targets.coords)
        yield Cases(summary, chosen)
