"""The events that the command line gives to other programs, and the zip of the QGIS plugin."""

import ast
import configparser
import json
import sys
import zipfile
from pathlib import Path

import pytest
from click.testing import CliRunner
from fields import SOUTH, WEST, wells

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.predict.tiles import MapJob


def events(line, code=0):
    if not Path("wells.gpkg").exists():
        wells().to_file("wells.gpkg")
    result = CliRunner().invoke(main, f"{line} --events", catch_exceptions=False)
    assert result.exit_code == code, result.output
    return [
        each for each in map(json.loads, result.stdout.splitlines()) if each["event"] != "status"
    ]


def test_a_map_gives_a_start_progress_notices_and_the_result():
    bounds = f"{WEST} {SOUTH} {WEST + 3000} {SOUTH + 1000}"
    start, *progress, notice, result = events(
        f"raster wells.gpkg map.tif --res 5 --bounds {bounds}"
    )
    assert start == {"event": "start", "version": gc.__version__}
    assert [(each["unit"], each["done"], each["total"]) for each in progress] == [
        *(("fitting step", done, 4) for done in range(5)),
        *(("tile", done, 3) for done in range(4)),
    ]
    assert (notice["event"], notice["code"]) == ("notice", "unsupported")
    assert notice["parts"][1] == {
        "flag": "--extra",
        "values": ["supported"],
        "text": "--extra supported",
    }
    assert (result["event"], result["output"], result["width"]) == ("result", "map.tif", 600)


@pytest.mark.parametrize(
    ("line", "status", "code", "text"),
    [
        ("validate wells.gpkg --level 90", 1, "InputError", "use --level 0.9."),
        ("validate wells.gpkg --level high", 2, "BadParameter", "'high' is not a valid float"),
        ("raster none.gpkg map.tif", 1, "MissingFileError", "no file none.gpkg"),
    ],
)
def test_an_error_is_the_last_event(line, status, code, text):
    last = events(line, status)[-1]
    assert (last["event"], last["code"]) == ("error", code)
    assert text in last["text"]


def test_validate_prints_nothing_but_events():
    assert events("validate wells.gpkg")[-1]["verdict"]["headline"] == "The intervals held."


def test_a_cancel_file_stops_the_work_and_nothing_is_left(monkeypatch):
    tile = MapJob.tile
    monkeypatch.setattr(MapJob, "tile", lambda *given: Path("stop").touch() or tile(*given))
    last = events("raster wells.gpkg map.tif --res 1 --cancel-file stop", 143)[-1]
    assert last["code"] == "CancelledError"
    assert sorted(path.name for path in Path().iterdir()) == ["stop", "wells.gpkg"]


def test_the_plugins_zip_names_this_python_and_suits_an_old_one():
    assert CliRunner().invoke(main, "qgis-plugin plugin.zip").exit_code == 0
    assert "already exists" in CliRunner().invoke(main, "qgis-plugin plugin.zip").stderr
    assert "in .zip" in CliRunner().invoke(main, "qgis-plugin plugin").stderr
    (folder,) = zipfile.Path("plugin.zip").iterdir()
    metadata = configparser.ConfigParser()
    metadata.read_string((folder / "metadata.txt").read_text())
    assert metadata["general"]["version"] == gc.__version__
    assert json.loads((folder / "packed.json").read_text())["python"] == sys.executable
    sources = [each for each in folder.iterdir() if each.suffix == ".py"]
    assert len(sources) > 5
    for source in sources:
        ast.parse(source.read_text(encoding="utf-8"), feature_version=(3, 8))
