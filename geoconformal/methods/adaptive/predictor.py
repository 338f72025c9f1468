"""Fitting the adaptive method, and predicting with it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.threads import meanwhile
from geoconformal.core.covariance.matern import Matern
from geoconformal.core.holdouts import manageable
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.core.kriging.regional import RegionalSurface, Squares
from geoconformal.core.sampling import assign_folds
from geoconformal.core.sites import Sites
from geoconformal.errors import InputError
from geoconformal.methods import sizes
from geoconformal.methods.adaptive.along_axes import fit_lead_bands, fit_series_bands
from geoconformal.methods.adaptive.blend import Blend, Term
from geoconformal.methods.adaptive.calibration import FOLDS, compact_folds, sites_for_folds
from geoconformal.methods.adaptive.cases import (
    Cases,
    folds_and_weights,
    leaving_out,
    leaving_out_sites,
)
from geoconformal.methods.adaptive.distance_band import DistanceBand, shares_among
from geoconformal.methods.adaptive.holes import fit_gap_bands
from geoconformal.methods.adaptive.method import Adaptive
from geoconformal.methods.adaptive.neighborhoods import Neighborhoods
from geoconformal.methods.adaptive.widths.features import FeatureScaler
from geoconformal.methods.base import HeldOut, Predictor, State, leave_out_distance
from geoconformal.methods.distribution import Predictive
from geoconformal.notices import Option

_REGIONAL_KEYS = "centres", "means", "counts", "variances", "side"


class _Part(NamedTuple):
    """A band, and its share in each target."""

    band: DistanceBand
    shares: Floats
    in_gap: bool = False  # whether it was learned from artificial gaps; real ones may be worse


class _Pending(NamedTuple):
    """A band that may still be learned on another thread."""

    remoteness: float
    folds: Ints  # of its cases
    band: Callable[[], DistanceBand]  # waits for it


@dataclass(frozen=True, eq=False)
class AdaptivePredictor(Predictor[Adaptive]):
    """The fitted `Adaptive`: a distance band from sites or groups left out, and more from holes."""

    scaler: FeatureScaler
    bands: tuple[DistanceBand, ...]  # from the nearest to the most remote
    regional: RegionalSurface | None = None  # None with axes, whose dates or depths it would mix
    in_group: tuple[DistanceBand, ...] = ()  # for targets on a known line or series
    ahead: tuple[tuple[DistanceBand, ...], ...] = ()  # for those past the end of each axis
    in_season: tuple[DistanceBand, ...] = ()  # for those of them in a series with known cycles
    nearest: _Pending | None = None  # until `completed`, which fills in the bands

    clips_outliers = True
    learns_from_covariates = True
    uses_groups = True
    models_limits = True

    @classmethod
    def fit(cls, method: Adaptive, kriging: Kriging) -> Self:
        """Learn the nearest band, from sites predicted without themselves or their groups."""
        part = kriging.of_sites(used := manageable(kriging.sites))
        sites, cases = part.sites, leaving_out(part, method.neighbors)
        near = cases.predicted
        scaler = FeatureScaler.fit(sites.single + sites.trend, near, cases.errors(sites))
        nearest = _nearest_band(cases, sites, scaler)

        def part_for(fold: int) -> _Part:
            """Each site's widths come from the other folds."""
            band, shares = nearest.band(), 1.0 * (nearest.folds == fold)
            return _Part(replace(band, width_model=band.width_model.without(fold)), shares)

        blend = _blend(near, map(part_for, np.unique(nearest.folds)), scaler, len(cases.chosen))
        held_out = HeldOut(np.flatnonzero(used)[cases.chosen], blend)
        tested = near.distance.max() if sites.groups else leave_out_distance(part, near.distance)
        return cls(method, kriging, float(tested), scaler, (), nearest=nearest, held_out=held_out)

    def completed(self, rng: np.random.Generator, whole: Self | None = None) -> Self:
        """Learn the bands for gaps, for known lines and series, and for later dates or depths."""
        assert self.nearest is not None
        kriging = self.kriging.of_sites(manageable(self.kriging.sites))
        neighbors, scaler, nearest = self.method.neighbors, self.scaler, self.nearest.remoteness
        source = whole if whole and kriging.sites.axes else self._with_bands_along(kriging, rng)
        squares = None if kriging.sites.axes else Squares.cover(kriging)
        farther, tested = fit_gap_bands(kriging, neighbors, scaler, squares, nearest, rng)
        return replace(
            self,
            supported_distance=max(tested, self.supported_distance),
            bands=(self.nearest.band(), *farther),
            regional=squares and RegionalSurface.fit(kriging, squares),
            in_group=source.in_group,
            ahead=source.ahead,
            in_season=source.in_season,
            nearest=None,
            held_out=None,
        )

    def _with_bands_along(self, kriging: Kriging, rng: np.random.Generator) -> Self:
        """The predictor with the bands for known lines or series, and for later dates or depths."""
        sites, neighbors, scaler = kriging.sites, self.method.neighbors, self.scaler
        in_group: tuple[DistanceBand, ...] = ()
        if sites.groups and not sites.groups.are_named and sites.axes:
            in_group = fit_series_bands(kriging, neighbors, scaler, rng)
        elif sites.groups and not sites.groups.are_named:
            singly = leaving_out_sites(kriging, neighbors)
            in_group = (_nearest_band(singly, replace(sites, groups=None), scaler).band(),)
        numbers = range(len(sites.axes))
        leads = [fit_lead_bands(kriging, each, neighbors, scaler, rng) for each in numbers]
        ahead, in_season = tuple(each[0] for each in leads), leads[0][1] if leads else ()
        return replace(self, in_group=in_group, ahead=ahead, in_season=in_season)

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
        in_series = bool(self.in_group and self.ahead) and targets.left_out is None
        near = Neighborhoods.measure(self.kriging, targets, self.method.neighbors, in_series)
        if targets.left_out is None:
            shares = shares_among([band.remoteness for band in self.bands], near.remoteness)
            if self.regional and len(remote := np.flatnonzero(shares[0] < 1)):
                shift = np.dot([band.shift_share for band in self.bands], shares)
                near.add_regional(self.regional, remote, np.flatnonzero(shift))
                near = near.towards_regional(shift)
            parts = self._by_kind_of_target(near, shares)
            if in_series:
                near = near.with_departure(sum(e.band.shift_share * e.shares for e in parts))
        else:
            # Neither the widths nor the scores that set a site's interval have seen that site.
            singly = (self.in_group or self.bands)[0]
            folds = self._folds_of(targets.left_out) % len(singly.width_model.fold_coefficients)
            parts = [_Part(singly.without(k), 1.0 * (folds == k)) for k in np.unique(folds)]
        yield _blend(near, parts, self.scaler, self._cases)

    @property
    def supported_leads(self) -> Floats:
        return np.array([bands[-1].remoteness if bands else 0.5 for bands in self.ahead])

    def to_state(self) -> State:
        regional = self.regional
        return {
            "scaler": asdict(self.scaler),
            "bands": [band.to_state() for band in self.bands],
            "in_group": [band.to_state() for band in self.in_group],
            "in_season": [band.to_state() for band in self.in_season],
            "ahead": [[band.to_state() for band in bands] for bands in self.ahead],
            "regional": regional
            and {key: getattr(regional, key) for key in _REGIONAL_KEYS}
            | {"long_part": regional.long_part and asdict(regional.long_part)},
        }

    @classmethod
    def from_state(cls, method: Adaptive, kriging: Kriging, distance: float, state: State) -> Self:
        regional = None
        if stored := state["regional"]:
            long_part = stored["long_part"] and Matern(**stored["long_part"])
            parts = {key: stored[key] for key in _REGIONAL_KEYS}
            regional = RegionalSurface(kriging, **parts, long_part=long_part)
        bands, in_group, in_season, *ahead = (
            tuple(map(DistanceBand.from_state, each))
            for each in (
                state["bands"],
                state["in_group"],
                state.get("in_season", ()),
                *state["ahead"],
            )
        )
        scaler = FeatureScaler(**state["scaler"])
        return cls(
            method, kriging, distance, scaler, bands, regional, in_group, tuple(ahead), in_season
        )

    @property
    def _cases(self) -> int:
        """How many cases the nearest band has."""
        return len(self.bands[0].calibration.scores)

    def _folds_of(self, chosen: Ints) -> Ints:
        """The folds that some sites were in when the band for left-out sites was learned."""
        sites = self.kriging.sites
        if sites.groups and (sites.axes or not self.in_group):
            return assign_folds(sites.groups.numbers[chosen], FOLDS)
        return compact_folds(chosen, len(sites))

    def _by_kind_of_target(self, near: Neighborhoods, shares: list[Floats]) -> list[_Part]:
        """Each band's share in the targets: those for known series and later dates take over."""
        sites = self.kriging.sites
        parts = [_Part(band, shares[k], k > 0) for k, band in enumerate(self.bands)]
        kinds = []
        if self.in_group and sites.groups:
            kinds.append((self.in_group, near.standard_error, 1 - near.apart, False))
        for bands, leads in zip(self.ahead, sites.leads(near.coords), strict=True):
            if bands:
                kinds.append((bands, leads, np.minimum(leads, 1), True))
        if self.in_season:
            leads = sites.leads(near.coords)[0]
            kinds.append((self.in_season, leads, np.minimum(leads, 1) * (1 - near.apart), True))
        for bands, positions, weight, in_gap in kinds:
            parts = [part._replace(shares=part.shares * (1 - weight)) for part in parts]
            knots = [band.remoteness for band in bands]
            pairs = zip(bands, shares_among(knots, positions), strict=True)
            parts += [_Part(band, weight * each, in_gap) for band, each in pairs]
        return parts


def _blend(near: Neighborhoods, parts: Iterable[_Part], scaler: FeatureScaler, cases: int) -> Blend:
    def terms() -> Iterator[Term]:
        features = scaler.features(near)
        for band, shares, in_gap in parts:
            if len(rows := np.flatnonzero(shares > 0)):
                sigma = near.standard_error[rows]
                own = features if len(rows) == len(shares) else features.take(rows, axis=1)
                half_widths = band.half_widths(scaler, own, sigma, in_gap)
                half_widths *= shares[rows] * sigma
                yield Term(band.calibration, rows, shares[rows], half_widths)

    return Blend(near, terms, cases)


def _nearest_band(cases: Cases, sites: Sites, scaler: FeatureScaler) -> _Pending:
    """Start to learn the band for targets that are as near to the data as these cases."""
    usual = float(np.quantile(cases.predicted.remoteness, 0.9))
    folds, weights = folds_and_weights(cases, np.ones(len(cases.chosen)), sites)
    learned_from = cases.predicted, cases.errors(sites), weights, folds, sites.group_count
    return _Pending(usual, folds, meanwhile(lambda: DistanceBand.fit(usual, scaler, *learned_from)))
