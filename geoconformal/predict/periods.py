"""The model of a mean or a count over a period.

Each station's gaps in the period are filled by simulation, which gives its own mean or count. A
model on the map alone is then fitted to those, so its intervals are calibrated on what they are
for, and it serves every output as any other model does.
"""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from geoconformal.common import checks
from geoconformal.common.arrays import MAP_AXES, Bools, Floats, Ints
from geoconformal.common.columns import as_list
from geoconformal.common.feedback import pass_on, recording, track
from geoconformal.common.text import counted
from geoconformal.errors import InputError, Option
from geoconformal.fitting.effects import site_means
from geoconformal.fitting.fit import fit
from geoconformal.fitting.fitted import Fitted, QuantityModel
from geoconformal.fitting.settings import random_streams
from geoconformal.intervals.distribution import LEVEL
from geoconformal.options import AUTO
from geoconformal.predict.request import SIMULATION, Request, check_measurable, check_reached
from geoconformal.predict.results import predict
from geoconformal.read.axes import parse_values
from geoconformal.read.dated import Cube
from geoconformal.read.dates import is_date, period_of
from geoconformal.read.observations import Observations
from geoconformal.read.schema import ABOVE, BELOW, AxisColumn, Measurement, Selection
from geoconformal.values.distributions import KnownValues

_DRAWS, _GAPS_AT_ONCE = 199, 8192
# A station counts if it has this share of the steps.
_LEAST_SHARE, _FEWEST_STATIONS = 0.2, 9
# Times within this share of the usual step are one step, as the days of one campaign are.
_SAME_STEP = 0.75
# How far a drawn value lies past its detection limit is in doubt. These are the deviations of its
# log: one that a station's values share, since the tail's shape is a guess, and each one's own.
_SHAPE_ERROR, _OWN_ERROR = 0.45, 0.8


class _Period(NamedTuple):
    """A span of time, without its end, and its name."""

    start: float
    stop: float
    label: str


def over_period(fitted: Fitted, period: Any, count_over: Any, time: Any) -> Fitted:
    """The model for the results that these arguments ask for. Without a period, it is this one."""
    columns = fitted.observations.axis_columns
    has_time = bool(columns) and columns[0].axis == "time"
    if period is None:
        if count_over is not None:
            raise InputError(f"{Option('count_over')} needs a {Option('period')} to count in.")
        if has_time and columns[0].is_dates and isinstance(time, str | list | tuple):
            for each in {each for each in as_list(time) if isinstance(each, str) and is_date(each)}:
                _check_is_one_step(fitted, each)
        return fitted
    if not has_time:
        raise InputError(
            f"{Option('period')} was given, but the model has no time. Name its column when "
            f"fitting, with {Option('time', python='fit(..., time=...)')}."
        )
    model = fitted.as_quantity("period")
    if time is not None:
        raise InputError(f"Give a date as {Option('time')} or a {Option('period')}, not both.")
    limit = None if count_over is None else checks.number("count_over", count_over)
    span = _parse(columns[0], period)
    found = fitted.remembered((span, limit), lambda: _fit_period(model, span, limit))
    for notice in found.notices:
        pass_on(notice)
    return found


def _check_is_one_step(fitted: Fitted, time: str) -> None:
    """Raise if a year or a month was given as a date, though the data have many steps in it."""
    column = fitted.observations.axis_columns[0]
    start, stop, _ = period_of(time, column.day_first is not False)
    if stop - start > 1.5 * max(fitted.space.axes[0].step, 1):
        raise InputError(
            f"The data have many dates in {time}. For the mean over them, give "
            f"{Option('period', time)}, and for one alone, its whole date, as with "
            f"{Option('time', column.format(start))}."
        )


def _parse(column: AxisColumn, period: Any) -> _Period:
    if isinstance(period, slice):
        period = period.start, period.stop
    ends = period.split("..") if isinstance(period, str) else np.ravel(np.array(period, object))
    if len(ends) not in (1, 2) or any(
        e is None or (column.is_dates and not _is_date(e)) for e in ends
    ):
        raise InputError(
            f"{Option('period')} is a year such as 2005, a month such as 2005-04, or a first and a "
            f"last date, and cannot be {period!r}."
        )
    if column.is_dates:
        spans = [period_of(str(end), column.day_first) for end in ends]
        # Where both have a zone, go by the data's clock. Half a millisecond is rounding.
        shifts = [np.nan_to_num((column.utc_offset or 0) - each[2]) - 5e-9 for each in spans]
        start, stop = spans[0][0] + shifts[0], spans[-1][1] + shifts[-1]
    else:
        start, last = (float(parse_values(column, ends[k])[0]) for k in (0, -1))
        stop = np.nextafter(last, np.inf)
    if start >= stop:
        raise InputError(f"{Option('period')} ends before it starts: {period!r}.")
    labels = (str(end).removesuffix(" 00:00:00") for end in ends)
    return _Period(float(start), float(stop), " to ".join(dict.fromkeys(labels)))


def _is_date(end: Any) -> bool:
    return bool(re.fullmatch("[0-9]{4}", str(end))) or is_date(str(end))


def _fit_period(fitted: QuantityModel, period: _Period, limit: float | None) -> Fitted:
    with recording(quiet=True) as notices:
        data, (inside, steps, step) = fitted.observations, _steps(fitted, period)
        period = _as_observed(period, fitted, data.along[0, inside])
        rows, station, step = _usable(fitted, np.flatnonzero(inside), step, len(steps), period)
        draws = _totals(fitted, rows, station, step, steps, limit)
        if limit is not None:
            check_measurable(data.take(inside), limit)
            check_reached(data, limit, float(draws.mean() / len(steps)))
    # The expected value alone would hide what the gaps leave unknown, and a draw would double it.
    missing = 1 - np.bincount(np.unique(station * len(steps) + step) // len(steps)) / len(steps)
    values = draws.mean(axis=1) + missing * (draws[:, 0] - draws.mean(axis=1))
    values = np.clip(values if limit is None else np.rint(values), draws.min(1), draws.max(1))
    scale = 1 if limit is not None else len(steps)

    stations = _stations(fitted, rows, station, values / scale, steps, limit)
    noun = "day" if data.axis_columns[0].is_dates and fitted.space.axes[0].step == 1 else "step"
    account = (
        f"{period.label}: {counted(len(steps), noun)} at {len(values):,} stations, of which "
        f"{missing.mean():.0%} were missing and were simulated"
    )
    name, unit = f"mean {data.title} in {period.label}", data.unit
    settings = replace(fitted.settings, covariance="likelihood", mean=None, split=False)
    if limit is not None:
        name = f"{noun}s with {data.title} over {data.exact_amount(limit)} in {period.label}"
        unit, settings = f"{noun}s", replace(settings, transform=AUTO, limits=(0, len(steps)))
    elif fitted.predictor.is_adaptive:  # A mean has the limits of its values.
        low, high = fitted.response.low, fitted.response.high
        settings = replace(settings, limits=(low, high) if low > -np.inf or high < np.inf else None)
    schema = stations.schema._replace(measurement=Measurement(name, unit))
    with recording(quiet=True):  # The whole data's notices say what these would.
        stations = replace(stations, schema=schema, account=(("period", account),))
        found = fit(settings, stations).as_quantity("period")
    places = found.site_coords.T[found.site_of_row]
    reach = fitted.sites.groups.reach if fitted.sites.groups else 0
    known = KnownValues(places, reach or 1e-6 * found.sites.extent, np.sort(draws) / scale)
    return replace(found, known=known, notices=tuple(notices))


def _as_observed(period: _Period, fitted: Fitted, times: Floats) -> _Period:
    """The period, named by its observed dates if those leave out much of it."""
    first, last, column = times.min(), times.max(), fitted.observations.axis_columns[0]
    if max(first - period.start, period.stop - last) <= 1.5 * fitted.space.axes[0].step + 1e-6:
        return period
    return period._replace(label=f"{column.format(first)} to {column.format(last)}")


def _steps(fitted: Fitted, period: _Period) -> tuple[Bools, Floats, Ints]:
    """Which rows lie in the period, the time of each of its steps, and each such row's step."""
    column, times = fitted.observations.axis_columns[0], fitted.observations.along[0]
    usual = fitted.space.axes[0].step
    if not (inside := (period.start <= times) & (times < period.stop)).any():
        raise InputError(
            f"{Option('period')} is {period.label}, in which there is no observation. They run "
            f"from {column.format(times.min())} to {column.format(times.max())}."
        )
    levels, level = np.unique(times[inside], return_inverse=True)
    starts = [0]
    while (after := np.searchsorted(levels, levels[starts[-1]] + _SAME_STEP * usual)) < len(levels):
        starts.append(int(after))
    middles = (np.add(starts, [*starts[1:], len(levels)]) - 1) // 2
    return inside, levels[middles], np.searchsorted(starts, level, "right") - 1


def _usable(
    fitted: Fitted, rows: Ints, step: Ints, steps: int, period: _Period
) -> tuple[Ints, Ints, Ints]:
    """The rows of the stations that have enough steps, in order, with their stations and steps."""
    coords, groups = fitted.site_coords[:, fitted.site_of_row[rows]], fitted.sites.groups
    keys = np.delete(coords, MAP_AXES, axis=0)
    # The series that were found know a station that drifts a little. Named groups may hold several.
    are_found = (
        fitted.observations.groups is None and fitted.is_kriged.all() and len(keys) == MAP_AXES
    )
    if groups and are_found and groups.reach < fitted.space.axes[0].spacing / 10:
        keys = groups.numbers[None, fitted.site_of_row[rows]].astype(float)
    station = np.unique(keys.T, axis=0, return_inverse=True)[1]
    enough = np.bincount(np.unique(station * steps + step) // steps) >= _LEAST_SHARE * steps
    if enough.sum() < _FEWEST_STATIONS:
        raise InputError(
            f"{Option('period')} needs {_FEWEST_STATIONS} places that were each measured on a "
            f"fifth of the {counted(steps, 'step')} in {period.label}, and there are "
            f"{enough.sum()}. To map all its rows as one survey, fit them with {Option('where')} "
            "and without a time."
        )
    order = np.lexsort((fitted.observations.values[rows], step, station))
    order = order[enough[station[order]]]
    return rows[order], (np.cumsum(enough) - 1)[station[order]], step[order]


def _totals(
    fitted: QuantityModel, rows: Ints, station: Ints, step: Ints, steps: Floats, limit: float | None
) -> Floats:
    """Draws of each station's sum over the steps, or of its count of steps above the limit."""
    data, count = fitted.observations, int(station[-1]) + 1
    extremes = fitted.imputed.min(), fitted.imputed.max()

    def terms(values: Floats) -> Floats:
        return values if limit is None else (values > limit).astype(float)

    cells, first, cell = np.unique(station * len(steps) + step, True, True)
    measured = np.bincount(cell, fitted.imputed[rows]) / np.bincount(cell)
    totals = np.outer(np.bincount(cells // len(steps), terms(measured)), np.ones(_DRAWS))
    if limit is None and data.censored is not None:
        totals += _errors_of_imputing(fitted, rows, station, 1 / np.bincount(cell)[cell])

    gaps = np.setdiff1d(np.arange(count * len(steps)), cells, assume_unique=True)
    batches = np.split(gaps, range(_GAPS_AT_ONCE, len(gaps), _GAPS_AT_ONCE))
    for some in track(batches, len(batches), "batch"):
        # A gap has the place and the covariates of its station's next row, or else of its last.
        owner, missing = np.divmod(some, len(steps))
        last = np.searchsorted(cells, (owner + 1) * len(steps)) - 1
        like = rows[first[np.minimum(np.searchsorted(cells, some), last)]]
        along = np.vstack([steps[missing], data.along[1:, like]])
        where = data.x[like], data.y[like], data.crs
        targets = fitted.targets(*where, data.covariate_values[:, like], along)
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
    fitted: Fitted, rows: Ints, station: Ints, values: Floats, steps: Floats, limit: float | None
) -> Observations:
    """A row for each station, with the means of its covariates and without a time."""
    data, first = fitted.observations, rows[np.unique(station, return_index=True)[1]]
    kept = [k for k, each in enumerate(data.covariates) if data.axis_behind(each) != 0]
    covariates = data.covariate_values[kept][:, first]
    means = []
    for row, k in enumerate(kept):
        each = replace(data.covariates[k], dates=tuple(steps.tolist()))
        if each.categories is None:
            columns = each.design_columns(data.covariate_values[k, rows])
            covariates[row] = each.from_columns(site_means(columns, columns, station).T)
        source = (
            each.source.mean(each.dates, each) if isinstance(each.source, Cube) else each.source
        )
        # The user's prediction is of the value, and so not of a count.
        means.append(replace(each, source=source, is_around=each.is_around and limit is None))
    groups = None if data.groups is None else data.groups[first]
    schema = data.schema._replace(
        selection=Selection(),
        axes=data.axis_columns[1:],
        covariates=tuple(means),
        period_column=data.axis_columns[0],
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
        along=data.along[1:, first],
    )
