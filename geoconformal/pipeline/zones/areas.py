"""From zones to a table of the areas that lie above a limit, with intervals."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.common.threads import serial_blas
from geoconformal.geo.covariates import CovariateSource
from geoconformal.io.read.areas.zones import Zones
from geoconformal.io.read.values.axes import Given, values_at
from geoconformal.io.write.points import SUBJECT
from geoconformal.pipeline.exceeding import Exceeding
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.points import with_columns
from geoconformal.pipeline.results import Request, check_reached, subject
from geoconformal.pipeline.simulation import LEVEL, draws_for
from geoconformal.pipeline.zones.lattices import Lattices, ZonePoints, lattice_sizes, sizes_by_sites
from geoconformal.pipeline.zones.notices import Shares, announce

# Each point has noise of its own, which a real zone averages away. So it takes many.
_POINTS_A_SITE, _LEAST_POINTS = 20, 610
_AT_ONCE = 2048


@serial_blas()
def zonal_areas(
    fitted: Fitted,
    zones: Zones,
    sources: list[CovariateSource],
    given: Given,
    request: Request,
    resolution: Any,
    progress: bool | None,
) -> gpd.GeoDataFrame:
    """A copy of the zones with the area above the request's one threshold as columns."""
    known, (limit,) = fitted.observations, request.exceeds
    request.for_model(fitted)
    fitted.predictor.check_level(LEVEL, leave_out=False)
    if resolution is None:
        counts = sizes_by_sites(fitted, zones, _POINTS_A_SITE, _LEAST_POINTS)
    else:
        side = checks.positive("resolution", resolution)
        counts = lattice_sizes(shapely.area(zones.shapes) / side**2)
    along = values_at(known.axis_columns, given, zones.rows)
    lattices, exceeding = (
        Lattices(fitted, zones, counts, sources, along),
        Exceeding.of(fitted, limit),
    )
    table = lattices.table(
        3 + len(Shares._fields),
        lambda some: _areas(lattices.points(some), exceeding, request.level),
        progress,
    )
    (lower, upper, mean), shares = table[:3], Shares(*np.nan_to_num(table[3:]))
    announce(lattices, shares, lower, upper)
    if total := shares.area @ shares.known:
        check_reached(known, limit, round(np.nansum(mean) / total, 12))
    results = {"lower": lower, "upper": upper, "width": upper - lower}
    results["prediction"] = np.clip(mean, lower, upper)
    frame = with_columns(zones.rows.table, results | shares.columns)
    frame.attrs[SUBJECT] = subject(known, request) | {
        "title": f"area with {known.title} over {known.exact_amount(limit)}",
        "limit": known.exact_amount(limit),
        "unit": "m²" * (known.crs is not None),
    }
    return frame


def _areas(points: ZonePoints, exceeding: Exceeding, level: float) -> Floats:
    """Rows of the lower bound, the upper bound and the mean of the area, and then of `Shares`."""
    chance, distance, _ = exceeding.chances(points.targets)
    above = np.zeros((len(points.whole_areas), draws_for(level)))
    for rows in np.split(np.arange(len(chance)), range(_AT_ONCE, len(chance), _AT_ONCE)):
        owners = np.unique(points.owner[rows])
        weights = (points.owner[rows] == owners[:, None]) * points.areas[rows]
        draws = exceeding.draws(points.targets.take(rows), chance[rows], above.shape[1])
        above[owners] += weights @ draws
    shares = Shares.of(exceeding.fitted, points, distance)
    above = np.minimum(above, shares.area[:, None])  # Sums may round upwards.
    bounds = np.quantile(above, [(1 - level) / 2, (1 + level) / 2], axis=1, method="weibull")
    results = np.where(shares.known > 0, [*bounds, above.mean(axis=1)], np.nan)
    return np.array([*results, *shares])
