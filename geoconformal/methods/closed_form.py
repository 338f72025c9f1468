"""The paper's plausibility contour in closed form.

Give the target the value μ + σt, and put g = λ/σ and h² = Pᵢᵢ + g². Leaving neighbour i out then
gives it the standardised residual (a − g t)/h, and the plain residual (a − g t)/h². The target's
own are t and σt. So each neighbour fits at least as badly as the target up to some distance from
μ on each side, and a bound is a weighted quantile of those distances.
"""

import numpy as np

from geoconformal.core.arrays import Floats, Ints
from geoconformal.core.jit import kernel
from geoconformal.core.kriging import Kriged
from geoconformal.methods.base import RANK_TOLERANCE, from_plausibility


class _Steps:
    """A step function of the distance from μ. Neighbours have `votes`, and the target has one."""

    def __init__(self, kriged: Kriged, votes: Floats) -> None:
        self.prediction, self.distance = kriged.prediction, kriged.distance
        self.votes = votes
        self.total = 1 + votes.sum(axis=1)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        needed = (1 - level) * self.total - 1 + RANK_TOLERANCE
        below, above = (np.where(needed < 0, np.inf, self._reach(side, needed)) for side in (0, 1))
        return self.prediction - below, self.prediction + above

    def plausibility(self, values: Floats) -> Floats:
        offset = (values - self.prediction)[:, None]
        worse = np.where(offset < 0, self._worse(0, -offset), self._worse(1, offset))
        return np.asarray((1 + np.sum(self.votes * worse, axis=1)) / self.total)

    def exceedance(self, values: Floats) -> Floats:
        return from_plausibility(self.plausibility(values), values - self.prediction)

    def _reach(self, side: int, needed: Floats) -> Floats:
        """The greatest distance below (0) or above (1) μ that has more than the needed votes."""
        raise NotImplementedError

    def _worse(self, side: int, distance: Floats) -> Floats:
        """Whether each neighbour fits at least as badly as a target at that distance."""
        raise NotImplementedError


class StandardizedSteps(_Steps):
    """For standardised residuals: each neighbour votes for one interval around μ."""

    def __init__(self, kriged: Kriged, votes: Floats) -> None:
        super().__init__(kriged, votes)
        self.ends = np.empty((2, *votes.shape))
        _roots(kriged.deviation, kriged.weights, kriged.residuals, kriged.precision, self.ends)

    def _reach(self, side: int, needed: Floats) -> Floats:
        reach = np.empty(len(needed))
        _quantiles(self.ends[side].view(np.int64), self.votes, needed, reach.view(np.int64))
        return reach

    def _worse(self, side: int, distance: Floats) -> Floats:
        return np.asarray(distance <= self.ends[side])


class AbsoluteSteps(_Steps):
    """For plain residuals: a neighbour that leans hard on the target votes again far from μ."""

    def __init__(self, kriged: Kriged, votes: Floats) -> None:
        super().__init__(kriged, votes)
        variance, size = kriged.deviation[:, None] ** 2, np.abs(kriged.residuals)
        lean = kriged.weights * np.where(kriged.residuals < 0, -1, 1)
        leans = np.stack([-lean, lean]) / variance
        rate = kriged.precision + kriged.weights**2 / variance
        with np.errstate(divide="ignore", invalid="ignore"):
            self.ends = np.where(rate + leans > 0, size / (rate + leans), np.inf)
            self.returns = np.where(leans > rate, size / (leans - rate), np.inf)

    def _reach(self, side: int, needed: Floats) -> Floats:
        # Coming in from infinity, a vote is gained at each end and lost at each return.
        returning = self.votes * np.isfinite(self.returns[side])
        steps = np.hstack([self.ends[side], self.returns[side]])
        order = np.argsort(-steps, axis=1, kind="stable")
        changes = np.take_along_axis(np.hstack([self.votes, -returning]), order, axis=1)
        spare = returning.sum(axis=1) - needed
        first = np.argmax(spare[:, None] + changes.cumsum(axis=1) > 0, axis=1)
        rows = np.arange(len(steps))
        return np.where(spare > 0, np.inf, steps[rows, order[rows, first]])

    def _worse(self, side: int, distance: Floats) -> Floats:
        return np.asarray((distance <= self.ends[side]) | (distance >= self.returns[side]))


@kernel
def _roots(
    deviation: Floats, weights: Floats, residuals: Floats, precision: Floats, ends: Floats
) -> None:
    """The roots t = a/(g ± h) as distances from μ, using (h + g)(h − g) = Pᵢᵢ."""
    for t in range(len(deviation)):
        sigma = deviation[t]
        for i in range(weights.shape[1]):
            diagonal = max(precision[t, i], 1e-300)
            a, lean = residuals[t, i] / diagonal, weights[t, i]
            far = abs(a) * np.sqrt(diagonal * sigma * sigma + lean * lean)
            ends[0, t, i], ends[1, t, i] = abs(far + a * lean), abs(far - a * lean)


@kernel
def _quantiles(ends: Ints, votes: Floats, needed: Floats, out: Ints) -> None:
    """In each row, the greatest end at which the votes from there outward pass those needed.

    Adjacent targets nearly agree, so step from the last answer instead of sorting. The ends come
    as their bits, which sort as they do and vectorise better.
    """
    count, slot = ends.shape[1], 0
    for t in range(len(ends)):
        end, direction = ends[t, slot], 0
        while needed[t] >= 0:
            beyond = tied = 0.0
            for i in range(count):
                beyond += votes[t, i] * (ends[t, i] > end)
                tied += votes[t, i] * (ends[t, i] == end)
            step = int(beyond > needed[t]) - int(beyond + tied <= needed[t])
            if step == 0 or step == -direction:
                break
            # Unsigned, the ends on the wrong side wrap round to huge gaps.
            gap, direction = np.uint64(2**63 - 1), step
            for i in range(count):
                gap = min(gap, np.uint64((ends[t, i] - end) * step - 1))
            if gap == 2**63 - 1:
                break
            end += (np.int64(gap) + 1) * step
        out[t] = end
        if direction:
            for i in range(count):
                slot = i if ends[t, i] == end else slot
