"""The one path from targets to named results: for points, tiles, validation and workers alike."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import track
from geoconformal.common.threads import in_parallel, serial_blas
from geoconformal.errors import InputError, Option
from geoconformal.fitting.fitted import ClassModel, Fitted, QuantityModel
from geoconformal.fitting.variables import ModelTargets
from geoconformal.intervals.distribution import Distribution
from geoconformal.neighbors.hilbert import hilbert_order
from geoconformal.options import SD
from geoconformal.predict.request import CLASSES, SIMULATION, Counts, Request, Results
from geoconformal.predict.simulation import normal_scores
from geoconformal.values.distributions import Around, BackTransformed
from geoconformal.values.kind import Estimate

# Batches are the same whatever the number of threads, and so is every bit of the result.
_BATCH, _BATCH_WITH_DRAWS = 32_768, 2048
_MOST_DRAWN_VALUES = 500_000_000  # 4 GB
# Targets this many metres away more likely have a wrong CRS than are meant so. That distance is
# kept within these multiples of the data's extent.
_WRONG_CRS, _VERY_FAR = 100_000, (3, 100)

# Once glibc has freed a block of this size, it keeps smaller ones for reuse. It would otherwise
# hand each batch's memory back to the system, and mapping it again is a twelfth of a map's time.
np.empty(30_000_000, np.uint8)


class Measured(NamedTuple):
    """The values that were measured at some targets, and their `Observations.sides`."""

    values: Floats
    sides: Ints


@serial_blas()
def predict(
    fitted: Fitted,
    targets: ModelTargets,
    request: Request,
    *,
    measured: Measured | None = None,
    threads: int = 1,
    progress: bool | None = False,
) -> Results:
    """The requested results, for targets in any order.

    A target whose coordinates or trend are not finite gets NaN. With `measured`, the values that
    were found at the targets, the results include their "plausibility".
    """
    located = np.isfinite(targets.coords.sum(axis=0))
    usable = np.flatnonzero(targets.usable)
    total = len(located)
    names = request.names if measured is None else (*request.names, "plausibility")
    if len(usable) == total:
        order, out = hilbert_order(targets.coords), np.empty((len(names), total))
    else:
        order = usable[hilbert_order(targets.coords[:, usable])]
        out = np.full((len(names), total), np.nan)
    columns = dict(zip(names, out, strict=True))
    if total * request.draws > _MOST_DRAWN_VALUES:
        raise InputError(
            f"{request.draws:,} draws at {total:,} places are over the limit of "
            f"{_MOST_DRAWN_VALUES:,} values at once. Take fewer places at a time, or lower "
            f"{Option('draws')}."
        )
    if request.draws:
        columns[SIMULATION] = np.full((total, request.draws), np.nan)
    if request.classes:
        columns[CLASSES] = np.zeros((total, len(request.classes)))

    def fill(rows: Ints) -> Counts:
        counts = Counts()
        for model, some, own in by_model(fitted, targets.take(rows)):
            values = measured and Measured(measured.values[rows[some]], measured.sides[rows[some]])
            batch = _predict_batch(model, own, request, values)
            for name, column in columns.items():
                column[rows[some]] = batch.columns[name]
            counts = counts.plus(batch.counts)
        return counts

    size = _BATCH_WITH_DRAWS if request.draws else _BATCH
    batches = [order[start : start + size] for start in range(0, len(order), size)]
    counts = Counts(
        without_location=int(np.sum(~located)), without_covariate=int(located.sum()) - len(usable)
    )
    done = in_parallel(fill, batches, threads if len(batches) > 1 else 1)
    for part in track(done, len(batches), "batch", progress):
        counts = counts.plus(part)
    return Results(columns, counts)


def by_model(
    fitted: Fitted, targets: ModelTargets
) -> Iterator[tuple[Fitted, Ints | slice, ModelTargets]]:
    """Split the targets by model. Yield the model, the targets' rows and their inputs."""
    if fitted.if_measured is None or targets.if_measured is None:
        yield fitted, slice(None), targets
        return
    own = targets.if_measured.usable
    for model, given, chosen in (
        (fitted, targets, ~own),
        (fitted.if_measured, targets.if_measured, own),
    ):
        if len(rows := np.flatnonzero(chosen)):
            yield model, rows, given.take(rows)


def distributions(
    fitted: QuantityModel, targets: ModelTargets
) -> Iterator[tuple[slice, Distribution, Floats]]:
    """For each run of usable targets: which they are, their distribution and their distances."""
    response, rows, own = fitted.response, slice(0, 0), targets.of(0)
    others = [each.estimate(targets.of(k)) for k, each in enumerate(fitted.variables) if k]
    for predictive in fitted.predictor.predict(own):
        rows = slice(rows.stop, rows.stop + len(predictive.prediction))
        trend = own.trend[rows]
        estimates = [Estimate(predictive.prediction + trend, trend, predictive.standard_error)]
        estimates += [each.take(rows) for each in others]
        found: Distribution = BackTransformed(
            response, predictive, trend, fitted.chose_transform, fitted.least_prediction
        )
        for kind in fitted.kinds:
            found = kind.apply(found, response, estimates)
        if fitted.known:
            found = fitted.known.apply(found, targets.coords[:, rows])
        if targets.own_prediction is not None:
            found = Around(found, targets.own_prediction[rows])
        yield rows, found, predictive.distance


def support(fitted: Fitted, targets: ModelTargets, distance: Floats) -> tuple[Bools, Bools]:
    """Which targets lie beyond what could be tested, and which nowhere near the observations.

    `distance` is that to their nearest sites.
    """
    too_far = distance > fitted.supported_distance * (1 + 1e-6)
    leads = fitted.sites.leads(targets.coords)
    beyond_axes = np.any(leads > fitted.supported_leads[:, None] * (1 + 1e-6), axis=0)
    unsupported = too_far | beyond_axes | fitted.is_far_outside(targets.trends[0])
    extent = fitted.sites.extent
    return unsupported, distance > np.clip(_WRONG_CRS, *np.multiply(_VERY_FAR, extent))


def _predict_batch(
    fitted: Fitted, targets: ModelTargets, request: Request, measured: Measured | None
) -> Results:
    """Every result, requested or not, for usable targets in Hilbert order."""
    if isinstance(fitted, ClassModel):
        columns, negative = _of_classes(fitted, targets, request, measured), 0
    else:
        model = fitted.as_quantity("an interval")
        columns = _of_quantity(model, targets, request, measured)
        negative = model.count_negative(columns["lower"])
    unsupported, very_far = support(fitted, targets, columns["distance"])
    columns["supported"] = (~unsupported).astype(float)
    counts = Counts(
        predicted=len(columns["width"]),
        unsupported=int(unsupported.sum()),
        very_far=int(very_far.sum()),
        unbounded=int(np.sum(~np.isfinite(columns["width"]))),
        negative=negative,
    )
    return Results(columns, counts)


def _of_quantity(
    fitted: QuantityModel, targets: ModelTargets, request: Request, measured: Measured | None
) -> dict[str, Floats]:
    runs: list[dict[str, Floats]] = []
    scores = normal_scores(fitted, targets, request.draws) if request.draws else None
    for rows, distribution, distance in distributions(fitted, targets):
        run: dict[str, Any] = {"prediction": distribution.prediction, "distance": distance}
        run["lower"], run["upper"] = distribution.interval(request.level)
        run |= {limit.name: limit.chance(distribution) for limit in request.limits}
        if request.quantiles:
            run |= zip(
                request.quantile_names, distribution.best_quantiles(request.quantiles), strict=True
            )
        if SD in request.extras:
            run[SD] = distribution.standard_deviation(*fitted.sane_range)
        if scores is not None:
            run[SIMULATION] = np.clip(distribution.draw(scores[rows]), *fitted.sane_range)
        if measured is not None:
            values, sides = measured.values[rows], measured.sides[rows]
            run["plausibility"] = distribution.plausibility(values)
            if sides.any():  # A range is as plausible as the likeliest value in it.
                run["plausibility"][sides * (distribution.quantile(0.5) - values) > 0] = 1
        runs.append(run)
    columns = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    columns["width"] = columns["upper"] - columns["lower"]
    return columns


def _of_classes(
    fitted: ClassModel, targets: ModelTargets, request: Request, measured: Measured | None
) -> dict[str, Floats]:
    chances, p_values, distance = fitted.classifier.predict(targets.of(0), targets.trends)
    sets = p_values > 1 - request.level + 1e-12
    columns = dict(zip(request.chance_names, chances.T, strict=False))
    columns |= {"prediction": chances.argmax(axis=1), "width": sets.sum(axis=1), CLASSES: sets}
    if measured is not None:  # A class that the model has never seen is never plausible.
        codes = np.minimum(measured.values.astype(int), p_values.shape[1])
        columns["plausibility"] = np.pad(p_values, [(0, 0), (0, 1)])[np.arange(len(codes)), codes]
    return columns | {"distance": distance}
