"""The paper's plausibility contour: in closed form, or by a search for a user's own score.

Give the target the value μ + σt, and put g = λ/σ and h² = Pᵢᵢ + g². Leaving neighbour i out then
gives it the standardised residual (a − g t)/h, and the plain residual (a − g t)/h². The target's
own are t and σt. So each neighbour fits at least as badly as the target up to some distance from
μ on each side, and a bound is a weighted quantile of those distances.
"""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.compiled.jit import compiled
from geoconformal.errors import InputError
from geoconformal.intervals.base import RANK_TOLERANCE
from geoconformal.intervals.distribution import Predictive
from geoconformal.kriging.krige import Kriged
from geoconformal.survey.sites import Sites


class _Contour(Predictive):
    """Plausibility as a step function of the distance from μ.

    The neighbours' scores have `weights`, and the target's own has a weight of 1.
    """

    def __init__(self, kriged: Kriged, weights: Floats) -> None:
        self.prediction, self.distance = kriged.prediction, kriged.distance
        self.standard_error = kriged.standard_error
        self.weights = weights
        self.total = 1 + weights.sum(axis=1)

    def half_width(self, side: int, level: float) -> Floats:
        needed = (1 - level) * self.total - 1 + RANK_TOLERANCE
        return np.where(needed < 0, np.inf, self._half_width(side, needed))

    def p_values(self, values: Floats) -> Floats:
        offset = (values - self.prediction)[:, None]
        worse = np.where(offset < 0, self._worse(0, -offset), self._worse(1, offset))
        return np.asarray((1 + np.sum(self.weights * worse, axis=1)) / self.total)

    @abstractmethod
    def _half_width(self, side: int, needed: Floats) -> Floats:
        """The greatest distance below (0) or above (1) μ that has more than the needed weight."""

    @abstractmethod
    def _worse(self, side: int, distance: Floats) -> Floats:
        """Whether each neighbour fits at least as badly as a target at that distance."""


class StandardizedContour(_Contour):
    """The contour for standardised residuals: a neighbour fits worse on one interval around μ."""

    def __init__(self, kriged: Kriged, weights: Floats) -> None:
        super().__init__(kriged, weights)
        self.ends = np.empty((2, *weights.shape))
        _roots(kriged.standard_error, kriged.weights, kriged.residuals, kriged.precision, self.ends)

    def _half_width(self, side: int, needed: Floats) -> Floats:
        half_width = np.empty(len(needed))
        _quantiles(self.ends[side].view(np.int64), self.weights, needed, half_width.view(np.int64))
        return half_width

    def _worse(self, side: int, distance: Floats) -> Floats:
        return np.asarray(distance <= self.ends[side])


class AbsoluteContour(_Contour):
    """The contour for plain residuals.

    A neighbour with a large kriging weight also fits worse far from μ, from `returns` outward.
    """

    def __init__(self, kriged: Kriged, weights: Floats) -> None:
        super().__init__(kriged, weights)
        variance, size = kriged.standard_error[:, None] ** 2, np.abs(kriged.residuals)
        coupling = kriged.weights * np.where(kriged.residuals < 0, -1, 1)
        couplings = np.stack([-coupling, coupling]) / variance
        rate = kriged.precision + kriged.weights**2 / variance
        with np.errstate(divide="ignore", invalid="ignore"):
            self.ends = np.where(rate + couplings > 0, size / (rate + couplings), np.inf)
            self.returns = np.where(couplings > rate, size / (couplings - rate), np.inf)

    def _half_width(self, side: int, needed: Floats) -> Floats:
        # Coming in from infinity, weight is gained at each end and lost at each return.
        returning = self.weights * np.isfinite(self.returns[side])
        edges = np.hstack([self.ends[side], self.returns[side]])
        order = np.argsort(-edges, axis=1, kind="stable")
        changes = np.take_along_axis(np.hstack([self.weights, -returning]), order, axis=1)
        spare = returning.sum(axis=1) - needed
        first = np.argmax(spare[:, None] + changes.cumsum(axis=1) > 0, axis=1)
        rows = np.arange(len(edges))
        return np.where(spare > 0, np.inf, edges[rows, order[rows, first]])

    def _worse(self, side: int, distance: Floats) -> Floats:
        return np.asarray((distance <= self.ends[side]) | (distance >= self.returns[side]))


@compiled
def _roots(
    standard_error: Floats,
    kriging_weights: Floats,
    residuals: Floats,
    precision: Floats,
    ends: Floats,
) -> None:
    """The roots t = a/(g ± h) as distances from μ, using (h + g)(h − g) = Pᵢᵢ."""
    for t in range(len(standard_error)):
        sigma, row = standard_error[t], t % len(residuals)
        for i in range(kriging_weights.shape[1]):
            diagonal = max(precision[row, i], 1e-300)
            a, coupling = residuals[row, i] / diagonal, kriging_weights[t, i]
            far = abs(a) * np.sqrt(diagonal * sigma * sigma + coupling * coupling)
            ends[0, t, i], ends[1, t, i] = abs(far + a * coupling), abs(far - a * coupling)


@compiled
def _quantiles(ends: Ints, weights: Floats, needed: Floats, out: Ints) -> None:
    """In each row, the greatest end at which the weight from there outward passes that needed.

    Adjacent targets nearly agree, so search from the last answer instead of sorting. The ends come
    as their bits, which sort as they do and vectorise better.
    """
    count, slot = ends.shape[1], 0
    for t in range(len(ends)):
        end, direction = ends[t, slot], 0
        while needed[t] >= 0:
            beyond = tied = 0.0
            for i in range(count):
                beyond += weights[t, i] * (ends[t, i] > end)
                tied += weights[t, i] * (ends[t, i] == end)
            move = int(beyond > needed[t]) - int(beyond + tied <= needed[t])
            if move == 0 or move == -direction:
                break
            # Unsigned, the ends on the wrong side wrap round to huge gaps.
            gap, direction = np.uint64(2**63 - 1), move
            for i in range(count):
                gap = min(gap, np.uint64((ends[t, i] - end) * move - 1))
            if gap == 2**63 - 1:
                break
            end += (np.int64(gap) + 1) * move
        out[t] = end
        if direction:
            for i in range(count):
                slot = i if ends[t, i] == end else slot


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
