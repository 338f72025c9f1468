"""Writing points, and never losing what was there before."""

import signal
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import rasterio
from fields import BANDS, UTM, allow, bands, quick, wells, write_raster

import geoconformal as gc
from geoconformal.predict.tiles import MapJob
from geoconformal.read import points
from geoconformal.read.table import ReadOptions

SUFFIXES = ["gpkg", "shp", "zip", "geojson", "fgb", "parquet", "csv", "tsv", "xlsx"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture
def result(model):
    return model.predict(wells(12, seed=1).assign(site="=1+1", note="Müller"), extras=["supported"])


def read_points(path, **options):
    return points.read_points(path, ReadOptions(**options))


def listing():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_reads_back(result, suffix):
    path = gc.write_points(result, f"out.{suffix}")
    back = read_points(path, crs=UTM)
    np.testing.assert_allclose(bands(back.frame), bands(result), rtol=1e-12)
    np.testing.assert_allclose(back.y, result.geometry.y, rtol=1e-14)
    assert (back.frame["site"][0], back.frame["note"][0]) == ("=1+1", "Müller")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        gc.write_points(result, path)
    gc.write_points(result[:3], path, overwrite=True)
    assert len(read_points(path).x) == 3
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_no_rows_can_be_written(result, suffix):
    assert not len(read_points(gc.write_points(result[:0], f"out.{suffix}")).x)


@pytest.mark.parametrize(
    ("name", "read"), [("a.gpkg", gpd.read_file), ("a.parquet", gpd.read_parquet)]
)
def test_a_plain_frame_gets_its_geometry_from_its_coordinates(model, name, read):
    back = read(gc.write_points(model.predict([[585_100, 4_510_200]]), name))
    assert (back.geometry[0].wkt, back.crs) == ("POINT (585100 4510200)", UTM)


def test_stale_coordinate_columns_do_not_pass_for_the_geometry(result):
    moved = result.assign(x=1.0, y=2.0)
    back = read_points(gc.write_points(moved, "out.csv"))
    np.testing.assert_array_equal(back.x, result.geometry.x)


def test_names_survive_a_shapefile(result):
    frame = result.assign(prediction_old=1.0, concentration_a=2.0, concentration_b=3.0)
    with pytest.warns(gc.GeoconformalWarning, match="'concentration_a' as 'concentr_1'"):
        back = gpd.read_file(gc.write_points(frame[frame.columns[::-1]], "out.shp"))
    np.testing.assert_allclose(bands(back), bands(result))
    assert sorted(back.drop(columns=BANDS).iloc[0, :3]) == [1, 2, 3]


@pytest.mark.parametrize("name", ["gpkg_zinc", "SQLite_zinc", "(old)", "#1", "ogr_empty_table"])
def test_a_name_that_no_geopackage_layer_can_have_is_explained(result, name):
    with pytest.raises(gc.InputError, match="named after the file"):
        gc.write_points(result, f"{name}.gpkg")
    with pytest.raises(gc.InputError, match=r"cannot hold a layer .* Change layer"):
        gc.write_points(result, "zinc.gpkg", layer=name)
    assert not listing()
    gc.write_points(result, f"{name}.gpkg", layer="zinc")
    assert len(gpd.read_file(f"{name}.gpkg", layer="zinc")) == len(result)


@pytest.mark.parametrize("name", ["GPKG_zinc", "sqlitezinc", "_zinc", "2020 (old)", "é"])
def test_other_odd_layer_names_are_written(result, name):
    gc.write_points(result, f"{name}.gpkg")
    assert len(gpd.read_file(f"{name}.gpkg", layer=name)) == len(result)


def test_a_geopackage_keeps_its_other_layers_and_awkward_columns(result):
    wells().to_file("project.gpkg", layer="wells")
    gc.write_points(result, "project.gpkg", layer="zinc")
    with pytest.raises(FileExistsError, match="layer 'zinc'"):
        gc.write_points(result, "project.gpkg", layer="zinc")
    with pytest.warns(gc.GeoconformalWarning, match="'Width' as 'Width_1'"):
        gc.write_points(
            result.assign(fid=7, geom="a", Width=3), "project.gpkg", layer="zinc", overwrite=True
        )
    assert [name for name, _ in pyogrio.list_layers("project.gpkg")] == [
        "wells",
        "zinc",
        "layer_styles",
    ]
    assert len(gpd.read_file("project.gpkg", layer="wells")) == 150
    assert gpd.read_file("project.gpkg", layer="zinc").loc[
        5, ["fid", "geom", "Width_1"]
    ].tolist() == [7, "a", 3]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_infinite_bounds_survive_or_are_refused(result, suffix):
    unbounded = result.assign(upper=np.inf)
    if suffix in ("shp", "zip", "geojson"):
        with pytest.raises(gc.InputError, match="12 infinite values"):
            gc.write_points(unbounded, f"out.{suffix}")
    else:
        back = read_points(gc.write_points(unbounded, f"out.{suffix}")).frame
        assert np.isposinf(back["upper"]).all()


def test_text_stays_text_in_spreadsheets(result):
    frame = result.rename(columns={"note": "@sum"}).assign(lower=-1.5)
    sheet = openpyxl.load_workbook(gc.write_points(frame, "out.xlsx")).active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    table = pd.read_csv(gc.write_points(frame, "out.csv"))
    assert (table["site"][0], table["'@sum"][0], table["lower"][0]) == ("'=1+1", "Müller", -1.5)


@allow("constant")
def test_inputs_are_never_replaced():
    wells().to_file("wells.gpkg")
    like = write_raster("like.tif", np.ones((20, 20)))
    model, before = quick("wells.gpkg", "zinc"), listing()
    for attempt in (
        lambda: model.to_raster("./like.tif", like=like, overwrite=True),
        lambda: model.to_raster(like, mask=like, overwrite=True),
        lambda: quick(like).to_raster(like, overwrite=True),
        lambda: model.save("wells.gpkg", overwrite=True),
        lambda: model.validate().report("wells.gpkg", overwrite=True),
        lambda: gc.write_points(model.predict("wells.gpkg"), "wells.gpkg", overwrite=True),
        lambda: gc.write_points(
            model.validate().uncovered, "wells.gpkg", layer="wells", overwrite=True
        ),
    ):
        with pytest.raises(gc.GeoconformalError, match="is an input"):
            attempt()
    assert listing() == before


def test_every_part_of_a_shapefile_is_an_input():
    wells().to_file("wells.shp")
    for source, target in (
        ("wells.dbf", "wells.shp"),
        (".", "wells.shp"),
        ("wells.shp", "wells.dbf"),
    ):
        with pytest.raises(gc.GeoconformalError, match="is an input"):
            quick(source, "zinc").save(target, overwrite=True)


def test_a_result_layer_beside_its_input_can_be_written_again():
    wells().to_file("project.gpkg", layer="wells")
    missed = quick("project.gpkg", "zinc", layer="wells").validate().uncovered
    for count in (3, 2):
        gc.write_points(missed[:count], "project.gpkg", layer="missed", overwrite=True)
    assert len(gpd.read_file("project.gpkg", layer="missed")) == 2
    with pytest.raises(gc.GeoconformalError, match="is an input"):
        gc.write_points(missed, "project.gpkg", layer="Wells", overwrite=True)
    with pytest.warns(gc.GeoconformalWarning, match="gains the layer 'project'"):
        gc.write_points(wells(), "project.gpkg", overwrite=True)


def test_a_workbook_never_loses_its_other_sheets(result):
    for _ in range(2):
        gc.write_points(result, "book.xlsx", layer="zinc", overwrite=True)
    with pytest.raises(FileExistsError, match="lose its sheets 'zinc'"):
        gc.write_points(result, "book.xlsx", layer="lead", overwrite=True)


@pytest.mark.parametrize("suffix", ["gpkg", "parquet"])
def test_columns_of_no_field_type_become_text(result, suffix):
    frame = result.assign(mixed=[1, "a"] * 6, wait=pd.Timedelta(1, "D"), old=result.geometry)
    back = read_points(gc.write_points(frame, f"out.{suffix}")).frame
    assert back.loc[0, ["mixed", "wait"]].tolist() == ["1", "1 days 00:00:00"]
    assert back["old"][0].startswith("POINT (585")


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("map.gpkg", "end its name in .tif"),
        ("map.png", "not .png"),
        ("no/map.tif", "no folder"),
        (".", "is a folder"),
        ("old.tif", "overwrite=True"),
    ],
)
def test_a_bad_path_fails_before_the_work(model, path, message, monkeypatch):
    Path("old.tif").touch()
    monkeypatch.delattr(MapJob, "tile")
    with pytest.raises(gc.GeoconformalError, match=message):
        model.to_raster(path)


def test_stale_sidecars_go_with_the_old_file(model, result):
    for name in ("map.tif", "map.tif.aux.xml", "map.tif.ovr", "map.tif.msk", "out.qix", "out.prj"):
        Path(name).write_text("old")
    with rasterio.open(model.to_raster("map.tif", resolution=100, overwrite=True)) as dataset:
        assert dataset.descriptions == tuple(BANDS)
    gc.write_points(result.set_crs(None, allow_override=True), "out.shp", overwrite=True)
    assert set(listing()) == {
        "map.tif",
        "map.qml",
        *(f"out.{e}" for e in ("shp", "shx", "dbf", "cpg", "qml")),
    }


def test_an_interrupt_leaves_the_old_file_and_nothing_else(model, monkeypatch):
    Path("map.tif").write_text("old")
    tile = MapJob.tile

    def interrupt(job, window):
        if window.col_off:
            raise KeyboardInterrupt
        return tile(job, window)

    monkeypatch.setattr(MapJob, "tile", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.to_raster("map.tif", resolution=(2, 50), overwrite=True)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("map.tif", "old")]


def test_a_file_held_by_another_program_keeps_both_old_and_new(model, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    Path("map.tif").write_text("old")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(OSError, match="result is kept at") as caught:
        model.to_raster("map.tif", resolution=100, overwrite=True)
    assert Path("map.tif").read_text() == "old"
    with rasterio.open(str(caught.value).split("kept at ")[1][:-1]) as dataset:
        assert dataset.count == 4


FULL_DISK = """
import os, resource, signal, sys, pathlib, numpy as np, geoconformal as gc
from geoconformal.predict.tiles import MapJob
model = gc.load("model")
points = model.predict(np.random.default_rng(0).random((900, 2)) * 1000 + [585_000, 4_510_000])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for name in sys.argv[1:]:
    def write(path):
        if name.endswith("tif"):
            return model.to_raster(path, resolution=10, cog="cog" in name, overwrite=True)
        if "model" in name:
            return model.save(path, overwrite=True)
        return gc.write_points(points, path, overwrite=True)
    os.mkdir(folder := f"whole-{name}")
    write(f"{folder}/{name}")
    size = max(path.stat().st_size for path in pathlib.Path(folder).iterdir())
    for limit in (size // 3, size - 40):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
        try:
            print("passed for a result:", write(name), limit)
        except gc.GeoconformalError as error:
            assert "disk full" in str(error), error
        resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
MapJob.tile = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
model.to_raster("old.tif", overwrite=True)
"""


@posix
def test_a_full_disk_or_a_kill_leaves_the_old_files_whole(model):
    names = [f"old.{suffix}" for suffix in ("tif", "cog.tif", "model", *SUFFIXES)]
    for name in names:
        Path(name).write_text("old")
    model.save("model")
    before = listing()
    run = subprocess.run(
        [sys.executable, "-u", "-c", FULL_DISK, *names], capture_output=True, text=True
    )
    assert (run.returncode, run.stdout) == (-signal.SIGKILL, ""), run.stderr
    assert listing() == before
    assert not list(Path().glob(".*/*.tif"))


def test_waypoints_keep_their_names_and_whole_numbers(result):
    points = result[["geometry"]][:2].assign(sample=[12345678901234567, 2], note="a < b")
    back = gpd.read_file(gc.write_points(points, "sites.gpx"), layer="waypoints")
    assert back["name"].tolist() == ["1", "2"]
    assert back["desc"][0] == "sample: 12345678901234567; note: a < b"
    assert back.geom_equals_exact(points.to_crs(4326).geometry, 1e-8, align=False).all()
