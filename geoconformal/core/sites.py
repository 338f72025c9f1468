"""Sites: the distinct places at which something was measured."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.core.neighbors.index import SiteIndex
from geoconformal.core.sampling import even_sample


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
    def from_rows(
        cls, coords: Floats, site: Ints, values: Floats, trend: Floats, draws: Floats
    ) -> Sites:
        """Group rows by their site. `draws`, from 0 to 1, pick each site's single measurement."""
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
        """A subset of the sites."""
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

    def hidden_nugget(self) -> float:
        """The part of the nugget that a fit to the sites' means cannot see."""
        return float(self.repeat_variance * np.mean(1 - 1 / self.counts))

    def neighbor_distances(self, rank: int, most: int = 2000) -> Floats:
        """For a sample of the sites, the distance to the `rank`th nearest other site."""
        sample = self.coords[:, even_sample(len(self), most)]
        return self.index.nearest(sample, min(rank + 1, len(self)))[1][:, -1]

    @cached_property
    def with_trend(self) -> Floats:
        """The values with their trend."""
        return self.values + self.trend

    @cached_property
    def index(self) -> SiteIndex:
        """The R-tree."""
        return SiteIndex(self.coords)

    @cached_property
    def extent(self) -> float:
        """The diagonal of the bounding box of the sites, without the isolated ones."""
        return float(np.linalg.norm(np.ptp(self.coords.compress(~self.isolated, axis=1), axis=1)))

    @cached_property
    def isolated(self) -> Bools:
        """Which sites, a few at most, lie ten times as far from the middle as all the rest."""
        middle = np.median(self.coords[:, even_sample(len(self), 1000)], axis=1, keepdims=True)
        away = np.linalg.norm(self.coords - middle, axis=0)
        rest = -1 - min(max(2, len(self) // 200), len(self) // 10)
        return np.asarray(away > 10 * np.partition(away, rest)[rest])
