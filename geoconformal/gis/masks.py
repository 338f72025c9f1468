"""Masks: which cells of a grid are wanted."""

import json
import os
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from pyproj import CRS
from rasterio.windows import Window

from geoconformal.core.arrays import Bools, Floats
from geoconformal.errors import InputError
from geoconformal.gis.crs import check_label, convert, parse_crs, same_crs
from geoconformal.gis.files import input_path
from geoconformal.gis.grid import Grid, turn
from geoconformal.gis.rasters import Raster, is_raster, read_raster
from geoconformal.gis.vectors import read_vector


@dataclass(frozen=True, eq=False)
class PolygonMask:
    """Keeps the cells whose centres lie in a polygon."""

    area: Any  # a shapely geometry, in the output's CRS
    crs: CRS | None

    def outline(self) -> tuple[Floats, Floats]:
        """Points whose extent is the mask's."""
        edges = shapely.segmentize(self.area, 10) if turn(self.crs) else self.area
        x, y = shapely.get_coordinates(edges).T
        return x, y

    def keeps(self, grid: Grid, window: Window) -> Bools:
        """For each cell of the window, row by row, whether it is wanted."""
        left, bottom, right, top = grid.part(window).bounds
        keep = np.zeros(window.height * window.width, bool)
        for shift in {-turn(self.crs), 0.0, turn(self.crs)}:
            # Each tile prepares a piece of its own, as threads cannot share prepared geometry.
            piece = shapely.clip_by_rect(self.area, left + shift, bottom, right + shift, top)
            if not piece.is_empty:
                shapely.prepare(piece)
                x, y = grid.centres(window)
                keep |= shapely.intersects_xy(piece, x + shift, y)
        return keep


@dataclass(frozen=True, eq=False)
class RasterMask:
    """Keeps the cells whose centres lie in a cell with data.

    In a raster of flags or classes zero means outside too; in one of measurements it is a value.
    """

    raster: Raster
    flags: bool

    @property
    def crs(self) -> CRS | None:
        return self.raster.grid.crs

    def outline(self) -> tuple[Floats, Floats]:
        """Points whose extent is the mask's."""
        return self.raster.grid.outline()

    def keeps(self, grid: Grid, window: Window) -> Bools:
        """For each cell of the window, row by row, whether it is wanted."""
        values = self.raster.sample(*grid.centres(window), grid.crs, smooth=False)
        return np.asarray(np.abs(values) > (0 if self.flags else -1))


Mask = PolygonMask | RasterMask


def read_mask(mask: Any, data_crs: CRS | None, crs: CRS | None, notes: list[str]) -> Mask:
    """A mask for a grid in `crs`. One that has no CRS is taken to be in the observations'."""
    if isinstance(mask, rasterio.Band) or is_raster(mask):
        raster = read_raster(mask).in_crs(data_crs, "the mask", notes)
        values = raster.sample(*raster.grid.outline(), raster.grid.crs, smooth=False)
        return RasterMask(raster, flags=not np.any(values % 1 > 0))
    if isinstance(mask, str | os.PathLike):
        mask = read_vector(input_path(mask), None)
    if isinstance(mask, gpd.GeoDataFrame | gpd.GeoSeries):
        own, shapes = parse_crs(mask.crs), mask.geometry.to_numpy()
        if own is None and data_crs is not None:
            notes.append("The mask has no CRS, and was taken to be in the observations'.")
    else:
        given = mask if isinstance(mask, list | tuple) else [mask]
        own, shapes = crs, np.array([_shape(each) for each in given], object)
    polygons = _polygons(shapes)
    own = own or data_crs
    x, y = shapely.get_coordinates(polygons).T
    check_label(x, y, own, "The mask")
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
        return np.column_stack([np.unwrap(x, period=turn(crs)) if turn(crs) else x, y])

    return shapely.transform(polygon, move)
