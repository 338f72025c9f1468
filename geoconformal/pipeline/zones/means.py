"""From zones to a table of their means, with intervals."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy import spatial

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import notify, track
from geoconformal.common.text import counted
from geoconformal.common.threads import map_threads, serial_blas, thread_count
from geoconformal.core.neighbors.hilbert import hilbert_order
from geoconformal.core.sampling import even_sample
from geoconformal.geo.covariates import CovariateSource
from geoconformal.geo.lattice import SIZES
from geoconformal.geo.raster import Raster
from geoconformal.io.read.areas.zones import Zones, read_zones
from geoconformal.io.read.covariates import find_sources
from geoconformal.io.read.values.axes import Given, values_at
from geoconformal.io.write.points import SUBJECT
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.points import with_columns
from geoconformal.pipeline.results import Counts, Request, subject
from geoconformal.pipeline.zones.averages import Averages, ZoneJob
from geoconformal.pipeline.zones.distribution import ZoneDistribution
from geoconformal.pipeline.zones.moments import LEVEL, left_out_bias
from geoconformal.pipeline.zones.slices import in_each_slice
from geoconformal.pipeline.zones.slopes import SlopeErrors

_POINTS_A_SITE = 4
# A covariate's raster may vary far more finely than the sites lie.
_LEAST_POINTS, _LEAST_WITH_RASTERS = 89, 377
_POINTS_A_BATCH = 16_384


@serial_blas()
def zonal_means(
    fitted: Fitted,
    data: Any,
    layer: str | None,
    covariates: Any,
    given: Given,
    request: Request,
    progress: bool | None,
) -> gpd.GeoDataFrame:
    """A copy of the zones with the results as columns."""
    known = fitted.observations
    fitted.predictor.check_level(LEVEL, leave_out=False)
    zones = read_zones(data, layer, known)
    sources = find_sources(known, covariates, zones.rows)
    return in_each_slice(
        known.axis_columns, given, lambda at: _means(fitted, zones, sources, at, request, progress)
    )


def _means(
    fitted: Fitted,
    zones: Zones,
    sources: list[CovariateSource],
    given: Given,
    request: Request,
    progress: bool | None,
) -> gpd.GeoDataFrame:
    known = fitted.observations
    along = values_at(known.axis_columns, given, zones.rows)
    has_rasters = any(isinstance(each, Raster) for each in sources)
    least = _LEAST_WITH_RASTERS if has_rasters else _LEAST_POINTS
    places = fitted.sites.on_map.T
    tree = spatial.KDTree(np.unique(places, axis=0) if fitted.sites.axes else places)
    counts = _lattice_sizes(fitted, tree, zones, least)
    spacing = float(np.median(tree.query(tree.data[even_sample(tree.n, 2000)], [2])[0]))
    bias, slopes = left_out_bias(fitted), SlopeErrors.of(fitted)
    job = ZoneJob(fitted, zones, counts, sources, along, bias, slopes, spacing)
    batches = _batches(zones, counts)
    done = map_threads(job.average, batches, thread_count(fitted.settings.threads))
    table = np.zeros((len(Averages._fields), len(counts)))
    for part, rows in zip(track(done, len(batches), "batch", progress), batches, strict=True):
        table[:, rows] = part
    found = Averages(*table)
    distribution = ZoneDistribution.of(fitted, found)
    lower, upper = distribution.interval(request.level)
    results = {"lower": lower, "upper": upper, "width": upper - lower}
    results["prediction"] = distribution.prediction
    chances = {name: distribution.exceedance(each) for name, each in request.thresholds.items()}
    supported = np.round(found.known * (1 - found.unsupported), 9) + 0.0
    extras = {"area": found.area, "supported": supported}
    _announce(fitted, found, np.isfinite(along.sum(axis=0)), lower, upper)
    frame = with_columns(zones.rows.table, results | extras | chances)
    frame.attrs[SUBJECT] = subject(known, request)
    return frame


def _lattice_sizes(fitted: Fitted, places: Any, zones: Zones, least: int) -> Ints:
    """How many points stand for each zone: a few for each site that it may hold. 0 if empty."""
    rows, sizes = zones.rows, np.zeros(len(zones.shapes), np.intp)
    filled = np.flatnonzero((areas := shapely.area(zones.shapes)) > 0)
    west, south, east, north = shapely.bounds(zones.shapes[filled]).T
    middle, *corners = (
        np.nan_to_num(fitted.space.coords(x, y, rows.crs).T, posinf=0, neginf=0)
        for x, y in ((rows.x[filled], rows.y[filled]), (west, south), (east, north))
    )
    radius = np.linalg.norm(corners - middle, axis=2).max(axis=0)
    around = places.query_ball_point(middle, radius, return_length=True)
    circles = np.pi * np.hypot(east - west, north - south) ** 2 / 4
    # The root is for a long, thin zone, which passes sites without holding them.
    wanted = _POINTS_A_SITE * np.maximum(around * areas[filled] / circles, np.sqrt(around))
    sizes[filled] = np.take(SIZES, np.searchsorted(SIZES, np.maximum(wanted, least)), mode="clip")
    return sizes


def _batches(zones: Zones, counts: Ints) -> list[Ints]:
    """Batches of adjacent zones, without the empty ones. The threads do not change them."""
    if not len(filled := np.flatnonzero(counts)):
        return []
    middles = np.array([zones.rows.x, zones.rows.y, np.zeros(len(counts))])
    order = filled[hilbert_order(middles[:, filled])]
    numbers = np.cumsum(counts[order]) // _POINTS_A_BATCH
    return np.split(order, np.flatnonzero(np.diff(numbers)) + 1)


def _announce(fitted: Fitted, found: Averages, dated: Any, lower: Floats, upper: Floats) -> None:
    """Give the notices that points would get, for each zone in which some point has the problem."""
    lost, predicted = (found.area > 0) & (found.known == 0), found.known > 0
    has_covariates = dated & bool(fitted.covariates)
    Counts(
        predicted=int(predicted.sum()),
        without_location=int(np.sum(lost & ~has_covariates)),
        without_covariate=int(np.sum(lost & has_covariates)),
        extrapolated=int(np.count_nonzero(found.extrapolated)),
        unsupported=int(np.count_nonzero(found.too_far)),
        beyond_axes=int(np.count_nonzero(found.beyond_axes)),
        very_far=int(np.sum(found.very_far > 0.999)),
        unbounded=int(np.sum(np.isinf(upper - lower))),
        negative=fitted.count_negative(lower),
    ).announce("zone", fitted.predictor.supported_distance)
    if (partial := predicted & (found.known < 1 - 1e-9)).any():
        notify(
            "partial-zones",
            f"In {counted(int(partial.sum()), 'zone')} a covariate is missing over part of the "
            f"area, at worst {100 - 100 * found.known[partial].min():.3g}%. The mean is of the "
            "rest, and that part counts as unsupported.",
        )
