"""Tables with titles, units, summaries or no header; code pages; and the choice of rows."""

import bz2
import gzip
import json
import shutil
from contextlib import suppress
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
from click.testing import CliRunner
from fields import DATA, UTM, allow, bands, quick, read, wells, write_raster
from hypothesis import given, settings
from hypothesis import strategies as st
from tables import DEGREES, METRES, SURVEY, assert_reads, observe, saved

import geoconformal as gc
from geoconformal.cli.batch import safe_names
from geoconformal.cli.commands import main
from geoconformal.read.coordinates import parse_angle, split_pair


def rows(separator=" ", **options):
    return METRES.to_csv(sep=separator, index=False, header=False, lineterminator="\n", **options)


CSV = "site," + METRES.set_axis(SURVEY["site"]).to_csv(lineterminator="\n")[5:]
LONG = pd.concat(
    SURVEY[["site", "x", "y"]].assign(analyte=name, result=SURVEY["zinc"] * k, unit=unit, date=date)
    for name, k, unit in (("zinc", 1, "mg/kg"), ("Cd/total", 0.01, "mg/kg"), ("pH", 0.1, ""))
    for date in ("2019-05-01", "2024-05-01")
).reset_index(drop=True)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "# x y zinc\n" + rows()),
        ("a.txt", "# Made by x and y\n#x\ty\tzinc\n" + rows("\t")),
        ("a.dat", "% x y zinc\n" + rows().replace(" ", "   \t ")),
        ("a.csv", "# x,y,zinc\n" + rows(",")),
        ("a.xyz", "X Y zinc\n" + rows() + "# the end of it\n"),
        (
            "a.dat",
            "  x (m)  y (m)  zinc\n" + "".join(f"  {line} \r\n" for line in rows().splitlines()),
        ),
        ("a.dat", "Survey 12 of 2024\n3\nx\ny\nzinc\n" + rows()),
        ("a.gslib", "title\n3 30 1 1\nXlocation\nYlocation   metres\nzinc\n" + rows("\t")),
        ("a.txt", "x y zinc\n" + rows(decimal=",")),
        ("a.xls", "x\ty\tzinc\n" + rows("\t")),
        ("a.rdb", "# USGS\nx\ty\tzinc\n10n\t10n\t5s\n" + rows("\t")),
        ("a.csv", "x,y,zinc,remark\n" + rows(",").replace("\n", ',"a, b"\n', 3)),
        ("a.csv", '"x", "y", "zinc", "remark"\n' + rows(",").replace("\n", ', "a, b"\n')),
    ],
)
def test_layouts_of_text(name, text):
    found, notices = observe(saved(text, name), crs=UTM)
    np.testing.assert_array_equal(np.column_stack([found.x, found.y, found.values]), METRES)
    assert notices.keys() <= {"units-row"}


@pytest.mark.parametrize(
    ("name", "compress"), [("a.csv.gz", gzip.compress), ("a.TXT.bz2", bz2.compress)]
)
def test_compressed_text(name, compress):
    assert_reads(saved(compress(CSV.encode()), name), METRES, crs=UTM)
    with pytest.raises(gc.InputError, match="cannot be read"):
        observe(saved(compress(CSV.encode())[:-20], name))


@pytest.mark.parametrize(
    "text",
    [rows(), rows(","), rows(";", decimal=","), rows(decimal=","), "My survey\n" + rows("\t")],
)
@pytest.mark.parametrize("name", ["a.xyz", "a.txt", "a.csv"])
def test_three_columns_with_no_header(name, text):
    for value in (None, "z", 2):
        assert_reads(saved(text, name), METRES, "coordinates", value=value, crs=UTM)
    assert_reads(name, METRES[["y", "x", "zinc"]], value=None, x=1, y=0)


@allow("noise")
def test_columns_by_position():
    path = saved(SURVEY[["y", "x", "zinc", "site"]].to_csv(header=False))
    with pytest.raises(gc.InputError, match=r"no header, and 5 columns.*positions from 0"):
        observe(path, None)
    assert_reads(path, METRES, value=3, x=2, y=1)
    assert_reads(saved(SURVEY, "named.csv"), METRES, value="5", x="1", y="2")
    with pytest.raises(gc.InputError, match="5 columns are numbered from 0"):
        observe(path, 5, x=2, y=1)
    model = quick(path, 3, x=2, y=1, crs=UTM)
    np.testing.assert_array_equal(
        bands(model.predict(path)), bands(model.predict(METRES.values[:, :2]))
    )


@pytest.mark.parametrize("units", [",m,m,mg/kg", "-,[m],[m],1", ",(m),(m),µg/l\n,Smp,Smp,Avg"])
def test_a_row_of_units(units):
    assert_reads(saved(CSV.replace("\n", f"\n{units}\n", 1)), METRES, crs=UTM)


@pytest.mark.parametrize(
    "footer",
    [
        "Mean,585500,4510500,50\nMax,585900,4510900,60",
        "\nTOTAL,,,1500",
        ",Average:,,50\n,Std. dev.,,4\n\nSource: our laboratory, 2024, with thanks, to, all",
        "Mittelwert,585500,4510500,50\nn,30,30,30\n95th percentile,585900,4510900,60",
        "Mean,585500,4510500,50\nMax,585900,4510900,60\n95% UCL,585500,4510500,55\nP90,1,2,3",
        *(f"{each},585500,4510500,50" for each in ("Std. Deviation", "Mean ± SD", "Total général")),
    ],
)
def test_summary_rows_are_no_observations(footer):
    assert_reads(saved(CSV + footer), METRES, "rows-dropped", crs=UTM)
    frame = pd.read_csv(saved(CSV + footer.split("\n\n")[0]))
    assert_reads(frame, METRES, "rows-dropped", crs=UTM)


def test_data_that_look_like_summaries_stay():
    assert_reads(saved(METRES.assign(statistic="mean")), METRES)
    assert_reads(
        saved(SURVEY[["site", "x", "y", "zinc"]].replace({"S3": "Max", "S29": "Max"})), METRES
    )
    for last in ("Se", "Total"):
        assert_reads(saved(METRES.assign(a=["As"] * 20 + [last] * 10)[["a", *METRES]]), METRES)
    assert_reads(saved(METRES.assign(side=["S"] * 29 + ["N"])), METRES)


@pytest.mark.parametrize("units", ["UTC,m,m,1e-3", ",m,m,0-10 cm"])
def test_a_unit_may_start_with_a_digit(units):
    assert_reads(saved(CSV.replace("\n", f"\n{units}\n", 1)), METRES, crs=UTM)


def test_a_date_chooses_the_whole_day():
    table = METRES.assign(at=pd.date_range("2020-01-01 01:00", periods=30, freq="2h"))
    assert len(observe(table, where={"at": "2020-01-02"})[0]) == 12


@pytest.mark.parametrize("name", ["title.xls", "title.ods"])
def test_other_workbooks(name):
    expected = [[585_000 + 10 * i, 4_510_000 + i * i, i + 0.5] for i in range(5)]
    assert_reads(DATA / name, expected, "rows-dropped", crs=UTM)


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("经度,纬度,锌", "gbk"),
        ("Долгота,Широта,цинк", "cp1251"),
        ("経度,緯度,亜鉛", "cp932"),
        ("lon,lat,ołów", "cp1250"),
    ],
)
def test_a_code_page_can_be_given(names, encoding):
    path = saved(f"{names}\n{DEGREES.to_csv(index=False, header=False)}".encode(encoding))
    value = names.split(",")[2]
    assert_reads(path, DEGREES, value=value, crs=4326, encoding=encoding)
    with pytest.raises(gc.InputError, match="is not text in utf-8"):
        observe(path, encoding="utf-8")
    with pytest.raises(gc.InputError, match="Unknown encoding"):
        observe(path, encoding="hex")


@pytest.mark.parametrize(("mark", "expected"), [(",", [1.022, 640, 3]), (".", [1022, 640, 3])])
def test_a_decimal_mark_can_be_given(mark, expected):
    path = saved("x;y;zinc\n1;1;1,022\n2;5;640\n7;2;3")
    assert observe(path, decimal=mark)[0].values.tolist() == expected


@pytest.mark.parametrize("driver", ["GPX", "KML"])
def test_the_only_layer_of_points_needs_no_choosing(driver):
    points = gpd.points_from_xy(*DEGREES.to_numpy().T, crs=4326)
    gpd.GeoDataFrame({"ele": SURVEY["zinc"]}, geometry=points).to_file(
        f"a.{driver.lower()}", driver
    )
    found, _ = observe(f"a.{driver.lower()}", "ele" if driver == "GPX" else "z")
    np.testing.assert_allclose(np.column_stack([found.x, found.y, found.values]), DEGREES)


def test_z_as_the_value():
    frame = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*METRES.to_numpy().T, crs=UTM))
    assert_reads(frame.assign(a=1, b=2), METRES, value="Z")
    for columns in (
        {},
        {"OBJECTID": range(0, 60, 2)},
        {"number": range(30), "name": SURVEY["site"]},
    ):
        assert_reads(frame.assign(**columns), METRES, value=None)
    assert_reads(frame.assign(lead=SURVEY["lat"]), METRES.assign(zinc=SURVEY["lat"]), value=None)
    assert_reads(frame.assign(z=SURVEY["lat"]), METRES.assign(zinc=SURVEY["lat"]), value="z")
    with pytest.raises(gc.InputError, match="Say which value"):
        observe(METRES[["x", "y"]].assign(site_id=range(30)), None)
    with pytest.raises(gc.InputError, match=r"for name in \['zinc', 'x'\]"):
        observe(METRES, ["zinc", "x"])


def test_geojson_in_utf16_or_with_quoted_coordinates():
    features = [
        {
            "type": "Feature",
            "properties": {"zinc": z},
            "geometry": {"type": "Point", "coordinates": [str(x), y]},
        }
        for x, y, z in DEGREES.to_numpy().tolist()
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    assert_reads(saved(text.encode("utf-16"), "a.geojson"), DEGREES, encoding="utf-16")


@allow("unsupported")
def test_text_that_is_a_grid_stays_a_raster():
    values = 50 + np.add.outer(np.arange(8.0), np.arange(9.0))
    for driver, name in (("AAIGrid", "a.asc"), ("XYZ", "a.xyz")):
        rasterio.shutil.copy(write_raster("a.tif", values), name, driver)
    shutil.move("a.asc", "a.txt")
    for name in ("a.txt", "a.xyz"):
        np.testing.assert_array_equal(
            read(quick(name, crs=UTM).to_raster(f"{name}.tif", observed="keep"))[3], values
        )


def test_where_keeps_only_its_rows():
    table = LONG.astype({"result": object})
    table.loc[table["analyte"] == "pH", "result"] = "not measured"
    for data in (saved(table), table, table.astype({"date": "datetime64[ns]"})):
        for date in ("2019-05-01", pd.Timestamp("2019-05-01")):
            assert_reads(data, METRES, value="result", where={"Analyte": "ZINC", "date": date})
    chosen = observe(
        LONG, LONG["result"].to_numpy(), where={"analyte": ["zinc", "pH"], "x": METRES["x"][:2]}
    )[0]
    assert len(chosen) == 8
    with pytest.raises(gc.InputError, match=r"no entry 'zink'. Did you mean 'zinc'"):
        observe(LONG, "result", where={"analyte": "zink"})
    with pytest.raises(gc.InputError, match="all of analyte = pH and unit = mg/kg"):
        observe(LONG, "result", where={"analyte": "pH", "unit": "mg/kg"})
    with pytest.raises(gc.InputError, match="A raster has no column"):
        observe(write_raster("a.tif", np.eye(4)), None, where={"a": 1})


@allow("noise")
def test_where_is_kept_for_the_summary_and_for_a_holdout():
    model = quick(LONG, "result", where={"analyte": "zinc", "date": "2019-05-01"})
    model = gc.load(model.save("model"))
    assert "analyte = zinc and date = 2019-05-01" in model.summary()
    assert len(model.validate(LONG.assign(x=LONG["x"] + 1)).points) == 30
    assert len(model.predict(LONG)) == len(LONG)


@allow("unsupported")
@pytest.mark.parametrize("crs", [UTM, 4326])
def test_the_grid_supplies_a_covariate_that_is_a_coordinate(crs):
    def with_coordinates(frame):
        return frame.assign(km=frame.geometry.x / 1000, lat=frame.to_crs(4326).geometry.y)

    data = with_coordinates(wells())
    model = quick(data, data["zinc"] + 30 * data["km"], covariates=["km", "lat"])
    with rasterio.open(
        model.to_raster("map.tif", crs=crs, resolution=100 if crs == UTM else 1e-3)
    ) as dataset:
        cell = gpd.GeoSeries.from_xy(*np.transpose([dataset.xy(3, 4)]), crs=crs).to_crs(UTM)
        expected = model.predict(with_coordinates(cell.to_frame("geometry")))
        np.testing.assert_allclose(dataset.read()[:, 3, 4], bands(expected)[0], rtol=1e-5)


def run(line, code=0):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


@allow("noise", "unsupported")
def test_the_shell_makes_an_output_for_each_entry_and_goes_on_after_a_failure():
    table = LONG.astype({"result": object})
    table.loc[table["analyte"] == "pH", "result"] = "?"
    options = f"{saved(table)} --value result --where date=2019-05-01 --method lscp --res 100"
    result = run(f"raster {options} {{name}}.tif --by analyte --json", code=1)
    assert sorted(path.name for path in Path().glob("*.tif")) == ["Cd_total.tif", "zinc.tif"]
    assert result.stderr.endswith("Error: 1 of 3 failed: pH.\n")
    zinc, _, failed = json.loads(result.stdout)["results"]
    assert (zinc["output"], "'?' in row 122" in failed["error"]) == ("zinc.tif", True)
    expected = quick(METRES, "zinc", covariance="likelihood").to_raster("own.tif", resolution=100)
    np.testing.assert_array_equal(read("zinc.tif"), read(expected))
    assert "as in a_{name}.tif" in run(f"raster {options} a.tif --by analyte", code=2).stderr


def test_the_shell_takes_several_values():
    wells().assign(lead=lambda frame: 2 * frame["zinc"]).to_file("wells.gpkg")
    both = "wells.gpkg --value zinc --value lead --method gaussian"
    run(f"fit {both} {{name}}/a.model")
    assert "lead, from" in gc.load("lead/a.model").summary()
    run(f"points {both} wells.gpkg out.gpkg --output-layer {{name}}")
    zinc, lead = (gpd.read_file("out.gpkg", layer=name)["width"] for name in ("zinc", "lead"))
    np.testing.assert_allclose(lead, 2 * zinc, rtol=1e-3)
    assert run(f"validate {both} --uncovered {{name}}.csv").stdout.count("Validation of") == 2


def test_names_are_safe_for_files():
    texts = ["../a", "A:b?", "a", "A", "nul", "-x", "é" * 90, "."]
    assert safe_names(texts) == ["_._a", "A_b_", "a", "A_2", "_nul", "_x", "é" * 50, "_"]
    alike = ["é", "e\u0301", "É", "i", "\u0131", "com¹", "nul .x"]
    assert safe_names(alike) == ["é", "e\u0301_2", "É_3", "i", "\u0131_2", "_com¹", "_nul .x"]


PIECES = [
    *"xy,;\t \n\r\"#.-/()[]°'0159NSEW",
    "zinc",
    "lon",
    "lat",
    "Mean",
    "POINT",
    "NA",
    "é",
    "1e999",
]
SEEDS = [
    CSV[:200],
    rows()[:120],
    "t\n3\nx\ny\nzinc\n" + rows()[:90],
    'gps,zinc\n"1.5, 2",3\n1N 2E,4\n',
]
SEEDS += ["lon,lon_min,EW,lat,zinc\n9,3,W,4°3'N,5\n", "wkt;zinc\nPOINT (1 2);3,5\n,\n"]


@settings(max_examples=600)
@given(
    st.sampled_from(["", *SEEDS]),
    st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(0, 6), st.sampled_from(PIECES) | st.binary(max_size=2)
        ),
        max_size=12,
    ),
    st.sampled_from([None, "zinc", 2]),
    st.sampled_from([None, 4326, UTM]),
)
def test_any_text_gives_observations_or_our_error(seed, edits, value, crs):
    content = seed.encode()
    for place, cut, piece in edits:
        at = int(place * len(content))
        content = (
            content[:at]
            + (piece.encode() if isinstance(piece, str) else piece)
            + content[at + cut :]
        )
    with suppress(gc.InputError):
        found, _ = observe(saved(content, "fuzz.csv"), value, crs=crs)
        assert np.isfinite([found.x, found.y, found.values]).all()


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*"0159.,:- °'\"NSEWdms", "59", "deg"]), max_size=14).map("".join))
def test_any_text_gives_an_angle_or_none(text):
    with suppress(ValueError):
        angle, letter, _ = parse_angle(text)
        assert np.isfinite(angle)
        assert angle <= 0 or letter not in ("S", "W")
    assert all(half in text for half in split_pair(text) or ())
