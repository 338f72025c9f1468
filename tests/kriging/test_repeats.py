"""Which rows count as one site."""

import tracemalloc

import numpy as np
import pytest
from fields import coverage
from hypothesis import given, settings
from hypothesis import strategies as st
from margins import assert_covers
from scipy import spatial

import geoconformal as gc
from geoconformal.survey.repeats import find_sites


def survey_with(kind, count, rng):
    """A regional survey of 100 km, with a third of its rows close together."""
    points = rng.uniform(0, 1e5, (3 * count, 2))
    if kind == "cluster":
        points[:count] = rng.normal(5e4, 0.1, (count, 2))
    elif kind == "transect":
        points[:count] = 4e4 + np.outer(np.arange(count), rng.uniform(0.1, 2, 2))
    else:
        points[:count] = 5e4 + rng.normal(size=(count, 2)) * 10 ** rng.uniform(-3, 3, (count, 1))
    return np.pad(points, [(0, 0), (0, 1)]).T.copy()


KINDS = ["cluster", "transect", "every scale"]


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.integers(20, 300))
def test_sites_are_small_whatever_the_layout_and_the_order(seed, kind, count):
    rng = np.random.default_rng(seed)
    coords, values = survey_with(kind, count, rng), rng.normal(size=3 * count)
    sites, site = find_sites(coords, values)
    distances = spatial.distance.squareform(spatial.distance.pdist(coords.T))
    spacing = np.median(np.sort(distances)[:, 8])
    assert distances[site[:, None] == site].max() < spacing / 200
    order = rng.permutation(3 * count)
    again, their_site = find_sites(coords[:, order], values[order])
    np.testing.assert_array_equal(again, sites)
    np.testing.assert_array_equal(their_site, site[order])
    assert kind != "cluster" or len(set(site[:count])) == 1


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]))
def test_every_close_pair_is_one_site_wherever_it_lies(seed, axes):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (1500, axes))
    # With a twin each, the eighth neighbour is about the fourth of the others.
    spacing = np.median(spatial.KDTree(points).query(points, [5])[0])
    steps = rng.normal(size=points.shape)
    is_close = rng.random(1500) < 0.8
    steps *= (np.where(is_close, 6e-4, 1.5e-3) * spacing / np.linalg.norm(steps, axis=1))[:, None]
    coords = np.pad(np.vstack([points, points + steps]), [(0, 0), (0, 3 - axes)]).T.copy()
    site = find_sites(coords, rng.normal(size=3000))[1]
    np.testing.assert_array_equal(site[:1500] == site[1500:], is_close)


@pytest.mark.parametrize("kind", KINDS)
def test_memory_grows_in_proportion(kind):
    def peak(count):
        rng = np.random.default_rng(0)
        coords, values = survey_with(kind, count, rng), rng.normal(size=3 * count)
        tracemalloc.start()
        find_sites(coords, values)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(16_000) < 12 * peak(2_000)


def test_a_dense_transect_in_a_regional_survey_keeps_its_detail():
    rng = np.random.default_rng(0)
    line = np.column_stack([4e4 + 5.0 * np.arange(400), np.full(400, 5e4)])

    def measure(points):
        x, y = points.T
        peak = 3 * np.exp(-((x - 41_000) ** 2 + (y - 5e4) ** 2) / 400**2)
        return np.sin(x / 2e4) + np.cos(y / 2e4) + peak + rng.normal(0, 0.02, len(x))

    points, targets = np.vstack([rng.uniform(0, 1e5, (600, 2)), line]), line + np.array([2, 0])
    found = gc.ConformalKriging().fit(points, measure(points)).predict(targets, extras=["distance"])
    assert found["distance"].max() < 10
    assert_covers(coverage(found, measure(targets)), sites=400, targets=400, within=0.06)
