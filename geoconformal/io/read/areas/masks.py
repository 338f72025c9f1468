"""Reading a mask from polygons or a raster."""

import os
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely
from pyproj import CRS

from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.geo.crs import parse_crs
from geoconformal.geo.masks import Mask, PolygonMask, RasterMask
from geoconformal.geo.observations import Observations
from geoconformal.geo.polygons import area_of, polygons_in
from geoconformal.io.paths import input_path
from geoconformal.io.read.areas.shapes import as_shapes, on_earth
from geoconformal.io.read.layers import read_as_raster
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.raster.bands import read_raster
from geoconformal.io.read.vectors import read_vector

_NO_POLYGONS = "The mask has no polygons. Give polygons or a raster; buffer points or lines."


def read_mask(mask: Any, data: Observations, output_crs: CRS | None) -> Mask:
    """A mask. Bare shapes are in the output's CRS, and others without one in the observations'."""
    options = ReadOptions(role="mask").for_source(mask)
    if read_as_raster(mask, options, "Polygon"):
        return RasterMask.of(read_raster(mask, options).in_crs(data.crs, "the mask"))
    if isinstance(mask, str | os.PathLike):
        mask = read_vector(input_path(mask), options, "Polygon")
    if isinstance(mask, gpd.GeoDataFrame | gpd.GeoSeries):
        crs, shapes = parse_crs(mask.crs), mask.geometry.to_numpy()
        if crs is None and data.crs is not None:
            notify("crs-assumed", "The mask has no CRS, and was taken to be in the observations'.")
    elif isinstance(mask, pd.DataFrame):
        raise InputError(_NO_POLYGONS)
    else:
        crs, shapes = output_crs, as_shapes(mask)
    if not shapely.is_valid_input(shapes).all():
        raise InputError(_NO_POLYGONS)
    crs = crs or data.crs
    if (area := area_of(on_earth(polygons_in(shapes), crs, data, "mask"))).is_empty:
        raise InputError(_NO_POLYGONS)
    return PolygonMask(area, crs)
