"""Qualifiers, limits, units and codes under any heading; and no alarm where all is well."""

import numpy as np
import pandas as pd
import pytest
from fields import UTM, wells, write_raster
from pyproj import Transformer
from tables import assert_same, observe, refusal, rows_of, saved

import geoconformal as gc
from geoconformal.read.points import read_holdout
from geoconformal.read.units import known_unit, unit_of

PLACES = wells(90).get_coordinates().round()
FIELD = (wells(90)["zinc"] - 50).to_numpy() / 5
TRUE = np.exp(1 + FIELD).round(2)
LIMIT = np.tile([1.0, 2.0], 45)
BELOW = TRUE < LIMIT
WRITTEN = np.where(BELOW, [f"<{each:g}" for each in LIMIT], TRUE.astype(str))
CLASSES = np.random.default_rng(0).integers(4, size=90)


def read(value="Verdi", options=None, **columns):
    return observe(saved(PLACES.assign(**columns)), value, crs=UTM, **options or {})


@pytest.mark.parametrize(
    ("yes", "no"), [("<", ""), ("u.B.", ""), ("低于", "检出"), ("inf", "ok"), (1, 0), ("ND", "D")]
)
@pytest.mark.parametrize("before", [False, True])
def test_a_column_that_marks_limits_is_noticed_in_any_language(yes, no, before):
    columns = [("Verdi", np.maximum(TRUE, LIMIT)), ("Merknad", np.where(BELOW, yes, no))]
    table = {"pH": FIELD + 7, **dict(columns[:: -1 if before else 1])}
    if yes in ("<", "ND"):
        assert_same(read(**table), read(Verdi=WRITTEN), "qualifiers")
    else:
        assert "give censored='Merknad', and otherwise censored=[]" in refusal(read, **table)
    assert_same(read(options={"censored": "Merknad"}, **table), read(Verdi=WRITTEN))
    assert read(options={"censored": []}, **table)[0].censored is None


@pytest.mark.parametrize(
    "others",
    [
        {"use": np.where(CLASSES, "U", "R")},
        {"state": np.array(["ND", "SD", "MN", "MT"])[CLASSES]},
        {"class": np.where(BELOW, "low", "high")},
        {"sex": np.where(CLASSES, "m", "f")},
        {"flag": np.where(CLASSES, "", "J")},
        {"lead": TRUE[::-1], "lead_q": np.where(CLASSES, "", "U")},
        {"depth": TRUE[::-1], "depth_unit": np.where(CLASSES, "cm", "ft")},
        {"mdl": 0.01},
        {"year": 2016 + CLASSES, "zone": CLASSES + 1},
    ],
)
def test_other_columns_raise_no_alarm(others):
    assert_same(read(Verdi=TRUE, **others), read(Verdi=TRUE))


def test_true_zeros_and_counts_raise_no_alarm():
    rain = np.where(BELOW, 0, (TRUE - 0.9).round(1))
    assert not read(Verdi=rain, gauge=0.1, weather=np.where(BELOW, "dry", "wet"))[1]
    assert not read(Verdi=np.floor(TRUE), visit=1, size=np.where(TRUE < 3, "few", "many"))[1]


@pytest.mark.parametrize("name", ["Grense", "NWG", "Reporting Limit"])
def test_zeros_beside_their_limits(name):
    columns = {"Verdi": np.where(BELOW, 0, TRUE), name: np.tile(["1.00", "2.0"], 45)}
    if name == "Grense":
        assert f"detection_limit={name!r}" in refusal(read, **columns)
    else:
        assert_same(read(**columns), read(Verdi=WRITTEN), "qualifiers")
    assert_same(read(options={"detection_limit": name}, **columns), read(Verdi=WRITTEN))


def test_blanks_and_halves_beside_their_limits():
    blanks, limit = np.where(BELOW, np.nan, TRUE), {"detection_limit": "LOQ"}
    assert "is empty in" in refusal(read, Verdi=blanks, LOQ=LIMIT)
    found = read(options=limit, Verdi=blanks, LOQ=LIMIT)
    assert_same(found, read(Verdi=WRITTEN))
    halves = read(Verdi=np.where(BELOW, LIMIT / 2, TRUE), LOQ=LIMIT)
    assert_same(halves, read(Verdi=WRITTEN), "qualifiers")
    coded = read(options=limit | {"nodata": -9}, Verdi=np.where(BELOW, -9, TRUE), LOQ=LIMIT)[0]
    assert (len(coded), coded.censored) == (90 - BELOW.sum(), None)
    with pytest.raises(gc.InputError, match="above zero"):
        read(options={"detection_limit": 0}, Verdi=TRUE)


def test_a_limit_in_a_unit_of_its_own():
    columns = {
        "ResultMeasureValue": np.where(BELOW, np.nan, TRUE),
        "ResultMeasure/MeasureUnitCode": np.where(BELOW, "", "ug/l"),
        "ResultDetectionConditionText": np.where(BELOW, "Not Detected", ""),
        "LimitMeasure/MeasureValue": LIMIT / 1000,
        "LimitMeasure/MeasureUnitCode": "mg/l",
    }
    names = list(columns)
    found = read(names[0], {"censored": names[2], "detection_limit": names[3]}, **columns)
    assert assert_same(found, read(Verdi=WRITTEN)).unit == "ug/l"


@pytest.mark.parametrize(
    ("flag", "side"),
    [
        *((each, -1) for each in ("u", "UJ-", "J U", "U;B", "JU", "UX", "BU*", "ja", "< LOQ")),
        *((each, 0) for each in ("J-", "B,J", "*", "M", "JB*", "nein", "NJ")),
        *((each, None) for each in ("R", "UR", "J,R", "Rejected")),
    ],
)
def test_qualifiers(flag, side):
    found = read(options={"censored": "q"}, Verdi=np.sort(TRUE), q=[flag] + [""] * 89)[0]
    assert (len(found), found.sides[0]) == (89 if side is None else 90, side or 0)


@pytest.mark.parametrize("flag", ["DUP", "unknown", "K", "Y", "< >"])
def test_a_qualifier_that_could_mean_anything_is_refused(flag):
    with pytest.raises(gc.InputError, match="does not know"):
        read(options={"censored": "q"}, Verdi=TRUE, q=[flag, "U"] + [""] * 88)


@pytest.mark.parametrize(
    ("usual", "other", "power"),
    [
        ("µg/L", "MG/L", 3),
        ("mg/kg TS", "µg/kg TS", -3),
        ("mg kg-1", "g/100g", 4),
        ("ppm", "ppb", -3),
        ("g/t", "%", 4),
        ("ng/m³", "ug/m3", 3),
        ("µS/cm", "mS/m", 1),
        ("мкг/л", "мг/дм3", 3),
        ("kg/ha", "Mg/ha", 3),
        ("mm", "cm", 1),
    ],
)
def test_units_that_differ_by_a_power_of_ten(usual, other, power):
    numbers = [
        f"{e / 10.0**power:.12g}" if k == 0 else f"{e}" for e, k in zip(TRUE, CLASSES, strict=True)
    ]
    units = np.where(CLASSES, usual, other)
    in_cells = [f"{number} {unit}" for number, unit in zip(numbers, units, strict=True)]
    for columns in (
        {"Verdi": numbers, "Enhet": units},
        {"pH": FIELD, "Enhet": units, "Verdi": numbers},
        {"Verdi": in_cells},
    ):
        assert assert_same(read(**columns), read(Verdi=TRUE), "converted").unit == usual


@pytest.mark.parametrize(
    ("usual", "other"),
    [("mg/L", "ppm"), ("mg/kg dry", "mg/kg wet"), ("mg/L", "mmol/L"), ("m", "°C"), ("mg/L", "pH")],
)
def test_unlike_units_are_refused(usual, other):
    with pytest.raises(gc.InputError, match=f"cannot be converted.*'Enhet': '{usual}'"):
        read(Verdi=TRUE, Enhet=np.where(CLASSES, usual, other))


def test_words_that_are_no_units():
    assert not any(map(known_unit, ["U/J", "J", "n/a", "in situ", "Chalk", "10m", "UJ", ""]))
    assert unit_of("mg/l") == unit_of("MG / L") != unit_of("mg/kg")


def test_the_unit_that_is_asked_for_and_a_holdouts():
    mixed = {
        "Verdi": np.where(CLASSES, TRUE, TRUE * 1000),
        "unit": np.where(CLASSES, "g/l", "mg/l"),
    }
    found = read(options={"unit": "mg/L"}, **mixed)[0]
    np.testing.assert_allclose(found.values, 1000 * TRUE)
    holdout = PLACES.assign(Verdi=TRUE, unit="g/L")
    np.testing.assert_allclose(read_holdout(holdout, None, found, {}).values, found.values)
    with pytest.raises(gc.InputError, match="cannot be converted to mg/L"):
        read_holdout(holdout.assign(unit="mg/kg"), None, found, {})
    for stated, wanted, factor in (
        ("g/L", "mg/L", 1000),
        ("ft", "metres", 0.3048),
        ("degC", "°C", 1),
    ):
        found = read(options={"unit": wanted}, Verdi=TRUE, unit=stated)[0]
        np.testing.assert_allclose(found.values, factor * TRUE)
    assert "Leave out unit=" in refusal(read, options={"unit": "°C"}, Verdi=TRUE, unit="°F")
    with pytest.raises(gc.InputError, match="in row 2 without a unit"):
        read(Verdi=TRUE, unit=["", *mixed["unit"][1:]])


def test_limits_qualifiers_and_units_in_one_cell():
    cells = [f"{e.lstrip('<')} µg/m3 U" if "<" in e else f"{e}µg/m3" for e in WRITTEN]
    assert assert_same(read(Verdi=cells), read(Verdi=WRITTEN)).unit == "µg/m3"


@pytest.mark.parametrize("codes", [[99.99], [999.9], [999], [9999, 8888], [-9999, -7777]])
def test_codes_are_noticed_and_can_be_named(codes):
    values = np.concatenate([np.repeat(codes, 3), TRUE[3 * len(codes) :]])
    assert f"{codes[-1]:g}" in refusal(read, Verdi=values)
    assert len(read(options={"nodata": []}, Verdi=values)[0]) == 90
    for column in (
        values,
        values.astype(np.float32),
        [f"{e:.2f}".replace(".", ",") for e in values],
    ):
        found, notices = observe(PLACES.assign(Verdi=column), "Verdi", crs=UTM, nodata=codes)
        assert (len(found), list(notices)) == (90 - 3 * len(codes), ["rows-dropped"])


def test_nines_among_the_values_are_no_code():
    assert not read(Verdi=np.minimum(90 + 3 * TRUE, 99.9))[1]


@pytest.mark.parametrize("start", [0, -180])
def test_directions_under_any_heading(start):
    angles = (25 * FIELD - 25 * np.median(FIELD)) % 360 + start
    assert "directions" in refusal(read, Verdi=angles.round())
    assert not read(options={"unit": "mm"}, Verdi=angles.round())[1]
    spread = 360 * (FIELD - FIELD.min()) / np.ptp(FIELD) + start
    assert not read(Verdi=spread)[1]
    assert not read(Verdi=np.random.default_rng(0).uniform(start, start + 360, 90))[1]


def test_class_codes_and_quantities():
    def codes(cover, effect):
        return list(read(options={"covariates": ["c"]}, Verdi=FIELD + effect, c=cover)[1])

    zigzag = np.array([0, 3, -2, 2])[CLASSES]
    assert codes(CLASSES + 1, zigzag) == codes(10 * CLASSES, zigzag) == ["classes"]
    assert codes(np.array([211, 231, 311, 312])[CLASSES], 0) == ["classes"]
    for levels in ([1, 2, 3, 4], [5, 15, 30, 60], [2003, 2005, 2011, 2020], [0, 1, 0, 1]):
        assert not codes(np.array(levels)[CLASSES], CLASSES)
    patches = np.kron(np.random.default_rng(0).integers(1, 6, (5, 5)), np.ones((4, 4), "uint8"))
    slope = np.add.outer(np.arange(20), np.arange(20)) // 5
    for cells, expected in ((patches, ["classes"]), (slope, [])):
        covariates = {"c": write_raster("c.tif", cells.astype("uint8"))}
        assert list(read(options={"covariates": covariates}, Verdi=TRUE)[1]) == expected


@pytest.mark.parametrize(
    ("name", "entries"),
    [
        ("SRID", (32618, 32619)),
        ("układ", ("EPSG:32618", "EPSG:32619")),
        ("kod", (32618, 32619)),
        ("CRS", ("WGS 84 / UTM zone 18N", "WGS 84 / UTM zone 19N")),
        ("strefa", ("18N", "19N")),
    ],
)
def test_a_crs_for_each_row(name, entries):
    table = PLACES.assign(Verdi=TRUE, **{name: np.where(CLASSES, *entries)})
    expected = observe(table.drop(columns=name), "Verdi", crs=UTM)
    moved = Transformer.from_crs(UTM, 32619).transform(table["x"], table["y"])
    table["x"], table["y"] = np.where(CLASSES, [table["x"], table["y"]], moved)
    assert_same(observe(table, "Verdi", crs=UTM), expected, "coordinates")
    if name != "strefa":
        assert rows_of(observe(table, "Verdi")[0]) == rows_of(expected[0])
    else:
        with pytest.raises(gc.InputError, match=r"'strefa'.*zones 18 and 19.*crs="):
            observe(table, "Verdi")


def test_a_column_of_one_other_crs():
    assert "crs='EPSG:32619'" in refusal(read, Verdi=TRUE, epsg=32619)
    assert not read(options={"where": {"epsg": ".."}}, Verdi=TRUE, epsg=32619)[1]
    assert not read(Verdi=TRUE, epsg=32618)[1]


@pytest.mark.parametrize(
    ("angles", "slant"),
    [
        ({"Neigung": 60}, True),
        ({"kierunek": 135, "upad": -55}, True),
        ({"azimuth": 0, "dip": -90}, False),
        ({"inclination": 0}, False),
        ({"bedding_dip": 35}, False),
    ],
)
def test_holes_that_slant(angles, slant):
    holes = pd.concat([PLACES.assign(Verdi=TRUE, von=k, bis=k + 1, **angles) for k in range(3)])
    options = {"z": ("von", "bis"), "crs": UTM}
    if slant:
        assert "Desurvey" in refusal(observe, holes, "Verdi", **options)
        options["where"] = {list(angles)[-1]: ".."}
    assert not observe(holes, "Verdi", **options)[1]
    desurveyed = holes.assign(x=holes["x"] + holes["von"])
    assert not observe(desurveyed, "Verdi", z=("von", "bis"), crs=UTM)[1]
