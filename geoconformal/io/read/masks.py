"""Reading a mask from polygons or a raster."""

import json
import os
from typing import Any

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from pyproj import CRS

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import notify, recording
from geoconformal.errors import InputError
from geoconformal.geo.crs import check_crs_fits, convert, longitude_period, parse_crs, same_crs
from geoconformal.geo.masks import Mask, PolygonMask, RasterMask
from geoconformal.io.paths import input_path
from geoconformal.io.read.rasters import is_raster, read_raster
from geoconformal.io.read.vectors import read_vector


def read_mask(mask: Any, data_crs: CRS | None, crs: CRS | None) -> Mask:
    """A mask for a grid in `crs`. One that has no CRS is taken to be in the observations'."""
    if isinstance(mask, rasterio.Band) or is_raster(mask):
        raster = read_raster(mask).in_crs(data_crs, "the mask")
        values = raster.sample(*raster.grid.outline(), raster.grid.crs, smooth=False)
        return RasterMask(raster, flags=not np.any(values % 1 > 0))
    if isinstance(mask, str | os.PathLike):
        mask = read_vector(input_path(mask), None, "mask")
    if isinstance(mask, gpd.GeoDataFrame | gpd.GeoSeries):
        own, shapes = parse_crs(mask.crs), mask.geometry.to_numpy()
        if own is None and data_crs is not None:
            notify("crs-assumed", "The mask has no CRS, and was taken to be in the observations'.")
    else:
        given = mask if isinstance(mask, list | tuple) else [mask]
        own, shapes = crs, np.array([_shape(each) for each in given], object)
    polygons = _polygons(shapes)
    own = own or data_crs
    x, y = shapely.get_coordinates(polygons).T
    with recording(quiet=True):  # Only impossible coordinates matter here.
        check_crs_fits(x, y, own, "The mask")
    if not same_crs(own, crs):
        # Straight edges bend in another CRS.
        dense = shapely.segmentize(polygons, max(np.ptp(x), np.ptp(y)) / 500)
        polygons = np.array([_convert(polygon, own, crs) for polygon in dense])
    return PolygonMask(shapely.union_all(shapely.make_valid(polygons)), crs)


def _shape(given: Any) -> Any:
    """GeoJSON-like mappings are shapes too, as they are to rasterio."""
    if isinstance(given, dict):
        return shapely.from_geojson(json.dumps(given, default=list), on_invalid="ignore")
    return given


def _polygons(shapes: Any) -> Any:
    if shapely.is_valid_input(shapes).all():
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
        polygons = parts[shapely.area(parts) > 0]
        if len(polygons):
            return polygons
    raise InputError("The mask has no polygons. Give polygons or a raster; buffer points or lines.")


def _convert(polygon: Any, source: CRS | None, crs: CRS | None) -> Any:
    def move(xy: Floats) -> Floats:
        x, y = convert(xy[:, 0], xy[:, 1], source, crs)
        if not np.isfinite([x, y]).all():
            raise InputError("Part of the mask lies outside the output's CRS. Clip the mask first.")
        return np.column_stack(
            [np.unwrap(x, period=longitude_period(crs)) if longitude_period(crs) else x, y]
        )

    return shapely.transform(polygon, move)
