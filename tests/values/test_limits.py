"""Limits that the data keep to, masses at them, presence, and whole numbers."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from fields import allow, coverage, read, waves
from hypothesis import given
from hypothesis import strategies as st
from margins import assert_covers
from scipy import special
from sklearn.linear_model import LogisticRegression

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.values import presence as chance
from geoconformal.values.kind import Estimate

pytestmark = allow("unsupported", "outliers")

KINDS = {
    "rain": lambda field, rng: np.maximum(field + rng.normal(0, 0.2, len(field)), 0) ** 1.5,
    "cover": lambda field, rng: np.clip(50 + 50 * field + rng.normal(0, 10, len(field)), 0, 100),
    "counts": lambda field, rng: 1.0 * rng.poisson(np.exp(1.2 * field)),
    "presence": lambda field, rng: 1.0 * (rng.random(len(field)) < special.ndtr(1.5 * field)),
}


def survey(kind, count=400, seed=0):
    """Observations, and 2,000 more to test on."""
    rng = np.random.default_rng(seed)
    points, slope = rng.random((count + 2000, 2)), rng.standard_normal(count + 2000)
    values = KINDS[kind](waves(points, rng, 0.15, noise=0) + 0.2 * slope, rng)
    x, y = 1000 * points.T
    frame = pd.DataFrame({"x": x, "y": y, "slope": slope, "value": values})
    return frame[:count], frame[count:]


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    known, new = survey(request.param)
    return (
        request.param,
        gc.ConformalKriging().fit(known, "value", covariates=["slope"]),
        known,
        new,
    )


def limits_line(values, method="adaptive", **settings):
    points = np.random.default_rng(0).random((len(values), 2))
    points = points[np.argsort(points[:, 0])]
    summary = gc.ConformalKriging(method, **settings).fit(points, np.sort(values)).summary()
    return next((each[8:].strip() for each in summary.splitlines() if each[2:8] == "limits"), None)


RAMP = np.linspace(0.01, 0.9, 90)


@pytest.mark.parametrize(
    ("values", "span"),
    [
        (RAMP, "0 to inf"),
        (RAMP - 0.02, None),
        (-RAMP, None),
        ([*RAMP, 1, 1, 0.99], "0 to 1"),
        ([*100 * RAMP, 100, 99.5, 99.9], "0 to 100"),
        ([*100 * RAMP, 100, 100, 100.1], "0 to inf"),
        ([*255 * RAMP, *[255] * 10], "0 to 255"),
        ([*-RAMP, *[0] * 10], "-inf to 0"),
        ([*5 + RAMP, *[5] * 10], "5 to inf"),
        ([1] * 60 + [2, 3] * 5, "0 to inf"),
    ],
)
def test_the_limits_that_are_assumed(values, span):
    assert limits_line(values) == (span and f"{span}, assumed as the values keep to that")


def test_only_the_default_method_assumes_limits_and_only_if_left_to():
    assert limits_line(RAMP, "lscp") is None
    assert limits_line(RAMP, limits=None) is None
    assert limits_line(RAMP, limits=(-1, 2)) == "-1 to 2"
    with pytest.raises(gc.InputError, match="'auto', None, or a pair"):
        gc.ConformalKriging(limits="positive")


@pytest.mark.parametrize("limits", [None, (None, None)])
def test_without_limits_counts_are_plain_numbers(limits):
    known, new = survey("counts")
    model = gc.ConformalKriging(limits=limits).fit(known, "value")
    with pytest.warns(gc.GeoconformalWarning, match="lower bound below zero"):
        assert np.all(model.predict(new)["upper"] % 1 > 0)
    assert model.validate().brier_score is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_value_is_covered(kind):
    shares = []
    for known, new in (survey(kind, seed=seed) for seed in range(8)):
        model = gc.ConformalKriging().fit(known, "value", covariates=["slope"])
        shares.append(coverage(model.predict(new), new["value"]))
    # Each side may miss 5%, but a bound that lies on a limit misses nothing.
    assert_covers(shares, most=0.9 if kind == "presence" else 0.95, sites=400, targets=2000)


def test_results_keep_to_the_limits(case):
    kind, model, _, new = case
    found = model.predict(new)
    most = {"cover": 100, "presence": 1}.get(kind, np.inf)
    assert 0 <= found[["lower", "prediction"]].min().min() <= found["upper"].max() <= most
    assert found["prediction"].mean() == pytest.approx(new["value"].mean(), rel=0.12)
    if kind != "presence":
        assert found["prediction"].between(found["lower"], found["upper"]).all()
    assert np.all(found[["lower", "upper"]] % 1 == 0) == (kind in ("counts", "presence"))


def test_the_chance_of_passing_zero_is_calibrated_and_beats_a_constant(case):
    _, model, _, new = case
    chances, passed = model.predict(new, exceeds=[0])["p_gt_0"], new["value"] > 0
    assert np.mean((chances - passed) ** 2) < 0.8 * passed.var()
    assert (chances - passed).groupby(pd.qcut(chances, 5)).mean().abs().max() < 0.09


@pytest.mark.slow
def test_between_clusters_the_chance_is_not_overconfident():
    found = []
    for rng in map(np.random.default_rng, range(16)):
        clusters = rng.random((15, 1, 2)) + rng.normal(0, 0.02, (15, 20, 2))
        points = np.vstack([*clusters, rng.random((1000, 2))])
        values = np.maximum(waves(points, rng, noise=0.1) + 0.3, 0)
        model = gc.ConformalKriging().fit(points[:300], values[:300])
        found.append(model.predict(points[300:], exceeds=[0]).assign(value=values[300:]))
    assert_covers([coverage(each, each["value"]) for each in found], most=0.95, within=0.03)
    found = pd.concat(found)
    assert np.mean(found["value"][found["p_gt_0"] > 0.9] > 0) > 0.92


@given(level=st.floats(0.8, 0.99))
def test_chances_agree_with_the_bounds_and_with_each_other(case, level):
    kind, model, known, new = case
    steps = [-1, 0, 1e-9, *np.quantile(known["value"], [0.6, 0.8, 0.95]), 99.999, 100, 1e6]
    found = model.predict(new[:200], level=level, exceeds=sorted(steps))
    chances, tail = found.filter(like="p_gt"), (1 - level) / 2
    assert np.all(np.diff(chances) <= 1e-12)
    assert (chances.iloc[:, 0].min(), chances.iloc[:, -1].max()) == (1, 0)
    if kind != "presence":
        np.testing.assert_array_equal(found["upper"] > 0, found["p_gt_0"] > tail)
        np.testing.assert_array_equal(found["lower"] > 0, found["p_gt_0"] > 1 - tail)
    if kind == "cover":
        np.testing.assert_array_equal(found["upper"] == 100, found["p_gt_99.999"] >= tail)


def test_an_interval_holds_the_values_that_are_plausible_enough(case):
    _, model, _, new = case
    for level in (0.5, 0.8, 0.95):
        points = model.validate(new, level=level).points
        np.testing.assert_array_equal(points["covered"], points["plausibility"] > 1 - level)
    for row in range(5):
        contour, found = model.plausibility(new[row : row + 1]), model.predict(new[row : row + 1])
        assert (*contour.interval(), contour.prediction) == pytest.approx(
            found[["lower", "upper", "prediction"]].iloc[0].tolist()
        )
        assert contour([-1, np.nan]) == pytest.approx([0, np.nan], nan_ok=True)


def test_validation_gives_the_brier_score_and_the_report_its_plot(case):
    _, model, known, _ = case
    check = model.validate()
    errors = check.points["p_gt_0"] - (known["value"] > 0)
    assert check.brier_score == pytest.approx(np.mean(errors**2))
    assert f"{check.brier_score:.3f} for the chance of a value above 0" in repr(check)
    assert pickle.loads(pickle.dumps(check)).brier_score == check.brier_score
    assert "The chance of a value above 0" in check.report("report.html").read_text("utf-8")
    dots = gc.plot_reliability(check).collections[-1].get_offsets()
    lowest = check.points[check.points["p_gt_0"] < 0.1]
    expected = 100 * lowest["p_gt_0"].mean(), 100 * np.mean(lowest["value"] > 0)
    assert tuple(dots[0]) == pytest.approx(expected)


@allow("noise")
def test_a_fold_without_any_presence_is_scored_too():
    known, _ = survey("presence", 60)
    values = (known["x"] < 200) & (known["y"] < 300)
    check = gc.ConformalKriging().fit(known, values).validate(block_size=500)
    assert check.brier_score == pytest.approx(values.mean(), abs=0.02)


def test_plain_values_have_no_reliability_plot(model):
    with pytest.raises(gc.InputError, match="predicts no chance"):
        gc.plot_reliability(model.validate())


def test_storage_and_row_order_change_nothing(case):
    _, model, known, new = case
    expected = model.predict(new, exceeds=[0, 2])
    shuffled = known.sample(frac=1, random_state=0)
    for other in (
        gc.load(model.save("m.model")),
        pickle.loads(pickle.dumps(model)),
        gc.ConformalKriging().fit(shuffled, "value", covariates=["slope"]),
    ):
        pd.testing.assert_frame_equal(other.predict(new, exceeds=[0, 2]), expected, atol=1e-7)
        assert other.summary() == model.summary()
    contour = model.plausibility(new[:1])
    assert pickle.loads(pickle.dumps(contour)).interval() == contour.interval()


@pytest.mark.parametrize("settings", [{}, {"split": True}, {"transform": "log1p"}])
def test_maps_give_what_points_do(settings):
    known, _ = survey("rain", 200)
    known = known.assign(x=known["x"] // 20 * 20 + 10, y=known["y"] // 20 * 20 + 10)
    known = known.drop_duplicates(["x", "y"])
    model = gc.ConformalKriging(**settings).fit(known, "value")
    options = {"bounds": (0, 0, 1000, 1000), "resolution": 20, "exceeds": [0]}
    lazy = model.to_xarray(chunks=16, **options).to_dataframe().reset_index()
    expected = model.predict(lazy[["x", "y"]], exceeds=[0])
    np.testing.assert_allclose(lazy[expected.columns], expected, atol=1e-5)
    tested = model.validate().points
    bands = read(model.to_raster("out.tif", observed="leave-out", **options))
    rows, columns = (49 - tested["y"] // 20).astype(int), (tested["x"] // 20).astype(int)
    np.testing.assert_allclose(bands[4, rows, columns], tested["p_gt_0"], atol=1e-6)


@pytest.mark.parametrize(
    "words",
    [(False, True), ("no", "Yes"), ("FALSE", "TRUE"), ("N", " y"), ("not detected", "Detected")],
)
def test_presence_in_words(words):
    known, new = survey("presence", 100)
    known.assign(value=np.take(words, known["value"].astype(int))).to_csv("seen.csv", index=False)
    found = gc.ConformalKriging(transform="sqrt").fit("seen.csv", "value").predict(new, exceeds=[0])
    expected = gc.ConformalKriging().fit(known, "value").predict(new)
    np.testing.assert_allclose(found["prediction"], expected["prediction"], atol=1e-6)
    np.testing.assert_array_equal(found["prediction"], found["p_gt_0"])


@allow("noise")
@pytest.mark.parametrize("others", [[1], [1, 1, 1], [2.5], [2.5, 0.3, 7]])
def test_nearly_all_zeros(others):
    known, new = survey("rain", 120)
    values = np.append(others, np.zeros(120 - len(others)))
    found = gc.ConformalKriging().fit(known, values).predict(new, exceeds=[0, 1000])
    assert found["lower"].quantile(0.99) == found["p_gt_1000"].max() == 0
    assert 0.002 < found["p_gt_0"].mean() < 0.06


def test_rounding_inwards_covers_what_the_plain_interval_does():
    known, new = (
        each.assign(value=np.rint(each["value"] ** 0.5 * 7) - 20) for each in survey("rain")
    )
    noisy = known["value"] + np.arange(400) % 7
    whole, plain = (
        gc.ConformalKriging(limits=each).fit(known, noisy).predict(new) for each in ("auto", None)
    )
    np.testing.assert_array_equal(whole["lower"], np.ceil(plain["lower"]))
    np.testing.assert_array_equal(whole["upper"], np.floor(plain["upper"]))


def test_the_link_is_a_logistic_regression():
    rng = np.random.default_rng(0)
    indicator = Estimate(*rng.random((3, 50_000)))
    value = Estimate(rng.normal(0, 2, 50_000), np.zeros(50_000), np.ones(50_000))
    passed = rng.random(50_000) < special.expit(3 * indicator.value - 1 + value.value / 3)
    link = chance.Link.fit(indicator, value, passed, np.ones(len(passed)), 1, 2)
    shares = np.array([indicator.value, 1 - indicator.value])
    bent = np.log(np.log1p(np.exp(10 * shares)) / 10 + 1e-3)
    inputs = np.c_[bent[0] - bent[1], indicator.trend, np.arcsinh((value.value - 1) / 8)]
    expected = LogisticRegression(C=1e9).fit(inputs, passed).predict_proba(inputs)[:, 1]
    np.testing.assert_allclose(link.chance(indicator, value), expected, atol=2e-3)


def test_a_covariate_that_varies_only_within_sites_is_used():
    known, _ = survey("rain", 60)
    rows = pd.concat([known.assign(age=age) for age in (1, 2, 3)], ignore_index=True)
    rows["value"] += 2 * rows["age"] + np.random.default_rng(1).normal(0, 0.1, 180)
    model = gc.ConformalKriging(transform=None).fit(rows, "value", covariates=["age"])
    young, old = (model.predict(known.assign(age=age))["prediction"] for age in (1, 3))
    np.testing.assert_allclose(old - young, 4, atol=0.1)


@pytest.mark.parametrize(
    ("flags", "assumed"),
    [
        ("", True),
        ("--limits auto", True),
        ("--limits none", False),
        ("--limits=none", False),
        ("--limits none none", False),
    ],
)
def test_limits_in_the_shell(flags, assumed):
    survey("rain", 100)[0].to_csv("rain.csv")
    result = CliRunner().invoke(main, f"validate {flags} rain.csv --value value --json".split())
    assert (json.loads(result.stdout)["brier_score"] is not None) == assumed
