"""Dates as people save them."""

import datetime

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tables import refusal

import geoconformal as gc
from geoconformal.read.axes import axis_values, parse_values
from geoconformal.read.infer.columns import infer_axis
from geoconformal.read.points import read_observations
from geoconformal.read.table import Origin, Points, ReadOptions


def read_axis(axis, entries, origin):
    points = Points(entries.to_frame(entries.name or axis), origin)
    column = infer_axis(axis, 0, points, ReadOptions())
    return column, axis_values(points, column)


def dates(entries, name="date"):
    column, values = read_axis("time", pd.Series(entries, name=name), Origin("the table"))
    return [column.format(each) for each in values]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y"),
        *("%d %b %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%A, %d %B %Y", "%Y-%m-%dT%H:%M:%S"),
    ],
)
@given(day=st.dates(datetime.date(1970, 1, 1), datetime.date(2039, 1, 1)))
@pytest.mark.filterwarnings("ignore:The last two digits")
def test_dates_in_text(spelling, day):
    days = [day, datetime.date(2005, 4, 13)]
    assert dates([each.strftime(spelling) for each in days]) == list(map(str, days))


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("2005-04-13 14:30", "2005-04-13T14:30"),
        ("2005-04-13T14:30:05.250", "2005-04-13T14:30:05.250"),
        ("4/13/2005 2:30 PM", "2005-04-13T14:30"),
        ("4/13/2005 12:05:00 am", "2005-04-13T00:05"),
        ("13.4.2005, 9:05", "2005-04-13T09:05"),
        ("20050413T1430", "2005-04-13T14:30"),
        ("2005-04-12 24:00", "2005-04-13"),
        ("2005-04", "2005-04-01"),
        ("April 2005", "2005-04-01"),
        (datetime.date(2005, 4, 13), "2005-04-13"),
        (np.datetime64("2005-04-13T14:30"), "2005-04-13T14:30"),
    ],
)
def test_times_and_other_forms(entry, expected):
    assert dates([entry]) == [expected]


def test_zones_are_brought_to_the_observations_own():
    text = [
        "2005-03-26T12:00+01:00",
        "2005-03-27 12:00 +0200",
        "2005-03-28T11:00Z",
        "2005-03-29T12:00+01",
    ]
    expected = ["2005-03-26T12:00", "2005-03-27T11:00", "2005-03-28T12:00", "2005-03-29T12:00"]
    assert dates(text) == [f"{each}+01:00" for each in expected]
    stamps = pd.to_datetime(["2005-03-25 12:00", "2005-03-26 12:00", "2005-03-27 12:00"])
    column, values = read_axis("time", pd.Series(stamps.tz_localize("Europe/Berlin")), Origin(""))
    assert np.diff(values) * 24 == pytest.approx([24, 23])
    for same in (
        "2005-03-25 12:00",
        "2005-03-25T11:00Z",
        pd.Timestamp("2005-03-25 06:00", tz="EST"),
    ):
        assert parse_values(column, same) == values[0]


@pytest.mark.parametrize(
    "numbers", [[38455, 38456.5], ["20050413", "20050414"], [2005041300, 2005041412]]
)
def test_dates_as_numbers(numbers):
    assert dates(numbers)[1].startswith("2005-04-14")


def test_short_years_and_numbers_are_read_only_where_they_leave_no_doubt():
    assert dates(["15/01/62", "15/01/73"]) == ["1962-01-15", "1973-01-15"]
    assert dates([201912, 202001], "month") == ["2019-12-01", "2020-01-01"]
    assert dates([0, 43848]) == ["0", "43848"]
    assert "Write all four" in refusal(dates, ["15/01/39", "15/01/40"])
    assert "unknown order" in refusal(dates, [27012024, 3022024], "Tag")


def test_other_numbers_stay_numbers():
    assert dates([2004, 2005.5], "year") == ["2004", "2005.5"]
    assert dates([38455, 38456], "seconds") == ["38455", "38456"]
    assert dates(pd.to_timedelta([12, 36], "h")) == ["0.5", "1.5"]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (["01/01/2005", "01/02/2005"], "'01/02/2005' in the row with index 1.*dayfirst=True"),
        (["13/01/2005", "01/14/2005"], "one order"),
        ([datetime.datetime(2020, 12, 1), "13/01/2020"], "swapped their day and month"),
        (["2005-02-30"], "which is no date"),
        (["2005-04-13 25:00"], "which is no date"),
        (["2005-04-13 12:00 EST"], "which is no date"),
        (["2005-04-13T12:00Z", "2005-04-14"], "without a time zone"),
    ],
)
def test_what_is_in_doubt_is_refused(entries, message):
    with pytest.raises(gc.InputError, match=message):
        dates(entries)


def test_targets_follow_the_observations_order():
    column, _ = read_axis("time", pd.Series(["13/01/2005"]), Origin(""))
    assert column.format(parse_values(column, "01/02/2005")[0]) == "2005-02-01"


@given(st.lists(st.text("0123/-.:T Zapm+", max_size=18), min_size=1, max_size=3))
@pytest.mark.filterwarnings("ignore::geoconformal.GeoconformalWarning")
def test_any_text_gives_values_or_our_error(entries):
    try:
        _, values = read_axis("time", pd.Series(entries, name="date"), Origin(""))
    except gc.InputError:
        return
    assert len(values) == len(entries)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "gpkg", "parquet", "geojson"])
def test_dates_in_files(suffix):
    when = pd.to_datetime(["2005-04-13 06:00", None, "2005-04-15 00:00"])
    frame = pd.DataFrame({"lon": [9.0, 9.1, 9.2], "lat": 49.0, "when": when, "pm": 1.5})
    frame = gpd.GeoDataFrame(frame, geometry=gpd.points_from_xy(frame.lon, frame.lat), crs=4326)
    path = gc.write_points(frame.drop(columns=["lon", "lat"]), f"pm.{suffix}")
    with pytest.warns(gc.GeoconformalWarning, match="1 with a missing time"):
        found = read_observations(path, ReadOptions(crs=4326, time="when"))
    np.testing.assert_array_equal(found.axis_columns[0].shown(found.along[0]), when.dropna())
