"""The default method: tighter than a global interval, and honest away from the data."""

import naive
import numpy as np
import pytest
from fields import UNIT, allow, quick, unit_square, waves
from hypothesis import given, settings
from hypothesis import strategies as st
from margins import assert_covers
from scipy import optimize

import geoconformal as gc
from geoconformal.intervals import widths as regression
from geoconformal.intervals.bands import Calibration, _highest_miss
from geoconformal.intervals.features import Neighborhoods
from geoconformal.intervals.tapers import TAPER_POWERS
from geoconformal.kriging.krige import Targets
from geoconformal.model import fitted_state


def held_out(points, values, train, method="adaptive", level=0.9, **options):
    model = gc.ConformalKriging(method, **options).fit(points[train], values[train])
    return model.validate((points[~train], values[~train]), level=level)


def fit_uneven(seed):
    """Noise that is skewed, and grows with the field: a model, and all the data."""
    rng = np.random.default_rng(seed)
    points = rng.random((15_000, 2))
    values, train = np.exp(0.8 * waves(points, rng, noise=0.5)), np.arange(15_000) < 5000
    return gc.ConformalKriging().fit(points[train], values[train]), points, values, train


@pytest.fixture(scope="module")
def uneven():
    return fit_uneven(0)


@pytest.mark.slow
@allow("outliers")
def test_skewed_data_are_covered_at_every_level():
    surveys = map(fit_uneven, range(8))
    checks = [model.validate((xy[~train], values[~train])) for model, xy, values, train in surveys]
    for level in (0.5, 0.8, 0.97):
        assert_covers([each.coverage_at(level) for each in checks], level, within=0.025)


@allow("outliers")
def test_it_beats_the_papers_methods_on_skewed_data(uneven):
    model, points, values, train = uneven
    ours = model.validate((points[~train], values[~train]))
    assert abs(ours.below - ours.above) < 0.025
    assert ours.interval_score < 0.9 * held_out(points, values, train, "lscp").interval_score
    assert_covers(ours.coverage, sites=5000, targets=10_000)


@allow("outliers")
def test_exceedance_probabilities_are_calibrated(uneven):
    model, points, values, train = uneven
    chance = model.predict(points[~train], exceeds=[1])["p_gt_1"]
    for low, high in ((0, 0.1), (0.1, 0.4), (0.4, 0.7), (0.7, 1)):
        here = chance.between(low, high).to_numpy()
        assert np.mean(values[~train][here] > 1) == pytest.approx(chance[here].mean(), abs=0.06)


@pytest.mark.slow
@allow("unsupported")
def test_gaps_between_clusters_are_covered_even_with_a_wrong_covariance():
    adaptive, local = [], []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        clustered = rng.random((40, 2))[rng.integers(0, 40, 1200)] + rng.normal(0, 0.008, (1200, 2))
        points = np.vstack([clustered, rng.random((1000, 2))])
        data = points, waves(points, rng, 0.05, noise=0.05), np.arange(2200) < 1200
        wrong = gc.Matern(0.02, 1, 2, 0.5)
        adaptive.append(held_out(*data, covariance=wrong).coverage)
        local.append(held_out(*data, "lscp", covariance=wrong).coverage)
    assert_covers(adaptive)
    assert np.mean(local) < 0.7


def test_a_gap_is_widened_towards_what_the_covariance_expects():
    points, values = unit_square(1500)
    train, middle = np.abs(points - 0.5).max(axis=1) > 0.12, [[0.5, 0.5]]
    values = values + 40 * points[:, 0]  # Kriging then explains nearly all the variance.

    def width(sill):
        model = gc.ConformalKriging(covariance=gc.Matern(sill / 100, sill, 1, 0.5))
        return model.fit(points[train], values[train]).predict(middle)["width"][0]

    # The holes alone would give all three the same width.
    assert width(0.1) == pytest.approx(width(0.01), rel=0.05)
    assert 1.2 < width(100) / width(0.01) < 2  # The covariance alone would make it 100.


@pytest.mark.parametrize("limits", [None, (0, None)])
def test_mostly_zero_rain_is_covered_with_finite_intervals(limits):
    points, values = unit_square(15_000)
    rain = np.maximum(values - np.quantile(values, 0.7), 0) ** 1.5
    check = held_out(points, rain, np.arange(15_000) < 5000, limits=limits)
    # No value can fall below a bound of zero, so then only the upper side misses its full 5%.
    assert_covers(check.coverage, most=0.95 if limits else 0.9, sites=5000, targets=10_000)
    assert np.isfinite(check.mean_width)


def test_distance_and_support():
    points, values = unit_square()
    targets = np.array([[0.5, 0.5], [0.2, 0.9], [0.1, 0.1], [2.5, 2.5]])
    found = (
        gc.ConformalKriging().fit(points, values).predict(targets, extras=["supported", "distance"])
    )
    nearest = np.linalg.norm(targets[:, None] - points, axis=2).min(axis=1)
    np.testing.assert_allclose(found["distance"], nearest, atol=1e-8)
    assert found["supported"].tolist() == [1, 1, 1, 0]


def test_width_has_no_steps_where_neighbours_change():
    points, values = unit_square(400)
    line = np.column_stack([np.linspace(0, 1, 20_000), np.full(20_000, 0.43)])
    steps = {
        method: np.abs(
            np.diff(np.log(gc.ConformalKriging(method).fit(points, values).predict(line)["width"]))
        ).max()
        for method in ("adaptive", "lscp")
    }
    assert steps["adaptive"] < 0.02 < steps["lscp"]


def test_a_points_own_score_never_sets_its_interval():
    # With 10 points a 90% bound is the largest score, which would be the outlier's own.
    points, values = unit_square(10)
    values[3] = 500
    tested = gc.ConformalKriging(covariance=UNIT).fit(points, values).validate().points
    assert not tested["covered"][3]


def test_a_targets_features_do_not_depend_on_the_one_before():
    kriging = fitted_state(quick(*unit_square(60), covariance=UNIT)).predictor.kriging
    line = np.outer([0.3, 0.4, 0], np.linspace(-1, 1, 200))
    for targets in Targets(line, np.zeros(200)), Targets.leaving_out(kriging.sites, np.arange(60)):
        singly = [targets.take(np.array([k])) for k in range(len(targets.trend))]
        expected = np.hstack([Neighborhoods.measure(kriging, each, 12).local for each in singly])
        found = Neighborhoods.measure(kriging, targets, 12).local
        np.testing.assert_allclose(found, expected, atol=1e-8)


def test_features_match_their_definition():
    points, values = unit_square(60)
    kriging = fitted_state(quick(points, values, covariance=UNIT)).predictor.kriging
    found = Neighborhoods.measure(
        kriging, Targets(np.array([[0.25], [0.5], [0.0]]), np.zeros(1)), 12
    )
    near = naive.nearest(points, [0.25, 0.5], 12)
    mu, sigma = naive.krige(UNIT, points[near], values[near], [0.25, 0.5])
    squared, offsets = (
        np.sum((points[near] - [0.25, 0.5]) ** 2, axis=1),
        (values[near] - mu) / sigma,
    )
    terms = (
        naive.scores(UNIT, points[near], values[near], None),
        np.maximum(-offsets, 0),
        np.maximum(offsets, 0),
    )
    taper = 1 - squared / squared.max()
    expected = [np.average(term, weights=taper**power) for term in terms for power in TAPER_POWERS]
    np.testing.assert_allclose(found.local[:, 0], expected, atol=1e-3)
    kept = np.minimum(4 * taper / taper.max(), 1)
    assert found.remoteness[0] == pytest.approx(np.sum(kept * squared**-2) ** -0.25)
    others = [np.delete(near, k) for k in range(len(near))]
    without = np.array([naive.krige(UNIT, points[e], values[e], [0.25, 0.5])[0] for e in others])
    assert found.prediction[0] == pytest.approx(mu + (1 - kept) @ (without - mu), abs=1e-5)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_newton_finds_the_minimum_that_a_general_optimiser_does(seed):
    rng = np.random.default_rng(seed)
    design = np.vstack([np.ones(2000), rng.normal(size=(2, 2000))])
    errors = (rng.gamma(2, size=2000) - 2) * np.exp(0.5 * design[1])
    weights, prior = rng.random(2000), rng.normal(0, 0.1, (2, 3))

    ridges = np.array([regression.RIDGE_INTERCEPT, regression.RIDGE, regression.RIDGE]).T

    def loss(flat):
        lower, upper = np.exp(flat.reshape(2, 3) @ design)
        score = 0
        for width, error in ((lower, -errors), (upper, errors)):
            miss = (
                regression.SMOOTHING
                * np.logaddexp(0, (error / width - 1) / regression.SMOOTHING)
                * width
            )
            score += width + 2 / (1 - regression.LEVEL) * miss
        down, up = flat.reshape(2, 3) - prior
        return weights @ score + np.sum(ridges * (np.array([up + down, up - down]) / 2) ** 2)

    found = regression.fit_coefficients(design, errors, weights, np.arange(2000) % 5, prior)[0]
    np.testing.assert_allclose(found.ravel(), optimize.minimize(loss, np.zeros(6)).x, atol=5e-3)


@pytest.mark.parametrize(("count", "tolerance"), [(2500, 5e-3), (40_000, 0.03)])
def test_each_fold_is_fitted_as_if_alone_and_thinning_biases_none(count, tolerance, monkeypatch):
    rng = np.random.default_rng(0)
    design = np.vstack([np.ones(count), rng.normal(size=(2, count))])
    errors = (rng.gamma(2, size=count) - 2) * np.exp(0.5 * design[1])
    folds, prior = rng.integers(0, 3, count), np.zeros((2, 3))
    errors[folds == 0] *= 3
    _, *found = regression.fit_coefficients(design, errors, np.ones(count), folds, prior)
    monkeypatch.setattr(regression, "_MOST_THINNING", 1)
    for fold, own in enumerate(found):
        alone = regression.fit_coefficients(design, errors, 1.0 * (folds != fold), folds, prior)[0]
        np.testing.assert_allclose(own, alone, atol=tolerance)


@pytest.mark.parametrize("seed", range(3))
@allow("unsupported")
def test_no_band_has_a_cliff_between_clusters(seed):
    rng = np.random.default_rng(seed)
    points = np.repeat(rng.random((20, 2)), 30, axis=0) + rng.normal(0, 0.012, (600, 2))
    values = waves(points, rng, 0.3, 0.02) + waves(points, rng, 0.02, 0) / 4
    cells = np.stack(np.meshgrid(np.linspace(0, 1, 800), np.linspace(0.1, 0.9, 9)), axis=-1)
    found = (
        gc.ConformalKriging().fit(points, values).predict(cells.reshape(-1, 2), extras=["distance"])
    )
    away = found["distance"].to_numpy().reshape(9, -1)[:, 1:-1] > 0.04
    for band in ("lower", "upper", "width", "prediction"):
        # A cliff is a step that the next one does not continue.
        bends = np.abs(np.diff(found[band].to_numpy().reshape(9, -1), 2))
        assert bends[away].max() < 0.03 * values.std()


@given(st.integers(0, 2**32 - 1), st.integers(5, 80), st.integers(5, 80))
def test_a_blend_misses_up_to_the_level_that_is_found_and_no_further(seed, first, second):
    rng, terms = np.random.default_rng(seed), []
    for count, rows in (first, np.arange(40)), (second, np.arange(10, 40)):
        cases = rng.normal(size=count), np.ones((2, count)), rng.random(count), np.zeros(count)
        terms.append((Calibration.fit(*cases), rows, rng.random(len(rows))))
    errors = np.abs(rng.normal(size=40))
    levels = _highest_miss(errors, terms)

    def misses(levels):
        bounds = np.zeros(40)
        for calibration, rows, half_widths in terms:
            bounds[rows] += half_widths * calibration.quantile(levels[rows])
        return bounds < errors

    assert misses(levels - 1e-10)[levels > 0].all()
    assert not misses(levels + 1e-10)[levels < 1].any()
