"""Predicting at points."""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import notify, recording
from geoconformal.common.text import counted
from geoconformal.common.threads import thread_count
from geoconformal.errors import InputError
from geoconformal.geo.covariates import CovariateSource, covariate_values
from geoconformal.io.hidden_paths import hide_inputs
from geoconformal.io.read.covariates import find_sources, measured_others
from geoconformal.io.read.inputs import noting_inputs
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.points import Points, read_points
from geoconformal.io.read.values.axes import Given, values_at
from geoconformal.io.write.points import INPUTS, LOCATION, SUBJECT
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.predict import predict
from geoconformal.pipeline.results import Request, named_classes, subject
from geoconformal.pipeline.simulation import joint_level
from geoconformal.pipeline.variables.variable import ModelTargets


def predict_points(
    fitted: Fitted, data: Any, covariates: Any, given: Given, request: Request, joint: bool
) -> pd.DataFrame:
    """A copy of the points with the results as columns."""
    request = request.for_model(fitted, chances=True)
    points, targets = read_targets(fitted, data, covariates, given)
    if joint:
        fitted.check_is_quantity("joint=True")
        request = _jointly(fitted, request, targets)
    columns = results_at(fitted, targets, request)
    if request.classes:
        columns = named_classes(columns, request.classes)
    from_file = isinstance(data, str | os.PathLike)
    frame = with_columns(points.to_frame() if from_file else points.table, columns)
    if points.columns:
        frame.attrs[LOCATION] = points.crs and points.crs.to_wkt(), points.columns
    if fitted.observations.unit or request.classes:  # For the legend of its style.
        frame.attrs[SUBJECT] = subject(fitted.observations, request)
    return frame


def results_at(fitted: Fitted, targets: ModelTargets, request: Request) -> dict[str, Floats]:
    """The results at points that a user gave, with their progress and their notices."""
    fitted.predictor.check_level(request.level, leave_out=False)
    threads = thread_count(fitted.settings.threads)
    results = predict(fitted, targets, request, threads=threads, progress=None)
    results.counts.announce("target", fitted.predictor.supported_distance)
    return results.columns


def read_targets(
    fitted: Fitted, data: Any, covariates: Any, given: Given
) -> tuple[Points, ModelTargets]:
    """The points as they were given, and as the model needs them."""
    known, (points, sources) = fitted.observations, read_places(fitted, data, covariates)
    where = points.x, points.y, points.crs
    values = covariate_values(known.covariates, sources, *where)
    along = values_at(known.axis_columns, given, points)
    return points, fitted.targets(*where, values, along, measured_others(known, covariates, points))


def read_places(fitted: Fitted, data: Any, covariates: Any) -> tuple[Points, list[CovariateSource]]:
    """The points as they were given, and where each covariate's values come from."""
    known = fitted.observations
    points = read_points(data, ReadOptions(role="targets", known=known))
    if points.crs is not None and known.crs is None:
        notify(
            "crs-assumed",
            "The observations have no CRS, so the targets' coordinates were used as they are.",
        )
    return points, find_sources(known, covariates, points)


def noted(fitted: Fitted, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """The frame that `make` gives, marked with the files that writing it must not replace."""
    with noting_inputs() as read, recording():  # Several steps may give one notice.
        frame = make()
    if inputs := (*fitted.inputs, *read):
        frame.attrs[INPUTS] = hide_inputs(inputs)
    return frame


def with_columns(table: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """A copy of the table with new columns. The user's own of the same name are kept, renamed."""
    renamed = {}
    for name in columns.keys() & set(table.columns):
        renamed[name] = f"{name}_input"
        while renamed[name] in table.columns:
            renamed[name] += "_"
    if renamed:
        changes = ", ".join(f"{old!r} as {new!r}" for old, new in sorted(renamed.items()))
        notify(
            "columns-renamed",
            f"The results need names that your columns have. Kept {changes}.",
            public="",
        )
        table = table.rename(columns=renamed)
    with warnings.catch_warnings(action="ignore", category=pd.errors.PerformanceWarning):
        return table.assign(**columns)  # Pandas advises against adding a hundred one by one.


def _jointly(fitted: Fitted, request: Request, targets: ModelTargets) -> Request:
    """The request at the level that makes all the intervals hold together."""
    level, count = joint_level(fitted, targets, request.level), len(targets.usable)
    try:
        fitted.predictor.check_level(level, leave_out=False)
    except InputError as error:
        raise InputError(
            f"For {counted(count, 'target')} to hold jointly at {request.level * 100:g}%, each "
            "needs a higher level. ",
            *error.notice.parts,
            " Or predict fewer targets at once.",
        ) from None
    return replace(request, level=level)
