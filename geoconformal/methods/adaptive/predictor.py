"""Fitting the adaptive method, and predicting with it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.core.covariance.matern import Matern
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.core.kriging.regional import RegionalSurface, Squares
from geoconformal.core.sites import Sites
from geoconformal.errors import InputError
from geoconformal.methods import sizes
from geoconformal.methods.adaptive.blend import Blend, Term
from geoconformal.methods.adaptive.calibration import compact_folds, sites_for_folds
from geoconformal.methods.adaptive.cases import (
    Cases,
    folds_and_weights,
    leaving_out,
    leaving_out_sites,
)
from geoconformal.methods.adaptive.distance_band import DistanceBand
from geoconformal.methods.adaptive.features import FeatureScaler
from geoconformal.methods.adaptive.holes import fit_gap_bands
from geoconformal.methods.adaptive.method import Adaptive
from geoconformal.methods.adaptive.neighborhoods import Neighborhoods
from geoconformal.methods.base import Predictive, Predictor, State, leave_out_distance
from geoconformal.notices import Option

_REGIONAL_KEYS = "centres", "means", "counts", "variances", "side", "long_part"


@dataclass(frozen=True, eq=False)
class AdaptivePredictor(Predictor[Adaptive]):
    """The fitted `Adaptive`: a distance band from sites or groups left out, and more from holes."""

    scaler: FeatureScaler
    bands: tuple[DistanceBand, ...]  # from the nearest to the most remote
    regional: RegionalSurface
    on_line: DistanceBand | None  # for targets on a line that was found, which share its error

    clips_outliers = True
    learns_from_covariates = True
    uses_groups = True
    models_limits = True

    @classmethod
    def fit(cls, method: Adaptive, kriging: Kriging, rng: np.random.Generator) -> Self:
        sites, neighbors, groups = kriging.sites, method.neighbors, kriging.sites.groups
        cases, scaler, nearest = _fit_nearest(kriging, neighbors)
        on_line = None
        if groups and not groups.are_named:
            singly = leaving_out_sites(kriging, neighbors)
            on_line = _nearest_band(singly, replace(sites, groups=None), scaler)

        squares = Squares.cover(kriging)
        farther, tested = fit_gap_bands(
            kriging, neighbors, scaler, squares, nearest.remoteness, rng
        )
        left_out = float(cases.predicted.distance.max()) if groups else leave_out_distance(kriging)
        regional = RegionalSurface.fit(kriging, squares)
        bands = nearest, *farther
        return cls(method, kriging, max(tested, left_out), scaler, bands, regional, on_line)

    @classmethod
    def left_out_intervals(
        cls, method: Adaptive, kriging: Kriging, level: float
    ) -> tuple[Ints, Floats, Floats]:
        cases, scaler, band = _fit_nearest(kriging, method.neighbors)
        folds, _ = folds_and_weights(cases, np.ones(len(cases.chosen)), kriging.sites)
        near, half_widths = cases.predicted, np.empty((2, len(folds)))
        for fold in np.unique(folds):
            rows = np.flatnonzero(folds == fold)
            half_widths[:, rows] = band.without(fold).half_widths(scaler, near.take(rows), False)
        below, above = half_widths * near.standard_error * band.calibration.quantile(level)
        return cases.chosen, near.prediction - below, near.prediction + above

    @classmethod
    def left_out_predictions(
        cls, method: Adaptive, kriging: Kriging
    ) -> tuple[Ints, Floats, Floats]:
        cases = leaving_out(kriging, method.neighbors)
        return cases.chosen, cases.predicted.prediction, cases.predicted.standard_error

    def check_level(self, level: float, leave_out: bool) -> None:
        needed = sizes.scores_needed(level)
        if leave_out and self.kriging.sites.groups and self.kriging.sites.groups.are_named:
            raise InputError(
                Option("observed", "leave-out"),
                " leaves out single sites, and cannot combine with ",
                Option("groups"),
                ". Use ",
                Option("observed", "predict"),
                ".",
            )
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
            if self.on_line and (lines := self.kriging.sites.groups):
                apart = lines.apart(near.distance)
                parts = [(self.on_line, 1 - apart), *((band, apart * each) for band, each in parts)]
        else:
            # Neither the widths nor the scores that set a site's interval have seen that site.
            folds = compact_folds(targets.left_out, len(self.kriging.sites))
            singly = self.on_line or self.bands[0]
            parts = [(singly.without(k), 1.0 * (folds == k)) for k in np.unique(folds)]
        terms = (self._term(band, shares, near) for band, shares in parts if shares.max() > 0)
        yield Blend(near, terms, self._cases)

    def to_state(self) -> State:
        regional = self.regional
        return {
            "scaler": self.scaler.to_state(),
            "bands": [band.to_state() for band in self.bands],
            "on_line": self.on_line and self.on_line.to_state(),
            "regional": {
                "centres": regional.centres,
                "means": regional.means,
                "counts": regional.counts,
                "variances": regional.variances,
                "side": regional.side,
                "long_part": regional.long_part and asdict(regional.long_part),
            },
        }

    @classmethod
    def from_state(cls, method: Adaptive, kriging: Kriging, distance: float, state: State) -> Self:
        regional = dict(state["regional"])
        regional["long_part"] = regional["long_part"] and Matern(**regional["long_part"])
        return cls(
            method,
            kriging,
            distance,
            FeatureScaler.from_state(state["scaler"]),
            tuple(map(DistanceBand.from_state, state["bands"])),
            RegionalSurface(kriging, *(regional[key] for key in _REGIONAL_KEYS)),
            state["on_line"] and DistanceBand.from_state(state["on_line"]),
        )

    @property
    def _cases(self) -> int:
        """How many cases the nearest band has."""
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


def _fit_nearest(kriging: Kriging, neighbors: int) -> tuple[Cases, FeatureScaler, DistanceBand]:
    """The sites as predicted without themselves or their groups, and what is learned from that."""
    sites = kriging.sites
    cases = leaving_out(kriging, neighbors)
    scaler = FeatureScaler.fit(sites.single + sites.trend, cases.predicted, cases.errors(sites))
    return cases, scaler, _nearest_band(cases, sites, scaler)


def _nearest_band(cases: Cases, sites: Sites, scaler: FeatureScaler) -> DistanceBand:
    usual = float(np.quantile(cases.predicted.remoteness, 0.9))
    folds, weights = folds_and_weights(cases, np.ones(len(cases.chosen)), sites)
    return DistanceBand.fit(usual, scaler, cases.predicted, cases.errors(sites), weights, folds)
