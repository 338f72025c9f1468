"""The one path from targets to named results: for points, tiles, validation and workers alike."""

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import track
from geoconformal.common.threads import map_threads, serial_blas
from geoconformal.core.kriging.krige import Targets
from geoconformal.core.neighbors.hilbert import hilbert_order
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.results import Counts, Request, Results

# Batches are the same whatever the number of threads, and so is every bit of the result.
_BATCH = 16_384
# Targets this many times the data's extent away more likely have a wrong CRS than are meant so.
_VERY_FAR = 3


@serial_blas()
def predict(
    fitted: Fitted,
    targets: Targets,
    request: Request,
    *,
    measured: Floats | None = None,
    threads: int = 1,
    progress: bool | None = False,
) -> Results:
    """The requested results, for targets in any order.

    A target whose coordinates or trend are not finite gets NaN. With `measured`, the values that
    were found at the targets, the results include their "plausibility".
    """
    located = np.isfinite(targets.coords.sum(axis=0))
    usable = np.flatnonzero(located & np.isfinite(targets.trend))
    total = len(targets.trend)
    names = request.names if measured is None else (*request.names, "plausibility")
    if len(usable) == total:
        order, out = hilbert_order(targets.coords), np.empty((len(names), total))
    else:
        order = usable[hilbert_order(targets.coords[:, usable])]
        out = np.full((len(names), total), np.nan)
    columns = dict(zip(names, out, strict=True))

    def fill(rows: Ints) -> Counts:
        values = None if measured is None else measured[rows]
        batch = _predict_batch(fitted, targets.take(rows), request, values)
        for name, column in columns.items():
            column[rows] = batch.columns[name]
        return batch.counts

    batches = [order[start : start + _BATCH] for start in range(0, len(order), _BATCH)]
    counts = Counts(
        without_location=int(np.sum(~located)), without_covariate=int(located.sum()) - len(usable)
    )
    done = map_threads(fill, batches, threads if len(batches) > 1 else 1)
    for part in track(done, len(batches), "batch", progress):
        counts = counts.plus(part)
    return Results(columns, counts)


def _predict_batch(
    fitted: Fitted, targets: Targets, request: Request, measured: Floats | None
) -> Results:
    """Every result, requested or not, for usable targets in Hilbert order."""
    response, runs, rows = fitted.response, [], slice(0, 0)
    least, most = fitted.usual_trend
    extrapolated = int(np.sum((targets.trend < least) | (targets.trend > most)))
    targets = fitted.bounded(targets)
    for predictive in fitted.predictor.predict(targets):
        rows = slice(rows.stop, rows.stop + len(predictive.prediction))
        trend = targets.trend[rows]
        run = {
            "prediction": response.prediction(predictive, trend),
            "distance": predictive.distance,
        }
        run["lower"], run["upper"] = response.interval(predictive, trend, request.level)
        for name, threshold in request.thresholds.items():
            run[name] = response.exceedance(predictive, trend, threshold)
        if measured is not None:
            run["plausibility"] = response.plausibility(predictive, trend, measured[rows])
        runs.append(run)
    columns = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    columns["width"] = columns["upper"] - columns["lower"]
    supported = columns["distance"] <= fitted.predictor.supported_distance * (1 + 1e-6)
    columns["supported"] = supported.astype(np.float64)

    counts = Counts(
        predicted=len(targets.trend),
        extrapolated=extrapolated,
        unsupported=int(np.sum(~supported)),
        very_far=int(np.sum(columns["distance"] > _VERY_FAR * fitted.sites.extent)),
        unbounded=int(np.sum(~np.isfinite(columns["width"]))),
        negative=response.count_negative(columns["lower"]),
    )
    return Results(columns, counts)
