"""Each input is opened once, and its files are noted as it is."""

from collections import Counter
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
import xarray
from fields import UTM, quick, wells
from tables import METRES, observe, saved

from geoconformal.model import fitted_state


@pytest.fixture
def opens(monkeypatch):
    """How often each file was opened, by Python, GDAL or xarray."""
    counts = Counter()

    def count(owner, name):
        original = getattr(owner, name)

        def counted(source, *args, **options):
            mode = options.get("mode", args[0] if args else "r")
            if isinstance(source, str | Path) and "w" not in str(mode):
                counts[name, Path(source).name] += 1
            return original(source, *args, **options)

        monkeypatch.setattr(owner, name, counted)

    count(Path, "open")
    count(rasterio, "open")
    count(xarray, "open_dataset")
    count(pyogrio, "read_dataframe")
    return counts


def raster(name):
    west, south, _, north = wells().total_bounds
    size = (north - south + 400) / 12
    transform = rasterio.Affine(size, 0, west - 200, 0, -size, north + 200)
    with rasterio.open(name, "w", "GTiff", 12, 12, 1, UTM, transform, "float64") as file:
        file.write(np.random.default_rng(0).normal(size=(12, 12)).cumsum(0).cumsum(1), 1)
    return name


def test_a_table_and_a_covariate_are_each_read_once(opens):
    model = quick(saved(METRES), "zinc", covariates={"dem": raster("dem.tif")}, crs=UTM)
    assert opens["open", "wells.csv"] == 1
    # To list its bands, to read one, and for the 32 bytes that tell whether it is cut short.
    assert opens["open", "dem.tif"] == 3
    assert {Path(path).name for path, _ in fitted_state(model).inputs} == {"wells.csv", "dem.tif"}


def test_a_workbook_is_opened_once(opens):
    METRES.to_excel("wells.xlsx", index=False)
    observe("wells.xlsx", crs=UTM)
    assert opens["open", "wells.xlsx"] == 1


def test_a_cube_is_opened_once(opens):
    values = np.random.default_rng(0).normal(size=(3, 5, 6)).cumsum(1).cumsum(2)
    coords = {"time": pd.date_range("2020", periods=3), "y": np.arange(5.0), "x": np.arange(6.0)}
    xarray.DataArray(values, coords, name="t").to_netcdf("cube.nc")
    opens.clear()
    found, _ = observe("cube.nc", "t")
    assert len(found) == 90
    assert opens["open_dataset", "cube.nc"] == 1


def test_targets_holdouts_masks_and_zones_are_each_opened_once(model, opens):
    zone = shapely.box(*wells().total_bounds)
    for name in ("mask.geojson", "zones.shp"):
        gpd.GeoSeries([zone], crs=UTM).to_file(name)
    model.predict(saved(METRES, "targets.csv"))
    model.validate(saved(METRES.assign(x=METRES["x"] + 5), "holdout.csv"))
    model.to_raster("a.tif", mask="mask.geojson", like=raster("like.tif"))
    model.zonal_mean("zones.shp")
    read = [("open", name) for name in ("targets.csv", "holdout.csv", "mask.geojson", "like.tif")]
    assert [opens[each] for each in (*read, ("read_dataframe", "zones.shp"))] == [1] * 5
