"""Points from whatever holds them: frames, arrays, tables and vector files."""

import os
from dataclasses import dataclass
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.geo.crs import parse_crs, resolve_crs
from geoconformal.geo.misplaced import check_crs_fits
from geoconformal.io.paths import input_path
from geoconformal.io.read.coordinates.choice import candidates
from geoconformal.io.read.coordinates.geometry import point_coordinates
from geoconformal.io.read.coordinates.locate import Located, locate_rows
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.raster.netcdf import is_netcdf, open_netcdf
from geoconformal.io.read.raster.scattered import as_table
from geoconformal.io.read.raster.variables import is_xarray
from geoconformal.io.read.table.files import is_table, read_table
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.selection import find_column, matching, rows_where
from geoconformal.io.read.table.summaries import summary_rows
from geoconformal.io.read.vectors import read_vector


@dataclass(frozen=True, eq=False)
class Points:
    """A table whose rows have coordinates, NaN where they are missing."""

    table: pd.DataFrame
    x: Floats
    y: Floats
    crs: CRS | None
    origin: Origin
    z: Floats | None = None  # of the geometry, if it has any
    columns: tuple[Any, ...] = ()  # those that x and y came from
    parts: tuple[Any, ...] = ()  # further columns that went into them, such as minutes
    value: Any = None  # what the options name as the value, or an xarray object shows to be it
    kept: Bools | None = None  # which of the given rows these are, if not all

    def column(self, name: object) -> pd.Series:
        """The column that a name or a position means. "z" may be the geometry's."""
        if self.z is not None and matching(["z"], name) and not matching(self.attributes, name):
            return pd.Series(self.z, self.table.index, name="z")
        return self.table[find_column(self.attributes, name, self.origin.label)]

    @property
    def attributes(self) -> list[Any]:
        """The names of the columns other than geometries."""
        return [name for name, kind in self.table.dtypes.items() if kind != "geometry"]

    def to_frame(self) -> gpd.GeoDataFrame:
        """The table with these points as its geometry."""
        if self.columns:
            return with_geometry(self.table, self.x, self.y, self.crs)
        return self.table.set_crs(self.crs, allow_override=True)


def read_points(data: Any, options: ReadOptions) -> Points:
    """Read points. Those without a CRS are in that of the model's observations, if there is one."""
    table, origin, options = read_rows(data, options.for_source(data))
    kept = np.ones(len(table), bool)
    spatial = isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name in table.columns
    if origin.lines is None and not spatial and options.role in ("", "holdout"):
        kept[len(table) - summary_rows(table, origin) :] = False
    # A hold-out need not have the columns by which the observations were chosen.
    where = {
        k: v for k, v in options.where.items() if not options.role or matching(table.columns, k)
    }
    kept[kept] = rows_where(table[kept] if not kept.all() else table, where, origin.label)
    if not kept.all():
        table, origin = table[kept], origin.take(kept)

    usual_crs = options.known.crs if options.known else None
    if spatial and options.x is None:
        crs = resolve_crs(parse_crs(table.crs), options.crs, origin.label, options.role)
        x, y, z = point_coordinates(table.geometry, origin)
        found = Located(x, y, z, crs, ())
        if crs is None and usual_crs is not None:
            notify(
                "crs-assumed",
                f"{origin.label} has no CRS, and was taken to be in the observations'.",
            )
    else:
        found = locate_rows(table, origin, options)
    crs = found.crs or usual_crs
    if crs is not None or not options.role:  # Beside planar observations, others are planar too.
        check_crs_fits(found.x, found.y, crs, origin.label, partial(origin.row, table))
    z = found.z if found.z is not None and np.isfinite(found.z).any() else None
    rows = None if kept.all() else kept
    return Points(
        table, found.x, found.y, crs, origin, z, found.columns, found.parts, options.value, rows
    )


def with_geometry(table: pd.DataFrame, x: Floats, y: Floats, crs: CRS | None) -> gpd.GeoDataFrame:
    """The table with points at these coordinates, in place of any geometry that it had."""
    geometry = np.where(np.isfinite(x) & np.isfinite(y), shapely.points(x, y), None)
    plain = pd.DataFrame(table.loc[:, table.dtypes != "geometry"])
    return gpd.GeoDataFrame(plain, geometry=gpd.array.from_shapely(geometry), crs=crs)


def read_rows(data: Any, options: ReadOptions) -> tuple[pd.DataFrame, Origin, ReadOptions]:
    """All the rows, with the options as the data themselves complete them."""
    if isinstance(data, str | os.PathLike):
        path = input_path(data)
        if is_netcdf(path):
            with open_netcdf(path) as dataset:
                return as_table(dataset, path.name, options)
        if is_table(path):
            return *read_table(path, options, lambda names: candidates(names, options)), options
        return (
            read_vector(path, options, "Point"),
            Origin(path.name, decimal=options.decimal),
            options,
        )
    if is_xarray(data):
        return as_table(data, f"the {type(data).__name__}", options)
    if isinstance(data, shapely.Geometry):
        data = [data]
    if isinstance(data, list) and data and isinstance(data[0], shapely.Geometry):
        data = gpd.GeoSeries(data)
    if isinstance(data, gpd.GeoSeries):
        data = gpd.GeoDataFrame(geometry=data.rename("geometry"))
    if isinstance(data, pd.DataFrame):
        return data, Origin(f"the {type(data).__name__}", decimal=options.decimal), options
    return _from_array(data), Origin("the array"), options


def _from_array(data: Any) -> pd.DataFrame:
    try:
        array = np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot read points from a {type(data).__name__}. Give a GeoDataFrame, a DataFrame, "
            "the path of a file, or an (n, 2) array of x and y."
        ) from error
    if array.shape != (2,) and (array.ndim != 2 or array.shape[1] != 2):
        raise InputError(
            f"An array of points must have the shape (n, 2), not {array.shape}. "
            "Make one with numpy.column_stack([x, y])."
        )
    return pd.DataFrame(array.reshape(-1, 2), columns=["x", "y"])
