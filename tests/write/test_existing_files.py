"""Writing beside, into and over what is there, on POSIX and on a simulated Windows."""

import os
import shutil
import sqlite3
import stat
import sys
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import rasterio.shutil
from fields import SOUTH, WEST, allow, bands, quick, unit_square, wells, write_raster, write_vrt
from pyproj import CRS

import geoconformal as gc

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
RAMP = 50 + np.add.outer(np.arange(20.0), np.arange(20.0))


def query(path, sql):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(sql).fetchall()


@pytest.mark.parametrize("journal", ["wal", "delete"])
def test_a_program_that_has_the_geopackage_open_loses_nothing(journal):
    wells().to_file("p.gpkg", layer="a")
    with closing(sqlite3.connect("p.gpkg", isolation_level=None)) as other:
        other.execute(f"PRAGMA journal_mode = {journal}")
        other.execute("CREATE TABLE notes AS SELECT 'before'")
        gc.write_points(wells(7), "p.gpkg", layer="b")
        other.execute("INSERT INTO notes VALUES ('after')")
        assert other.execute("SELECT count(*) FROM b").fetchone() == (7,)
    assert query("p.gpkg", "SELECT * FROM notes") == [("before",), ("after",)]


def test_a_geopackage_that_is_being_edited_is_left_as_it_is(monkeypatch):
    monkeypatch.setattr("geoconformal.write.geopackage._LOCK_SECONDS", 0.1)
    wells().to_file("p.gpkg", layer="a")
    before = Path("p.gpkg").read_bytes()
    with closing(sqlite3.connect("p.gpkg", isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(gc.WriteError, match=r"locked.*stop the edits"):
            gc.write_points(wells(7), "p.gpkg", layer="a", overwrite=True)
    assert [(path.name, path.read_bytes()) for path in Path().iterdir()] == [("p.gpkg", before)]


def test_a_failure_halfway_through_keeps_the_old_layer(monkeypatch):
    def fail(*_):
        raise sqlite3.OperationalError("database or disk is full")

    wells().to_file("p.gpkg", layer="a")
    monkeypatch.setattr("geoconformal.write.geopackage._copy_rows", fail)
    with pytest.raises(gc.WriteError, match="disk full"):
        gc.write_points(wells(7), "p.gpkg", layer="a", overwrite=True)
    assert len(gpd.read_file("p.gpkg", layer="a")) == 150


@pytest.mark.parametrize("name", ["b", 'o"dd; DROP TABLE a --', "Müller's wells"])
@pytest.mark.parametrize("crs", [32618, 4326, "+proj=tmerc +lon_0=-74.2", 4979])
def test_an_added_layer_is_what_gdal_itself_would_add(name, crs):
    wells().to_crs("+proj=tmerc +lon_0=-73").to_file("ours.gpkg", layer="a")
    shutil.copy("ours.gpkg", "gdals.gpkg")
    frame = wells(30).to_crs(crs)
    gc.write_points(frame[:3].assign(old=1), "ours.gpkg", layer=name)
    gc.write_points(frame, "ours.gpkg", layer=name, overwrite=True)
    frame.to_file("gdals.gpkg", layer=name)
    for sql in (
        "SELECT type, name FROM sqlite_master WHERE type != 'trigger' ORDER BY 1, 2",
        "SELECT table_name, data_type, min_x, max_y, srs_id FROM gpkg_contents ORDER BY 1",
        *(f"SELECT * FROM gpkg_{each} ORDER BY 1" for each in ("geometry_columns", "ogr_contents")),
        "SELECT srs_id, definition FROM gpkg_spatial_ref_sys ORDER BY 1",
        "SELECT DISTINCT table_name, extension_name FROM gpkg_extensions ORDER BY 1, 2",
        "SELECT count(*) FROM sqlite_master WHERE type = 'trigger'",
        "PRAGMA integrity_check",
        "PRAGMA foreign_key_check",
    ):
        assert query("ours.gpkg", sql) == query("gdals.gpkg", sql)
    box = tuple(frame[:5].total_bounds)
    ours, gdals = (gpd.read_file(p, layer=name, bbox=box) for p in ("ours.gpkg", "gdals.gpkg"))
    assert (ours.crs, sorted(ours["zinc"])) == (gdals.crs, sorted(gdals["zinc"]))


def test_a_crs_that_vector_files_cannot_hold_is_refused():
    with pytest.raises(gc.InputError, match="cannot be given this CRS"):
        gc.write_points(wells().to_crs("+proj=eqearth +lon_0=9"), "out.gpkg")
    assert not list(Path().iterdir())


def test_a_raster_in_a_geopackage_is_kept():
    rasterio.shutil.copy(write_raster("in.tif", RAMP.astype("float32")), "dem.gpkg", "GPKG")
    gc.write_points(wells(), "dem.gpkg", layer="wells")
    with pytest.raises(gc.OutputExistsError, match="'dem' is a raster"):
        gc.write_points(wells(), "dem.gpkg", overwrite=True)
    assert pyogrio.read_info("dem.gpkg", "wells")["features"] == 150
    with rasterio.open("dem.gpkg") as dataset:
        np.testing.assert_array_equal(dataset.read(1), RAMP)


@posix
@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.csv", "a.tif", "a.model"])
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_permissions_are_kept_and_new_files_get_the_usual_ones(model, name, mode):
    def write():
        if name.endswith("tif"):
            model.to_raster(name, resolution=100, overwrite=True)
        elif name.endswith("model"):
            model.save(name, overwrite=True)
        else:
            gc.write_points(wells(), name, overwrite=True)
        return {stat.S_IMODE(path.stat().st_mode) for path in Path().iterdir()}

    Path("usual").touch()
    assert len(write()) == 1
    for path in Path().iterdir():
        path.chmod(mode)
    assert write() == {mode}


def test_the_sources_of_a_vrt_are_inputs():
    outer = write_vrt("outer.vrt", write_vrt("inner.vrt", write_raster("tile.tif", RAMP), 20), 20)
    wells().to_file("wells.gpkg")
    layer = '<OGRVRTLayer name="wells"><SrcDataSource>wells.gpkg</SrcDataSource></OGRVRTLayer>'
    Path("points.vrt").write_text(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    model = quick("points.vrt", "zinc")
    with rasterio.open(outer) as dataset:
        for attempt in (
            lambda: quick(outer).to_raster("tile.tif", overwrite=True),
            lambda: model.to_raster("tile.tif", like=outer, overwrite=True),
            lambda: model.to_raster("tile.tif", mask=rasterio.band(dataset, 1), overwrite=True),
            lambda: model.save("wells.gpkg", overwrite=True),
        ):
            with pytest.raises(gc.OutputExistsError, match="is an input"):
                attempt()


def test_a_loaded_model_knows_its_inputs_even_after_their_folder_moved():
    Path("a").mkdir()
    wells().to_file("a/wells.gpkg")
    quick("a/wells.gpkg", "zinc", covariates={"c": write_raster("a/c.tif", RAMP)}).save("a/model")
    Path("a").rename("b")
    model = gc.load("b/model")
    with pytest.raises(gc.OutputExistsError, match="is an input"):
        model.to_raster("b/c.tif", overwrite=True)
    with pytest.raises(gc.OutputExistsError, match="is an input"):
        gc.write_points(model.validate().uncovered, "b/wells.gpkg", overwrite=True)
    assert model.save("b/model", overwrite=True).exists()


def test_numbers_that_are_kept_as_text_get_no_apostrophe():
    texts = ["-84.250", "-1,5", "+3120123456", "-2e-3", "-1+1", "-A1", "+", "-1\n=2"]
    gc.write_points(wells(8).assign(text=texts), "out.csv")
    found = pd.read_csv("out.csv", dtype=str)["text"].tolist()
    assert found == texts[:4] + [f"'{text}" for text in texts[4:]]


@allow("unsupported")
@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize(
    "crs",
    [
        "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=39.25 +lon_0=18 +datum=WGS84",
        "+proj=eqearth +lon_0=150 +datum=WGS84",
    ],
)
def test_a_crs_that_geotiff_cannot_hold_goes_beside_it(crs, cog):
    points, values = unit_square()
    model = quick(points + np.array([10, 50]), values, crs=4326, covariance=gc.Matern(1, 1, 2e4, 1))
    with pytest.warns(gc.GeoconformalWarning, match=r"map\.tif\.aux\.xml"):
        model.to_raster("map.tif", crs=crs, cog=cog)
    with rasterio.open("map.tif") as dataset:
        assert CRS(dataset.crs.to_wkt()).equals(CRS(crs), ignore_axis_order=True)
    model.to_raster("map.tif", resolution=0.1, cog=cog, overwrite=True)
    assert {path.name for path in Path().iterdir()} == {"map.tif", "map.qml"}


@pytest.mark.parametrize(
    "suffix", ["gpkg", "shp", "zip", "geojson", "fgb", "parquet", "csv", "xlsx"]
)
@pytest.mark.parametrize("stem", ["!Projects/a", "a;b", "final!wells", "é #1 [%20]/a'b"])
def test_any_characters_may_be_in_a_path(model, stem, suffix):
    path = Path(f"{stem}.{suffix}")
    path.parent.mkdir(exist_ok=True)
    for _ in range(2):
        gc.write_points(wells(), path, overwrite=True)
    np.testing.assert_allclose(bands(model.predict(path)), bands(model.predict(wells())), atol=1e-5)
    assert {each.stem for each in Path().rglob("*") if each.is_file()} == {path.stem}
    with rasterio.open(model.to_raster(path.with_suffix(".tif"), resolution=50).absolute()) as map_:
        assert f"{map_.width * map_.height} observations" in quick(map_.name, 4).summary()


def test_on_windows_a_draft_inherits_its_folders_permissions(model, monkeypatch):
    modes, mkdir = [], Path.mkdir
    monkeypatch.setattr(Path, "mkdir", lambda path, mode: modes.append(mode) or mkdir(path))
    monkeypatch.setattr("geoconformal.write.staging.sys", type("sys", (), {"platform": "win32"}))
    model.save("model")
    assert set(modes) == {0o777}  # With 0o700, Python sets an ACL for the owner alone.


def test_a_denied_folder_is_tried_once(model, monkeypatch):
    def deny(*_):
        attempts.append(1)
        raise PermissionError(13, "Access is denied")

    attempts = []
    monkeypatch.setattr(os, "mkdir", deny)
    with pytest.raises(gc.WriteError, match="Access is denied"):
        model.to_raster("map.tif")
    assert len(attempts) == 1


@pytest.mark.parametrize("locked", ["out.shp", "out.dbf", "map.tif", "map.tif.aux.xml"])
@pytest.mark.parametrize("when", ["before", "during"])
def test_a_file_that_qgis_holds_on_windows_is_kept(model, monkeypatch, locked, when):
    def refusing(move):
        def attempt(source, destination):
            if locked in (source.name, Path(destination).name):
                raise PermissionError(13, "The file is being used by another process")
            return move(source, destination)

        return attempt

    def write(count):
        if locked.startswith("out"):
            gc.write_points(wells(count), "out.shp", overwrite=True)
        bounds = WEST, SOUTH, WEST + 100 * count, SOUTH + 900
        model.to_raster("map.tif", bounds=bounds, resolution=100, overwrite=True)

    write(5)
    Path("map.tif.aux.xml").write_text("<PAMDataset/>")
    before = {path.name: path.read_bytes() for path in Path().iterdir()}
    for name in ["replace", "rename"][: 2 if when == "before" else 1]:
        monkeypatch.setattr(Path, name, refusing(getattr(Path, name)))
    with pytest.raises(gc.WriteError, match="open in another program, such as QGIS"):
        write(7)
    assert {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()} == before
