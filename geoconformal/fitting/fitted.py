"""Fitted models: what all have, and the two types, of a quantity and of classes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from pyproj import CRS
from scipy import spatial

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.errors import InputError, Notice
from geoconformal.fitting.derived import Derived, with_derived
from geoconformal.fitting.effects import Effects, SlopeErrors, site_means
from geoconformal.fitting.settings import Settings, random_streams
from geoconformal.fitting.variables import KrigedVariable, ModelTargets
from geoconformal.geo.covariates import Covariate, covariate_of_column, design_matrix
from geoconformal.geo.space import Space
from geoconformal.intervals.base import Method, Predictor
from geoconformal.kriging.covariance import Covariance
from geoconformal.kriging.krige import Kriging, Targets
from geoconformal.neighbors.hilbert import hilbert_order
from geoconformal.options import AUTO
from geoconformal.read.observations import Observations
from geoconformal.survey.sampling import even_sample
from geoconformal.survey.sites import Sites
from geoconformal.values.classes import NEIGHBORS, Classifier
from geoconformal.values.distributions import KnownValues
from geoconformal.values.kind import Kind
from geoconformal.values.response import Response, is_signed

Made = TypeVar("Made")

_MOST_REMEMBERED = 8
# A point within this share of the spacing from a site is on it.
_ON_SITE = 1e-3
# Among sites at random, one survey in a thousand has a corner this many spacings from all of them.
_CORNER = 3.25
# Beyond a covariate's observed range, its slope may differ by about this share: without a chosen
# transform, and with one, whose shape is a guess there too.
_CHANGE_OF_SLOPE = 0.2, 0.6
# A trend that passes its observed range by this many spans of the values is not believed.
_FAR_OUTSIDE = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """The first stage of a fit: the observations with their sites and all their covariates."""

    settings: Settings
    observations: Observations
    space: Space
    site_coords: Floats  # of all sites, those that `split` set aside included
    site_of_row: Ints
    is_kriged: Bools  # for each site, whether it was not set aside
    derived: tuple[Derived, ...]
    others: tuple[QuantityModel, ...]  # the model of each covariate that has points of its own

    def as_arguments(self) -> dict[str, Any]:
        """The fields of this stage, from which to make the next."""
        return {each.name: getattr(self, each.name) for each in fields(Prepared)}

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The covariates of the trend: given, derived and kriged."""
        kriged = (Covariate(each.name) for each in self.observations.others)
        return (*self.observations.covariates, *self.derived, *kriged)

    def design(self, covariates: Floats, along: Floats, kriged: Floats) -> tuple[Floats, Bools]:
        """The trend's design matrix at the points that have all their covariates; and which do."""
        values = np.vstack(
            [with_derived(self.observations, self.derived, covariates, along), kriged]
        )
        known = np.asarray(~np.isnan(values).any(axis=0))
        return design_matrix(self.covariates, values[:, known]), known

    def krige_others(
        self, x: Floats, y: Floats, crs: CRS | None, along: Floats, measured: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """A row for each of `others` of its values at points, and one of their standard errors."""
        values, errors = np.zeros((2, len(self.others), len(x)))
        for k, other in enumerate(self.others):
            values[k], errors[k], site = other.as_covariate(x, y, crs, along)
            values[k, site >= 0], errors[k, site >= 0] = other.sites.values[site[site >= 0]], 0
            if measured is not None:
                given = np.isfinite(measured[k])
                # A transform may not take a value beyond those that it was chosen for.
                least = other.observations.values.min() if other.response.transform else -np.inf
                values[k, given] = other.response.forward(np.maximum(measured[k, given], least))
                errors[k, given] = 0
        return values, errors


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted(Prepared, ABC):
    """A fitted model. It never changes, so threads and processes can share it."""

    notices: tuple[Notice, ...]  # of reading and of fitting
    if_measured: Fitted | None  # for targets at which all the `others` were measured
    recent: dict[Hashable, Any] = field(default_factory=dict, init=False)  # see `remembered`

    @property
    @abstractmethod
    def kriging(self) -> Kriging:
        """The sites and their covariance."""

    @property
    @abstractmethod
    def neighbors(self) -> int | None:
        """How many sites each prediction is kriged from; None for all."""

    @property
    @abstractmethod
    def tested_distance(self) -> float:
        """The greatest distance from the data at which results could be tested."""

    @property
    @abstractmethod
    def trends(self) -> list[tuple[Effects, Floats]]:
        """For each kriged variable, the covariates' effects and the trend at each row."""

    @abstractmethod
    def sites_left_out(self, sites: Ints) -> ModelTargets:
        """Sites that are kriged as targets, each to be predicted from the others."""

    @abstractmethod
    def as_quantity(self, wanted: str) -> QuantityModel:
        """The model, unless it is of classes, for which the `wanted` result does not exist."""

    def check_level(self, level: float, leave_out: bool) -> None:
        """Raise unless there are enough data for the level."""

    @property
    def supported_leads(self) -> Floats:
        """For each axis, the most steps from an observed date or depth that could be tested."""
        return np.ones(len(self.space.axes))

    @property
    def sites(self) -> Sites:
        """The sites that are kriged."""
        return self.kriging.sites

    @property
    def inputs(self) -> tuple[tuple[str, str | None], ...]:
        """The files that the model was read from, each with its layer."""
        return self.observations.inputs

    def remembered(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What `make` gives, which must follow from the model and the key. A few are kept."""
        if (found := self.recent.get(key)) is None:
            if len(self.recent) >= _MOST_REMEMBERED:
                self.recent.clear()
            found = self.recent[key] = make()
        return found

    @cached_property
    def supported_distance(self) -> float:
        """The tested distance, but at least that of the corners of an evenly sampled area."""
        places = self.sites.places
        sample = places[even_sample(len(places), 2000)]
        eighth = np.median(spatial.KDTree(places).query(sample, [min(9, len(places))])[0])
        spacing = min(self.sites.mean_spacing, float(eighth) * (np.pi / 8) ** 0.5)
        return max(self.tested_distance, _CORNER * spacing)

    def is_far_outside(self, trend: Floats) -> Bools:
        """Which trends no observation comes near, as if a covariate were in another unit."""
        return np.zeros(len(trend), bool)

    def extrapolation(self, design: Floats) -> Floats | None:
        """`Targets.extrapolation` at the rows of a design matrix, if the model allows for that."""
        return None

    @cached_property
    def site_means(self) -> Floats:
        """The mean of what was observed at each site, in the data's units."""
        sums = np.bincount(self.site_of_row, self.observations.values)
        return sums / np.bincount(self.site_of_row)

    def targets(
        self,
        x: Floats,
        y: Floats,
        crs: CRS | None,
        covariates: Floats,
        along: Floats,
        measured: Floats | None = None,
    ) -> ModelTargets:
        """Points as the model takes them. `measured` has a row for each of `others`, or NaN."""
        kriged = self.krige_others(x, y, crs, along, measured)
        coords = self.space.with_axes(self.space.coords(x, y, crs), along)
        targets = self.targets_at(coords, covariates, along, *kriged)
        if self.if_measured is None or not (own := np.all(kriged[1] == 0, axis=0)).any():
            return targets
        kriged[0][:, ~own] = np.nan
        return targets._replace(
            if_measured=self.if_measured.targets_at(coords, covariates, along, *kriged)
        )

    def targets_at(
        self, coords: Floats, covariates: Floats, along: Floats, kriged: Floats, errors: Floats
    ) -> ModelTargets:
        """Targets in the model's space, given what `krige_others` gives for them."""
        trends, error_sizes, trend_errors = np.zeros((3, len(self.trends), coords.shape[1]))
        extrapolation = columns = None
        if self.covariates:
            design, known = self.design(covariates, along, kriged)
            trends[:, ~known] = np.nan
            for row, (effects, _) in enumerate(self.trends if known.any() else ()):
                trends[row, known], error_sizes[row, known] = effects.at(design)
                trend_errors[row, known] = effects.trend_error(design, errors[:, known])
            if (found := self.extrapolation(design)) is not None:
                extrapolation = np.zeros((2, len(known)))
                extrapolation[:, known] = found
            if self.sites.covariates is not None:
                columns = np.zeros((design.shape[1], len(known)))
                columns[:, known] = design.T
        errors_or_none = trend_errors if len(errors) else None
        own = None if self.observations.own_prediction is None else covariates[-1]
        return ModelTargets(
            coords, trends, error_sizes, None, errors_or_none, extrapolation, columns, own
        )

    def without_far_covariates(self, targets: ModelTargets) -> ModelTargets:
        """The targets, of which those with covariates far outside the observed are not usable."""
        if not (is_far := self.is_far_outside(targets.trends[0])).any():
            return targets
        return targets._replace(trends=np.where(is_far, np.nan, targets.trends))

    def rows_left_out(self, rows: Ints) -> ModelTargets:
        """Rows as targets, with their own covariates, to be predicted without their sites."""
        trends = np.array([of_rows[rows] for _, of_rows in self.trends])
        return self.sites_left_out(self.site_of_row[rows])._replace(trends=trends)


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantityModel(Fitted):
    """The model of a quantity."""

    response: Response
    variables: tuple[KrigedVariable, ...]  # the value, and then any indicators that the kinds use
    kinds: tuple[Kind, ...] = ()
    transform_scores: tuple[tuple[str | None, float], ...] = ()  # of those that were tried
    # Of the untransformed values, if a transform was chosen without covariates, limits or axes.
    plain_covariance: Covariance | None = None
    known: KnownValues | None = None  # in the model of a period: the stations' own results

    @property
    def predictor(self) -> Predictor[Method]:
        """The value's predictor."""
        return self.variables[0].predictor

    @property
    def kriging(self) -> Kriging:
        return self.predictor.kriging

    @property
    def neighbors(self) -> int | None:
        return self.predictor.neighbors

    @property
    def tested_distance(self) -> float:
        return self.predictor.supported_distance

    @property
    def supported_leads(self) -> Floats:
        return self.predictor.supported_leads

    @property
    def trends(self) -> list[tuple[Effects, Floats]]:
        return [(each.effects, each.trend_of_row) for each in self.variables]

    def as_quantity(self, wanted: str) -> QuantityModel:
        return self

    def check_level(self, level: float, leave_out: bool) -> None:
        self.predictor.check_level(level, leave_out)

    @property
    def chose_transform(self) -> bool:
        """Whether there is a transform that the user did not ask for."""
        return self.settings.transform == AUTO and self.response.transform is not None

    @property
    def masses(self) -> list[float]:
        """The values whose probabilities have models of their own."""
        return [value for kind in self.kinds for value in kind.masses(self.response)]

    @property
    def floor_with_mass(self) -> float | None:
        """The lower limit, if it is one of the `masses`."""
        return self.response.low if self.response.low in self.masses else None

    @cached_property
    def least_prediction(self) -> float:
        """The least sample, if only kriging's overshoot beside a peak could lead below it."""
        return float(self.observations.values.min()) if self.plain_covariance else -np.inf

    @cached_property
    def sane_range(self) -> tuple[float, float]:
        """Where draws and moments are cut off, since undoing a transform can blow up a tail."""
        values = self.observations.values
        room = np.inf if self.response.transform is None else np.ptp(values)
        return values.min() - room, values.max() + room

    @cached_property
    def observed_design(self) -> Floats:
        """The trend's design matrix at the observations."""
        data = self.observations
        kriged, _ = self.krige_others(data.x, data.y, data.crs, data.along)
        return self.design(data.covariate_values, data.along, kriged)[0]

    @cached_property
    def slope_errors(self) -> SlopeErrors | None:
        """The errors of the trend's slopes, if it has any."""
        if self.variables[0].effects.trend is None:
            return None
        columns = site_means(self.observed_design, self.observed_design, self.site_of_row)
        rng = random_streams(self.settings).method
        return SlopeErrors.of(columns[:, self.is_kriged], self.kriging, rng)

    def extrapolation(self, design: Floats) -> Floats | None:
        given = len(covariate_of_column(self.observations.covariates))
        if not (given and self.predictor.is_adaptive and self.slope_errors):
            return None
        found, inside = np.zeros((2, len(design))), design.copy()
        inside[:, :given] = np.clip(design[:, :given], *self._observed_range[:, :given])
        if len(rows := np.flatnonzero((inside != design).any(axis=1))):
            effects, beyond = self.variables[0].effects, design[rows] - inside[rows]
            change = effects.at(design[rows])[0] - effects.at(inside[rows])[0]
            variance = np.vecdot(beyond @ self.slope_errors.covariance, beyond)
            share = _CHANGE_OF_SLOPE[self.chose_transform]
            found[:, rows] = change, np.hypot(np.sqrt(variance), share * change)
        return found

    @cached_property
    def _observed_range(self) -> Floats:
        return np.array([self.observed_design.min(axis=0), self.observed_design.max(axis=0)])

    @cached_property
    def imputed(self) -> Floats:
        """The observed values, with those that the fit drew in place of any detection limits."""
        data, drawn = self.observations, self.site_means.copy()
        drawn[self.is_kriged] = self.response.back(self.sites.with_trend)
        return np.where(data.sides, drawn[self.site_of_row], data.values)

    @cached_property
    def _plausible_trends(self) -> tuple[float, float]:
        """The range of the observations' trend, widened on each side by spans of their values."""
        trend = self.variables[0].trend_of_row
        margin = _FAR_OUTSIDE * float(np.ptp(self.sites.with_trend)) + self.response.tolerance
        return trend.min() - margin, trend.max() + margin

    def is_far_outside(self, trend: Floats) -> Bools:
        least, most = self._plausible_trends
        return (trend < least) | (trend > most)

    def count_negative(self, lower: Floats) -> int:
        """How many lower bounds are below zero, though no observation is."""
        count = int(np.sum(lower < -2 * self.response.tolerance))
        is_open = count and self.response.low == -np.inf and not is_signed(self.observations)
        return count if is_open and self.observations.values.min() >= 0 else 0

    def as_covariate(
        self, x: Floats, y: Floats, crs: CRS | None, along: Floats
    ) -> tuple[Floats, Floats, Ints]:
        """The kriged values at points, their standard errors, and the site each is on, or −1."""
        coords = self.space.with_axes(self.space.coords(x, y, crs), along[: len(self.space.axes)])
        rows = np.flatnonzero(np.isfinite(coords.sum(axis=0)))
        rows, site = rows[hilbert_order(coords[:, rows])], np.full(len(x), -1)
        values, errors = np.full((2, len(x)), np.nan)
        targets = Targets(coords[:, rows], np.zeros(len(rows)))
        for run in self.kriging.krige(targets, self.neighbors):
            own, close = rows[run.rows], run.squared <= (_ON_SITE * self.sites.spacing) ** 2
            values[own], errors[own] = run.prediction, run.standard_error
            target, neighbor = np.nonzero(close)
            site[own[target]] = run.members[target, neighbor]
        return values, errors, site

    def rows_left_out(self, rows: Ints) -> ModelTargets:
        targets = super().rows_left_out(rows)
        if (own := self.observations.own_prediction) is not None:
            targets = targets._replace(own_prediction=own[rows])
        if targets.covariates is None or self.others:
            return targets
        return targets._replace(covariates=self.observed_design[rows].T)

    def sites_left_out(self, sites: Ints) -> ModelTargets:
        position = np.cumsum(self.is_kriged)[sites] - 1
        each = [Targets.at_sites(variable.sites, position) for variable in self.variables]
        trends = np.array([own.trend for own in each])
        sizes = np.array([0 * e.trend if e.error_size is None else e.error_size for e in each])
        errors = None if each[0].trend_error is None else np.array([e.trend_error for e in each])
        if (own := self.observations.own_prediction) is not None:
            own = site_means(own[:, None], own[:, None], self.site_of_row)[0, sites]
        return ModelTargets(
            each[0].coords, trends, sizes, position, errors, None, each[0].covariates, own
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassModel(Fitted):
    """The model of classes."""

    classifier: Classifier
    effects: tuple[Effects, ...]  # of the covariates on each class's log odds
    trend_of_row: Floats  # a row for each class, as fitted without each observation's fold

    @property
    def kriging(self) -> Kriging:
        return self.classifier.kriging

    @property
    def neighbors(self) -> int:
        return NEIGHBORS

    @property
    def tested_distance(self) -> float:
        return self.classifier.supported_distance

    @property
    def trends(self) -> list[tuple[Effects, Floats]]:
        return list(zip(self.effects, self.trend_of_row, strict=True))

    def sites_left_out(self, sites: Ints) -> ModelTargets:
        sums = np.array([np.bincount(self.site_of_row, each) for each in self.trend_of_row])
        trends = (sums / self.sites.counts)[:, sites]
        return ModelTargets(self.sites.coords[:, sites], trends, 0 * trends, sites)

    def as_quantity(self, wanted: str) -> QuantityModel:
        raise InputError(
            f"{self.observations.name!r} holds classes, and {wanted} needs a quantity. Each "
            "class's chance comes from predict, and its share of a zone from zonal_mean."
        )
