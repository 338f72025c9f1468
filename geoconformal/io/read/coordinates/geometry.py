"""Coordinates from geometries, and from WKT, EWKT or hexadecimal WKB in a table."""

import re
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoconformal.common.arrays import Floats
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.geo.crs import parse_crs
from geoconformal.io.read.options import X_AND_Y
from geoconformal.io.read.table.numbers import Origin
from geoconformal.notices import Option

_SRID = re.compile(r"\s*SRID=([0-9]{1,9})\s*;", re.IGNORECASE)
_HEX = re.compile(r"0[01](?:[0-9A-Fa-f]{2}){20,}")


def point_coordinates(geometry: pd.Series, origin: Origin) -> Floats:
    """Three rows, x, y and z, with NaN where a geometry lacks them."""
    shapes = np.asarray(geometry.array)
    coordinates, rows = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    if len(bad := np.unique(rows[1:][rows[1:] == rows[:-1]])):
        kind = shapes[bad[0]].geom_type
        zonal = "For their means use ", Option("", "zones", python="zonal_mean"), ". "
        raise InputError(
            f"{origin.label} has {counted(len(bad), 'shape')} with more than one point; the first "
            f"is a {kind} in {origin.row(geometry, bad[0])}. ",
            *(zonal if kind.endswith("Polygon") else ()),
            "To make points of them, take their centroids or split them: in GeoPandas with "
            "centroid or explode(), and in QGIS with Centroids or Multipart to Singleparts.",
        )
    out = np.full((3, len(shapes)), np.nan)
    out[:, rows] = coordinates.T
    return out


def parse_geometries(column: pd.Series, origin: Origin) -> tuple[pd.Series, CRS | None]:
    """The geometries that a column spells, and their CRS if they state one."""
    cells = column.to_numpy(dtype=object, na_value=None).copy()
    shapes: Any = np.where(shapely.is_geometry(cells), cells, None)
    codes, is_wkt, is_wkb = set(), np.zeros(len(cells), bool), np.zeros(len(cells), bool)
    for position, cell in enumerate(cells):
        if isinstance(cell, str) and (prefix := _SRID.match(cell)):
            codes.add(int(prefix[1]))
            cells[position] = cell[prefix.end() :]
        is_wkb[position] = isinstance(cell, bytes) or (
            isinstance(cell, str) and bool(_HEX.fullmatch(cell))
        )
        is_wkt[position] = isinstance(cell, str) and not is_wkb[position]
    with np.errstate(all="ignore"):
        shapes[is_wkt] = shapely.from_wkt(cells[is_wkt], on_invalid="ignore")
        shapes[is_wkb] = shapely.from_wkb(cells[is_wkb], on_invalid="ignore")
    for position in np.flatnonzero(shapely.is_missing(shapes)).tolist():
        if str(cells[position] or "").strip():
            raise InputError(
                f"{origin.entry(column, position)}, which is not WKT. Write points as "
                "'POINT (x y)', or name other columns with ",
                *X_AND_Y,
                ".",
            )
    codes = {*codes, *shapely.get_srid(shapes[is_wkb]).tolist()} - {0, -1}
    if len(codes) > 1:
        raise InputError(
            f"Column {column.name!r} of {origin.label} mixes the SRIDs {sorted(codes)}. Export it "
            "again in one CRS."
        )
    return pd.Series(shapes, column.index), parse_crs(codes.pop()) if codes else None
