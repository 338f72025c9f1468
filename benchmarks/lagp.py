"""A local approximate Gaussian process (Gramacy and Apley 2015), the paper's other comparator.

Each target gets a design that grows from its 6 nearest points to 50, each time by the point that
most reduces the variance at the target. The length scale and nugget are then fitted to that design.
"""

import numpy as np
from scipy import linalg, optimize, spatial, stats

START, END, CANDIDATES = 6, 50, 300
FIRST_NUGGET = 0.1


def intervals(points, values, targets, level: float = 0.9) -> dict:
    """Student's t intervals at each target."""
    points, values, targets = (np.asarray(each, float) for each in (points, values, targets))
    nearest = spatial.KDTree(points).query(targets, min(CANDIDATES, len(points)))[1]
    mean, bounds = values.mean(), []
    for target, near in zip(targets, nearest, strict=True):
        places = np.vstack([target, points[near]])
        squared = spatial.distance.cdist(places, places, "sqeuclidean")
        scale = squared[0, END]
        rows = np.append(0, _design(np.exp(-squared / scale)))
        centre, deviation = _predict(
            squared[np.ix_(rows, rows)] / scale, values[near[rows[1:] - 1]] - mean
        )
        bounds.append(
            mean + centre + deviation * stats.t.ppf([(1 - level) / 2, (1 + level) / 2], END)
        )
    return dict(zip(("lower", "upper"), np.transpose(bounds), strict=True))


def _design(covariance: np.ndarray) -> np.ndarray:
    """Greedy choice by pivoted Cholesky. Row 0 is the target, and the rest are by distance."""
    factor = np.zeros((END, len(covariance)))
    with_target, variance = covariance[0].copy(), np.full(len(covariance), 1 + FIRST_NUGGET)
    chosen: list[int] = []
    for step in range(END):
        gain = with_target**2 / variance
        gain[[0, *chosen]] = -1
        pick = step + 1 if step < START else int(gain.argmax())
        factor[step] = (covariance[pick] - factor[:, pick] @ factor) / np.sqrt(variance[pick])
        with_target -= factor[step, 0] * factor[step]
        variance -= factor[step] ** 2
        chosen.append(pick)
    return np.array(chosen)


def _predict(squared: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    def solve(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scale, nugget = np.exp(logs)
        factor = np.linalg.cholesky(np.exp(-squared[1:, 1:] / scale) + nugget * np.eye(END))
        return factor, linalg.solve_triangular(factor, values, lower=True)

    def loss(logs: np.ndarray) -> float:
        factor, white = solve(logs)
        return np.log(np.diag(factor)).sum() + END / 2 * np.log(white @ white)

    logs = optimize.minimize(
        loss, [0, np.log(FIRST_NUGGET)], bounds=[(-4, 5), (-10, 4)], tol=1e-4
    ).x
    factor, white = solve(logs)
    cross = linalg.solve_triangular(factor, np.exp(-squared[0, 1:] / np.exp(logs[0])), lower=True)
    return cross @ white, np.sqrt(white @ white / END * (1 + np.exp(logs[1]) - cross @ cross))
