"""What all results for zones share: the points that stand for each, its doubts, and slices."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from scipy import spatial

from geoconformal.common.arrays import Bools, Floats, Ints, sums_by
from geoconformal.common.feedback import notify, track
from geoconformal.common.text import counted
from geoconformal.common.threads import in_parallel, thread_count
from geoconformal.errors import InputError, Option
from geoconformal.fitting.fitted import Fitted, QuantityModel
from geoconformal.fitting.variables import ModelTargets
from geoconformal.geo.polygons import SIZES, edges_of, lattice_in
from geoconformal.neighbors.hilbert import hilbert_order
from geoconformal.predict.points import with_columns
from geoconformal.predict.request import Counts
from geoconformal.read.areas import Zones, read_zones
from geoconformal.read.axes import Given, check_axes_exist, parse_values
from geoconformal.read.covariates import find_sources
from geoconformal.read.schema import AxisColumn
from geoconformal.read.sources import CovariateSource, covariate_values
from geoconformal.write.points import SUBJECT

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
        done = in_parallel(work, batches, thread_count(self.fitted.settings.threads))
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
        covariates = covariate_values(fitted.observations.covariates, sources, x, y, crs, along)
        targets = fitted.without_far_covariates(fitted.targets(x, y, crs, covariates, along))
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


class Shares(NamedTuple):
    """Each zone's area, and the shares of it that can be predicted."""

    area: Floats
    known: Floats  # the share that has a place, a date and covariates
    supported: Floats  # the share that is also near enough to the data
    very_far: Floats

    @classmethod
    def of(cls, points: ZonePoints, unsupported: Bools, very_far: Bools) -> "Shares":
        """The shares of zones, given what `support` says of their points."""
        area = points.whole_areas
        parts = (points.areas, points.areas * ~unsupported, points.areas * very_far)
        sums = (sums_by(points.owner, each, len(area)) for each in parts)
        return cls(area, *(np.round(each / np.where(area > 0, area, 1), 9) for each in sums))

    @property
    def columns(self) -> dict[str, Floats]:
        """The columns that every result for zones has."""
        return {"area": self.area, "supported": self.supported}


def announce(lattices: Lattices, found: Shares, lower: Floats, upper: Floats) -> None:
    """Give the notices that points would get, for each zone in which some point has the problem."""
    fitted, predicted = lattices.fitted, found.known > 0
    lost = (found.area > 0) & ~predicted
    has_covariates = np.isfinite(lattices.along.sum(axis=0)) & bool(fitted.covariates)
    Counts(
        predicted=int(predicted.sum()),
        without_location=int(np.sum(lost & ~has_covariates)),
        without_covariate=int(np.sum(lost & has_covariates)),
        unsupported=int(np.sum(predicted & (found.supported < found.known))),
        very_far=int(np.sum(predicted & (found.very_far == found.known))),
        unbounded=int(np.sum(np.isinf(upper - lower))),
        negative=fitted.count_negative(lower) if isinstance(fitted, QuantityModel) else 0,
    ).announce("zone", fitted)
    if (partial := predicted & (found.known < 1)).any():
        notify(
            "unsupported",
            f"In {counted(int(partial.sum()), 'zone')} a covariate is missing over part of the "
            f"area, at worst {100 - 100 * found.known[partial].min():.3g}%. The intervals allow "
            "for that part, which counts as unsupported.",
        )


def for_zones(
    fitted: Fitted,
    data: Any,
    layer: str | None,
    covariates: Any,
    given: Given,
    results: Callable[[Zones, list[CovariateSource], Given], pd.DataFrame],
) -> pd.DataFrame:
    """Read the zones and find their covariates, and give the results for each slice."""
    known = fitted.observations
    zones = read_zones(data, layer, known)
    sources = find_sources(known, covariates, zones.rows)
    frame = _in_each_slice(known.axis_columns, given, lambda at: results(zones, sources, at))
    at = {
        axis: str(value)
        for axis, value in given.items()
        if np.ndim(value) == 0 and value is not None
    }
    frame.attrs[SUBJECT] = frame.attrs.get(SUBJECT, {}) | at
    return frame


def _in_each_slice(
    columns: tuple[AxisColumn, ...], given: Given, results: Callable[[Given], pd.DataFrame]
) -> pd.DataFrame:
    """The results at the given time and z. A list gives each zone a row for each of its entries."""
    check_axes_exist(columns, given)
    lists = {}
    for column in columns:
        entries = given[column.axis]
        if np.iterable(entries) and not isinstance(entries, str):
            entries = entries if hasattr(entries, "dtype") else list(entries)
            lists[column] = values = parse_values(column, entries)
            if np.isnan(values).any():
                raise InputError(f"{Option(column.axis)} has a missing value. Leave that one out.")
    if not lists:
        return results(given)
    slices = np.array(list(itertools.product(*lists.values())))
    frames = [
        results({**given, **{e.axis: e.format(at) for e, at in zip(lists, each, strict=True)}})
        for each in slices
    ]
    count = len(frames[0])
    zone, entry = np.divmod(np.arange(count * len(slices)), len(slices))
    is_labelled = any(frames[0].index.names) or frames[0].index.dtype.kind not in "iu"
    table = pd.concat(frames).iloc[entry * count + zone]
    table = table if is_labelled else table.reset_index(drop=True)
    return with_columns(table, {e.name: e.shown(slices[entry, k]) for k, e in enumerate(lists)})
