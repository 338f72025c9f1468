"""Checks that a model which was read from storage hangs together.

Compiled code does not check its indexes, so arrays of the wrong size or type must never reach it.
"""

from typing import Any

import numpy as np

from geoconformal.pipeline.fitted import Fitted


def check_consistent(fitted: Fitted) -> None:
    """Raise a ValueError unless the arrays have the shapes, types and ranges that they should."""
    sites, data, predictor = fitted.sites, fitted.observations, fitted.predictor
    rows, total = len(data), len(fitted.is_kriged)
    axes = len(fitted.space.coords(data.x[:1], data.y[:1], data.crs))
    for array in (data.x, data.y, data.values, fitted.trend_of_row):
        _expect(array, (rows,), "f")
    for array in (sites.values, sites.single, sites.trend):
        _expect(array, (len(sites),), "f")
    _expect(data.covariate_values, (len(data.covariates), rows), "f")
    _expect(sites.coords, (axes, len(sites)), "f")
    _expect(sites.counts, (len(sites),), "i")
    _expect(fitted.site_coords, (axes, total), "f")
    _expect(fitted.site_of_row, (rows,), "i")
    _expect(fitted.is_kriged, (total,), "b")
    if sites.error_size is not None:
        _expect(sites.error_size, (len(sites),), "f")
    if data.groups is not None:
        _expect(data.groups, (rows,), "i")
    if sites.groups is not None:
        _expect(sites.groups.numbers, (len(sites) if predictor.uses_groups else -1,), "i")
    in_range = 0 <= fitted.site_of_row.min() <= fitted.site_of_row.max() < total
    if not (in_range and len(data.table) == rows and 3 <= len(sites) == fitted.is_kriged.sum()):
        raise ValueError("its arrays do not fit together")
    for raster in (each.raster for each in data.covariates if each.raster):
        if isinstance(raster.cells, np.ndarray) and raster.cells.shape != (
            raster.grid.height,
            raster.grid.width,
        ):
            raise ValueError("a covariate does not fit its grid")
    predictor.check_size(predictor.method, len(sites))
    # The trend must take these covariates.
    fitted.targets(data.x[:1], data.y[:1], data.crs, data.covariate_values[:, :1])


def _expect(array: Any, shape: tuple[int, ...], kind: str) -> None:
    """Raise unless the array is finite, with this shape and NumPy kind; floats must be doubles."""
    right_type = array.dtype == np.float64 if kind == "f" else array.dtype.kind == kind
    if array.shape != shape or not right_type or not np.isfinite(array).all():
        raise ValueError("its arrays do not fit together")
