"""Covariates as stacks of rasters, as directions, as polygons and as cubes with dates."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from click.testing import CliRunner
from fields import (
    SOUTH,
    UTM,
    WEST,
    allow,
    bands,
    centres,
    north_up,
    quick,
    read,
    waves,
    wells,
    write_raster,
)
from rasterio import warp

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.model import fitted_state
from geoconformal.read.formats.rasters import BandFile

NAMES = ("slope", "wetness", "greenness")
CELLS = centres(north_up(), (20, 20))
LAYERS = np.array([waves(CELLS, np.random.default_rng(k), 150).reshape(20, 20) for k in range(3)])


@pytest.fixture
def files():
    """The layers as one file of bands, and as a folder."""
    Path("terrain").mkdir()
    write_raster("stack.tif", LAYERS, descriptions=NAMES)
    Path("terrain/slope.tif.aux.xml").write_text("<PAMDataset/>")
    return {
        name: write_raster(f"terrain/{name}.tif", e) for name, e in zip(NAMES, LAYERS, strict=True)
    }


def names(model):
    return [each.name for each in fitted_state(model).observations.covariates]


FORMS = {
    "bands": lambda: "stack.tif",
    "folder": lambda: "terrain/",
    "bare folder": lambda: "terrain",
    "path": lambda: Path("terrain"),
    "list": lambda: [f"terrain/{name}.tif" for name in NAMES],
    "open file": lambda: rasterio.open("stack.tif"),
    "array": lambda: rioxarray.open_rasterio("stack.tif"),
    "dataset": lambda: (
        rioxarray.open_rasterio("stack.tif")
        .assign_coords(band=list(NAMES))
        .drop_attrs(deep=False)
        .to_dataset("band")
    ),
    "bands by name": lambda: dict.fromkeys(NAMES, "stack.tif"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_stack_gives_the_same_model(files, form):
    data = wells()
    expected, model = (quick(data, "zinc", covariates=e) for e in (files, FORMS[form]()))
    assert sorted(names(model)) == sorted(NAMES)
    np.testing.assert_allclose(bands(model.predict(data)), bands(expected.predict(data)))
    if form != "bare folder":
        found = expected.predict(data, covariates=FORMS[form]())
        np.testing.assert_allclose(bands(found), bands(expected.predict(data)))


def test_bands_without_a_telling_description_go_by_their_file(files):
    write_raster("image.tif", LAYERS[:2])
    for name in "ab":
        write_raster(f"{name}.tif", LAYERS[0] ** ord(name) % 1, descriptions=["Band 1"])
    data = wells().assign(**{"Ca/Mg": np.linspace(0, 1, 150)})
    model = quick(data, "zinc", covariates=["Ca/Mg", "image.tif", "a.tif", "b.tif"])
    assert names(model) == ["Ca/Mg", "image_1", "image_2", "a_Band 1", "b_Band 1"]
    assert names(quick(data, "zinc", covariates={"s2": "stack.tif"})) == [f"s2_{e}" for e in NAMES]


def test_an_earlier_map_in_the_folder_is_no_covariate_and_an_input_is_no_output(files):
    model = quick(wells(), "zinc", covariates="terrain/")
    model.to_raster("terrain/zinc.tif", like="stack.tif")
    assert sorted(names(quick(wells(), "zinc", covariates="terrain/"))) == sorted(NAMES)
    with pytest.raises(gc.OutputExistsError, match="input"):
        model.to_raster("terrain/slope.tif", overwrite=True)


def test_a_stack_of_other_names_is_refused_at_prediction(files):
    model = quick(wells(), "zinc", covariates="stack.tif")
    write_raster("future.tif", LAYERS, descriptions=["slope", "wet", "green"])
    with pytest.raises(gc.InputError, match="'green', 'wet' was given"):
        model.predict(wells(), covariates="future.tif")
    Path("empty").mkdir()
    with pytest.raises(gc.InputError, match="holds no rasters"):
        quick(wells(), "zinc", covariates="empty/")


def test_grids_and_systems_may_differ_and_many_bands_stay_in_their_file(files, monkeypatch):
    west, south, east, north = warp.transform_bounds(
        UTM, 4326, WEST, SOUTH, WEST + 1000, SOUTH + 1000
    )
    transform = rasterio.transform.from_bounds(west, south, east, north, 30, 30)
    write_raster(
        "terrain/latitude.tif", centres(transform, (30, 30))[:, 1].reshape(30, 30), transform, 4326
    )
    write_raster("terrain/image.tif", LAYERS**2)
    held = quick(wells(), "zinc", covariates="terrain/")
    inner = np.abs(wells().get_coordinates() - [WEST + 500, SOUTH + 500]).max(axis=1) < 450
    sampled = fitted_state(held).observations.covariate_values[names(held).index("latitude")]
    np.testing.assert_allclose(sampled[inner], wells().to_crs(4326).geometry.y[inner], atol=1e-9)
    monkeypatch.setattr("geoconformal.read.formats.rasters._HELD_CELLS", 500)
    model = quick(wells(), "zinc", covariates="terrain/")
    assert all(isinstance(e.source.cells, BandFile) for e in fitted_state(model).covariates)
    maps = [
        e.to_raster(f"{k}.tif", like="stack.tif")
        for k, e in enumerate((held, gc.load(model.save("m"))))
    ]
    np.testing.assert_array_equal(*map(read, maps))


def test_the_shell_takes_a_folder_for_fitting_and_a_stack_for_a_saved_model(files):
    wells().to_file("wells.gpkg")
    for command in (
        "fit wells.gpkg m.model --value zinc --covariate terrain --method lscp",
        "raster m.model a.tif --like stack.tif --covariate stack.tif",
        "raster wells.gpkg b.tif --value zinc --like stack.tif --covariate stack.tif --method lscp",
    ):
        assert (result := CliRunner().invoke(main, command)).exit_code == 0, result.output
    np.testing.assert_allclose(read("a.tif"), read("b.tif"), rtol=1e-4)


@pytest.mark.parametrize(("name", "circle"), [("aspect", 360), ("aspect", 2 * np.pi), ("a7", 360)])
def test_a_direction_has_no_seam_at_north(name, circle):
    def angle(x, y):
        return (np.arctan2(x - WEST - 500, y - SOUTH - 500) + (y - SOUTH) / 2000) % (2 * np.pi)

    cells = centres(north_up(10), (100, 100)).T
    path = write_raster(
        "a.tif", (angle(*cells) * circle / (2 * np.pi)).reshape(100, 100), north_up(10)
    )
    data = wells()
    model = quick(
        data,
        4 * np.cos(angle(data.geometry.x, data.geometry.y)) + data["zinc"] / 100,
        covariates={name: path},
    )
    assert "is a direction" in model.summary()
    x, y = WEST + np.linspace(200, 600, 400), np.full(400, SOUTH + 800.0)
    found = gc.load(model.save("m")).predict(np.column_stack([x, y]))["prediction"]
    assert np.abs(found - 0.5 - 4 * np.cos(angle(x, y))).max() < 0.2


def test_heights_up_to_360_are_no_direction():
    path = write_raster("a.tif", np.interp(LAYERS[0], (LAYERS[0].min(), LAYERS[0].max()), (0, 360)))
    assert "direction" not in quick(wells(), "zinc", covariates={"height": path}).summary()


@pytest.mark.parametrize("entries", [["west", "east", "dyke"], [1.5, 5.5, 3.5]])
@allow("no result", "noise")
def test_polygons_give_sharp_steps_and_the_smaller_one_counts(entries):
    spans = (0, 500), (500, 1000), (600, 800)
    boxes = [shapely.box(WEST + a, SOUTH, WEST + b, SOUTH + 1000) for a, b in spans]
    blocks = gpd.GeoDataFrame({"block": entries, "owner": "Secret"}, geometry=boxes, crs=UTM)
    blocks.to_crs(4326).to_file("blocks.gpkg")
    data = wells()
    east = data.geometry.x - WEST
    data["top"] = data["zinc"] / 20 + np.select([east.between(600, 800), east > 500], [20, 40])
    targets = np.column_stack([WEST + np.array([495, 505, 700, 1010]), np.full(4, SOUTH + 500)])
    for source in ("blocks.gpkg", blocks):
        model = gc.ConformalKriging().fit(data, "top", covariates={"block": source})
        found = gc.load(model.save("m", overwrite=True)).predict(targets)["prediction"]
        np.testing.assert_allclose(found - 2.5, [0, 40, 20, np.nan], atol=1)
    whole = model.zonal_mean(shapely.box(WEST, SOUTH, WEST + 1000, SOUTH + 1000))
    assert whole["prediction"][0] == pytest.approx(2.5 + 0.3 * 40 + 0.2 * 20, abs=0.5)


@pytest.fixture
def rain():
    """Gauges on cells' centres, and a satellite's cube that says nearly all."""
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=12)
    coords = {"time": days, "y": CELLS[::20, 1], "x": CELLS[:20, 0]}
    cube = xr.DataArray(rng.normal(size=(12, 20, 20)), coords, name="satellite").rio.write_crs(UTM)
    cell, day = (e.ravel() for e in np.meshgrid(rng.choice(400, 20, replace=False), np.arange(12)))
    rows = pd.DataFrame({"x": CELLS[cell, 0], "y": CELLS[cell, 1], "date": days[day]})
    rows["satellite"] = cube.to_numpy().reshape(12, -1)[day, cell]
    return rows.assign(rain=rows["satellite"] + rng.normal(0, 0.2, 240)), cube


def test_a_cube_serves_the_fit_points_maps_and_periods(rain):
    rows, cube = rain
    cube.to_netcdf("satellite.nc")
    options = {"time": "date", "crs": UTM, "method": "gaussian", "covariance": "likelihood"}
    by_column = quick(rows, "rain", covariates=["satellite"], **options)
    bare = rows.drop(columns="satellite")
    for source in ({"satellite": cube}, "satellite.nc"):
        model = gc.load(quick(bare, "rain", covariates=source, **options).save("m", overwrite=True))
        np.testing.assert_allclose(
            bands(model.predict(bare)), bands(by_column.predict(rows)), atol=1e-5
        )
    on_map = {"like": cube[0], "extras": ["supported"]}
    for when, layer in (
        ({"time": "2020-01-03"}, cube[2]),
        ({"period": "2020-01"}, cube.mean("time")),
    ):
        expected = by_column.to_xarray(covariates={"satellite": layer}, **when, **on_map)
        for found in (
            model.to_xarray(**when, **on_map),
            by_column.to_xarray(covariates={"satellite": cube}, **when, **on_map),
        ):
            np.testing.assert_allclose(found["upper"], expected["upper"], atol=1e-4)


def test_a_cube_too_large_to_store_is_asked_for_again(rain, monkeypatch):
    monkeypatch.setattr("geoconformal.read.dated._HELD_VALUES", 100)
    rows, cube = rain
    model = quick(
        bare := rows.drop(columns="satellite"), "rain", covariates={"s": cube}, time="date", crs=UTM
    )
    saved = gc.load(model.save("m"))
    with pytest.raises(gc.InputError, match="needs the covariate 's'"):
        saved.predict(bare)
    np.testing.assert_array_equal(
        bands(saved.predict(bare, covariates={"s": cube})), bands(model.predict(bare))
    )
