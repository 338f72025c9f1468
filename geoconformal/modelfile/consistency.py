"""Consistency checks for a model that was read from storage.

Compiled code does not check its indexes, so arrays of the wrong size or type must never reach it.
"""

from typing import Any

import numpy as np

from geoconformal.common.arrays import MAP_AXES
from geoconformal.methods.base import Method, Predictor
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.predict import distributions


def check_consistent(fitted: Fitted) -> None:
    """Raise a ValueError unless the arrays have the shapes, types and ranges that they should."""
    data = fitted.observations
    rows, total = len(data), len(fitted.is_kriged)
    axes = len(fitted.space.coords(data.x[:1], data.y[:1], data.crs)) + len(fitted.space.axes)
    _expect(data.along, (len(fitted.space.axes), rows), "f")
    for array in (data.x, data.y, data.values):
        _expect(array, (rows,), "f")
    _expect(data.covariate_values, (len(data.covariates), rows), "f")
    _expect(fitted.site_coords, (axes, total), "f")
    _expect(fitted.site_of_row, (rows,), "i")
    _expect(fitted.is_kriged, (total,), "b")
    for numbers in (data.groups, data.censored):
        if numbers is not None:
            _expect(numbers, (rows,), "i")
    kriged = int(fitted.is_kriged.sum())
    for variable in fitted.variables:
        _check_sites(variable.predictor, axes, kriged)
        _expect(variable.trend_of_row, (rows,), "f")
    in_range = 0 <= fitted.site_of_row.min() <= fitted.site_of_row.max() < total
    if not (in_range and len(data.table) == rows and kriged >= 3):
        raise ValueError("its arrays do not fit together")
    for raster in (each.raster for each in data.covariates if each.raster):
        shape = raster.grid.height, raster.grid.width
        if isinstance(raster.cells, np.ndarray) and raster.cells.shape != shape:
            raise ValueError("a covariate does not fit its grid")
    for inner in (*fitted.others, *filter(None, [fitted.if_measured])):
        check_consistent(inner)
    # The trends must take these covariates, and each kind must find its variables.
    target = fitted.targets(
        data.x[:1], data.y[:1], data.crs, data.covariate_values[:, :1], data.along[:, :1]
    )
    if fitted.masses:
        next(distributions(fitted, target))


def _check_sites(predictor: Predictor[Method], axes: int, count: int) -> None:
    sites = predictor.kriging.sites
    for array in (sites.values, sites.single, sites.trend):
        _expect(array, (count,), "f")
    _expect(sites.coords, (axes if axes == MAP_AXES + len(sites.axes) else -1, count), "f")
    _expect(sites.counts, (count,), "i")
    for optional in (sites.error_size, sites.trend_error, sites.measured_trend):
        if optional is not None:
            _expect(optional, (count,), "f")
    if sites.groups is not None:
        _expect(sites.groups.numbers, (count if predictor.neighbors else -1,), "i")
    predictor.check_size(predictor.method, count)


def _expect(array: Any, shape: tuple[int, ...], kind: str) -> None:
    """Raise unless the array is finite, with this shape and NumPy kind; floats must be doubles."""
    right_type = array.dtype == np.float64 if kind == "f" else array.dtype.kind == kind
    if array.shape != shape or not right_type or not np.isfinite(array).all():
        raise ValueError("its arrays do not fit together")
