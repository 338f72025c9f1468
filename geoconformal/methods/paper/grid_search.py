"""The paper's search over candidate values, for a score that has no closed form."""

from collections.abc import Callable

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.core.kriging.krige import Kriged
from geoconformal.core.sites import Sites
from geoconformal.errors import InputError
from geoconformal.methods.distribution import Predictive
from geoconformal.methods.sizes import RANK_TOLERANCE

Score = Callable[[Floats, Floats, Floats, float], float]
"""score(coords, values, site, value): how badly `value` at `site` fits the other points."""

_GRID = 25
_WIDENINGS = 16
_BISECTIONS = 24


class GridSearch(Predictive):
    """A `Predictive` that scores every neighbour afresh for each candidate value."""

    def __init__(
        self, kriged: Kriged, weights: Floats, score: Score, sites: Sites, targets: Floats
    ) -> None:
        self.prediction, self.distance = kriged.prediction, kriged.distance
        self.standard_error = kriged.standard_error
        self.kriged, self.weights, self.score = kriged, weights, score
        self.sites, self.targets = sites, targets
        self.axes = sites.index.axes

    def half_width(self, side: int, level: float) -> Floats:
        bounds = np.array([self._bound(row, side, 1 - level) for row in range(len(self.weights))])
        return np.asarray(bounds - self.prediction if side else self.prediction - bounds)

    def p_values(self, values: Floats) -> Floats:
        pairs = np.broadcast(np.arange(len(self.weights)), values)
        return np.array([self._plausibility(row, value) for row, value in pairs])

    def _plausibility(self, row: int, value: float) -> float:
        if not np.isfinite(value):
            return np.nan
        members = self.kriged.members[row]
        coords = np.vstack([self.sites.coords[:, members].T, self.targets[:, row]])[:, self.axes]
        values = np.append(self.sites.values[members], value)
        others = ~np.eye(len(values), dtype=bool)
        scores = np.array(
            [self.score(coords[o], values[o], coords[i], values[i]) for i, o in enumerate(others)],
            dtype=np.float64,
        )
        if scores.ndim != 1 or np.isnan(scores).any():
            raise InputError(
                "score(coords, values, site, value) must return one number, and never NaN. "
                "Check it for a division by a distance of zero."
            )
        weights = self.weights[row]
        return float((1 + weights @ (scores[:-1] >= scores[-1])) / (1 + weights.sum()))

    def _bound(self, row: int, side: int, alpha: float) -> float:
        """The lowest (0) or the highest (1) plausible value of one target."""

        def plausible(value: float) -> bool:
            return self._plausibility(row, value) > alpha + RANK_TOLERANCE / len(self.weights[row])

        centre, values = self.prediction[row], self.sites.values[self.kriged.members[row]]
        half = max(3 * self.kriged.standard_error[row], np.abs(values - centre).max())
        # The neighbours' values are candidates too, as a narrow interval can slip through a grid.
        grid = np.union1d(
            centre + half * np.linspace(-1, 1, _GRID), np.quantile(values, [0.25, 0.5, 0.75])
        )
        outside = centre + (4 * half if side else -4 * half)
        for value in grid[::-1] if side else grid:
            if plausible(value):
                return _edge(plausible, value, outside)
            outside = value
        raise InputError(
            f"No candidate from {grid[0]:g} to {grid[-1]:g} is plausible under this score. "
            "A score must be large for a value that fits badly, and small for one that fits."
        )


def _edge(plausible: Callable[[float], bool], inside: float, outside: float) -> float:
    """Move `outside` away until the two bracket a bound, then close in on it."""
    for _ in range(_WIDENINGS):
        if not plausible(outside):
            break
        inside, outside = outside, outside + 4 * (outside - inside)
    else:
        return float(np.copysign(np.inf, outside - inside))
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if plausible(middle) else (inside, middle)
    return outside
