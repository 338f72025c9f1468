"""What the default method learns from covariates: transforms, curves, widths, what to drop."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from fields import UNIT, allow, bands, coverage, waves
from hypothesis import given, settings
from hypothesis import strategies as st
from margins import assert_covers
from sklearn.tree import ExtraTreeRegressor

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.fitting.additive import Basis, fit_additive
from geoconformal.fitting.shrinkage import Regression
from geoconformal.intervals.forest import Forest
from geoconformal.kriging.estimation import whitening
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
def test_the_regression_keeps_strong_terms_and_shrinks_idle_ones(seed):
    rng = np.random.default_rng(seed)
    inputs, true = rng.normal(size=(200, 30)), np.append([3, -2], np.zeros(28))
    values = inputs @ true + rng.normal(size=200)
    found = Regression(inputs, values, np.arange(30), np.zeros(30, int), np.full(30, 0.1))
    plain = np.linalg.lstsq(inputs, values)[0]
    np.testing.assert_allclose(found.coefficients[:2], true[:2], atol=0.35)
    assert np.abs(found.coefficients[2:]).mean() < 0.9 * np.abs(plain[2:]).mean()


@allow("noise")
def test_a_sites_error_over_one_less_its_leverage_is_that_of_a_refit_without_it():
    frame = table(16)  # So few that every site is a neighbour, and the likelihood is exact.
    values = (frame["field"] + 2 * frame["a"] + 0.3 * frame["noise"]).to_numpy()
    fitted = fitted_state(gc.ConformalKriging("gaussian", covariance=UNIT).fit(frame, values))
    kriging, rows = fitted.kriging, np.argsort(fitted.site_of_row)
    basis = Basis(frame[["a", "b"]].to_numpy()[rows], np.arange(2), np.arange(16))
    regressions = []
    basis.regress = lambda *given: (
        regressions.append(Basis.regress(basis, *given)) or regressions[0]
    )
    found = fit_additive(basis, values[rows], np.zeros(16), kriging, np.random.default_rng(0))

    white = whitening(kriging, np.random.default_rng(0)).toarray()
    precision, inputs = white.T * regressions[0].weights @ white, basis.values
    root = regressions[0].root
    penalty = np.linalg.inv(root.T @ root) - inputs.T @ precision @ inputs
    for site in range(16):  # A free offset for the site takes it out of the fit.
        both = np.column_stack([inputs, np.eye(16)[site]])
        matrix = both.T @ precision @ both + np.pad(penalty, (0, 1))
        offset = np.linalg.solve(matrix, both.T @ precision @ values[rows])[-1]
        assert found.errors[site] / (1 - found.leverages[site]) == pytest.approx(offset, abs=1e-5)


def test_the_forests_arrays_predict_as_scikit_learns_trees_do(monkeypatch):
    trees, fit_tree = [], ExtraTreeRegressor.fit
    monkeypatch.setattr(
        ExtraTreeRegressor, "fit", lambda *a, **k: trees.append(fit_tree(*a, **k)) or trees[-1]
    )
    rng, sites = np.random.default_rng(0), np.arange(300)
    inputs = rng.normal(size=(5, 300))
    forest, _ = Forest.fit(inputs, inputs[0] * inputs[1] + inputs[-1], sites, sites, rng)
    standard = (inputs.T - forest.centres) / forest.scales
    each = forest.centres[-1] + forest.scales[-1] * np.array([e.predict(standard) for e in trees])
    np.testing.assert_allclose(forest.at(inputs)[0], each[:70].mean(axis=0), atol=1e-5)
    unseen = ~forest.has_seen[:, forest.bag_of_site]
    np.testing.assert_allclose(forest.at(inputs, sites)[0], np.average(each, 0, unseen), atol=1e-5)
    with pytest.raises(ValueError, match="do not fit"):
        replace(forest, children=forest.children[::-1].copy())


def test_an_interaction_is_learned_and_named():
    frame = table()
    values = (
        0.3 * frame["field"] + 12 * (frame["a"] - 0.5) * (frame["b"] - 0.5) + 0.2 * frame["noise"]
    )
    model = fit(frame, values)
    checks = [
        each.validate((frame[800:], values[800:]))
        for each in (model, fit(frame, values, covariates=""))
    ]
    assert checks[0].interval_score < 0.55 * checks[1].interval_score
    assert_covers(checks[0].coverage, sites=800, targets=1600)
    assert re.search(r"error by [4-8]\d%; (a, b|b, a) matter most", model.summary())
    for other in (gc.load(model.save("model")), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(bands(other.predict(frame)), bands(model.predict(frame)))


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


def test_a_curve_is_learned_and_only_its_covariate_is_named():
    frame = table()
    model = fit(frame, frame["field"] + 2 * np.sin(5 * frame["a"]) + 0.2 * frame["noise"])
    assert re.search(r"error by [6-9]\d%; a matters most", model.summary())
    along = frame.iloc[[0] * 9].assign(a=np.linspace(0.1, 0.9, 9))
    assert np.ptp(model.predict(along)["prediction"] - 2 * np.sin(5 * along["a"])) < 0.4


def test_covariates_shape_the_widths():
    frame = table(4800)
    values = frame["field"] + (0.2 + 2 * frame["b"]) * frame["noise"]
    model = fit(frame, values)
    found, low = model.predict(frame[800:]), frame["b"][800:] < 0.5
    assert found["width"][~low].mean() > 1.8 * found["width"][low].mean()
    for half in (low, ~low):
        assert_covers(coverage(found[half], values[800:][half]), sites=400, targets=2000)
    left_out = model.validate().points
    assert left_out["width"].corr(left_out["b"]) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("pattern", [0, 1])
@allow("noise")
def test_few_sites_with_many_useless_covariates_do_no_harm(pattern):
    ratios, covered, unused = [], [], 0
    for seed in range(24):
        frame = table(640, seed).join(pd.DataFrame(np.random.default_rng(9).random((640, 30))))
        values = pattern * frame["field"] + 0.2 * frame["noise"]
        models = fit(frame, values, 40, range(30)), fit(frame, values, 40, "")
        checks = [each.validate((frame[40:], values[40:])) for each in models]
        ratios.append(checks[0].interval_score / checks[1].interval_score)
        covered.append(checks[0].coverage - checks[1].coverage)
        unused += "are not used" in models[0].summary()
    assert np.mean(ratios) < 1.08
    assert unused >= 12
    assert np.mean(covered) == pytest.approx(0, abs=0.02)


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
