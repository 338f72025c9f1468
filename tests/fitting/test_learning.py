"""What the default method learns from covariates: transforms, curves, widths, what to drop."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from fields import UNIT, allow, bands, coverage, waves
from hypothesis import given, settings
from hypothesis import strategies as st
from margins import assert_covers

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.fitting.additive import Regression
from geoconformal.model import fitted_state


def table(count=2400, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.random((count, 5)), columns=["x", "y", "a", "b", "c"])
    field = waves(frame[["x", "y"]].to_numpy(), rng, 0.2, 0)
    return frame.assign(field=field, noise=rng.normal(size=count))


def fit(frame, values, count=800, covariates="abc", **options):
    model = gc.ConformalKriging(**options)
    return model.fit(frame[:count], values[:count], covariates=list(covariates))


@settings(max_examples=20)
@given(st.integers(0, 9999))
def test_the_regression_agrees_with_refitting_and_with_the_normal_density(seed):
    rng = np.random.default_rng(seed)
    basis, term_of = rng.normal(size=(5, 40)), np.array([0, 1, 1, 2, 2])
    values = np.array([3, 1, -1, 0.5, 0.5]) @ basis + rng.normal(size=40)
    found = Regression(basis, values, term_of, np.zeros(3, bool))
    x, y = basis.T * np.sqrt(found.weights)[:, None], values * np.sqrt(found.weights)

    def error(used):
        errors = []
        for i, keep in enumerate(~np.eye(40, dtype=bool)):
            rest = x[keep][:, used]
            ridge = rest.T @ rest + np.diag(found.penalties[used])
            errors.append(values[i] - basis[used, i] @ np.linalg.solve(ridge, rest.T @ y[keep]))
        return np.mean(np.abs(errors))

    assert found.helped(term_of == 0) == pytest.approx(1 - error(term_of >= 0) / error(term_of > 0))

    def likelihood(penalties):
        matrix = np.eye(40) + x / penalties @ x.T
        return -np.linalg.slogdet(matrix)[1] - 40 * np.log(y @ np.linalg.solve(matrix, y))

    for term in range(3):
        for factor in (0.5, 2):
            moved = found.penalties * np.where(term_of == term, factor, 1)
            assert likelihood(moved) < likelihood(found.penalties) + 0.01


@allow("outliers", "negative")
def test_logs_are_chosen_where_they_suit_and_the_prediction_stays_a_mean():
    frame = table(8800)
    middle = np.exp(frame["field"] + 3 * frame["a"])
    values = middle * np.exp(0.7 * frame["noise"])
    model, plain = fit(frame, values), fit(frame, values, transform=None)
    assert "transform   log of the value" in model.summary()
    checks = [each.validate((frame[800:], values[800:])) for each in (model, plain)]
    assert checks[0].interval_score < 0.95 * checks[1].interval_score
    assert_covers(checks[0].coverage, sites=800, targets=8000)
    ratio = checks[0].points["prediction"] / middle[800:]
    assert ratio.median() == pytest.approx(np.exp(0.7**2 / 2), rel=0.08)
    for other in (gc.load(model.save("model")), pickle.loads(pickle.dumps(model))):
        assert other.summary() == model.summary()
        np.testing.assert_array_equal(bands(other.predict(frame)), bands(model.predict(frame)))


@pytest.mark.parametrize(
    "options", [{"covariance": UNIT}, {"mean": 0}, {"method": "lscp"}, {"split": True}]
)
@allow("outliers")
def test_no_transform_is_chosen_against_given_units_or_a_theorem(options):
    frame = table(200)
    assert "transform" not in fit(frame, np.exp(frame["field"] + frame["a"]), **options).summary()


def test_zeros_leave_the_square_root_and_the_shell_can_ask_for_none():
    frame = table(300)
    frame["v"] = np.maximum(frame["field"] + 3 * frame["a"] + 0.3 * frame["noise"], 0) ** 2
    assert "transform   sqrt of the value" in fit(frame, frame["v"]).summary()
    frame.to_csv("a.csv")
    CliRunner().invoke(main, "fit a.csv a.model --value v --covariate a --transform none")
    assert "transform" not in gc.load("a.model").summary()


def test_a_curve_is_learned_and_useless_covariates_are_dropped():
    frame = table()
    model = fit(frame, frame["field"] + 2 * np.sin(5 * frame["a"]) + 0.2 * frame["noise"])
    first, *others = re.findall(r"([abc]) (\d+)%", model.summary())
    assert (first[0], [share for _, share in others]) == ("a", ["0", "0"])
    assert int(first[1]) > 60
    along = frame.iloc[[0] * 9].assign(a=np.linspace(0.1, 0.9, 9))
    assert np.ptp(model.predict(along)["prediction"] - 2 * np.sin(5 * along["a"])) < 0.4


def test_covariates_shape_the_widths():
    frame = table(4800)
    values = frame["field"] + (0.2 + 2 * frame["b"]) * frame["noise"]
    model = fit(frame, values)
    assert "also follow b\n" in model.summary()
    found, low = model.predict(frame[800:]), frame["b"][800:] < 0.5
    assert found["width"][~low].mean() > 1.8 * found["width"][low].mean()
    for half in (low, ~low):
        assert_covers(coverage(found[half], values[800:][half]), sites=400, targets=2000)
    left_out = model.validate().points
    assert left_out["width"].corr(left_out["b"]) > 0.8


@pytest.mark.slow
def test_few_sites_with_many_covariates_do_no_harm():
    ratios = []
    for seed in range(4):
        frame = table(600, seed).join(pd.DataFrame(np.random.default_rng(9).random((600, 12))))
        values = frame["field"] + 0.2 * frame["noise"]
        models = fit(frame, values, 60, range(12)), fit(frame, values, 60, "")
        assert fitted_state(models[0]).variables[0].effects.helped
        errors = [np.abs(each.predict(frame)["prediction"] - values)[60:].mean() for each in models]
        ratios.append(errors[0] / errors[1])
    assert np.mean(ratios) < 1.15


@allow("outliers")
def test_a_chosen_logarithm_does_not_explode_beyond_the_observed_covariates():
    frame = table(300)
    values = np.exp(frame["field"] + 3 * frame["a"] + 0.5 * frame["noise"])
    model = fit(frame, values)
    assert "transform   log of the value" in model.summary()
    found = model.predict(frame[:3].assign(a=[0.5, 3, 900]), extras=["supported"])
    assert found["upper"][1] < 20 * values.max()
    assert found["upper"][2] < 1000 * found["upper"][1]  # It goes on as a straight line.
    contour = model.plausibility(frame[1:2].assign(a=3))
    assert contour.prediction == pytest.approx(found["prediction"][1])
    assert contour(found["upper"][1]) == pytest.approx(0.1, abs=0.01)


def test_a_curve_is_learned_from_a_part_of_many_sites(monkeypatch):
    monkeypatch.setattr("geoconformal.fitting.trend._MOST_TO_LEARN", 500)
    frame = table()
    values = frame["field"] + 2 * np.sin(5 * frame["a"]) + 0.2 * frame["noise"]
    check = fit(frame, values, 2000).validate((frame[2000:], values[2000:]))
    assert check.mean_width < 0.9
    assert_covers(check.coverage, sites=2000, targets=400)
