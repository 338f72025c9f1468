"""The compiled logarithm and bump, against NumPy's functions."""

import numpy as np
import pytest

from geoconformal.methods.adaptive.widths.elementary import bump, take_logs


@pytest.mark.parametrize("floor", [1e-300, 0.05])
def test_logs_match_numpy_over_every_magnitude(floor):
    rng = np.random.default_rng(0)
    edges = np.outer([1, 0.5**0.5, 2**0.5], 1 + np.arange(-4, 5) * 2.0**-52).ravel()
    values = np.hstack(
        [10 ** rng.uniform(-300, 308, 5000), 3 * rng.random(5001), edges, 0, np.inf, np.nan]
    )
    expected = np.log(values + floor)
    take_logs(values, floor)
    np.testing.assert_allclose(values, expected, rtol=2e-15, atol=1e-17)


@pytest.mark.parametrize("spread", [1e-3, 2, 1e150])
def test_a_bump_matches_numpy_near_and_far(spread):
    centre = np.array([0.3, -1.0, 2.0])
    places = centre[:, None] + np.random.default_rng(0).normal(0, spread, (3, 1001))
    bump(places, *centre, found := np.empty(1001))
    squared = np.sum((places - centre[:, None]) ** 2, axis=0)
    np.testing.assert_allclose(found, np.exp(-np.minimum(squared, 30)), rtol=2e-12)


def test_a_result_is_the_same_wherever_it_stands_in_a_vector():
    def both(places):
        places, found = places.copy(), np.empty(places.shape[1])
        bump(places, 0.1, 0.2, 0.3, found)
        take_logs(places[0], 0.05)
        return places[0], found

    places = 3 * np.random.default_rng(0).random((3, 500))
    singly = np.hstack([both(places[:, [k]]) for k in range(500)])
    np.testing.assert_array_equal(singly, both(places))
