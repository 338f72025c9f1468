"""Neighbours for sites that have a time or a depth.

By any one distance, a single station's dates, or a single date's stations, would fill the list. So
it is made of three kinds: sites at the target's place, sites near in every way, and sites at its
date or depth.

Which station is nearest changes abruptly on a map, and its other dates would leave a seam there. So
a target that is farther than a `reach` from every station has only sites of the last kind.
"""

from collections.abc import Iterator

import numpy as np
from scipy import spatial

from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.compiled.jit import compiled_exactly, inlined_exactly
from geoconformal.neighbors.index import Neighbors, SiteIndex
from geoconformal.neighbors.search import LEAF

# Shrinking time or z by _ALONG finds sites at the target's place, and stretching it by _ACROSS
# those at its date or depth. The shares are of the neighbours; the across kind fills the rest.
_ALONG, _ALONG_SHARE = 1 / 32, 3 / 16
_NEAR_SHARE = 1 / 4
_ACROSS = 8.0
_RUN = 2048


class StretchedIndex:
    """A nearest-site index in which the time and z axes are multiplied by `factors`."""

    def __init__(self, coords: Floats, factors: Floats) -> None:
        self.factors = np.append(np.ones(MAP_AXES), factors)[:, None]
        stretched = coords * self.factors
        self.order = _compact_order(stretched)
        self.index = SiteIndex(stretched.take(self.order, axis=1))

    def members(self, targets: Floats, count: int) -> Ints:
        """A row for each target of its `count` nearest sites, in no order."""
        stretched = targets * self.factors
        # Targets on one slice are in Hilbert order already.
        is_slice = not np.ptp(stretched[MAP_AXES:], axis=1).any()
        order = np.arange(targets.shape[1]) if is_slice else _compact_order(stretched)
        out = np.empty((len(order), count), np.int32)
        for found in self.index.search(stretched.take(order, axis=1), count):
            out[order[found.rows]] = self.order[found.members]
        return out


class MixedIndex:
    """An index like `SiteIndex` for sites with a time or z, which mixes the three kinds."""

    def __init__(self, coords: Floats, reach: float = np.inf) -> None:
        self.reach = reach
        self.coords, extra = np.ascontiguousarray(coords), len(coords) - MAP_AXES
        self.near = StretchedIndex(coords, np.ones(extra))
        self.axes = self.near.index.axes
        self.across = StretchedIndex(coords, np.full(extra, _ACROSS))
        self.along = [StretchedIndex(coords, np.where(each, _ALONG, 1)) for each in np.eye(extra)]

    def search(self, targets: Floats, count: int) -> Iterator[Neighbors]:
        """A mix of `count` sites for each target. Their squared distances are along every axis."""
        if not targets.shape[1]:
            return
        each = int(_ALONG_SHARE * count / len(self.along))
        lists = [index.members(targets, each) for index in self.along if each]
        first = np.hstack([*lists, self.near.members(targets, max(int(_NEAR_SHARE * count), 1))])
        rest = self.across.members(targets, count)
        if self.reach < np.inf:
            offsets = self.coords[:MAP_AXES, first] - targets[:MAP_AXES, :, None]
            apart = np.all(np.sum(offsets**2, axis=0) > self.reach**2, axis=1)
            first[apart] = rest[apart, :1]
        wanted, keys = (np.empty(count + first.shape[1], kind) for kind in (np.int32, float))
        for start in range(0, len(rest), _RUN):
            rows = slice(start, min(start + _RUN, len(rest)))
            members, squared = np.empty_like(rest[rows]), np.empty(rest[rows].shape)
            at = np.ascontiguousarray(targets[:, rows])
            _merge(self.coords, at, first[rows], rest[rows], wanted, keys, members)
            squared_distances(self.coords, at, members, len(at), squared)
            yield Neighbors(rows, members, squared, squared)

    def fading(self, squared: Floats, on_map: Floats) -> Floats:
        """Squared distances for tapered weights, capped so that changing neighbours weigh least.

        Only the nearest at the target's date or depth, which are always kept, lie under the cap.
        """
        across = on_map + _ACROSS**2 * (squared - on_map)
        sure = int((1 - _ALONG_SHARE - _NEAR_SHARE) * across.shape[1])
        return np.minimum(across, np.partition(across, sure, axis=1)[:, sure, None])

    def nearest(self, targets: Floats, count: int) -> tuple[Ints, Floats]:
        """The `count` nearest sites along every axis, and their distances, nearest first."""
        members = np.sort(self.near.members(targets, count), axis=1)
        distances = np.linalg.norm(self.coords[:, members] - targets[:, :, None], axis=0)
        order = np.argsort(distances, axis=1, kind="stable")
        return np.take_along_axis(members, order, 1), np.take_along_axis(distances, order, 1)


def _compact_order(points: Floats) -> Ints:
    """An order in which runs of points lie close together: that of a k-d tree's leaves."""
    tree = spatial.KDTree(points.T, LEAF // 2, compact_nodes=False, balanced_tree=False)
    return np.asarray(tree.indices, np.int32)


@compiled_exactly
def squared_distances(
    sites: Floats, targets: Floats, members: Ints, axes: int, out: Floats
) -> None:
    """Fill `out` with each target's squared distance to its members, in the first `axes` axes."""
    for t in range(len(members)):
        for i in range(members.shape[1]):
            total = 0.0
            for axis in range(axes):
                total += (sites[axis, np.uint32(members[t, i])] - targets[axis, t]) ** 2
            out[t, i] = total


@compiled_exactly
def _merge(
    sites: Floats,
    targets: Floats,
    first: Ints,
    rest: Ints,
    wanted: Ints,
    keys: Floats,
    members: Ints,
) -> None:
    """Give each target all its `first` sites, and the nearest of the `rest` that fill its row.

    A site keeps its slot from one target to the next, as kriging's updates need. `wanted` and
    `keys` are working space.
    """
    count = members.shape[1]
    for t in range(len(members)):
        for i in range(count):
            wanted[i], total = rest[t, i], 0.0
            for axis in range(len(sites)):
                offset = sites[axis, np.uint32(wanted[i])] - targets[axis, t]
                total += (offset if axis < MAP_AXES else offset * _ACROSS) ** 2
            keys[i] = total
        size = count
        for site in first[t]:
            slot = _slot(wanted, size, site)
            wanted[slot], keys[slot] = site, -1.0
            size = max(size, slot + 1)
        while size > count:
            worst = 0
            for i in range(1, size):
                if keys[i] > keys[worst] or (keys[i] == keys[worst] and wanted[i] > wanted[worst]):
                    worst = i
            size -= 1
            wanted[worst], keys[worst] = wanted[size], keys[size]

        members[t] = -1
        new = 0
        for i in range(count):
            slot = _slot(members[t - 1], count, wanted[i]) if t else count
            if slot < count:
                members[t, slot] = wanted[i]
            else:
                wanted[new], new = wanted[i], new + 1
        for slot in range(count):
            if members[t, slot] < 0:
                new -= 1
                members[t, slot] = wanted[new]


@inlined_exactly
def _slot(sites: Ints, size: int, site: int) -> int:
    """The index of a site among the first `size`, or `size` if absent. The loop is branch-free."""
    back = 0
    for i in range(size):
        back += (size - i) * (sites[i] == site)
    return size - back
