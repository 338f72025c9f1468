"""Tables and vector files, as people save them."""

import shutil
import sqlite3
import warnings
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from fields import UTM, allow, bands, quick, wells
from tables import saved

import geoconformal as gc

FRAME = wells(30)
TABLE = pd.DataFrame({"x": FRAME.geometry.x, "y": FRAME.geometry.y, "zinc": FRAME["zinc"]}).round(4)
TABLE["site"] = "Müller"
TEXT = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")
with warnings.catch_warnings(action="ignore", category=gc.GeoconformalWarning):
    EXPECTED = bands(quick(TABLE, "zinc", crs=UTM).predict(FRAME))

# So few points show no pattern.
pytestmark = allow("noise")


def assert_read(path, **options):
    found = quick(path, "zinc", crs=UTM, **options).predict(FRAME)
    np.testing.assert_allclose(bands(found), EXPECTED, atol=1e-3)


def zinc_of(*entries, delimiter=","):
    rows = [
        delimiter.join([str(1000 + 7 * i), str(1000 + i * i), entry])
        for i, entry in enumerate(entries)
    ]
    path = saved("\n".join([delimiter.join(["x", "y", "zinc"]), *rows]))
    return quick(path, "zinc").validate(level=0.5).points["zinc"].tolist()


VARIANTS = {
    "bom": TEXT.encode("utf-8-sig"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "excel's hint": "sep=;\n" + EUROPEAN,
    "title": "Survey of 2024, by x\n,,,\n\n" + TEXT,
    "empty rows": TEXT.replace("\n", "\r\n,,,\r\n\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "spaces": TEXT.replace(",", " , "),
    "blanks as delimiter": TEXT.replace(",", "  "),
    "trailing delimiter": TEXT.replace("\n", ",\n"),
    "comments": "# x and y are metres\n" + TEXT + "# end\n",
    "case": HEADER.upper() + "\n" + BODY,
    "easting": "Easting (m),Northing (m),Zinc,site\n" + BODY,
    "qualified": "X_UTM,Y_UTM,zinc,site\n" + BODY,
    "line break in a cell": TEXT.replace("Müller", '"by the\nriver"'),
    "wkt": FRAME.to_wkt().rename(columns={"geometry": "WKT"}).to_csv(index=False),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_text_variants(name):
    assert_read(saved(VARIANTS[name]))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-le", "utf-32"])
def test_text_that_is_not_utf8_is_refused_until_its_encoding_is_given(encoding):
    path = saved(TEXT.encode(encoding))
    with pytest.raises(gc.InputError, match='encoding="cp1252"'):
        quick(path, "zinc", crs=UTM)
    model = quick(path, "zinc", crs=UTM, encoding=encoding)
    assert model.validate().points["site"][0] == "Müller"
    for targets in (TEXT.encode(encoding), TEXT.encode()):
        assert model.predict(saved(targets))["site"][0] == "Müller"


@pytest.mark.parametrize(
    ("entries", "delimiter", "expected"),
    [
        (["1.022", "2.500", "0.125"], ",", [1.022, 2.5, 0.125]),
        (["1,022", "2,5", "3"], ";", [1.022, 2.5, 3]),
        (["1.022,5", "2.000", "3"], ";", [1022.5, 2000, 3]),
        (['"1,022.5"', '"2,000"', "3"], ",", [1022.5, 2000, 3]),
        (["1\xa0022,5", "−2", "1,5E+3", "NA", "n/a"], ";", [1022.5, -2, 1500]),
    ],
)
@allow("dropped")
def test_spellings_of_numbers(entries, delimiter, expected):
    assert zinc_of(*entries, delimiter=delimiter) == expected


@pytest.mark.parametrize(
    ("entries", "delimiter", "message"),
    [
        (["1", "2", "~0.1", "lost"], ",", r"'~0.1' in row 4 \(and 1 more\)"),
        (["1,022", "640", "3"], ";", "'1,022' in row 2.*thousands"),
        (["1.022", "640", "3"], ";", "'1.022' in row 2.*thousands"),
        (["1.022", "640", "3"], "\t", "'1.022' in row 2.*thousands"),
        (["1.5", "2.5", "3,5"], ";", "'3,5' in row 4.*one mark"),
        (["1", "2,5", "3"], ",", "Row 3.*4 fields"),
        (["1", '"2', "3", "4"], ",", "Row 3.*quote"),
    ],
)
def test_doubtful_entries_are_reported_with_their_row(entries, delimiter, message):
    with pytest.raises(gc.GeoconformalError, match=message):
        zinc_of(*entries, delimiter=delimiter)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no usable rows"),
        (BODY, "x= and y="),
        ("a,b,zinc,site\n" + BODY, "'a', 'b', 'zinc'.*x= and y="),
        ("x,y,zinc,zinc\n" + BODY, "2 columns named 'zinc'"),
        ("x,y,lon,lat,zinc\n1,2,3,4,5", "x/y or lon/lat"),
        ("wkt,zinc\nPOINT (1 2),3\nPONT (1 2),3", "row 3, which is not WKT"),
    ],
)
def test_unusable_tables(content, message):
    with pytest.raises(gc.GeoconformalError, match=message):
        quick(saved(content), "zinc")


def test_a_column_of_codes_does_not_decide_what_a_mark_means():
    commas = saved('x,y,zinc,ids\n1,1,2.022,"1,2"\n5,2,3.500,"3,4"\n2,9,1.125,"5,6"')
    assert quick(commas, "zinc").validate(level=0.5).points["zinc"].tolist() == [2.022, 3.5, 1.125]
    with pytest.raises(ValueError, match="'2,022' in row 2"):
        quick(saved("x;y;zinc;id\n1;1;2,022;1.1\n5;2;3,500;1.2\n2;9;1,125;1.3"), "zinc")


def test_codes_among_the_targets_stay_as_typed():
    path = saved("x,y,plot,country,depth\n1,1,1.1,NA,0.50\n2,2,1.10,NA,NA")
    found = quick(TABLE, "zinc").predict(path, extras=["supported"])
    assert found.loc[1, ["plot", "country"]].tolist() == ["1.10", "NA"]
    np.testing.assert_array_equal(found["depth"], [0.5, np.nan])


def test_a_flatgeobuf_that_is_cut_short():
    wells().to_file("wells.fgb")
    with pytest.raises(ValueError, match="cut short"):
        quick(saved(Path("wells.fgb").read_bytes()[:-2000], "cut.fgb"), "zinc")


def test_feature_ids_reach_the_results():
    FRAME.assign(fid=np.arange(30) * 7 + 100).to_file("wells.gpkg")
    gc.write_points(quick(FRAME, "zinc").predict("wells.gpkg"), "out.csv")
    assert pd.read_csv("out.csv")["fid"].tolist()[:2] == [100, 107]


def test_named_coordinate_columns_serve_the_targets_too():
    path = saved("a,b,zinc,site\n" + BODY)
    assert_read(path, x="a", y="B")
    found = quick(path, "zinc", x="a", y="b", crs=UTM).predict(path)
    np.testing.assert_allclose(bands(found), EXPECTED, atol=1e-3)
    assert found.crs == UTM


def test_lon_lat_columns_are_degrees_whatever_the_model_is_in():
    degrees = FRAME.to_crs(4326).geometry
    path = saved(
        pd.DataFrame({"Latitude": degrees.y, "Longitude": degrees.x, "id": "007"}).to_csv(
            index=False
        )
    )
    found = quick(TABLE, "zinc", crs=UTM).predict(path)
    np.testing.assert_allclose(bands(found), EXPECTED, atol=1e-3)
    assert found["id"][0] == "007"


def test_excel_with_a_title_notes_and_a_choice_of_sheets():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("wells")
    for row in [["Survey"], [], list(TABLE.columns), *TABLE.to_numpy().tolist()]:
        sheet.append(row)
    book.save("wells.xlsx")
    assert_read("wells.xlsx")
    book.copy_worksheet(sheet)["C9"] = "~0.1"
    book.save("wells.xlsx")
    assert_read("wells.xlsx", layer="wells")
    with pytest.raises(ValueError, match="layer="):
        quick("wells.xlsx", "zinc")
    with pytest.raises(ValueError, match=r"'~0\.1' in row 9"):
        quick("wells.xlsx", "zinc", layer="wells Copy")


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "fgb", "parquet"])
def test_vector_formats(suffix):
    (FRAME.to_parquet if suffix == "parquet" else FRAME.to_file)(f"wells.{suffix}")
    assert_read(f"wells.{suffix}")
    Path(f"cut.{suffix}").write_bytes(Path(f"wells.{suffix}").read_bytes()[:90])
    with pytest.raises(gc.GeoconformalError, match="cannot be read"):
        quick(f"cut.{suffix}", "zinc")


def test_geojson_that_breaks_its_rules():
    text = FRAME.assign(site="Müller").to_json(ensure_ascii=False)
    Path("a.geojson").write_text(text.replace('"Feature"', '"Faeture"', 1), encoding="utf-8")
    with pytest.raises(ValueError, match="30 features, but only 29"):
        quick("a.geojson", "zinc")
    Path("b.geojson").write_text(text, encoding="cp1252")
    assert quick("b.geojson", "zinc", encoding="cp1252").validate().points["site"][0] == "Müller"


def test_a_zipped_folder_with_a_shapefile():
    Path("survey/gis").mkdir(parents=True)
    FRAME.to_file("survey/gis/wells.shp")
    assert_read(shutil.make_archive("wells", "zip", "survey"))


def test_several_layers_need_a_choice():
    FRAME[:5].to_file("wells.gpkg", layer="old")
    FRAME.to_file("wells.gpkg", layer="new")
    with pytest.raises(ValueError, match="2 layers: 'old', 'new'"):
        quick("wells.gpkg", "zinc")
    assert_read("wells.gpkg", layer="new")


@pytest.mark.parametrize("part", ["sheet1.xml", "workbook.xml", "the whole"])
@pytest.mark.parametrize("kept", [0.02, 0.5, 0.8])
def test_a_damaged_workbook_is_refused(part, kept):
    whole = gc.write_points(TABLE, "whole.xlsx").read_bytes()
    if part == "the whole":
        saved(whole[: int(kept * len(whole))], "cut.xlsx")
    else:
        with zipfile.ZipFile("whole.xlsx") as old, zipfile.ZipFile("cut.xlsx", "w") as new:
            for name in old.namelist():
                content = old.read(name)
                new.writestr(
                    name, content[: int(kept * len(content))] if name.endswith(part) else content
                )
    with pytest.raises(gc.InputError, match="cannot be read as a workbook"):
        quick("cut.xlsx", "zinc")


@pytest.mark.parametrize("srs", [0, -1])
def test_a_geopackages_undefined_crs_is_no_crs(srs):
    FRAME.to_file("bare.gpkg")
    with closing(sqlite3.connect("bare.gpkg")) as database, database:
        for table in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(f"UPDATE {table} SET srs_id = ?", [srs])
    assert_read("bare.gpkg")


def test_a_field_named_geometry_and_long_ids_beside_a_null_are_kept():
    ids = pd.array([2**60 + 1, None, *range(28)], "Int64")
    FRAME.rename_geometry("shape").assign(geometry="round", sample=ids).to_file("odd.gpkg")
    found = quick(FRAME, "zinc").predict("odd.gpkg")
    assert set(found["geometry_"]) == {"round"}
    gc.write_points(found, "out.csv")
    assert list(pd.read_csv("out.csv", dtype=str)["sample"].fillna("")[:2]) == [str(2**60 + 1), ""]
