"""GeoTIFFs and Datasets."""

import json
import shutil
import subprocess

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from fields import (
    BANDS,
    SOUTH,
    UNIT,
    UTM,
    WEST,
    allow,
    bands,
    centres,
    north_up,
    quick,
    read,
    wells,
    write_raster,
)

import geoconformal as gc

SQUARE = WEST, SOUTH, WEST + 1000, SOUTH + 1000


def at_centres(model, path, **options):
    with rasterio.open(path) as dataset:
        x, y = centres(dataset.transform, dataset.shape).T
        found = model.predict(gpd.GeoSeries.from_xy(x, y, crs=dataset.crs), **options)
        return found[list(dataset.descriptions)].to_numpy().T.reshape(-1, *dataset.shape)


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="needs GDAL's command-line tools")
def test_gdalinfo_sees_what_was_promised(model):
    model.to_raster("map.tif", bounds=SQUARE, resolution=20, level=0.8)
    info = json.loads(subprocess.check_output(["gdalinfo", "-json", "map.tif"]))
    assert 'ID["EPSG",32618]' in info["coordinateSystem"]["wkt"]
    assert info["cornerCoordinates"]["lowerLeft"] + info["cornerCoordinates"]["upperRight"] == list(
        SQUARE
    )
    described = [
        (b["description"], b["type"], str(b["noDataValue"]).lower(), b["block"])
        for b in info["bands"]
    ]
    assert described == [(name, "Float32", "nan", [256, 256]) for name in BANDS]
    assert info["metadata"]["IMAGE_STRUCTURE"]["COMPRESSION"] == "LZW"
    tags = {"method": "Adaptive(neighbors=32)", "level": "0.8", "version": gc.__version__}
    assert (tags | {"covariance": str(model.covariance_)}).items() <= info["metadata"][""].items()


def test_an_asymmetric_surface_lands_in_the_right_cells():
    data = wells(1500)
    plane = (data.geometry.x - WEST) + 10 * (data.geometry.y - SOUTH)
    model = quick(data, plane, covariance=gc.Matern(1e-4, 1e4, 1000, 2.5))
    model.to_raster(
        "map.tif", bounds=(WEST + 100, SOUTH + 200, WEST + 900, SOUTH + 800), resolution=(20, 50)
    )
    expected = np.arange(110, 900, 20) + 10 * np.arange(775, 200, -50)[:, None]
    np.testing.assert_allclose(read("map.tif")[3], expected, atol=0.5)


@pytest.mark.parametrize(
    "method", ["adaptive", "gscp", "lscp", gc.SLSCP(0.2, 40), "gaussian"], ids=str
)
@allow("noise")
def test_a_cell_equals_the_same_place_as_a_point_even_with_ties(method):
    points = np.indices((12, 12)).reshape(2, -1).T * 0.1
    model = quick(points, np.random.default_rng(0).normal(size=144), method=method, covariance=UNIT)
    options = {"extras": ["distance", "supported"], "exceeds": [0.5]}
    model.to_raster("map.tif", bounds=(-0.025, -0.025, 1.125, 1.125), resolution=0.05, **options)
    np.testing.assert_allclose(read("map.tif"), at_centres(model, "map.tif", **options), atol=1e-5)


def test_tiles_join_and_threads_change_no_byte(model, tmp_path):
    for threads in (1, 3):
        fitted = gc.ConformalKriging(threads=threads).fit(wells(), "zinc")
        fitted.to_raster(f"{threads}.tif", resolution=3.3)
    assert (tmp_path / "1.tif").read_bytes() == (tmp_path / "3.tif").read_bytes()
    np.testing.assert_allclose(read("1.tif"), at_centres(model, "1.tif"), rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"resolution": 37}, {"crs": 4326, "resolution": 5e-4}, {"crs": 2263, "resolution": 99}],
)
def test_a_grid_from_the_data_holds_them_all(model, options):
    with rasterio.open(model.to_raster("map.tif", **options)) as dataset:
        places = wells().to_crs(dataset.crs).get_coordinates().to_numpy()
        assert dataset.crs == rasterio.CRS.from_user_input(options.get("crs", UTM))
        assert np.isfinite(list(dataset.sample(places))).all()
        assert np.ptp(places[:, 0]) > (dataset.width - 2.01) * dataset.res[0]


def test_like_takes_only_the_grid(model):
    transform = Affine(40, 30, WEST, 30, -40, SOUTH + 500)
    like = write_raster("like.tif", np.zeros((2, 9, 14), "uint8"), transform, nodata=0)
    with rasterio.open(model.to_raster("map.tif", like=like)) as dataset:
        assert (dataset.transform, dataset.shape, dataset.dtypes[0]) == (
            transform,
            (9, 14),
            "float32",
        )
    np.testing.assert_allclose(read("map.tif"), at_centres(model, "map.tif"), rtol=1e-6)
    with pytest.raises(ValueError, match="already fixes the grid"):
        model.to_raster("other.tif", like=like, resolution=5)


def test_polygon_masks_keep_the_cells_whose_centres_they_hold(model):
    ring = shapely.Point(WEST + 310, SOUTH + 720).buffer(250) - shapely.Point(
        WEST + 310, SOUTH + 720
    ).buffer(90)
    gpd.GeoSeries([ring], crs=UTM).to_crs(4326).to_file("mask.gpkg")
    model.to_raster("map.tif", bounds=SQUARE, resolution=1.6, mask="mask.gpkg")
    inside = shapely.contains_xy(ring, *centres(north_up(1.6), (625, 625)).T).reshape(625, 625)
    assert np.sum(np.isfinite(read("map.tif")[0]) != inside) <= 2
    with rasterio.open(
        model.to_raster("own.tif", resolution=10, mask=[ring.__geo_interface__])
    ) as dataset:
        assert dataset.shape == (51, 51)
    with pytest.raises(ValueError, match="no polygons"):
        model.to_raster("bad.tif", mask=wells())


def test_raster_masks(model):
    flags = np.random.default_rng(0).choice([0, 1, 9], (20, 20)).astype("uint8")
    model.to_raster("map.tif", mask=write_raster("flags.tif", flags, nodata=9), resolution=25)
    np.testing.assert_array_equal(
        np.isfinite(read("map.tif")[2]), np.kron(flags == 1, np.ones((2, 2)))
    )
    model.to_raster("heights.tif", mask=write_raster("valid.tif", flags / 2, nodata=4.5))
    np.testing.assert_array_equal(np.isfinite(read("heights.tif")[2]), flags != 9)


@pytest.mark.parametrize("method", ["adaptive", "lscp"])
@pytest.mark.parametrize(
    ("transform", "crs"), [(north_up(), UTM), (north_up(1 / 1200, -84.41, 36.73), "EPSG:4326")]
)
@allow("unsupported")
def test_observed_cells_in_all_three_ways(method, transform, crs):
    values = np.random.default_rng(0).normal(size=(15, 18)).cumsum(axis=0).astype("float32")
    values[5:9, 4:11] = np.nan
    seen = ~np.isnan(values)
    model = quick(write_raster("in.tif", values, transform, crs), method=method)
    plain, left, kept = (
        read(model.to_raster(f"{way}.tif", observed=way, exceeds=[0]))
        for way in ("predict", "leave-out", "keep")
    )
    np.testing.assert_allclose(plain, at_centres(model, "predict.tif", exceeds=[0]), atol=1e-5)
    np.testing.assert_allclose(left[:4, seen].T, bands(model.validate().points), atol=1e-5)
    v = values[seen]
    np.testing.assert_array_equal(kept[:, seen], [v, v, 0 * v, v, v > 0])
    for other in (left, kept):
        np.testing.assert_allclose(other[:, ~seen], plain[:, ~seen], atol=1e-5)


def test_cog(model):
    for cog in (False, True):
        model.to_raster(f"{cog}.tif", bounds=SQUARE, resolution=(1.6, 50), cog=cog)
    with rasterio.open("True.tif") as dataset:
        assert dataset.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert (dataset.descriptions, dataset.tags()["level"], dataset.overviews(1)) == (
            tuple(BANDS),
            "0.9",
            [2],
        )
    np.testing.assert_array_equal(read("True.tif"), read("False.tif"))


@pytest.mark.parametrize("chunks", [None, 16, {"x": 7, "y": -1}])
def test_xarray_equals_the_geotiff(model, chunks):
    options = {
        "resolution": 25,
        "extras": ["distance"],
        "mask": shapely.Point(WEST + 500, SOUTH + 500).buffer(400),
    }
    dataset = model.to_xarray(chunks=chunks, **options)
    assert (dataset["lower"].chunks is None) == (chunks is None)
    with rasterio.open(model.to_raster("map.tif", **options)) as written:
        assert (dataset.rio.crs, dataset.rio.transform()) == (written.crs, written.transform)
        assert tuple(dataset.data_vars) == written.descriptions
        assert (dataset.x[0], dataset.y[0]) == written.xy(0, 0)
        np.testing.assert_allclose(dataset.to_dataarray(), written.read(), rtol=1e-6)
    assert dataset["width"].rio.crs == UTM
    assert np.isnan(dataset["width"].rio.nodata)


def test_a_huge_dataset_must_be_lazy(model):
    with pytest.raises(ValueError, match="chunks="):
        model.to_xarray(resolution=0.05)
    assert model.to_xarray(resolution=0.05, chunks=4096)["width"].size > 3e8


def test_progress_shows_only_when_wanted(model, capsys):
    model.to_raster("quiet.tif", resolution=50)
    assert "tile" not in capsys.readouterr().err
    model.to_raster("shown.tif", resolution=50, progress=True)
    assert "1/1" in capsys.readouterr().err


def test_a_transformed_model_makes_a_dataset_and_a_file_that_rioxarray_opens():
    rioxarray = pytest.importorskip("rioxarray")
    model = gc.ConformalKriging("lscp", transform="log").fit(wells(), "zinc")
    dataset = model.to_xarray(resolution=100)
    assert dataset.attrs["value_transform"] == "log"
    with rioxarray.open_rasterio(model.to_raster("a.tif", resolution=100)) as opened:
        assert opened.rio.transform() == dataset.rio.transform()
