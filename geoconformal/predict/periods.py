"""The model of a mean over a period or a layer, or of a count over a period.

Each station's or hole's gaps in the span are filled by simulation, which gives its own mean or
count. A model without that axis is then fitted to those, so its intervals are calibrated on what
they are for, and it serves every output as any other model does.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from geoconformal.common import checks
from geoconformal.common.arrays import MAP_AXES, Floats, Ints, sums_by
from geoconformal.common.columns import as_list
from geoconformal.common.feedback import pass_on, recording, track
from geoconformal.common.text import counted
from geoconformal.errors import InputError, Option
from geoconformal.fitting.effects import site_means
from geoconformal.fitting.fit import fit
from geoconformal.fitting.fitted import Fitted, QuantityModel
from geoconformal.fitting.layout import locate
from geoconformal.fitting.settings import random_streams
from geoconformal.fitting.variables import ModelTargets
from geoconformal.intervals.distribution import LEVEL
from geoconformal.options import AUTO
from geoconformal.predict.request import SIMULATION, Limit, Request, check_measurable, check_reached
from geoconformal.predict.results import predict
from geoconformal.predict.spans import (
    Span,
    Steps,
    check_is_one_step,
    depth_unit,
    parse_layer,
    parse_period,
    steps_of,
)
from geoconformal.read.axes import Given, check_axes_exist, is_layer
from geoconformal.read.dated import Cube
from geoconformal.read.dates import is_date
from geoconformal.read.observations import Observations
from geoconformal.read.schema import ABOVE, BELOW, AxisColumn, Measurement, Selection
from geoconformal.read.units import metres_in
from geoconformal.values.distributions import KnownValues

_DRAWS, _GAPS_AT_ONCE = 199, 8192
# A station counts if it has this share of the steps.
_LEAST_SHARE, _FEWEST_STATIONS = 0.2, 9
# How far a drawn value lies past its detection limit is in doubt. These are the deviations of its
# log: one that a station's values share, since the tail's shape is a guess, and each one's own.
_SHAPE_ERROR, _OWN_ERROR = 0.45, 0.8


def model_for(
    fitted: Fitted, time: Any, z: Any, period: Any, count_over: Any
) -> tuple[Fitted, Given]:
    """The model that answers for these arguments, and the time and z left to give it."""
    if is_layer(z):
        check_axes_exist(fitted.observations.axis_columns, {"z": z})
        fitted, z = _averaged(fitted.as_quantity("a layer"), parse_layer(fitted, z), None), None
    columns = fitted.observations.axis_columns
    check_count_has_period(count_over, period)
    has_time = bool(columns) and columns[0].axis == "time"
    if period is None:
        if has_time and columns[0].is_dates and isinstance(time, str | list | tuple):
            for each in {each for each in as_list(time) if isinstance(each, str) and is_date(each)}:
                check_is_one_step(fitted, each)
        return fitted, {"time": time, "z": z}
    if not has_time:
        raise InputError(
            f"{Option('period')} was given, but the model has no time. Name its column when "
            f"fitting, with {Option('time', python='fit(..., time=...)')}."
        )
    model = fitted.as_quantity("period")
    if time is not None:
        raise InputError(f"Give a date as {Option('time')} or a {Option('period')}, not both.")
    if not isinstance(count_over, Limit | None):
        count_over = Limit(checks.number("count_over", count_over))
    return _averaged(model, parse_period(columns[0], period), count_over), {"time": None, "z": z}


def check_count_has_period(count_over: Any, period: Any) -> None:
    """Raise if steps are to be counted without a period to count them in."""
    if count_over is not None and period is None:
        raise InputError(f"{Option('count_over')} needs a {Option('period')} to count in.")


def _averaged(fitted: QuantityModel, span: Span, limit: Limit | None) -> Fitted:
    found = fitted.remembered((span, limit), lambda: _fit_span(fitted, span, limit))
    for notice in found.notices:
        pass_on(notice)
    return found


def _fit_span(fitted: QuantityModel, span: Span, limit: Limit | None) -> Fitted:
    data, steps = fitted.observations, steps_of(fitted, span)
    count, column = len(steps.middles), data.axis_columns[span.axis]
    with recording(quiet=True) as notices:
        steps, station = _usable(fitted, span, steps)
        draws = _totals(fitted, span.axis, steps, station, limit)
        if limit is not None:
            check_measurable(data.take(np.isin(np.arange(len(data)), steps.rows)), limit.value)
            check_reached(data, limit, float(draws.mean() / count))

    # The expected value alone would hide what the gaps leave unknown, and a draw would double it.
    filled = np.unique((station * count + steps.step_of_row)[steps.is_inside]) // count
    missing = 1 - np.bincount(filled, minlength=len(draws)) / count
    values = draws.mean(axis=1) + missing * (draws[:, 0] - draws.mean(axis=1))
    values = np.clip(values if limit is None else np.rint(values), draws.min(1), draws.max(1))
    scale = 1 if limit is not None else count
    stations = _stations(fitted, span, steps, station, values / scale, limit)

    noun = "day" if column.is_dates and fitted.space.axes[0].step == 1 else "step"
    topic, places = ("layer", "holes") if column.axis == "z" else ("period", "stations")
    account = (
        f"{steps.label}: {counted(count, noun)} at {len(values):,} {places}, of which "
        f"{missing.mean():.0%} were missing and were simulated"
    )
    name = f"mean {data.title} {'at' if column.axis == 'z' else 'in'} {steps.label}"
    unit = data.unit
    settings = replace(fitted.settings, covariance="likelihood", mean=None, split=False)
    if limit is not None:
        beyond = f"{limit.word} {data.exact_amount(limit.value)}"
        name = f"{noun}s with {data.title} {beyond} in {steps.label}"
        unit, settings = f"{noun}s", replace(settings, transform=AUTO, limits=(0, count))
    elif fitted.predictor.is_adaptive:  # A mean has the limits of its values.
        low, high = fitted.response.low, fitted.response.high
        settings = replace(settings, limits=(low, high) if low > -np.inf or high < np.inf else None)
    schema = stations.schema._replace(measurement=Measurement(name, unit))
    with recording(quiet=True):  # The whole data's notices say what these would.
        stations = replace(stations, schema=schema, account=((topic, account),))
        found = fit(settings, stations).as_quantity(topic)
    coords = found.site_coords.T[found.site_of_row]
    reach = fitted.sites.groups.reach if fitted.sites.groups else 0
    known = KnownValues(coords, reach or 1e-6 * found.sites.extent, np.sort(draws) / scale)
    return replace(found, known=known, notices=tuple(notices))


def _usable(fitted: Fitted, span: Span, steps: Steps) -> tuple[Steps, Ints]:
    """The steps with only the rows of stations that have enough, in order; and their stations."""
    data, (middles, rows, step, is_inside, label) = fitted.observations, steps
    sites, groups = fitted.site_of_row[rows], fitted.sites.groups
    keys = np.delete(fitted.site_coords[:, sites], MAP_AXES + span.axis, axis=0)
    has_holes = data.axis_columns[span.axis].axis == "z"
    # The series that were found know a hole that slants, and a station that drifts a little. Named
    # groups may hold several.
    if data.groups is not None or not fitted.is_kriged.all() or not groups:
        groups = locate(data).found if has_holes else None
    are_stations = groups and (has_holes or groups.reach < fitted.space.axes[0].spacing / 10)
    if groups and are_stations and len(keys) == MAP_AXES:
        keys = groups.numbers[None, sites].astype(float)
    station, count = np.unique(keys.T, axis=0, return_inverse=True)[1], len(middles)
    enough = np.bincount(np.unique(station * count + step) // count) >= _LEAST_SHARE * count
    if enough.sum() < _FEWEST_STATIONS:
        option, axis = (Option("z"), "z") if has_holes else (Option("period"), "time")
        raise InputError(
            f"{option} needs {_FEWEST_STATIONS} places that were each measured on a fifth of the "
            f"{counted(count, 'step')} in {label}, and there are {enough.sum()}. To map all its "
            f"rows as one survey, fit them with {Option('where')} and without a {axis}."
        )
    order = np.lexsort((data.values[rows], data.along[span.axis, rows], step, station))
    order = order[enough[station[order]]]
    kept = Steps(middles, rows[order], step[order], is_inside[order], label)
    return kept, (np.cumsum(enough) - 1)[station[order]]


def _totals(
    fitted: QuantityModel, axis: int, steps: Steps, station: Ints, limit: Limit | None
) -> Floats:
    """Draws of each station's sum over the steps, or of its count of steps that pass the limit."""
    data, stations, count = fitted.observations, int(station[-1]) + 1, len(steps.middles)
    extremes = (fitted.imputed.min(), fitted.imputed.max())
    cell_of_row = station * count + steps.step_of_row

    def terms(values: Floats) -> Floats:
        return values if limit is None else np.asarray(limit.is_passed(values), float)

    def targets_like(rows: Ints, position: Floats) -> ModelTargets:
        along = data.along[:, rows]
        along[axis] = position
        return fitted.targets(
            data.x[rows], data.y[rows], data.crs, data.covariate_values[:, rows], along
        )

    rows, own = steps.rows[steps.is_inside], cell_of_row[steps.is_inside]
    values = fitted.imputed[rows]
    if data.axis_columns[axis].axis == "z":
        # A sample stands for its step's middle, so it moves there along the profile that all share.
        ends = steps.middles[own % count], data.along[axis, rows]
        shift = np.subtract(*(targets_like(rows, each).trends[0] for each in ends))
        moved = np.clip(fitted.response.back(fitted.response.forward(values) + shift), *extremes)
        values = np.where(np.isin(values, fitted.masses), values, moved)
    cells, cell = np.unique(own, return_inverse=True)
    measured = np.bincount(cell, values) / np.bincount(cell)
    totals = np.outer(sums_by(cells // count, terms(measured), stations), np.ones(_DRAWS))
    if limit is None and data.censored is not None:
        shares = np.zeros(len(station))
        shares[steps.is_inside] = 1 / np.bincount(cell)[cell]
        totals += _errors_of_imputing(fitted, steps.rows, station, shares)
    gaps = np.setdiff1d(np.arange(stations * count), cells, assume_unique=True)
    batches = np.split(gaps, range(_GAPS_AT_ONCE, len(gaps), _GAPS_AT_ONCE))
    for some in track(batches, len(batches), "batch"):
        # A gap has the place and the covariates of its station's next row, or else of its last.
        owner, missing = np.divmod(some, count)
        last = np.searchsorted(station, owner, "right") - 1
        like = steps.rows[np.minimum(np.searchsorted(cell_of_row, some), last)]
        targets = targets_like(like, steps.middles[missing])
        found = predict(fitted, targets, Request(LEVEL, draws=_DRAWS)).columns[SIMULATION]
        # A long tail is known too poorly to be summed, so a gap gets no record value.
        np.add.at(totals, owner, terms(np.clip(found, *extremes)))
    return totals


def _errors_of_imputing(fitted: QuantityModel, rows: Ints, station: Ints, shares: Floats) -> Floats:
    """Draws of how far each station's sum is off, since values past detection limits were drawn.

    `shares` are the rows' weights in the sum.
    """
    data, response = fitted.observations, fitted.response
    sides, limits = data.sides[rows], data.values[rows]
    beyond = np.bincount(station, shares * (fitted.imputed[rows] - limits))[:, None]
    counts = np.maximum(np.bincount(station, sides != 0), 1)
    std = np.sqrt(_SHAPE_ERROR**2 + _OWN_ERROR**2 / counts)[:, None]
    scores = special.ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    scores = random_streams(fitted.settings).simulation.permutation(scores)
    room = (
        np.bincount(station, shares * np.where(sides == side, end - limits, 0))[:, None]
        for side, end in ((BELOW, response.low), (ABOVE, response.high))
    )
    return np.asarray(np.clip(beyond * np.exp(std * scores - std**2 / 2), *room) - beyond)


def _stations(
    fitted: Fitted, span: Span, steps: Steps, station: Ints, values: Floats, limit: Limit | None
) -> Observations:
    """A row for each station, with the means of its covariates and without the span's axis."""
    data = fitted.observations
    rows = steps.rows
    column = fitted.observations.axis_columns[span.axis]
    _, starts, counts = np.unique(station, return_index=True, return_counts=True)
    first = rows[starts + counts // 2 * (column.axis == "z")]  # The middle of a hole that slants.
    kept = [k for k, each in enumerate(data.covariates) if data.axis_behind(each) != span.axis]
    dates = tuple(steps.middles.tolist()) if column.axis == "time" else ()
    covariates = data.covariate_values[kept][:, first]
    means = []
    for row, k in enumerate(kept):
        each = replace(data.covariates[k], dates=dates)
        if each.categories is None:
            columns = each.design_columns(data.covariate_values[k, rows])
            covariates[row] = each.from_columns(site_means(columns, columns, station).T)
        source = (
            each.source.mean(each.dates, each)
            if dates and isinstance(each.source, Cube)
            else each.source
        )
        # The user's prediction is of the value, and so not of a count.
        means.append(replace(each, source=source, is_around=each.is_around and limit is None))
    groups = None if data.groups is None else data.groups[first]
    schema = data.schema._replace(
        selection=Selection(),
        axes=tuple(each for each in data.axis_columns if each is not column),
        covariates=tuple(means),
        period_column=column if dates else None,
        layer=data.schema.layer if dates else _thickness(span, column),
        notes=(),
    )
    return replace(
        data,
        schema=schema,
        x=data.x[first],
        y=data.y[first],
        values=values,
        covariate_values=covariates,
        table=pd.DataFrame(index=pd.RangeIndex(len(first))),
        others=tuple(each for each in data.others if not each.axis_columns),
        groups=None if groups is None or len(set(groups)) == len(groups) else groups,
        censored=None,
        along=np.delete(data.along[:, first], span.axis, axis=0),
    )


def _thickness(span: Span, column: AxisColumn) -> tuple[float, str]:
    """A layer's thickness and its unit, which is metres if the heading states any."""
    metres = metres_in(depth_unit(column))
    return (span.stop - span.start) * (metres or 1), "m" if metres else column.unit
