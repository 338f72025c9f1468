"""The mechanism for kinds of response, and what every distribution derives from two functions."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from fields import wells
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import geoconformal as gc
from geoconformal.methods.distribution import Distribution
from geoconformal.pipeline import kinds

NEW_KIND = """
from dataclasses import dataclass

from geoconformal.methods.distribution import Distribution
from geoconformal.pipeline.kinds.base import Kind


@dataclass(frozen=True)
class Shifted(Kind):
    by: float
    name, order = "shifted", 99

    @classmethod
    def fit(cls, training):
        return cls(100.0) if training.observations.name == "shifted" else None

    def apply(self, inner, response, at):
        return Moved(inner, self.by)

    def describe(self, response, observations):
        return f"moved by {self.by:g}"


class Moved(Distribution):
    def __init__(self, inner, by):
        self.inner, self.by, self.prediction = inner, by, inner.prediction + by

    def quantile(self, probability):
        return self.inner.quantile(probability) + self.by

    def cdf(self, values, bound=0):
        return self.inner.cdf(values - self.by, bound)
"""


def test_one_new_file_adds_a_kind(model, monkeypatch):
    Path("shifted.py").write_text(NEW_KIND)
    monkeypatch.setattr(kinds, "__path__", [*kinds.__path__, str(Path.cwd())])
    found = gc.ConformalKriging().fit(wells().rename(columns={"zinc": "shifted"}), "shifted")
    del sys.modules[f"{kinds.__name__}.shifted"]
    places = wells(9, seed=1)[["geometry"]]
    expected = model.predict(places, exceeds=[50])
    for each in (found, gc.load(found.save("m.model")), pickle.loads(pickle.dumps(found))):
        assert "moved by 100" in each.summary()
        results = each.predict(places, exceeds=[150])
        np.testing.assert_allclose(results["upper"], expected["upper"] + 100)
        np.testing.assert_allclose(results["p_gt_150"], expected["p_gt_50"], atol=1e-6)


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
