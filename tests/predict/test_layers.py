"""Means and totals over a layer of depth."""

import numpy as np
import pandas as pd
import pytest
import shapely
from fields import ROOT, SOUTH, UTM, WEST, allow, bands, coverage, waves

import geoconformal as gc

STOCKS = ROOT / "data/stocks.csv"

pytestmark = allow("unsupported")


@pytest.fixture(scope="module")
def cores():
    return gc.ConformalKriging().fit(STOCKS, "carbon", z="depth_cm", crs=32631)


@pytest.mark.slow
@pytest.mark.parametrize("depths", [np.arange(5, 100, 10), np.array([5, 15, 30, 50, 70, 95])])
def test_the_intervals_hold_the_mean_of_the_whole_profile(depths):
    covered = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        places = rng.random((380, 2))
        top, fall, bulge = (waves(places, rng, scale, 0.2)[:, None] for scale in (0.15, 0.25, 0.1))
        every = np.arange(101)
        truth = np.exp(
            3 + 0.3 * top - every / 60 / np.exp(fall / 7) + bulge * np.sin(every / 15) / 10
        )
        x, y = np.repeat(1000 * places[:80], len(depths), axis=0).T
        values = truth[:80, depths].ravel() * np.exp(rng.normal(0, 0.06, len(x)))
        data = pd.DataFrame({"x": x, "y": y, "depth": np.tile(depths, 80), "carbon": values})
        model = gc.ConformalKriging().fit(data, "carbon", z="depth")
        for start, stop in (0, 30), (30, 60), (0, 100):
            found = model.predict(1000 * places[80:], z=slice(start, stop))
            covered.append(coverage(found, truth[80:, start : stop + 1].mean(axis=1)))
    assert 0.86 < np.mean(covered) < 0.94


def test_every_spelling_of_a_layer_is_the_same_layer(cores):
    places = pd.read_csv(STOCKS)[["easting", "northing"]].drop_duplicates()[:5] + 20
    own = bands(cores.predict(places, z=slice(0, 30)))
    for layer in "0-30", "0 to 30", "0–30 cm", "0-0.3 m":
        np.testing.assert_allclose(bands(cores.predict(places, z=layer)), own)
    with pytest.raises(gc.InputError, match="reaches well past the samples"):
        cores.predict(places, z="0-300")
    with pytest.raises(gc.InputError, match="Give one layer for all"):
        cores.predict(places[:2].assign(depth_cm=["0-30", "0-90"]))
    with pytest.raises(gc.InputError, match="Say what to report on with z="):
        gc.write_report(cores, "a.html")


def test_a_density_over_a_layer_totals_to_a_mass(cores):
    stock = cores.zonal_mean("hull", z="0-30", total=True).iloc[0]
    assert stock["total"] == pytest.approx(stock["prediction"] * stock["area"] * 0.3)
    assert stock["total_unit"] == "kg"


@pytest.mark.parametrize(("unit", "expected"), [("m", "m³"), ("kg/m²", "kg"), ("cm", "cm × m²")])
def test_a_total_carries_its_unit(unit, expected):
    places = np.random.default_rng(0).random((60, 2)) * 1000 + [WEST, SOUTH]
    values = 9 + np.sin(places[:, 0] / 200)
    model = gc.ConformalKriging().fit(places, values, crs=UTM, unit=unit)
    zone = shapely.box(WEST + 200, SOUTH + 200, WEST + 800, SOUTH + 800)
    assert model.zonal_mean(zone, total=True)["total_unit"].iloc[0] == expected
