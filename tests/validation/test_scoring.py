"""Fisher scoring against a general optimiser, and the tables that it evaluates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import geoconformal as gc
from geoconformal.kriging.algebra import cross_covariances
from geoconformal.kriging.covariance import tabulate
from geoconformal.kriging.likelihood import Outcome, minimize


@settings(max_examples=25)
@given(st.integers(0, 9999), st.sampled_from([3, 100]), st.sampled_from([0.2, 5.0]))
def test_the_least_loss_is_that_of_a_general_optimiser(seed, freedom, bound):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(3, 400))
    y = np.exp(0.4) * x[0] + np.exp(0.3 * x[1]) * rng.standard_t(freedom, 400)

    def evaluate(at):
        return Outcome(y - np.exp(at[0]) * x[0], np.exp(at[1:] @ x[1:]), at / 3)

    def loss(at):
        errors, variances, prior = evaluate(at)
        sill = np.mean(errors**2 / variances)
        return (np.log(sill * variances).sum() + prior @ prior) / 2

    low, high = np.full(3, -5.0), np.full(3, bound)
    found, outcome = minimize(evaluate, rng.uniform(-2, 2, (2, 3)), low, high, 1e-3)
    best = optimize.minimize(loss, np.zeros(3), bounds=list(zip(low, high, strict=True)))
    assert np.all((low <= found) & (found <= high + 1e-12))
    assert outcome.loss == pytest.approx(loss(found))
    assert outcome.loss == pytest.approx(best.fun, abs=0.1)


@pytest.mark.parametrize("square", [1, 2, 4, 5])
def test_a_table_holds_its_least_distance_however_that_is_rounded(square):
    covariance, least = gc.Matern(0, 1, 3, 0.4), square**0.5
    found, place = np.empty((1, 1)), np.array([[least * (1 - 1e-15)], [0], [0]])
    cross_covariances(tabulate(covariance, (least, 10), 2), place, np.zeros((3, 1)), found)
    assert found[0, 0] == pytest.approx(covariance(least), abs=1e-6)
