"""Intervals round the user's own prediction."""

import pickle

import numpy as np
import pandas as pd
import pytest
import shapely
from click.testing import CliRunner
from fields import SOUTH, UTM, WEST, bands, centres, coverage, north_up, read, waves, write_raster
from margins import assert_covers
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import geoconformal as gc
from geoconformal.cli.commands import main

CELLS = centres(north_up(10), (100, 100))


def cells(bias, seed=0):
    """Every cell with its true value, and a map that misses a smooth part of this size."""
    rng = np.random.default_rng(seed)
    own = 20 + 3 * waves(CELLS, rng, 40, 0)
    true = own + bias * waves(CELLS, rng, 300, 0) + rng.normal(0, 0.5, len(own))
    table = pd.DataFrame({"x": CELLS[:, 0], "y": CELLS[:, 1], "own": own, "carbon": true})
    return table.sample(frac=1, random_state=seed)


@pytest.mark.parametrize("bias", [0, 2])
def test_the_prediction_stays_and_the_intervals_hold_it_and_their_level(bias):
    shares = []
    for seed in range(4):
        table = cells(bias, seed)
        model = gc.ConformalKriging().fit(table[:400], "carbon", around="own")
        found = model.predict(table[400:3400])
        assert found["prediction"].equals(found["own"])
        assert coverage(found, found["own"]) == 1
        shares.append(coverage(found, found["carbon"]))
        split = 2 * np.quantile(np.abs(table["own"] - table["carbon"])[:400], 0.9)
        assert found["width"].mean() < split * (0.6 if bias else 1.1)
    assert_covers(shares, sites=400, targets=3000)
    check = model.validate()
    assert check.points["prediction"].equals(check.points["own"])
    assert check.coverage_at(0.9) == pytest.approx(check.coverage, abs=0.015)


def test_a_map_keeps_its_grid_and_its_cells_in_every_output():
    table = cells(2)
    own = table.sort_index()["own"].to_numpy(np.float32).reshape(100, 100)
    write_raster("own.tif", own, north_up(10))
    points = table[:300].drop(columns="own")
    points[["x", "y"]] += 3  # Off the cells' centres.
    model = gc.ConformalKriging().fit(points, "carbon", around="own.tif", crs=UTM)
    model = gc.load(model.save("model"))
    np.testing.assert_array_equal(read(model.to_raster("map.tif"))[3], own)
    np.testing.assert_array_equal(model.predict(points)["prediction"], own.ravel()[points.index])
    assert "your own prediction, which is kept" in model.summary()
    zone = model.zonal_mean(shapely.box(WEST, SOUTH, WEST + 300, SOUTH + 300)).iloc[0]
    assert zone["prediction"] == pytest.approx(own[70:, :30].mean(), abs=0.1)
    true = table.sort_index()["carbon"].to_numpy().reshape(100, 100)[70:, :30].mean()
    assert (
        zone["lower"] - 0.1
        <= min(true, zone["prediction"])
        <= max(true, zone["prediction"])
        <= zone["upper"] + 0.1
    )
    points.to_csv("points.csv", index=False)
    command = f"raster points.csv shell.tif --value carbon --around own.tif --crs {UTM}"
    assert CliRunner().invoke(main, command).exit_code == 0
    np.testing.assert_allclose(read("shell.tif"), read("map.tif"), rtol=1e-5)


def test_a_regressor_gets_the_columns_that_it_was_fitted_on():
    table = cells(1).assign(soil=np.resize(["clay", "sand"], 10_000))
    table["carbon"] += 2 * (table["soil"] == "clay")
    encoder = make_column_transformer((OneHotEncoder(), ["soil"]), remainder="passthrough")
    regressor = make_pipeline(encoder, LinearRegression())
    regressor.fit(table[["own", "soil"]][-500:], table["carbon"][-500:])
    expected = regressor.predict(table[["own", "soil"]][200:300])
    for covariates in (None, ["soil", "own"]):
        model = gc.ConformalKriging().fit(
            table[:200], "carbon", covariates=covariates, around=regressor
        )
        found = model.predict(table[200:300])
        np.testing.assert_allclose(found["prediction"], expected)
    np.testing.assert_array_equal(
        bands(pickle.loads(pickle.dumps(model)).predict(table[200:300])), bands(found)
    )
    with pytest.raises(gc.InputError, match="fitted on 'soil'"):
        gc.ConformalKriging().fit(table[:200], "carbon", covariates=["own"], around=regressor)


def test_a_trend_gets_a_frame_with_the_covariates_names():
    table = cells(1).assign(soil=np.resize(["clay", "sand"], 10_000))[:100]
    chosen = make_column_transformer(("passthrough", ["own", "soil_clay"]))
    model = gc.ConformalKriging(trend=make_pipeline(chosen, LinearRegression()))
    assert model.fit(table, "carbon", covariates=["soil", "own"]).validate().mean_width < 3


def test_a_prediction_in_another_unit_or_of_classes_is_refused():
    table = cells(1)[:100]
    with pytest.raises(gc.InputError, match="Give it in their unit"):
        gc.ConformalKriging().fit(table, "carbon", around=10 * table["own"])
    with pytest.raises(gc.InputError, match="needs a quantity"):
        gc.ConformalKriging().fit(
            table, np.where(table["carbon"] > 20, "rich", "poor"), around="own"
        )
