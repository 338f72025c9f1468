"""Reading a mask from polygons or a raster."""

from typing import Any

from pyproj import CRS

from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.geo.crs import parse_crs
from geoconformal.geo.masks import Mask, PolygonMask, RasterMask
from geoconformal.geo.observations import Observations
from geoconformal.geo.polygons import area_of, hull_of, polygons_in
from geoconformal.io.read.areas.shapes import are_bare, is_hull, on_earth
from geoconformal.io.read.opening import open_input
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.raster.bands import as_raster
from geoconformal.io.read.table.record import Table

_NO_POLYGONS = "The mask has no polygons. Give polygons or a raster; buffer points or lines."


def read_mask(mask: Any, data: Observations, output_crs: CRS | None) -> Mask:
    """A mask. Bare shapes are in the output's CRS, and others without one in the observations'."""
    if is_hull(mask):
        return PolygonMask(hull_of(data.x, data.y, data.crs), data.crs)
    options = ReadOptions(role="mask").for_source(mask)
    with open_input(mask, options, "Polygon") as found:
        if not isinstance(found, Table):
            return RasterMask.of(as_raster(found, options).in_crs(data.crs, "the mask"))
    if not found.has_geometry:
        raise InputError(_NO_POLYGONS)
    crs = output_crs if are_bare(mask) else parse_crs(found.rows.crs)
    if crs is None and data.crs is not None and not are_bare(mask):
        notify("crs-assumed", "The mask has no CRS, and was taken to be in the observations'.")
    shapes = found.rows.geometry.to_numpy()
    crs = crs or data.crs
    if (area := area_of(on_earth(polygons_in(shapes), crs, data, "mask"))).is_empty:
        raise InputError(_NO_POLYGONS)
    return PolygonMask(area, crs)
