"""Draws, and the answers that come from them: areas, outlines, joint intervals and next sites."""

import naive
import numpy as np
import pandas as pd
import pytest
import shapely
from fields import SOUTH, UNIT, WEST, Listener, allow, unit_square, waves, wells
from hypothesis import given, settings
from hypothesis import strategies as st
from margins import assert_covers
from scipy import spatial

import geoconformal as gc
from geoconformal.common.feedback import using
from geoconformal.errors import CancelledError
from geoconformal.predict.outlines import loosest_cuts

GRID = (np.indices((60, 60)).reshape(2, -1).T + 0.5) / 60
CORNERS = np.indices((3, 3)).reshape(2, -1)
PARCELS = shapely.box(*CORNERS / 3, *(CORNERS + 1) / 3)
PLACES = np.random.default_rng(5).uniform(100, 900, (300, 2)) + np.array([WEST, SOUTH])
FIELD = shapely.box(WEST + 100, SOUTH + 100, WEST + 900, SOUTH + 900)

pytestmark = allow("noise", "outliers", "unsupported")


def surveyed(seed, count=150):
    """A skewed field on `GRID`, and the model of some of its cells."""
    rng = np.random.default_rng(seed)
    truth = np.exp(0.5 * waves(GRID, rng, 0.12, 0) + 0.3 * waves(GRID, rng, 0.03, 0.3))
    sites = rng.choice(len(GRID), count, replace=False)
    return truth, gc.ConformalKriging().fit(GRID[sites], truth[sites])


@pytest.mark.parametrize("covariance", [UNIT, gc.Matern(0.1, 2, 0.2, 1.5, ratio=0.4, angle=30)])
def test_textbook_draws_have_the_mean_and_the_covariance_of_the_plain_equations(covariance):
    points, values = unit_square(30)
    targets = np.random.default_rng(1).uniform(0.3, 0.6, (8, 2))
    model = gc.ConformalKriging("gaussian", covariance=covariance, mean=0).fit(points, values)
    draws = model.simulate(targets, 20_000)
    among, cross, own = (
        naive.covariance(covariance.parts, *pair)
        for pair in ((points, points), (points, targets), (targets, targets))
    )
    weights = np.linalg.solve(among + covariance.nugget * np.eye(30), cross)
    expected = own + covariance.nugget * np.eye(8) - cross.T @ weights
    np.testing.assert_allclose(draws.mean(axis=1), values @ weights, atol=0.05)
    np.testing.assert_allclose(np.cov(draws), expected, atol=0.06 * expected.max())


@pytest.mark.parametrize("kind", ["plain", "skewed", "zeros", "counts", "presence", "non-detects"])
def test_draws_follow_the_chances_that_predict_gives(kind):
    points, normal = unit_square(250)
    values = {
        "plain": normal,
        "skewed": np.exp(normal),
        "zeros": np.maximum(normal, 0),
        "counts": np.rint(3 * np.exp(normal / 2)),
        "presence": normal > 0.3,
        "non-detects": np.maximum(np.exp(normal), 0.6),
    }[kind]
    flags = values == 0.6 if kind == "non-detects" else None
    model = gc.ConformalKriging().fit(points, values, censored=flags)
    limit = float(np.quantile(1.0 * values, 0.7)) if kind != "presence" else 0.0
    draws, found = model.simulate(GRID[::20], 2000), model.predict(GRID[::20], exceeds=[limit])
    np.testing.assert_allclose((draws > limit).mean(axis=1), found.iloc[:, -1], atol=0.07)
    if kind in ("plain", "skewed"):
        inside = (found[["lower"]].to_numpy() <= draws) & (draws <= found[["upper"]].to_numpy())
        assert inside.mean() == pytest.approx(0.9, abs=0.005)
    if kind in ("counts", "presence"):
        assert np.all(draws % 1 == 0)


def test_draws_depend_on_the_seed_and_the_place_alone(model):
    draws = model.simulate(PLACES, 20)
    np.testing.assert_allclose(model.simulate(PLACES[::-7], 5), draws[::-7, :5], rtol=1e-7)
    np.testing.assert_array_equal(gc.load(model.save("m")).simulate(PLACES, 20), draws)
    other = gc.ConformalKriging(seed=1).fit(wells(), "zinc").simulate(PLACES, 20)
    assert np.abs(other - draws).mean() > 1


@pytest.mark.parametrize("chunks", [None, 7])
def test_a_dataset_has_the_draws_of_its_cells(model, chunks):
    found = model.to_xarray(resolution=50, draws=3, chunks=chunks)["simulation"]
    x, y = (axis.ravel() for axis in np.meshgrid(found["x"], found["y"]))
    assert found.dims == ("draw", "y", "x")
    np.testing.assert_allclose(found.data.reshape(3, -1).T, model.simulate(np.c_[x, y], 3), 1e-6)


def test_a_target_without_a_place_gets_no_draws(model):
    with pytest.warns(gc.GeoconformalWarning, match="Gave NaN to 1 target"):
        draws = model.simulate([PLACES[0], (np.nan, np.nan)], 4)
    assert np.isnan(draws).sum(axis=1).tolist() == [0, 4]


def test_an_area_is_near_that_of_the_draws_and_adds_up_over_zones(model):
    halves = [shapely.clip_by_rect(FIELD, WEST + k, 0, WEST + k + 500, 1e7) for k in (0, 500)]
    whole, parts = model.zonal_area(FIELD, 55), model.zonal_area(halves, [55])
    lattice = (GRID * 800 + 100) + np.array([WEST, SOUTH])
    shares = (model.simulate(lattice) > 55).mean(axis=0)
    assert whole["area"][0] == pytest.approx(800**2, rel=2e-3)
    assert whole["prediction"][0] == pytest.approx(800**2 * shares.mean(), rel=0.05)
    assert whole["width"][0] == pytest.approx(800**2 * 3.29 * shares.std(), rel=0.25)
    assert parts["prediction"].sum() == pytest.approx(whole["prediction"][0], rel=0.02)
    assert whole["width"][0] < parts["width"].sum()


@pytest.mark.slow
def test_areas_outlines_and_joint_intervals_hold():
    areas, outlines, rows = [], [], []
    for truth, model in map(surveyed, range(40)):
        above = truth > (limit := np.quantile(truth, 0.65))
        shares = above.reshape(3, 20, 3, 20).mean(axis=(1, 3)).ravel() / 9
        found = model.zonal_area(PARCELS, limit)[(shares > 0.002) & (shares < 0.11)]
        areas.append(pd.Series(shares)[found.index].between(found["lower"], found["upper"]).mean())
        shapes = model.delineate(limit, mask=shapely.box(0, 0, 1, 1), resolution=1 / 60).geometry
        high, low, _ = (shapely.contains_xy(each, *GRID.T) for each in shapes)
        outlines.append((high & ~above).sum() <= 0.1 * high.sum() and low[above].mean() <= 0.1)
        starts = np.arange(10) * 365 + 7
        joint = [(model.predict(GRID[k : k + 10], joint=True), truth[k : k + 10]) for k in starts]
        rows.append(np.mean([((e["lower"] <= v) & (v <= e["upper"])).all() for e, v in joint]))
    # This field follows one covariance, so what is allowed for real ones is not needed here.
    assert_covers(areas, most=0.95)
    assert_covers(rows, most=0.93, within=0.06)
    assert np.mean(outlines) >= 0.8


@pytest.mark.parametrize(("limit", "word", "share"), [(5000, "No", 0), (-1, "Every", 1)])
def test_a_limit_that_no_draw_reaches_is_pointed_out(model, limit, word, share):
    with pytest.warns(gc.GeoconformalWarning, match=f"{word} simulated value is above"):
        found = model.zonal_area(FIELD, limit)
    np.testing.assert_allclose(found[["lower", "upper"]].iloc[0], share * found["area"][0])
    with pytest.warns(gc.GeoconformalWarning, match=f"{word} simulated value is above"):
        areas = model.delineate(limit, resolution=50)["area"]
    assert areas[1 - share] == areas.sum() > 0


def test_what_cannot_be_answered_gets_its_reason(model):
    with pytest.raises(gc.InputError, match="nowhere near"):
        model.zonal_area(shapely.affinity.translate(FIELD, 500_000), 55)
    for call, reason in [
        (lambda: model.zonal_area(FIELD), "one limit, as exceeds"),
        (lambda: model.delineate([50, 60]), "one limit, as exceeds"),
        (lambda: model.delineate(50, tolerance=10), "between 0 and 0.5"),
        (lambda: model.zonal_area(FIELD, 50, 0.9999), "beyond a level of 0.99"),
        (lambda: model.suggest_sites(9, candidates=PLACES[:5]), "at most 5 can be chosen"),
        (lambda: model.simulate(PLACES, 0), "at least 1"),
    ]:
        with pytest.raises(gc.InputError, match=reason):
            call()
    with using(Listener(cancel_at="batch")), pytest.raises(CancelledError):
        model.delineate(55)


def test_outlines_fill_the_mask_once_across_tiles_and_a_stricter_tolerance_decides_less(model):
    loose, strict = (model.delineate(55, 0.9, e, FIELD, resolution=2.5) for e in (0.2, 0.02))
    assert shapely.is_valid(loose.geometry).all()
    assert loose.union_all().area == loose.area.sum() == pytest.approx(FIELD.area, rel=0.01)
    np.testing.assert_allclose(loose["area"], loose.area, rtol=2e-3)
    assert strict["area"][2] > loose["area"][2]
    chances = model.predict(strict.representative_point()[:2], exceeds=[55])["p_gt_55"]
    assert chances[0] > 0.5 > chances[1]


@settings(max_examples=30)
@given(st.integers(0, 9999), st.sampled_from([0.05, 0.2]))
def test_the_cuts_are_those_of_a_plain_search(seed, tolerance):
    rng = np.random.default_rng(seed)
    areas = rng.uniform(1, 2, 10)
    above = areas[:, None] * rng.beta(np.c_[1:11] ** 2 / 3, np.c_[10:0:-1] ** 2 / 3, (10, 50))

    def holds(low, high):
        found = above[:low].sum(0) <= tolerance * above.sum(0)
        return np.mean(found & (above[high:].sum(0) >= (1 - tolerance) * areas[high:].sum())) >= 0.9

    pairs = [(low, high) for low in range(6) for high in range(5, 11) if holds(low, high)]
    assert loosest_cuts(areas, above, 0.8, tolerance) == min(
        pairs, key=lambda e: areas[slice(*e)].sum()
    )


def test_joint_intervals_are_narrower_for_targets_that_err_together(model):
    close = PLACES[0] + np.c_[np.arange(10), np.zeros(10)]
    single, joint, bonferroni = (
        model.predict(close, **each)["width"] for each in ({}, {"joint": True}, {"level": 0.99})
    )
    assert np.all((single < joint) & (joint <= bonferroni))
    assert joint.mean() < bonferroni.mean()


def test_next_sites_go_to_the_gap_or_to_where_the_limit_is_in_doubt(model):
    known = wells().query("geometry.x < @WEST + 600")
    sites = gc.ConformalKriging().fit(known, "zinc").suggest_sites(6, mask=FIELD)
    assert sites["rank"].tolist() == [1, 2, 3, 4, 5, 6]
    assert sites.within(FIELD).all()
    assert np.sum(sites.geometry.x > WEST + 600) >= 4
    assert spatial.distance.pdist(sites.get_coordinates()).min() > 80
    chances = model.predict(model.suggest_sites(6, 55), exceeds=[55])["p_gt_55"]
    assert chances.between(0.1, 0.9).all()


def test_candidates_keep_their_columns_and_are_chosen_once(model):
    candidates = pd.DataFrame(PLACES[:12], columns=["x", "y"]).assign(name=list("abcdefghijkl"))
    chosen = model.suggest_sites(12, candidates=candidates)
    assert sorted(chosen["name"]) == list(candidates["name"])
    np.testing.assert_array_equal(chosen.get_coordinates(), chosen[["x", "y"]])


@pytest.mark.parametrize("crs", [None, 4326])
def test_the_hull_holds_every_observation_and_not_an_empty_corner(crs):
    points, values = unit_square(400)
    kept = ~np.all(points > 0.4, axis=1)
    points = points[kept] + ((179.5, 60) if crs else (200, 200))
    given = np.where(points > 180, points - 360, points) if crs else points
    model = gc.ConformalKriging("gaussian").fit(given, values[kept], crs=crs)
    (hull,) = model.zonal_mean("hull").geometry
    assert shapely.contains_xy(hull, *points.T).all()
    assert 0.64 < hull.area < 0.95
    assert np.isnan(model.to_xarray(mask="hull", resolution=0.05)["width"][2, -3])
