"""Whatever is noticed ends in one sensible reading, a refusal that can be settled, or silence."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
import shapely
from fields import SOUTH, UTM, WEST, allow, north_up, read, waves, write_raster
from tables import observe, refusal, rows_of, saved

import geoconformal as gc

SITE = shapely.box(WEST, SOUTH, WEST + 1000, SOUTH + 1000)


def field(table, seed=0):
    return waves(table[["x", "y"]].to_numpy() - [WEST, SOUTH], np.random.default_rng(seed), 150, 0)


def soil(count=120, seed=0):
    rng = np.random.default_rng([seed, 1])
    table = pd.DataFrame(
        rng.uniform(0, 1000, (count, 2)).round(1) + np.array([WEST, SOUTH]), columns=["x", "y"]
    )
    return table.assign(bly=(50 * np.exp(0.6 * field(table) + rng.normal(0, 0.15, count))).round(1))


def rows(table, value="bly", **options):
    return rows_of(observe(table, value, **{"crs": UTM} | options)[0])


def advice(table, value="bly", **options):
    """The settings that a refusal names with a value."""
    with pytest.raises(gc.InputError) as error:
        rows(table, value, **options)
    return [{e.name: e.value} for e in error.value.notice.options if e.value is not None]


def twice(name, first, second, change, count=120):
    table = soil()
    again = table[:count].assign(bly=change(table[:count]), **{name: second})
    return pd.concat([table.assign(**{name: first}), again], ignore_index=True)


def noisy(table, size=0.15):
    return (table["bly"] * np.random.default_rng(5).lognormal(0, size, len(table))).round(1)


SOIL = soil()
LOW = SOIL["bly"] < 30
DAYS = pd.to_timedelta(np.arange(120) % 50, "D")
DOUBTFUL = {
    "two analytes of one size": twice("ämne", "Pb", "Zn", lambda e: 50 * np.exp(0.6 * field(e, 3))),
    "two campaigns": twice(
        "dato",
        pd.Timestamp(2015, 5, 1) + DAYS,
        pd.Timestamp(2024, 5, 1) + DAYS,
        lambda e: e["bly"] / 2,
    ),
    "uneven depths": twice(
        "djup", np.arange(120) / 900, 1 + np.arange(120) / 300, lambda e: e["bly"] / 2
    ),
    "revisits a step aside": twice("år", 2015, 2024, lambda e: 2 * e["bly"]).eval(
        "x = x + (år > 2020)"
    ),
    "five blanks": twice("typ", "prov", "blank", lambda e: 0.1 + e.index / 50, count=5),
    "analytes at different sites": SOIL.assign(Parameter=["lead", "zinc"] * 60),
    "the end of a scale": SOIL.assign(bly=SOIL["bly"].mask(SOIL.index < 4, 500)),
    "minus the limit": SOIL.assign(bly=SOIL["bly"].mask(LOW, -30)),
    "a foreign qualifier": SOIL.assign(bly=SOIL["bly"].clip(30), anm=np.where(LOW, "ej påv", "")),
    "blanks beside limits": SOIL.assign(bly=SOIL["bly"].mask(LOW), LOQ=30),
    "codes of classes": SOIL.assign(
        bly=np.array([31, 12, 57, 24])[np.digitize(field(SOIL), [-0.7, 0, 0.7])]
    ),
    "x and y swapped": SOIL.rename(columns={"x": "y", "y": "x"}),
    "another CRS": SOIL.assign(srid=32619),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubt_is_refused_and_each_way_of_settling_it_works(name):
    ways = advice(DOUBTFUL[name])
    for way in [ways[0] | ways[1]] if "x" in ways[0] else ways:
        assert rows(DOUBTFUL[name], **way)
    assert len(ways) >= 2


def test_one_refusal_lists_every_doubt():
    table = twice("kind", "top", "sub", lambda e: e["bly"] / 4).assign(epsg=32619)
    table.loc[:3, "bly"] = 999.9
    lines = refusal(rows, table).splitlines()
    assert lines[0] == "The data leave 3 things in doubt:"
    assert all(
        word in line for word, line in zip(("epsg", "999.9", "kind"), lines[1:], strict=True)
    )


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (twice("type", "sample", "duplicate", noisy, 30), {}),
        (twice("lab", "A", "B", lambda e: 1.05 * noisy(e)).assign(zinc=lambda e: 3 * e["bly"]), {}),
        (SOIL.assign(bly=np.rint(40 * (field(SOIL) - field(SOIL).min()) - 99)), {}),
        (SOIL.assign(bly=np.append([-1, -1], (SOIL["bly"][2:] - SOIL["bly"].min()) / 9)), {}),
        (SOIL.assign(setting=np.where(LOW, "R", "U")), {}),
        (SOIL.assign(bly=np.maximum(SOIL["bly"] - 30, 0), RL=20 + field(SOIL, 4)), {}),
        (
            SOIL.assign(direct_runoff=np.interp(SOIL["bly"], [20, 120], [0, 340])),
            {"value": "direct_runoff"},
        ),
        (SOIL.assign(site=[*(f"Well {k}" for k in range(119)), "Mean Creek"]), {}),
        (
            SOIL.assign(bly=SOIL["bly"].mask(SOIL.index < 9, 400), nd=SOIL.index < 9),
            {"censored": "nd"},
        ),
        (SOIL.assign(y=SOIL["y"] + 20_000 * (SOIL.index == 0)), {}),
        (
            SOIL.assign(
                row=SOIL.index % 8, geology=np.digitize(SOIL["x"], WEST + np.arange(8) * 125)
            ),
            {},
        ),
    ],
)
def test_a_clean_table_is_read_whole_and_in_silence(table, options):
    for data in (table, saved(table)):
        found, told = observe(data, **{"value": "bly", "crs": UTM} | options)
        assert (len(found), told) == (len(table), {})
        np.testing.assert_allclose(found.values, table[options.get("value", "bly")])


@pytest.mark.parametrize("code", [-99, -9999, -32768, 1e20, -3.4028235e38])
def test_a_sure_code_is_missing_wherever_it_stands(code):
    table = SOIL.assign(height=300 + 50 * field(SOIL, 2), depth=SOIL.index % 3 / 10)
    options = {"covariates": ["height"], "z": "depth"}
    for column in ("bly", "height", "depth", "x"):
        coded = table.assign(**{column: table[column].mask(table.index < 2, code)})
        assert rows(coded, **options) == rows(table[2:], **options)
    assert len(rows(SOIL.assign(bly=SOIL["bly"].mask(SOIL.index < 2, code)), nodata=[])) == 120


def test_flags_of_detection_are_read_the_right_way_round():
    table = SOIL.assign(bly=SOIL["bly"].clip(30))
    for name, yes, no in (("påvisad", "ja", "nej"), ("detect_flag", "Y", ""), ("ok", 1, 0)):
        flagged = table.assign(**{name: np.where(LOW, no, yes)})
        assert rows(flagged, censored=name) == rows(table, censored=LOW)


def test_totals_are_known_by_their_numbers_in_any_language():
    table = SOIL.assign(prov=[f"P{k}" for k in SOIL.index])
    parts = []
    for _, part in table.groupby(table.index // 40):
        total = part.agg({"x": "mean", "y": "mean", "bly": "sum"}).round(2)
        parts += [part, pd.DataFrame([{**total, "prov": "Razem"}])]
    assert rows(saved(pd.concat(parts))) == rows(SOIL)


def test_spellings_of_one_class_are_one_class():
    names = np.where(LOW, "forêt", "Prairie").tolist()
    names[:9] = [unicodedata.normalize("NFD", each).upper() + " " for each in names[:9]]
    assert observe(SOIL.assign(bly=names), "bly", crs=UTM)[0].classes == ("Prairie", "forêt")


def test_a_map_leaves_untested_land_empty_and_other_answers_allow_for_it():
    model = gc.ConformalKriging().fit(SOIL, "bly", crs=UTM)
    wide = shapely.box(WEST, SOUTH, WEST + 4000, SOUTH + 1000)
    options = {"bounds": wide.bounds, "resolution": 100}
    marked = model.to_xarray(extras=["supported"], **options)
    with pytest.warns(gc.GeoconformalWarning, match="are left empty"):
        plain = model.to_xarray(**options)
    np.testing.assert_array_equal(plain["upper"], marked["upper"].where(marked["supported"] == 1))
    assert plain["upper"][:, :10].notnull().all()
    assert plain["upper"][:, 25:].isnull().all()

    outlines = model.delineate(150, mask=wide, resolution=100).set_index("status")
    far = shapely.box(WEST + 2500, SOUTH, WEST + 4000, SOUTH + 1000)
    assert outlines.geometry["undecided"].contains(far)
    with pytest.warns(gc.GeoconformalWarning, match="unsupported"):
        area = model.zonal_area(wide, 150).iloc[0]
    assert area["upper"] >= area["area"] * (1 - area["supported"]) > 1.5e6
    with pytest.raises(gc.InputError, match=r"would be empty.*extras=\['supported'\]"):
        model.to_xarray(bounds=(WEST + 3000, SOUTH, WEST + 4000, SOUTH + 1000))


@allow("noise", "negative", "outliers")
@pytest.mark.parametrize("method", ["adaptive", "lscp"])
@pytest.mark.parametrize("count", [20, 60, 400])
def test_an_evenly_sampled_square_gets_a_whole_map(method, count):
    for seed in range(4):
        model = gc.ConformalKriging(method).fit(soil(count, seed), "bly", crs=UTM)
        assert model.to_xarray(bounds=SITE.bounds, resolution=50)["width"].notnull().all()


@allow("unsupported")
def test_the_gaps_of_a_raster_are_all_filled():
    cells = np.add.outer(np.sin(np.arange(40) / 4), np.cos(np.arange(40) / 5)) + 9
    cells[:, 8:] = np.nan
    model = gc.ConformalKriging("gaussian").fit(write_raster("in.tif", cells, north_up(25)))
    assert np.isfinite(read(model.to_raster("out.tif"))).all()


def test_a_far_sample_sets_neither_the_map_nor_the_hull():
    model = gc.ConformalKriging().fit(
        SOIL.assign(y=SOIL["y"] + 9e4 * (SOIL.index == 0)), "bly", crs=UTM
    )
    assert np.ptp(model.to_xarray(resolution=50)["y"].to_numpy()) < 1100
    assert model.zonal_mean("hull")["area"][0] < 1.2e6


@allow("negative")
@pytest.mark.parametrize(("name", "unit"), [("luft", "°C"), ("Temperatur", None), ("luft", None)])
def test_a_trend_may_lead_temperatures_below_zero(name, unit):
    heights = np.random.default_rng(0).uniform(100, 900, 120)
    table = SOIL.assign(height=heights, **{name: 7 - 0.0065 * heights + 0.2 * field(SOIL)})
    model = gc.ConformalKriging().fit(table, name, covariates=["height"], unit=unit, crs=UTM)
    assert model.predict(table[:3].assign(height=1400))["upper"].max() < 0


@pytest.mark.filterwarnings("ignore::geoconformal.GeoconformalWarning")
def test_one_peak_near_360_is_no_direction():
    rng = np.random.default_rng(0)
    values = np.append(rng.lognormal(0, 1, 59), 340.5)
    assert "to 340.5" in gc.ConformalKriging().fit(rng.random((60, 2)), values).summary()


@pytest.mark.filterwarnings("ignore::geoconformal.GeoconformalWarning")
def test_a_few_pairs_of_near_stations_are_no_repeats():
    rng, (station, day) = np.random.default_rng(0), np.indices((30, 20)).reshape(2, -1)
    places = rng.uniform(0, 1000, (30, 2))
    places[:2] = places[2:4] + 3
    rows = pd.DataFrame(places[station], columns=["x", "y"]).assign(station=station, day=day)
    rows["level"] = 3 * (station < 2) + rng.normal(0, 0.3, len(rows))
    assert "30 places" in gc.ConformalKriging().fit(rows, "level", time="day").summary()


def test_repeated_negative_values_are_doubted_only_if_they_look_typed():
    table = soil(30).assign(bly=np.r_[[-5, -2, -1] * 2, np.linspace(20, 30, 24)])
    assert {"nodata": [-5, -2, -1]} in advice(table)
    # Such as whole numbers that were standardised.
    assert len(observe(table.assign(bly=table["bly"] / 13.6), "bly", crs=UTM)[0]) == 30
