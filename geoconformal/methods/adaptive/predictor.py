"""The fitted adaptive method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from geoconformal.core.arrays import Floats
from geoconformal.core.kriging import Kriging, Targets
from geoconformal.core.regional import Regional
from geoconformal.errors import InputError
from geoconformal.methods import base
from geoconformal.methods.adaptive.features import Summary, Yardstick, summarize
from geoconformal.methods.adaptive.forecast import Blend, Term
from geoconformal.methods.adaptive.ring import Ring, folds_of, sites_for_folds
from geoconformal.methods.adaptive.scales import LEVEL

# A little under the Gaussian half-width, so that chance alone widens nothing.
_EXPECTED = 0.95 * float(special.ndtri((1 + LEVEL) / 2))
# A model that expects more than this many times what the holes show is simply wrong.
_MOST_WIDENING = 1.5


@dataclass(frozen=True, eq=False)
class AdaptivePredictor:
    """Rings run from the nearest to the most remote."""

    neighbors: int
    yardstick: Yardstick
    rings: tuple[Ring, ...]
    regional: Regional
    reach: float

    def check(self, kriging: Kriging, level: float, leave_out: bool) -> None:
        needed = base.scores_needed(level)
        if leave_out:
            needed = sites_for_folds(needed)
        base.require_sites(level, needed, len(kriging.sites))
        if (cases := len(self.rings[0].scores)) < needed:
            raise InputError(
                f"A {level * 100:.8g}% interval needs {needed:,} calibration scores, and the "
                f"adaptive method keeps {cases:,}. Lower the level."
            )

    def forecast(self, kriging: Kriging, targets: Targets) -> Iterator[base.Forecast]:
        summary = summarize(kriging, targets, self.neighbors)
        if targets.own is None:
            position = self._position(summary.remoteness)
            if len(far := np.flatnonzero(position)):
                summary.regional[:, far] = self.regional.at(targets.coords[:, far])
                pulls = [ring.pull for ring in self.rings]
                summary = summary.pulled(np.interp(position, np.arange(len(pulls)), pulls))
            parts = [(ring, 1 - np.abs(position - k)) for k, ring in enumerate(self.rings)]
        else:
            # Neither the scales nor the scores that set a site's interval have seen that site.
            folds = folds_of(targets.own, len(kriging.sites))
            parts = [(self.rings[0].without(k), 1.0 * (folds == k)) for k in np.unique(folds)]
        terms = [self._term(ring, shares, summary) for ring, shares in parts if shares.max() > 0]
        yield Blend(summary.prediction, summary.distance, terms, len(self.rings[0].scores))

    def describe(self) -> str:
        return f"Adaptive(neighbors={self.neighbors})"

    def _position(self, remoteness: Floats) -> Floats:
        """Where targets lie among the rings: 1.5 is halfway from the second to the third."""
        steps = np.log([ring.remoteness for ring in self.rings])
        return np.interp(np.log(remoteness + 1e-300), steps, np.arange(len(steps)))

    def _term(self, ring: Ring, shares: Floats, summary: Summary) -> Term:
        rows = np.flatnonzero(shares > 0)
        part = summary.take(rows)
        scales = ring.scales(self.yardstick.features(part))
        scales *= self.yardstick.error
        if ring.remoteness > self.rings[0].remoteness:
            scales *= self._widening(scales * ring.quantile(LEVEL), part.deviation)
        scales *= shares[rows] * part.deviation
        return Term(ring, rows, shares[rows], scales)

    def _widening(self, halves: Floats, deviation: Floats) -> Floats:
        """Holes can only be cut where there are data, and a real gap may be harder.

        So a side, in units of σ, that is narrower than the covariance expects is widened. That
        fades with the share of the variance that kriging explains: where it explains nothing,
        the errors are just the values, and the holes have seen those.
        """
        explained = np.maximum(1 - (deviation / self.yardstick.spread) ** 2, 0)
        short = _EXPECTED / np.clip(halves, _EXPECTED / _MOST_WIDENING, _EXPECTED)
        return np.asarray(short**explained)
