"""What an analyst hands to a client holds only what the job used, and is whole or absent."""

import pickle
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from fields import SOUTH, UTM, WEST, allow, wells

import geoconformal as gc
from geoconformal import client_report as report
from geoconformal.common.hidden_paths import find_paths, hide_path

SECRETS = ("secret-folder", "Ms Owner", "0171-555", "UNUSED-WELL", "UNLISTED-WELL")
QUICK = {"exceeds": 50, "resolution": 100, "next_sites": 2}
PARCELS = gpd.GeoDataFrame(
    {"owner": ["Ms Owner", "Ms Owner's son"], "parcel_id": ["P1", "P2"]},
    geometry=[shapely.box(WEST + x, SOUTH, WEST + x + 500, SOUTH + 1000) for x in (0, 500)],
    crs=UTM,
)


def secrets_in(path):
    content = path.read_bytes()
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            content = b"".join(map(archive.read, archive.namelist()))
    spellings = {each: (each.encode(), each.encode("utf-32-le")) for each in SECRETS}
    return [secret for secret, forms in spellings.items() if any(e in content for e in forms)]


def contents(folder="."):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@allow("dropped")
def test_no_output_holds_an_unused_column_or_station_or_a_folder():
    (folder := Path("secret-folder")).mkdir()
    Path("client").mkdir()
    names = [f"W{number}" for number in range(60)]
    data = wells(61)
    data[["geometry"]].assign(well=["UNUSED-WELL", *names], phone="0171-555").to_file(
        folder / "wells.gpkg"
    )
    results = {"well": ["UNLISTED-WELL", *names], "zinc": data["zinc"], "owner": "Ms Owner"}
    pd.DataFrame(results).to_csv(folder / "lab.csv", index=False)
    model = gc.ConformalKriging().fit(folder / "lab.csv", "zinc", sites=folder / "wells.gpkg")

    gc.write_report(model, "client/report.html", zones=PARCELS, **QUICK)
    model.validate().report("client/check.html")
    model.save("client/zinc.model")
    Path("client/zinc.pickle").write_bytes(pickle.dumps(model))
    model.predict(data.geometry[:3]).to_parquet("client/points.parquet")
    assert {
        path.name: leaks for path in Path("client").iterdir() if (leaks := secrets_in(path))
    } == {}
    assert gpd.read_file("client/report-zones.gpkg")["parcel_id"].tolist() == ["P1", "P2"]

    # The stored model still knows its inputs.
    with pytest.raises(gc.GeoconformalError, match="input"):
        gc.load("client/zinc.model").save(folder / "lab.csv", overwrite=True)


def test_zones_are_named_by_the_column_that_is_asked_for(model):
    gc.write_report(model, "r.html", zones=PARCELS, zone_names="owner", **QUICK)
    layer = gpd.read_file("r-zones.gpkg")
    assert layer["owner"].tolist() == PARCELS["owner"].tolist()
    assert "parcel_id" not in layer


def test_a_hidden_path_follows_its_model_file(tmp_path):
    (data := tmp_path / "old" / "data").mkdir(parents=True)
    (data / "a.csv").touch()
    hidden = hide_path(str(data / "a.csv"), data.parent)
    moved = data.parent.rename(tmp_path / "new")
    assert find_paths(hidden, moved) == [str(moved / "data" / "a.csv")]


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError(28, "No space left on device")])
@pytest.mark.slow
def test_a_report_that_fails_at_its_last_file_leaves_the_old_one(model, monkeypatch, failure):
    gc.write_report(model, "r.html", **QUICK)
    before = contents()

    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(report, "render", fail)
    with pytest.raises((KeyboardInterrupt, OSError)):
        gc.write_report(model, "r.html", overwrite=True, **QUICK | {"exceeds": 45})
    assert contents() == before


def test_a_new_report_leaves_no_layer_of_the_old(model):
    gc.write_report(model, "r.html", zones=PARCELS, **QUICK)
    gc.write_report(model, "r.html", resolution=100, next_sites=0, overwrite=True)
    assert {name.split(".")[0] for name in contents()} == {"r", "r-map", "r-missed"}


def test_of_two_reports_at_once_the_later_is_refused(model, monkeypatch):
    render = report.render

    def overtaken(*given, **options):
        Path("r.html").write_text("the other run's page")
        render(*given, **options)

    monkeypatch.setattr(report, "render", overtaken)
    with pytest.raises(FileExistsError):
        gc.write_report(model, "r.html", **QUICK)
    assert contents() == {"r.html": b"the other run's page"}
