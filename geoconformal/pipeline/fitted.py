"""The record of a fitted model."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from pyproj import CRS

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.choices import AUTO
from geoconformal.core.covariance.matern import Covariance
from geoconformal.core.kriging.krige import Targets
from geoconformal.core.neighbors.hilbert import hilbert_order
from geoconformal.core.sites import Sites
from geoconformal.errors import InputError
from geoconformal.geo.covariates import Covariate, design_matrix
from geoconformal.geo.observations import Observations
from geoconformal.geo.space import Space
from geoconformal.io.paths import InputFile
from geoconformal.methods.base import Method, Predictor
from geoconformal.notices import Notice
from geoconformal.pipeline.kinds.base import Kind
from geoconformal.pipeline.layout import SiteLayout
from geoconformal.pipeline.response.known import KnownValues
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.settings import Settings
from geoconformal.pipeline.trend.derived import Derived, with_derived
from geoconformal.pipeline.variables.classifier import Classifier
from geoconformal.pipeline.variables.variable import KrigedVariable, ModelTargets

Made = TypeVar("Made")

_MOST_REMEMBERED = 8
# A point within this share of the spacing from a site is on it.
_ON_SITE = 1e-3

REVISION = 3
"""The file format with which today's rules for zones and joint intervals came."""


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted model. It never changes, so threads and processes can share it."""

    settings: Settings
    observations: Observations
    space: Space
    response: Response
    site_coords: Floats  # of all sites, those that `split` set aside included
    site_of_row: Ints
    is_kriged: Bools  # for each site, whether it was not set aside
    variables: tuple[KrigedVariable, ...]  # the value first
    kinds: tuple[Kind, ...] = ()
    derived: tuple[Derived, ...] = ()
    transform_scores: tuple[tuple[str | None, float], ...] = ()  # of those that were tried
    # Of the values as they are, if a transform was chosen for them with nothing else to go on.
    plain_covariance: Covariance | None = None
    # A model that an earlier release stored keeps the zone means and joint intervals that it gave.
    revision: int = REVISION
    notices: tuple[Notice, ...] = ()
    inputs: tuple[InputFile, ...] = ()  # what it was read from
    layout: SiteLayout | None = None  # kept from the fit for `validate`, and not stored
    known: KnownValues | None = None  # only in the model of a period, which is never saved
    others: tuple[Fitted, ...] = ()  # the model of each covariate that has points of its own
    if_measured: Fitted | None = None  # this model, for targets at which all those were measured
    classifier: Classifier | None = None  # if the values are classes, of which each is a variable
    recent: dict[Hashable, Any] = field(default_factory=dict, init=False)  # see `remembered`

    def remembered(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What `make` gives, which must follow from the model and the key. A few are kept."""
        if (found := self.recent.get(key)) is None:
            if len(self.recent) >= _MOST_REMEMBERED:
                self.recent.clear()
            found = self.recent[key] = make()
        return found

    @property
    def predictor(self) -> Predictor[Method]:
        """The value's predictor."""
        return self.variables[0].predictor

    @property
    def sites(self) -> Sites:
        """The sites that are kriged."""
        return self.variables[0].sites

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The covariates of the trend: given, derived and kriged."""
        kriged = (Covariate(each.name) for each in self.observations.others)
        return (*self.observations.covariates, *self.derived, *kriged)

    @property
    def chose_transform(self) -> bool:
        """Whether there is a transform that the user did not ask for."""
        return self.settings.transform == AUTO and self.response.transform is not None

    @property
    def has_current_rules(self) -> bool:
        """Whether it is a model of the default method, and was fitted since `REVISION`."""
        return self.revision >= REVISION and self.predictor.learns_from_covariates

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
    def site_means(self) -> Floats:
        """The mean of what was observed at each site, in the data's units."""
        sums = np.bincount(self.site_of_row, self.observations.values)
        return sums / np.bincount(self.site_of_row)

    @cached_property
    def sane_range(self) -> tuple[float, float]:
        """Where draws and moments are cut off, since undoing a transform can blow up a tail."""
        values = self.observations.values
        room = np.inf if self.response.transform is None else np.ptp(values)
        return values.min() - room, values.max() + room

    @cached_property
    def imputed(self) -> Floats:
        """The observed values, with those that the fit drew in place of any detection limits."""
        data, drawn = self.observations, self.site_means.copy()
        drawn[self.is_kriged] = self.response.back(self.sites.with_trend)
        return np.where(data.sides, drawn[self.site_of_row], data.values)

    @cached_property
    def usual_trend(self) -> tuple[float, float]:
        """The range of the observations' trend, widened on each side by twice their values'.

        A straight trend grows explosively through a logarithm, so a chosen transform gets far less.
        """
        spans, trend = 0.2 if self.chose_transform else 2, self.variables[0].trend_of_row
        margin = spans * float(np.ptp(self.sites.with_trend)) + self.response.tolerance
        return trend.min() - margin, trend.max() + margin

    def count_negative(self, lower: Floats) -> int:
        """How many lower bounds are below zero, though no observation is."""
        count = int(np.sum(lower < -2 * self.response.tolerance))
        is_open = count and self.response.low == -np.inf
        return count if is_open and self.observations.values.min() >= 0 else 0

    def check_is_quantity(self, wanted: str) -> None:
        """Raise if the values are classes, for which this result does not exist."""
        if self.classifier:
            raise InputError(
                f"{self.observations.name!r} holds classes, and {wanted} needs a quantity. Each "
                "class's chance comes from predict, and its share of a zone from zonal_mean."
            )

    def design(self, covariates: Floats, along: Floats, kriged: Floats) -> tuple[Floats, Bools]:
        """The trend's design matrix at the points that have all their covariates; and which do."""
        values = np.vstack(
            [with_derived(self.observations, self.derived, covariates, along), kriged]
        )
        known = np.asarray(~np.isnan(values).any(axis=0))
        return design_matrix(self.covariates, values[:, known]), known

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
        trends, error_sizes, trend_errors = np.zeros((3, len(self.variables), coords.shape[1]))
        if self.covariates:
            design, known = self.design(covariates, along, kriged)
            trends[:, ~known] = np.nan
            for row, variable in enumerate(self.variables if known.any() else ()):
                trends[row, known], error_sizes[row, known] = variable.effects.at(design)
                trend_errors[row, known] = variable.effects.trend_error(design, errors[:, known])
        return ModelTargets(
            coords, trends, error_sizes, None, trend_errors if len(errors) else None
        )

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

    def as_covariate(
        self, x: Floats, y: Floats, crs: CRS | None, along: Floats
    ) -> tuple[Floats, Floats, Ints]:
        """The kriged values at points, their standard errors, and the site each is on, or −1."""
        coords = self.space.with_axes(self.space.coords(x, y, crs), along[: len(self.space.axes)])
        rows = np.flatnonzero(np.isfinite(coords.sum(axis=0)))
        rows, site = rows[hilbert_order(coords[:, rows])], np.full(len(x), -1)
        values, errors = np.full((2, len(x)), np.nan)
        targets = Targets(coords[:, rows], np.zeros(len(rows)))
        for run in self.predictor.kriging.krige(targets, self.predictor.neighbors):
            own, close = rows[run.rows], run.squared <= (_ON_SITE * self.sites.spacing) ** 2
            values[own], errors[own] = run.prediction, run.standard_error
            target, neighbor = np.nonzero(close)
            site[own[target]] = run.members[target, neighbor]
        return values, errors, site

    def sites_left_out(self, sites: Ints) -> ModelTargets:
        """Sites that are kriged as targets, each to be predicted from the others."""
        position = np.cumsum(self.is_kriged)[sites] - 1
        found = [Targets.at_sites(each.sites, position) for each in self.variables]
        sizes = [0 * each.trend if each.error_size is None else each.error_size for each in found]
        trends = np.array([each.trend for each in found])
        errors = (
            np.array([each.trend_error for each in found])
            if self.sites.trend_error is not None
            else None
        )
        return ModelTargets(found[0].coords, trends, np.array(sizes), position, errors)

    def rows_left_out(self, rows: Ints) -> ModelTargets:
        """Rows as targets, with their own covariates, to be predicted without their sites."""
        trends = np.array([each.trend_of_row[rows] for each in self.variables])
        return self.sites_left_out(self.site_of_row[rows])._replace(trends=trends)
