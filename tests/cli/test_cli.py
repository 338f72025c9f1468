"""The command line and the rio plugin."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from click.testing import CliRunner
from fields import BANDS, ROOT, UTM, bands, read, wells, write_raster
from rasterio.rio.main import main_group

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.cli.flags import flag_of
from geoconformal.options import READING

DATA = "wells.csv --value zinc --crs EPSG:32618"


@pytest.fixture(autouse=True)
def _files(_in_empty_folder):
    gc.write_points(wells().assign(depth=np.arange(150)), "wells.csv")
    gc.write_points(wells(20, seed=1).to_crs(2263), "sites.csv")


def run(line, code=0, command=main):
    result = CliRunner().invoke(command, line.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def test_raster_equals_the_library_and_keeps_stdout_for_results(model):
    assert run(f"raster {DATA} map.tif --res 50").stdout == ""
    np.testing.assert_allclose(read("map.tif"), read(model.to_raster("own.tif", resolution=50)))
    options = "--dst-crs EPSG:4326 --res 0.001 --extra distance --exceeds 55 --limits 0 none"
    facts = json.loads(run(f"raster {DATA} map.tif {options} --overwrite --json").stdout)
    with rasterio.open("map.tif") as dataset:
        assert (dataset.crs, dataset.width) == ("EPSG:4326", facts["width"])
    assert facts["bands"] == [*BANDS, "distance", "p_gt_55"]


def test_a_saved_model_serves_the_other_commands(model):
    run(f"fit {DATA} zinc.model")
    run("points zinc.model sites.csv out.gpkg --targets-crs EPSG:2263 --level 0.8 --threads 1")
    expected = model.predict(wells(20, seed=1), level=0.8)
    np.testing.assert_allclose(bands(gpd.read_file("out.gpkg")), bands(expected), atol=1e-4)
    run("raster zinc.model map.tif --res 100")
    line = (
        "validate zinc.model --json --uncovered missed.gpkg --report report.html --raster map.tif"
    )
    scores = json.loads(run(line).stdout)
    assert scores["coverage"] == model.validate().coverage
    assert len(gpd.read_file("missed.gpkg")) == round(150 * (1 - scores["coverage"]))
    assert "The intervals held" in Path("report.html").read_text()


def test_a_covariate_can_be_a_column_to_fit_and_a_raster_to_map():
    write_raster("depth.tif", np.arange(400.0).reshape(20, 20))
    options = "--method lscp --neighbors 20 --like depth.tif"
    run(f"raster {DATA} map.tif {options} --covariate depth --covariate depth=depth.tif")
    model = gc.ConformalKriging(gc.LSCP(20)).fit("wells.csv", "zinc", crs=UTM, covariates=["depth"])
    model.to_raster("own.tif", like="depth.tif", covariates={"depth": "depth.tif"})
    np.testing.assert_array_equal(read("map.tif"), read("own.tif"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("raster wells.csv map.tif --value zink", "Did you mean 'zinc'?"),
        ("raster wells.csv map.tif", "with --value"),
        ("raster none.csv map.tif", "no file none.csv"),
        (f"fit {DATA} sites.csv", "Use --overwrite to"),
        (f"raster {DATA} wells.csv --overwrite", "is an input"),
        (f"raster {DATA} map.tif --level 90", "use --level 0.9."),
        (f"raster {DATA} map.tif --covariate depth", "--covariate depth=depth.tif"),
        (f"raster {DATA} map.tif --bandwidth 5", "adaptive has no --bandwidth"),
        (f"points {DATA} sites.csv out.dxf", "Unknown file type '.dxf'"),
        (f"validate {DATA} --block-size 9000", "--block-size 9000 gives only 1 block"),
    ],
)
def test_errors_take_one_line_and_name_flags(line, message):
    result = run(line, code=1)
    assert result.stdout == ""
    (error,) = result.stderr.splitlines()
    assert error.startswith("Error: ")
    assert message in error


def test_help_has_examples_and_rio_has_the_same_commands():
    assert run("--version").stdout == f"geoconformal {gc.__version__}\n"
    for name in ("raster", "points", "validate", "fit", "demo"):
        assert f"geoconformal {name} " in run(f"{name} --help").stdout.split("Example")[1]
    assert "coverage" in run(f"conformal validate {DATA} --method lscp", command=main_group).stdout


@pytest.mark.slow
def test_the_demo_maps_the_sample_that_data_holds():
    result = subprocess.run(
        [sys.executable, "-m", "geoconformal", "demo", "out", "--json"],
        capture_output=True,
        check=True,
    )
    scores = json.loads(result.stdout)
    assert (scores["points"], round(scores["coverage"], 1)) == (344 * 403 - 3000, 0.9)
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "intervals.qml",
        "intervals.tif",
        "map.png",
        "uncovered.gpkg",
        "uncovered.qml",
    ]
    samples = pd.read_csv(ROOT / "data" / "samples.csv")
    with rasterio.open("out/intervals.tif") as dataset:
        assert (dataset.shape, round(dataset.bounds.top, 4)) == ((344, 403), 36.7329)
        predictions = np.ravel(list(dataset.sample(samples[["lon", "lat"]].to_numpy(), 4)))
    assert np.abs(predictions - samples["elevation"]).mean() < 5


def test_a_console_in_a_code_page_prints_any_name():
    wells().rename(columns={"zinc": "Zn μg 锌"}).to_file("wells.gpkg")
    result = CliRunner(charset="cp1252").invoke(main, "validate wells.gpkg", catch_exceptions=False)
    assert r"intervals for Zn \u03bcg \u950c" in result.stdout


def test_a_refusal_lists_its_doubts_and_following_it_succeeds():
    table = wells()
    table.loc[::40, "zinc"] = 999.9
    table.to_file("codes.gpkg")
    refusal = run("fit codes.gpkg a.model --value zinc", code=1).stderr
    for advice in ("--nodata 999.9", "--nodata none"):
        assert advice in refusal
        run(f"fit codes.gpkg a.model --value zinc --overwrite {advice}")


def test_every_argument_of_fit_is_a_row_and_a_flag():
    arguments = set(inspect.signature(gc.ConformalKriging.fit).parameters) - {"self", "data"}
    assert arguments == set(READING)
    flags = {flag for each in main.commands["fit"].params for flag in each.opts}
    assert set(map(flag_of, READING.values())) <= flags
