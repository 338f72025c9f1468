"""What every distribution derives from two functions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from geoconformal.intervals.distribution import Distribution


class Gamma(Distribution):
    def quantile(self, probability):
        return stats.gamma.ppf([probability], 2)

    def cdf(self, values, bound=0):
        return stats.gamma.cdf(values, 2)


@given(level=st.floats(0.01, 0.999))
def test_intervals_plausibility_and_chances_follow_from_the_two_functions(level):
    lower, upper = np.ravel(Gamma().interval(level))
    assert (lower, upper) == pytest.approx(stats.gamma.interval(level, 2))
    found = Gamma().plausibility(np.array([lower, upper, -1, np.nan]))
    assert found == pytest.approx([1 - level, 1 - level, 0, np.nan], nan_ok=True)
    assert Gamma().exceedance(upper) == pytest.approx((1 - level) / 2)
