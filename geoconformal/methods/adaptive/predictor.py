"""Fitting the adaptive method, and predicting with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.core.kriging.regional import RegionalSurface, Squares
from geoconformal.core.sampling import even_runs
from geoconformal.errors import InputError
from geoconformal.methods import sizes
from geoconformal.methods.adaptive.blend import Blend, Term
from geoconformal.methods.adaptive.calibration import compact_folds, sites_for_folds
from geoconformal.methods.adaptive.distance_band import DistanceBand
from geoconformal.methods.adaptive.features import FeatureScaler
from geoconformal.methods.adaptive.holes import fit_gap_bands
from geoconformal.methods.adaptive.method import Adaptive
from geoconformal.methods.adaptive.neighborhoods import Neighborhoods
from geoconformal.methods.base import Predictive, Predictor, State, leave_out_distance

_MOST_LEFT_OUT = 64_000


@dataclass(frozen=True, eq=False)
class AdaptivePredictor(Predictor[Adaptive]):
    """The fitted `Adaptive`: one distance band from sites left out singly, and more from holes."""

    scaler: FeatureScaler
    bands: tuple[DistanceBand, ...]  # from the nearest to the most remote
    regional: RegionalSurface

    clips_outliers = True
    bends_trend = True

    @classmethod
    def fit(cls, method: Adaptive, kriging: Kriging, rng: np.random.Generator) -> Self:
        sites = kriging.sites
        chosen = even_runs(len(sites), _MOST_LEFT_OUT, 16)
        cases = Neighborhoods.measure(kriging, Targets.leaving_out(sites, chosen), method.neighbors)
        errors = sites.single[chosen] - cases.prediction
        scaler = FeatureScaler.fit(sites.single + sites.trend, cases, errors)
        usual = float(np.quantile(cases.remoteness, 0.9))
        folds = compact_folds(chosen, len(sites))
        nearest = DistanceBand.fit(usual, scaler, cases, errors, np.ones(len(errors)), folds)

        squares = Squares.cover(sites)
        farther, tested = fit_gap_bands(kriging, method.neighbors, scaler, squares, usual, rng)
        distance = max(tested, leave_out_distance(kriging))
        regional = RegionalSurface.fit(kriging, squares)
        return cls(method, kriging, distance, scaler, (nearest, *farther), regional)

    def check_level(self, level: float, leave_out: bool) -> None:
        needed = sizes.scores_needed(level)
        if leave_out:
            needed = sites_for_folds(needed)
        sizes.require_sites(level, needed, len(self.kriging.sites))
        if self._cases < needed:
            raise InputError(
                f"A {level * 100:.8g}% interval needs {needed:,} calibration scores, and the "
                f"adaptive method keeps {self._cases:,}. Lower the level."
            )

    def predict(self, targets: Targets) -> Iterator[Predictive]:
        near = Neighborhoods.measure(self.kriging, targets, self.method.neighbors)
        if targets.left_out is None:
            position = self._position(near.remoteness)
            if len(remote := np.flatnonzero(position)):
                near.add_regional(self.regional, remote)
                shares = [band.regional_share for band in self.bands]
                near = near.towards_regional(np.interp(position, np.arange(len(shares)), shares))
            parts = [(band, 1 - np.abs(position - k)) for k, band in enumerate(self.bands)]
        else:
            # Neither the widths nor the scores that set a site's interval have seen that site.
            folds = compact_folds(targets.left_out, len(self.kriging.sites))
            parts = [(self.bands[0].without(k), 1.0 * (folds == k)) for k in np.unique(folds)]
        terms = [self._term(band, shares, near) for band, shares in parts if shares.max() > 0]
        yield Blend(near.prediction, near.distance, terms, self._cases)

    def to_state(self) -> State:
        regional = self.regional
        return {
            "scaler": self.scaler.to_state(),
            "bands": [band.to_state() for band in self.bands],
            "regional": {
                "centres": regional.centres,
                "means": regional.means,
                "counts": regional.counts,
                "variances": regional.variances,
                "side": regional.side,
            },
        }

    @classmethod
    def from_state(cls, method: Adaptive, kriging: Kriging, distance: float, state: State) -> Self:
        names = "centres", "means", "counts", "variances", "side"
        return cls(
            method,
            kriging,
            distance,
            FeatureScaler.from_state(state["scaler"]),
            tuple(map(DistanceBand.from_state, state["bands"])),
            RegionalSurface(kriging, *(state["regional"][name] for name in names)),
        )

    @property
    def _cases(self) -> int:
        """How many sites were left out singly."""
        return len(self.bands[0].calibration.scores)

    def _position(self, remoteness: Floats) -> Floats:
        """Where targets lie among the bands: 1.5 is halfway from the second to the third."""
        logs = np.log([band.remoteness for band in self.bands])
        return np.interp(np.log(remoteness + 1e-300), logs, np.arange(len(logs)))

    def _term(self, band: DistanceBand, shares: Floats, near: Neighborhoods) -> Term:
        """A band's part in the intervals of the targets in which it has a share."""
        rows = np.flatnonzero(shares > 0)
        targets, in_gap = near.take(rows), band.remoteness > self.bands[0].remoteness
        half_widths = band.half_widths(self.scaler, targets, in_gap)
        half_widths *= shares[rows] * targets.standard_error
        return Term(band.calibration, rows, shares[rows], half_widths)
