"""Which targets pass one limit, in each of some draws.

Over a zone, a small bias in the chance of passing it adds up where other errors cancel. So the
chance is first corrected by how the sites nearby fared against this very limit, when left out.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import spatial, special

from geoconformal.common.arrays import Bools, Floats
from geoconformal.fitting.fitted import Fitted, QuantityModel
from geoconformal.fitting.variables import ModelTargets
from geoconformal.neighbors.hilbert import hilbert_order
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
    tree: spatial.KDTree | None = None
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
        return cls(fitted, limit, spatial.KDTree(targets.coords.T), terms)

    def chances(self, targets: ModelTargets) -> Chances:
        """The corrected chances."""
        found, counts = predict(
            self.fitted, targets, Request(_WIDEST, ("distance", "supported"), (self.limit,))
        )
        lower, upper = (self.limit.is_passed(found[name]) for name in ("lower", "upper"))
        is_sure = (lower == upper) & ~np.isnan(found["width"])
        chance = np.where(is_sure, lower, found[self.limit.name])
        if self.tree and self.terms is not None:
            rows = np.flatnonzero((chance > 0) & (chance < 1))
            distances, near = self.tree.query(targets.coords.T[rows], min(_NEIGHBORS, self.tree.n))
            # The farthest neighbour weighs next to nothing, so that it leaves no seam.
            widths = np.minimum(
                _BANDWIDTH * self.fitted.sites.mean_spacing, distances[:, -1:] / 2.4
            )
            weights = np.exp(-((distances / (widths + 1e-300)) ** 2) / 2)
            gradient, information = np.vecdot(self.terms[:, near], weights)
            shift = gradient / (information + _RIDGE)
            chance[rows] = special.ndtr(special.ndtri(chance[rows]) + shift)
        counts = counts._replace(negative=0, unbounded=0)
        return Chances(chance, found["distance"], found["supported"] == 1, counts)

    def draws(self, targets: ModelTargets, chance: Floats, count: int) -> Bools:
        """Whether each target passes the limit: a row for each, and a column for each draw."""
        passes = np.repeat(chance[:, None] == 1, count, axis=1)
        rows = np.flatnonzero((chance > 0) & (chance < 1))
        if len(rows := rows[hilbert_order(targets.coords[:, rows])]):
            scores = normal_scores(self.fitted, targets.take(rows), count)
            passes[rows] = self.limit.side * scores > -special.ndtri(chance[rows, None])
        return passes
