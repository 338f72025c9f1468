"""Neighbours at several scales, for sites that are dense in places and far apart in others.

Beside a dense line, all of a target's nearest sites lie on that line, and the map jumps where the
next line takes over. So each site has a weight, which is smaller the more thinnings of the survey
it survives, and neighbours are the sites with the least weighted squared distance: their rank.
A target then gets all the sites close by, and ever fewer of those farther away.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.compiled.jit import compiled_exactly, inlined_exactly
from geoconformal.compiled.lanes import LANES, not_in_lanes
from geoconformal.neighbors.index import Neighbors, SiteIndex
from geoconformal.neighbors.search import (
    BRANCH,
    LEAF,
    bounding_boxes,
    copy_to_shortlist,
    neighbors_in_leaf,
    run_length,
    swap_in_nearest,
)

_LONGEST_RUN = 64


class MultiscaleIndex:
    """A packed R-tree of the sites, in which those of one weight lie together."""

    def __init__(self, plain: SiteIndex, weights: Floats) -> None:
        self.plain = plain
        self.order = np.argsort(weights, kind="stable").astype(np.int32)
        self.position = np.argsort(self.order).astype(np.int32)
        self.sites = np.vstack([plain.coords, weights]).take(self.order, axis=1)
        layers = [bounding_boxes(self.sites, LEAF)]
        while len(layers[-1]) > 1:
            layers.append(bounding_boxes(layers[-1].reshape(-1, len(self.sites)).T, 2 * BRANCH))
        # The boxes of all nodes, from the leaves to the root, and where each layer starts.
        self.tree = np.concatenate(layers), np.cumsum([0, *map(len, layers)])

    def search(self, targets: Floats, count: int) -> Iterator[Neighbors]:
        """The `count` best-ranked sites of targets in Hilbert order."""
        capacity = len(self.order) + count + LANES
        shortlist, points = np.empty(capacity, np.int32), np.empty((len(self.sites), capacity))
        ranks, stack = np.empty(capacity), np.empty((BRANCH * len(self.tree[1]), 2), np.int64)
        work = shortlist, points, ranks, np.zeros((2, MAP_AXES)), stack
        for rows, nearest, least, _, _ in self.plain.search(targets, 1):
            shape, at = (len(nearest), count), np.ascontiguousarray(targets[:, rows])
            out = np.empty(shape, np.int32), np.empty(shape), np.empty(shape)
            _choose(self.sites, self.tree, (self.order, self.position), at, nearest, work, out)
            yield Neighbors(rows, *out, least[:, 0])


@compiled_exactly
def _choose(
    sites: Floats,
    tree: tuple[Floats, Ints],
    numbering: tuple[Ints, Ints],
    targets: Floats,
    nearest: Ints,
    work: tuple[Any, ...],
    out: tuple[Ints, Floats, Floats],
) -> None:
    """Fill in each target's members, their squared distances and their ranks.

    As in `search.py`, adjacent targets share a shortlist, and a neighbour keeps its slot.
    """
    (order, position), (members, squared, chosen_ranks) = numbering, out
    shortlist, points, ranks, box, stack = work
    count = members.shape[1]
    size, stop, longest, scale = 0, 0, 1, 0.0
    for t in range(len(members)):
        if t == stop:
            length = run_length(targets, t, min(longest, len(members) - t), scale, box)
            # Any sites bound the ranks. After a jump, those round the nearest do so best.
            first = max(0, min(nearest[t, 0] - count // 2, len(order) - count))
            slot = 0 if t == 0 else count
            limit = np.inf
            if length == 1:
                for i in range(count):
                    copy_to_shortlist(
                        sites, np.int64(position[first + i]), slot + i, shortlist, points
                    )
                limit = _worst_rank(points, slot, count, box)
            limit = min(limit, _worst_rank(points, np.int64(0), count, box)) * (1 + 1e-12)
            size = _extend_shortlist(sites, tree, box, limit, count, shortlist, points, stack)
            stop = t + length
            longest = max(length // 2, 1) if size > 4 * count else min(4 * length, _LONGEST_RUN)
        x, y, z = targets[0, t], targets[1, t], targets[2, t]
        for i in range(size):
            away = (points[0, i] - x) ** 2 + (points[1, i] - y) ** 2 + (points[2, i] - z) ** 2
            ranks[i] = away * points[3, i]
        swap_in_nearest(shortlist, points, ranks, count, size)
        for i in range(count):
            chosen_ranks[t, i], squared[t, i] = ranks[i], ranks[i] / points[3, i]
        for i in range(count):
            not_in_lanes()
            members[t, i] = order[np.uint32(shortlist[i])]
        if t + 1 == stop:
            scale = 0.0
            for i in range(count):
                scale += squared[t, i] / count


@inlined_exactly
def _rank_bound(points: Floats, i: Any, box: Floats, side: float) -> float:
    """The greatest (side 1) or least (side −1) rank of a site for any target in the box."""
    total = 0.0
    for axis in range(MAP_AXES):
        total += max(abs(points[axis, i] - box[0, axis]) + side * box[1, axis], 0.0) ** 2
    return float(total * points[MAP_AXES, i])


@inlined_exactly
def _worst_rank(points: Floats, start: Any, count: int, box: Floats) -> float:
    worst = 0.0
    for i in range(start, start + count):
        worst = max(worst, _rank_bound(points, i, box, 1.0))
    return worst


@inlined_exactly
def _extend_shortlist(
    sites: Floats,
    tree: tuple[Floats, Ints],
    box: Floats,
    limit: float,
    count: int,
    shortlist: Ints,
    points: Floats,
    stack: Ints,
) -> int:
    """List, after the current neighbours, every other site that may rank within the limit."""
    boxes, starts = tree
    size, pending = count, 1
    stack[0, 0], stack[0, 1] = len(starts) - 2, 0
    while pending:
        pending -= 1
        layer, number = stack[pending, 0], stack[pending, 1]
        node, least = starts[layer] + number, 0.0
        for axis in range(MAP_AXES):
            gap = max(boxes[node, 0, axis] - box[0, axis], box[0, axis] - boxes[node, 1, axis])
            least += max(gap - box[1, axis], 0.0) ** 2
        if least * boxes[node, 0, MAP_AXES] > limit:
            continue
        if layer:
            children = starts[layer] - starts[layer - 1]
            for child in range(number * BRANCH, min((number + 1) * BRANCH, children)):
                not_in_lanes()
                stack[pending, 0], stack[pending, 1] = layer - 1, child
                pending += 1
            continue
        start = number * LEAF
        current = neighbors_in_leaf(shortlist, count, start)
        for site in range(start, min(start + LEAF, sites.shape[1])):
            if _rank_bound(sites, site, box, -1.0) <= limit and not current >> (site - start) & 1:
                copy_to_shortlist(sites, site, size, shortlist, points)
                size += 1
    return size
