"""Joining and reshaping tables with other headings, languages and layouts."""

import datetime

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
from fields import UTM, quick
from tables import SURVEY, assert_same, observe, refusal, rows_of, saved

import geoconformal as gc
from geoconformal.model import fitted_state
from geoconformal.read.points import distinct_entries, read_holdout
from geoconformal.read.table import ReadOptions

NAMES = [f"Brunnen {chr(65 + k % 26)}{'ä' * (k // 26)}" for k in range(30)]
TIDY = SURVEY[["x", "y", "zinc"]].assign(well=NAMES)
PLACES, RESULTS = TIDY[["well", "x", "y"]][::-1], TIDY[["well", "zinc"]]
DAYS = pd.date_range("2021-01-11", periods=4)
LONG = pd.concat(
    [TIDY.assign(date=day, zinc=(TIDY["zinc"] + k).round(2)) for k, day in enumerate(DAYS)],
    ignore_index=True,
)
WIDE = LONG.pivot(index=["well", "x", "y"], columns="date", values="zinc")


def joined(results, places=PLACES, value="zinc", **options):
    return observe(results, value, sites=places, crs=UTM, **options)


def tidy(table=TIDY, **options):
    return observe(table, crs=UTM, **options)


def as_text(table, title="", **options):
    return title + table.to_csv(index=False, **options)


@pytest.mark.parametrize("title", ["", "Ergebnisse, zinc\n\n", "Parameter;zinc\nJahr;2021\n\n"])
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
def test_results_under_a_title_in_any_dialect(title, options):
    results = saved(as_text(RESULTS.rename(columns={"well": "Messstelle"}), title, **options))
    places = saved(as_text(PLACES, "Lage der Brunnen\n", **options), "places.csv")
    assert_same(joined(results, places), tidy())


def test_rows_of_results_with_one_number_or_none_are_data():
    results = RESULTS.astype({"zinc": object}).assign(lead="ND")
    results.loc[0, "zinc"] = "ND"
    names = {NAMES[1]: "#1", NAMES[20]: "Max"}
    results.replace(names).to_excel("results.xlsx", index=False)
    for data in ("results.xlsx", saved(results.replace(names))):
        found, notices = joined(data, PLACES.replace(names), detection_limit=1)
        assert (len(found), found.values[0], notices) == (30, 1, {})


def test_a_row_of_units_and_a_mean_around_results():
    lines = as_text(RESULTS).splitlines()
    data = saved("\n".join([lines[0], ",mg/kg", *lines[1:], "Mittelwert,50"]))
    found = assert_same(joined(data), tidy(), "rows-dropped")
    assert dict(found.account)["rows"].startswith("31 in wells.csv: 30 used, 1 ")
    assert found.unit == "mg/kg"


def test_a_geopackage_with_both_tables():
    layer = gpd.GeoDataFrame(PLACES[["well"]], geometry=gpd.points_from_xy(PLACES.x, PLACES.y))
    layer.set_crs(UTM).to_file("site.gpkg", layer="wells")
    pyogrio.write_dataframe(RESULTS, "site.gpkg", layer="results")
    for sites in ("wells", "site.gpkg"):
        assert_same(observe("site.gpkg", layer="results", sites=sites), tidy())


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (np.arange(30)[::-1] + 1, np.arange(30)[::-1] + 1),
        (np.arange(30) * 7919.0 + 10_000, [f"{k * 7919 + 10_000:08}" for k in range(30)]),
        ([f" p{k} " for k in range(30)], [f"P{k}" for k in range(30)]),
    ],
)
def test_keys_in_other_spellings(ours, theirs):
    places = TIDY[["x", "y"]].assign(well=theirs)
    assert_same(joined(RESULTS.assign(well=ours), places), tidy())


def test_a_doubtful_key_is_refused_until_it_is_named():
    counted = {"lfd": np.arange(30) + 1}
    results, places = TIDY[["zinc"]].assign(**counted), TIDY[["x", "y"]].assign(**counted)
    with pytest.raises(gc.InputError, match=r"only count the rows.*on='lfd'"):
        joined(results, places)
    assert_same(joined(results, places, on="LFD"), tidy())
    with pytest.raises(gc.InputError, match=r"both match.*on="):
        joined(RESULTS.assign(nearest=np.roll(NAMES, 1)))
    with pytest.raises(gc.InputError, match=r"No column.*on="):
        joined(TIDY[["zinc"]].assign(round=np.arange(30) % 3 + 1), places)
    with pytest.raises(gc.InputError, match="No 'well' of"):
        joined(RESULTS.assign(well="none of them"), on="well")
    with pytest.raises(gc.InputError, match="'07', '007' at 2 places"):
        joined(results, places.assign(lfd=["07", "007", *map(str, range(100, 128))]), on="lfd")
    with pytest.raises(gc.InputError, match="Give sites= too"):
        tidy(on="well")


def test_the_stations_columns_serve_as_covariates_and_in_where_and_for_a_holdout():
    extra = {"height": np.linspace(0.5, 9, 30), "aquifer": ["upper", "lower"] * 15}
    options = {"covariates": ["height"], "where": {"aquifer": "upper"}}
    table = TIDY.assign(**extra, owner="private")
    places = table.drop(columns="zinc")
    assert_same(joined(RESULTS, places, **options), tidy(table, **options))
    model = quick(RESULTS[:20], "zinc", sites=places, crs=UTM, **options)
    stored = fitted_state(gc.load(model.save("saved.model"))).observations.schema.selection.stations
    assert (len(stored.table), "owner" in stored.table) == (10, False)
    known = fitted_state(model).observations
    expected = rows_of(tidy(table[20:], **options)[0])
    for holdout in (saved(RESULTS[20:]), table[20:].drop(columns="well")):
        assert rows_of(read_holdout(holdout, None, known, {})) == expected
    twice = pd.concat([places, places[:1].assign(height=99)])
    with pytest.raises(gc.InputError, match="different entries of 'height'"):
        joined(RESULTS, twice, **options)
    reading = ReadOptions(value="zinc", sites=places, crs=UTM)
    assert distinct_entries(saved(RESULTS), "aquifer", reading)[1] == ["upper", "lower"]


def test_rows_without_a_place_are_named():
    places = PLACES[1:].assign(x=lambda each: each["x"].mask(each["well"] == NAMES[0]))
    notice = joined(RESULTS, places)[1]["rows-dropped"]
    assert f"has no place for ('{NAMES[0]}', '{NAMES[-1]}')" in notice


@pytest.mark.parametrize("gap", [[], [""]])
@pytest.mark.parametrize("places_first", [False, True])
@pytest.mark.parametrize(("count", "key"), [(30, "well"), (60, "Pegel")])
def test_two_tables_side_by_side(gap, places_first, count, key):
    parts = [LONG[["well", "zinc"]][:count], PLACES.rename(columns={"well": key})]
    parts = [each.reset_index(drop=True) for each in parts[:: -1 if places_first else 1]]
    path = saved(pd.concat([parts[0], pd.DataFrame(columns=gap), parts[1]], axis=1))
    for data in (path, pd.read_csv(path)):
        with pytest.raises(gc.InputError, match="two tables side by side"):
            tidy(data)
        assert_same(joined(data, data), tidy(LONG[:count]))


def test_one_table_with_a_gap_or_notes_beside_it_is_one():
    notes = pd.DataFrame({"": None, "remarks": ["see the log", "by hand"]})
    for table in (
        pd.concat([TIDY, notes], axis=1),
        pd.concat([TIDY[["well", "x", "y"]], notes[[""]], TIDY[["well", "zinc"]]], axis=1),
        TIDY[["well", "zinc", "x", "y"]].assign(upstream=np.roll(NAMES, 1)),
    ):
        assert_same(tidy(saved(table)), tidy())


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d", "X%Y.%m.%d", "Zn_%Y_%m_%d"],
)
@pytest.mark.parametrize("apart", [False, True])
def test_dates_across_in_any_spelling(spelling, apart):
    table = WIDE.rename(columns=lambda day: day.strftime(spelling)).assign(Mittel=1.5).reset_index()
    table = table.rename(columns={"x": "Rechtswert", "y": "Hochwert"})
    table = table.drop(columns=["Rechtswert", "Hochwert"] * apart)
    data = saved(as_text(table, "Zeitraum;2021-01-11;2021-01-14\n", sep=";", decimal=","))
    found = observe(data, None, time="headings", crs=UTM, sites=PLACES if apart else None)
    assert_same(found, tidy(LONG, time="date"))


def test_dates_across_in_a_frame_and_a_workbook_with_limits_and_a_period():
    table, long = WIDE.reset_index().astype({DAYS[2]: object}), LONG.astype({"zinc": object})
    table.loc[0, DAYS[2]] = long.loc[60, "zinc"] = "<3"
    table.to_excel("wide.xlsx", index=False)
    where = {"where": {"date": slice("2021-01-13", None)}}
    for data in (table, "wide.xlsx"):
        found = assert_same(tidy(data, time="headings", **where), tidy(long, time="date", **where))
        assert (found.name, len(found)) == ("zinc", 60)


def test_headings_that_are_in_doubt():
    years = TIDY[["x", "y"]].assign(zn_2016=1.5, zn_2017=2.5, pb_2016=3.5, pb_2017=4.5)
    with pytest.raises(gc.InputError, match="several variables: 'zn', 'pb'"):
        observe(years, None, time="headings")
    assert set(observe(years, "PB", time="headings")[0].values) == {3.5, 4.5}
    with pytest.raises(gc.InputError, match="two or more headings"):
        observe(TIDY, None, time="headings")
    with pytest.raises(gc.InputError, match="whether the day or the month comes first"):
        observe(TIDY.assign(**{"01/02/2021": 1, "01/03/2021": 2}), None, time="headings")
    months = TIDY[["x", "y"]].assign(**{"2021-01": 1.5, "2021-0x": 2.5, "2021-03": 3.5, "2021": 9})
    assert "'2021-0x' stands among the dates" in refusal(observe, months, None, time="headings")
    found = observe(months.rename(columns={"2021-0x": "note"}), None, time="headings", crs=UTM)[0]
    assert set(found.values) == {1.5, 3.5}


@pytest.mark.parametrize("names", [NAMES, list(range(101, 131))])
def test_stations_across(names):
    renamed = dict(zip(NAMES, names, strict=True))
    table = LONG.pivot(index="date", columns="well", values="zinc").rename(columns=renamed)
    places = PLACES.assign(well=names[::-1])
    data = saved(as_text(table.assign(Mean=1.5).reset_index(), "Daily means\n"))
    assert_same(joined(data, places, None, time="date"), tidy(LONG, time="date"))
    found, notices = joined(data, places[1:], "zinc", time="date", on="well")
    assert len(found) == 116
    assert f"4 with a key that the table of sites has no place for ('{names[-1]}')" in str(notices)


HOURS = LONG.assign(date=LONG["date"] + pd.to_timedelta(np.arange(120) % 3 * 90, "min"))
AT = HOURS["date"].dt


@pytest.mark.parametrize(
    "parts",
    [
        {"Jahr": AT.year, "Monat": AT.month, "Tag": AT.day, "Std": AT.hour, "Min": AT.minute},
        {"day": AT.day, "month": AT.month_name(), "year": AT.year, "time": AT.strftime("%H:%M")},
        {"fecha": AT.strftime("%d/%m/%Y"), "hora": AT.strftime("%I:%M %p")},
        {"jour": AT.strftime("%Y%m%d"), "heure": AT.strftime("%Hh%M")},
        {"d": AT.date, "t": AT.time},
        {"d": AT.normalize(), "t": 100 * AT.hour + AT.minute},
    ],
)
def test_dates_in_several_columns(parts):
    table = HOURS.drop(columns="date").assign(**parts)
    table.to_excel("hours.xlsx", index=False)
    for data in (table, saved(table), "hours.xlsx"):
        found = assert_same(tidy(data, time=list(parts)), tidy(HOURS, time="date"))
        assert rows_of(read_holdout(data, None, found, {})) == rows_of(found)
    assert len(tidy(table, time=list(parts), where={"date": "2021-01-12"})[0]) == 30


def test_parts_that_make_no_date_or_depth():
    table = TIDY.assign(a=2021, m=2, d=np.arange(30) + 1, top=1.0, end=[0.5] + [2] * 29)
    with pytest.raises(gc.InputError, match="'29' in the row with index 28, which is no such day"):
        tidy(table, time=["a", "m", "d"])
    with pytest.raises(gc.InputError, match="no year of four digits"):
        tidy(table, time=["d", "m", "a"])
    with pytest.raises(gc.InputError, match="has no column 'dd'"):
        tidy(table, time=["a", "m", "dd"])
    with pytest.raises(gc.InputError, match="runs the other way"):
        tidy(table, z=("top", "end"))
    found = tidy(table.assign(doy=np.arange(30) + 31), time=["a", "doy"])[0]
    assert found.axis_columns[0].format(found.along[0, 1]) == "2021-02-01"


@pytest.mark.parametrize(
    ("wanted", "count"),
    [
        ("2021", 120),
        (2021, 120),
        ("2021-01", 120),
        ("2021-01-12", 30),
        ("13.01.2021", 30),
        (datetime.date(2021, 1, 12), 30),
        (pd.Timestamp("2021-01-12"), 10),
        ("2021-01-12 01:30", 10),
        (slice(None, "2021-01-12"), 60),
        (slice(pd.Timestamp("2021-01-12 01:30"), "2021-01"), 80),
        (["2021-01-11", "2021-01-13..2021-01-14"], 90),
    ],
)
def test_periods_and_ranges_of_dates(wanted, count):
    for dates in (HOURS["date"], AT.strftime("%d/%m/%Y %H:%M")):
        table = HOURS.assign(date=dates)
        found, notices = tidy(table, time="date", where={"date": wanted})
        assert (len(found), notices) == (count, {})
        assert len(read_holdout(table, None, found, {})) == count


def test_ranges_of_numbers():
    table = TIDY.assign(depth=np.arange(30, dtype=np.float32) / 10, day=20210101 + np.arange(30))
    assert len(tidy(table, where={"depth": slice(0.1, 0.3)})[0]) == 3
    assert len(tidy(table, where={"depth": "2.5.."})[0]) == 5
    assert len(tidy(table, where={"day": slice("2021-01-05", "2021-01-09")})[0]) == 5
    assert len(tidy(table, where={"day": slice(20210105, 20210109)})[0]) == 5
    for wanted, words in ((slice(7, 8), "no entry '7..8'"), (slice(0, 2, 1), "no step")):
        with pytest.raises(gc.InputError, match=words):
            tidy(table, where={"depth": wanted})
