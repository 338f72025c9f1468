"""Sites: the distinct places at which something was measured."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, spatial

from geoconformal.core.arrays import Bools, Floats, Ints
from geoconformal.core.hilbert import hilbert_order
from geoconformal.core.neighbors import SiteIndex

# Rows closer than this share of the usual distance to the eighth neighbour are one site.
_SAME_SITE = 1e-3
# Rounding parts a copied row from its original by more. Equal values within these shares of the
# distance to the eighth neighbour are one site too, if twice as common as chance on a line.
_TWINS = 0.03, 0.01, 0.003


def lattice_step(coords: Floats) -> float:
    """A power of two, about 2e-10 of the data's extent, to which all coordinates are rounded.

    A cell's centre and the same place given as a point may differ in the last bit. On gridded
    data that bit would decide between equally distant neighbours.
    """
    extent = float(np.ptp(coords, axis=1).max()) or 1.0
    return 2.0 ** (math.ceil(math.log2(extent)) - 32)


def snap(coords: Floats, step: float) -> Floats:
    """Round coordinates to the lattice."""
    return np.rint(coords / step) * step


def locate(coords: Floats, values: Floats) -> tuple[Floats, Ints]:
    """The sites in Hilbert order, and the site of each row. Neither depends on the row order."""
    order = np.lexsort(coords)
    ordered = coords.take(order, axis=1)
    new = np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0))
    places = ordered.compress(new, axis=1)
    least = np.minimum.reduceat(values[order], np.flatnonzero(new))
    leaders, group = np.unique(_near_repeats(places, least), return_inverse=True)
    places = places.take(leaders, axis=1)
    curve = hilbert_order(places)
    position = np.empty_like(curve)
    position[curve] = np.arange(len(curve))
    site = np.empty_like(order)
    site[order] = position[group[np.cumsum(new) - 1]]
    return places.take(curve, axis=1), site


def _near_repeats(places: Floats, values: Floats) -> Ints:
    """For each place, the first of those that it cannot be told from."""
    total = places.shape[1]
    if total < 3:
        return np.arange(total)
    tree = spatial.KDTree(places.T, leafsize=32, balanced_tree=False, compact_nodes=False)
    count, sample = min(9, total // 2 + 1), spread(total, 1000)
    distances, near = tree.query(places.T[sample], count)
    pairs = tree.query_pairs(_SAME_SITE * np.median(distances[:, -1]), output_type="ndarray")
    for share in _TWINS:
        twinned = _twins(values, distances, near, share).any(axis=1)
        if twinned.sum() >= max(8, 2 * 7 * share * len(sample)):
            distances, near = tree.query(places.T, count)
            first, rank = np.nonzero(_twins(values, distances, near, share))
            pairs = np.vstack([pairs, np.column_stack([first, near[first, rank + 1]])])
            break
    if not len(pairs):
        return np.arange(total)
    links = sparse.coo_array((np.ones(len(pairs), bool), pairs.T), shape=(total, total))
    _, labels = sparse.csgraph.connected_components(links, directed=False)
    return np.asarray(np.unique(labels, return_index=True)[1][labels])


def _twins(values: Floats, distances: Floats, near: Ints, share: float) -> Bools:
    """Which neighbours look like copies. Each row of `near` starts with the place itself."""
    close = distances[:, 1:] < share * distances[:, -1:]
    return np.asarray(close & (values[near[:, 1:]] == values[near[:, :1]]))


def spread(total: int, most: int) -> Ints:
    """At most `most` evenly spaced positions among `total`."""
    count = min(total, most)
    return np.arange(count) * total // count


def patches(total: int, most: int, length: int) -> Ints:
    """About `most` positions in evenly spaced runs: along a Hilbert curve, cheap ones to krige."""
    if total <= most:
        return np.arange(total)
    return (spread(total, most // length)[:, None] + np.arange(length)).ravel()


@dataclass(frozen=True, eq=False)
class Sites:
    """Sites in Hilbert order. Values are what is kriged: transformed, and less any trend."""

    coords: Floats
    values: Floats  # the mean of each site's measurements
    counts: Ints
    single: Floats  # one measurement of each site, drawn at random: intervals are for one
    trend: Floats  # what was subtracted from that measurement
    repeat_variance: float  # of measurements at one site, pooled

    @classmethod
    def gather(
        cls, coords: Floats, site: Ints, values: Floats, trend: Floats, draws: Floats
    ) -> Sites:
        """Summarise the rows by site. `draws`, from 0 to 1, pick each site's single measurement."""
        counts = np.bincount(site)
        order = np.lexsort((values, site)) if len(site) > len(counts) else np.argsort(site)
        starts = np.cumsum(counts) - counts
        means = np.add.reduceat(values[order], starts) / counts
        drawn = order[starts + (draws * counts).astype(np.intp)]
        squares = float(np.sum((values - means[site])[order] ** 2))
        pooled = squares / max(len(site) - len(counts), 1)
        return cls(coords, means, counts, values[drawn], trend[drawn], pooled)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, keep: Bools) -> Sites:
        """Some of the sites."""
        if keep.all():
            return self
        return replace(
            self,
            coords=self.coords.compress(keep, axis=1),
            values=self.values[keep],
            counts=self.counts[keep],
            single=self.single[keep],
            trend=self.trend[keep],
        )

    def noise(self, nugget: float) -> Floats:
        """The nugget of each site's mean.

        Averaging removes only the part of the nugget by which repeats really differ, so copied
        rows add no false certainty.
        """
        return nugget - min(nugget, self.repeat_variance) * (1 - 1 / self.counts)

    def averaged_out(self) -> float:
        """The part of the nugget that a fit to the sites' means cannot see."""
        return float(self.repeat_variance * np.mean(1 - 1 / self.counts))

    def tamed(self, beyond: float = 2) -> Floats:
        """The values, with those this many spans outside the central 98% pulled in to two spans."""
        tail = max(1, len(self) // 100)
        low, high = np.partition(self.values, [tail, -1 - tail])[[tail, -1 - tail]]
        span = high - low
        if span <= 0 or len(self) < 20:
            return self.values
        wild = (self.values < low - beyond * span) | (self.values > high + beyond * span)
        return np.where(wild, np.clip(self.values, low - 2 * span, high + 2 * span), self.values)

    def distances(self, rank: int, most: int = 2000) -> Floats:
        """For a sample of the sites, the distance to the `rank`th nearest other site."""
        sample = self.coords[:, spread(len(self), most)]
        return self.index.nearest(sample, min(rank + 1, len(self)))[1][:, -1]

    @cached_property
    def totals(self) -> Floats:
        """The values with their trend."""
        return self.values + self.trend

    @cached_property
    def index(self) -> SiteIndex:
        """The R-tree."""
        return SiteIndex(self.coords)

    @cached_property
    def extent(self) -> float:
        """The diagonal of the bounding box of the sites, less any strays."""
        return float(np.linalg.norm(np.ptp(self.coords.compress(~self.strays, axis=1), axis=1)))

    @cached_property
    def strays(self) -> Bools:
        """The odd site that is ten times as far from the middle as all the rest are."""
        middle = np.median(self.coords[:, spread(len(self), 1000)], axis=1, keepdims=True)
        away = np.linalg.norm(self.coords - middle, axis=0)
        rest = -1 - min(max(2, len(self) // 200), len(self) // 10)
        return np.asarray(away > 10 * np.partition(away, rest)[rest])
