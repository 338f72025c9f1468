"""Reading the zones to average over."""

import os
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.geo.crs import parse_crs, resolve_crs
from geoconformal.geo.observations import Observations
from geoconformal.geo.polygons import area_of, hull_of, polygons_and_owners, polygons_in
from geoconformal.io.read.areas.shapes import are_bare, is_hull, on_earth
from geoconformal.io.read.coordinates.geometry import parse_geometries
from geoconformal.io.read.opening import open_input
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.points import Points
from geoconformal.io.read.spreadsheet.layout import POLYGON_START
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.record import Table
from geoconformal.notices import Option


class Zones(NamedTuple):
    """The zones' table and their polygons, in the same order."""

    rows: Points  # the table as it was given; each zone's middle stands for its place
    shapes: Any  # valid polygons or multipolygons, which are empty if a zone has no area


def read_zones(data: Any, layer: str | None, known: Observations) -> Zones:
    """Read zones. Those without a CRS are in that of the observations."""
    if is_hull(data):
        data = gpd.GeoSeries([hull_of(known.x, known.y, known.crs)], crs=known.crs)
    options = ReadOptions(role="zones", layer=layer, known=known).for_source(data)
    if (found := read_zone_table(data, options)) is None:
        raise InputError(
            "Zones are polygons, and this is a raster. Make polygons of its classes first, as "
            "with QGIS's Polygonize or rasterio.features.shapes."
        )
    table, origin = found
    crs = resolve_crs(parse_crs(table.crs), options.crs, origin.label, options.role)
    if (crs is None) != (known.crs is None) and not are_bare(data):
        notify(
            "crs-assumed",
            f"Only one of {origin.label} and the observations has a CRS. Both were taken to be "
            "in it.",
        )
    crs, given = crs or known.crs, table.geometry.to_numpy()
    if not len(polygons_in(given)) and shapely.get_num_coordinates(given).any():
        raise _no_polygons(origin)
    shapes = _polygons_by_zone(given, crs, known)
    if len(invalid := np.flatnonzero(~shapely.is_valid(shapes))):
        notify(
            "zones-repaired",
            f"Repaired {counted(len(invalid), 'invalid polygon')} for the results, and left the "
            f"shapes as they were. The first is in {origin.row(table, invalid[0])}: "
            f"{shapely.is_valid_reason(shapes[invalid[0]])}.",
        )
        shapes[invalid] = [area_of(polygons_in(each)) for each in shapes[invalid]]
    if len(empty := np.flatnonzero(shapely.area(shapes) == 0)):
        notify(
            "empty-zones",
            f"Gave NaN to {counted(len(empty), 'zone')} with no area. The first is in "
            f"{origin.row(table, empty[0])}.",
        )
    x, y = shapely.bounds(shapes).reshape(-1, 2, 2).mean(axis=1).T
    return Zones(Points(table.set_crs(crs, allow_override=True), x, y, crs, origin), shapes)


def read_zone_table(data: Any, options: ReadOptions) -> tuple[gpd.GeoDataFrame, Origin] | None:
    """The zones as they were given, and what to call them; None if the data are a raster."""
    with open_input(data, options, "Polygon") as found:
        if not isinstance(found, Table):
            return None
    if options.layer is not None and not isinstance(data, str | os.PathLike):
        raise InputError(Option("layer"), " chooses among a file's layers. Leave it out here.")
    rows, origin = found.rows, found.origin
    return rows if found.has_geometry else _with_polygon_column(rows, origin), origin


def _with_polygon_column(table: pd.DataFrame, origin: Origin) -> gpd.GeoDataFrame:
    """A table whose polygons are in a plain column, as shapes or as WKT."""
    for name, column in table.items():
        first = next(iter(column.dropna()), None)
        if isinstance(first, shapely.Geometry):
            return gpd.GeoDataFrame(table, geometry=name)
        if isinstance(first, str) and POLYGON_START.match(first):
            shapes, crs = parse_geometries(column, origin)
            return gpd.GeoDataFrame(table.drop(columns=name), geometry=shapes.to_numpy(), crs=crs)
    raise _no_polygons(origin)


def _polygons_by_zone(given: Any, crs: Any, known: Observations) -> Any:
    """For each geometry, a multipolygon of the polygons in it."""
    drawn, zone = polygons_and_owners(given)
    parts, piece = polygons_and_owners(on_earth(drawn, crs, known, "zones"))
    shapes = np.full(len(given), shapely.MultiPolygon())
    return shapely.multipolygons(parts, indices=zone[piece], out=shapes) if len(parts) else shapes


def _no_polygons(origin: Origin) -> InputError:
    return InputError(
        f"There are no polygons in {origin.label}. Buffer points or lines to make zones of them, "
        "or predict at points with ",
        Option("", "points", python="predict"),
        ".",
    )
