"""Averages over each target's neighbours, with weights that taper to 0 at the farthest.

The taper τ falls from 1 at the best-ranked neighbour to 0 at the worst, so a neighbour that comes
or goes leaves no seam on the map.
"""

from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.compiled.jit import compiled, inlined
from geoconformal.compiled.lanes import not_in_lanes
from geoconformal.compiled.scans import largest

TAPER_POWERS = 32, 8, 2, 0.5
"""The powers of τ, from the one that favours the nearest neighbours most to the most even."""

_TAPERS = len(TAPER_POWERS)
# A neighbour fades out as τ falls from this to 0.
_FADE = 0.25


class NeighborRows(NamedTuple):
    """The fields of `Kriged` that have a row for each target and a column for each neighbour."""

    members: Ints
    weights: Floats
    residuals: Floats
    precision: Floats
    squared: Floats
    ranks: Floats


class TaperedSums(NamedTuple):
    """What `add_up` finds, with the targets along the last axis."""

    nearest: Floats  # the least squared distance
    density: Floats  # the sum of (nearest / squared distance)², less the share that has faded
    # The part of μ that is owed to fading neighbours. Without neighbour i, μ falls by λᵢaᵢ/Pᵢᵢ.
    faded: Floats
    # For each power of τ, the mean of the neighbours' errors, and of how far they lie below μ and
    # above it, as (3, powers, targets).
    means: Floats

    @classmethod
    def empty(cls, targets: int) -> "TaperedSums":
        """Room for this many targets."""
        # An odd length keeps the rows from competing for one set of the processor's cache.
        means = np.empty((3, _TAPERS, targets + 9 - targets % 2))
        return cls(np.empty(targets), np.empty(targets), np.empty(targets), means)

    def add_up(self, first: int, values: Floats, prediction: Floats, near: NeighborRows) -> None:
        """Fill in the targets from `first` on. `values` are those of all the sites."""
        targets, count = near.members.shape
        work = np.empty((2, targets)), np.empty((3, count)), np.empty((_TAPERS, count))
        _add_up(np.uint64(first), values, prediction, near, work, self)


@compiled
def _add_up(
    first: np.uint64,
    values: Floats,
    prediction: Floats,
    near: NeighborRows,
    work: tuple[Floats, Floats, Floats],
    out: TaperedSums,
) -> None:
    (targets, count), (ends, terms, tapers) = near.members.shape, work
    # In a loop of their own, the divisions that scale τ do not hold up the sums.
    for t in range(targets):
        worst = largest(1.0, near.ranks[t], count) * (1 + 1e-6)
        ends[0, t], ends[1, t] = worst, 1 / (worst + largest(-1.0, near.ranks[t], count))
        out.nearest[first + np.uint64(t)] = -largest(-1.0, near.squared[t], count)
    for t in range(targets):
        _update_terms(values, near, t, terms)
        at, density, faded = first + np.uint64(t), 0.0, 0.0
        worst, slope, nearest, mean = ends[0, t], ends[1, t], out.nearest[at], prediction[t]
        for i in range(count):
            taper = (worst - near.ranks[t, i]) * slope
            share = max(1 - taper / _FADE, 0.0)
            density += (1 - share) * ((nearest + 1e-150) / (near.squared[t, i] + 1e-150)) ** 2
            faded += share * near.weights[t, i] * terms[2, i]
            tapers[3, i], tapers[2, i] = np.sqrt(taper), taper**2
            tapers[1, i], tapers[0, i] = taper**8, (taper**8 + 1e-30) ** 4
        out.density[at], out.faded[at] = density, faded
        for k in range(_TAPERS):
            total = errors = offsets = sizes = 0.0
            for i in range(count):
                total += tapers[k, i]
                errors += tapers[k, i] * terms[1, i]
                offsets += tapers[k, i] * (terms[0, i] - mean)
                sizes += tapers[k, i] * abs(terms[0, i] - mean)
            out.means[0, k, at] = errors * (1 / total)
            out.means[1, k, at] = max(sizes - offsets, 0.0) / 2 * (1 / total)
            out.means[2, k, at] = max(sizes + offsets, 0.0) / 2 * (1 / total)


@inlined
def _update_terms(values: Floats, near: NeighborRows, t: int, terms: Floats) -> None:
    """Fill three rows with the neighbours' values, errors |aᵢ|/√Pᵢᵢ and residuals aᵢ/Pᵢᵢ.

    These depend on the neighbours alone, so they stand if the last target had the same.
    """
    count, changed = near.members.shape[1], np.int32(t == 0)
    for i in range(count):
        changed |= near.members[t, i] ^ near.members[max(t - 1, 0), i]
    if changed:
        for i in range(count):
            not_in_lanes()
            terms[0, i] = values[np.uint32(near.members[t, i])]
        for i in range(count):
            scale = 1 / np.sqrt(max(near.precision[t, i], 1e-300))
            terms[1, i] = abs(near.residuals[t, i]) * scale
            terms[2, i] = near.residuals[t, i] * scale * scale
