"""The area of each zone that passes a limit, and its share of each class, by simulation."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy import special

from geoconformal.common import checks
from geoconformal.common.arrays import Floats, sums_by
from geoconformal.common.threads import serial_blas
from geoconformal.fitting.fitted import Fitted
from geoconformal.intervals.distribution import LEVEL
from geoconformal.options import CHANCES
from geoconformal.predict.exceeding import Exceeding
from geoconformal.predict.points import with_columns
from geoconformal.predict.request import Request, check_reached, subject
from geoconformal.predict.results import predict, support
from geoconformal.predict.simulation import draws_for, normal_scores
from geoconformal.predict.zones import (
    Lattices,
    Shares,
    ZonePoints,
    announce,
    lattice_sizes,
    sizes_by_sites,
)
from geoconformal.read.areas import Zones
from geoconformal.read.axes import Given, values_at
from geoconformal.read.sources import CovariateSource
from geoconformal.write.points import SUBJECT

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
    """A copy of the zones with the area that passes the request's one limit as columns."""
    known, (limit,) = fitted.observations, request.limits
    request.for_model(fitted)
    fitted.check_level(LEVEL, leave_out=False)
    if resolution is None:
        counts = sizes_by_sites(fitted, zones, _POINTS_A_SITE, _LEAST_POINTS)
    else:
        side = checks.positive("resolution", resolution)
        counts = lattice_sizes(shapely.area(zones.shapes) / side**2)
    along = values_at(known.axis_columns, given, zones.rows)
    lattices = Lattices(fitted, zones, counts, sources, along)
    exceeding = Exceeding.of(fitted, limit)
    table = lattices.table(
        3 + len(Shares._fields),
        lambda some: _areas(lattices.points(some), exceeding, request.level),
        progress,
    )
    (lower, upper, mean), shares = table[:3], Shares(*np.nan_to_num(table[3:]))
    announce(lattices, shares, lower, upper)
    if total := shares.area @ (shares.known > 0):
        check_reached(known, limit, round(np.nansum(mean) / total, 12))
    results = {"lower": lower, "upper": upper, "width": upper - lower}
    results["prediction"] = np.clip(mean, lower, upper)
    frame = with_columns(zones.rows.frame, results | shares.columns)
    frame.attrs[SUBJECT] = subject(known, request) | {
        "title": f"area with {known.title} {limit.word} {known.exact_amount(limit.value)}",
        "limit": known.exact_amount(limit.value),
        "unit": ("m²" if known.crs is not None else ""),
    }
    return frame


def _areas(points: ZonePoints, exceeding: Exceeding, level: float) -> Floats:
    """Rows of the lower bound, the upper bound and the mean of the area, and then of `Shares`."""
    chance, distance, is_supported, _ = exceeding.chances(points.targets)
    above = np.zeros((len(points.whole_areas), draws_for(level)))
    for rows in np.split(np.arange(len(chance)), range(_AT_ONCE, len(chance), _AT_ONCE)):
        owners = np.unique(points.owner[rows])
        weights = (points.owner[rows] == owners[:, None]) * (points.areas * is_supported)[rows]
        draws = exceeding.draws(points.targets.take(rows), chance[rows], above.shape[1])
        above[owners] += weights @ draws
    shares = Shares.of(points, *support(exceeding.fitted, points.targets, distance))
    lower, upper = np.quantile(above, [(1 - level) / 2, (1 + level) / 2], axis=1, method="weibull")
    # None of the land that could not be tested may pass the limit, or all of it.
    upper += shares.area * (1 - shares.supported)
    untested = sums_by(points.owner, points.areas * chance * ~is_supported, len(above))
    mean = (above.mean(axis=1) + untested) / np.where(shares.known > 0, shares.known, np.nan)
    results = np.minimum([lower, upper, mean], shares.area)  # Sums may round upwards.
    return np.array([*np.where(shares.known > 0, results, np.nan), *shares])


_SHARE_POINTS_A_SITE, _LEAST_SHARE_POINTS = 10, 377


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
    counts = sizes_by_sites(fitted, zones, _SHARE_POINTS_A_SITE, _LEAST_SHARE_POINTS)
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
    frame = with_columns(zones.rows.frame, results | shares.columns)
    frame.attrs[SUBJECT] = subject(known, request)
    return frame


def _shares(fitted: Fitted, points: ZonePoints, request: Request) -> Floats:
    """Rows of each class's mean share, its lower bound and its upper bound; then of `Shares`."""
    level, owner, total = request.level, points.owner, len(points.whole_areas)
    found = predict(
        fitted, points.targets, Request(level, ("distance", CHANCES), classes=request.classes)
    ).columns
    chances = np.array([found[name] for name in request.chance_names])
    unsupported, very_far = support(fitted, points.targets, found["distance"])
    shares = Shares.of(points, unsupported, very_far)
    weights = points.areas / np.bincount(owner, points.areas, total)[owner]
    means = np.zeros((len(chances), total))
    draws = np.zeros((len(chances), total, draws_for(level)))
    for rows in np.split(np.arange(len(owner)), range(_AT_ONCE, len(owner), _AT_ONCE)):
        owners = np.unique(owner[rows])
        parts = (owner[rows] == owners[:, None]) * weights[rows]
        scores = normal_scores(fitted, points.targets.take(rows), draws.shape[2])
        means[:, owners] += chances[:, rows] @ parts.T
        for own, chance in zip(draws, chances[:, rows], strict=True):
            own[owners] += (parts * ~unsupported[rows]) @ (scores > -special.ndtri(chance)[:, None])
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=2, method="weibull")
    # The land that could not be tested may be of any class.
    lower, upper = lower * shares.known, upper * shares.known + 1 - shares.supported
    results = np.vstack([means, np.minimum(lower, means), np.clip(upper, means, 1)])
    return np.vstack([np.where(shares.known > 0, results, np.nan), *shares])
