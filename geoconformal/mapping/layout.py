"""Laying out a new north-up grid from bounds and a resolution."""

import math
from typing import Any

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS

from geoconformal.common import checks
from geoconformal.errors import InputError
from geoconformal.geo.crs import crs_name, longitude_period
from geoconformal.geo.grid import Bounds, Grid
from geoconformal.notices import Option

# How many cells lie along the longer side by default, and at most to reach a mask's small parts.
_DEFAULT_SIDE, _FINEST_SIDE = 400, 4000


def lay_grid(
    bounds: Any, extent: Bounds, resolution: Any, crs: CRS | None, largest_cell: float = math.inf
) -> Grid:
    """A north-up grid from the top left of `bounds`, or else in whole cells over `extent`.

    `largest_cell` limits the default resolution.
    """
    left, bottom, right, top = extent if bounds is None else _parse_bounds(bounds, crs)
    side = max(right - left, top - bottom)
    across, down = _parse_resolution(resolution, side, largest_cell)
    period = longitude_period(crs)
    if period and min(across, down) >= max(min(side, 45), 1):
        raise InputError(
            Option("resolution", across),
            f" is in degrees, as the grid is in {crs_name(crs)}, and the area "
            f"is only {side:.3g} degrees across. If it is metres, give about "
            f"{across / 111_320:.2g} instead, or a projected CRS with ",
            Option("crs", of="output"),
            ".",
        )
    if bounds is None:
        left, top = math.floor(left / across) * across, math.ceil(top / down) * down
        # A point on the right or bottom edge would belong to the cell beyond it.
        right, bottom = right + 1e-5 * across, bottom - 1e-5 * down
        if period:
            top, bottom = min(top, period / 4), max(bottom, -period / 4)
            right = min(right, left + period)
    height, width = (
        max(math.ceil(n - 1e-6), 1) for n in ((top - bottom) / down, (right - left) / across)
    )
    return Grid(Affine(across, 0, left, 0, -down, top), height, width, crs)


def _parse_bounds(bounds: Any, crs: CRS | None) -> Bounds:
    if np.shape(bounds) != (4,):
        raise InputError(f"bounds must be (left, bottom, right, top), not {bounds!r}.")
    left, bottom, right, top = (checks.number("bounds", side) for side in bounds)
    if period := longitude_period(crs):
        if max(abs(bottom), abs(top)) > period / 4 + 1 or max(abs(left), abs(right)) > 2 * period:
            raise InputError(
                Option("bounds", tuple(bounds)),
                f" cannot be degrees, the unit of {crs_name(crs)}. Give "
                "longitudes and latitudes, or their projected CRS with ",
                Option("crs", of="output"),
                ".",
            )
        if right < 0 < left:  # Across the antimeridian.
            right += period
    if left >= right or bottom >= top:
        raise InputError(
            f"bounds must be (left, bottom, right, top) with left < right and bottom < top, "
            f"not {tuple(bounds)}."
        )
    return left, bottom, right, top


def _parse_resolution(resolution: Any, side: float, largest_cell: float) -> tuple[float, float]:
    if resolution is None:
        rough = max(min(side / _DEFAULT_SIDE, largest_cell), side / _FINEST_SIDE)
        decade = 10.0 ** math.floor(math.log10(rough))
        resolution = decade * max(n for n in (1, 2, 2.5, 5) if n * decade <= rough * 1.001)
    across, down = resolution if np.shape(resolution) == (2,) else (resolution, resolution)
    return checks.positive("resolution", across), checks.positive("resolution", down)


def cell_that_resolves(area: Any) -> float:
    """A cell's side at which each part of a polygon gets cells.

    Slivers alone must not make a map slow, so the polygon holds no more than a default map's cells.
    """
    parts = shapely.get_parts(area)
    half_widths = 2 * shapely.area(parts) / shapely.length(parts)  # Exact for a square.
    return float(max(half_widths.min(), math.sqrt(area.area) / _DEFAULT_SIDE))
