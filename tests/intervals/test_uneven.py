"""Surveys that are dense in places, and targets beyond what a survey tested."""

import numpy as np
import pandas as pd
import pytest
import shapely
from fields import bands, waves
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import spatial

import geoconformal as gc
from geoconformal.geo.polygons import hull_of
from geoconformal.model import fitted_state
from geoconformal.neighbors.hilbert import hilbert_order
from geoconformal.neighbors.index import SiteIndex
from geoconformal.neighbors.multiscale import MultiscaleIndex
from geoconformal.survey.density import density_of

pytestmark = pytest.mark.filterwarnings("ignore::geoconformal.GeoconformalWarning")


def in_order(points):
    coords = np.vstack([points.T, np.zeros(len(points))])
    return np.ascontiguousarray(coords[:, hilbert_order(coords)])


def ring(turns, radius):
    return (radius * np.array([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])).T


def coverage(result, truth):
    return np.mean((result["lower"].to_numpy() <= truth) & (truth <= result["upper"].to_numpy()))


@given(
    seed=st.integers(0, 99),
    total=st.sampled_from([3, 33, 700, 9000]),
    count=st.integers(2, 40),
    spread=st.sampled_from([0.01, 1, 30]),
)
@settings(max_examples=40, deadline=None)
def test_neighbours_are_those_of_least_weighted_distance(seed, total, count, spread):
    rng, count = np.random.default_rng(seed), min(count, total)
    sites, targets = in_order(rng.random((total, 2)) ** 3), in_order(spread * rng.random((300, 2)))
    weights = 0.35 ** rng.geometric(0.6, total)
    squared = spatial.distance.cdist(targets.T, sites.T, "sqeuclidean")
    (found,) = MultiscaleIndex(SiteIndex(sites), weights).search(targets, count)
    expected = np.argsort(squared * weights, axis=1)[:, :count]
    np.testing.assert_array_equal(np.sort(found.members), np.sort(expected))
    np.testing.assert_allclose(found.squared, np.take_along_axis(squared, found.members, 1))
    np.testing.assert_allclose(found.least, squared.min(axis=1))


def test_even_surveys_are_left_alone_and_a_shore_stands_for_little():
    rng = np.random.default_rng(0)
    for points in (rng.random((300, 2)), np.indices((20, 20)).reshape(2, -1).T):
        assert density_of(in_order(points), rng.random(len(points)), False) is None
    inside = ring(rng.random(50), np.sqrt(rng.uniform(0, 0.9, 50)))
    coords = in_order(np.vstack([inside, ring(np.arange(1000) / 1000, 1)]))
    depths = (1 - np.sum(coords**2, axis=0)).round(6)
    assert np.average(depths == 0, weights=density_of(coords, depths, False).areas) < 0.15
    # Values that do not follow the density give no reason to count any site for less.
    areas = density_of(coords, rng.random(1050), False).areas
    assert np.median(areas) > 0.1 * areas.max()


@pytest.mark.parametrize("shore_points", [300, 1500])
def test_a_lake_inside_a_dense_shore_is_mapped_as_a_bowl(shore_points):
    shore, held, validated = ring(np.arange(shore_points) / shore_points, 1), [], []
    for rng in map(np.random.default_rng, range(3)):
        places = ring(rng.random(2070), np.sqrt(np.r_[rng.uniform(0, 0.92, 70), rng.random(2000)]))
        depths = (1 - np.sum(places**2, axis=1)) * (10 + waves(places, rng, 0.4, 0.1))
        model = gc.ConformalKriging().fit(
            np.vstack([places[:70], shore]), np.append(depths[:70], np.zeros(shore_points))
        )
        found, truth = model.predict(places[70:]), depths[70:]
        assert np.abs(found["prediction"] - truth).mean() < 0.4
        assert found["upper"].max() < 2 * depths.max()
        held.append(coverage(found, truth))
        validated.append(model.validate().coverage)
    assert 0.8 < np.mean(held) < 0.98
    assert np.mean(validated) == pytest.approx(np.mean(held), abs=0.08)
    assert "area that it stands for" in repr(model.validate())
    zone = model.zonal_mean(shapely.Polygon(shore)).iloc[0]
    assert zone["prediction"] == pytest.approx(truth.mean(), rel=0.05)


def test_a_channel_is_smooth_between_its_cross_sections():
    along, across = (
        e.ravel() for e in np.meshgrid(np.arange(0, 1201, 80), np.arange(-30, 31, 1.5))
    )

    def depth(along, across):
        return (1 - (across / 32) ** 2) * (4 + np.sin(along / 200))

    values = depth(along, across) + np.random.default_rng(0).normal(0, 0.04, len(along))
    model, line = gc.ConformalKriging().fit(np.c_[along, across], values), np.arange(0, 1200, 0.5)
    found = model.predict(np.c_[line, 0 * line], extras=["distance"])
    assert found["prediction"].diff().abs().max() < 0.2
    assert np.abs(found["prediction"] - depth(line, 0)).mean() < 0.2
    np.testing.assert_allclose(found["distance"], 40 - np.abs(line % 80 - 40), atol=1e-6)
    loaded = gc.load(model.save("channel.model"))
    np.testing.assert_array_equal(bands(loaded.predict(np.c_[line, 0 * line])), bands(found))


def test_contour_lines_are_not_taken_for_tracks_with_errors_of_their_own():
    radii = np.repeat(np.arange(1, 8), 40 * np.arange(1, 8))
    places = ring(np.hstack([np.arange(40 * k) / (40 * k) for k in range(1, 8)]), radii)
    targets = ring(np.linspace(0, 9, 300), between := np.linspace(1.2, 6.8, 300))
    found = gc.ConformalKriging().fit(places, 100.5 - 5 * radii).predict(targets)
    assert np.abs(found["prediction"] - (100.5 - 5 * between)).mean() < 1


@pytest.mark.parametrize("gap", [1.8, 8])
def test_straight_tracks_give_one_model_in_any_order(gap):
    rng = np.random.default_rng(1)
    x, track = (e.ravel() for e in np.meshgrid(np.arange(60.0), np.arange(16)))
    places = np.c_[x, gap * track + 0.1 * x]
    values = waves(places, rng, 40, 0.05) + 0.5 * rng.normal(size=16)[track]
    targets, orders = places[::7] + np.array([0, gap / 2]), (x * 100 + track, rng.random(len(x)))
    recorded = gc.ConformalKriging().fit(places, values)
    assert "16 lines found" in recorded.summary()
    for order in map(np.argsort, orders):
        found = gc.ConformalKriging().fit(places[order], values[order]).predict(targets)
        np.testing.assert_allclose(bands(found), bands(recorded.predict(targets)), atol=1e-9)


@pytest.mark.parametrize("count", [12, 60])
def test_intervals_only_widen_above_the_highest_station(count):
    held = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        heights = np.r_[rng.uniform(0, 400, count), np.repeat([0, 600, 900], 40)]
        heights[count : count + 40] = heights[:count].max()
        x, y = rng.uniform(0, 1000, (2, len(heights)))
        air = 20 - 0.006 * heights + rng.normal(0, 0.25, len(heights))
        rows = pd.DataFrame({"x": x, "y": y, "height": heights, "air": air})
        model = gc.ConformalKriging().fit(rows[:count], "air", covariates=["height"])
        found = model.predict(rows[count:].drop(columns="air"))
        assert found.groupby("height")["width"].mean().is_monotonic_increasing
        held.append(coverage(found[40:], air[count + 40 :]))
    assert np.mean(held) > 0.85


def test_values_that_run_down_to_zero_under_a_detection_limit_are_held():
    rng = np.random.default_rng(0)
    places = rng.random((2400, 2))
    values = np.abs(10 + 4 * waves(places, rng, 0.15, 0.2))
    is_below = values < (limit := np.quantile(values, 0.3))
    values = np.where(is_below, limit * (values / limit) ** 5, values)
    model = gc.ConformalKriging().fit(
        places[:400], np.maximum(values, limit)[:400], censored=is_below[:400]
    )
    assert 0.87 < coverage(model.predict(places[400:]), values[400:]) < 0.97


@pytest.mark.parametrize("datum", [-3000, 250])
def test_a_datum_only_shifts_the_map(datum):
    rng = np.random.default_rng(0)
    places = rng.random((200, 2))
    levels = 2000 + 30 * np.exp(waves(places, rng, 0.2, 0.1))[:100]
    first, second = (gc.ConformalKriging().fit(places[:100], levels + e) for e in (0, datum))
    assert "transform   log" in first.summary() or "transform   sqrt" in first.summary()
    found, moved = (e.predict(places[100:])[["lower", "upper"]] for e in (first, second))
    np.testing.assert_allclose(moved - datum, found, atol=1e-3)


@pytest.mark.parametrize("fall", [0, 1])
@pytest.mark.slow
def test_wells_are_forecast_to_fall_only_if_they_fell_steadily(fall):
    rng = np.random.default_rng(0)
    places, (well, year) = rng.random((25, 2)), np.indices((25, 24)).reshape(2, -1)
    surface = 30 * waves(places, rng, 0.4, 0)[well] - fall * rng.uniform(0.5, 2, 25)[well] * year
    rows = pd.DataFrame(places[well], columns=["x", "y"]).assign(year=2000 + year)
    rows["level"], is_past = surface + rng.normal(0, 1, len(well)), year < 20
    model = gc.ConformalKriging().fit(rows[is_past], "level", time="year")
    assert ("linear in year" in model.summary()) == bool(fall)
    found = model.predict(rows[~is_past].drop(columns="level"))
    assert np.abs(found["prediction"] - surface[~is_past]).mean() < 1  # A flat one is off by 3.


def test_two_models_of_one_area_draw_unrelated_errors():
    rng = np.random.default_rng(0)
    places, targets = rng.random((60, 2)), rng.random((20, 2))
    values = 10 * places[:, 0] + waves(places, rng, 0.2, 0.1)
    # The second has the same ranks, as a water table has in two years.
    first, second = (
        gc.ConformalKriging().fit(places, each).simulate(targets)
        for each in (values, values + 0.01 * values**2)
    )
    assert (
        abs(np.mean([np.corrcoef(*pair)[0, 1] for pair in zip(first, second, strict=True)])) < 0.1
    )


@pytest.mark.parametrize("swing", [0, 600])
def test_the_hull_of_a_corridor_follows_it(swing):
    along, across = (e.ravel() for e in np.meshgrid(np.arange(0, 8001, 20), np.arange(0, 61, 20)))
    y = across + swing * np.sin(along / 900)
    hull = hull_of(along.astype(float), y, None)
    assert shapely.contains_xy(hull, along, y).all()
    assert hull.area == pytest.approx(8020 * 80, rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_three_lines_can_neither_show_nor_rule_out_errors_of_their_own(seed):
    x, y = (each.ravel() for each in np.meshgrid(np.arange(0.0, 200, 15), [35.0, 100, 165]))
    values = 2 * np.exp(-(((y - 100) / 40) ** 2)) + np.random.default_rng(seed).normal(0, 0.7, 42)
    kriging = fitted_state(gc.ConformalKriging().fit(np.c_[x, y], values)).kriging
    assert 0.01 < kriging.group_variance / values.var() < 0.6
