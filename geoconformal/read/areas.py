"""Reading areas: the mask of a map, and the zones to average over."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError, Option
from geoconformal.geo.crs import check_degrees, convert, longitude_period, parse_crs, resolve_crs
from geoconformal.geo.masks import Mask, PolygonMask, RasterMask
from geoconformal.geo.polygons import area_of, hull_of, polygons_and_owners, polygons_in, unwrapped
from geoconformal.options import HULL
from geoconformal.read.coordinates import parse_geometries
from geoconformal.read.formats.arrays import as_raster
from geoconformal.read.formats.layout import POLYGON_START
from geoconformal.read.observations import Observations
from geoconformal.read.opening import open_input
from geoconformal.read.paths import Source
from geoconformal.read.table import Origin, Points, ReadOptions, Table
from geoconformal.survey.sampling import even_sample


def are_bare(data: Any) -> bool:
    """Whether polygons were given as geometries alone, which cannot have a CRS."""
    return not isinstance(data, str | os.PathLike | pd.DataFrame | pd.Series)


def is_hull(data: Any) -> bool:
    """Whether an argument asks for the outline of the observations, and names no file."""
    return isinstance(data, str | Source) and os.fspath(data) == HULL and not Path(HULL).is_file()


def on_earth(polygons: Any, crs: CRS | None, data: Observations, of: str) -> Any:
    """The polygons of the "mask" or the "zones", with any that cross the antimeridian unwrapped."""
    x, y = shapely.get_coordinates(polygons).T
    if not np.isfinite([x, y]).all():
        raise InputError(f"Some coordinates of the {of} are not finite. Export them again.")
    check_degrees(x, y, crs, "The mask" if of == "mask" else "The layer of zones")
    if not (period := longitude_period(crs)):
        return polygons
    wide = np.flatnonzero(np.ptp(shapely.bounds(polygons)[:, ::2], axis=1) > period / 2)
    found = polygons.copy()
    found[wide] = [_across_antimeridian(each, crs, data) for each in polygons[wide]]
    return found


def _across_antimeridian(polygon: Any, crs: CRS | None, data: Observations) -> Any:
    """A polygon in degrees, with its edges taken across the antimeridian if that is what it means.

    An edge from 170° to −170° may be the short side of a Pacific box, or the long side of a box
    of nearly the whole world. Whichever holds more observations is meant.
    """
    if (short := unwrapped(polygon, longitude_period(crs))) is None or short.is_empty:
        return polygon
    if polygon.is_valid:
        sample = even_sample(len(data), 10_000)
        x, y = convert(data.x[sample], data.y[sample], data.crs, crs)
        as_drawn, across = (PolygonMask(each, crs).holds(x, y).sum() for each in (polygon, short))
        # With no observation to tell, an edge that jumps nearly the whole way round crosses.
        jump = np.abs(np.diff(shapely.get_coordinates(polygon.exterior)[:, 0])).max()
        if as_drawn > across or (as_drawn == across and jump < 0.97 * longitude_period(crs)):
            return polygon
    return short


_NO_POLYGONS = "The mask has no polygons. Give polygons or a raster; buffer points or lines."


def read_mask(mask: Any, data: Observations, output_crs: CRS | None) -> Mask:
    """A mask. Bare shapes are in the output's CRS, and others without one in the observations'."""
    if is_hull(mask):
        return PolygonMask(hull_of(*data.surveyed, data.crs), data.crs)
    options = ReadOptions(of="mask").for_source(mask)
    with open_input(mask, options, "Polygon") as found:
        if not isinstance(found, Table):
            return RasterMask.of(as_raster(found, options).in_crs(data.crs))
    frame = found.frame if found.has_geometry else _with_polygon_column(found.frame, found.origin)
    shapes = frame.geometry.to_numpy()
    crs = (output_crs if are_bare(mask) else parse_crs(frame.crs)) or data.crs
    if (area := area_of(on_earth(polygons_in(shapes), crs, data, "mask"))).is_empty:
        raise InputError(_NO_POLYGONS)
    return PolygonMask(area, crs)


class Zones(NamedTuple):
    """The zones' table and their polygons, in the same order."""

    rows: Points  # the table as it was given; each zone's middle stands for its place
    shapes: Any  # valid polygons or multipolygons, which are empty if a zone has no area


def read_zones(data: Any, layer: str | None, known: Observations) -> Zones:
    """Read zones. Those without a CRS are in that of the observations."""
    if is_hull(data):
        data = gpd.GeoSeries([hull_of(*known.surveyed, known.crs)], crs=known.crs)
    options = ReadOptions(of="zones", layer=layer, usual=known.schema.usual).for_source(data)
    if (found := read_zone_table(data, options)) is None:
        raise InputError(
            "Zones are polygons, and this is a raster. Make polygons of its classes first, as "
            "with QGIS's Polygonize or rasterio.features.shapes."
        )
    table, origin = found
    crs = resolve_crs(parse_crs(table.crs), options.crs, origin.label, options.of)
    crs, given = crs or known.crs, table.geometry.to_numpy()
    if not len(polygons_in(given)) and shapely.get_num_coordinates(given).any():
        raise _no_polygons(origin)
    shapes = _polygons_by_zone(given, crs, known)
    invalid = np.flatnonzero(~shapely.is_valid(shapes))
    shapes[invalid] = [area_of(polygons_in(each)) for each in shapes[invalid]]
    if len(empty := np.flatnonzero(shapely.area(shapes) == 0)):
        notify(
            "no-result",
            f"Gave NaN to {counted(len(empty), 'zone')} with no area. The first is in "
            f"{origin.row(table, empty[0])}.",
        )
    x, y = shapely.bounds(shapes).reshape(-1, 2, 2).mean(axis=1).T
    return Zones(Points(table.set_crs(crs, allow_override=True), origin, (x, y), crs), shapes)


def read_zone_table(data: Any, options: ReadOptions) -> tuple[gpd.GeoDataFrame, Origin] | None:
    """The zones as they were given, and what to call them; None if the data are a raster."""
    with open_input(data, options, "Polygon") as found:
        if not isinstance(found, Table):
            return None
    if options.layer is not None and not isinstance(data, str | os.PathLike):
        raise InputError(f"{Option('layer')} chooses among a file's layers. Leave it out here.")
    rows, origin = found.frame, found.origin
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
        f"or predict at points with {Option('', 'points', python='predict')}."
    )
