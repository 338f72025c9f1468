"""Predicting at points, and along time or z at one place."""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common import checks
from geoconformal.common.arrays import MAP_AXES, Bools, Floats, Ints
from geoconformal.common.feedback import notify, recording
from geoconformal.common.hidden_paths import hide_inputs
from geoconformal.common.text import counted
from geoconformal.common.threads import thread_count
from geoconformal.errors import InputError, Option
from geoconformal.fitting.fitted import Fitted
from geoconformal.fitting.variables import ModelTargets
from geoconformal.predict.request import Request, named_classes, subject
from geoconformal.predict.results import predict
from geoconformal.predict.simulation import joint_level
from geoconformal.read.axes import Given, check_axes_exist, parse_values, thicknesses, values_at
from geoconformal.read.covariates import find_sources, measured_others
from geoconformal.read.infer import options_like
from geoconformal.read.inputs import noting_inputs
from geoconformal.read.points import read_points
from geoconformal.read.schema import AxisColumn
from geoconformal.read.sources import CovariateSource, covariate_values
from geoconformal.read.table import Points
from geoconformal.write.points import INPUTS, LOCATION, SUBJECT


def predict_points(
    fitted: Fitted, data: Any, covariates: Any, given: Given, request: Request, joint: bool
) -> pd.DataFrame:
    """A copy of the points with the results as columns."""
    request = request.for_model(fitted, chances=True)
    points, targets = read_targets(fitted, data, covariates, given)
    if joint:
        fitted.as_quantity("joint=True")
        request = _jointly(fitted, request, targets)
    columns = results_at(fitted, targets, request)
    if request.classes:
        columns = named_classes(columns, request.classes)
    from_file = isinstance(data, str | os.PathLike)
    frame = with_columns(points.to_frame() if from_file else points.frame, columns)
    if points.columns:
        frame.attrs[LOCATION] = points.crs and points.crs.to_wkt(), points.columns
    frame.attrs[SUBJECT] = subject(fitted.observations, request)
    return frame


def results_at(fitted: Fitted, targets: ModelTargets, request: Request) -> dict[str, Floats]:
    """The results at points that a user gave, with their progress and their notices."""
    fitted.check_level(request.level, leave_out=False)
    threads = thread_count(fitted.settings.threads)
    targets = targets if request.is_marked else fitted.without_far_covariates(targets)
    results = predict(fitted, targets, request, threads=threads, progress=None)
    results.counts.announce("target", fitted, request.is_marked)
    return results.columns


def read_targets(
    fitted: Fitted, data: Any, covariates: Any, given: Given
) -> tuple[Points, ModelTargets]:
    """The points as they were given, and as the model needs them."""
    known, (points, sources) = fitted.observations, read_places(fitted, data, covariates)
    where = points.x, points.y, points.crs
    along = values_at(known.axis_columns, given, points)
    _check_are_samples(fitted, points, given)
    values = covariate_values(known.covariates, sources, *where, along)
    return points, fitted.targets(*where, values, along, measured_others(known, covariates, points))


def _check_are_samples(fitted: Fitted, points: Points, given: Given) -> None:
    """Raise if the targets' own depths are intervals far thicker than the samples lie apart."""
    for column, axis in zip(fitted.observations.axis_columns, fitted.space.axes, strict=True):
        lengths = thicknesses(points, column) if axis.name == "z" and given["z"] is None else ()
        if 2 * np.count_nonzero(np.greater(lengths, 3 * axis.step)) >= max(len(lengths), 1):
            raise InputError(
                "The targets' depths are intervals far thicker than the samples, and a value at "
                "the middle is not their mean. Give one layer for all, as in "
                f"{Option('z', '0-30')}."
            )


def read_places(fitted: Fitted, data: Any, covariates: Any) -> tuple[Points, list[CovariateSource]]:
    """The points as they were given, and where each covariate's values come from."""
    known = fitted.observations
    points = read_points(data, options_like(known.schema, "targets"))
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
        fitted.check_level(level, leave_out=False)
    except InputError as error:
        raise InputError(
            f"For {counted(count, 'target')} to hold jointly at {request.level * 100:g}%, each "
            f"needs a higher level. {error.notice.message} Or predict fewer targets at once."
        ) from None
    return replace(request, level=level)


_POINTS = 300
# How far a series is drawn past the last date, as a share of its length.
_AHEAD = 0.1
# An observation within this share of the spacing from the place is shown as lying there.
_THERE = 0.02


class Profile(NamedTuple):
    """Results along an axis, and the observations beside them."""

    column: AxisColumn
    title: str
    name: str  # of the value
    level: float
    along: Floats
    results: dict[str, Floats]
    observed: Floats  # where along the axis each observation lies
    values: Floats
    censored: Bools


def profile_at(fitted: Fitted, place: Any, covariates: Any, given: Given, level: float) -> Profile:
    """The profile at a place that a user gave. It runs along the axis that has no single value."""
    data = fitted.observations
    check_axes_exist(data.axis_columns, given)
    fitted.as_quantity("a profile")
    wanted = [given[column.axis] for column in data.axis_columns]
    free = [k for k, each in enumerate(wanted) if each is None or np.ndim(each)]
    if not data.axis_columns:
        raise InputError(
            "A profile runs along time or z, and this model has neither. Fit it with "
            f"{Option('time')} or {Option('z')}."
        )
    if len(free) != 1:
        raise InputError(
            "A profile runs along one axis. Leave that one out or give it a list, and give any "
            "other one value."
        )
    points, sources = read_places(fitted, place, covariates)
    if len(points.x) != 1:
        raise InputError(f"A profile is for one place, not {len(points.x):,}.")
    values = [
        _usual_values(fitted, k) if each is None else np.sort(parse_values(column, each))
        for k, (column, each) in enumerate(zip(data.axis_columns, wanted, strict=True))
    ]
    along = np.array(np.broadcast_arrays(*values))
    where = points.x.repeat(along.shape[1]), points.y.repeat(along.shape[1]), points.crs
    targets = fitted.targets(
        *where, covariate_values(data.covariates, sources, *where, along), along
    )
    if not targets.usable.all():
        raise InputError("The place's location, a date or depth, or a covariate is missing.")
    away = np.linalg.norm(fitted.site_coords[:MAP_AXES] - targets.coords[:MAP_AXES, :1], axis=0)
    rows = np.flatnonzero(away[fitted.site_of_row] <= _THERE * fitted.space.axes[0].spacing)
    return _profile(
        fitted, free[0], targets, along, rows, (points.x[0], points.y[0]), checks.level(level)
    )


def longest_profile(fitted: Fitted, level: float) -> Profile | None:
    """The profile of the series with the most observations, if the model has an axis."""
    data = fitted.observations
    if not data.axis_columns or data.classes:
        return None
    if fitted.sites.groups and not fitted.sites.groups.are_named and fitted.is_kriged.all():
        series = fitted.sites.groups.numbers[fitted.site_of_row]
    else:
        places = fitted.site_coords[:MAP_AXES, fitted.site_of_row].T
        series = np.unique(places, axis=0, return_inverse=True)[1]
    rows = np.flatnonzero(series == np.bincount(series).argmax())
    rows = rows[np.lexsort(data.along[::-1, rows])]
    rows = rows[(data.along[1:, rows] == data.along[1:, rows[:1]]).all(axis=0)]
    values, own = _usual_values(fitted, 0), data.along[0, rows]
    if data.axis_columns[0].axis == "z" and len(rows) > 1:
        values = np.linspace(own[0], own[-1], _POINTS)
    # A borehole may slant, and covariates may change along it, so follow its nearest row.
    nearest = rows[np.rint(np.interp(values, own, np.arange(len(rows)))).astype(int)]
    along = np.vstack([values, data.along[1:, nearest]])
    targets = fitted.targets(
        data.x[nearest], data.y[nearest], data.crs, data.covariate_values[:, nearest], along
    )
    return _profile(fitted, 0, targets, along, rows, (data.x[rows[0]], data.y[rows[0]]), level)


def _usual_values(fitted: Fitted, number: int) -> Floats:
    """Values over the observed range of an axis. Evenly spaced dates are kept, and continued."""
    axis, observed = fitted.space.axes[number], fitted.observations.along[number]
    span = np.ptp(observed) * (1 + _AHEAD * (axis.name == "time"))
    steps = (observed - observed.min()) / axis.step
    is_even = np.allclose(steps, np.rint(steps))
    if axis.name == "time" and is_even and span < 20 * _POINTS * axis.step:
        return np.asarray(observed.min() + axis.step * np.arange(np.ceil(span / axis.step) + 1))
    return np.linspace(observed.min(), observed.min() + span, _POINTS)


def _profile(
    fitted: Fitted,
    number: int,
    targets: ModelTargets,
    along: Floats,
    rows: Ints,
    place: tuple[float, float],
    level: float,
) -> Profile:
    data = fitted.observations
    fitted.check_level(level, leave_out=False)
    title = f"At ({place[0]:.8g}, {place[1]:.8g})"
    for k, (column, axis) in enumerate(zip(data.axis_columns, fitted.space.axes, strict=True)):
        if k != number:
            rows = rows[np.abs(data.along[k, rows] - along[k, 0]) <= axis.step / 2]
            title += f", {column.name} {column.format(along[k, 0])}"
    results = predict(fitted, targets, Request(level, ("supported",))).columns
    observed = data.along[number, rows], data.values[rows], data.sides[rows] != 0
    return Profile(
        data.axis_columns[number], title, data.label, level, along[number], results, *observed
    )
