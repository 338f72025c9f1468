"""Tables as laboratories, networks and drillers send them, each against its tidy twin."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio
from click.testing import CliRunner
from fields import DATA, allow, bands, quick, read
from tables import assert_same, observe, refusal, rows_of

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.model import fitted_state
from geoconformal.read.points import read_holdout

TABLES = DATA / "tables"
CRS = 25832
SOIL, LIMITS = ("clean_soil.csv", "lead", {}), ("clean_limits.csv", "arsenic", {})
ONE_LIMIT = "clean_one_limit.csv", "arsenic", {}
NETWORK = "clean_network.csv", "pm10", {"time": "date"}
HOLES = "clean_holes.csv", "cu", {"z": "depth"}
ELEVATION, COVER = {"covariates": ["elevation"]}, {"covariates": ["cover"]}
DROPPED = "rows-dropped"


@pytest.fixture(autouse=True)
def _files(_in_empty_folder):
    shutil.copytree(TABLES, ".", dirs_exist_ok=True)


def observed(name, value, options):
    return observe(name, value, **{"crs": CRS} | options)


# The file, its value and the options; the tidy twin; and the notices to expect.
SAME = [
    ("limit_zero.csv", "arsenic", {"detection_limit": "detection_limit"}, LIMITS),
    ("qualifiers_unnamed.csv", "arsenic", {"censored": "qualifier"}, LIMITS),
    ("units_long_heading.csv", "ResultMeasureValue", {}, SOIL, "converted"),
    ("code_9999.csv", "lead", {"nodata": 9999.9}, SOIL, DROPPED),
    ("spellings.csv", "result", {"where": {"analyte": ["Lead", "LEAD", "lead"]}}, SOIL),
    ("epsg_column.csv", "lead", {}, ("clean_one_zone.csv", "lead", {}), "coordinates"),
    ("zone_column.csv", "lead", {}, ("clean_one_zone.csv", "lead", {}), "coordinates"),
    ("results.csv", "lead", {"sites": "stations.csv"}, SOIL),
    (
        "results_keys.csv",
        "lead",
        {"sites": "stations.geojson", "on": ("Location", "NAME"), "crs": None},
        SOIL,
        DROPPED,
    ),
    ("results_keys.csv", "lead", {"sites": "stations.geojson"}, SOIL, DROPPED),
    ("results_numbers.csv", "lead", {"sites": "stations_padded.csv"}, SOIL),
    ("results_counted.csv", "lead", {"sites": "stations_counted.csv"}, SOIL),
    ("two_sheets.xlsx", "lead", {"layer": "Results", "sites": "two_sheets.xlsx"}, SOIL),
    ("two_sheets.xlsx", "lead", {"sites": "Stations"}, SOIL),
    (
        "side_table.xlsx",
        "Result",
        {"where": {"Analyte": "Lead"}, "sites": "side_table.xlsx"},
        ("clean_wells.csv", "Result", {"where": {"Analyte": "Lead"}}),
    ),
    (
        "limit_blank.csv",
        "arsenic",
        {"censored": "condition", "detection_limit": "mdl"},
        LIMITS,
        DROPPED,
    ),
    ("limit_nd.csv", "arsenic", {"detection_limit": 3}, ONE_LIMIT),
    ("trace.csv", "arsenic", {"detection_limit": 3}, ONE_LIMIT),
    ("qualifiers.csv", "arsenic", {"censored": "qualifier"}, LIMITS, DROPPED),
    ("units_mixed.csv", "Result", {}, LIMITS, "converted"),
    ("units_unlike.csv", "lead", {"where": {"unit": "mg/kg"}}, SOIL),
    ("unit_in_cells.csv", "lead", {}, SOIL),
    ("dry.csv", "lead", {"nodata": ["dry", "not sampled"]}, SOIL, DROPPED),
    ("codes.csv", "lead", {"nodata": [-999, -888, "M"]}, SOIL, DROPPED),
    (
        "code_in_covariate.csv",
        "temperature",
        ELEVATION | {"nodata": -999},
        ("clean_metres.csv", "temperature", ELEVATION),
        DROPPED,
    ),
    ("dates_across.csv", None, {"time": "headings"}, NETWORK),
    ("years_across.csv", None, {"time": "headings"}, ("clean_years.csv", "pm10", {"time": "year"})),
    ("stations_across.csv", None, {"sites": "network_stations.csv", "time": "date"}, NETWORK),
    ("year_month_day.csv", "pm10", {"time": ["year", "month", "day"]}, NETWORK),
    (
        "date_hour.csv",
        "pm10",
        {"time": ["date", "hour"]},
        ("clean_hours.csv", "pm10", {"time": "time"}),
    ),
    (
        "clean_network.csv",
        "pm10",
        {"time": "date", "where": {"date": "2021-04"}},
        ("clean_april.csv", *NETWORK[1:]),
    ),
    (
        "day_first.csv",
        "pm10",
        {"time": "date", "where": {"date": slice("2021-03-31", "2021-04-02")}},
        ("clean_three_days.csv", *NETWORK[1:]),
    ),
    (
        "clean_holes.csv",
        "cu",
        {"z": "depth", "where": {"depth": slice(1, 5)}},
        ("clean_shallow.csv", *HOLES[1:]),
    ),
    ("intervals.csv", "cu", {"z": ("from", "to")}, HOLES),
    ("intervals_text.csv", "cu", {"z": "depth"}, HOLES),
    ("collar_headings.csv", "lead", {}, SOIL),
    ("assays.csv", "CU", {"sites": "collars.csv", "z": ("FROM", "TO")}, HOLES),
]
each_case = pytest.mark.parametrize("case", SAME, ids=lambda case: case[0])


@each_case
def test_a_table_is_read_as_its_tidy_twin(case):
    twin = observed(*case[3])
    assert not twin[1]
    found = observed(*case[:3])
    found[1].pop("codes", None)
    assert_same(found, twin, *case[4:])


@each_case
@pytest.mark.filterwarnings("ignore::geoconformal.GeoconformalWarning")
def test_a_saved_model_reads_a_holdout_as_it_read_its_data(case):
    name, value, options = case[:3]
    method = "adaptive" if case[3] in (LIMITS, ONE_LIMIT) else "gaussian"
    model = quick(name, value, method=method, covariance="likelihood", **{"crs": CRS} | options)
    known = fitted_state(gc.load(model.save("saved.model"))).observations
    assert rows_of(read_holdout(name, None, known, {})) == rows_of(known)
    # The stored notes quote no entries.
    stored, whole = (
        each.summary().split("\n  note")[0] for each in (gc.load("saved.model"), model)
    )
    assert stored == whole


@each_case
def test_the_counts_in_the_summary_add_up_to_the_files_rows(case):
    found, _ = observed(*case[:3])
    account = dict(found.account)
    name = case[0]
    rows = len(pd.read_csv(name)) if name.endswith(".csv") else 80 if "side" in name else 60
    if "reshaped" in account:
        before, columns, rows_after = map(
            int, re.findall(r"(\d+) (?:row|date|stat)", account["reshaped"])
        )
        assert (before, before * columns) == (rows, rows_after)
        rows = rows_after
    if "rows" not in account:
        assert len(found) == rows
        return
    total, parts = re.sub(r"\(.*?\)", "", account["rows"]).split(": ")
    counts = [int(each.split()[0]) for each in parts.split(", ")]
    assert (int(total.split()[0]), sum(counts), counts[0]) == (rows, rows, len(found))


@pytest.mark.parametrize(
    ("name", "value", "options", "topic", "words"),
    [
        ("limit_zero.csv", "arsenic", {}, "qualifiers", "'detection_limit' holds"),
        ("qualifiers_unnamed.csv", "arsenic", {}, "qualifiers", "'qualifier' holds"),
        ("limit_blank.csv", "arsenic", {}, "qualifiers", "'condition' holds"),
        ("carbon.csv", "carbon", {"covariates": {"c": "landcover.tif"}}, "classes", "'c'"),
        ("class_column.csv", "carbon", COVER, "classes", "'cover'"),
        ("results_keys.csv", "lead", {"sites": "stations.geojson"}, DROPPED, "MW-91.*MW-92.*BLANK"),
        ("qualifiers.csv", "arsenic", {"censored": "qualifier"}, DROPPED, "4 with a rejected"),
    ],
)
def test_the_one_sensible_reading_is_taken_and_told(name, value, options, topic, words):
    assert re.search(words, observed(name, value, options)[1][topic])


@pytest.mark.parametrize(
    ("name", "value", "where"),
    [
        ("spellings.csv", "result", {"analyte": "Lead"}),
        ("spellings_numbers.csv", "lead", {"round": 1}),
    ],
)
def test_where_takes_every_spelling(name, value, where):
    ((column, entry),) = where.items()
    entries = pd.read_csv(name, dtype=str)[column].str.strip().str.lower()
    alike = entries == "lead" if entry == "Lead" else entries.astype(float) == entry
    assert len(observed(name, value, {"where": where})[0]) == alike.sum()


@pytest.mark.parametrize(
    ("name", "value", "options", "words"),
    [
        ("code_9999.csv", "lead", {}, r"9999.9 in 6 rows.*nodata=\[9999.9\]"),
        ("wind.csv", "wind_direction", {}, "the sine and the cosine"),
        ("year_month_day.csv", "pm10", {"time": "day"}, "'year', 'month', 'day'"),
        ("assays.csv", "CU", {"sites": "collars_inclined.csv", "z": ("FROM", "TO")}, "'DIP'"),
    ],
)
def test_a_table_with_two_readings_is_refused(name, value, options, words):
    assert re.search(words, refusal(observed, name, value, options))


@pytest.mark.parametrize(
    ("name", "value", "options", "words"),
    [
        ("side_table.xlsx", "Result", {}, "two tables.*sites="),
        ("zone_column.csv", "lead", {"crs": None}, "'utm_zone'.*crs="),
        ("results.csv", "lead", {}, "sites="),
        ("results_keys.csv", "lead", {}, "sites="),
        ("results.csv", "lead", {"sites": "stations_twice.csv"}, "'MW-17' at 2 places"),
        ("trace.csv", "arsenic", {}, "trace.*detection_limit="),
        ("units_unlike.csv", "lead", {}, "'mg/kg', 'mg/L'.*where="),
        ("dry.csv", "lead", {}, "nodata="),
        ("carbon.csv", "carbon", {"categorical": "carbon"}, "look like identifiers"),
        ("class_column.csv", "carbon", {"categorical": ["cover"]}, "no covariate"),
    ],
)
def test_a_doubtful_table_is_refused(name, value, options, words):
    with pytest.raises(gc.InputError, match=words):
        observed(name, value, options)


def test_tidy_tables_get_no_warning_and_units_are_found():
    assert not observed("wind.csv", "wind_speed", {})[1]
    assert not observed(
        "clean_metres.csv", "temperature", {"covariates": {"e": "elevation_m.tif"}}
    )[1]
    assert observed("units_mixed.csv", "Result", {})[0].unit == "µg/L"
    assert observed("unit_in_cells.csv", "lead", {})[0].unit == "mg/kg"


@allow("unsupported", "negative")
def test_class_codes_are_classes_in_a_column_a_raster_and_a_map():
    def fitted(name, **options):
        return quick(name, "carbon", crs=CRS, **options)

    tidy = fitted("clean_classes.csv", **COVER)
    with rasterio.open("landcover.tif") as cover:
        rows, columns = np.indices(cover.shape).reshape(2, -1)
        cells = pd.DataFrame(np.transpose(cover.xy(rows, columns)), columns=["x", "y"])
        cells["cover"] = cover.read(1).ravel()
    expected = bands(tidy.predict(cells.assign(cover="c" + cells["cover"].astype(str))))
    by_column = fitted("class_column.csv", **COVER, categorical=["cover"])
    np.testing.assert_allclose(bands(by_column.predict(cells)), expected, rtol=1e-9)
    by_raster = fitted("carbon.csv", covariates={"cover": "landcover.tif"}, categorical="cover")
    made = gc.load(by_raster.save("saved.model")).to_raster("map.tif", like="landcover.tif")
    np.testing.assert_allclose(read(made).reshape(4, -1).T, expected, rtol=1e-5)


def test_a_raster_in_another_unit_than_the_fitted_column_is_refused():
    def predict(name):
        model = quick(name, "temperature", crs=CRS, **ELEVATION)
        return model.predict([(520_000, 5_615_000)], covariates={"elevation": "elevation_m.tif"})

    assert "in another unit" in refusal(predict, "feet.csv")
    assert predict("clean_metres.csv")["width"].notna().all()


@pytest.mark.filterwarnings("ignore::geoconformal.GeoconformalWarning")
def test_zones_get_a_row_for_each_date():
    model = gc.ConformalKriging("gaussian").fit(*NETWORK[:2], time="date", crs=CRS)
    dates = ["2021-03-30", "2021-04-02"]
    found = model.zonal_mean("districts.geojson", time=dates)
    assert found["date"].tolist() == list(pd.to_datetime(dates)) * 2
    for date in dates:
        alone = model.zonal_mean("districts.geojson", time=date)
        np.testing.assert_array_equal(bands(found[found["date"] == date]), bands(alone))
        assert found[found["date"] == date].geometry.tolist() == alone.geometry.tolist()
    assert len(model.zonal_mean("districts.geojson", time=iter([*dates, "2021-04-03"]))) == 6
    with pytest.raises(gc.OutputExistsError, match="is an input"):
        gc.write_points(found, "districts.geojson", overwrite=True)


@pytest.mark.parametrize(
    ("command", "twin"),
    [
        ("results_keys.csv --value lead --sites stations.geojson --on Location=NAME", SOIL),
        ("two_sheets.xlsx --value lead --sites two_sheets.xlsx --sites-layer Stations", SOIL),
        ("codes.csv --value lead --nodata -999 --nodata -888 --nodata M", SOIL),
        ("trace.csv --value arsenic --detection-limit 3", ONE_LIMIT),
        ("limit_zero.csv --value arsenic --detection-limit detection_limit", LIMITS),
        ("dates_across.csv --time headings", NETWORK),
        ("year_month_day.csv --value pm10 --time year,month,day", NETWORK),
        ("assays.csv --value CU --sites collars.csv --z FROM --z TO", HOLES),
        (
            "intervals.csv --value cu --z from,to --where depth=1..5",
            ("clean_shallow.csv", *HOLES[1:]),
        ),
        (
            "class_column.csv --value carbon --covariate cover --categorical cover",
            ("class_column.csv", "carbon", COVER | {"categorical": "cover"}),
        ),
    ],
)
def test_the_shell_reads_the_same(command, twin):
    method = "" if "--detection" in command else "--method gaussian"
    result = CliRunner().invoke(main, f"fit {command} saved.model --crs {CRS} {method}")
    assert result.exit_code == 0, result.output
    assert rows_of(fitted_state(gc.load("saved.model")).observations) == rows_of(observed(*twin)[0])


@pytest.mark.filterwarnings("ignore::geoconformal.GeoconformalWarning")
def test_compare_joins_too_and_the_sites_are_never_replaced():
    joined = gc.compare("results.csv", "lead", ["lscp"], sites="stations.csv", crs=CRS)
    tidy = gc.compare(*SOIL[:2], ["lscp"], crs=CRS)
    assert joined["interval_score"].item() == tidy["interval_score"].item()
    model = quick("results.csv", "lead", sites="stations.csv", crs=CRS)
    with pytest.raises(gc.OutputExistsError, match="is an input"):
        model.save("stations.csv", overwrite=True)
