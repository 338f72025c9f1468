"""The compiled arithmetic on features, against NumPy's functions."""

import numpy as np
import pytest

from geoconformal.compiled.elementary import add_clipped, bump, take_logs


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


@pytest.mark.parametrize("count", [1, 7, 1001])
def test_clipped_sums_match_numpy(count):
    rng = np.random.default_rng(count)
    features, weights, out = (rng.normal(size=e) for e in ((9, count), (2, 9), (2, count)))
    least, most = np.sort(rng.normal(size=(2, 9)), axis=0)
    expected = out + weights @ np.clip(features.T, least, most).T
    add_clipped(features, np.vstack([least, most, weights]), out)
    np.testing.assert_allclose(out, expected, atol=1e-13)


def test_a_result_is_the_same_wherever_it_stands_in_a_vector():
    def both(places):
        places, found = places.copy(), np.empty(places.shape[1])
        bump(places, 0.1, 0.2, 0.3, found)
        take_logs(places[0], 0.05)
        return places[0], found

    places = 3 * np.random.default_rng(0).random((3, 500))
    singly = np.hstack([both(places[:, [k]]) for k in range(500)])
    np.testing.assert_array_equal(singly, both(places))
