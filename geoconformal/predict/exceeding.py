"""Which targets pass one limit, in each of some draws.

Over a zone, a small bias in the chance of passing it adds up where other errors cancel. So the
chance is first corrected by how the sites nearby fared against this very limit, when left out.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.fitting.fitted import Fitted, QuantityModel
from geoconformal.fitting.variables import ModelTargets
from geoconformal.neighbors.hilbert import hilbert_order
from geoconformal.neighbors.index import SiteIndex
from geoconformal.predict.request import Counts, Limit, Request
from geoconformal.predict.results import predict
from geoconformal.predict.simulation import normal_scores
from geoconformal.survey.sampling import even_sample

# The correction averages over this many mean spacings, and is shrunk as if by this many sites.
_BANDWIDTH, _RIDGE, _NEIGHBORS, _MOST_SITES = 1.5, 4.0, 40, 50_000
_WIDEST = 0.999  # No draw lies outside this interval.


class Chances(NamedTuple):
    """The chance that each target passes the limit; NaN if it cannot be predicted."""

    chance: Floats
    distance: Floats
    is_supported: Bools
    counts: Counts


@dataclass(frozen=True, eq=False)
class Exceeding:
    """A model and a limit, with the terms of a local probit regression on the left-out sites."""

    fitted: QuantityModel
    limit: Limit
    index: SiteIndex | None = None
    terms: Floats | None = None  # each site's gradient and information

    @classmethod
    def of(cls, model: Fitted, limit: Limit) -> Exceeding:
        """Test the sites against the limit, unless leaving out one would not test a new place."""
        fitted = model.as_quantity("a limit")
        plain, groups = cls(fitted, limit), fitted.sites.groups
        if not fitted.predictor.is_calibrated or fitted.space.axes or (groups and groups.are_named):
            return plain
        rows = np.flatnonzero(fitted.is_kriged[fitted.site_of_row])
        rows = rows[np.lexsort((fitted.imputed[rows], fitted.site_of_row[rows]))]
        rows = rows[even_sample(len(rows), _MOST_SITES)]
        targets = fitted.rows_left_out(rows)
        chance = np.clip(plain.chances(targets).chance, 1 - _WIDEST, _WIDEST)
        density = np.exp(-(special.ndtri(chance) ** 2) / 2) / np.sqrt(2 * np.pi)
        repeats = np.bincount(fitted.site_of_row[rows])[fitted.site_of_row[rows]]
        terms = np.array([limit.is_passed(fitted.imputed[rows]) - chance, density])
        terms *= density / (chance * (1 - chance) * repeats)
        return cls(fitted, limit, SiteIndex(targets.coords), terms)

    def chances(self, targets: ModelTargets) -> Chances:
        """The corrected chances."""
        found, counts = predict(
            self.fitted, targets, Request(_WIDEST, ("distance", "supported"), (self.limit,))
        )
        lower, upper = (self.limit.is_passed(found[name]) for name in ("lower", "upper"))
        is_sure = (lower == upper) & ~np.isnan(found["width"])
        chance = np.where(is_sure, lower, found[self.limit.name])
        if self.index and self.terms is not None:
            rows = _in_doubt(targets, chance)
            count = min(_NEIGHBORS, self.terms.shape[1])
            for run in self.index.search(targets.coords[:, rows], count):
                # The farthest neighbour weighs next to nothing, so that it leaves no seam.
                reach = np.sqrt(run.squared.max(axis=1, keepdims=True)) / 2.4
                widths = np.minimum(_BANDWIDTH * self.fitted.sites.mean_spacing, reach)
                weights = np.exp(-run.squared / (2 * widths**2 + 1e-300))
                gradient, information = np.vecdot(self.terms.take(run.members, axis=1), weights)
                scores = special.ndtri(chance[rows[run.rows]]) + gradient / (information + _RIDGE)
                chance[rows[run.rows]] = special.ndtr(scores)
        counts = counts._replace(negative=0, unbounded=0)
        return Chances(chance, found["distance"], found["supported"] == 1, counts)

    def draws(self, targets: ModelTargets, chance: Floats, count: int) -> Bools:
        """Whether each target passes the limit: a row for each, and a column for each draw."""
        passes = np.repeat(chance[:, None] == 1, count, axis=1)
        if len(rows := _in_doubt(targets, chance)):
            scores = normal_scores(self.fitted, targets.take(rows), count, np.float32)
            passes[rows] = self.limit.side * scores > -special.ndtri(chance[rows, None])
        return passes


def _in_doubt(targets: ModelTargets, chance: Floats) -> Ints:
    """The targets that may or may not pass the limit, in Hilbert order."""
    rows = np.flatnonzero((chance > 0) & (chance < 1))
    return rows[hilbert_order(targets.coords[:, rows])]
