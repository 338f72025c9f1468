"""Simulated data, and short ways to look at results."""

from pathlib import Path

import geopandas as gpd
import naive
import numpy as np
import pytest
import rasterio
from affine import Affine

import geoconformal as gc
from geoconformal.common.feedback import Feedback

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).with_name("data")
BANDS = ["lower", "upper", "width", "prediction"]
UNIT = gc.Matern(nugget=1, partial_sill=3, range=0.1, smoothness=0.7)
METRES = gc.Matern(nugget=0.2, partial_sill=3, range=200, smoothness=0.7)
UTM, WEST, SOUTH = "EPSG:32618", 585_000, 4_510_000

# Our warnings are errors in tests. One whose data rightly cause a warning names it in `allow`.
WARNINGS = {
    "constant": "The values are constant",
    "dropped": "Dropped ",
    "infinite": ".* have an infinite bound",
    "negative": ".* have a lower bound below zero",
    "no result": "Gave NaN to",
    "noise": "Near values are no more alike",
    "not reached": "No simulated value is",
    "outliers": ".* outliers? far beyond",
    "unsupported": ".* are (unsupported|left empty)",
}


def allow(*names):
    """A mark that lets a test give these warnings, where they are not what it is about."""
    return pytest.mark.filterwarnings(*(f"ignore:{WARNINGS[name]}" for name in names))


def gaussian_field(points, rng, covariance=UNIT):
    matrix = naive.covariance(covariance.parts, points, points)
    factor = np.linalg.cholesky(matrix + covariance.nugget * np.eye(len(points)))
    return factor @ rng.standard_normal(len(points))


def waves(points, rng, scale=0.1, noise=0.3):
    """A smooth field plus noise, cheap at any size."""
    frequencies, phases = rng.standard_normal((2, 60)) / scale, rng.uniform(0, 7, 60)
    return np.cos(points @ frequencies + phases).sum(1) / 5 + rng.normal(0, noise, len(points))


def unit_square(count=200, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2))
    return points, waves(points, rng)


def wells(count=150, seed=0):
    """Points in a square kilometre of Manhattan, with a value `zinc`."""
    points, values = unit_square(count, seed)
    geometry = gpd.points_from_xy(*(points * 1000 + [WEST, SOUTH]).T, crs=UTM)
    return gpd.GeoDataFrame({"zinc": 50 + 5 * values}, geometry=geometry)


def quick(*data, method="lscp", covariance=METRES, **options):
    """A model that costs nothing to fit."""
    return gc.ConformalKriging(method, covariance=covariance).fit(*data, **options)


def bands(frame):
    return frame[BANDS].to_numpy()


def coverage(frame, values):
    return np.mean((frame["lower"] <= values) & (values <= frame["upper"]))


def north_up(cell=50.0, west=WEST, north=SOUTH + 1000):
    return Affine(cell, 0, west, 0, -cell, north)


def centres(transform, shape):
    rows, columns = np.indices(shape).reshape(2, -1)
    return np.column_stack(rasterio.transform.xy(transform, rows, columns))


def write_raster(path, values, transform=None, crs=UTM, nodata=None, mask=None, **attributes):
    values = np.reshape(values, (-1, *values.shape[-2:]))
    count, height, width = values.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform or north_up(), values.dtype, nodata
    ) as dataset:
        dataset.write(values)
        if mask is not None:
            dataset.write_mask(mask)
        for name, value in attributes.items():
            setattr(dataset, name, value)
    return path


def read(path):
    with rasterio.open(path) as dataset:
        return dataset.read()


def write_vrt(path, source, side=40):
    """A VRT of one square raster on the grid of `north_up`."""
    Path(path).write_text(
        f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}"><SRS>{UTM}</SRS>'
        f"<GeoTransform>{WEST}, 50, 0, {SOUTH + 1000}, 0, -50</GeoTransform>"
        '<VRTRasterBand dataType="Float64" band="1"><SimpleSource>'
        f'<SourceFilename relativeToVRT="1">{source}</SourceFilename><SourceBand>1</SourceBand>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    return path


class Listener(Feedback):
    """Feedback that keeps what it hears, and cancels at the first loop of one unit."""

    def __init__(self, cancel_at=None):
        self.notices, self.units, self.cancel_at = [], [], cancel_at

    def show_notice(self, notice):
        self.notices.append(notice)

    def show_progress(self, items, total, unit, show):
        self.units.append(unit)
        self.cancelled |= unit == self.cancel_at
        return items
