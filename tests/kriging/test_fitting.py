"""Fitting the covariance."""

import threading

import numpy as np
import pytest
from fields import UNIT, gaussian_field, unit_square, waves

import geoconformal as gc
from geoconformal.intervals.features import Neighborhoods
from geoconformal.kriging.estimation import whitening
from geoconformal.kriging.krige import Kriging
from geoconformal.survey.sites import Sites


def fit(truth, how="likelihood", count=1200, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2))
    model = gc.ConformalKriging("gaussian", covariance=how)
    return model.fit(points, gaussian_field(points, rng, truth)).covariance_


def variogram(covariance, lags):
    return covariance.nugget + covariance.partial_sill - covariance(lags)


@pytest.mark.parametrize(("how", "tolerance"), [("likelihood", 0.15), ("variogram", 0.3)])
def test_both_fits_recover_the_variogram(how, tolerance):
    truth, lags = gc.Matern(0.5, 3, 0.04, 1.0), [0.02, 0.04, 0.08]
    found = fit(truth, how)
    assert isinstance(found, gc.Matern)
    assert found.ratio == 1
    np.testing.assert_allclose(variogram(found, lags), variogram(truth, lags), rtol=tolerance)


@pytest.mark.parametrize("angle", [30, 120])
def test_anisotropy_is_found_with_its_azimuth(angle):
    found = fit(gc.Matern(0.05, 2, 0.2, 1, ratio=0.3, angle=angle), count=700)
    assert found.angle == pytest.approx(angle, abs=8)
    assert found.ratio == pytest.approx(0.3, abs=0.1)


def test_two_scales_give_a_nested_covariance():
    found = fit(gc.Matern(0.001, 1, 0.006, 2.5) + gc.Matern(0, 15, 0.8, 0.5), count=2000)
    assert len(found.parts) == 2


def test_the_likelihoods_cost_hardly_grows_with_the_data():
    def cases(total):
        coords = np.sort(np.random.default_rng(0).random((3, total)))
        sites = Sites.from_rows(coords, np.arange(total), *np.zeros((3, total)))
        return whitening(Kriging(sites, UNIT, None), np.random.default_rng(0)).shape[0]

    assert cases(100_000) < 1.5 * cases(10_000) < 10_000


def test_a_fit_scales_with_the_values():
    points, values = unit_square()
    plain, huge = (
        gc.ConformalKriging("lscp").fit(points, v).covariance_ for v in (values, 1e9 * values + 5e9)
    )
    assert huge.range == pytest.approx(plain.range, rel=1e-3)
    assert huge.partial_sill == pytest.approx(1e18 * plain.partial_sill, rel=1e-3)


def test_pure_noise_is_announced_and_a_pattern_is_not():
    rng = np.random.default_rng(0)
    points = rng.random((300, 2))
    gc.ConformalKriging("lscp").fit(points, waves(points, rng))  # A warning would be an error.
    with pytest.warns(gc.GeoconformalWarning, match="flat"):
        gc.ConformalKriging("lscp").fit(points, rng.normal(size=300))


def test_a_fit_uses_its_threads_and_they_change_no_bit(monkeypatch):
    measure, used, results = Neighborhoods.measure, [], []

    def spy(*arguments):
        used[-1].add(threading.get_ident())
        return measure(*arguments)

    monkeypatch.setattr(Neighborhoods, "measure", spy)
    points, values = unit_square(9000)
    for threads in (1, 3):
        used.append(set())
        model = gc.ConformalKriging(threads=threads).fit(points, values)
        results.append(model.predict(unit_square(50, seed=1)[0]))
    assert len(used[0]) == 1 < len(used[1])
    assert results[0].equals(results[1])
