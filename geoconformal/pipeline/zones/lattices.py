"""The points that stand for each zone, as targets."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS
from scipy import spatial

from geoconformal.common.arrays import Floats, Ints, sums_by
from geoconformal.common.feedback import track
from geoconformal.common.threads import map_threads, thread_count
from geoconformal.core.neighbors.hilbert import hilbert_order
from geoconformal.geo.covariates import CovariateSource, covariate_values
from geoconformal.geo.lattice import SIZES, edges_of, lattice_in
from geoconformal.io.read.areas.zones import Zones
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.variables.variable import ModelTargets

_POINTS_A_BATCH = 16_384


class ZonePoints(NamedTuple):
    """The points of some zones that can be predicted, in Hilbert order."""

    whole_areas: Floats  # of each zone, with the points that cannot
    targets: ModelTargets
    owner: Ints  # each point's zone, among these
    numbers: Ints  # its position in that zone's lattice
    areas: Floats  # that it stands for
    covariates: Floats
    along: Floats
    place: tuple[Floats, Floats, CRS | None]


@dataclass(frozen=True, eq=False)
class Lattices:
    """A lattice of points in each zone."""

    fitted: Fitted
    zones: Zones
    counts: Ints  # of the points in each
    sources: list[CovariateSource]  # an array has a value for each zone
    along: Floats  # each zone's date and depth

    def table(self, rows: int, work: Callable[[Ints], Floats], progress: bool | None) -> Floats:
        """What `work` gives for each batch, with a column for each zone; NaN for an empty one."""
        batches, table = self._batches, np.full((rows, len(self.counts)), np.nan)
        done = map_threads(work, batches, thread_count(self.fitted.settings.threads))
        for part, zones in zip(track(done, len(batches), "batch", progress), batches, strict=True):
            table[:, zones] = part
        return table

    @property
    def _batches(self) -> list[Ints]:
        """Batches of adjacent zones, without the empty ones. The threads do not change them."""
        if not len(filled := np.flatnonzero(self.counts)):
            return []
        middles = np.array([self.zones.rows.x, self.zones.rows.y, np.zeros(len(self.counts))])
        order = filled[hilbert_order(middles[:, filled])]
        numbers = np.cumsum(self.counts[order]) // _POINTS_A_BATCH
        return np.split(order, np.flatnonzero(np.diff(numbers)) + 1)

    def points(self, chosen: Ints) -> ZonePoints:
        """The points of these zones, none of which is empty."""
        fitted, crs = self.fitted, self.zones.rows.crs
        shapes, counts = self.zones.shapes[chosen], self.counts[chosen]
        x, y = np.hstack(list(map(lattice_in, edges_of(shapes), counts.tolist())))
        owner = np.repeat(np.arange(len(chosen)), counts)
        areas = fitted.space.area_scale(x, y, crs) * (shapely.area(shapes) / counts)[owner]
        along = self.along[:, chosen[owner]]
        sources = [
            np.broadcast_to(each, len(self.counts))[chosen[owner]]
            if isinstance(each, np.ndarray)
            else each
            for each in self.sources
        ]
        covariates = covariate_values(fitted.observations.covariates, sources, x, y, crs)
        targets = fitted.targets(x, y, crs, covariates, along)
        used = np.flatnonzero(targets.usable & np.isfinite(areas))
        used = used[hilbert_order(targets.coords[:, used])]
        return ZonePoints(
            sums_by(owner, np.where(np.isfinite(areas), areas, 0)),
            targets.take(used),
            owner[used],
            used - (np.cumsum(counts) - counts)[owner[used]],
            areas[used],
            covariates[:, used],
            along[:, used],
            (x[used], y[used], crs),
        )


def sizes_by_sites(fitted: Fitted, zones: Zones, per_site: int, least: int) -> Ints:
    """How many points stand for each zone: some for each site that it may hold. 0 if empty."""
    rows, wanted = zones.rows, np.zeros(len(zones.shapes))
    filled = np.flatnonzero((areas := shapely.area(zones.shapes)) > 0)
    west, south, east, north = shapely.bounds(zones.shapes[filled]).T
    middle, *corners = (
        np.nan_to_num(fitted.space.coords(x, y, rows.crs).T, posinf=0, neginf=0)
        for x, y in ((rows.x[filled], rows.y[filled]), (west, south), (east, north))
    )
    radius = np.linalg.norm(corners - middle, axis=2).max(axis=0)
    tree = spatial.KDTree(fitted.sites.places)
    around = tree.query_ball_point(middle, radius, return_length=True)
    circles = np.pi * np.hypot(east - west, north - south) ** 2 / 4
    # The root is for a long, thin zone, which passes sites without holding them.
    held = np.maximum(around * areas[filled] / circles, np.sqrt(around))
    wanted[filled] = np.maximum(per_site * held, least)
    return lattice_sizes(wanted)


def lattice_sizes(wanted: Floats) -> Ints:
    """The next size that a lattice can have, for each number of points above 0."""
    return np.where(wanted > 0, np.take(SIZES, np.searchsorted(SIZES, wanted), mode="clip"), 0)
