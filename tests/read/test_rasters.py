"""Rasters are read as GDAL means them, whether they are held in memory or stay in their files."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
from fields import SOUTH, UTM, WEST, bands, north_up, quick, read, wells, write_raster, write_vrt
from rasterio.enums import ColorInterp
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

import geoconformal as gc
from geoconformal.read.opening import read_raster
from geoconformal.read.table import ReadOptions

RAMP = 100 + np.add.outer(np.arange(40.0), 2 * np.arange(40.0))
HIDDEN = np.add.outer(np.arange(40), np.arange(40)) < 12
DATA = wells().assign(zinc=lambda frame: frame["zinc"] + (frame.geometry.x - WEST) / 10)


@pytest.fixture(params=["in memory", "on disk"])
def _held(request, monkeypatch):
    if request.param == "on disk":
        monkeypatch.setattr("geoconformal.read.formats.rasters._HELD_CELLS", 0)


@pytest.fixture
def _on_disk(monkeypatch):
    monkeypatch.setattr("geoconformal.read.formats.rasters._HELD_CELLS", 0)


def cells(source, band=None):
    raster = read_raster(source, ReadOptions(value=band))
    return raster.read(Window(0, 0, raster.grid.width, raster.grid.height))


def eastings(side, path="east.tif"):
    values = np.tile((np.arange(side) + 0.5) * 100 / side, (side, 1))
    return write_raster(path, values, north_up(1000 / side))


@pytest.mark.usefixtures("_held")
@pytest.mark.parametrize("threads", [1, 2])
def test_a_sidecars_nodata_and_scale_hold_while_a_map_is_written(threads):
    expected = np.where(HIDDEN, np.nan, RAMP / 2)
    write_raster("plain.tif", expected, north_up(25))
    write_raster("c.tif", np.where(HIDDEN, 0, RAMP), north_up(25))
    band = '<PAMRasterBand band="1"><NoDataValue>0</NoDataValue><Scale>0.5</Scale></PAMRasterBand>'
    Path("c.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    for name in ("plain", "c"):
        model = gc.ConformalKriging("lscp", threads=threads)
        with pytest.warns(gc.GeoconformalWarning, match="covariate"):
            model.fit(DATA, "zinc", covariates={"c": f"{name}.tif"}).to_raster(
                f"{name}-map.tif", resolution=25
            )
    np.testing.assert_array_equal(read("c-map.tif"), read("plain-map.tif"))


@pytest.mark.usefixtures("_held")
@pytest.mark.parametrize("kind", ["uint8", "int16", "uint16", "float32", "float64"])
@pytest.mark.parametrize("nodata", [None, 101])
def test_transparent_cells_have_no_value(kind, nodata):
    stack = np.stack([np.where(HIDDEN, 0, RAMP), np.where(HIDDEN, 0, 255)]).astype(kind)
    profile = {"crs": UTM, "transform": north_up(), "dtype": kind, "nodata": nodata, "alpha": "yes"}
    with rasterio.open("a.tif", "w", "GTiff", 40, 40, 2, **profile) as dataset:
        dataset.write(stack)
        assert dataset.colorinterp[1] == ColorInterp.alpha
    expected = np.where(HIDDEN, np.nan, RAMP)
    np.testing.assert_array_equal(cells("a.tif"), expected)
    with rioxarray.open_rasterio("a.tif") as array:
        np.testing.assert_array_equal(cells(array.sel(band=1)[2:, 1:]), expected[2:, 1:])


@pytest.mark.parametrize("decoded", [False, True])
@pytest.mark.filterwarnings("ignore:(Scales|Offsets) differ")
def test_a_selected_band_keeps_its_own_scale_offset_and_name(decoded):
    stack, options = np.stack([RAMP] * 3).astype("int16"), {"descriptions": ["a", "b", "c"]}
    write_raster("s.tif", stack, scales=(0.01, 2, 3), offsets=(0, 5, 7), **options)
    with rioxarray.open_rasterio("s.tif", mask_and_scale=decoded) as array:
        for source in ((array.sel(band=2),), (array, 2), (array, "b"), (array[[2, 1]], "b")):
            np.testing.assert_array_equal(cells(*source), 2 * RAMP + 5)
        assert read_raster(array.sel(band=2)).name == "b"
        if not decoded:
            with pytest.raises(gc.InputError, match="no longer says which band"):
                cells(array.sel(band=2, drop=True))


@pytest.mark.parametrize(
    ("driver", "name"),
    [
        ("EHdr", "r.bil"),
        ("ENVI", "r.img"),
        ("netCDF", "r.nc"),
        ("PNG", "r.png"),
        ("PCRaster", "r.map"),
        ("AAIGrid", "r.asc"),
        ("GPKG", "r.gpkg"),
        ("GTiff", "r.tif"),
    ],
)
@pytest.mark.parametrize("lost", [30, 600])
def test_a_file_that_is_cut_short_is_refused(driver, name, lost):
    values = np.random.default_rng(0).integers(100, 200, (40, 40))
    values = values.astype("uint8" if driver == "PNG" else "float32")
    rasterio.shutil.copy(write_raster("whole.tif", values), name, driver)
    np.testing.assert_array_equal(cells(name), values)
    os.truncate(name, Path(name).stat().st_size - lost)
    for source in (name, write_vrt("r.vrt", name)):
        with pytest.raises(gc.InputError, match=r"cut short|damaged"):
            cells(source)


@pytest.mark.usefixtures("_on_disk")
def test_an_open_dataset_is_read_as_it_was_opened():
    with rasterio.open(write_raster("c.tif", RAMP), "r+") as dataset:
        dataset.build_overviews([2])
    with rasterio.open("c.tif", overview_level=0) as overview:
        expected, raster = overview.read(1), read_raster(overview)
    np.testing.assert_array_equal(raster.read(Window(0, 0, 20, 20)), expected)
    with rasterio.open("c.tif") as dataset, WarpedVRT(dataset, crs="EPSG:4326", nodata=0) as warped:
        np.testing.assert_array_equal(np.nan_to_num(cells(warped)), warped.read(1))
    if os.name == "posix":  # Only there can an open file be replaced.
        with rasterio.open("c.tif") as dataset:
            Path(write_raster("new.tif", -RAMP)).replace("c.tif")
            np.testing.assert_array_equal(cells(dataset), RAMP)


@pytest.mark.usefixtures("_on_disk")
def test_a_format_without_random_access_is_read_once():
    rasterio.shutil.copy(write_raster("c.tif", RAMP), "c.asc", "AAIGrid")
    raster = read_raster("c.asc")
    Path("c.asc").unlink()
    np.testing.assert_array_equal(raster.read(Window(3, 5, 2, 2)), RAMP[5:7, 3:5])


@pytest.mark.usefixtures("_on_disk")
def test_a_covariate_that_is_kept_as_a_path_is_checked():
    fitted = quick(DATA, "zinc", covariates={"east": eastings(200)})
    expected, places = bands(fitted.predict(DATA[["geometry"]])), DATA[["geometry"]]
    for model in (fitted, gc.load(fitted.save("model"))):
        shutil.copy(eastings(200, "copy.tif"), "east.tif")
        np.testing.assert_array_equal(bands(model.predict(places)), expected)
        eastings(300)
        np.testing.assert_allclose(bands(model.predict(places)), expected, atol=0.2)
        write_raster("east.tif", 3.28 * read("copy.tif"), north_up(5))
        with pytest.raises(gc.InputError, match=r"has changed.*covariates=\{'east'"):
            model.predict(places)
        Path("east.tif").unlink()
        with pytest.raises(gc.MissingFileError, match="'east' stays in its file"):
            model.to_raster("map.tif")


@pytest.mark.usefixtures("_on_disk")
def test_a_file_that_is_replaced_during_a_job_is_not_misread():
    raster = read_raster(eastings(20))
    eastings(30)
    with pytest.raises(gc.InputError, match="replaced while in use"):
        raster.sample(np.array([WEST + 9.0]), np.array([SOUTH + 9.0]), None, smooth=True)


def test_complex_numbers_are_refused():
    with pytest.raises(gc.InputError, match="complex"):
        cells(write_raster("c.tif", RAMP.astype("complex64")))
