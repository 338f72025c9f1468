"""Fit a covariance to sites that have a time or a depth.

It has three terms, each with a range on the map and one along every axis. They start as what real
series show: a level that all places share on a date, a lasting departure of each place, and a
remainder that is alike over short distances and times.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
from scipy import optimize

from geoconformal.common.arrays import Floats
from geoconformal.core.covariance.matern import Covariance, Matern, range_along
from geoconformal.core.estimation.likelihood import Likelihood
from geoconformal.core.sites import Sites

# The logs of each term's sill, and of its ranges on the map and along an axis in usual steps.
_REMAINDER, _LASTING, _LEVEL = (0.0, 1.5, 0.5), (-1.0, 0.5, 4.0), (0.0, 4.5, 1.5)
# A weak prior keeps parameters that the cases do not determine near their start.
_PRIOR_STD = 3.0
# As a share of the sill. Values that never change at a station would make the cases singular.
_LEAST_NUGGET = 1e-5


def fit_with_axes(sites: Sites, rng: np.random.Generator) -> Covariance:
    """The sum of three Matérn terms that predicts held-out sites best."""
    spacing, count = sites.axes[0].spacing, len(sites.axes)

    def covariance(logs: Floats, sill: float = 1.0) -> Covariance:
        nugget, smoothness, _, *rest = np.exp(logs)
        parts = []
        for share, reach, *steps in np.reshape([1, *rest], (3, -1)):
            ranges = {f"{a.name}_range": n * a.step for a, n in zip(sites.axes, steps, strict=True)}
            parts.append(Matern(0, sill * share, reach * spacing, 0.5, **ranges))
        nugget = sill * nugget + _LEAST_NUGGET * sum(part.partial_sill for part in parts)
        parts[0] = replace(parts[0], nugget=nugget, smoothness=smoothness)
        return reduce(add, parts)

    terms = [[*term[:2], *term[2:] * count] for term in (_REMAINDER, _LASTING, _LEVEL)]
    start = np.array([-2, -0.5, -3, *np.ravel(terms)[1:]])
    bounds = [(-12, 5), (-1.2, 0.9), (-12, 5), *((each - 7, each + 7) for each in start[3:])]
    fit = Likelihood(sites, rng)
    logs = _minimize(lambda e: _loss(fit, covariance(e), math.exp(e[2])), start, bounds)
    return covariance(logs, fit.squares(covariance(logs), math.exp(logs[2]))[0].mean() * fit.std**2)


def with_missing_ranges(
    covariance: Covariance, sites: Sites, rng: np.random.Generator
) -> Covariance:
    """The covariance, with one scale fitted for each axis along which no term has a range."""
    parts = covariance.parts
    axes = [a for a in sites.axes if all(np.isinf(range_along(part, a.name)) for part in parts)]
    if not axes:
        return covariance

    def scaled(logs: Floats) -> Covariance:
        scales = {f"{a.name}_range": a.scale * np.exp(e) for a, e in zip(axes, logs, strict=True)}
        return reduce(
            add, (replace(p, **{k: p.range / v for k, v in scales.items()}) for p in parts)
        )

    fit = Likelihood(sites, rng)
    starts = (np.full(len(axes), each) for each in np.linspace(-6, 6, 7))
    start = min(starts, key=lambda logs: _loss(fit, scaled(logs)))
    return scaled(_minimize(lambda logs: _loss(fit, scaled(logs)), start, [(-9, 9)] * len(axes)))


def _loss(likelihood: Likelihood, covariance: Covariance, group_variance: float = 0) -> float:
    """The negative log likelihood at the likeliest sill, less a constant."""
    squares, variances = likelihood.squares(covariance, group_variance)
    return float(np.log(squares.mean() * variances).sum()) / 2


def _minimize(
    loss: Callable[[Floats], float], start: Floats, bounds: list[tuple[float, float]]
) -> Floats:
    def posterior(logs: Floats) -> float:
        return (loss(logs) + float(np.sum((logs - start) ** 2)) / (2 * _PRIOR_STD**2)) / 50

    options = {"ftol": 2e-3, "eps": 1e-4, "maxiter": 30}
    return np.asarray(
        optimize.minimize(posterior, start, method="SLSQP", bounds=bounds, options=options).x
    )
