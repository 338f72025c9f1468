"""Values that are known only to lie below or above a detection limit."""

import json
import pickle
import re
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from click.testing import CliRunner
from fields import UTM, allow, bands, coverage, read, waves
from hypothesis import given
from hypothesis import strategies as st
from margins import assert_covers
from scipy import special, stats

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.fitting.censoring import _NormalScores
from geoconformal.read import measurements
from geoconformal.read.schema import Measurement
from geoconformal.read.table import Origin, Table

pytestmark = allow("unsupported", "outliers")


def laboratory(count=300, limits=(0.8,), seed=0):
    """Observations with `true` values, their `limit` and the `result`; and 2,000 more."""
    rng = np.random.default_rng(seed)
    points = rng.random((count + 2000, 2))
    true, limit = np.exp(0.8 * waves(points, rng, 0.15)).round(3), rng.choice(limits, len(points))
    x, y = (1000 * points + [585_000, 4_510_000]).T.round(2)
    result = [f"<{b:g}" if a < b else f"{a:g}" for a, b in zip(true, limit, strict=True)]
    frame = pd.DataFrame({"x": x, "y": y, "true": true, "limit": limit, "result": result})
    return frame[:count], frame[count:]


@pytest.fixture(scope="module")
def fitted():
    known, new = laboratory()
    return gc.ConformalKriging().fit(known, "result", crs=UTM), known, new


def measured(entries, flags=None):
    table = pd.DataFrame({"zinc": entries} | ({} if flags is None else {"flag": flags}))
    table = Table(table, Origin("the table"))
    values, sides, *_ = measurements.measured(
        table, Measurement("zinc", flags=None if flags is None else "flag")
    )
    return values.tolist(), sides.tolist()


@pytest.mark.parametrize(
    ("entry", "side"),
    [
        *(
            (each, -1)
            for each in ("<0.1", "< 0.1", "<=0.1", "≤0.1", "＜0.1", "<.1", "<1E-1", "LT 0.1")
        ),
        *((each, -1) for each in ("ND<0.1", "ND (0.1)", "nd (<0.10)", "0.1 U", "0.1U", "0.1 UJ")),
        *((each, -1) for each in ("<0.1 U", "<LOD (0.1)", "0.1 ND", "U 0.1", "<\xa00.1")),
        *((each, 1) for each in (">0.1", "> 0.1", "≥0.1", ">=0.1")),
        *((each, 0) for each in ("0.1 J", "=0.1", "0.1 B")),
    ],
)
def test_limits_as_laboratories_write_them(entry, side):
    assert measured(["2.5", entry, 3]) == ([2.5, 0.1, 3], [0, side, 0])
    assert measured(["2,5", entry.replace(".", ","), "3"]) == ([2.5, 0.1, 3], [0, side, 0])


@pytest.mark.parametrize(
    "entry",
    ["ND", "n.d.", "BDL", "<LOD", "< LOQ", "<DL", "not detected", "Non-Detect", "<", ">LOQ"],
)
def test_a_limit_that_is_not_given_is_the_nearest_measured_value(entry):
    side, limit = (1, 3) if ">" in entry else (-1, 2.5)
    assert measured(["2.5", entry, "3", "0"]) == ([2.5, limit, 3, 0], [0, side, 0, 0])


@pytest.mark.parametrize(
    "entry", ["5<", "<>5", "1-5", "<1 or 2", "5 ug", "5 Z", "J", "<x", "yes", "(5)", "[5]", "-(5)"]
)
def test_other_text_is_refused_with_its_row(entry):
    with pytest.raises(
        gc.InputError, match=f"{re.escape(repr(entry))} in the row with index 1.*as <0.1"
    ):
        measured(["2.5", entry, "<1"])


def test_a_doubtful_mark_in_a_limit_is_refused():
    with pytest.raises(gc.InputError, match="decimal point or a thousands separator"):
        measured(["2", "<1,000", "3"])


@given(st.lists(st.text("<>=≤ 0.,1e-NDUJ(", max_size=7), min_size=1, max_size=4))
@pytest.mark.filterwarnings("ignore::geoconformal.GeoconformalWarning")
def test_any_text_gives_values_or_our_error(entries):
    try:
        values, sides = measured(entries)
    except gc.InputError:
        return
    assert not np.isnan(values)[np.array(sides) != 0].any()


@pytest.mark.parametrize(
    "flags",
    [[True, False, False], [1, 0, np.nan], ["<", "", None], ["U", "J", "="], ["Yes", "no", "N"]],
)
def test_flags(flags):
    assert measured([0.1, 2, 3], flags) == ([0.1, 2, 3], [-1, 0, 0])


def test_flags_that_are_doubtful():
    with pytest.raises(gc.InputError, match=r"'Z' in the row with index 2.*does not know"):
        measured([0.1, 2, 3], ["U", "", "Z"])
    with pytest.raises(gc.InputError, match="other side"):
        measured(["<1", "2"], [">", ""])
    assert measured([0, np.nan, -9999, 3], [*"UUU", ""]) == ([3] * 4, [-1, -1, -1, 0])


def test_ranks_match_the_kaplan_meier_estimate():
    rng = np.random.default_rng(0)
    true, limit = rng.normal(size=3000), rng.choice([-5, -0.5, 0.3], 3000)
    values, below = np.maximum(true, limit), true < limit
    scores = _NormalScores.fit(values, -1 * below).scores
    curve = stats.ecdf(stats.CensoredData.right_censored(-values, below)).sf
    np.testing.assert_allclose(special.ndtr(scores), curve.evaluate(-values), atol=2e-3)


def interval_score(found, values):
    missed = np.abs(values - np.clip(values, found["lower"], found["upper"]))
    return np.mean(found["width"] + 20 * missed)


@pytest.mark.slow
@pytest.mark.parametrize("limits", [(0.8,), (0.3, 0.8, 1.5)])
@pytest.mark.parametrize("transform", [None, "log"])
def test_true_values_are_covered_nearly_as_well_as_if_they_were_known(limits, transform):
    figures = []
    for known, new in (laboratory(limits=limits, seed=seed) for seed in range(6)):
        halved = np.where(known["true"] < known["limit"], known["limit"] / 2, known["true"])
        found = [
            gc.ConformalKriging(transform=transform).fit(known, each).predict(new)
            for each in ("result", "true", halved)
        ]
        assert found[0]["upper"].min() >= min(limits)
        assert found[0]["lower"].min() >= 0
        scores = [interval_score(each, new["true"]) for each in found]
        figures.append([coverage(found[0], new["true"]), *scores])
    # Bounds beyond a detection limit are made wide on purpose.
    assert_covers([each[0] for each in figures], most=0.935, sites=300, targets=2000)
    _, ours, uncensored, usual = np.mean(figures, axis=0)
    # Lower bounds fall to the floor, in case the values run on down to it as these do not.
    assert ours < min(1.2 * uncensored, usual)


@pytest.mark.slow
def test_values_above_a_limit_are_the_mirror_case():
    covered = []
    for known, new in (laboratory(seed=seed) for seed in range(6)):
        top = known["true"].quantile(0.75)
        model = gc.ConformalKriging().fit(
            known, [f">{top}" if e > top else e for e in known["true"]]
        )
        found = model.predict(new)
        assert found["lower"].max() <= top < found["upper"].quantile(0.8)
        assert "75 above a detection limit" in model.summary()
        covered.append(coverage(found, new["true"]))
    assert_covers(covered, most=0.935, sites=300, targets=2000)


def test_flags_text_row_order_and_storage_all_give_the_same(fitted):
    model, known, new = fitted
    below = known["true"] < 0.8
    flagged = known.assign(result=known["true"].clip(lower=0.8), flag=np.where(below, "<", ""))
    assert f"{below.sum()} below a detection limit of 0.8" in model.summary()
    for other in (
        gc.ConformalKriging().fit(flagged[::-1], "result", censored="flag", crs=UTM),
        gc.ConformalKriging().fit(flagged, "result", censored=below, crs=UTM),
        gc.load(model.save("lab.model")),
        pickle.loads(pickle.dumps(model)),
    ):
        np.testing.assert_allclose(bands(other.predict(new)), bands(model.predict(new)), atol=1e-9)


def test_validation_scores_ranges(fitted):
    model, _, new = fitted
    for level in (0.5, 0.9):
        check = model.validate(new, level=level)
        points, below = check.points, new["true"] < 0.8
        inside = points["true"].between(points["lower"], points["upper"])
        np.testing.assert_array_equal(
            points["covered"], inside | (below & (points["lower"] <= 0.8))
        )
        np.testing.assert_array_equal(points["covered"], points["plausibility"] > 1 - level)
    assert f"{below.sum()}, each covered if" in repr(check)
    assert "beyond a detection limit" in check.report("report.html").read_text("utf-8")
    exact = model.validate((new, "true")).points
    np.testing.assert_array_equal(exact["covered"], exact["plausibility"] > 0.1)


def test_a_holdout_is_read_with_the_same_flags(fitted):
    _, known, new = fitted
    known, new = (
        e.assign(result=e["true"].clip(lower=0.8), flag=e["true"] < 0.8) for e in (known, new)
    )
    model = gc.load(gc.ConformalKriging().fit(known, "result", censored="flag").save("m.model"))
    assert f"{new['flag'].sum()}, each covered if" in repr(model.validate(new))
    with pytest.raises(gc.InputError, match="nothing marks them"):
        model.validate(new.drop(columns="flag"))


@pytest.mark.parametrize("suffix", ["csv", "gpkg", "parquet", "xlsx"])
def test_they_are_written_back_as_they_came(fitted, suffix):
    model, known, _ = fitted
    readers = {"csv": pd.read_csv, "gpkg": gpd.read_file, "parquet": pd.read_parquet}
    for number, each in enumerate((model, gc.load(model.save("lab.model")))):
        path = gc.write_points(each.validate().points, f"points{number}.{suffix}")
        found = readers.get(suffix, partial(pd.read_excel, engine="openpyxl"))(path)["result"]
        assert found.astype(str).tolist() == known["result"].tolist()


def test_a_limit_is_not_kept_as_a_cells_value():
    known, _ = laboratory(100)
    known = known.assign(x=np.arange(100) % 10 + 0.5, y=9.5 - np.arange(100) // 10)
    known["result"] = np.where(known["x"] < 3, "<3", (known["x"] + known["true"]).astype(str))
    model = gc.ConformalKriging().fit(known, "result")
    width = read(model.to_raster("m.tif", bounds=(0, 0, 10, 10), resolution=1, observed="keep"))[2]
    np.testing.assert_array_equal(width.ravel() > 0, known["x"] < 3)


def test_other_methods_say_that_they_cannot(fitted):
    known = fitted[1][:80]
    with pytest.raises(gc.InputError, match="'lscp' cannot use values beyond a detection limit"):
        gc.ConformalKriging("lscp").fit(known, "result")
    with pytest.warns(gc.GeoconformalWarning, match="gaussian cannot use detection limits"):
        assert gc.compare(known, "result", ["gaussian"])["coverage"].item() > 0.8


def test_a_limit_that_the_limits_rule_out(fitted):
    with pytest.raises(gc.InputError, match=r"has <0\.8, which limits= rules out"):
        gc.ConformalKriging(limits=(0.8, None)).fit(fitted[1], "result")


def test_too_few_measured_values(fitted):
    with pytest.raises(gc.InputError, match="2 measured values beside 28"):
        gc.ConformalKriging().fit(fitted[1][:30], ["<1"] * 28 + [2, 3])


def test_a_repeated_negative_number_may_be_a_code(fitted):
    known = fitted[1]
    with pytest.raises(gc.InputError, match=r"is -0.8 in \d+ rows.*detection_limit=0.8"):
        gc.ConformalKriging("lscp").fit(known, known["true"].where(known["true"] >= 0.8, -0.8))


def test_the_shell(fitted):
    model, known, _ = fitted
    known = known.assign(number=known["true"].clip(lower=0.8), flag=known["true"] < 0.8)
    known.assign(result=known["result"].str.replace(".", ",")).to_csv(
        "lab.csv", sep=";", decimal=","
    )
    for options in ("--value result", "--value number --censored flag"):
        result = CliRunner().invoke(main, f"validate lab.csv --crs {UTM} {options} --json".split())
        assert json.loads(result.stdout)["mean_width"] == pytest.approx(model.validate().mean_width)


FIELD = shapely.box(585_200, 4_510_200, 585_800, 4_510_800)


@pytest.mark.parametrize(
    "answer",
    [
        lambda model, limit: model.predict([(585_500, 4_510_500)], exceeds=[limit]),
        lambda model, limit: model.to_xarray(resolution=100, exceeds=[limit]),
        lambda model, limit: model.zonal_mean(FIELD, exceeds=[limit]),
        lambda model, limit: model.zonal_area(FIELD, limit),
        lambda model, limit: model.delineate(limit, resolution=100),
        lambda model, limit: model.suggest_sites(1, limit, resolution=100),
    ],
)
def test_a_threshold_below_the_detection_limit_is_refused(fitted, answer):
    model, known, _ = fitted
    answer(model, 0.8)  # Every non-detect is known to be under this.
    hidden = (known["true"] < 0.8).sum()
    with pytest.raises(gc.InputError, match=f"0.5 is below .* {hidden} of the 300"):
        answer(model, 0.5)


def test_a_threshold_above_the_range_is_refused_unless_few_values_are_there():
    known, new = laboratory(limits=(0,))
    few, many = known["true"].quantile([0.98, 0.8]).round(3)

    def chances(top):
        results = known["result"].where(known["true"] < top, f">{top}")
        model = gc.ConformalKriging().fit(known.assign(result=results), "result", crs=UTM)
        return model.predict(new[:5], exceeds=[top + 1])

    chances(few)
    with pytest.raises(gc.InputError, match="above the detection limit of 60 of"):
        chances(many)
