"""Covariates, as columns and as rasters, with linear and flexible trends."""

import json

import naive
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from fields import (
    METRES,
    SOUTH,
    UTM,
    WEST,
    Listener,
    allow,
    bands,
    centres,
    gaussian_field,
    north_up,
    quick,
    read,
    wells,
    write_raster,
)
from margins import assert_covers
from pyproj import Transformer
from sklearn.ensemble import RandomForestRegressor

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.common.feedback import using


def slope(x, y):
    return (x - WEST) / 100 - (y - SOUTH) / 250


@pytest.fixture
def data():
    frame = wells(200)
    frame["slope"] = slope(frame.geometry.x, frame.geometry.y)
    frame["soil"] = np.random.default_rng(0).choice(["clay", "peat", "sand"], 200)
    return frame


def slope_raster(path="slope.tif", **options):
    transform = north_up(50, WEST - 100, SOUTH + 1100)
    return write_raster(
        path, slope(*centres(transform, (24, 24)).T).reshape(24, 24), transform, **options
    )


def test_a_linear_trend_is_generalised_least_squares_added_back(data):
    rng = np.random.default_rng(0)
    # The covariate shares a regional gradient with the value, which misleads ordinary slopes.
    data["height"] = data["slope"] + rng.normal(0, 0.5, 200)
    data["zinc"] = gaussian_field(data.get_coordinates().to_numpy(), rng, METRES)
    data["zinc"] += 2 * data["height"] - data["slope"]
    train, test = data[:150], data[150:]
    model = quick(train, "zinc", covariates=["height"])
    found = model.predict(test)
    slope = (model.predict(test.assign(height=test["height"] + 1))["lower"] - found["lower"]).mean()

    places, design = train.get_coordinates(), np.column_stack([np.ones(150), train["height"]])
    weighted = np.linalg.solve(
        naive.covariance([METRES], places, places) + 0.2 * np.eye(150), design
    )
    exact = np.linalg.solve(weighted.T @ design, weighted.T @ train["zinc"])[1]
    ordinary = np.polyfit(train["height"], train["zinc"], 1)[0]
    assert abs(slope - exact) < abs(ordinary - exact) / 2  # Vecchia's approximation is not exact.
    expected = bands(quick(train, train["zinc"] - slope * train["height"]).predict(test))
    np.testing.assert_allclose(
        bands(found), expected + np.outer(slope * test["height"], [1, 1, 0, 1]), atol=1e-7
    )


@pytest.mark.parametrize("kind", ["str", "category", "object"])
def test_categories_shift_their_rows(data, kind):
    effect = data["soil"].map({"clay": 0, "peat": 100, "sand": -40}).astype(float)
    data["soil"] = data["soil"].astype(kind)
    plain, shifted = (
        quick(data[:150], v[:150], covariates=["soil"]).predict(data[150:])
        for v in (data["zinc"], data["zinc"] + effect)
    )
    np.testing.assert_allclose(shifted["lower"], plain["lower"] + effect[150:], atol=1e-7)


@allow("negative")
def test_a_covariate_far_outside_its_range_gives_nan_unless_results_are_marked(data):
    model = quick(data.assign(zinc=data["zinc"] + data["slope"]), "zinc", covariates=["slope"])
    targets = data[:3].assign(slope=[1, 280, 15])
    with pytest.warns(gc.GeoconformalWarning, match="NaN to 1 target.*unlike any observed"):
        assert model.predict(targets)["upper"].isna().tolist() == [False, True, False]
    marked = model.predict(targets, extras=["supported"])
    assert (marked["supported"].tolist(), marked["upper"].count()) == ([1, 0, 1], 3)


def test_missing_and_unseen_covariates_give_nan_and_a_count(data):
    model, targets = quick(data, "zinc", covariates=["slope", "soil"]), data[:5].copy()
    targets.loc[1, "slope"], targets.loc[3, "soil"] = np.nan, "chalk"
    with pytest.warns(gc.GeoconformalWarning, match="NaN to 2 targets with a covariate"):
        assert model.predict(targets)["lower"].isna().tolist() == [False, True, False, True, False]


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_scaled_raster_in_another_crs_equals_the_column(data, on_disk, monkeypatch):
    monkeypatch.setattr("geoconformal.read.formats.rasters._HELD_CELLS", 0 if on_disk else 10**6)
    monkeypatch.setattr("geoconformal.geo.raster._READ_SIDE", 16)
    transform = north_up(0.0005, -74.005, 40.755)
    x, y = Transformer.from_crs(4326, UTM, always_xy=True).transform(
        *centres(transform, (60, 60)).T
    )
    stored = np.rint((slope(x, y) - 3) / 0.001).astype("int32").reshape(60, 60)
    path = write_raster("slope.tif", stored, transform, "EPSG:4326", scales=[0.001], offsets=[3])
    by_column = quick(data[:150], "zinc", covariates=["slope"])
    expected, bare = bands(by_column.predict(data[150:])), data[150:][["geometry"]]
    np.testing.assert_allclose(
        bands(by_column.predict(bare, covariates={"slope": path})), expected, atol=5e-3
    )
    by_raster = quick(data[:150], "zinc", covariates={"slope": path})
    np.testing.assert_allclose(bands(by_raster.predict(bare)), expected, atol=5e-3)


def test_a_mapping_comes_before_a_column_and_a_column_before_the_fitted_raster(data):
    model = quick(data, "zinc", covariates={"slope": slope_raster()})
    wrong = data[:5].assign(slope=lambda each: 9.0 - each.index)
    usual = bands(model.predict(data[:5][["geometry"]]))
    assert not np.allclose(bands(model.predict(wrong)), usual)
    np.testing.assert_allclose(
        bands(model.predict(wrong, covariates={"slope": "slope.tif"})), usual
    )


def test_nodata_in_a_covariate_is_nodata_in_the_map(data):
    values = np.linspace(0, 7, 400).reshape(20, 20)
    values[4:6, 7:10] = -9999
    path = write_raster("slope.tif", values, nodata=-9999)
    with pytest.warns(gc.GeoconformalWarning, match="NaN to 6 cells"):
        quick(data, "zinc", covariates=["slope"]).to_raster(
            "map.tif", like=path, covariates={"slope": path}
        )
    np.testing.assert_array_equal(np.isnan(read("map.tif")[0]), values == -9999)


def test_a_raster_of_class_codes_is_not_blended(data):
    data["zone"] = pd.Categorical(np.where(data.geometry.x < WEST + 500, 10, 30))
    path = write_raster("zone.tif", np.tile(np.repeat([10, 30], 10), (20, 1)).astype("uint8"))
    model = quick(data, "zinc", covariates=["zone"])
    np.testing.assert_array_equal(
        bands(model.predict(data, covariates={"zone": path})), bands(model.predict(data))
    )


def test_errors_show_how_to_supply_covariates(data):
    model = quick(data, "zinc", covariates=["slope"])
    with pytest.raises(ValueError, match=r"covariates=\{'slope': 'slope.tif'\}"):
        model.to_raster("map.tif")
    with pytest.raises(ValueError, match="covariates are 'slope', but 'slop'"):
        model.predict(data, covariates={"slop": slope_raster()})
    with pytest.raises(ValueError, match="cannot be a covariate"):
        quick(data, "zinc", covariates=["zinc"])
    with pytest.raises(ValueError, match="needs covariates"):
        gc.ConformalKriging(trend=RandomForestRegressor()).fit(data, "zinc")
    with using(Listener()), pytest.raises(ValueError, match=r"'<0\.1' in the row with index 7"):
        quick(
            data.assign(slope=data["slope"].astype(str).mask(data.index == 7, "<0.1")),
            "zinc",
            covariates=["slope"],
        )


@pytest.mark.parametrize("method", ["adaptive", "lscp"])
@allow("unsupported")
def test_a_deep_forest_cannot_shrink_the_intervals(method):
    data, rng = wells(8000), np.random.default_rng(1)
    data["a"], data["b"] = rng.normal(size=(2, 8000))
    data["zinc"] += 5 * np.sin(2 * data["a"]) + rng.normal(0, 3, 8000)
    forest = RandomForestRegressor(15, random_state=0)
    model = gc.ConformalKriging(method, covariance=METRES + gc.Matern(2, 0, 1, 1), trend=forest)
    model.fit(data[:2000], "zinc", covariates=["a", "b"])
    assert_covers(model.validate(data[2000:]).coverage, sites=2000, targets=6000)
    assert not hasattr(forest, "estimators_")


def test_only_the_default_method_bends_a_trend(data):
    data["a"] = np.random.default_rng(2).uniform(0, 3, 200)
    bent = data["zinc"] + 40 * np.abs(data["a"] - 1)
    assert "piecewise" not in quick(data, bent, covariates=["a"]).summary()
    model = quick(data, bent, method="adaptive", covariates=["a"])
    assert "piecewise linear in a" in gc.load(model.save("model")).summary()
    found = model.predict(data.iloc[[0, 0, 0]].assign(a=[0, 1.5, 3]))["prediction"]
    np.testing.assert_allclose(np.diff(found), [-20, 60], atol=5)


@pytest.mark.parametrize("codes", [["01", "02", "10"], ["1", "2", "3"], ["1.1", "1.10", "1.2"]])
def test_codes_in_text_are_categories(data, codes):
    data["use"] = np.random.default_rng(1).choice(codes, 200)
    data["zinc"] += 50 * (data["use"] == codes[1])
    expected = quick(data.astype({"use": "category"}), "zinc", covariates=["use"]).predict(data)
    found = quick(data, "zinc", covariates=["use"]).predict(data)
    np.testing.assert_array_equal(bands(found), bands(expected))


def test_padded_codes_in_a_csv_match_a_rasters_numbers(data):
    data["use"] = np.where(data.geometry.x < WEST + 500, "01", "10")
    model = quick(gc.write_points(data, "wells.csv"), "zinc", crs=UTM, covariates=["use"])
    path = write_raster("use.tif", np.tile(np.repeat([1, 10], 10), (20, 1)).astype("uint8"))
    found = model.predict(data, covariates={"use": path})
    np.testing.assert_array_equal(bands(found), bands(model.predict(data)))


def test_measurements_in_text_are_numbers(data):
    model = quick(data.assign(slope=data["slope"].map(repr)), "zinc", covariates=["slope"])
    expected = quick(data, "zinc", covariates=["slope"]).predict(data)
    np.testing.assert_array_equal(bands(model.predict(data)), bands(expected))


def test_a_holdout_takes_its_covariate_from_a_raster_in_python_and_the_shell(data):
    model = quick(data[:150], "zinc", covariance="likelihood", covariates=["slope"])
    expected, bare = model.validate(data[150:]).mean_width, data[150:][["zinc", "geometry"]]
    found = model.validate(bare, covariates={"slope": slope_raster()})
    assert found.mean_width == pytest.approx(expected)
    data[:150].to_file("a.gpkg")
    bare.to_file("b.gpkg")
    line = "validate a.gpkg --value zinc --method lscp --holdout b.gpkg --json"
    printed = CliRunner().invoke(main, f"{line} --covariate slope --covariate slope=slope.tif")
    assert json.loads(printed.stdout)["mean_width"] == pytest.approx(expected)
