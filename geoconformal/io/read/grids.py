"""Reading an input that must be a raster: a covariate, or a grid to copy."""

from dataclasses import replace
from typing import Any

from geoconformal.geo.grid import Grid
from geoconformal.geo.raster import Raster
from geoconformal.io.read.opening import open_input
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.raster.arrays import array_grid
from geoconformal.io.read.raster.bands import as_raster
from geoconformal.io.read.raster.datasets import grid_of
from geoconformal.io.read.raster.variables import Arrays, Variable, choose_variable

_AS_RASTER = ReadOptions(role="raster")


def read_raster(source: Any, options: ReadOptions = _AS_RASTER) -> Raster:
    """One band of a file, an open dataset or an xarray object."""
    with open_input(source, options) as found:
        return as_raster(found, options)


def read_grid(source: Any) -> Grid:
    """The grid of a raster, whatever its bands."""
    with open_input(source, _AS_RASTER) as found:
        if not isinstance(found, Arrays):
            return grid_of(getattr(found, "ds", found))
        return array_grid(_largest_variable(found), _AS_RASTER)[1]


def grid_coordinates(source: Any) -> list[Any]:
    """Copies of the xarray variables that list a raster's x and y, if it has any."""
    with open_input(source, _AS_RASTER) as found:
        if not isinstance(found, Arrays):
            return []
        axes = _largest_variable(found).axes
        if not all(name in found.data.coords for name in axes):
            return []
        listed = [found.data[name].variable.to_base_variable().copy() for name in axes]
    for each in listed:  # The variable of the cells' bounds does not come along.
        each.attrs.pop("bounds", None)
        each.encoding = {}
    return listed


def _largest_variable(found: Arrays) -> Variable:
    variables = getattr(found.data, "data_vars", {})
    largest = max(variables, key=lambda name: variables[name].ndim, default=None)
    return choose_variable(found, replace(_AS_RASTER, value=largest))
