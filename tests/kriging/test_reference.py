"""The compiled code against published intervals and against the naive reference."""

from dataclasses import replace

import naive
import numba
import numpy as np
import pandas as pd
import pytest
from fields import DATA, UNIT, allow, gaussian_field, unit_square, waves
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import geoconformal as gc
from geoconformal.common.arrays import AXIS_NAMES, Axis, sort_order
from geoconformal.compiled import lanes
from geoconformal.compiled.lanes import LANES
from geoconformal.kriging import algebra
from geoconformal.kriging.algebra import conditionals, cross_covariances
from geoconformal.kriging.covariance import table_of
from geoconformal.kriging.krige import Kriging, Targets
from geoconformal.neighbors.hilbert import hilbert_order
from geoconformal.neighbors.index import SiteIndex
from geoconformal.survey.sites import Sites

EXPECTED = pd.read_csv(DATA / "intervals.csv", dtype={"mean": str})
SETTINGS = ["method", "neighbors", "bandwidth", "strict", "mean"]

seeds = st.integers(0, 2**32 - 1)
layouts = st.sampled_from(["random", "grid", "clusters", "line"])
materns = st.builds(
    gc.Matern,
    nugget=st.sampled_from([1e-3, 0.1, 2.0]),
    partial_sill=st.floats(0.5, 4),
    range=st.floats(0.03, 0.6),
    smoothness=st.floats(0.25, 2.5),
    ratio=st.sampled_from([1, 1, 0.3]),
    angle=st.floats(0, 180),
)
covariances = materns | st.builds(lambda a, b: a + b, materns, materns)


def lay_out(layout, count, rng):
    """Points on a binary lattice, so that tied distances are exactly tied."""
    if layout == "grid":
        side = int(np.ceil(np.sqrt(count)))
        points = np.indices((side, side)).reshape(2, -1).T[:count] / 2 ** np.ceil(np.log2(side))
    elif layout == "clusters":
        points = rng.random((4, 2))[rng.integers(0, 4, count)] + rng.normal(0, 0.01, (count, 2))
    else:
        points = rng.random((count, 2)) * ([1, 0] if layout == "line" else 1)
    return rng.permutation(np.unique(np.round(points * 2**12) / 2**12, axis=0))


def in_space(points):
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])]).T.copy()


@pytest.mark.parametrize(
    ("key", "rows"),
    list(EXPECTED.groupby(SETTINGS, dropna=False)),
    ids=lambda key: str(key) if isinstance(key, tuple) else "",
)
@allow("infinite", "unsupported")
def test_every_reference_interval(key, rows):
    name, neighbors, bandwidth, strict, mean = key
    method = gc.GSCP() if name == "gscp" else gc.LSCP(neighbors)
    if name == "slscp":
        method = gc.SLSCP(bandwidth, neighbors, strict=bool(strict))
    model = gc.ConformalKriging(method, covariance=UNIT, mean=0 if mean == "0" else None)
    found = model.fit(DATA / "observations.csv", "value").predict(rows[["x", "y"]])
    widths = (rows["upper"] - rows["lower"]).replace(np.inf, 1)
    for column in ("lower", "upper", "prediction"):
        assert np.isclose(found[column], rows[column], rtol=0, atol=1e-5 * widths).all()


@pytest.mark.parametrize("with_tree", [False, True])
@settings(max_examples=60)
@given(
    seeds,
    layouts,
    st.integers(3, 3000),
    st.integers(1, 70),
    st.sampled_from([0, 0, 0, 40]),
    st.booleans(),
    st.sampled_from([0, 0, 1, 2]),
)
def test_search_finds_the_exact_nearest_with_ties_by_index(
    with_tree, seed, layout, total, count, away, globe, more
):
    rng = np.random.default_rng(seed)
    sites = in_space(lay_out(layout, total, rng))
    targets = in_space(np.vstack([lay_out("grid", 1300, rng) / 4, rng.random((60, 2))]) + away)
    if globe:
        sites[2], targets[2] = np.round(rng.normal(size=sites.shape[1]) * 8) / 8, 0.25
    sites, targets = (
        np.vstack([each, rng.integers(0, 8, (more, each.shape[1])) / 16])
        for each in (sites, targets)
    )
    sites, targets = sites[:, hilbert_order(sites)], targets[:, hilbert_order(targets)]
    count = min(count, sites.shape[1])
    squared = ((targets[:, :, None] - sites[:, None]) ** 2).sum(axis=0)
    expected = np.argsort(squared, axis=1, kind="stable")[:, :count]
    with pytest.MonkeyPatch.context() as patch:
        if with_tree:  # A search this small would skip it.
            patch.setattr("geoconformal.neighbors.index._FEW_LEAVES", 0)
        index = SiteIndex(sites)
        np.testing.assert_array_equal(index.nearest(targets, count)[0], expected)
    assert ("_tree" in vars(index)) == with_tree


@given(seeds, st.integers(0, 300), st.integers(1, 3), st.sampled_from([2, 20, 10**9]))
def test_sort_order_is_that_of_lexsort(seed, count, rows, levels):
    rng = np.random.default_rng(seed)
    keys = rng.integers(0, levels, (rows, count)) * rng.integers(0, 2, (rows, 1))
    for each in (keys, keys - 0.5):
        np.testing.assert_array_equal(sort_order(each), np.lexsort(each))


@given(seeds, st.integers(1, 40), st.sampled_from([2, 10**6]))
def test_the_centre_is_the_median_to_the_bit(seed, count, levels):
    # Stored regional means are measured from it.
    values, zeros = np.random.default_rng(seed).integers(0, levels, count) / 7, np.zeros(count)
    sites = Sites.from_rows(np.zeros((3, count)), np.arange(count), values, zeros, zeros)
    assert Kriging(sites, UNIT, None).centre == np.median(values)


@settings(max_examples=20)
@given(
    seeds, covariances, st.integers(1, 2), st.sampled_from([15, None]), st.sampled_from([None, 1])
)
def test_kriging_takes_further_axes(seed, covariance, more, neighbors, mean):
    rng = np.random.default_rng(seed)
    points, values = rng.random((3 + more, 90)), rng.normal(size=60)
    points[2] *= seed % 2  # On a plane, and on a globe.
    coords, targets = (part[:, hilbert_order(part)] for part in np.split(points, [60], axis=1))
    sites = Sites.from_rows(coords, np.arange(60), values, np.zeros(60), np.zeros(60))
    sites = replace(sites, axes=tuple(Axis(name, 0, 1, 1) for name in AXIS_NAMES[:more]))
    alike = gc.Nested([replace(e, time_range=e.range, z_range=e.range) for e in covariance.parts])
    (found,) = Kriging(sites, alike, mean).krige(Targets(targets, np.zeros(30)), neighbors)
    for i, (target, near) in enumerate(zip(targets.T, found.members, strict=True)):
        expected = naive.krige(covariance, coords.T[near], values[near], target, mean)
        assert (found.prediction[i], found.standard_error[i]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("scattered", [False, True])
@settings(max_examples=20)
@given(seeds, layouts, covariances, st.integers(3, 50), st.sampled_from([None, 1]))
def test_both_kernels_solve_each_neighbourhood(scattered, seed, layout, covariance, count, mean):
    rng = np.random.default_rng(seed)
    coords, targets = (in_space(e) for e in (lay_out(layout, 200, rng), rng.random((37, 2))))
    coords, targets = (each[:, hilbert_order(each)] for each in (coords, targets))
    total = coords.shape[1]
    values = rng.normal(size=total)
    sites = Sites.from_rows(coords, np.arange(total), values, np.zeros(total), np.zeros(total))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(algebra, "_are_scattered", lambda _: scattered)
        patch.setattr(algebra, "_FEW_SITES", 0)
        (found,) = Kriging(sites, covariance, mean).krige(Targets(targets, np.zeros(37)), count)
    for i in (0, 15, 16, 36):
        places, near = coords[:2, found.members[i]].T, values[found.members[i]]
        expected = naive.krige(covariance, places, near, targets[:2, i], mean)
        assert (found.prediction[i], found.standard_error[i]) == pytest.approx(expected, abs=1e-6)
        assert found.weights[i] @ (near - (mean or 0)) + (mean or 0) == pytest.approx(expected[0])
        mu, sigma = naive.krige(covariance, places[1:], near[1:], places[0], mean)
        left_out = found.residuals[i, 0] / found.precision[i, 0], found.precision[i, 0] ** -0.5
        assert left_out == pytest.approx((near[0] - mu, sigma), abs=1e-6)


@pytest.mark.parametrize("nugget", [0.3, 5e-4, 1e-6])  # The second is just short of refinement.
def test_thousands_of_swaps_leave_no_drift(nugget):
    rng, covariance = np.random.default_rng(0), gc.Matern(nugget, 1, 0.1, 1.5)
    coords, targets = in_space(rng.random((900, 2))), in_space(lay_out("grid", 64**2, rng))
    coords, targets = (each[:, hilbert_order(each)] for each in (coords, targets))
    values, zeros = np.sin(9 * coords[0]) + rng.normal(0, nugget**0.5, 900), np.zeros(900)
    kriging = Kriging(
        Sites.from_rows(coords, np.arange(900), values, zeros, zeros), covariance, None
    )
    (found,) = kriging.krige(Targets(targets, np.zeros(64**2)), 32)
    for i in range(95, 64**2, 400):
        places, near = coords[:2, found.members[i]].T, values[found.members[i]]
        expected = naive.krige(covariance, places, near, targets[:2, i], None)
        assert (found.prediction[i], found.standard_error[i]) == pytest.approx(expected, abs=1e-7)
        mu, _ = naive.krige(covariance, places[1:], near[1:], places[0], None)
        assert found.residuals[i, 0] / found.precision[i, 0] == pytest.approx(
            near[0] - mu, abs=1e-7
        )


def test_compiled_lanes_do_what_their_python_bodies_say():
    def compute(keys, pieces, shift, first, out):
        x = lanes.load(keys, 1, 3)
        lanes.store(lanes.look_up(x, pieces, 0, shift, first), out, 0, 0)
        lanes.store(lanes.larger(lanes.root(x), lanes.filled(0.5)) / (2 - x) * x + 1, out, 1, 0)
        bits = lanes.at_most(x, 0.5)
        return lanes.total(x), lanes.greatest(x), bits, lanes.lowest_bit(bits << 5)

    table, keys = table_of(UNIT), np.random.default_rng(0).random((2, LANES + 3))
    found, expected = np.zeros((2, 2, LANES))
    given = keys, table.coefficients, table.shift, table.first
    assert numba.njit(compute)(*given, found) == pytest.approx(compute(*given, expected))
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_hilbert_order_steps_between_adjacent_cells():
    cells = in_space(np.indices((32, 32)).reshape(2, -1).T * 1.0)
    assert np.all(np.abs(np.diff(cells[:, hilbert_order(cells)])).sum(axis=0) == 1)


@settings(max_examples=25)
@given(seeds, covariances)
def test_table_matches_bessel_functions(seed, covariance):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(400, 2)) * 10 ** rng.uniform(-8, 3, (400, 1))
    found = np.empty((1, 400))
    cross_covariances(table_of(covariance), in_space(points), np.zeros((3, 1)), found)
    expected = naive.covariance(covariance.parts, [[0, 0]], points)
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-11 * covariance.partial_sill)


@settings(max_examples=10)
@given(seeds, covariances)
def test_likelihood_cases_are_ordinary_kriging(seed, covariance):
    rng = np.random.default_rng(seed)
    points, values = (
        rng.random((3, 9, LANES)) * [[[1]], [[1]], [[0]]],
        rng.normal(size=(1, 9, LANES)),
    )
    errors, variances = np.empty((2, 1, LANES))
    total = covariance.nugget + covariance.partial_sill
    conditionals(table_of(covariance), points.reshape(1, 3, -1), total, values, errors, variances)
    for lane in range(LANES):
        places, y = points[:2, :, lane].T, values[0, :, lane]
        mu, sigma = naive.krige(covariance, places[:-1], y[:-1], places[-1])
        assert (errors[0, lane], variances[0, lane]) == pytest.approx(
            (y[-1] - mu, sigma**2), abs=1e-6
        )


def assert_bounds(row, chance, level):
    """Just inside each bound a value is plausible, and just outside it is not."""
    step = 1e-5 * row["width"] if np.isfinite(row["width"]) else 1e-5
    for bound, outward in ((row["lower"], -1), (row["upper"], 1)):
        if np.isfinite(bound):
            assert chance(bound - outward * step) > 1 - level + 1e-9
            assert chance(bound + outward * step) <= 1 - level + 1e-9
        else:
            assert chance(outward * 1e9) > 1 - level + 1e-9


@settings(max_examples=60)
@given(
    seeds,
    layouts,
    covariances,
    st.sampled_from(["gscp", "lscp", "gaussian kernel", "uniform kernel", "strict"]),
    st.sampled_from(["standardized", "absolute"]),
    st.sampled_from([None, 0.5]),
    st.sampled_from([0.5, 0.8, 0.9]),
)
@allow("infinite", "negative", "noise", "outliers", "unsupported")
def test_bounds_agree_with_refitting_each_point(seed, layout, covariance, kind, score, mean, level):
    rng = np.random.default_rng(seed)
    points = lay_out(layout, 36, rng)
    values = gaussian_field(points, rng, covariance) ** 3
    # On the grid, these have whole rings of 12 and 21 tied neighbours.
    target = [[0.3125, 0.3125], [0.25, 0.375], [3, -2], *rng.random((2, 2))][seed % 5]
    distances = np.sort(np.linalg.norm(points - target, axis=1))
    count = 12 + np.argmax(np.diff(distances)[11:] > 1e-9)
    count = len(points) if kind == "gscp" else int(count)
    near = naive.nearest(points, target, count)
    votes = np.exp(-(distances[:count] ** 2 - distances[0] ** 2 * (kind != "strict")) / 0.18)
    if kind == "uniform kernel":
        votes = (distances[:count] <= 0.3) + 1e-200
    if kind != "strict":
        votes = np.ones(count) if "kernel" not in kind else votes * count / votes.sum()
    method = {
        "gscp": gc.GSCP(score),
        "lscp": gc.LSCP(count, score),
        "gaussian kernel": gc.SLSCP(0.3, count, score=score),
        "uniform kernel": gc.SLSCP(0.3, count, "uniform", score=score),
        "strict": gc.SLSCP(0.3, count, strict=True, score=score),
    }[kind]
    model = gc.ConformalKriging(method, covariance=covariance, mean=mean).fit(points, values)

    def chance(value):
        data = covariance, points[near], values[near], target, value
        return naive.plausibility(*data, mean, votes, score == "standardized")

    row = model.predict(target, level=level).iloc[0]
    assert_bounds(row, chance, level)
    tried = row["prediction"] + rng.normal(0, values.std(), 3)
    np.testing.assert_allclose(model.plausibility(target)(tried), [*map(chance, tried)], atol=1e-9)


@pytest.mark.parametrize("nugget", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("mean", [None, 0])
@allow("unsupported")
def test_long_walks_do_not_drift_with_a_smooth_covariance(nugget, mean):
    rng = np.random.default_rng(1)
    points = rng.random((1500, 2))
    values = waves(points, rng, noise=nugget**0.5)
    covariance = gc.Matern(nugget, 1, 0.15, 3.5)
    cells = (np.indices((150, 150)).reshape(2, -1).T + 0.5) / 150
    model = gc.ConformalKriging(gc.LSCP(30), covariance=covariance, mean=mean).fit(points, values)
    for _, row in model.predict(cells).sample(12, random_state=0).iterrows():
        target = row[["x", "y"]].to_numpy()
        near = naive.nearest(points, target, 30)
        data = covariance, points[near], values[near], target
        assert row["prediction"] == pytest.approx(
            naive.krige(*data, mean)[0], abs=1e-4 * row["width"]
        )
        for bound, outward in ((row["lower"], -1), (row["upper"], 1)):
            inside, outside = bound + np.array([-1, 1]) * outward * 1e-4 * row["width"]
            assert (
                naive.plausibility(*data, inside, mean)
                > 0.1
                > naive.plausibility(*data, outside, mean)
            )


@pytest.mark.parametrize("neighbors", [20, None])
@pytest.mark.parametrize("mean", [None, 1.0])
def test_gaussian_intervals_are_the_textbook_ones(neighbors, mean):
    points, values = unit_square(300)
    model = gc.ConformalKriging(gc.Gaussian(neighbors), covariance=UNIT, mean=mean)
    row = model.fit(points, values).predict([0.4, 0.6], level=0.8, exceeds=[1]).iloc[0]
    near = naive.nearest(points, [0.4, 0.6], neighbors)
    normal = stats.norm(*naive.krige(UNIT, points[near], values[near], [0.4, 0.6], mean))
    assert (row["lower"], row["upper"], row["p_gt_1"]) == pytest.approx(
        (*normal.interval(0.8), normal.sf(1))
    )


@pytest.mark.parametrize(
    "method", ["gscp", "lscp", "gaussian", gc.SLSCP(0.2, 40), gc.LSCP(20, "absolute")], ids=str
)
@pytest.mark.parametrize("mean", [None, 0])
@allow("noise")
def test_leaving_a_site_out_equals_fitting_without_it(method, mean):
    points, values = unit_square(80)
    model = gc.ConformalKriging(method, covariance=UNIT, mean=mean)
    tested = model.fit(points, values).validate().points
    for i in (0, 41, 79):
        alone = model.fit(np.delete(points, i, 0), np.delete(values, i)).predict(points[i])
        np.testing.assert_allclose(
            tested.loc[[i], ["lower", "upper"]], alone[["lower", "upper"]], atol=1e-6
        )


def test_worldwide_distances_are_chords_on_the_sphere():
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-180, 180, 203), np.degrees(np.arcsin(rng.uniform(-1, 1, 203)))
    lon[-3:], lat[-3:] = [180, 12, -179.9], [5, 90, -89]
    a, b = np.radians([lon, lat])
    space = 6_371_008.8 * np.column_stack([np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), np.sin(b)])
    covariance = gc.Matern(0.1, 1, 2e6, 1)
    values, places = gaussian_field(space, rng, covariance)[:200], np.column_stack([lon, lat])
    model = gc.ConformalKriging(gc.Gaussian(20), covariance=covariance)
    found = model.fit(places[:200], values, crs=4326).predict(places[200:])["prediction"]
    for target, prediction in zip(space[200:], found, strict=True):
        near = naive.nearest(space[:200], target, 20)
        assert prediction == pytest.approx(
            naive.krige(covariance, space[near], values[near], target)[0], abs=1e-6
        )
