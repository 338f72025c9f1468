"""Points from whatever holds them: frames, arrays, tables and vector files."""

import os
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.geo.crs import LONLAT, check_crs_fits, parse_crs, resolve_crs
from geoconformal.io.paths import Source, input_path
from geoconformal.io.read.table.columns import Location, find_column, locations
from geoconformal.io.read.table.files import EXCEL_SUFFIXES, TEXT_SUFFIXES, read_table
from geoconformal.io.read.table.numbers import Origin, to_numbers
from geoconformal.io.read.vectors import read_vector
from geoconformal.notices import Option

_X_AND_Y = Option("x"), " and ", Option("y")


@dataclass(frozen=True, eq=False)
class Points:
    """A table whose rows have coordinates, NaN where they are missing."""

    table: pd.DataFrame
    x: Floats
    y: Floats
    crs: CRS | None
    origin: Origin
    columns: tuple[Any, ...] = ()  # those that the coordinates came from

    def column(self, name: object) -> pd.Series:
        """The column that the name means."""
        return self.table[find_column(self.attributes, name, self.origin.label)]

    @property
    def attributes(self) -> list[Any]:
        """The names of the columns other than geometries."""
        return [name for name, kind in self.table.dtypes.items() if kind != "geometry"]


def read_points(
    data: Any,
    *,
    role: str = "",
    crs: Any = None,
    x: object = None,
    y: object = None,
    layer: str | None = None,
    usual_crs: CRS | None = None,
    usual_columns: tuple[Any, ...] = (),
) -> Points:
    """Read points. The `usual` CRS and columns, the observations' own, serve where none are given.

    `role` says what the points are, if not observations, as `Option.of` does. A file always
    gives a GeoDataFrame.
    """
    if isinstance(data, Source):
        crs, layer = data.crs, data.layer
    if (x is None) != (y is None):
        raise InputError("Name both coordinate columns, with ", *_X_AND_Y, ", or neither.")
    table, origin = _table(data, x, y, layer, usual_columns, role)
    spatial = isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name in table.columns
    if spatial and x is None:
        own = resolve_crs(parse_crs(table.crs), crs, origin.label, role)
        east, north = _coordinates(table.geometry, origin)
        columns: tuple[Any, ...] = ()
        if own is None and usual_crs is not None:
            notify(
                "crs-assumed",
                f"{origin.label} has no CRS, and was taken to be in the observations'.",
            )
    else:
        own = parse_crs(crs)
        columns, lonlat = _location(list(table.columns), x, y, own, usual_columns, origin.label)
        if len(columns) == 2:
            east, north = (to_numbers(table[column], origin) for column in columns)
        else:
            east, north = _coordinates(_from_wkt(table[columns[0]], origin), origin)
            if others := locations(name for name in table.columns if name != columns[0]):
                notify(
                    "several-locations",
                    f"{origin.label} was placed by its column {columns[0]!r}, and not by "
                    f"{'/'.join(map(str, others[0].columns))}.",
                )
        known = usual_crs is not None and (usual_crs.is_geographic or columns == usual_columns)
        if lonlat and own is None and not known:
            own = LONLAT
            advice = " Give ", Option("crs", "EPSG:4326"), " to confirm that, or the right CRS."
            notify(
                "crs-assumed",
                f"{origin.label} has no CRS; its columns {columns[0]!r} and {columns[1]!r} were "
                "taken as WGS 84 degrees.",
                *(advice if usual_crs is None else ()),
            )
    own = own or usual_crs
    located = np.isfinite(east) & np.isfinite(north)
    if own is not None or not role:  # Beside planar observations, other points are planar too.
        check_crs_fits(east[located], north[located], own, origin.label)
    if isinstance(data, str | os.PathLike):
        table = (
            with_geometry(table, east, north, own)
            if columns
            else table.set_crs(own, allow_override=True)
        )
    return Points(table, east, north, own, origin, columns)


def with_geometry(table: pd.DataFrame, x: Floats, y: Floats, crs: CRS | None) -> gpd.GeoDataFrame:
    """The table with points at these coordinates, in place of any geometry that it had."""
    geometry = np.where(np.isfinite(x + y), shapely.points(x, y), None)
    plain = pd.DataFrame(table.loc[:, table.dtypes != "geometry"])
    return gpd.GeoDataFrame(plain, geometry=gpd.array.from_shapely(geometry), crs=crs)


def _table(
    data: Any, x: object, y: object, layer: str | None, usual: tuple[Any, ...], role: str
) -> tuple[pd.DataFrame, Origin]:
    if isinstance(data, str | os.PathLike):
        path = input_path(data)
        if path.suffix.lower() in TEXT_SUFFIXES + EXCEL_SUFFIXES:
            return read_table(path, lambda names: _candidates(names, x, y, usual), layer, role)
        return read_vector(path, layer, role, "Point"), Origin(path.name)
    if isinstance(data, shapely.Geometry):
        data = [data]
    if isinstance(data, list) and data and isinstance(data[0], shapely.Geometry):
        data = gpd.GeoSeries(data)
    if isinstance(data, gpd.GeoSeries):
        data = gpd.GeoDataFrame(geometry=data.rename("geometry"))
    if isinstance(data, pd.DataFrame):
        return data, Origin(f"the {type(data).__name__}")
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
    return pd.DataFrame(array.reshape(-1, 2), columns=["x", "y"]), Origin("the array")


def _candidates(columns: list[Any], x: object, y: object, usual: tuple[Any, ...]) -> list[Location]:
    if x is None and len(usual) == 2 and (found := locations(columns, *usual)):
        return found
    return locations(columns, x, y)


def _location(
    columns: list[Any], x: object, y: object, crs: CRS | None, usual: tuple[Any, ...], label: str
) -> Location:
    if x is not None:
        x, y = (find_column(columns, name, label) for name in (x, y))
    found = _candidates(columns, x, y, usual)
    if len(found) > 1 and crs is not None:
        found = [each for each in found if each.lonlat == crs.is_geographic] or found
    if len(found) > 1:
        options = " or ".join("/".join(map(str, each.columns)) for each in found)
        raise InputError(
            f"{label} has several sets of coordinates: {options}. Keep one, or for observations "
            "choose with ",
            *_X_AND_Y,
            ".",
        )
    if not found:
        raise InputError(
            f"{label} has no columns of coordinates, such as x/y, lon/lat, easting/northing or "
            f"WKT, among {', '.join(map(repr, columns[:20]))}. Rename them so, or for "
            "observations name them with ",
            *_X_AND_Y,
            ".",
        )
    return found[0]


def _from_wkt(column: pd.Series, origin: Origin) -> pd.Series:
    cells = column.to_numpy(dtype=object, na_value=None)
    shapes: Any = np.where(shapely.is_geometry(cells), cells, None)
    text = np.array([isinstance(cell, str) for cell in cells], bool)
    shapes[text] = shapely.from_wkt(cells[text], on_invalid="ignore")
    for position in np.flatnonzero(shapely.is_missing(shapes)).tolist():
        if str(cells[position] or "").strip():
            raise InputError(
                f"Column {column.name!r} of {origin.label} has {str(cells[position])[:40]!r} in "
                f"{origin.row(column, position)}, which is not WKT. Write points as 'POINT (x y)', "
                "or name other columns with ",
                *_X_AND_Y,
                ".",
            )
    return pd.Series(shapes, column.index)


def _coordinates(geometry: pd.Series, origin: Origin) -> tuple[Floats, Floats]:
    shapes = np.asarray(geometry.array)
    coordinates, rows = shapely.get_coordinates(shapes, return_index=True)
    if len(bad := np.unique(rows[1:][rows[1:] == rows[:-1]])):
        kind = shapes[bad[0]].geom_type
        raise InputError(
            f"{origin.label} has {counted(len(bad), 'shape')} with more than one point; the first "
            f"is a {kind} in {origin.row(geometry, bad[0])}. Use their centroids, "
            "frame.set_geometry(frame.centroid), or split MultiPoints with frame.explode()."
        )
    out = np.full((2, len(shapes)), np.nan)
    out[:, rows] = coordinates.T
    return out[0], out[1]
