"""Choosing where to sample next: one site at a time, each the one that gains most.

A sample explains part of the variance of the errors around it. That narrows their intervals, and
makes it less likely that they are put on the wrong side of a limit.
"""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import spatial, special

from geoconformal.common import checks
from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.common.feedback import track
from geoconformal.common.text import counted
from geoconformal.common.threads import serial_blas
from geoconformal.errors import InputError
from geoconformal.fitting.fitted import Fitted
from geoconformal.fitting.variables import ModelTargets
from geoconformal.geo.masks import holds
from geoconformal.neighbors.hilbert import hilbert_order
from geoconformal.options import HULL
from geoconformal.predict.map_plan import at_one_slice, plan_map
from geoconformal.predict.points import read_targets, with_columns
from geoconformal.predict.request import Request, check_reached, subject
from geoconformal.predict.results import predict
from geoconformal.predict.simulation import normal_scores
from geoconformal.predict.tiles import MapJob
from geoconformal.read.areas import read_mask
from geoconformal.read.axes import Given
from geoconformal.read.table import Points, with_geometry
from geoconformal.survey.sampling import even_sample
from geoconformal.write.points import SUBJECT

_CELLS, _MOST_CANDIDATES, _MOST_SITES, _DRAWS = 1600, 2500, 1000, 999
# The model may be wrong where it is sure, so a chance's normal score is shrunk by this factor.
_DOUBT = 0.8
# The share of the errors that is taken to fade with distance alone. It spreads the sites where the
# covariance shows no pattern.
_BY_DISTANCE = 0.25
_LEAST_GAIN = 0.002  # of a cell's variance


@serial_blas()
def suggest_sites(
    fitted: Fitted,
    request: Request,
    count: Any,
    mask: Any,
    candidates: Any,
    resolution: Any,
    covariates: Any,
    given: Given,
) -> gpd.GeoDataFrame:
    """Points with a rank: some of the candidates, or else of the cells of a map."""
    count, data = checks.whole("count", count, 1), fitted.observations
    request = request.for_model(fitted)

    def plan() -> MapJob:
        area = HULL if mask is None else mask
        return at_one_slice(
            plan_map(fitted, request, resolution, mask=area, covariates=covariates), given
        )

    if candidates is None:
        x, y = (job := plan()).sample_cells(max(_CELLS, 2 * min(count, _MOST_SITES)))
        points = Points.of(pd.DataFrame(index=range(len(x))), x, y, job.grid.crs, "the map")
        places = job.targets(x, y)
        rows = _thinned(places, places.usable)
    else:
        points, places = read_targets(fitted, candidates, covariates, given)
        area = None if mask is None else read_mask(mask, data, data.crs)
        inside = area is None or holds(area, points.x, points.y, points.crs)
        rows = _thinned(places, places.usable & inside)
        try:
            cells = (job := plan()).targets(*job.sample_cells(_CELLS))
        except InputError:
            # Only the candidates have covariates or dates, so they stand for the map.
            cells = places.take(rows)
    if count > min(len(rows), _MOST_SITES):
        raise InputError(
            f"{counted(count, 'site')} were asked for, and at most {min(len(rows), _MOST_SITES):,} "
            "can be chosen from the places that lie in the mask and have their covariates. Ask "
            "for fewer.",
        )
    places = places.take(rows)
    cells = places if candidates is None else cells.take(_thinned(cells, cells.usable))
    chosen = rows[_choose(fitted, request, cells, places, count)]
    table = with_geometry(points.frame.iloc[chosen], points.x[chosen], points.y[chosen], points.crs)
    table = table.reset_index(drop=True) if candidates is None else table
    frame = with_columns(table, {"rank": np.arange(1, count + 1)})
    frame.attrs = {SUBJECT: subject(data, request)}
    return frame


def _thinned(targets: ModelTargets, wanted: Any) -> Ints:
    """An even sample of the wanted targets, in Hilbert order."""
    rows = np.flatnonzero(wanted)
    rows = rows[hilbert_order(targets.coords[:, rows])]
    return rows[even_sample(len(rows), _MOST_CANDIDATES)] if len(rows) else rows


def _choose(
    fitted: Fitted, request: Request, cells: ModelTargets, places: ModelTargets, count: int
) -> list[int]:
    """The places that lower the cells' summed loss most, in their order."""
    loss, total = _losses(fitted, request, cells), len(cells.usable)
    covariance = _correlations(fitted, cells, places, count)
    cross, own = covariance[:total], covariance[-len(places.usable) :]  # The update changes both.
    explained, chosen = np.zeros(total), list[int]()
    for _ in track(range(count), count, "site"):
        gains = cross**2 / np.maximum(own.diagonal(), 1e-3)
        cell, place = np.divmod(np.flatnonzero(gains > _LEAST_GAIN), len(own))
        now = loss(np.arange(total), explained)
        falls = now[cell] - loss(cell, explained[cell] + gains[cell, place])
        worth = np.bincount(place, falls, len(own))
        worth[chosen] = -np.inf
        chosen.append(best := int(worth.argmax()))
        explained += gains[:, best]
        covariance -= np.outer(covariance[:, best], own[best] / max(own[best, best], 1e-3))
    return chosen


def _correlations(fitted: Fitted, cells: ModelTargets, places: ModelTargets, count: int) -> Floats:
    """Of the errors: a row for each cell and then for each place, and a column for each place."""

    def unit_scores(targets: ModelTargets) -> Any:
        scores = normal_scores(fitted, targets, _DRAWS, np.float32)
        return (scores / np.linalg.norm(scores, axis=1, keepdims=True)).astype(np.float32)

    if cells is places:  # Then one set of rows serves for both.
        return _blended(fitted, unit_scores(places), places.coords, 0, count)
    scores = np.vstack([unit_scores(cells), unit_scores(places)])
    coords = np.hstack([cells.coords, places.coords])
    return _blended(fitted, scores, coords, len(cells.usable), count)


def _blended(fitted: Fitted, scores: Floats, coords: Floats, first: int, count: int) -> Floats:
    """Each row's correlation with those from `first` on: by the draws, and partly by distance."""
    points = coords[:MAP_AXES].T
    extent = np.linalg.norm(np.ptp(points, axis=0))
    spacing = extent / (2 * (len(fitted.sites.places) + count)) ** 0.5
    distances = spatial.distance.cdist(points, points[first:]) / (spacing / 2 or 1)
    near = np.exp(-distances.astype(np.float32))
    return np.asarray((1 - _BY_DISTANCE) * (scores @ scores[first:].T) + _BY_DISTANCE * near)


def _losses(fitted: Fitted, request: Request, cells: ModelTargets) -> Any:
    """The function from some cells, and the explained share of their variance, to their losses."""
    found, counts = predict(fitted, cells, request)
    counts._replace(unsupported=0).announce("cell", fitted)  # Such cells need samples most.
    left = np.linspace(1, 1e-6, 41)
    table = np.outer(np.nan_to_num(found["width"], posinf=1e30), left)
    table /= table.max() or 1
    for limit in request.limits:
        chance = found[limit.name]
        check_reached(fitted.observations, limit, round(float(chance.mean()), 3))
        # The chance of being on the wrong side, on average over what the samples may show.
        scores = _DOUBT * special.ndtri(np.clip(chance, 1e-3, 1 - 1e-3))
        table = 2 * special.owens_t(scores[:, None], np.sqrt(left / (1 + 1e-9 - left)))

    def loss(rows: Ints, explained: Floats) -> Floats:
        position = np.clip(explained, 0, 0.999) * (len(left) - 1)
        below = position.astype(np.intp)
        start = table[rows, below]
        return np.asarray(start + (position - below) * (table[rows, below + 1] - start))

    return loss
