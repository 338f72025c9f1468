"""The paper's definitions, done the slow way. Nothing here comes from the package."""

import numpy as np
from scipy import special


def covariance(parts, first, second):
    """Between two sets of points, without the nugget."""
    offsets = np.asarray(first, float)[:, None] - np.asarray(second, float)[None]
    total = 0
    for part in parts:
        azimuth = np.radians(part.angle)
        along = offsets[..., 0] * np.sin(azimuth) + offsets[..., 1] * np.cos(azimuth)
        across = offsets[..., 0] * np.cos(azimuth) - offsets[..., 1] * np.sin(azimuth)
        d = np.sqrt(along**2 + (across / part.ratio) ** 2 + (offsets[..., 2:] ** 2).sum(-1))
        d, k = np.maximum(d / part.range, 1e-30), part.smoothness
        total += part.partial_sill * d**k * special.kv(k, d) / 2 ** (k - 1) / special.gamma(k)
    return total


def _solve(matrix, cross, variance, values, mean):
    if mean is not None:
        weights = np.linalg.solve(matrix, cross)
        return mean + weights @ (values - mean), np.sqrt(variance - weights @ cross)
    bordered = np.pad(matrix, (0, 1), constant_values=1)
    bordered[-1, -1] = 0
    solution = np.linalg.solve(bordered, np.append(cross, 1))
    return solution[:-1] @ values, np.sqrt(variance - solution @ np.append(cross, 1))


def krige(model, points, values, target, mean=None):
    """The prediction and its standard error."""
    matrix = covariance(model.parts, points, points) + model.nugget * np.eye(len(points))
    cross = covariance(model.parts, points, [target])[:, 0]
    return _solve(matrix, cross, model.nugget + model.partial_sill, values, mean)


def scores(model, points, values, mean, standardized=True):
    """Leave out each point in turn, and krige it from the rest."""
    matrix = covariance(model.parts, points, points) + model.nugget * np.eye(len(points))
    found = []
    for i, rest in enumerate(~np.eye(len(points), dtype=bool)):
        mu, sigma = _solve(matrix[rest][:, rest], matrix[rest, i], matrix[i, i], values[rest], mean)
        found.append(abs(values[i] - mu) / (sigma if standardized else 1))
    return np.array(found)


def plausibility(model, points, values, target, value, mean=None, votes=None, standardized=True):
    """The share of the votes, the target's own included, that fit at least as badly."""
    found = scores(model, np.vstack([points, target]), np.append(values, value), mean, standardized)
    votes = np.append(np.ones(len(points)) if votes is None else votes, 1)
    return votes @ (found >= found[-1]) / votes.sum()


def nearest(points, target, count):
    return np.argsort(np.sum((points - target) ** 2, axis=1), kind="stable")[:count]
