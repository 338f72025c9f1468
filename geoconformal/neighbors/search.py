"""The compiled choice of each target's exact nearest sites among the R-tree's candidates.

Targets arrive in Hilbert order. A run of adjacent targets shares a shortlist, whose first
entries are the current neighbours. A neighbour keeps its slot for as long as it stays among the
nearest, which is what lets kriging update its matrix instead of inverting it again.
"""

from typing import Any

import numpy as np

from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.compiled.jit import compiled_exactly, inlined_exactly
from geoconformal.compiled.lanes import (
    LANES,
    at_most,
    filled,
    greatest,
    larger,
    load,
    lowest_bit,
    not_in_lanes,
    whole_lanes,
)
from geoconformal.compiled.scans import BITS, bits_at_most, largest

LEAF = 32
"""How many consecutive sites one entry of the R-tree holds."""

BRANCH = LANES
"""How many entries one node above them holds."""

_LONGEST_RUN = 128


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
    capacity, axes = len(leaves) * LEAF + members.shape[1] + LANES, len(sites)
    shortlist, points = np.empty(capacity, np.int32), np.empty((axes, capacity))
    work = shortlist, points, np.empty(capacity), np.zeros((3, axes))
    tree = _subtree(boxes[leaves])
    _choose_nearest((0,) * axes, sites, tree, leaves, targets, first, work, members, squared)


def _subtree(boxes: Floats) -> tuple[Floats, Floats]:
    """The leaves' boxes, and a box around each `BRANCH` of them, as (corners, axes, boxes).

    Each is padded to whole lanes with NaN, which is within no limit.
    """
    branches = bounding_boxes(boxes.reshape(-1, boxes.shape[2]).T, 2 * BRANCH)
    tree = tuple(np.full((*e.shape[1:], whole_lanes(len(e))), np.nan) for e in (boxes, branches))
    for padded, layer in zip(tree, (boxes, branches), strict=True):
        padded[:, :, : len(layer)] = layer.transpose(1, 2, 0)
    return tree[0], tree[1]


def bounding_boxes(points: Floats, length: int) -> Floats:
    """The box around each run of points, as (runs, lowest and highest corner, axes)."""
    boxes = np.empty((-(-points.shape[1] // length), 2, len(points)))
    _bounding_boxes(np.ascontiguousarray(points), length, boxes)
    return boxes


@compiled_exactly
def _bounding_boxes(points: Floats, length: int, boxes: Floats) -> None:
    for run in range(len(boxes)):
        for axis in range(len(points)):
            low, high = np.inf, -np.inf
            for i in range(run * length, min((run + 1) * length, points.shape[1])):
                not_in_lanes()
                low, high = min(low, points[axis, i]), max(high, points[axis, i])
            boxes[run, 0, axis], boxes[run, 1, axis] = low, high


@compiled_exactly
def _choose_nearest(
    axes: tuple[int, ...],
    sites: Floats,
    tree: tuple[Floats, Floats],
    leaves: Ints,
    targets: Floats,
    first: int,
    work: tuple[Any, ...],
    members: Ints,
    squared: Floats,
) -> None:
    # The length of `axes` is part of its type, so the loop over them is unrolled.
    count, (shortlist, points, distances, box) = members.shape[1], work
    size, stop, longest, farthest = 0, 0, 1, 0.0
    for t in range(len(members)):
        if t == stop:
            length = run_length(targets, first + t, min(longest, len(members) - t), farthest, box)
            size = _shortlist(sites, tree, leaves, box, count, t == 0, shortlist, points, distances)
            stop = t + length
            longest = length // 2 if size > 5 * count else min(4 * length, _LONGEST_RUN)
        x, y, z = targets[0, first + t], targets[1, first + t], targets[2, first + t]
        for i in range(size):
            distances[i] = (points[0, i] - x) ** 2 + (points[1, i] - y) ** 2
            distances[i] += (points[2, i] - z) ** 2
        for axis in range(MAP_AXES, len(axes)):
            for i in range(size):
                distances[i] += (points[axis, i] - targets[axis, first + t]) ** 2
        if stop == t + 1:
            _bring_forward(shortlist, points, distances, count, size, farthest)
        farthest = swap_in_nearest(shortlist, points, distances, count, size)
        for i in range(count):
            members[t, i] = shortlist[i]
            squared[t, i] = distances[i]


@inlined_exactly
def run_length(targets: Floats, start: int, most: int, farthest: float, box: Floats) -> int:
    """Count the next targets that lie well within the last one's neighbourhood.

    Rows 0 and 1 of `box` get the centre and the half sides of the box around them.
    """
    length = 1
    while length < most:
        squared = 0.0
        for axis in range(box.shape[1]):
            not_in_lanes()
            squared += (targets[axis, start + length] - targets[axis, start]) ** 2
        if squared > 0.3 * farthest:
            break
        length += 1
    for axis in range(box.shape[1]):
        low = high = targets[axis, start]
        for t in range(start, start + length):
            not_in_lanes()
            low, high = min(low, targets[axis, t]), max(high, targets[axis, t])
        box[0, axis], box[1, axis] = (low + high) / 2, (high - low) / 2
    return length


@inlined_exactly
def _shortlist(
    sites: Floats,
    tree: tuple[Floats, Floats],
    leaves: Ints,
    box: Floats,
    count: int,
    fresh: bool,
    shortlist: Ints,
    points: Floats,
    ranks: Floats,
) -> int:
    """List, after the current neighbours, each site that could displace one in the run.

    Take any point q, and a target t in the box with centre c and half sides h. Sites p rank by
    |p − c|² − 2 (t − c)·(p − q), which lies within |p − c|² ± 2 h·|p − q|. With q amid the
    neighbours, that bound stays tight even when the targets are far from all the data.
    """
    limit = np.inf
    if largest(1.0, box[1], box.shape[1]) == 0:
        # After a jump the old neighbours bound nothing, but a run of sites close by does.
        close = leaves[_nearest_leaf(tree, box)] * LEAF + LEAF // 2 - count // 2
        close = max(0, min(close, sites.shape[1] - count))
        _rank(sites, close, count, box, 1.0, ranks)
        limit = largest(1.0, ranks, count)
        if fresh:
            for i in range(count):
                copy_to_shortlist(sites, close + i, i, shortlist, points)
    for axis in range(box.shape[1]):
        total = 0.0
        for i in range(count):
            total += points[axis, i]
        box[2, axis] = total / count
    _rank(points, np.int64(0), count, box, 1.0, ranks)
    limit = min(limit, largest(1.0, ranks, count)) * (1 + 1e-12)

    size, branches = count, 0
    for branch in range(-(-len(leaves) // BRANCH)):
        if branch % LANES == 0:
            branches = at_most(_least_ranks(tree[1], branch, box), limit)
        near = 0
        if branches >> branch % LANES & 1:
            near = at_most(_least_ranks(tree[0], branch * BRANCH, box), limit)
        while near:
            start, near = leaves[branch * BRANCH + lowest_bit(near)] * LEAF, near & (near - 1)
            length = min(LEAF, sites.shape[1] - start)
            _rank(sites, start, length, box, -1.0, ranks)
            new = bits_at_most(1.0, ranks, np.int64(0), length, limit)
            new &= ~neighbors_in_leaf(shortlist, count, start)
            while new:
                site, new = start + lowest_bit(new), new & (new - 1)
                shortlist[np.uint64(size)] = site
                size += 1
    for i in range(count, size):
        copy_to_shortlist(sites, np.int64(shortlist[i]), i, shortlist, points)
    return size


@inlined_exactly
def neighbors_in_leaf(shortlist: Ints, count: int, start: Any) -> int:
    """A bit for each site of the leaf that begins at `start`, set if it is a current neighbour."""
    bits = 0
    for i in range(count):
        offset = np.uint64(shortlist[i] - start)
        bits |= int(offset < LEAF) << int(np.int64(offset % np.uint64(LEAF)))
    return bits


@inlined_exactly
def copy_to_shortlist(
    sites: Floats, site: Any, position: int, shortlist: Ints, points: Floats
) -> None:
    shortlist[position] = site
    for axis in range(len(points)):
        not_in_lanes()
        points[axis, position] = sites[axis, site]


@inlined_exactly
def _rank(points: Floats, start: Any, size: int, box: Floats, side: float, out: Floats) -> None:
    """The upper (side 1) or lower (side −1) bounds on the ranks of a run of points."""
    for i in range(size):
        out[i] = 0.0
    for axis in range(box.shape[1]):
        centre, slope, pivot = box[0, axis], 2 * side * box[1, axis], box[2, axis]
        for i in range(size):
            point = points[axis, np.uint64(start + i)]
            out[i] += (point - centre) ** 2 + slope * abs(point - pivot)


@inlined_exactly
def _least_ranks(boxes: Floats, first: int, box: Floats) -> Floats:
    """For a box in each lane, from `first` on, a lower bound on the rank of every site in it."""
    total = filled(0.0)
    for axis in range(box.shape[1]):
        low, high = load(boxes, 0, axis, first), load(boxes, 1, axis, first)
        gap = larger(larger(low - box[0, axis], box[0, axis] - high), 0.0)
        total += gap * gap - 2 * box[1, axis] * larger(high - box[2, axis], box[2, axis] - low)
    return total


@inlined_exactly
def _nearest_leaf(tree: tuple[Floats, Floats], box: Floats) -> int:
    """The leaf whose farthest corner is nearest, which passes over leaves that straddle a gap."""
    best, least, branches = 0, np.inf, filled(0.0)
    for branch in range(tree[0].shape[2] // BRANCH):
        if branch % LANES == 0:
            branches = _least_ranks(tree[1], branch, box)
        if not at_most(branches, least) >> branch % LANES & 1:
            continue
        squared, first = filled(0.0), branch * BRANCH
        for axis in range(box.shape[1]):
            low, high = load(tree[0], 0, axis, first), load(tree[0], 1, axis, first)
            away = larger(high - box[0, axis], box[0, axis] - low)
            squared += away * away
        if at_most(squared, least):
            least = -greatest(larger(filled(-np.inf), 0.0 - squared))
            best = first + lowest_bit(at_most(squared, least))
    return best


@inlined_exactly
def _bring_forward(
    shortlist: Ints, points: Floats, distances: Floats, count: int, size: int, usual: float
) -> None:
    """Move sites nearer than `usual` into the first `count` slots, which saves exact swaps later.
    `usual` is the squared distance from the previous target to its farthest neighbour."""
    slot = 0
    for i in range(count, size):
        if distances[i] < usual:
            while slot < count and distances[slot] < usual:
                slot += 1
            if slot == count:
                break
            distances[slot], distances[i] = distances[i], distances[slot]
            _swap(shortlist, points, slot, i)


@inlined_exactly
def _swap(shortlist: Ints, points: Floats, first: Any, second: Any) -> None:
    shortlist[first], shortlist[second] = shortlist[second], shortlist[first]
    for axis in range(len(points)):
        not_in_lanes()
        points[axis, first], points[axis, second] = points[axis, second], points[axis, first]


@inlined_exactly
def swap_in_nearest(
    shortlist: Ints, points: Floats, distances: Floats, count: int, size: int
) -> float:
    """Swap entries until the first `count` are the nearest; return the farthest one's distance."""
    farthest = largest(1.0, distances, count)
    for start in range(count, size, BITS):
        rivals = bits_at_most(1.0, distances, start, size, farthest)
        while rivals:
            i, rivals = np.uint64(start + lowest_bit(rivals)), rivals & (rivals - 1)
            worst = _farthest_slot(shortlist, distances, count, farthest)
            if distances[i] < farthest or (
                distances[i] == farthest and shortlist[i] < shortlist[worst]
            ):
                distances[worst] = distances[i]
                _swap(shortlist, points, worst, i)
                farthest = largest(1.0, distances, count)
    return farthest


@inlined_exactly
def _farthest_slot(shortlist: Ints, distances: Floats, count: int, farthest: float) -> Any:
    """The slot of the farthest neighbour; of several, that of the highest site."""
    last = np.int64(0)
    for start in range(0, count, BITS):
        tied = bits_at_most(-1.0, distances, start, count, -farthest)
        while tied:
            slot, tied = start + lowest_bit(tied), tied & (tied - 1)
            last = max(last, np.int64(shortlist[np.uint64(slot)]) << 16 | slot)
    return np.uint64(last & 0xFFFF)
