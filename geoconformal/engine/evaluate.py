"""The one way from targets to named arrays: for points, tiles, xarray chunks and Dask workers."""

from typing import NamedTuple

import numpy as np

from geoconformal.core.arrays import Floats, Ints
from geoconformal.core.hilbert import hilbert_order
from geoconformal.core.kriging import Targets
from geoconformal.engine.fitted import Fitted
from geoconformal.engine.request import BANDS, EXTRAS, Request, Tally
from geoconformal.engine.threads import map_threads, serial_blas, with_progress
from geoconformal.methods.base import Forecast

# Blocks are the same whatever the number of threads, and so is every bit of the result.
_BLOCK = 16_384
# Targets this many times the data's extent away are likelier a wrong CRS than a wish.
_REMOTE = 3


class Query(NamedTuple):
    """Targets in any order. Those whose coordinates or trend are not finite get NaN."""

    coords: Floats
    trend: Floats
    own: Ints | None = None  # the site that each target is, to be left out
    values: Floats | None = None  # what was measured; its plausibility is then added as a last row


@serial_blas()
def evaluate(
    fitted: Fitted, query: Query, request: Request, threads: int = 1, progress: bool | None = False
) -> tuple[Floats, Tally]:
    """One row for each of `request.names`, one column a target."""
    placed = np.isfinite(query.coords.sum(axis=0))
    usable = np.flatnonzero(placed & np.isfinite(query.trend))
    total = len(query.trend)
    whole = len(usable) == total
    order = hilbert_order(query.coords) if whole else usable[hilbert_order(query.coords[:, usable])]
    shape = len(request.names) + (query.values is not None), total
    out = np.empty(shape) if whole else np.full(shape, np.nan)

    def run(rows: Ints) -> Tally:
        block = Query(*(None if part is None else part.take(rows, axis=-1) for part in query))  # type: ignore[arg-type]
        results, tally = _block(fitted, block, request)
        for row, result in zip(out, results, strict=True):
            row[rows] = result
        return tally

    blocks = [order[start : start + _BLOCK] for start in range(0, len(order), _BLOCK)]
    tally = Tally(unplaced=int(np.sum(~placed)), without_covariate=int(placed.sum()) - len(usable))
    results = map_threads(run, blocks, threads if len(blocks) > 1 else 1)
    for part in with_progress(results, len(blocks), "block", progress):
        tally = tally.plus(part)
    return out, tally


def _block(fitted: Fitted, query: Query, request: Request) -> tuple[list[Floats], Tally]:
    parts, start = [], 0
    for forecast in fitted.predictor.forecast(fitted.kriging, Targets(*query[:3])):
        rows = slice(start, start + len(forecast.prediction))
        trend, start = query.trend[rows], rows.stop
        lower, upper = forecast.interval(request.level)
        part = [lower, upper, forecast.prediction, forecast.distance]
        part += [_exceedance(fitted, forecast, trend, value) for value in request.exceeds]
        if query.values is not None:
            part.append(plausibility(fitted, forecast, trend, query.values[rows]))
        parts.append(part)
    lower, upper, prediction, distance, *rest = map(np.concatenate, zip(*parts, strict=True))

    lower = fitted.scale.back(lower + query.trend - fitted.slack)
    upper = fitted.scale.back(upper + query.trend + fitted.slack)
    supported = distance <= fitted.predictor.reach * (1 + 1e-6)
    columns = (
        lower,
        upper,
        upper - lower,
        fitted.scale.back(prediction + query.trend),
        distance,
        supported,
    )
    named = dict(zip(BANDS + EXTRAS, columns, strict=True))
    least, most = fitted.usual_trend
    tally = Tally(
        predicted=len(lower),
        extrapolated=int(np.sum((query.trend < least) | (query.trend > most))),
        unsupported=int(np.sum(~supported)),
        remote=int(np.sum(distance > _REMOTE * fitted.kriging.sites.extent)),
        unbounded=int(np.sum(~np.isfinite(named["width"]))),
        negative=int(np.sum(lower < -2 * fitted.slack)) if fitted.non_negative else 0,
    )
    return [named[name] for name in BANDS + request.extras] + rest, tally


def plausibility(fitted: Fitted, forecast: Forecast, trend: Floats, values: Floats) -> Floats:
    """The plausibility of values in the data's units; 0 for those that cannot occur."""
    scale = fitted.scale
    kriged = scale.forward(values) - trend
    possible = np.isfinite(kriged) & (scale.low <= values) & (values <= scale.high)
    # A value on a limit stands for all those beyond it too.
    least = scale.back(np.array([-np.inf]))
    offset = np.where(possible, kriged - forecast.prediction, 0)
    offset = np.where(values == least, np.minimum(offset, 0), offset)
    offset = np.where(values == scale.high, np.maximum(offset, 0), offset)
    offset -= np.clip(offset, -fitted.slack, fitted.slack)
    chances = np.where(possible, forecast.plausibility(forecast.prediction + offset), 0.0)
    return np.where(np.isnan(values), np.nan, chances)


def _exceedance(fitted: Fitted, forecast: Forecast, trend: Floats, threshold: float) -> Floats:
    scale = fitted.scale
    kriged = scale.forward(np.array([threshold]))
    if not scale.low <= threshold < scale.high or np.isinf(kriged[0]):
        return np.full(len(trend), float(threshold < scale.high))
    # With the slack, a threshold of zero is not passed where everything around is zero.
    return forecast.exceedance(kriged - trend + fitted.slack)
