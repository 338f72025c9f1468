"""Sites: the distinct places at which something was measured."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import spatial

from geoconformal.common.arrays import MAP_AXES, Axis, Bools, Floats, Ints, distance_to_nearest
from geoconformal.neighbors.index import SiteIndex
from geoconformal.neighbors.mixed import MixedIndex
from geoconformal.neighbors.multiscale import MultiscaleIndex
from geoconformal.survey.sampling import even_sample, resampled

# The fields of `Sites` that have an entry for each site.
_BY_SITE = ["coords", "values", "counts", "single", "trend", "covariates"]
_BY_SITE += ["error_size", "trend_error", "measured_trend", "neighbor_weights", "areas"]


class Groups(NamedTuple):
    """Sets of sites whose measurements share an error, as those of one track or one borehole do."""

    numbers: Ints  # of each site's group, from 0, in the order in which they first occur
    # A target within this distance of a group's site belongs to it, and beyond twice that, to none.
    # It is 0 for groups that were named: a target is then always of a new one.
    reach: float
    # Likewise across a line. It is finite where lines have errors of their own, which a
    # measurement beside one would not share.
    width: float = np.inf

    @classmethod
    def of(cls, labels: Ints, reach: float = 0.0, width: float = np.inf) -> Groups:
        """Number the groups in the order in which they first occur, whatever their labels."""
        _, first, group = np.unique(labels, return_index=True, return_inverse=True)
        return cls(np.argsort(np.argsort(first))[group], reach, width)

    @property
    def are_named(self) -> bool:
        """Whether the user named them. If not, they are lines or series that the sites form."""
        return self.reach == 0

    def apart(self, distance: Floats) -> Floats:
        """0 for a target that belongs to its nearest site's group, rising to 1 for one of none."""
        if self.are_named:
            return np.ones(len(distance))
        return np.asarray(np.clip(distance / self.reach - 1, 0, 1))


@dataclass(frozen=True, eq=False)
class Sites:
    """Sites in Hilbert order. Values are what is kriged: transformed, and less any trend."""

    coords: Floats
    values: Floats  # the mean of each site's measurements
    counts: Ints
    single: Floats  # one measurement of each site, drawn at random: intervals are for one
    trend: Floats  # what was subtracted from that measurement
    repeat_variance: float  # of measurements at one site, pooled
    groups: Groups | None = None  # of the single measurements
    error_size: Floats | None = None  # its log, as far as covariates predict it
    axes: tuple[Axis, ...] = ()  # of the rows of coordinates beyond the map
    own_reach: float = np.inf  # see `MixedIndex`
    frequencies: tuple[float, ...] = ()  # of cycles in time, in radians per unit of `coords`
    trend_error: Floats | None = None  # its standard error, if covariates are kriged at targets
    # The trend that `values` are less, if it differs from what a target at the site would get.
    measured_trend: Floats | None = None
    covariates: Floats | None = None  # of the single measurements, a row each, for a forest
    # As in `Density`, if the survey is uneven.
    neighbor_weights: Floats | None = None
    areas: Floats | None = None

    @classmethod
    def from_rows(
        cls,
        coords: Floats,
        site: Ints,
        values: Floats,
        trend: Floats,
        draws: Floats,
        groups: Ints | None = None,
    ) -> Sites:
        """Group rows by their site. `draws`, from 0 to 1, pick each site's single measurement."""
        counts = np.bincount(site)
        order, drawn = sorted_and_drawn(site, values, draws, groups)
        means = np.add.reduceat(values[order], np.cumsum(counts) - counts) / counts
        squares = float(np.sum((values - means[site])[order] ** 2))
        pooled = squares / max(len(site) - len(counts), 1)
        named = None if groups is None else Groups.of(groups[drawn])
        return cls(coords, means, counts, values[drawn], trend[drawn], pooled, named)

    @classmethod
    def of_values(cls, coords: Floats, site: Ints, values: Floats) -> Sites:
        """The sites of some rows, before there is any trend or group."""
        return cls.from_rows(coords, site, values, np.zeros(len(site)), np.zeros(coords.shape[1]))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def on_map(self) -> Floats:
        """The rows of `coords` for east, north and the Earth's curvature."""
        return self.coords[:MAP_AXES]

    @property
    def along(self) -> Floats:
        """The rows of `coords` for time and z: one for each of `axes`."""
        return self.coords[MAP_AXES:]

    @property
    def is_constant(self) -> bool:
        """Whether the values differ by no more than rounding."""
        return bool(np.ptp(self.values) <= 1e-14 * np.abs(self.with_trend).max())

    def take(self, keep: Bools) -> Sites:
        """A subset of the sites."""
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        arrays = {name: getattr(self, name) for name in _BY_SITE}
        return replace(
            self,
            **{name: each.take(rows, -1) for name, each in arrays.items() if each is not None},
            groups=self.groups and Groups.of(self.groups.numbers[rows], *self.groups[1:]),
        )

    def areas_of(self, chosen: Ints) -> Floats:
        """How much of the map each of these sites stands for."""
        return np.ones(len(chosen)) if self.areas is None else self.areas[chosen]

    def by_area(self, chosen: Ints | None = None) -> Ints:
        """Positions among the chosen sites, or all, each repeated as often as its area asks.

        Plain statistics of those stand for the map.
        """
        chosen = np.arange(len(self)) if chosen is None else chosen
        return np.arange(len(chosen)) if self.areas is None else resampled(self.areas[chosen])

    def apart(self, coords: Floats, members: Ints, squared: Floats) -> Floats:
        """`Groups.apart` for targets with these neighbours, at these squared distances."""
        if self.groups is None:
            return np.ones(len(members))
        apart = self.groups.apart(np.sqrt(squared.min(axis=1)))
        if self.groups.width < np.inf and len(rows := np.flatnonzero(apart < 1)):
            across = self.across_line(coords[:, rows], members[rows], squared[rows])
            apart[rows] = np.clip(across / self.groups.width - 1, apart[rows], 1)
        return apart

    def across_line(self, coords: Floats, members: Ints, squared: Floats) -> Floats:
        """Each target's distance from the line through its nearest site and that group's next."""
        assert self.groups is not None
        each, groups = np.arange(len(members)), self.groups.numbers[members]
        first = squared.argmin(axis=1)
        others = np.where(groups == groups[each, first, None], squared, np.inf)
        others[each, first] = np.inf
        start, end = (self.on_map[:, members[each, k]] for k in (first, others.argmin(axis=1)))
        heading, offset = (end - start).T, (coords[:MAP_AXES] - start).T
        lengths = np.maximum(np.linalg.norm(heading, axis=1), 1e-300)
        return np.asarray(np.linalg.norm(np.cross(heading, offset), axis=1) / lengths)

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
    def coords_and_group(self) -> Floats:
        """The coordinates, and if there are groups, a last row in which they lie 2 apart."""
        if self.groups is None:
            return self.coords
        return np.vstack([self.coords, 2.0 * self.groups.numbers])

    @cached_property
    def with_trend(self) -> Floats:
        """The values with their trend."""
        return self.values + (self.trend if self.measured_trend is None else self.measured_trend)

    @cached_property
    def index(self) -> SiteIndex | MixedIndex:
        """The R-tree, or with axes several."""
        return MixedIndex(self.coords, self.own_reach) if self.axes else SiteIndex(self.coords)

    @cached_property
    def neighbor_index(self) -> SiteIndex | MixedIndex | MultiscaleIndex:
        """The index that chooses the neighbours for kriging."""
        if self.neighbor_weights is None:
            return self.index
        assert isinstance(self.index, SiteIndex)
        return MultiscaleIndex(self.index, self.neighbor_weights)

    def leads(self, targets: Floats) -> Floats:
        """For each axis, each target's steps from the nearest date or depth of any site."""
        rows = zip(self.levels, targets[MAP_AXES:], self.axes, strict=True)
        found = [distance_to_nearest(levels, row) / axis.spacing for levels, row, axis in rows]
        return np.reshape(found, (len(self.axes), targets.shape[1]))

    @cached_property
    def levels(self) -> list[Floats]:
        """For each axis, the distinct coordinates in ascending order."""
        return [np.unique(row) for row in self.along]

    @cached_property
    def extent(self) -> float:
        """The diagonal of the sites' bounding box on the map, without the isolated ones."""
        places = self.on_map.compress(~isolated(self.on_map), axis=1)
        return float(np.linalg.norm(np.ptp(places, axis=1)))

    @cached_property
    def places(self) -> Floats:
        """The distinct places on the map, one a row."""
        return np.unique(self.on_map.T, axis=0) if self.axes else self.on_map.T

    @cached_property
    def spacing(self) -> float:
        """The median distance on the map from a place to the nearest other."""
        sample = self.places[even_sample(len(self.places), 2000)]
        return float(np.median(spatial.KDTree(self.places).query(sample, [2])[0]))

    @property
    def mean_spacing(self) -> float:
        """How far apart the places would lie, if they filled a square of their extent evenly."""
        return float(self.extent / (2 * len(self.places)) ** 0.5)

    @cached_property
    def preference(self) -> float:
        """How strongly sites crowd at high or at low values: a rank correlation, from 0 to 1."""
        pair = self.neighbor_distances(3), self.with_trend[even_sample(len(self), 2000)]
        spacings, values = (np.searchsorted(np.sort(each), each) for each in pair)
        if self.axes or not spacings.std() * values.std():
            return 0.0
        return abs(float(np.corrcoef(spacings, values)[0, 1]))


def sorted_and_drawn(
    site: Ints, values: Floats, draws: Floats, groups: Ints | None
) -> tuple[Ints, Ints]:
    """The rows sorted by site and value, and the one row of each site that its draw picks."""
    counts = np.bincount(site)
    keys = (values, site) if groups is None else (groups, values, site)
    order = np.lexsort(keys) if len(site) > len(counts) else np.argsort(site)
    return order, order[np.cumsum(counts) - counts + (draws * counts).astype(np.intp)]


OUTLIER, EXTREME_OUTLIER = 2, 30
"""How far such a value lies outside the central 98% of the values, in spans of that range."""


def winsorized(sites: Sites, beyond: float = OUTLIER) -> Sites:
    """Clip values over `beyond` spans outside the central 98% to `OUTLIER` spans outside it."""
    values, tail = sites.values, max(1, len(sites) // 100)
    low, high = np.partition(values[sites.by_area()], [tail, -1 - tail])[[tail, -1 - tail]]
    span = high - low
    outlying = (values < low - beyond * span) | (values > high + beyond * span)
    if span <= 0 or len(sites) < 20 or not outlying.any():
        return sites
    clipped = np.clip(values, low - OUTLIER * span, high + OUTLIER * span)
    return replace(
        sites,
        values=np.where(outlying, clipped, values),
        single=np.where(outlying, clipped, sites.single),
    )


def isolated(places: Floats) -> Bools:
    """Which places, a few at most, lie ten times as far from the middle as all the rest."""
    total = places.shape[1]
    middle = np.median(places[:, even_sample(total, 1000)], axis=1, keepdims=True)
    away = np.linalg.norm(places - middle, axis=0)
    rest = -1 - min(max(2, total // 200), total // 10)
    return np.asarray(away > 10 * np.partition(away, rest)[rest])
