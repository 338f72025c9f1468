"""Fit a covariance to sites that have a time or a depth.

It has three terms, each with a range on the map and one along every axis. They start as what real
series show: a level that all places share on a date, a lasting departure of each place, and a
remainder that is alike over short distances and times.
"""

import math
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.core.covariance.matern import Covariance, Matern, range_along
from geoconformal.core.estimation.likelihood import Likelihood
from geoconformal.core.estimation.scoring import Outcome, minimize

# The logs of each term's sill, and of its ranges on the map and along an axis in usual steps.
_REMAINDER, _LASTING, _LEVEL = (0.0, 1.5, 0.5), (-1.0, 0.5, 4.0), (0.0, 4.5, 1.5)
# A weak prior keeps parameters that the cases do not determine near their start.
_PRIOR_STD = 3.0
# As a share of the sill. Values that never change at a station would make the cases singular.
_LEAST_NUGGET = 1e-5
# A gain in log likelihood that is not worth another step.
_ENOUGH = 1.0


def fit_with_axes(likelihood: Likelihood) -> Covariance:
    """The sum of three Matérn terms that predicts held-out sites best."""
    sites = likelihood.sites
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
    low, high = np.array([-12, -1.2, -12, *start[3:] - 7]), np.array([5, 0.9, 5, *start[3:] + 7])

    def evaluate(logs: Floats) -> Outcome:
        outcome = likelihood.outcome(covariance(logs), math.exp(logs[2]))
        return outcome._replace(prior=(logs - start) / _PRIOR_STD)

    logs, outcome = minimize(evaluate, start[None], low, high, _ENOUGH)
    return covariance(logs, likelihood.sill(outcome))


def with_missing_ranges(covariance: Covariance, likelihood: Likelihood) -> Covariance:
    """The covariance, with one scale fitted for each axis along which no term has a range."""
    sites, parts = likelihood.sites, covariance.parts
    axes = [a for a in sites.axes if all(np.isinf(range_along(part, a.name)) for part in parts)]
    if not axes:
        return covariance

    def scaled(logs: Floats) -> Covariance:
        scales = {f"{a.name}_range": a.scale * np.exp(e) for a, e in zip(axes, logs, strict=True)}
        return reduce(
            add, (replace(p, **{k: p.range / v for k, v in scales.items()}) for p in parts)
        )

    starts, most = np.outer(np.linspace(-6, 6, 7), np.ones(len(axes))), np.full(len(axes), 9.0)
    logs, _ = minimize(lambda logs: likelihood.outcome(scaled(logs)), starts, -most, most, 0.02)
    return scaled(logs)
