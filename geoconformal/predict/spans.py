"""A period or a layer: what the user meant, and the steps in it that each row belongs to."""

import re
from typing import Any, NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.errors import InputError, Option
from geoconformal.fitting.fitted import Fitted
from geoconformal.read.axes import layer_ends, parse_values
from geoconformal.read.dates import is_date, period_of
from geoconformal.read.headings import words_of
from geoconformal.read.schema import AxisColumn
from geoconformal.read.units import metres_in

# Times within this share of the usual step are one step, as the days of one campaign are.
_SAME_STEP = 0.75


class Span(NamedTuple):
    """A part of an axis, without its end, and its name."""

    axis: int  # its position among the model's axes
    start: float
    stop: float
    label: str


class Steps(NamedTuple):
    """The equal parts of a span, and the rows that bear on them."""

    middles: Floats
    rows: Ints
    step_of_row: Ints  # a row just outside the span has the step that is nearest
    is_inside: Bools
    label: str


def check_is_one_step(fitted: Fitted, time: str) -> None:
    """Raise if a year or a month was given as a date, though the data have many steps in it."""
    column = fitted.observations.axis_columns[0]
    start, stop, _ = period_of(time, column.day_first is not False)
    if stop - start > 1.5 * max(fitted.space.axes[0].step, 1):
        raise InputError(
            f"The data have many dates in {time}. For the mean over them, give "
            f"{Option('period', time)}, and for one alone, its whole date, as with "
            f"{Option('time', column.format(start))}."
        )


def parse_period(column: AxisColumn, period: Any) -> Span:
    """The span that a year, a month or two dates mean."""
    if isinstance(period, slice):
        period = period.start, period.stop
    ends = period.split("..") if isinstance(period, str) else np.ravel(np.array(period, object))
    are_readable = all(e is not None and (_is_date(e) or not column.is_dates) for e in ends)
    if len(ends) not in (1, 2) or not are_readable:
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
    return Span(0, float(start), float(stop), " to ".join(dict.fromkeys(labels)))


def _is_date(end: Any) -> bool:
    return bool(re.fullmatch("[0-9]{4}", str(end))) or is_date(str(end))


def _as_observed(period: Span, fitted: Fitted, times: Floats) -> Span:
    """The period, named by its observed dates if those leave out much of it."""
    first, last, column = times.min(), times.max(), fitted.observations.axis_columns[0]
    if max(first - period.start, period.stop - last) <= 1.5 * fitted.space.axes[0].step + 1e-6:
        return period
    return period._replace(label=f"{column.format(first)} to {column.format(last)}")


def parse_layer(fitted: Fitted, z: Any) -> Span:
    """The span that a slice or text such as 0-30 means. It must have been sampled."""
    axis, data = len(fitted.space.axes) - 1, fitted.observations
    column, observed = data.axis_columns[axis], data.along[axis]
    start, stop, unit = layer_ends(column, z)
    if unit and (own := depth_unit(column)) != unit:
        given, fitted_in = metres_in(unit), metres_in(own)
        if not (given and fitted_in):
            raise InputError(
                f"Give {Option('z')} without {unit!r}, in the unit of {column.name!r}."
            )
        start, stop = (round(each * given / fitted_in, 10) for each in (start, stop))
    if min(start - observed.min(), observed.max() - stop) < -fitted.space.axes[axis].step:
        raise InputError(
            f"The layer from {start:g} to {stop:g} reaches well past the samples, whose "
            f"{column.name!r} runs from {observed.min():g} to {observed.max():g}. Give "
            f"{Option('z')} "
            "within that, in their unit and with their sign."
        )
    return Span(axis, start, stop, f"{column.name} {start:g} to {stop:g}")


def depth_unit(column: AxisColumn) -> str:
    """The unit of length that the heading of a z states, as depth_cm does; or else nothing."""
    words = [word for name in column.parts or [column.name] for word in words_of(str(name))[1:]]
    return next((word for word in words[::-1] if metres_in(word)), "")


def steps_of(fitted: Fitted, span: Span) -> Steps:
    """A period's steps are its observed dates. A layer's are about as thick as the samples."""
    column = fitted.observations.axis_columns[span.axis]
    along = fitted.observations.along[span.axis]
    usual = fitted.space.axes[span.axis].step
    if column.axis == "z":
        count = max(round((span.stop - span.start) / usual), 1)
        thickness = (span.stop - span.start) / count
        rows = np.flatnonzero((span.start - usual < along) & (along < span.stop + usual))
        step = np.clip((along[rows] - span.start) // thickness, 0, count - 1).astype(int)
        is_inside = (span.start <= along[rows]) & (along[rows] <= span.stop)
        return Steps(
            span.start + thickness * (np.arange(count) + 0.5), rows, step, is_inside, span.label
        )
    if not len(rows := np.flatnonzero((span.start <= along) & (along < span.stop))):
        raise InputError(
            f"{Option('period')} is {span.label}, in which there is no observation. They run "
            f"from {column.format(along.min())} to {column.format(along.max())}."
        )
    levels, level = np.unique(along[rows], return_inverse=True)
    starts = [0]
    while (after := np.searchsorted(levels, levels[starts[-1]] + _SAME_STEP * usual)) < len(levels):
        starts.append(int(after))
    middles = levels[(np.add(starts, [*starts[1:], len(levels)]) - 1) // 2]
    step = np.searchsorted(starts, level, "right") - 1
    label = _as_observed(span, fitted, along[rows]).label
    return Steps(middles, rows, step, np.ones(len(rows), bool), label)
