"""What is written reads back the same in other programs, or the user is told."""

import datetime

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import rasterio
import shapely
import xarray as xr
from fields import allow, quick, unit_square, wells

import geoconformal as gc

pytestmark = allow("unsupported")

SUFFIXES = ["gpkg", "shp", "geojson", "fgb", "parquet", "csv", "xlsx"]
NOON = pd.Series(pd.to_datetime(["2020-01-01 12:30", "2020-07-01 12:30", None]))
DATES = {
    "hours": NOON,
    "before Excel": pd.Series(np.array(["1850-07-01", "1900-02-28", "NaT"], "M8[s]")),
    "far": pd.Series(np.array(["0850-07-01T06:00", "2500-01-01", "NaT"], "M8[s]")),
    "summer time": NOON.dt.tz_localize("Europe/Berlin"),
    "odd offset": NOON.dt.tz_localize(datetime.timezone(datetime.timedelta(minutes=20))),
    "two zones": pd.Series([*map(pd.Timestamp, ["2020-01-01T10+01", "2020-01-01T10-07"]), None]),
    "arrow": NOON.astype("timestamp[s][pyarrow]"),
    "zoned arrow": NOON.dt.tz_localize("Asia/Tokyo").astype(
        pd.ArrowDtype(pa.timestamp("s", "Asia/Tokyo"))
    ),
    "categories": NOON.astype("category"),
}
OTHERS = {
    "unsigned": pd.Series([2**63 + 5, 1], dtype="uint64"),
    "long": pd.Series([2**62 + 1, 7]),
    "long arrow": pd.Series([2**62 + 1, 7], dtype="int64[pyarrow]"),
    "half": pd.Series([1.5, 2.25], dtype="float16"),
    "sparse": pd.Series([1.5, 2.25], dtype="Sparse[float]"),
    "complex": pd.Series([1 + 2j, 3 - 1j]),
    "classes": pd.cut(pd.Series([1, 5]), [0, 2, 6]),
    "months": pd.Series(pd.period_range("2020-01", periods=2, freq="M")),
    "escapes": pd.Series(["Site_x0020_Name", "_x005F_x0041_"]),
}


def round_trip(column, suffix):
    """The column as a program that knows nothing of this package reads it back."""
    geometry = gpd.points_from_xy(column.index, column.index, crs=4326)
    path = gc.write_points(gpd.GeoDataFrame({"c": column}, geometry=geometry), f"out.{suffix}")
    if suffix == "xlsx":
        return pd.read_excel(path, engine="calamine", dtype=object)["c"]
    if suffix == "csv":
        return pd.read_csv(path, dtype=str)["c"]
    return (gpd.read_parquet if suffix == "parquet" else gpd.read_file)(path)["c"]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", DATES)
def test_dates_read_back_as_the_same_instants(name, suffix):
    def instants(column):
        return [None if pd.isna(each) else pd.Timestamp(each) for each in column]

    assert instants(round_trip(DATES[name], suffix)) == instants(DATES[name])


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", OTHERS)
def test_rarer_types_read_back_as_what_they_showed(name, suffix):
    assert list(map(str, round_trip(OTHERS[name], suffix))) == list(map(str, OTHERS[name]))


def test_a_long_number_beside_a_blank_keeps_its_digits_in_csv():
    assert round_trip(pd.Series([2**60 + 1, None], dtype=object), "csv")[0] == str(2**60 + 1)


@pytest.mark.parametrize(
    ("entry", "suffix", "message"),
    [
        (-3.4e38, "shp", "more than 23 digits"),
        ("é" * 128, "shp", "1 text of more than 254 bytes"),
        ("a\0b", "gpkg", "the character NUL"),
    ],
)
def test_a_loss_is_refused_before_the_file_is_written(entry, suffix, message, tmp_path):
    with pytest.raises(gc.InputError, match=message):
        round_trip(pd.Series([entry]), suffix)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["x" * 32_768, "🌲" * 40_000], ids=["letters", "emoji"])
def test_long_text_in_a_workbook_continues_in_further_columns(text):
    polygon = shapely.Point(9, 50).buffer(1, 400)
    frame = gpd.GeoDataFrame({"note": [text, "short"], "note_2": 7}, geometry=[polygon, None])
    with pytest.warns(gc.GeoconformalWarning, match="32,767 characters.* continues in") as said:
        path = gc.write_points(frame, "out.xlsx")
    back = pd.read_excel(path, engine="openpyxl", keep_default_na=False)
    assert len(said) == 2
    assert shapely.from_wkt("".join(back.filter(like="wkt").iloc[0])) == polygon
    notes = back.drop(columns="note_2").filter(like="note")
    assert ["".join(row) for row in notes.to_numpy()] == [text, "short"]
    assert max(len(each.encode("utf-16-le")) for each in notes.iloc[0]) <= 2 * 32_767


def test_a_workbook_is_one_that_excel_opens():
    frame = pd.DataFrame({"a_x0020_b": pd.Series([np.float32(1.5), "x" * 32_767], dtype=object)})
    sheet = openpyxl.load_workbook(gc.write_points(frame, "out.xlsx", layer="'a/b'")).active
    assert (sheet.title, sheet["A1"].value, sheet["A2"].value) == ("_a_b_", "a_x0020_b", 1.5)
    for bad, message in (
        (pd.DataFrame({"a": ["\uffff"]}), "control character"),
        (pd.DataFrame(np.zeros((1, 16_385))), "16,384 columns"),
    ):
        with pytest.raises(gc.InputError, match=message):
            gc.write_points(bad, "bad.xlsx")


def series(dates):
    return pd.concat(
        [wells(25).assign(date=e, zinc=wells(25, k).zinc) for k, e in enumerate(dates)]
    )


@allow("noise")
@pytest.mark.parametrize(
    ("pattern", "first"),
    [
        ("160{}-07-01", "1600-07-01T00:00"),
        ("230{}-07-01", "2300-07-01T00:00"),
        ("2020-01-01T1{}:00+09:00", "2020-01-01T01:00"),
        ("2020-01-01T1{}:00-03:30", "2020-01-01T13:30"),
        ("2020-01-01T1{}:00", "2020-01-01T10:00"),
    ],
)
def test_the_dates_of_a_cube_read_back_in_utc(pattern, first):
    dates = [pattern.format(k) for k in range(6)]
    model = gc.ConformalKriging("gaussian").fit(series(dates), "zinc", time="date")
    for time in dates[:2], dates[0]:
        model.to_xarray(resolution=500, time=time).to_netcdf("cube.nc")
        with xr.open_dataset("cube.nc", decode_times=xr.coders.CFDatetimeCoder(True)) as back:
            assert back["time"].to_numpy().flat[0].isoformat() == f"{first}:00"


@pytest.mark.parametrize("planar", [False, True])
def test_a_dataset_saved_as_netcdf_lies_where_the_geotiff_does_in_gdal(planar):
    points, values = unit_square()
    model = quick(points * 1000, values) if planar else quick(wells(), "zinc")
    model.to_xarray(resolution=100).to_netcdf("map.nc")
    with (
        rasterio.open(model.to_raster("map.tif", resolution=100)) as tiff,
        rasterio.open("netcdf:map.nc:lower") as netcdf,
    ):
        assert (netcdf.crs, tuple(netcdf.transform)) == (tiff.crs, pytest.approx(tiff.transform))
        np.testing.assert_array_equal(netcdf.read(1), tiff.read(1))
