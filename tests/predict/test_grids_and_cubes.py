"""A map's grid, precision and dated covariates, where a library's habits could make them wrong."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rioxarray
import shapely
import xarray as xr
from affine import Affine
from fields import SOUTH, UTM, WEST, allow, bands, centres, north_up, read, wells, write_raster

import geoconformal as gc

MONTHS = pd.date_range("2021-01-01", periods=12, freq="MS")
ENDS = MONTHS + pd.offsets.MonthBegin()
HEAT = np.array([0, 10, 20, 5, 15, 25, 3, 13, 23, 8, 18, 28.0])


@pytest.mark.parametrize("names", [("y", "x"), ("lat", "lon")])
def test_a_map_aligns_with_its_template(model, names):
    west, south, east, north = wells().to_crs(4326).total_bounds
    axes = np.linspace(south, north, 7, dtype="f4"), np.linspace(west, east, 9, dtype="f4")
    template = xr.DataArray(np.ones((7, 9)), dict(zip(names, axes, strict=True)), names)
    mapped = model.to_xarray(like=template.rio.write_crs(4326))
    assert (mapped["prediction"] - template).shape == (7, 9)


def test_a_map_aligns_with_its_template_file(model):
    transform = Affine(33.3, 0, WEST + 0.1, 0, -33.3, SOUTH + 999.7)
    path = write_raster("dem.tif", np.ones((29, 29)), transform)
    with rioxarray.open_rasterio(path) as dem:
        assert (model.to_xarray(like=path)["prediction"] - dem[0]).shape == (29, 29)


@pytest.mark.parametrize(("offset", "kind"), [(0, np.float32), (1e8, np.float64)])
def test_a_stored_interval_holds_the_computed_one(offset, kind):
    model = gc.ConformalKriging().fit(wells().eval(f"zinc = zinc + {offset}"), "zinc")
    like = write_raster("like.tif", np.ones((20, 20)))
    stored = read(model.to_raster("map.tif", like=like)).reshape(4, -1)
    lower, upper, width, _ = bands(model.predict(centres(north_up(), (20, 20)))).T
    assert stored.dtype == kind
    assert np.all((stored[0] <= lower) & (upper <= stored[1]))
    np.testing.assert_allclose(stored[1] - stored[0], width, rtol=1e-3)


def test_small_parcels_all_get_outlines_and_the_filters_of_warnings_stay(model):
    corners = np.random.default_rng(0).uniform(50, 950, (2, 12)) + np.c_[[WEST, SOUTH]]
    parcels = gpd.GeoSeries(shapely.box(*corners, *corners + 1), crs=UTM)
    filters = list(warnings.filters)
    assert parcels.intersects(model.delineate(50, mask=parcels).union_all()).all()
    assert warnings.filters == filters


@pytest.fixture(scope="module")
def monthly():
    rng, parts = np.random.default_rng(0), []
    for month, mean in zip(MONTHS, HEAT, strict=True):
        heat = mean + rng.normal(0, 1, 25)
        zinc = wells(25)["zinc"] + 3 * heat + rng.normal(0, 0.3, 25)
        parts.append(wells(25).assign(date=month, heat=heat, zinc=zinc))
    return gc.ConformalKriging().fit(pd.concat(parts), "zinc", time="date", covariates=["heat"])


def cube(stamps, has_bounds=False):
    steps = 200.0 * np.arange(8) - 200
    coords = {"time": stamps, "y": SOUTH + steps, "x": WEST + steps}
    array = xr.DataArray(HEAT[:, None, None] * np.ones((8, 8)), coords, name="heat")
    dataset = array.rio.write_crs(UTM).to_dataset()
    if has_bounds:
        dataset["span"] = ("time", "ends"), np.column_stack([MONTHS, ENDS])
        dataset["time"].attrs["bounds"] = "span"
        dataset["time"].encoding["units"] = "hours since 2021-01-01"
    return dataset


def mapped(model, heat, date):
    return model.to_xarray(resolution=500, time=date, covariates={"heat": heat})["prediction"]


@allow("unsupported")
@pytest.mark.parametrize("date", ["2021-03-01", "2021-03-31"])
@pytest.mark.parametrize(
    ("stamps", "has_bounds"),
    [
        (ENDS, True),
        (MONTHS, False),
        (MONTHS + (ENDS - MONTHS) / 2, False),
        (xr.date_range("2021", periods=12, freq="MS", calendar="noleap", use_cftime=True), False),
    ],
)
def test_a_date_takes_the_raster_of_its_month(monthly, date, stamps, has_bounds):
    cube(stamps, has_bounds).to_netcdf("heat.nc")
    march = mapped(monthly, cube(MONTHS)["heat"].isel(time=2, drop=True), date)
    with xr.open_dataset("heat.nc", decode_coords="all") as opened:
        for source in ("heat.nc", opened, opened["heat"]):
            np.testing.assert_allclose(mapped(monthly, source, date), march)


def test_a_cube_that_is_cut_short_or_lacks_the_date_is_refused(monthly, tmp_path):
    cube(MONTHS).to_netcdf("heat.nc", format="NETCDF3_CLASSIC")
    with pytest.raises(gc.InputError, match="no raster for 2022-01-01"):
        mapped(monthly, "heat.nc", "2022-01-01")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "heat.nc").read_bytes()[:-2000])
    with pytest.raises(gc.InputError, match="cut short"):
        mapped(monthly, "cut.nc", "2021-12-01")
