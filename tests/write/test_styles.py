"""QGIS styles, band statistics and overviews, as the files hold them. test_qgis.py opens them."""

import sqlite3
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
import rasterio
import rasterio.shutil
import shapely
from click.testing import CliRunner
from fields import SOUTH, WEST, allow, quick, read, wells, write_raster
from matplotlib import colormaps, colors

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.common.colours import WIDTH_COLOURS, WIDTH_STOPS
from geoconformal.write import qml
from geoconformal.write.geotiff import BandStatistics

pytestmark = allow("unsupported")


def styles(path):
    with closing(sqlite3.connect(path)) as database:
        query = "SELECT f_table_name, styleQML, useAsDefault FROM layer_styles ORDER BY id"
        return database.execute(query).fetchall()


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


def files():
    return sorted(path.name for path in Path().iterdir())


def test_the_stops_are_the_figures_colours():
    ramp = colormaps[WIDTH_COLOURS](np.linspace(0, 1, len(WIDTH_STOPS)))
    assert list(map(colors.to_hex, ramp)) == list(WIDTH_STOPS)


def test_our_style_follows_its_map_and_goes_when_none_is_wanted(model):
    for level in (0.5, 0.95):
        model.to_raster("map.tif", resolution=20, level=level, overwrite=True)
        renderer = ElementTree.parse("map.qml").find("pipe/rasterrenderer")
        ends = [float(renderer.get(f"classification{end}")) for end in ("Min", "Max")]
        assert ends == pytest.approx(np.quantile(read("map.tif")[2], [0.01, 0.99]))
    model.to_raster("map.tif", resolution=20, overwrite=True, style=False)
    assert files() == ["map.tif"]


@pytest.mark.parametrize("style", [True, False])
@pytest.mark.parametrize("edit", [lambda _: b"\xff<qgis/>", lambda e: e.replace(b'"3"', b'"4"')])
def test_another_style_or_an_edited_one_is_never_replaced(model, edit, style):
    model.to_raster("map.tif", resolution=100)
    Path("map.qml").write_bytes(theirs := edit(Path("map.qml").read_bytes()))
    model.to_raster("map.tif", resolution=50, overwrite=True, style=style)
    assert Path("map.qml").read_bytes() == theirs


@pytest.mark.parametrize("by_user", [False, True])
@pytest.mark.parametrize(
    "names", ["a.tif a.geojson", "a.fgb a.tif", "a.gpkg a.zip", "a.tif a.tiff"]
)
def test_an_output_that_would_share_a_style_is_announced_before_the_work(model, names, by_user):
    def write(path):
        if ".tif" in path:
            return model.to_raster(path, resolution=100)
        return gc.write_points(model.predict(wells(20, seed=1)), path)

    first, second = names.split()
    write(first)
    Path("a.qml").write_text(style := Path("a.qml").read_text() + " " * by_user)
    message = f"{second} gets no QGIS style .* share a.qml with {first}"
    with pytest.raises(gc.GeoconformalWarning, match=message):
        write(second)
    assert not Path(second).exists()
    with pytest.warns(gc.GeoconformalWarning, match=message):
        write(second)
    assert Path("a.qml").read_text() == style


def test_a_style_is_not_put_on_an_input_of_the_same_name(model):
    points = model.predict(wells(20, seed=1))
    wells().to_file("wells.shp")
    with pytest.warns(gc.GeoconformalWarning, match="share wells.qml with wells.shp"):
        gc.write_points(points, "wells.fgb")
    gc.write_points(points, "wells.geojson", style=False)
    gc.write_points(points, "wells.gpkg")
    assert [row[0] for row in styles("wells.gpkg")] == ["wells"]
    # Under a style that is not a raster's, QGIS draws a raster without contrast.
    rasterio.shutil.copy(write_raster("height.tif", np.eye(9, dtype="float32")), "both.gpkg")
    gc.write_points(points, "height.gpkg")
    gc.write_points(points, "both.gpkg", layer="zinc")
    assert [len(styles(name)) for name in ("height.gpkg", "both.gpkg")] == [1, 1]
    assert not list(Path().glob("*.qml"))


@pytest.mark.parametrize("order", [1, -1])
def test_a_map_and_a_geopackage_of_one_name_each_keep_their_part_of_the_style(model, order):
    def write_map(name, **options):
        model.to_raster(f"{name}.tif", resolution=100, overwrite=True, **options)

    def write_points(name, **options):
        gc.write_points(model.predict(wells(9)), f"{name}.gpkg", overwrite=True, **options)

    first, second = (write_map, write_points)[::order]
    for write in (first, second, first):
        write("both")
    parts = {child.tag for child in ElementTree.parse("both.qml").getroot()}
    assert parts == {"pipe", "renderer-v2", "layerGeometryType"}
    assert len(pyogrio.list_layers("both.gpkg")) == 1
    first("both", style=False)
    second("alone")
    assert Path("both.qml").read_text() == Path("alone.qml").read_text()


def test_only_results_with_geometry_get_a_style(model):
    gc.write_points(wells(), "plain.geojson")
    gc.write_points(model.predict(wells(5)), "table.csv")
    gc.write_points(model.predict(wells(5)), "bare.fgb", style=False)
    assert files() == ["bare.fgb", "plain.geojson", "table.csv"]


def test_a_geopackage_holds_one_style_of_ours_for_each_layer(model):
    points, name = model.predict(wells(20, seed=1)), "a'); DROP TABLE x; --"
    gc.write_points(points, "out.gpkg", layer=name)
    gc.write_points(model.validate().uncovered, "out.gpkg", layer="missed")
    assert ["graduated" in row[1] for row in styles("out.gpkg")] == [True, False]
    gc.write_points(points[:5], "out.gpkg", layer=name, overwrite=True)
    assert [(row[0], row[2]) for row in styles("out.gpkg")] == [("missed", 1), (name, 1)]
    gc.write_points(points, "out.gpkg", layer="missed", overwrite=True, style=False)
    assert [row[0] for row in styles("out.gpkg")] == [name]
    assert files() == ["out.gpkg"]
    with pytest.raises(gc.OutputExistsError, match="never replaced"):
        gc.write_points(points, "out.gpkg", layer="layer_styles", overwrite=True)


def test_a_users_default_in_a_geopackage_stays_the_only_one(model):
    points = model.predict(wells(20, seed=1))
    wells().to_file("out.gpkg", layer="wells")
    gc.write_points(points, "out.gpkg", layer="out")
    execute("out.gpkg", "UPDATE layer_styles SET styleQML = '<qgis/>', styleName = 'mine'")
    gc.write_points(points, "out.gpkg", overwrite=True)
    assert styles("out.gpkg") == [("out", "<qgis/>", 1)]
    execute("out.gpkg", "UPDATE layer_styles SET useAsDefault = 0")
    gc.write_points(points, "out.gpkg", overwrite=True)
    assert [row[2] for row in styles("out.gpkg")] == [0, 1]


def test_a_styled_geopackage_reads_as_its_one_layer(model):
    points = model.predict(wells(40, seed=1))
    for _ in range(2):
        gc.write_points(points, "zz.gpkg", overwrite=True)
        assert (len(pyogrio.list_layers("zz.gpkg")), files()) == (1, ["zz.gpkg", "zz.qml"])
    assert len(gpd.read_file("zz.gpkg")) == 40
    assert "40 observations" in quick("zz.gpkg", "zinc").summary()


@pytest.mark.parametrize(
    "widths", [[1, 2, np.inf], [3, 3, 3], [np.nan, 0, 1e-9], [1e9, 1e9 + 1, 1e9]]
)
def test_every_known_width_lies_in_a_class(model, widths):
    style = qml.vector_style(model.predict(wells(3)).assign(width=widths), {})
    ranges = [(float(e.get("lower")), float(e.get("upper"))) for e in style.iter("range")]
    assert np.all(np.diff(np.ravel(ranges)) >= 0)
    assert ranges[0][0] <= np.nanmin(widths) <= np.nanmax(widths) <= ranges[-1][1]


def test_users_text_stays_text():
    unit = '"/><!-- <b>&µ\x00 -->'
    root = ElementTree.fromstring(
        qml.marked(qml.raster_style(3, "width", np.arange(9.0), {"unit": unit}), ".-->")
    )
    assert root.find(".//item").get("label").endswith(unit.replace("\x00", "\ufffd"))


def test_the_shell_can_leave_the_style_out():
    wells().to_file("wells.gpkg")
    for line in ("raster wells.gpkg a.tif", "validate wells.gpkg --uncovered b.fgb"):
        assert CliRunner().invoke(main, f"{line} --no-style").exit_code == 0
    assert files() == ["a.tif", "b.fgb", "wells.gpkg"]


@pytest.mark.parametrize("cog", [False, True])
def test_a_large_map_has_overviews_and_exact_statistics(cog):
    mask = shapely.Point(WEST + 500, SOUTH + 500).buffer(150)
    bounds = WEST, SOUTH + 300, WEST + 1050, SOUTH + 700
    quick(wells(), "zinc").to_raster("map.tif", resolution=0.5, bounds=bounds, mask=mask, cog=cog)
    with rasterio.open("map.tif") as dataset:
        assert dataset.overviews(3)[:2] == [2, 4]
        for number, band in enumerate(dataset.read().astype(float), 1):
            names = "MINIMUM", "MAXIMUM", "MEAN", "STDDEV", "VALID_PERCENT"
            found = [float(dataset.tags(number)[f"STATISTICS_{name}"]) for name in names]
            expected = [each(band) for each in (np.nanmin, np.nanmax, np.nanmean, np.nanstd)]
            assert found == pytest.approx([*expected, 100 * np.isfinite(band).mean()], rel=1e-9)
    with rasterio.open("map.tif", overview_level=1) as overview:
        assert np.isin(overview.read(3, masked=True).compressed(), read("map.tif")[2]).all()
        assert np.isfinite(overview.read(3)).mean() == pytest.approx(np.isfinite(band).mean(), 0.05)
    assert files() == ["map.qml", "map.tif"]


def test_the_sample_stays_small_and_even():
    statistics, rng = BandStatistics(200 * 65_536), np.random.default_rng(0)
    for number in range(200):
        statistics.add((number + rng.random((256, 256))).astype(np.float32))
    assert len(statistics.sample) <= 100_000
    assert np.quantile(statistics.sample, [0.1, 0.9]) == pytest.approx([20, 180], abs=0.5)
