"""Predicting at points."""

from dataclasses import replace
from typing import Any

import pandas as pd

from geoconformal.engine.evaluate import Query, evaluate
from geoconformal.engine.fitted import Fitted
from geoconformal.engine.request import Request
from geoconformal.engine.threads import thread_count
from geoconformal.errors import InputError, counted, warn
from geoconformal.gis.covariates import find_sources, gather
from geoconformal.gis.points import Points, read_points
from geoconformal.gis.rasters import is_raster
from geoconformal.gis.write_points import LOCATION


def predict_points(
    fitted: Fitted, targets: Any, covariates: Any, request: Request, joint: bool
) -> pd.DataFrame:
    """A copy of the targets with the results as columns."""
    points, query = read_targets(fitted, targets, covariates)
    if joint:
        request = _bonferroni(fitted, request, max(len(points.x), 1))
    fitted.predictor.check(fitted.kriging, request.level, leave_out=False)
    results, tally = evaluate(fitted, query, request, thread_count(fitted.settings.threads), None)
    tally.announce("target", fitted.predictor.reach)
    frame = attach(points.table, dict(zip(request.names, results, strict=True)))
    if points.columns:
        frame.attrs[LOCATION] = points.crs and points.crs.to_wkt(), points.columns
    return frame


def read_targets(fitted: Fitted, targets: Any, covariates: Any) -> tuple[Points, Query]:
    """The targets as they were given, and as the model needs them."""
    if is_raster(targets):
        raise InputError("Targets are points. For a raster's cells use to_raster(path, like=...).")
    observations, notes = fitted.observations, list[str]()
    points = read_points(
        targets, notes, usual_crs=observations.crs, usual_columns=observations.columns
    )
    if points.crs is not None and observations.crs is None:
        notes.append(
            "The observations have no CRS, so the targets' coordinates were used as they are."
        )
    sources = find_sources(observations.covariates, covariates, points, observations.crs, notes)
    warn(*notes)
    values = gather(observations.covariates, sources, points.x, points.y, points.crs)
    return points, Query(
        fitted.frame.place(points.x, points.y, points.crs), fitted.trend_at(values)
    )


def attach(table: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """A copy of the table with new columns. The user's own of the same name are kept, renamed."""
    renamed = {}
    for name in columns.keys() & set(table.columns):
        renamed[name] = f"{name}_input"
        while renamed[name] in table.columns:
            renamed[name] += "_"
    if renamed:
        changes = ", ".join(f"{old!r} as {new!r}" for old, new in sorted(renamed.items()))
        warn(f"The results need names that your columns have. Kept {changes}.")
        table = table.rename(columns=renamed)
    return table.assign(**columns)


def _bonferroni(fitted: Fitted, request: Request, count: int) -> Request:
    level = 1 - (1 - request.level) / count
    try:
        fitted.predictor.check(fitted.kriging, level, leave_out=False)
    except InputError as error:
        raise InputError(
            f"For {counted(count, 'target')} to hold jointly at {request.level * 100:g}%, each "
            f"needs a higher level. {error} Or predict fewer targets at once."
        ) from None
    return replace(request, level=level)
