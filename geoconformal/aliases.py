"""Type aliases for the arguments of the public functions."""

import datetime
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import rasterio
import shapely
from numpy.typing import ArrayLike

from geoconformal.read.paths import PathLike


class XarrayLike(Protocol):
    """An xarray DataArray or Dataset. xarray itself is optional, so it is not imported."""

    @property
    def dims(self) -> Iterable[Hashable]:
        """The names of its dimensions."""


CRSLike: TypeAlias = pyproj.CRS | rasterio.CRS | str | int
"""A CRS, an EPSG code such as 32633 or "EPSG:32633", WKT or a PROJ string."""

RasterLike: TypeAlias = PathLike | rasterio.DatasetReader | rasterio.Band | XarrayLike
"""A raster's path, an open dataset, one band of one, or an xarray object."""

PointsLike: TypeAlias = PathLike | pd.DataFrame | gpd.GeoSeries | shapely.Point | ArrayLike
"""A vector or table file, a frame, geometries, or an (n, 2) array of x and y."""

DataLike: TypeAlias = PointsLike | RasterLike
"""Observations: points, or a raster whose cells hold them."""

ValueLike: TypeAlias = Hashable | ArrayLike
"""A column's name, a band's number or name, or an array with an entry for each point."""

ColumnLike: TypeAlias = Hashable | ArrayLike
"""A column's name, or an array with an entry for each point."""

CovariatesLike: TypeAlias = RasterLike | Iterable[str | RasterLike] | Mapping[str, DataLike | None]
"""A file, a folder or a Dataset of rasters; a list of those and of columns; or sources by name."""

_Shape: TypeAlias = shapely.Geometry | Mapping[str, Any]
MaskLike: TypeAlias = RasterLike | gpd.GeoDataFrame | gpd.GeoSeries | _Shape | Sequence[_Shape]
"""Polygons, as a file, a frame, shapely geometries or GeoJSON mappings; or a raster."""

ZonesLike: TypeAlias = PathLike | pd.DataFrame | gpd.GeoSeries | _Shape | Sequence[_Shape]
"""Polygons, as a file, a frame, shapely geometries or GeoJSON mappings."""

AxisValue: TypeAlias = str | float | datetime.date | np.datetime64
"""A date, as text or as an object, or a number along an axis."""

PeriodLike: TypeAlias = AxisValue | tuple[AxisValue, AxisValue] | slice
"""A year such as "2005", a month such as "2005-04", or a first and a last date."""


class Splitter(Protocol):
    """A cross-validator in the style of scikit-learn, such as KFold."""

    split: Callable[..., Any]


FoldsLike: TypeAlias = ColumnLike | Splitter
"""A column's name, a label for each observation, a splitter, or a number of random folds."""

LayerLike: TypeAlias = float | str | slice
"""A height or a depth, or a layer such as "0-30"."""
