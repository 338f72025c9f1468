"""The compiled choice of each target's exact nearest sites among the R-tree's candidates.

Targets arrive in Hilbert order. A stretch of adjacent targets shares a shortlist, whose first
entries are the current neighbours. A neighbour keeps its slot for as long as it stays among the
nearest, which is what lets kriging update its matrix instead of inverting it again.
"""

import numpy as np

from geoconformal.core.arrays import Floats, Ints
from geoconformal.core.jit import exact_kernel, exact_step

LEAF = 32
"""How many consecutive sites one entry of the R-tree holds."""

_BRANCH = 16
_LONGEST_STRETCH = 128


@exact_kernel
def choose_nearest(
    sites: Floats,
    boxes: Floats,
    leaves: Ints,
    targets: Floats,
    first: int,
    members: Ints,
    squared: Floats,
) -> None:
    """Fill row t of `members` and `squared` with the neighbours of target `first + t`.

    `leaves`, in ascending order, must hold them all. At equal distances the lower index wins.
    """
    count = members.shape[1]
    capacity = len(leaves) * LEAF + count + 1
    shortlist, places = np.empty(capacity, np.int32), np.empty((3, capacity))
    distances = np.empty(capacity)
    # Distances sort as their bits do, and loops over integers vectorise.
    keys = distances.view(np.int64)
    around = np.zeros((3, 3))
    tree = _subtree(boxes, leaves)
    size, stop, longest, reach = 0, 0, 1, 0.0
    for t in range(len(members)):
        if t == stop:
            length = _stretch(targets, first + t, min(longest, len(members) - t), reach, around)
            size = _shortlist(
                sites, tree, leaves, around, count, t == 0, shortlist, places, distances
            )
            stop = t + length
            longest = length // 2 if size > 5 * count else min(4 * length, _LONGEST_STRETCH)
        x, y, z = targets[0, first + t], targets[1, first + t], targets[2, first + t]
        for i in range(size):
            distances[i] = (places[0, i] - x) ** 2 + (places[1, i] - y) ** 2
            distances[i] += (places[2, i] - z) ** 2
        reach = distances[_settle(shortlist, places, keys, count, size)]
        for i in range(count):
            members[t, i] = shortlist[i]
            squared[t, i] = distances[i]


@exact_step
def _stretch(targets: Floats, start: int, most: int, reach: float, around: Floats) -> int:
    """Count the next targets that lie well within the last one's neighbourhood.

    Rows 0 and 1 of `around` get the centre and the half sides of their box.
    """
    length = 1
    while length < most:
        step = 0.0
        for axis in range(3):
            step += (targets[axis, start + length] - targets[axis, start]) ** 2
        if step > 0.3 * reach:
            break
        length += 1
    for axis in range(3):
        low = high = targets[axis, start]
        for t in range(start, start + length):
            low, high = min(low, targets[axis, t]), max(high, targets[axis, t])
        around[0, axis], around[1, axis] = (low + high) / 2, (high - low) / 2
    return length


@exact_step
def _shortlist(
    sites: Floats,
    tree: Floats,
    leaves: Ints,
    around: Floats,
    count: int,
    fresh: bool,
    shortlist: Ints,
    places: Floats,
    ranks: Floats,
) -> int:
    """List, after the current neighbours, each site that could displace one in the stretch.

    Take any point q, and a target t in the box with centre c and half sides h. Sites p rank by
    |p − c|² − 2 (t − c)·(p − q), which lies within |p − c|² ± 2 h·|p − q|. With q amid the
    neighbours, that bound stays tight even when the targets are far from all the data.
    """
    limit = np.inf
    if around[1, 0] + around[1, 1] + around[1, 2] == 0:
        # After a jump the old neighbours bound nothing, but a run of sites close by does.
        run = leaves[_nearest_leaf(tree, len(leaves), around)] * LEAF + LEAF // 2 - count // 2
        run = max(0, min(run, sites.shape[1] - count))
        _rank(sites, run, count, around, 1.0, ranks)
        limit = _largest(ranks, count)
        if fresh:
            for i in range(count):
                _enlist(sites, run + i, i, shortlist, places)
    for axis in range(3):
        total = 0.0
        for i in range(count):
            total += places[axis, i]
        around[2, axis] = total / count
    _rank(places, 0, count, around, 1.0, ranks)
    limit = min(limit, _largest(ranks, count)) * (1 + 1e-12)

    size = count
    for branch in range(len(tree) - len(leaves)):
        if _least_rank(tree, len(leaves) + branch, around) > limit:
            continue
        for leaf in range(branch * _BRANCH, min((branch + 1) * _BRANCH, len(leaves))):
            if _least_rank(tree, leaf, around) > limit:
                continue
            start = leaves[leaf] * LEAF
            length = min(LEAF, sites.shape[1] - start)
            _rank(sites, start, length, around, -1.0, ranks)
            for i in range(count):
                # The entry past the leaf is a bin for the neighbours in other leaves.
                ranks[min(np.uint64(shortlist[i] - start), np.uint64(LEAF))] = np.inf
            for offset in range(length):
                # Written always and kept sometimes: a branch would often be mispredicted.
                shortlist[size] = start + offset
                size += ranks[offset] <= limit
    for i in range(count, size):
        _enlist(sites, shortlist[i], i, shortlist, places)
    return size


@exact_step
def _enlist(sites: Floats, site: int, position: int, shortlist: Ints, places: Floats) -> None:
    shortlist[position] = site
    for axis in range(3):
        places[axis, position] = sites[axis, site]


@exact_step
def _rank(points: Floats, start: int, size: int, around: Floats, side: float, out: Floats) -> None:
    """The upper (side 1) or lower (side −1) bounds on the ranks of a run of points."""
    for i in range(size):
        out[i] = 0.0
    for axis in range(3):
        centre, slope, pivot = around[0, axis], 2 * side * around[1, axis], around[2, axis]
        for i in range(size):
            place = points[axis, np.uint64(start + i)]
            out[i] += (place - centre) ** 2 + slope * abs(place - pivot)


@exact_step
def _least_rank(tree: Floats, node: int, around: Floats) -> float:
    """A lower bound on the rank of every site in a box."""
    total = 0.0
    for axis in range(3):
        low, high = tree[node, 0, axis], tree[node, 1, axis]
        total += max(low - around[0, axis], around[0, axis] - high, 0.0) ** 2
        total -= 2 * around[1, axis] * max(high - around[2, axis], around[2, axis] - low)
    return total


@exact_step
def _nearest_leaf(tree: Floats, leaves: int, around: Floats) -> int:
    """The leaf whose farthest corner is nearest, which passes over leaves that straddle a gap."""
    best, least = 0, np.inf
    for branch in range(len(tree) - leaves):
        if _least_rank(tree, leaves + branch, around) > least:
            continue
        for leaf in range(branch * _BRANCH, min((branch + 1) * _BRANCH, leaves)):
            total = 0.0
            for axis in range(3):
                centre = around[0, axis]
                total += max(tree[leaf, 1, axis] - centre, centre - tree[leaf, 0, axis]) ** 2
            if total < least:
                best, least = leaf, total
    return best


@exact_kernel
def _subtree(boxes: Floats, leaves: Ints) -> Floats:
    """The boxes of the leaves, then one around each branch of consecutive leaves."""
    tree = np.empty((len(leaves) + (len(leaves) + _BRANCH - 1) // _BRANCH, 2, 3))
    for leaf in range(len(leaves)):
        branch = len(leaves) + leaf // _BRANCH
        for axis in range(3):
            low = tree[leaf, 0, axis] = boxes[leaves[leaf], 0, axis]
            high = tree[leaf, 1, axis] = boxes[leaves[leaf], 1, axis]
            if leaf % _BRANCH:
                low, high = min(low, tree[branch, 0, axis]), max(high, tree[branch, 1, axis])
            tree[branch, 0, axis], tree[branch, 1, axis] = low, high
    return tree


@exact_step
def _largest(values: Floats, size: int) -> float:
    result = 0.0
    for i in range(size):
        result = max(result, values[i])
    return result


@exact_step
def _settle(shortlist: Ints, places: Floats, distances: Ints, count: int, size: int) -> int:
    """Swap entries until the first `count` are the nearest; return the farthest one's slot."""
    worst = _farthest(shortlist, distances, count)
    reach = distances[worst]
    for i in range(count, size):
        if distances[i] <= reach and (distances[i] < reach or shortlist[i] < shortlist[worst]):
            shortlist[worst], shortlist[i] = shortlist[i], shortlist[worst]
            distances[worst] = distances[i]
            for axis in range(3):
                places[axis, worst], places[axis, i] = places[axis, i], places[axis, worst]
            worst = _farthest(shortlist, distances, count)
            reach = distances[worst]
    return worst


@exact_step
def _farthest(shortlist: Ints, distances: Ints, count: int) -> int:
    reach = last = 0
    for i in range(count):
        reach = max(reach, distances[i])
    for i in range(count):
        last = max(last, (shortlist[i] << 16 | i) * (distances[i] == reach))
    return last & 0xFFFF
