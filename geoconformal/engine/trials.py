"""Intervals for values that the model did not see: left out singly, in folds, or held out."""

from typing import Any, NamedTuple

import numpy as np

from geoconformal import checks
from geoconformal.core.arrays import Floats, Ints
from geoconformal.core.regional import cubes
from geoconformal.engine.evaluate import Query, evaluate
from geoconformal.engine.fitted import Fitted
from geoconformal.engine.fitting import fit
from geoconformal.engine.request import EXTRAS, Request, Tally
from geoconformal.engine.settings import Settings
from geoconformal.engine.threads import thread_count
from geoconformal.errors import InputError, counted, warn
from geoconformal.gis.covariates import find_sources, gather
from geoconformal.gis.observations import Observations, read_values, usable
from geoconformal.gis.rasters import is_raster

_FOLDS = 10


class Trial(NamedTuple):
    """Observations, where they lie, and what was predicted for them."""

    observations: Observations
    coords: Floats
    results: Floats  # the rows of `request(level).names`, then the value's plausibility
    tally: Tally
    scheme: str


def request(level: float) -> Request:
    return Request.of(level, EXTRAS)


def leave_out(fitted: Fitted, level: float) -> Trial:
    """Predict every observation without its site."""
    fitted.predictor.check(fitted.kriging, level, leave_out=True)
    own = fitted.site_of_place[fitted.place_of_row]
    observations, own = fitted.observations.take(own >= 0), own[own >= 0]
    sites = fitted.kriging.sites
    query = Query(
        sites.coords[:, own],
        fitted.trend_of_row[fitted.is_site[fitted.place_of_row]],
        own,
        observations.values,
    )
    results, tally = evaluate(
        fitted, query, request(level), thread_count(fitted.settings.threads), None
    )
    return Trial(observations, query.coords, results, tally, "leaving out one site at a time")


def hold_out(fitted: Fitted, data: Any, level: float) -> Trial:
    """Predict separate observations of the same value."""
    fitted.predictor.check(fitted.kriging, level, leave_out=False)
    known, notes = fitted.observations, list[str]()
    value = known.name
    if isinstance(data, tuple) and len(data) == 2:
        data, value = data
    elif is_raster(data):
        value = None
    points, column, grid = read_values(
        data, value, notes, usual_crs=known.crs, usual_columns=known.columns
    )
    sources = find_sources(known.covariates, None, points, known.crs, notes)
    values = gather(known.covariates, sources, points.x, points.y, points.crs)
    trial = _predict(fitted, usable(points, column, grid, known.covariates, values, notes), level)
    distances = trial.results[request(level).names.index("distance")]
    # A round trip through another CRS moves a point a little.
    if shared := int(np.sum(distances <= 1e-6 * fitted.kriging.sites.extent)):
        notes.append(
            f"The hold-out has {counted(shared, 'point')} at sites that the model was fitted on. "
            "If they are the same measurements, they flatter the result."
        )
    warn(*notes)
    return trial


def deal_folds(coords: Floats, block_size: float | None, rng: np.random.Generator) -> Ints:
    """Deal whole sites, or the squares of a size, into ten folds."""
    _, group = np.unique(coords.T, axis=0, return_inverse=True)
    if block_size is not None:
        side, sites = checks.positive("block_size", block_size), group.max() + 1
        corner = coords.min(axis=1, keepdims=True)
        _, group = np.unique(cubes(coords - corner, side), return_inverse=True)
        if (blocks := group.max() + 1) < 3:
            raise InputError(
                f"block_size={side:g} gives only {counted(blocks, 'block')}. Use a size well "
                f"below their extent of {np.ptp(coords, axis=1).max():.4g} (metres, given a CRS)."
            )
        if blocks == sites:
            warn(
                f"No block of size {side:g} holds two sites. block_size is in metres, given a CRS."
            )
    return np.asarray((rng.permutation(group.max() + 1) % _FOLDS)[group])


def in_folds(
    settings: Settings, observations: Observations, coords: Floats, folds: Ints, level: float
) -> Trial:
    """Predict each fold from a model that is fitted afresh without it."""
    results, tally = np.empty((len(request(level).names) + 1, len(folds))), Tally()
    for fold in np.unique(folds):
        fitted = fit(settings, observations.take(folds != fold), [])
        fitted.predictor.check(fitted.kriging, level, leave_out=False)
        part = _predict(fitted, observations.take(folds == fold), level)
        results[:, folds == fold], tally = part.results, tally.plus(part.tally)
    return Trial(observations, coords, results, tally, "leaving out one fold at a time")


def _predict(fitted: Fitted, observations: Observations, level: float) -> Trial:
    coords = fitted.frame.place(observations.x, observations.y, observations.crs)
    query = Query(coords, fitted.trend_at(observations.covariate_values), None, observations.values)
    results, tally = evaluate(
        fitted, query, request(level), thread_count(fitted.settings.threads), None
    )
    return Trial(observations, coords, results, tally, "predicting a separate hold-out")
