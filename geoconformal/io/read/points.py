"""Reading points: a table's rows with their coordinates."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoconformal.common.arrays import Bools, Floats
from geoconformal.errors import InputError
from geoconformal.io.read.coordinates.locate import locate_rows
from geoconformal.io.read.opening import open_input
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.raster.scattered import as_table
from geoconformal.io.read.raster.variables import Arrays, choose_variable
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.record import Table
from geoconformal.io.read.table.selection import find_column, matching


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
    """Read points from a file, a frame, geometries, an array, or xarray's stations."""
    options = options.for_source(data)
    with open_input(data, options, "Point") as found:
        if isinstance(found, Table):
            return as_points(found)
        if isinstance(found, Arrays) and not (variable := choose_variable(found, options)).is_grid:
            return as_points(as_table(variable, options))
    raise InputError("Targets are points. For a raster's cells use to_raster(path, like=...).")


def as_points(table: Table) -> Points:
    """The table's rows, with their coordinates."""
    x, y, z, crs, columns, parts = locate_rows(table)
    return Points(table.rows, x, y, crs, table.origin, z, columns, parts, table.kept)


def with_geometry(table: pd.DataFrame, x: Floats, y: Floats, crs: CRS | None) -> gpd.GeoDataFrame:
    """The table with points at these coordinates, in place of any geometry that it had."""
    geometry = np.where(np.isfinite(x) & np.isfinite(y), shapely.points(x, y), None)
    plain = pd.DataFrame(table.loc[:, table.dtypes != "geometry"])
    return gpd.GeoDataFrame(plain, geometry=gpd.array.from_shapely(geometry), crs=crs)
