"""The accuracy of predictions, and folds that the analyst chooses."""

import numpy as np
import pytest
from fields import METRES, quick, wells
from sklearn import metrics
from sklearn.model_selection import KFold, ShuffleSplit

import geoconformal as gc


@pytest.mark.parametrize("is_held_out", [False, True])
def test_each_measure_matches_its_definition(model, is_held_out):
    check = model.validate(wells(400)[150:]) if is_held_out else model.validate()
    measured, predicted = check.points["zinc"], check.points["prediction"]
    assert check.rmse == pytest.approx(metrics.root_mean_squared_error(measured, predicted))
    assert check.mae == pytest.approx(metrics.mean_absolute_error(measured, predicted))
    assert check.r2 == pytest.approx(metrics.r2_score(measured, predicted))
    assert check.bias == pytest.approx(predicted.mean() - measured.mean())
    (first, shared), (_, second) = np.cov(measured, predicted, bias=True)
    assert check.ccc == pytest.approx(2 * shared / (first + second + check.bias**2))
    assert f"RMSE {check.rmse:.4g}" in str(check)


def test_non_detects_do_not_count_as_measurements():
    data = wells().assign(low=lambda table: table["zinc"] < 47)
    data["zinc"] = data["zinc"].clip(47)
    check = gc.ConformalKriging().fit(data, "zinc", censored="low").validate()
    errors = (check.points["prediction"] - data["zinc"])[~data["low"]]
    assert check.mae == pytest.approx(errors.abs().mean())


def test_a_column_labels_and_a_splitter_give_what_fitting_each_fold_gives():
    data, splitter = wells(), KFold(3, shuffle=True, random_state=0)
    expected, labels = np.empty(len(data)), np.empty(len(data), int)
    for fold, (train, test) in enumerate(splitter.split(data)):
        labels[test] = fold
        expected[test] = quick(data.iloc[train], "zinc").predict(data.iloc[test])["prediction"]
    model = quick(data.assign(farm=np.array(["a", "b", "c"])[labels]), "zinc")
    for folds in "farm", labels, splitter:
        points = model.validate(folds=folds).points
        np.testing.assert_allclose(points["prediction"], expected)
        np.testing.assert_array_equal(np.unique(points["fold"], return_inverse=True)[1], labels)


@pytest.mark.parametrize("folds", ["absent", [0, 1], np.zeros(150), ShuffleSplit(random_state=0)])
def test_folds_that_do_not_test_each_row_once_are_refused(folds):
    with pytest.raises(gc.InputError):
        quick(wells(), "zinc").validate(folds=folds)


def test_a_comparison_scores_every_model_on_the_same_folds():
    data = wells().assign(farm=np.arange(150) % 3)
    models = {name: gc.ConformalKriging(name, covariance=METRES) for name in ("lscp", "gaussian")}
    table = gc.compare(data, "zinc", methods=models, folds="farm")
    own = models["lscp"].fit(data, "zinc").validate(folds="farm")
    for name in "rmse", "mae", "bias", "r2", "ccc":
        assert table.loc["lscp", name] == pytest.approx(getattr(own, name))


def test_the_plot_has_each_measurement_over_its_prediction(model):
    check = model.validate()
    dots = [each for each in gc.plot_observed(check).collections if len(each.get_offsets()) > 1]
    drawn = np.concatenate([each.get_offsets() for each in dots])
    expected = check.points[["prediction", "zinc"]].to_numpy()
    np.testing.assert_allclose(*(e[np.argsort(e[:, 0])] for e in (drawn, expected)))
