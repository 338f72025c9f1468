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
from geoconformal.geo.polygons import area_of, polygons_and_owners, polygons_in
from geoconformal.io.paths import input_path
from geoconformal.io.read.areas.shapes import as_shapes, on_earth
from geoconformal.io.read.coordinates.geometry import parse_geometries
from geoconformal.io.read.layers import read_as_raster
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.points import Points
from geoconformal.io.read.table.files import is_table, read_table
from geoconformal.io.read.table.layout import POLYGON_START
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.vectors import read_vector
from geoconformal.notices import Option


class Zones(NamedTuple):
    """Zones, with an entry for each in every field."""

    rows: Points  # the table as it was given; each zone's middle stands for its place
    shapes: Any  # valid polygons or multipolygons, which are empty if a zone has no area


def read_zones(data: Any, layer: str | None, known: Observations) -> Zones:
    """Read zones. Those without a CRS are in that of the observations."""
    options = ReadOptions(role="zones", layer=layer, known=known).for_source(data)
    table, origin = read_zone_table(data, options)
    crs = resolve_crs(parse_crs(table.crs), options.crs, origin.label, options.role)
    if (crs is None) != (known.crs is None) and not _are_bare(data):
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
            f"Repaired {counted(len(invalid), 'invalid polygon')} to take the mean, and left the "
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


def _are_bare(data: Any) -> bool:
    """Whether they are shapes alone, which cannot have a CRS."""
    return not isinstance(data, str | os.PathLike | pd.DataFrame | pd.Series)


def read_zone_table(data: Any, options: ReadOptions) -> tuple[gpd.GeoDataFrame, Origin]:
    """The zones as they were given, and what to call them."""
    origin = Origin(f"the {type(data).__name__}")
    if read_as_raster(data, options, "Polygon"):
        raise InputError(
            "Zones are polygons, and this is a raster. Make polygons of its classes first, as "
            "with QGIS's Polygonize or rasterio.features.shapes."
        )
    if isinstance(data, str | os.PathLike):
        if is_table(path := input_path(data)):
            data, origin = read_table(path, options, lambda _: [])
        else:
            data, origin = read_vector(path, options, "Polygon"), Origin(path.name)
    elif options.layer is not None:
        raise InputError(Option("layer"), " chooses among a file's layers. Leave it out here.")
    if _are_bare(data):
        if not shapely.is_valid_input(shapes := as_shapes(data)).all():
            raise _no_polygons(origin)
        data = gpd.GeoSeries(shapes)
    if isinstance(data, pd.Series):
        data = data.rename("geometry").to_frame()
    if not isinstance(data, gpd.GeoDataFrame) or data.active_geometry_name not in data.columns:
        data = _with_polygon_column(data, origin)
    return data, origin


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
