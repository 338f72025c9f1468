"""Places at which the value is known or nearly so, as a station's own mean over a period is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import spatial, special

from geoconformal.common.arrays import Floats, Ints
from geoconformal.methods.distribution import UPPER, Distribution


@dataclass(frozen=True, eq=False)
class KnownValues:
    """Some places, and draws of the value at each."""

    places: Floats  # one a row
    reach: float  # within which a target is at a place
    draws: Floats  # an ascending row for each place

    @cached_property
    def _tree(self) -> spatial.KDTree:
        return spatial.KDTree(self.places)

    def apply(self, inner: Distribution, coords: Floats) -> Distribution:
        """The distribution at some targets, in which those at known places have their draws'."""
        distances, nearest = self._tree.query(coords.T, distance_upper_bound=self.reach)
        rows = np.flatnonzero(np.isfinite(distances))
        return _Replaced(inner, rows, self.draws[nearest[rows]]) if len(rows) else inner


class _Replaced(Distribution):
    """A distribution in which some targets have that of their draws."""

    def __init__(self, inner: Distribution, rows: Ints, draws: Floats) -> None:
        self.inner, self.rows, self.draws = inner, rows, draws
        self.prediction = self._replaced(
            inner.prediction, np.clip(draws.mean(axis=1), *np.quantile(draws, [0.05, 0.95], axis=1))
        )

    def quantile(self, probability: float) -> Floats:
        own = np.quantile(self.draws, probability, axis=1, method="nearest")
        return self._replaced(self.inner.quantile(probability), own)

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        own = np.broadcast_to(values, self.prediction.shape)[self.rows, None]
        below = self.draws < own if bound == UPPER else self.draws <= own
        return self._replaced(self.inner.cdf(values, bound), below.mean(axis=1))

    def draw(self, scores: Floats) -> Floats:
        ranks = np.rint(special.ndtr(scores[self.rows]) * (self.draws.shape[1] - 1)).astype(int)
        return self._replaced(self.inner.draw(scores), np.take_along_axis(self.draws, ranks, 1))

    def _replaced(self, values: Floats, own: Floats) -> Floats:
        values = values.copy()
        values[self.rows] = own
        return values
