"""From zones to a table of their means, with intervals."""

import geopandas as gpd
import numpy as np

from geoconformal.common.threads import serial_blas
from geoconformal.geo.covariates import CovariateSource
from geoconformal.geo.raster import Raster
from geoconformal.io.read.areas.zones import Zones
from geoconformal.io.read.values.axes import Given, values_at
from geoconformal.io.write.points import SUBJECT
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.points import with_columns
from geoconformal.pipeline.results import Request, subject
from geoconformal.pipeline.zones.averages import Averages, ZoneJob
from geoconformal.pipeline.zones.distribution import ZoneDistribution
from geoconformal.pipeline.zones.lattices import Lattices, sizes_by_sites
from geoconformal.pipeline.zones.moments import LEVEL, left_out_bias
from geoconformal.pipeline.zones.notices import Shares, announce
from geoconformal.pipeline.zones.slopes import SlopeErrors

_POINTS_A_SITE = 4
# A covariate's raster may vary far more finely than the sites lie.
_LEAST_POINTS, _LEAST_WITH_RASTERS = 89, 377


@serial_blas()
def zonal_means(
    fitted: Fitted,
    zones: Zones,
    sources: list[CovariateSource],
    given: Given,
    request: Request,
    progress: bool | None,
) -> gpd.GeoDataFrame:
    """A copy of the zones with the results as columns."""
    fitted.predictor.check_level(LEVEL, leave_out=False)
    known, request = fitted.observations, request.for_model(fitted)
    along = values_at(known.axis_columns, given, zones.rows)
    has_rasters = any(isinstance(each, Raster) for each in sources)
    least = _LEAST_WITH_RASTERS if has_rasters else _LEAST_POINTS
    counts = sizes_by_sites(fitted, zones, _POINTS_A_SITE, least)
    lattices = Lattices(fitted, zones, counts, sources, along)
    job = ZoneJob(lattices, left_out_bias(fitted), SlopeErrors.of(fitted))
    table = lattices.table(len(Averages._fields + Shares._fields), job.average, progress)
    found, shares = Averages(*table[:4]), Shares(*np.nan_to_num(table[4:]))

    distribution = ZoneDistribution.of(fitted, found)
    lower, upper = distribution.interval(request.level)
    results = {"lower": lower, "upper": upper, "width": upper - lower}
    results["prediction"] = distribution.prediction
    chances = {name: distribution.exceedance(each) for name, each in request.thresholds.items()}
    announce(lattices, shares, lower, upper)
    frame = with_columns(zones.rows.table, results | shares.columns | chances)
    frame.attrs[SUBJECT] = subject(known, request)
    return frame


def with_totals(fitted: Fitted, means: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The zones' means, and those times their areas."""
    fitted.check_is_quantity("a total")
    names = {"total_lower": "lower", "total_upper": "upper", "total": "prediction"}
    return with_columns(means, {new: means[old] * means["area"] for new, old in names.items()})
