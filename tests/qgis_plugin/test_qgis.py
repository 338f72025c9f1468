"""The plugin and the styles in a real QGIS, whose results must be the library's.

They run where QGIS_PYTHON names a Python that can import qgis, as .ci/run does.
"""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from click.testing import CliRunner
from fields import SOUTH, UTM, WEST, allow, bands, read, wells, write_raster

import geoconformal as gc
from geoconformal.cli.commands import main

QGIS_PYTHON = os.environ.get("QGIS_PYTHON")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not QGIS_PYTHON, reason="needs QGIS"),
    allow("unsupported"),
]

ZINC = {"INPUT": "wells.gpkg", "VALUE": "zinc"}


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    """A QGIS profile with the zip installed."""
    home = tmp_path_factory.mktemp("QGIS é")
    assert CliRunner().invoke(main, ["qgis-plugin", str(home / "plugin.zip")]).exit_code == 0
    with zipfile.ZipFile(home / "plugin.zip") as archive:
        archive.extractall(home / "profiles/default/python/plugins")
    return home


@pytest.fixture(autouse=True)
def _files(_in_empty_folder, monkeypatch):
    for name in ("temporary", "mes données (été)"):
        Path(name).mkdir()
    monkeypatch.chdir("mes données (été)")
    wells().to_file("wells.gpkg")
    wells(20, seed=1).to_crs(2263).to_file("sites.gpkg")
    parcels().to_file("parcels.gpkg")


def parcels():
    squares = [
        shapely.box(WEST + k, SOUTH + k, WEST + 2 * k, SOUTH + 2 * k) for k in (99, 200, 450)
    ]
    return gpd.GeoDataFrame({"name": list("abc")}, geometry=squares, crs=UTM)


def call(profile, *command):
    prefix = Path(QGIS_PYTHON).parents[1]  # /usr, or a conda environment
    own = {
        "QT_QPA_PLATFORM": "offscreen",
        "QGIS_CUSTOM_CONFIG_PATH": str(profile),
        "TMPDIR": str(Path("../temporary").resolve()),
        # With this environment's PATH, QGIS would take its Python for its own.
        "PATH": f"{prefix / 'bin'}{os.pathsep}{os.defpath}",
        "PYTHONPATH": str(prefix / "share/qgis/python"),
        "QGIS_PREFIX_PATH": str(prefix),
        "TZ": "America/New_York",
        "GDAL_DATA": str(prefix / "share/gdal"),
        "PROJ_DATA": str(prefix / "share/proj"),
    }
    done = subprocess.run(
        command, env=os.environ | own, capture_output=True, text=True, timeout=300
    )
    assert done.stdout, done.stderr
    return done.stdout


@pytest.fixture
def qgis(profile):
    """Call a function of in_qgis.py."""

    def run(function, *arguments):
        request = json.dumps(
            [str(profile / "profiles/default/python/plugins"), function, arguments]
        )
        printed = call(profile, QGIS_PYTHON, Path(__file__).with_name("in_qgis.py"), request)
        return json.loads(printed.splitlines()[-1])

    return run


def test_a_new_user_fills_in_only_layers_and_a_field(qgis):
    assert qgis("dialogs") == {
        **{name: [] for name in ("raster", "validate", "report", "suggestsites")},
        **{name: [] for name in ("delineate", "contours")},
        **{name: ["TARGETS"] for name in ("points", "simulate")},
        **{name: ["ZONES"] for name in ("zones", "zonalarea")},
        "fit": ["INPUT"],
    }


def test_one_saved_fit_gives_every_answer_styled(qgis, model):
    assert "error" not in qgis("run", "fit", ZINC | {"OUTPUT": "zinc.model"})
    given = {"FITTED": "zinc.model", "LIMIT": "55", "RESOLUTION": 25, "ZONES": "parcels.gpkg"}
    for name, renderer, expected in [
        ("zonalarea", "graduatedSymbol", model.zonal_area("parcels.gpkg", 55)["upper"]),
        ("delineate", "categorizedSymbol", model.delineate(55, resolution=25)["area"]),
        ("suggestsites", "singleSymbol", model.suggest_sites(10, 55)["rank"]),
    ]:
        found = qgis("run", name, given | {"OUTPUT": f"{name}.gpkg"})
        assert found["loaded"][0]["renderer"] == renderer
        np.testing.assert_allclose(gpd.read_file(f"{name}.gpkg")[expected.name], expected)
    found = qgis("run", "raster", given | {"SHOW": 1, "OUTPUT": "map.tif"})
    assert found["loaded"][0]["band"] == 4
    assert "error" not in qgis("run", "report", given | {"OUTPUT": "a.html"})
    assert "is over 55." in Path("a.html").read_text("utf-8")
    assert "not both" in qgis("run", "raster", ZINC | given | {"OUTPUT": "b.tif"})["error"]


def test_contours_load_labelled_by_their_level(qgis, model):
    found = qgis("run", "contours", ZINC | {"INTERVAL": 5, "OUTPUT": "lines.gpkg"})
    assert found["loaded"][0]["label"] == qgis("open_files", "lines.gpkg")[0]["label"] == "level"
    assert gpd.read_file("lines.gpkg")["level"].tolist() == model.contours(5)["level"].tolist()


def test_classes_load_by_name_and_a_second_variable_is_passed_on(qgis):
    table = wells().assign(soil=lambda e: np.where(e["zinc"] > 50, "clay", "sand"))
    table.assign(lead=table["zinc"] + np.sin(np.arange(150))).to_file("soils.gpkg")
    given = {"INPUT": "soils.gpkg", "RESOLUTION": 50}
    found = qgis("run", "raster", given | {"VALUE": "soil", "OUTPUT": "a.tif"})
    assert found["loaded"][0]["renderer"] == "paletted"
    given |= {"VALUE": "zinc", "OTHER_POINTS": "soils.gpkg", "OTHER_FIELDS": ["lead"]}
    qgis("run", "raster", given | {"OUTPUT": "b.tif"})
    own = gc.ConformalKriging().fit("soils.gpkg", "zinc", covariates={"lead": "soils.gpkg"})
    np.testing.assert_array_equal(read("b.tif"), read(own.to_raster("c.tif", resolution=50)))


def test_the_raster_is_the_librarys_and_loads_as_its_width(qgis, model):
    found = qgis("run", "raster", ZINC | {"OUTPUT": "map.tif"})
    expected = read(model.to_raster("own.tif"))
    np.testing.assert_array_equal(read(found["results"]["OUTPUT"]), expected)
    (layer,) = found["loaded"]
    assert (layer["renderer"], layer["band"]) == ("singlebandpseudocolor", 3)
    assert layer["range"] == pytest.approx(np.quantile(expected[2], [0.01, 0.99]), rel=0.02)
    assert found["percents"] == sorted(found["percents"])
    assert len(set(found["percents"])) >= 5


def test_a_temporary_output_loads_styled(qgis):
    found = qgis("run", "validate", ZINC | {"UNCOVERED": "TEMPORARY_OUTPUT"})
    assert found["loaded"][0]["renderer"] == "categorizedSymbol"


def test_the_rasters_options_reach_the_library(qgis):
    slope = np.add.outer(np.arange(20.0), np.sin(np.arange(20)))
    write_raster("slope.tif", slope, crs=None)
    write_raster("placed.tif", slope)
    parcels().to_crs(4326).to_file("mask.gpkg")
    given = {"MASK": "mask.gpkg", "RESOLUTION": 25, "LEVEL": 0.8, "THRESHOLDS": "50, 55.5"}
    given |= {"SUPPORT": True, "TRANSFORM": 2, "HIGHEST": 80, "MORE": "--neighbors 20"}
    given |= {"EXTENT": f"{WEST},{WEST + 900},{SOUTH},{SOUTH + 950} [{UTM}]", "OUTPUT": "é m.tif"}
    assert "error" not in qgis("changed_raster", ZINC | given)
    model = gc.ConformalKriging(gc.Adaptive(20), transform="log", limits=(None, 80))
    model.fit("wells.gpkg", "zinc", covariates={"slope": "placed.tif"}).to_raster(
        "own.tif",
        mask="mask.gpkg",
        resolution=25,
        bounds=(WEST, SOUTH, WEST + 900, SOUTH + 950),
        level=0.8,
        exceeds=[50, 55.5],
        extras=["distance", "supported"],
    )
    np.testing.assert_array_equal(read("é m.tif"), read("own.tif"))


@pytest.mark.parametrize("output", ["out.gpkg", "out.shp", "old.gpkg"])
def test_points_are_the_librarys_and_load_coloured(qgis, model, output):
    parcels().to_file("old.gpkg", layer="first")
    found = qgis("run", "points", ZINC | {"TARGETS": "sites.gpkg", "OUTPUT": output})
    written, expected = gpd.read_file(output, layer=output[:3]), model.predict("sites.gpkg")
    np.testing.assert_allclose(bands(written), bands(expected), rtol=1e-12)
    colours = [colour for colour, _ in found["loaded"][0]["symbols"]]
    assert colours[expected["width"].argmin()] == "#440154"
    assert colours[expected["width"].argmax()] == "#fde725"


def test_zones_are_the_librarys_and_load_shaded(qgis, model):
    zones = parcels()
    corners = np.array([(0, 0), (1, 1), (1, 0), (0, 1)]) * 300 + [WEST + 300, SOUTH + 300]
    zones.loc[0, "geometry"] = shapely.Polygon(corners)
    zones.to_file("bow.gpkg")
    given = {"ZONES": "bow.gpkg", "THRESHOLDS": "50", "OUTPUT": "out.gpkg"}
    found = qgis("run", "zones", ZINC | given)
    expected = model.zonal_mean(zones, exceeds=[50])
    written = gpd.read_file("out.gpkg", layer="out")
    pd.testing.assert_frame_equal(written[list(expected)], expected, check_dtype=False)
    assert found["loaded"][0]["renderer"] == "graduatedSymbol"
    assert all(found["loaded"][0]["symbols"])


def test_validate_gives_the_scores_the_triangles_and_the_report(qgis, model):
    model.to_raster("map.tif", resolution=50)
    given = {"UNCOVERED": "missed.gpkg", "REPORT": "report é.html", "RASTER": "map.tif"}
    found, check = qgis("run", "validate", ZINC | given), model.validate()
    assert found["results"]["COVERAGE"] == check.coverage
    assert found["results"]["INTERVAL_SCORE"] == pytest.approx(check.interval_score)
    looks = {"above": ["#d55e00", 0], "below": ["#ffffff", 180]}
    assert found["loaded"][0]["symbols"] == [looks[side] for side in check.uncovered["miss"]]
    assert "The prediction and its bounds" in Path("report é.html").read_text()


def test_selections_filters_edits_and_virtual_fields_count(qgis):
    sites = wells(20, seed=1).to_crs(2263)
    sites.get_coordinates().assign(number=range(20)).to_csv("sites.csv", index=False)
    assert "error" not in qgis("odd_layers")
    chosen = wells().query("zinc > 45")
    expected = gc.ConformalKriging().fit(chosen, 2 * chosen["zinc"]).predict(sites[5:])
    np.testing.assert_allclose(
        bands(gpd.read_file("out.gpkg", layer="out")), bands(expected), rtol=1e-6
    )


def test_dates_keep_their_hours_and_groups_are_passed_on(qgis):
    table = pd.concat([wells(40).assign(hour=hour) for hour in range(8)], ignore_index=True)
    table["zinc"] += 3 * table["hour"] + np.random.default_rng(0).normal(size=320)
    table.assign(track=table.index % 20).to_file("hours.gpkg")
    given = {"VALUE": "zinc", "TARGETS": "sites.gpkg", "OUTPUT": "out.gpkg"}
    found = qgis("hourly", given | {"TIME_FIELD": "when", "TIME": "2024-05-01 03:00"})
    assert "error" not in found
    table["when"] = pd.Timestamp("2024-05-01") + pd.to_timedelta(table["hour"], "h")
    model = gc.ConformalKriging().fit(table, "zinc", time="when")
    expected = model.predict("sites.gpkg", time="2024-05-01 03:00")
    np.testing.assert_allclose(bands(gpd.read_file("out.gpkg", layer="out")), bands(expected), 1e-4)

    qgis(
        "run",
        "points",
        given | {"INPUT": "hours.gpkg", "GROUPS": "track", "Z_FIELD": "hour", "Z": "2"},
    )
    model = gc.ConformalKriging().fit("hours.gpkg", "zinc", groups="track", z="hour")
    expected = model.predict("sites.gpkg", z=2)
    np.testing.assert_allclose(bands(gpd.read_file("out.gpkg", layer="out")), bands(expected), 1e-4)


def test_it_runs_in_a_model(qgis):
    found = qgis("in_model")
    assert "error" not in found, found
    gc.ConformalKriging().fit(wells().query("zinc > 45"), "zinc").to_raster("own.tif")
    np.testing.assert_array_equal(read("map.tif"), read("own.tif"))
    assert found["loaded"][0]["renderer"] == "singlebandpseudocolor"


def test_it_runs_in_qgis_process(profile, model):
    program = shutil.which("qgis_process.bin", path=Path(QGIS_PYTHON).parent) or "qgis_process"
    call(profile, program, "plugins", "enable", "geoconformal_processing")
    given = "INPUT=wells.gpkg", "VALUE=zinc", "RESOLUTION=50", "OUTPUT=map.tif"
    call(profile, program, "run", "geoconformal:raster", "--", *given)
    np.testing.assert_array_equal(read("map.tif"), read(model.to_raster("own.tif", resolution=50)))


def test_cancel_stops_the_child_and_leaves_nothing(qgis):
    before = set(Path().iterdir())
    found = qgis("cancel", ZINC | {"RESOLUTION": 0.2, "OUTPUT": "map.tif"})
    assert (len(found["drafts"]), found["results"], found["loaded"]) == (1, {}, [])
    assert set(Path().iterdir()) == before
    assert not list(Path("../temporary").glob("geoconformal*"))
    assert (
        subprocess.run(["pgrep", "-f", str(Path("map.tif").absolute().parents[1])]).returncode == 1
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"INPUT": "few.gpkg"}, "sites"),
        ({"VALUE": "name", "INPUT": "few.gpkg"}, "“few”"),
        ({"THRESHOLDS": "0,5"}, "“Thresholds” takes numbers with a decimal point"),
        ({"Z": "1"}, "needs “Depth or height field”"),
        ({"RESOLUTION": 1e-5}, "“Cell size”"),
        ({"MORE": "--nothing"}, "--nothing"),
        ({"MORE": "--level=0.5"}, "Use “Level"),
        ({"MORE": "--by name"}, "only in a terminal"),
        ({"USE_Z": True, "Z_FIELD": "zinc"}, "and not both"),
        ({"USE_Z": True, "INPUT": "deep.gpkg"}, "a field named z as well"),
        ({"INPUT": "twins.geojson"}, "differ only in case"),
        ({"INPUT": "odd.gpkg"}, "“odd” has 'lost' in row 3"),
    ],
)
def test_bad_input_is_explained_in_the_dialogs_terms(qgis, given, message):
    wells(2).assign(name="dry").to_file("few.gpkg")
    wells().assign(z=1, geometry=wells().force_3d(2)).to_file("deep.gpkg")
    Path("twins.geojson").write_text(wells().assign(Zinc=1).to_json())
    wells().assign(zinc=lambda e: e["zinc"].astype(str).mask(e.index == 2, "lost")).to_file(
        "odd.gpkg"
    )
    assert message in qgis("run", "raster", ZINC | given | {"OUTPUT": "map.tif"})["error"]
    assert not Path("map.tif").exists()


def test_a_notice_names_the_field_that_mends_it(qgis):
    given = {"EXTENT": f"{WEST},{WEST + 3000},{SOUTH},{SOUTH + 900}", "OUTPUT": "map.tif"}
    (warning,) = qgis("run", "raster", ZINC | given)["warnings"]
    assert "“Add the distance to the data, and whether it is supported” gives them" in warning


def test_an_input_is_never_replaced(qgis):
    found = qgis("run", "points", ZINC | {"TARGETS": "sites.gpkg", "OUTPUT": "sites.gpkg"})
    assert "is an input" in found["error"]
    assert "width" not in gpd.read_file("sites.gpkg")


def test_nor_is_a_file_that_an_input_joins_or_queries(qgis):
    assert ["is an input" in each["error"] for each in qgis("through_other_layers")] == [True] * 3


def test_a_second_run_onto_a_loaded_output_shows_the_new_result(qgis, model):
    given = ZINC | {"TARGETS": "sites.gpkg", "OUTPUT": "out.gpkg"}
    wells(7, seed=2).to_file("other.gpkg")
    widest = model.predict("other.gpkg")["width"].max()
    assert qgis("twice", "points", given, {"TARGETS": "other.gpkg"}) == [7, pytest.approx(widest)]
    given = ZINC | {"RESOLUTION": 100, "OUTPUT": "map.tif"}
    assert qgis("twice", "raster", given, {"RESOLUTION": 50}) == read("map.tif").shape[2]


def test_an_empty_expression_or_output_is_not_given(qgis, model):
    found = qgis("with_expressions", ZINC)
    assert (found["results"]["COVERAGE"], found["loaded"]) == (model.validate().coverage, [])


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_layer_without_a_crs_is_not_taken_for_degrees(qgis):
    bare = wells().set_crs(None, allow_override=True)
    bare.to_file("bare.shp")
    assert "error" not in qgis("run", "raster", ZINC | {"INPUT": "bare.shp", "OUTPUT": "map.tif"})
    expected = gc.ConformalKriging().fit("bare.shp", "zinc").to_raster("own.tif")
    np.testing.assert_array_equal(read("map.tif"), read(expected))


def test_a_missing_installation_gives_the_cure(qgis):
    pythons = [Path("gone").absolute(), QGIS_PYTHON, Path(sys.executable).with_name("geoconformal")]
    given = ZINC | {"OUTPUT": "map.tif"}
    gone, without, command = qgis("run_with_python", list(map(str, pythons)), given)
    assert "is the command, and not its Python" in command["error"]
    assert "Providers > geoconformal > Python interpreter" in gone["error"]
    assert f'`"{QGIS_PYTHON}" -m pip install' in without["error"]


def test_the_advice_of_a_refusal_can_be_followed_in_the_dialog(qgis):
    table = wells()
    table.loc[::40, "zinc"] = 999.9
    table.to_file("codes.gpkg")
    given = {"INPUT": "codes.gpkg", "VALUE": "zinc", "RESOLUTION": 100, "OUTPUT": "map.tif"}
    refusal = qgis("run", "raster", given)["error"]
    assert "“Codes for missing values” = 999.9" in refusal
    assert "“Codes for missing values” = none" in refusal
    for advice in ({"NODATA": "999.9"}, {"NODATA": "none", "MORE": "--groups none"}):
        assert "error" not in qgis("run", "raster", given | advice)


def test_files_open_styled_and_a_users_own_style_stays(qgis, model):
    check = model.validate()
    paths = [f"as_{kind}.{kind}" for kind in ("gpkg", "shp", "geojson", "fgb", "zip")]
    for path in paths:
        gc.write_points(check.points.drop(columns="plausibility"), path)
    model.to_raster("map.tif")
    model.to_raster("bare.tif", style=False)
    *vectors, styled, bare = qgis("open_files", *paths, "map.tif", "bare.tif")
    assert (styled["band"], bare["renderer"]) == (3, "multibandcolor")
    colours = check.points["miss"].map({"above": "#d55e00", "below": "#ffffff"}).fillna("#777777")
    for each in vectors:
        assert [colour for colour, _ in each["symbols"]] == list(colours)
    for path in paths[:2]:
        qgis("restyle", path)
        gc.write_points(check.uncovered.drop(columns="plausibility"), path, overwrite=True)
    assert {each["renderer"] for each in qgis("open_files", *paths[:2])} == {"singleSymbol"}


def test_a_geopackage_opens_styled_beside_a_map_an_input_or_other_layers(qgis, model):
    points, missed = model.predict("sites.gpkg"), model.validate().uncovered
    points.loc[0, "width"] = np.inf  # It must be drawn too.
    gc.write_points(points, "zinc.gpkg")
    model.to_raster("zinc.tif")
    wells().to_file("input.shp")
    gc.write_points(points, "input.gpkg")
    gc.write_points(points, "two.gpkg", layer="a")
    gc.write_points(missed, "two.gpkg", layer="b")
    gc.write_points(points, "later.gpkg", layer="a")
    parcels().to_file("later.gpkg", layer="b")
    expected = {
        "zinc.gpkg": "graduatedSymbol",
        "zinc.tif": "singlebandpseudocolor",
        "input.shp": "singleSymbol",
        "input.gpkg": "graduatedSymbol",
        "two.gpkg|layername=a": "graduatedSymbol",
        "two.gpkg|layername=b": "categorizedSymbol",
        "later.gpkg|layername=a": "graduatedSymbol",
        "later.gpkg|layername=b": "singleSymbol",
    }
    found = qgis("open_files", *expected)
    assert [each["renderer"] for each in found] == list(expected.values())
    assert all(all(each.get("symbols", ())) for each in found)


@pytest.mark.parametrize(
    ("given", "reading"),
    [
        (
            {"INPUT": "results_keys.csv", "VALUE": "lead", "SITES": "stations.geojson"}
            | {"ON": "Location", "SITES_ON": "NAME", "NODATA": "154; 41.5", "DETECTION_LIMIT": "3"},
            {"on": ("Location", "NAME"), "nodata": [154, 41.5], "detection_limit": 3},
        ),
        (
            {"INPUT": "clean_network.gpkg", "VALUE": "pm10", "TIME_FIELD": "date"}
            | {"TIME": "2021-04-01", "WHERE": "station!=S01; station != S02; date=2021-04"},
            {"time": "date", "where": {"station !=": ["S01", "S02"], "date": "2021-04"}},
        ),
        (
            {"INPUT": "assays.csv", "VALUE": "CU", "SITES": "collars.gpkg"}
            | {"Z_FIELD": "FROM", "Z_BOTTOM": ["TO"], "Z": "2"},
            {"z": ("FROM", "TO")},
        ),
        (
            {"INPUT": "dates_across.gpkg", "VALUE": "2021-03-30"}
            | {"TIME_HEADINGS": True, "TIME": "2021-04-01"},
            {"value": None, "time": "headings"},
        ),
        (
            {"INPUT": "stations_across.csv", "VALUE": "S01", "SITES": "network_stations.gpkg"}
            | {"SITE_HEADINGS": True, "TIME_FIELD": "date", "TIME": "2021-04-01"},
            {"value": None, "time": "date"},
        ),
        (
            {"INPUT": "year_month_day.gpkg", "VALUE": "pm10", "TIME": "2021-04-01"}
            | {"TIME_FIELD": "year", "TIME_PARTS": ["month", "day"]},
            {"time": ["year", "month", "day"]},
        ),
        (
            {"INPUT": "carbon.gpkg", "VALUE": "carbon"}
            | {"COVARIATES": ["landcover.tif"], "CATEGORICAL": "landcover"},
            {"covariates": {"landcover": "landcover.tif"}, "categorical": "landcover"},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::geoconformal.GeoconformalWarning")
def test_tables_are_read_as_the_library_reads_them(qgis, given, reading):
    shutil.copytree(Path(__file__).parents[1] / "data" / "tables", ".", dirs_exist_ok=True)
    for name in (given.get(key, "") for key in ("INPUT", "SITES")):
        if name.endswith(".gpkg"):
            table = pd.read_csv(Path(name).with_suffix(".csv"))
            places = gpd.points_from_xy(
                *table.filter(regex="(?i)^[xy](collar)?$").T.values, crs=25832
            )
            gpd.GeoDataFrame(table, geometry=places).to_file(name)
    found = qgis("run", "raster", given | {"RESOLUTION": 400, "OUTPUT": "map.tif"})
    assert "error" not in found, found
    options = {"value": given["VALUE"], "sites": given.get("SITES")} | reading
    model = gc.ConformalKriging().fit(given["INPUT"], **options)
    own = model.to_raster("own.tif", resolution=400, time=given.get("TIME"), z=given.get("Z"))
    np.testing.assert_array_equal(read("map.tif"), read(own))
