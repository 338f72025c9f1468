"""Choosing the levels of contours, and tracing them on a grid."""

from typing import Any

import contourpy
import numpy as np
import shapely

from geoconformal.common import checks
from geoconformal.common.arrays import Floats, round_number
from geoconformal.errors import InputError, Option
from geoconformal.geo.grid import Grid

_FEWEST_LEVELS, _MOST_LEVELS = 5, 1000


def contour_levels(cells: Floats, interval: Any, levels: Any) -> Floats:
    """The levels that were given, or the multiples of an interval, by default a round one."""
    if levels is not None:
        if interval is not None:
            raise InputError(f"Give {Option('interval')} or {Option('levels')}, not both.")
        levels = levels if np.iterable(levels) else [levels]
        return np.unique([checks.number("levels", each) for each in levels])
    known = cells[np.isfinite(cells)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    if interval is None:
        interval = round_number((high - low) / _FEWEST_LEVELS or 1)
    step = checks.positive("interval", interval)
    if (high - low) / step > _MOST_LEVELS:
        raise InputError(
            f"The map runs from {low:.4g} to {high:.4g}, so {Option('interval', step)} would give "
            f"over {_MOST_LEVELS:,} levels. Use a larger one."
        )
    multiples = np.arange(np.ceil(low / step), np.floor(high / step) + 1)
    return np.array([float(f"{each * step:.12g}") + 0.0 for each in multiples])


def trace(cells: Floats, grid: Grid, levels: Floats) -> tuple[Floats, list[Any]]:
    """The level of each line, and the lines. They run between the centres of cells with values."""
    heights, lines = [], []
    if min(cells.shape) > 1:
        tracer: Any = contourpy.contour_generator(
            z=np.ma.masked_invalid(cells), line_type="Separate"
        )
        for level in levels:
            for points in tracer.lines(level):
                if np.ptp(points, axis=0).any():
                    heights.append(level)
                    lines.append(shapely.linestrings(*grid.to_world(*(np.transpose(points) + 0.5))))
    return np.array(heights, float), lines
