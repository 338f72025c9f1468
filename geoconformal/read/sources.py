"""Where a covariate's values come from: a raster, a cube, polygons or the user's own model."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoconformal.common.arrays import Floats
from geoconformal.common.columns import entries_of, matching
from geoconformal.errors import InputError, Option
from geoconformal.geo.covariates import (
    Coordinate,
    Covariate,
    Polygons,
    checked_prediction,
    column_names,
    design_matrix,
)
from geoconformal.geo.crs import parse_crs
from geoconformal.geo.grid import Grid
from geoconformal.geo.raster import Raster, Stencil
from geoconformal.read.codes import parse_codes
from geoconformal.read.dated import Cube
from geoconformal.read.formats.rasters import keeping_open
from geoconformal.read.formats.tables import is_table
from geoconformal.read.formats.vectors import vector_layers
from geoconformal.read.numbers import numbers_among
from geoconformal.read.opening import open_input, read_raster
from geoconformal.read.paths import input_path
from geoconformal.read.schema import AxisColumn, Codes
from geoconformal.read.stacks import Band
from geoconformal.read.table import ReadOptions, Table


class OwnModel(NamedTuple):
    """A regressor that the user fitted. It predicts from the covariates that come before it."""

    regressor: Any

    def predict(self, covariates: tuple[Covariate, ...], values: Floats) -> Floats:
        """Its prediction from a row of values for each covariate; NaN where one is missing."""
        out, known = np.full(values.shape[1], np.nan), ~np.isnan(values).any(axis=0)
        if not known.any():
            return out
        values = values[:, known]
        table = pd.DataFrame(
            {e.name: _as_given(e, row) for e, row in zip(covariates, values, strict=True)}
        )
        if (wanted := getattr(self.regressor, "feature_names_in_", None)) is not None:
            columns = design_matrix(covariates, values).T
            offered = dict(zip(column_names(covariates), columns, strict=True))
            offered.update(table.items())
            if lacking := [name for name in wanted if not matching(offered, name)]:
                raise InputError(
                    f"The regressor given as {Option('around')} was fitted on {lacking[0]!r}, "
                    f"which is no covariate. Add it to {Option('covariates')}."
                )
            table = pd.DataFrame({name: offered[matching(offered, name)[0]] for name in wanted})
        elif hasattr(self.regressor, "n_features_in_"):  # It was fitted on an array.
            table = table.to_numpy()
        out[known] = checked_prediction(self.regressor, table, "around")
        return out


def _as_given(covariate: Covariate, values: Floats) -> Any:
    """Values with the categories' own names or codes in place of their numbers."""
    if covariate.categories is None:
        return values
    labels = pd.Series(covariate.categories)
    if labels.str.fullmatch("-?[1-9][0-9]*|0").all():
        labels = labels.astype(int)
    return labels.to_numpy()[values.astype(int)]


CovariateSource = Raster | Cube | Polygons | Coordinate | OwnModel | Floats
"""An array holds a covariate's values at the targets."""


def read_polygons(name: Any, source: Any, crs: CRS | None = None) -> Polygons | None:
    """The polygons of a frame or a file with their column of this name; None for other sources."""
    is_file = isinstance(source, str | os.PathLike) and not is_table(input_path(source))
    if not (is_file or isinstance(source, gpd.GeoDataFrame)):
        return None
    try:
        with open_input(source, ReadOptions(of="covariate").for_source(source), "Polygon") as found:
            table = found
    except InputError:  # Reading it as points or as a raster says what is wrong with it.
        return None
    if not (isinstance(table, Table) and table.has_geometry):
        return None
    shapes = table.frame.geometry.to_numpy()
    if shapely.get_dimensions(shapes).max(initial=0) < 2:
        return None
    may_have_layers = table.origin.label.endswith(".gpkg") and not table.has(name)
    if may_have_layers and len(vector_layers(input_path(source))) > 1:
        return None  # Its layer of points may have the column.
    column = table.column(name)
    used = column.notna().to_numpy() & (shapely.area(shapes) > 0)
    if not used.any():
        raise InputError(f"No polygon of {table.origin.label} has an entry in {name!r}.")
    is_number = column.dtype.kind in "biuf"
    entries = column[used].to_numpy(float) if is_number else entries_of(column[used]).astype(str)
    return Polygons.of(shapely.make_valid(shapes[used]), entries, parse_crs(table.frame.crs) or crs)


def read_source(
    name: Any,
    given: Any,
    options: ReadOptions,
    time: AxisColumn | None,
    crs: CRS | None,
) -> Raster | Cube | Polygons:
    """Open what was given for a covariate. Without a CRS of its own it is in this one."""
    nodata: Codes | None = None if options.denies("nodata") else parse_codes(options.nodata)
    if isinstance(given, Polygons):
        return replace(given, crs=given.crs or crs)
    if found := read_polygons(name, given, crs) or Cube.of(name, given, time, crs, nodata):
        return found
    given, band = given if isinstance(given, Band) else (given, None)
    raster = read_raster(given, ReadOptions(of="raster", value=band, covariates=options.covariates))
    return replace(raster.in_crs(crs), name=str(name))


def covariate_values(
    covariates: tuple[Covariate, ...],
    sources: Sequence[CovariateSource],
    x: Floats,
    y: Floats,
    crs: CRS | None,
    along: Floats,
) -> Floats:
    """The covariates' values at some points, a row for each. `along` has a row for each axis."""
    values, stencils = np.empty((len(covariates), len(x))), dict[tuple[Grid, bool], Stencil]()
    with keeping_open():
        for k, (covariate, source) in enumerate(zip(covariates, sources, strict=True)):
            match source:
                case Raster(grid=grid):
                    if (key := (grid, covariate.is_smooth)) not in stencils:
                        stencils = {key: Stencil.of(grid, x, y, crs, covariate.is_smooth)}
                    values[k] = covariate.encode(source.at(stencils[key], covariate.blend))
                case Cube():
                    values[k], positions = np.nan, source.positions(along[0])
                    for position, rows in pd.Series(positions).groupby(positions).indices.items():
                        if position >= 0:
                            at = x[rows], y[rows], crs, along[:, rows]
                            values[k, rows] = covariate_values(
                                (covariate,), [source.raster(position)], *at
                            )[0]
                case Polygons() | Coordinate():
                    entries = source.sample(x, y, crs)
                    values[k] = covariate.encode(
                        entries if covariate.categories else numbers_among(pd.Series(entries))
                    )
                case OwnModel():
                    values[k] = source.predict(covariates[:k], values[:k])
                case _:
                    values[k] = source
    return values
