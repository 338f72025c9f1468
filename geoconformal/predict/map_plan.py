"""Planning a map: choosing its grid, and checking everything before any work is done."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS

from geoconformal.common import checks
from geoconformal.common.arrays import Floats, round_number
from geoconformal.errors import InputError, Option
from geoconformal.fitting.fitted import Fitted
from geoconformal.geo.crs import crs_name, longitude_period, parse_crs, resolve_crs, same_crs
from geoconformal.geo.grid import Bounds, Grid, extent_of
from geoconformal.geo.masks import Mask, PolygonMask, RasterMask
from geoconformal.geo.raster import Raster
from geoconformal.options import OBSERVED
from geoconformal.predict.request import Request
from geoconformal.predict.tiles import MapJob
from geoconformal.read.areas import read_mask
from geoconformal.read.axes import Given, check_axes_exist, parse_values
from geoconformal.read.covariates import find_sources
from geoconformal.read.dated import Cube
from geoconformal.read.observations import Observations
from geoconformal.read.opening import read_grid


def plan_map(
    fitted: Fitted,
    request: Request,
    resolution: Any,
    bounds: Any = None,
    like: Any = None,
    crs: Any = None,
    mask: Any = None,
    covariates: Any = None,
    observed: str = "predict",
    north_up: bool = False,
) -> MapJob:
    """Check the arguments of `to_raster` or `to_xarray`, and make the job that they describe.

    With `north_up`, a grid that follows the data or a mask starts in the north-west.
    """
    checks.choice("observed", observed, OBSERVED)
    request = request.for_model(fitted)
    fitted.check_level(request.level, leave_out=observed == "leave-out")
    data = fitted.observations
    template = None if like is None else _grid_like(like, crs, data)
    if template is not None and not (resolution is None and bounds is None):
        raise InputError(
            f"{Option('like')} already fixes the grid. Give it, or a resolution and bounds."
        )
    sources = find_sources(data, covariates, None)
    # The user's own map stays as it is only on its own grid.
    own = None if data.own_prediction is None else sources[-1]
    followed = (
        own.grid
        if isinstance(own, Raster | Cube)
        else data.grid and replace(data.grid, crs=data.crs)
    )
    output = (
        (parse_crs(crs) or (data.crs and (followed or data).crs))
        if template is None
        else template.crs
    )
    if data.crs is None and output is not None and template is None:
        raise InputError(
            f"The observations have no CRS, so they cannot be mapped in {crs_name(output)}. Give "
            f"their own CRS with {Option('crs', python='fit(..., crs=...)')}."
        )
    area = None if mask is None else read_mask(mask, data, output)
    grid = template or _choose_grid(data, followed, area, resolution, bounds, output)
    if north_up and template is None:
        grid = grid.north_up()
    grid.check_size()
    if area is not None and not _overlap(grid.bounds, _extent(area, output), output, 0):
        raise InputError(
            f"The mask is nowhere near the grid: in {crs_name(output)} it spans "
            f"{_format_bounds(_extent(area, output))}, and the grid {_format_bounds(grid.bounds)}. "
            "Check the CRS of the mask and of the observations."
        )
    return MapJob(fitted, request, grid, area, sources, observed)


def at_one_slice(job: MapJob, given: Given) -> MapJob:
    """The job for the one date and depth that were given."""
    along = slices(job.fitted.observations, given, most=1)
    return job.at(tuple(float(each[0]) for each in along))


def slices(data: Observations, given: Given, most: float = np.inf) -> list[Floats]:
    """Parse the dates and depths to map at: an array for each of the model's time and z axes."""
    check_axes_exist(data.axis_columns, given)
    found = []
    for column, observed in zip(data.axis_columns, data.along, strict=True):
        if (value := given[column.axis]) is None:
            or_period = f", or give a {Option('period')}" if column.axis == "time" else ""
            raise InputError(
                f"The model was fitted along {column.name!r}, so say which slice to map, as with "
                f"{Option(column.axis, column.format(observed.max()))}{or_period}."
            )
        if len(values := parse_values(column, value)) > most:
            raise InputError(
                f"A GeoTIFF or a layer holds one slice, and {len(values):,} were given as "
                f"{column.axis}. Write one file for each, or make a cube with to_xarray."
            )
        if np.isnan(values).any():
            raise InputError(f"{Option(column.axis)} has a missing value. Leave that one out.")
        found.append(values)
    return found


def _grid_like(like: Any, crs: Any, data: Observations) -> Grid:
    grid = read_grid(like)
    own = resolve_crs(grid.crs, crs, "The raster given as like", "output")
    return replace(grid, crs=own or data.crs)


def _choose_grid(
    data: Observations,
    template: Grid | None,
    mask: Mask | None,
    resolution: Any,
    bounds: Any,
    crs: CRS | None,
) -> Grid:
    """Choose the grid. Defaults come from any `template`, the mask, or the points."""
    extent = extent_of(
        *(template.outline() if template else data.surveyed), (template or data).crs, crs
    )
    # A mask that is far from the data is a mistake, which the caller reports.
    if template is None and mask is not None and _overlap(extent, _extent(mask, crs), crs, 1):
        extent = _extent(mask, crs)
        template = mask.raster.grid if isinstance(mask, RasterMask) else None
    if template is not None and same_crs(template.crs, crs) and resolution is None:
        if bounds is None:
            return replace(template, crs=crs)
        a, b, _, d, e, _ = template.transform[:6]
        resolution = np.hypot(a, d), np.hypot(b, e)
    elif template is not None and resolution is None:
        area = (extent[2] - extent[0]) * (extent[3] - extent[1])
        resolution = float(f"{np.sqrt(area / template.width / template.height):.2g}")
    largest_cell = np.inf
    if isinstance(mask, PolygonMask):
        # The heights of its box in the two CRSs convert the mask's unit to the map's.
        (_, south, _, north), (_, bottom, _, top) = mask.area.bounds, _extent(mask, crs)
        largest_cell = cell_that_resolves(mask.area) * (top - bottom) / (north - south)
    bounds = extent if bounds is None and template else bounds
    return lay_grid(bounds, extent, resolution, crs, largest_cell)


def _extent(mask: Mask, crs: CRS | None) -> Bounds:
    return extent_of(*mask.outline(), mask.crs, crs)


def _overlap(first: Bounds, second: Bounds, crs: CRS | None, margin: float) -> bool:
    """Whether the boxes meet, once the first has grown by `margin` times its size."""
    low, high = np.array([first[:2], second[:2]]), np.array([first[2:], second[2:]])
    apart = np.abs(np.diff(low + high, axis=0)[0] / 2)
    if period := longitude_period(crs):
        apart[0] = min(apart[0] % period, -apart[0] % period)
    return bool(np.all(apart <= (high - low).sum(axis=0) / 2 + margin * (high - low)[0].max()))


def _format_bounds(bounds: Bounds) -> str:
    return f"({', '.join(f'{side:.7g}' for side in bounds)})"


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
            f"{Option('resolution', across)} is in degrees, as the grid is in {crs_name(crs)}, and "
            f"the area is only {side:.3g} degrees across. If it is metres, give about "
            f"{across / 111320:.2g} instead, or a projected CRS with {Option('crs', of='output')}."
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
                f"{Option('bounds', tuple(bounds))} cannot be degrees, the unit of "
                f"{crs_name(crs)}. Give longitudes and latitudes, or their projected CRS with "
                f"{Option('crs', of='output')}."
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
        resolution = round_number(rough, (1, 2, 2.5, 5))
    across, down = resolution if np.shape(resolution) == (2,) else (resolution, resolution)
    return checks.positive("resolution", across), checks.positive("resolution", down)


def cell_that_resolves(area: Any) -> float:
    """A cell's side at which each part of a polygon gets cells.

    Slivers alone must not make a map slow, so the polygon holds no more than a default map's cells.
    """
    parts = shapely.get_parts(area)
    half_widths = 2 * shapely.area(parts) / shapely.length(parts)  # Exact for a square.
    return float(max(half_widths.min(), math.sqrt(area.area) / _DEFAULT_SIDE))
