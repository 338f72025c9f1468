"""Masks anywhere on the Earth, and the layers of files that hold several."""

import json

import geopandas as gpd
import numpy as np
import pytest
import rasterio.shutil
import shapely
from click.testing import CliRunner
from fields import (
    SOUTH,
    UTM,
    WEST,
    Listener,
    allow,
    bands,
    north_up,
    quick,
    read,
    unit_square,
    wells,
    write_raster,
)
from pyproj import Transformer

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.common.feedback import using

pytestmark = allow("unsupported")

FIJI, SOUTH_POLE = (3460, 2.1e6, 4e6, 1e5), (3031, 1e5, 0, 9e5)
CIRCLE = gpd.GeoSeries([shapely.Point(WEST + 300, SOUTH + 700).buffer(200)], crs=UTM)


def model_around(crs, x, y, radius):
    points, values = unit_square()
    covariance = gc.Matern(0.1, 1, radius / 3, 1)
    return quick((points - 0.5) * 2.4 * radius + [x, y], values, crs=crs, covariance=covariance)


@pytest.mark.parametrize(
    ("place", "grid"),
    [
        (FIJI, {"crs": 3857, "bounds": (19.8e6, -2.1e6, 20.03e6, -1.75e6), "resolution": 700}),
        (FIJI, {"crs": 3857, "bounds": (-20.03e6, -2.1e6, -19.9e6, -1.75e6), "resolution": 5000}),
        (FIJI, {"crs": 4326, "resolution": 0.02}),
        (FIJI, {"resolution": 4000}),
        (SOUTH_POLE, {"crs": 4326, "bounds": (-180, -90, 180, -78), "resolution": 0.5}),
        (SOUTH_POLE, {"crs": 4326, "resolution": 0.5}),
        (SOUTH_POLE, {"resolution": 3e4}),
    ],
)
@pytest.mark.parametrize("in_degrees", [False, True])
@pytest.mark.filterwarnings("ignore:The mask's edges were taken to cross")
def test_a_mask_across_the_antimeridian_or_around_a_pole(place, grid, in_degrees):
    crs, x, y, radius = place
    ring = shapely.Point(x, y).buffer(radius, 64) - shapely.Point(x, y).buffer(radius / 20, 64)
    mask = gpd.GeoSeries([ring], crs=crs)
    found = model_around(*place).to_xarray(mask=mask.to_crs(4326) if in_degrees else mask, **grid)
    back = Transformer.from_crs(found.rio.crs.to_wkt(), crs, always_xy=True)
    expected = shapely.contains_xy(ring, *back.transform(*np.meshgrid(found.x, found.y)))
    assert np.sum(found["width"].notnull().to_numpy() != expected) < 0.002 * expected.sum()
    if place == SOUTH_POLE and grid.get("crs") == 4326:
        assert found.y.min() < -89


def test_a_wide_box_in_degrees_is_read_as_whichever_holds_the_data():
    box, grid = shapely.box(-170, -30, 170, 30), {"bounds": (-180, -30, 180, 30), "resolution": 10}
    points, values = unit_square()
    for centre, expected in ((0, 34 * 6), (180, 2 * 6)):
        model = quick(
            points * 15 + [centre - 7, 0], values, crs=4326, covariance=gc.Matern(1, 1, 1e5, 1)
        )
        assert model.to_xarray(mask=box, extras=["supported"], **grid)["width"].count() == expected


def test_every_cell_of_a_raster_decides_whether_its_zeros_are_values(model):
    values = np.zeros((100, 100), "float32")
    values[41, 41] = 2.5
    assert model.to_xarray(mask=write_raster("m.tif", values, north_up(10)))["width"].count() == 1e4
    values[41, 41] = 2
    assert model.to_xarray(mask=write_raster("m.tif", values, north_up(10)))["width"].count() == 1


@pytest.fixture
def project():
    """A GeoPackage with two rasters, two layers of points and two of polygons."""
    for name, slope in (("dem", 1), ("slope", 2)):
        heights = 10 + slope * np.add.outer(np.arange(20), np.arange(20)).astype("float32")
        options = {"RASTER_TABLE": name, "APPEND_SUBDATASET": "YES"}
        rasterio.shutil.copy(write_raster("in.tif", heights), "project.gpkg", "GPKG", **options)
    layers = {
        "wells": wells(),
        "later": wells(170)[150:],
        "area": CIRCLE,
        "other": CIRCLE.buffer(50),
    }
    for name, layer in layers.items():
        layer.to_file("project.gpkg", layer=name)
    return "project.gpkg"


def test_any_layer_of_a_geopackage_with_rasters_can_be_chosen(project):
    expected = bands(quick(wells(), "zinc").predict(wells(9, 1)))
    found = quick(project, "zinc", layer="wells").predict(wells(9, 1))
    np.testing.assert_array_equal(bands(found), expected)
    assert "from 10 to 86" in quick(project, layer="slope").summary()
    with pytest.raises(gc.InputError, match="Did you mean 'wells'"):
        quick(project, "zinc", layer="well")
    with using(Listener()), pytest.raises(gc.InputError, match="2 layers: 'wells', 'later'"):
        quick(project, "zinc")


def test_polygons_come_before_a_raster_in_the_same_file(model):
    rasterio.shutil.copy(write_raster("in.tif", np.ones((20, 20), "float32")), "m.gpkg", "GPKG")
    CIRCLE.to_file("m.gpkg", layer="area")
    found = model.to_xarray(mask="m.gpkg", resolution=10)
    assert found.identical(model.to_xarray(mask=CIRCLE, resolution=10))


def test_the_shell_chooses_the_layer_of_a_mask_and_of_a_holdout(project, model):
    def run(line):
        return CliRunner().invoke(main, f"{line} --layer wells --value zinc")

    assert "Choose one with --mask-layer." in run(f"raster {project} a.tif --mask {project}").stderr
    run(f"raster {project} a.tif --res 20 --mask {project} --mask-layer area")
    expected = model.to_raster("b.tif", resolution=20, mask=CIRCLE)
    np.testing.assert_array_equal(read("a.tif"), read(expected))
    printed = run(f"validate {project} --holdout {project} --holdout-layer later --json").stdout
    assert json.loads(printed)["mean_width"] == model.validate(wells(170)[150:]).mean_width
    assert "--holdout-layer needs --holdout" in run(f"validate {project} --holdout-layer a").stderr
