"""Reading a mask from polygons or a raster."""

import json
import os
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoconformal.common.feedback import notify, recording
from geoconformal.core.sampling import even_sample
from geoconformal.errors import InputError
from geoconformal.geo.crs import convert, longitude_period, parse_crs
from geoconformal.geo.masks import Mask, PolygonMask, RasterMask
from geoconformal.geo.misplaced import check_crs_fits
from geoconformal.geo.observations import Observations
from geoconformal.geo.polygons import area_of, polygons_in, unwrapped
from geoconformal.io.paths import input_path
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
        given = mask if isinstance(mask, list | tuple) else [mask]
        crs, shapes = output_crs, np.array([_shape(each) for each in given], object)
    if not shapely.is_valid_input(shapes).all():
        raise InputError(_NO_POLYGONS)
    polygons, crs = polygons_in(shapes), crs or data.crs
    x, y = shapely.get_coordinates(polygons).T
    if not np.isfinite([x, y]).all():
        raise InputError("Some of the mask's coordinates are not finite. Export it again.")
    with recording(quiet=True):  # Only impossible coordinates matter here.
        check_crs_fits(x, y, crs, "The mask")
    if longitude_period(crs):
        wide = np.ptp(shapely.bounds(polygons)[:, ::2], axis=1) > longitude_period(crs) / 2
        polygons[wide] = [_across_antimeridian(each, crs, data) for each in polygons[wide]]
    if (area := area_of(polygons)).is_empty:
        raise InputError(_NO_POLYGONS)
    return PolygonMask(area, crs)


def _shape(given: Any) -> Any:
    """GeoJSON-like mappings are shapes too, as they are to rasterio."""
    if isinstance(given, dict):
        return shapely.from_geojson(json.dumps(given, default=list), on_invalid="ignore")
    return given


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
    notify("mask-across-antimeridian", "The mask's edges were taken to cross the antimeridian.")
    return short
