"""From zones to a table of the share of each class in them, with intervals."""

import geopandas as gpd
import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats
from geoconformal.common.choices import CHANCES
from geoconformal.common.threads import serial_blas
from geoconformal.geo.covariates import CovariateSource
from geoconformal.io.read.areas.zones import Zones
from geoconformal.io.read.values.axes import Given, values_at
from geoconformal.io.write.points import SUBJECT
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.points import with_columns
from geoconformal.pipeline.predict import predict
from geoconformal.pipeline.results import Request, subject
from geoconformal.pipeline.simulation import draws_for, normal_scores
from geoconformal.pipeline.zones.lattices import Lattices, ZonePoints, sizes_by_sites
from geoconformal.pipeline.zones.notices import Shares, announce

_POINTS_A_SITE, _LEAST_POINTS, _AT_ONCE = 10, 377, 2048


@serial_blas()
def zonal_shares(
    fitted: Fitted,
    zones: Zones,
    sources: list[CovariateSource],
    given: Given,
    request: Request,
    progress: bool | None,
) -> gpd.GeoDataFrame:
    """A copy of the zones with the commonest class, and each one's share with its bounds."""
    known, request = fitted.observations, request.for_model(fitted, chances=True)
    counts = sizes_by_sites(fitted, zones, _POINTS_A_SITE, _LEAST_POINTS)
    along = values_at(known.axis_columns, given, zones.rows)
    lattices, rows = Lattices(fitted, zones, counts, sources, along), 3 * len(known.classes)
    table = lattices.table(
        rows + len(Shares._fields),
        lambda some: _shares(fitted, lattices.points(some), request),
        progress,
    )
    (means, lower, upper), shares = np.split(table[:rows], 3), Shares(*np.nan_to_num(table[rows:]))
    announce(lattices, shares, lower[0], upper[0])
    commonest = np.where(shares.known > 0, np.nan_to_num(means).argmax(axis=0), -1)
    results = {"prediction": np.array([*known.classes, None], object)[commonest]}
    for start, values in ("p", means), ("lower", lower), ("upper", upper):
        results |= {
            f"{start}_{name}": each for name, each in zip(known.classes, values, strict=True)
        }
    frame = with_columns(zones.rows.table, results | shares.columns)
    frame.attrs[SUBJECT] = subject(known, request)
    return frame


def _shares(fitted: Fitted, points: ZonePoints, request: Request) -> Floats:
    """Rows of each class's mean share, its lower bound and its upper bound; then of `Shares`."""
    level, owner, total = request.level, points.owner, len(points.whole_areas)
    found = predict(
        fitted, points.targets, Request(level, ("distance", CHANCES), classes=request.classes)
    ).columns
    chances = np.array([found[name] for name in request.chance_names])
    weights = points.areas / np.bincount(owner, points.areas, total)[owner]
    means, draws = (
        np.zeros((len(chances), total)),
        np.zeros((len(chances), total, draws_for(level))),
    )
    for rows in np.split(np.arange(len(owner)), range(_AT_ONCE, len(owner), _AT_ONCE)):
        owners = np.unique(owner[rows])
        parts = (owner[rows] == owners[:, None]) * weights[rows]
        scores = normal_scores(fitted, points.targets.take(rows), draws.shape[2])
        means[:, owners] += chances[:, rows] @ parts.T
        for own, chance in zip(draws, chances[:, rows], strict=True):
            own[owners] += parts @ (scores > -special.ndtri(chance)[:, None])
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=2, method="weibull")
    shares = Shares.of(fitted, points, found["distance"])
    results = np.vstack([means, np.minimum(lower, means), np.clip(upper, means, 1)])
    return np.vstack([np.where(shares.known > 0, results, np.nan), *shares])
