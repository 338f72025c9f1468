"""Limits from below, quantiles and the standard deviation."""

import numpy as np
import pytest
import rasterio
import shapely
from fields import SOUTH, WEST, allow, wells
from scipy import stats

import geoconformal as gc

ZONE = shapely.box(WEST + 100, SOUTH + 100, WEST + 900, SOUTH + 900)
TARGETS = wells(40, seed=1)

pytestmark = allow("unsupported")


def test_below_and_above_are_the_two_sides_of_one_limit(model):
    for table in (
        model.predict(TARGETS, exceeds=50, below=50),
        model.zonal_mean(ZONE, exceeds=50, below=50),
    ):
        np.testing.assert_allclose(table["p_lt_50"] + table["p_gt_50"], 1, atol=0.011)
    over, under = (model.zonal_area(ZONE, **{side: 50}).iloc[0] for side in ("exceeds", "below"))
    assert under["prediction"] + over["prediction"] == pytest.approx(ZONE.area, rel=0.01)
    assert under["lower"] + over["upper"] == pytest.approx(ZONE.area, rel=0.01)


def test_what_lies_below_is_what_lies_above_in_the_negated_values():
    up, down = (
        gc.ConformalKriging(transform=None, limits=None).fit(wells(), sign * wells()["zinc"])
        for sign in (1, -1)
    )
    grid = {"mask": ZONE, "resolution": 20}
    under, over = up.delineate(below=48, **grid), down.delineate(-48, **grid)
    assert under["status"].tolist() == ["below", "above", "undecided"]
    np.testing.assert_allclose(under["area"], over["area"], atol=0.03 * ZONE.area)
    sites = up.suggest_sites(5, below=48, **grid)
    assert sites.distance(under.geometry[2]).max() < 40


def test_a_value_at_the_limit_is_neither_above_nor_below_it():
    data = wells(300).assign(rain=lambda table: (table["zinc"] - 50).clip(0))
    found = gc.ConformalKriging().fit(data, "rain").predict(TARGETS, exceeds=0, below=0)
    assert (found["p_lt_0"] == 0).all()
    assert 0.2 < found["p_gt_0"].mean() < 0.8


def test_outlines_take_one_limit(model):
    with pytest.raises(gc.InputError, match="below"):
        model.delineate(50, below=45)


def test_gaussian_quantiles_and_sd_are_those_of_a_normal_distribution():
    model = gc.ConformalKriging("gaussian").fit(wells(), "zinc")
    found = model.predict(TARGETS, quantiles=[0.05, 0.3], extras=["sd"])
    sd = found["width"] / 2 / stats.norm.ppf(0.95)
    np.testing.assert_allclose(found["sd"], sd, rtol=0.02)
    np.testing.assert_allclose(found["q_0.3"], stats.norm.ppf(0.3, found["prediction"], sd))


def test_quantiles_and_sd_agree_with_the_chances_and_with_draws():
    data = wells(300).assign(lead=lambda table: np.exp((table["zinc"] - 50) / 10))
    model, places = gc.ConformalKriging().fit(data, "lead"), TARGETS[:5]
    found = model.predict(places, quantiles=[0.1, 0.5, 0.9], extras=["sd"])
    for share in 0.1, 0.5, 0.9:
        limit = found[f"q_{share}"].iloc[0]
        chance = model.predict(places[:1], exceeds=limit).filter(like="p_gt").iloc[0, 0]
        assert chance == pytest.approx(1 - share, abs=0.01)
    np.testing.assert_allclose(found["sd"], model.simulate(places, 4000).std(axis=1), rtol=0.12)


def test_a_map_has_the_same_bands_as_points(model):
    options = {"quantiles": [0.25], "below": 48, "extras": ["sd"]}
    with rasterio.open(model.to_raster("a.tif", resolution=200, **options)) as raster:
        names, cell, place = raster.descriptions, raster.read()[:, 2, 3], raster.xy(2, 3)
    assert {"q_0.25", "p_lt_48", "sd"} < set(names)
    own = model.predict(np.array([place]), **options)
    np.testing.assert_allclose(cell, own[list(names)].iloc[0], rtol=1e-5)


@pytest.mark.parametrize("quantiles", [[0], [95], ["median"], [np.nan]])
def test_a_quantile_is_a_share(model, quantiles):
    with pytest.raises(gc.InputError, match="quantiles"):
        model.predict(TARGETS, quantiles=quantiles)
