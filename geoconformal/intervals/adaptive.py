"""The default method: its settings, its fit, and its predictions."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.errors import InputError, Option
from geoconformal.intervals.bands import (
    FOLDS,
    Blend,
    DistanceBand,
    Term,
    compact_folds,
    shares_among,
    sites_for_folds,
)
from geoconformal.intervals.base import (
    Method,
    Predictor,
    check_neighbors,
    leave_out_distance,
    require_sites,
    scores_needed,
)
from geoconformal.intervals.cases import (
    Cases,
    fit_gap_bands,
    fit_lead_bands,
    fit_series_bands,
    folds_and_weights,
    leaving_out,
    leaving_out_sites,
)
from geoconformal.intervals.distribution import Predictive
from geoconformal.intervals.features import FeatureScaler, Neighborhoods
from geoconformal.intervals.forest import FEWEST_CASES, Forest
from geoconformal.kriging.krige import Kriging, Targets
from geoconformal.kriging.regional import RegionalSurface, Squares
from geoconformal.survey.holdouts import manageable
from geoconformal.survey.sampling import assign_folds
from geoconformal.survey.sites import Sites


@dataclass(frozen=True)
class Adaptive(Method):
    """The default method: each interval's lower and upper width is learned from its surroundings.

    The intervals are calibrated on sites left out one at a time and, for targets farther from the
    data than that can test, on sites predicted across artificial holes.

    Parameters
    ----------
    neighbors : int
        How many of the nearest observations each prediction uses.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging(gc.Adaptive(neighbors=48))
    >>> model.fit("data/wells.geojson", "zinc").method_
    Adaptive(neighbors=48)
    """

    neighbors: int = 32

    def __post_init__(self) -> None:
        check_neighbors(self.neighbors)


Bands = tuple[DistanceBand, ...]


class _Part(NamedTuple):
    """A band, and its share in each target."""

    band: DistanceBand
    shares: Floats
    in_gap: bool = False  # whether it was learned from artificial gaps; real ones may be worse


@dataclass(frozen=True, eq=False)
class AdaptivePredictor(Predictor[Adaptive]):
    """The fitted `Adaptive`: a distance band from sites or groups left out, and more from holes."""

    scaler: FeatureScaler
    bands: Bands  # from the nearest to the most remote
    regional: RegionalSurface | None  # None with axes, whose dates or depths it would mix
    in_group: Bands  # for targets on a known line or series
    ahead: tuple[Bands, ...]  # for those past the end of each axis
    in_season: Bands  # for those of them in a series with known cycles
    # It acts only with the nearest band. Its trees have seen the sites that were cut out of a hole,
    # so the other bands could not test it.
    forest: Forest | None = None

    is_adaptive = True

    def check_level(self, level: float, leave_out: bool) -> None:
        needed = scores_needed(level)
        if leave_out and self.kriging.sites.groups and self.kriging.sites.groups.are_named:
            raise InputError(
                f"{Option('observed', 'leave-out')} leaves out single sites, and cannot combine "
                f"with {Option('groups')}. Use {Option('observed', 'predict')}."
            )
        if leave_out:
            needed = sites_for_folds(needed)
        require_sites(level, needed, len(self.kriging.sites))
        if self._cases < needed:
            raise InputError(
                f"A {level * 100:.8g}% interval needs {needed:,} calibration scores, and the "
                f"adaptive method keeps {self._cases:,}. Lower the level."
            )

    def predict(self, targets: Targets) -> Iterator[Predictive]:
        in_series = bool(self.in_group and self.ahead) and targets.left_out is None
        if targets.extrapolation is not None:  # Widths are those at the edge of what was tested.
            targets = targets._replace(trend=targets.trend - targets.extrapolation[0])
        near = Neighborhoods.measure(self.kriging, targets, self.method.neighbors, in_series)
        if targets.left_out is None:
            shares = shares_among([band.remoteness for band in self.bands], near.remoteness)
            if self.regional and len(remote := np.flatnonzero(shares[0] < 1)):
                shift = np.dot([band.shift_share for band in self.bands], shares)
                if self.regional.is_slow:  # It gains next to nothing until halfway into a gap.
                    shift *= np.maximum(1 - 2 * shares[0], 0)
                near.add_regional(self.regional, remote, np.flatnonzero(shift))
                near = near.towards_regional(shift)
            parts = self._by_kind_of_target(near, shares)
            if self.forest and targets.covariates is not None and parts[0].shares.any():
                near = near.with_forest(self.forest, targets.covariates, None, parts[0].shares)
            if in_series:
                near = near.with_departure(sum(e.band.shift_share * e.shares for e in parts))
        else:
            # Neither the widths nor the scores that set a site's interval have seen that site.
            singly = (self.in_group or self.bands)[0]
            if self.forest and targets.covariates is not None and not self.in_group:
                near = near.with_forest(self.forest, targets.covariates, targets.left_out)
            folds = self._folds_of(targets.left_out) % len(singly.width_model.fold_coefficients)
            parts = [_Part(singly.without(k), 1.0 * (folds == k)) for k in np.unique(folds)]
        yield _blend(near, parts, self.scaler, self._cases, targets.extrapolation)

    @property
    def supported_leads(self) -> Floats:
        return np.array([bands[-1].remoteness if bands else 0.5 for bands in self.ahead])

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


@dataclass(frozen=True, eq=False)
class Pilot:
    """The quick first stage of a fit: enough to compare transforms, of which one is completed."""

    method: Adaptive
    kriging: Kriging
    scaler: FeatureScaler
    nearest_band: DistanceBand
    cases: Cases
    tested_sites: Ints  # those that were predicted without themselves, or without their groups
    held_out: Predictive  # of those sites
    tested_distance: float
    forest: Forest | None = None
    importance: Floats | None = None  # of each of the sites' covariates to the forest

    @classmethod
    def fit(cls, method: Adaptive, kriging: Kriging, cases: Cases | None = None) -> Self:
        """Learn the nearest band, from sites predicted without themselves or their groups."""
        part = kriging.of_sites(used := manageable(kriging.sites))
        sites, cases = part.sites, cases or leaving_out(part, method.neighbors)
        near, tested = cases.predicted, np.flatnonzero(used)[cases.chosen]
        usual, values = cases.take(sites.by_area(cases.chosen)), sites.single + sites.trend
        scaler = FeatureScaler.fit(values[sites.by_area()], usual.predicted, usual.errors(sites))
        band, folds = _nearest_band(cases, sites, scaler)
        # Each site's widths come from the other folds.
        parts = [
            _Part(replace(band, width_model=band.width_model.without(fold)), 1.0 * (folds == fold))
            for fold in np.unique(folds)
        ]
        held_out = _blend(near, parts, scaler, len(cases.chosen))
        distance = near.distance.max() if sites.groups else leave_out_distance(part, near.distance)
        return cls(method, kriging, scaler, band, cases, tested, held_out, float(distance))

    def with_forest(self, rng: np.random.Generator) -> Self:
        """The pilot with a forest on the sites' covariates, if there are enough cases for one."""
        sites, near, tested = self.kriging.sites, self.cases.predicted, self.tested_sites
        if sites.covariates is None or len(tested) < FEWEST_CASES:
            return self
        covariates, measured = sites.covariates[:, tested], sites.single[tested] + near.trend
        units = sites.groups.numbers if sites.groups else np.arange(len(sites))
        inputs = near.forest_inputs(covariates)
        forest, importance = Forest.fit(inputs, measured, tested, units, rng)
        cases = self.cases._replace(predicted=near.with_forest(forest, covariates, tested))
        pilot = self.fit(self.method, self.kriging, cases)
        return replace(pilot, forest=forest, importance=importance)

    def completed(self, rng: np.random.Generator, whole: object = None) -> AdaptivePredictor:
        """Learn the bands for gaps, for known lines and series, and for later dates or depths.

        In cross-validation, the `whole` data's predictor lends its bands along time and z.
        """
        kriging = self.kriging.of_sites(manageable(self.kriging.sites))
        neighbors, scaler, nearest = self.method.neighbors, self.scaler, self.nearest_band
        if isinstance(whole, AdaptivePredictor) and kriging.sites.axes:
            along = whole.in_group, whole.ahead, whole.in_season
        else:
            along = self._bands_along(kriging, rng)
        squares = None if kriging.sites.axes else Squares.cover(kriging)
        farther, tested = fit_gap_bands(
            kriging, neighbors, scaler, squares, nearest.remoteness, rng
        )
        distance = max(tested, self.tested_distance)
        regional = squares and RegionalSurface.fit(kriging, squares)
        return AdaptivePredictor(
            self.method,
            self.kriging,
            distance,
            scaler,
            (nearest, *farther),
            regional,
            *along,
            self.forest,
        )

    def _bands_along(
        self, kriging: Kriging, rng: np.random.Generator
    ) -> tuple[Bands, tuple[Bands, ...], Bands]:
        """The bands `in_group`, `ahead` and `in_season` of `AdaptivePredictor`."""
        sites, neighbors, scaler = kriging.sites, self.method.neighbors, self.scaler
        in_group: Bands = ()
        if sites.groups and not sites.groups.are_named and sites.axes:
            in_group = fit_series_bands(kriging, neighbors, scaler, rng)
        elif sites.groups and not sites.groups.are_named:
            singly = leaving_out_sites(kriging, neighbors)
            in_group = (_nearest_band(singly, replace(sites, groups=None), scaler)[0],)
        numbers = range(len(sites.axes))
        leads = [fit_lead_bands(kriging, each, neighbors, scaler, rng) for each in numbers]
        return in_group, tuple(each[0] for each in leads), leads[0][1] if leads else ()


def _blend(
    near: Neighborhoods,
    parts: Iterable[_Part],
    scaler: FeatureScaler,
    cases: int,
    extrapolation: Floats | None = None,
) -> Blend:
    """The targets' distribution, which is widened by the error of any `extrapolation`."""

    def terms() -> Iterator[Term]:
        features, on_map = scaler.features(near), len(near.coords) == MAP_AXES
        for band, shares, in_gap in parts:
            if len(rows := np.flatnonzero(shares > 0)):
                sigma = near.standard_error[rows]
                own = features if len(rows) == len(shares) else features.take(rows, axis=1)
                half_widths = sigma * band.half_widths(scaler, own, sigma, in_gap, on_map)
                if extrapolation is not None:
                    half_widths = np.hypot(half_widths, band.per_std * extrapolation[1, rows])
                yield Term(band.calibration, rows, shares[rows], shares[rows] * half_widths)

    return Blend(near, terms, cases)


def _nearest_band(cases: Cases, sites: Sites, scaler: FeatureScaler) -> tuple[DistanceBand, Ints]:
    """The band for targets that are as near to the data as these cases, and the cases' folds."""
    usual = float(np.quantile(cases.predicted.remoteness, 0.9))
    folds, weights = folds_and_weights(cases, np.ones(len(cases.chosen)), sites)
    learned_from = cases.predicted, cases.errors(sites), weights, folds
    return DistanceBand.fit(usual, scaler, *learned_from, areas=sites.areas_of(cases.chosen)), folds
