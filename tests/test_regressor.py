"""The regressor, in scikit-learn's own checks and tools."""

import numpy as np
import pytest
from fields import wells
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import geoconformal as gc


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geoconformal.GeoconformalWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_it_passes_every_estimator_check():
    results = check_estimator(gc.ConformalKrigingRegressor(), on_fail=None)
    failed = {e["check_name"]: e["exception"] for e in results if e["status"] == "failed"}
    assert len(results) > 40
    assert failed == {}


def test_it_gives_the_models_own_results(model):
    data, targets = wells(), wells(20, seed=1)
    regressor = gc.ConformalKrigingRegressor(crs=data.crs).fit(data.get_coordinates(), data["zinc"])
    own, places = model.predict(targets, level=0.8), targets.get_coordinates()
    np.testing.assert_allclose(regressor.predict(places), own["prediction"])
    np.testing.assert_allclose(regressor.predict_interval(places, 0.8), own[["lower", "upper"]])


def test_it_works_in_a_pipeline_a_search_and_a_cross_validation():
    data = wells()
    table = data.get_coordinates().assign(wetness=np.random.default_rng(0).normal(size=150))
    values = data["zinc"] + 5 * table["wetness"]
    scaler = make_column_transformer(("passthrough", ["x", "y"]), (StandardScaler(), ["wetness"]))
    folds = KFold(3, shuffle=True, random_state=0)
    pipeline = make_pipeline(scaler, gc.ConformalKrigingRegressor())
    grid = {"conformalkrigingregressor__method": ["adaptive", "gaussian"]}
    search = GridSearchCV(pipeline, grid, cv=folds, error_score="raise").fit(table, values)
    plain = cross_val_predict(gc.ConformalKrigingRegressor(), table[["x", "y"]], values, cv=folds)
    assert search.best_score_ > 0.85 > 1 - np.var(plain - values) / np.var(values) + 0.2
