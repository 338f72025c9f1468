"""Each target's nearest sites, through an R-tree that is asked per batch of targets."""

import threading
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import rtree

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.threads import in_parallel
from geoconformal.neighbors.search import LEAF, bounding_boxes, choose_nearest

_BATCH = 1024
_SMALLEST_BATCH = 4
# Farther than this many neighbourhoods from its centre, a batch fetches sites that it never uses.
_WIDEST_BATCH = 16
# A search this small, as in a hold-out, takes less time than building and asking the tree.
_FEW_TARGETS, _FEW_LEAVES = 2000, 4096
# So does any search among this many leaves.
_FEWEST_LEAVES = 64


class Neighbors(NamedTuple):
    """The nearest sites of a run of targets, one row each, in no order within the row."""

    rows: slice
    members: Ints
    squared: Floats
    ranks: Floats  # what they were chosen by: a site comes or goes when its rank is the greatest
    least: Floats | None = None  # the squared distance to the nearest site, if it may be no member


class SiteIndex:
    """An R-tree of leaves: runs of sites that follow each other along a Hilbert curve.

    Indexing leaves makes the tree 32 times smaller and quicker to build than one of points.
    """

    def __init__(self, coords: Floats) -> None:
        self.coords = np.ascontiguousarray(coords)
        self._boxes = bounding_boxes(self.coords, LEAF)
        # A plane has no curvature, and its tree is quicker without that axis.
        self.axes = [axis for axis in range(len(coords)) if axis != 2 or self._boxes[..., 2].any()]
        # Even read-only queries share the tree's pool of nodes.
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled rtree comes back empty, so build it again.
        return SiteIndex, (self.coords,)

    def search(self, targets: Floats, count: int) -> Iterator[Neighbors]:
        """The `count` nearest sites of targets in Hilbert order, in runs that fit the cache."""
        targets = np.ascontiguousarray(targets)
        total = targets.shape[1]
        run = _BATCH * 4 if count <= 64 else _BATCH if count <= 256 else _BATCH // 4
        batches = self._candidates(targets, count, run)
        for start in range(0, total, run):
            size = min(run, total - start)
            members, squared = np.empty((size, count), np.int32), np.empty((size, count))
            done = 0
            while done < size:
                length, leaves = batches[start + done]
                part = slice(done, done + length)
                choose_nearest(
                    self.coords,
                    self._boxes,
                    leaves,
                    targets,
                    start + done,
                    members[part],
                    squared[part],
                )
                done += length
            yield Neighbors(slice(start, start + size), members, squared, squared)

    def nearest(self, targets: Floats, count: int) -> tuple[Ints, Floats]:
        """The `count` nearest sites and their distances, nearest first."""
        members = np.empty((targets.shape[1], count), np.intp)
        distances = np.empty(members.shape)
        size = int(np.clip(len(members) // 4, _FEW_TARGETS // 8, _FEW_TARGETS))  # for each task

        def fill(start: int) -> None:
            for rows, near, squared, _, _ in self.search(targets[:, start:][:, :size], count):
                order = np.lexsort((near, squared))
                members[start:][rows] = np.take_along_axis(near, order, axis=1)
                distances[start:][rows] = np.sqrt(np.take_along_axis(squared, order, axis=1))

        list(in_parallel(fill, range(0, len(members), size)))
        return members, distances

    @cached_property
    def _tree(self) -> Any:
        layout = rtree.index.Property(
            dimension=len(self.axes),
            leaf_capacity=16,
            index_capacity=16,
            near_minimum_overlap_factor=8,
        )
        corners = (self._indexed(self._boxes[:, side]) for side in (0, 1))
        return rtree.index.Index((np.arange(len(self._boxes)), *corners), properties=layout)

    @cached_property
    def _extent(self) -> tuple[Floats, Floats]:
        return self._boxes[:, 0].min(axis=0), self._boxes[:, 1].max(axis=0)

    def _indexed(self, points: Floats) -> Floats:
        """Drop the columns that the R-tree does not index."""
        return points.take(self.axes, axis=1)

    def _candidates(self, targets: Floats, count: int, size: int) -> dict[int, tuple[int, Ints]]:
        """Cut the targets into batches; map each one's start to its length and its leaves."""
        total, every = targets.shape[1], np.arange(len(self._boxes))
        if len(every) <= (_FEW_LEAVES if total <= _FEW_TARGETS else _FEWEST_LEAVES):
            return {start: (min(size, total - start), every) for start in range(0, total, size)}
        batches, size = {}, min(size, _BATCH)
        pending = np.arange(-(-total // size))
        while len(pending):
            low, high = bounding_boxes(targets, size)[pending].swapaxes(0, 1)
            radius = self._radius((low + high) / 2, count)
            half_diagonal = np.linalg.norm(high - low, axis=1) / 2
            done = (half_diagonal <= _WIDEST_BATCH * radius) | (size <= _SMALLEST_BATCH)
            leaves = self._within(low[done], high[done], (radius + half_diagonal)[done])
            for batch, found in zip(pending[done].tolist(), leaves, strict=True):
                batches[batch * size] = min(size, total - batch * size), found
            size //= 4
            pending = (4 * pending[~done, None] + np.arange(4)).ravel()
            pending = pending[pending * size < total]
        return batches

    def _radius(self, centres: Floats, count: int) -> Floats:
        """For each centre, a distance within which lie at least `count` sites."""
        wanted = min(count // LEAF + 3, len(self._boxes))
        points = self._indexed(centres)
        with self._lock:
            leaves, _ = self._tree.nearest_v(points, points, num_results=wanted, strict=True)
        sites = (leaves.reshape(-1, wanted, 1) * LEAF + np.arange(LEAF)).reshape(len(centres), -1)
        offsets = self.coords.take(sites, axis=1, mode="clip") - centres.T[:, :, None]
        squared = np.where(sites < self.coords.shape[1], (offsets**2).sum(axis=0), np.inf)
        return np.asarray(np.sqrt(np.partition(squared, count - 1, axis=1)[:, count - 1]))

    def _within(self, low: Floats, high: Floats, radius: Floats) -> list[Ints]:
        """The leaves within `radius` of each box."""
        if not len(low):
            return []
        # Outside the data, the way there along one axis leaves less of the radius for the others.
        gaps = np.maximum(0, np.maximum(self._extent[0] - high, low - self._extent[1])) ** 2
        left = (radius[:, None] * (1 + 1e-6)) ** 2 - (gaps.sum(axis=1, keepdims=True) - gaps)
        margin = np.sqrt(np.maximum(left, 0))
        with self._lock:
            leaves, counts = self._tree.intersection_v(
                self._indexed(low - margin), self._indexed(high + margin)
            )
        return [np.sort(part) for part in np.split(leaves, np.cumsum(counts[:-1], dtype=np.intp))]
