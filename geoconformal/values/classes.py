"""The chance of each class, and the sets of classes that hold the true one.

Each class has an indicator, which is kriged. They share one covariance, and so one set of
weights. A multinomial regression turns the results and the covariates into chances.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from geoconformal.common.arrays import Floats
from geoconformal.kriging.krige import Kriging, Targets

NEIGHBORS = 32
# Targets count as half remote at this many spacings from the data.
_REMOTE = 3.0
_SOFTNESS = 0.05  # over which a kriged share is bent to stay above 0


def evidence(
    kriging: Kriging, shares: Floats, targets: Targets, spacing: float
) -> tuple[Floats, Floats]:
    """What the neighbours say of each class, as (kinds, targets, classes); and the distances.

    `shares` has a row for each site. The kinds are the kriged share and its log, and the logs of
    the shares among the nearest and among all the neighbours; each for near and for remote targets.
    """
    total, overall = len(targets.trend), shares.mean(axis=0) + 1e-3
    found, distance = np.empty((4, total, shares.shape[1])), np.empty(total)
    for run in kriging.krige(targets, NEIGHBORS):
        count, width = run.members.shape
        starts, shape = np.arange(count + 1) * width, (count, len(shares))
        taper = 1 - run.ranks / (run.ranks.max(axis=1, keepdims=True) * (1 + 1e-6) + 1e-300)
        near = 1 / (run.squared + spacing**2 / 4) * taper**2
        kriged, close, wide = (
            sparse.csr_array((each.ravel(), run.members.ravel(), starts), shape) @ shares
            for each in (run.weights, near / near.sum(axis=1, keepdims=True), taper)
        )
        soft = (kriged + np.sqrt(kriged**2 + _SOFTNESS**2)) / 2
        logs = np.log([soft + 1e-3, close + 0.1 * overall, wide + overall])
        found[0, run.rows], found[1:, run.rows], distance[run.rows] = kriged, logs, run.distance
    far = remoteness(distance, spacing)[:, None]
    return np.vstack([(1 - far) * found, far * found]), distance


def remoteness(distance: Floats, spacing: float) -> Floats:
    """0 for a target on a site, rising towards 1 far from all."""
    return distance**2 / (distance**2 + (_REMOTE * spacing) ** 2)


@dataclass(frozen=True, eq=False)
class Classifier:
    """The sites' classes, the regression's coefficients, and the scores of held-out sites."""

    kriging: Kriging
    shares: Floats  # of each class (columns) among the rows at each site
    supported_distance: float
    weights: Floats  # of each kind of `evidence`
    intercepts: Floats  # of each class, for near and for remote targets
    cuts: Floats  # each class's usual least chance; a score is a chance over that
    near: Floats  # the ascending scores of the true class, at sites that were left out
    far: Floats  # those in holes
    between: tuple[float, float]  # the distances over which the second take over from the first

    def log_odds(self, found: Floats, distance: Floats, spacing: float) -> Floats:
        """The log odds of each class at each target, without the covariates' part."""
        far = remoteness(distance, spacing)
        usual = np.column_stack([1 - far, far]) @ self.intercepts
        return np.asarray(np.tensordot(self.weights, found, 1) + usual)

    def predict(self, targets: Targets, trends: Floats) -> tuple[Floats, Floats, Floats]:
        """Each target's chance and p-value of each class, and its distance from the data.

        `trends` has a row for each class: the covariates' part of its log odds.
        """
        spacing = self.kriging.sites.spacing
        found, distance = evidence(self.kriging, self.shares, targets, spacing)
        chances = special.softmax(self.log_odds(found, distance, spacing) + trends.T, axis=1)
        scores = scores_of(chances, self.cuts)
        p_values, share = _p_values(scores, self.near), np.interp(distance, self.between, (0, 1))
        remote = np.flatnonzero(share)
        change = _p_values(scores[remote], self.far) - p_values[remote]
        p_values[remote] += share[remote, None] * change
        return chances, p_values, distance


def _p_values(scores: Floats, ascending: Floats) -> Floats:
    """The conformal p-value of each score, among those of held-out sites."""
    return np.asarray((1 + np.searchsorted(ascending, scores, "right")) / (1 + len(ascending)))


def scores_of(chances: Floats, cuts: Floats) -> Floats:
    """How well each class conforms. The likeliest is in every set, so that none is empty."""
    return np.where(chances == chances.max(axis=1, keepdims=True), 1e9, chances / cuts)
