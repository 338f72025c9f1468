"""Values that are known only to lie below or above a detection limit.

Each is replaced by a random draw from its range, given its neighbours and covariates. Unlike an
expected value, a draw keeps the spread that the covariance and the calibration must see.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import track
from geoconformal.common.text import counted
from geoconformal.errors import InputError, Option
from geoconformal.fitting.effects import Linear
from geoconformal.fitting.settings import Settings, is_adaptive, random_streams
from geoconformal.fitting.trend import Design
from geoconformal.fitting.variables import Rows, fit_kriging
from geoconformal.intervals.registry import name_of
from geoconformal.kriging.krige import Targets
from geoconformal.read.observations import Observations
from geoconformal.read.schema import ABOVE, BELOW
from geoconformal.values.response import Response

_FEWEST_MEASURED = 3
# Rounds of updating the estimates, and how often the covariance is fitted again.
_ROUNDS, _ROUNDS_PER_FIT = 6, 3
_NEIGHBORS = 16
# The share of the values, next to a limit, whose shape is continued beyond it.
_TAIL_SHARE = 0.25


def check_usable(settings: Settings, observations: Observations) -> None:
    """Raise if there are detection limits that the method cannot use, or too little else."""
    if observations.censored is None:
        return
    count = int(np.count_nonzero(observations.censored))
    if not is_adaptive(settings):
        raise InputError(
            f"{Option('method', name_of(settings.method))} cannot use values beyond a detection "
            f"limit, and {observations.name!r} has {count:,}. Use {Option('method', 'adaptive')}."
        )
    response = Response.of(None, settings.limits)
    limits = np.where(observations.censored == BELOW, response.low, response.high)
    if len(empty := np.flatnonzero((observations.censored != 0) & (observations.values == limits))):
        raise InputError(
            f"{observations.name!r} has {observations.format_value(int(empty[0]))}, which "
            f"{Option('limits')} rules out. Widen the limits."
        )
    if (measured := len(observations) - count) < _FEWEST_MEASURED:
        raise InputError(
            f"{observations.name!r} has {counted(measured, 'measured value')} beside {count:,} "
            f"beyond a detection limit, and at least {_FEWEST_MEASURED} are needed. To map the "
            "chance of a detection, fit a column of 1 for detected and 0 for not."
        )


def impute(
    settings: Settings, response: Response, rows: Rows, censored: Ints, design: Design | None
) -> Floats:
    """The values, with a draw from its range in place of each detection limit."""
    # In an order that is not that of the rows, so that the draws do not depend on that.
    keys = [*(design.matrix.T if design else []), *([] if rows.groups is None else [rows.groups])]
    order = np.lexsort([*keys, censored, rows.values, rows.site])
    values, sides = rows.values[order], censored[order]
    groups = None if rows.groups is None else rows.groups[order]
    scale = _NormalScores.fit(values, sides)
    scored = rows._replace(site=rows.site[order], values=scale.scores, groups=groups)
    matrix = design.matrix[order] if design else None
    drawn = scale.back(_draw_scores(scored, sides, matrix, random_streams(settings).imputation))

    # A draw on a limit of the response would count as a value that was measured there.
    low, high = (
        values + 0.99 * (limit - values) for limit in response.back(np.array([-np.inf, np.inf]))
    )
    low, high = np.where(sides == BELOW, low, values), np.where(sides == ABOVE, high, values)
    out = np.empty(len(order))
    out[order] = np.clip(drawn, low, high)
    return out


class _NormalScores(NamedTuple):
    """The map between values and the standard normal scores of their ranks."""

    values: Floats
    sides: Ints
    scores: Floats  # of each value or limit
    levels: Floats  # the distinct measured values, ascending
    edges: Floats  # the estimated share of all values below each level, and then up to the last

    @classmethod
    def fit(cls, values: Floats, sides: Ints) -> "_NormalScores":
        """Estimate the distribution by Turnbull's (1976) method, which allows any limits."""
        levels, counts = np.unique(values[sides == 0], return_counts=True)
        # There is a bin for each level, and one more at each end for all that lies beyond.
        rank = np.searchsorted(levels, values)
        rank[sides == ABOVE] = np.searchsorted(levels, values[sides == ABOVE], "right")
        below, above = (np.bincount(rank, sides == e, len(levels) + 1) for e in (BELOW, ABOVE))
        measured = np.concatenate([[0.5], counts, [0.5]])
        shares = measured / measured.sum()
        for _ in range(200):  # Spread each range over its bins, in proportion to their shares.
            under, over = np.cumsum(shares)[:-1], np.cumsum(shares[::-1])[-2::-1]
            spread = np.append(np.cumsum((below / under)[::-1])[::-1], 0)
            spread += np.append(0, np.cumsum(above / over))
            shares = (measured + shares * spread) / (len(values) + 1)
        edges = np.cumsum(shares)[:-1]
        scores = special.ndtri((edges[rank] + edges[rank + (sides == 0)]) / 2)
        return cls(values, sides, scores, levels, edges)

    def back(self, scores: Floats) -> Floats:
        """Values with these scores. Beyond the measured ones, their shape is continued."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        out = np.interp(scores, special.ndtri(middles), self.levels)
        for side, end in ((BELOW, 0), (ABOVE, -1)):
            steps = scores - special.ndtri(self.edges[end])
            if len(rows := np.flatnonzero((self.sides == side) & (side * steps > 0))):
                start = side * np.maximum(side * self.values[rows], side * self.levels[end])
                out[rows] = self._continued(start, steps[rows], middles, end)
        return np.asarray(out)

    def _continued(self, start: Floats, steps: Floats, middles: Floats, end: int) -> Floats:
        """Extrapolate from `start` by these steps in score, along a lognormal tail if positive."""
        away = np.abs(middles - self.edges[end])
        near = away <= max(_TAIL_SHARE, np.sort(away)[:_FEWEST_MEASURED].max())
        levels, scores = self.levels[near], special.ndtri(middles[near])
        scores -= special.ndtri(self.edges[end])
        logs = min(levels.min(), start.min()) > 0
        changes = np.log(levels / self.levels[end]) if logs else levels - self.levels[end]
        weighted = np.diff(self.edges)[near] * scores
        slope = float(weighted @ changes / (weighted @ scores or 1)) or 1.0
        return np.asarray(start * np.exp(slope * steps) if logs else start + slope * steps)


def _draw_scores(
    rows: Rows, sides: Ints, design: Floats | None, rng: np.random.Generator
) -> Floats:
    """Draw each unknown score beyond its limit, from a normal distribution kriged from the rest."""
    unknown = np.flatnonzero(sides)
    limits, signs, site = rows.values[unknown], sides[unknown], rows.site[unknown]
    chosen, position = np.unique(site, return_inverse=True)
    means, stds = np.zeros(len(unknown)), np.ones(len(unknown))

    def filled(draw: bool) -> Floats:
        """All the scores, with a draw or else the expected value for each unknown one."""
        inside = signs * (means - limits) / stds
        chance = special.log_ndtr(inside)
        if draw:
            steps = -special.ndtri_exp(chance + np.log(rng.uniform(1e-9, 1, len(unknown))))
        else:
            steps = np.exp(-(inside**2) / 2 - chance) / np.sqrt(2 * np.pi)
        scores = rows.values.copy()
        scores[unknown] = means + signs * stds * steps
        return scores

    trend = np.zeros(len(sides))
    for number in track(range(_ROUNDS), _ROUNDS, "round"):
        drawn = filled(draw=True)
        if design is not None and len(sides) > 10 * design.shape[1]:
            trend = Linear().fit(design, drawn).predict(design)
        if number % _ROUNDS_PER_FIT == 0:
            kriging = fit_kriging(Settings(), rows._replace(values=drawn).sites(trend), rng)
        sites = rows._replace(values=filled(draw=False)).sites(trend)
        runs = replace(kriging, sites=sites).krige(Targets.leaving_out(sites, chosen), _NEIGHBORS)
        means, stds = np.hstack([(run.prediction, run.standard_error) for run in runs])[:, position]
        means += trend[unknown]
    return filled(draw=True)
