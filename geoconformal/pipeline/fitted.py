"""The record of a fitted model."""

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
from geoconformal.core.sites import Sites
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
from geoconformal.pipeline.variables.variable import KrigedVariable, ModelTargets

Made = TypeVar("Made")

_MOST_REMEMBERED = 8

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
    known: KnownValues | None = None  # only in the model of a period, which is not stored either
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
        """The covariates of the trend, with those that are derived."""
        return (*self.observations.covariates, *self.derived)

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

    def design(self, covariates: Floats, along: Floats) -> tuple[Floats, Bools]:
        """The trend's design matrix at the points that have all their covariates; and which do."""
        values = with_derived(self.observations, self.derived, covariates, along)
        known = np.asarray(~np.isnan(values).any(axis=0))
        return design_matrix(self.covariates, values[:, known]), known

    def targets(
        self, x: Floats, y: Floats, crs: CRS | None, covariates: Floats, along: Floats
    ) -> ModelTargets:
        """Points as the model takes them."""
        trends, error_sizes = np.zeros((2, len(self.variables), len(x)))
        if self.covariates:
            design, known = self.design(covariates, along)
            trends[:, ~known] = np.nan
            for row, variable in enumerate(self.variables if known.any() else ()):
                trends[row, known], error_sizes[row, known] = variable.effects.at(design)
        coords = self.space.with_axes(self.space.coords(x, y, crs), along)
        return ModelTargets(coords, trends, error_sizes)

    def sites_left_out(self, sites: Ints) -> ModelTargets:
        """Sites that are kriged as targets, each to be predicted from the others."""
        position = np.cumsum(self.is_kriged)[sites] - 1
        found = [Targets.at_sites(each.sites, position) for each in self.variables]
        sizes = [0 * each.trend if each.error_size is None else each.error_size for each in found]
        trends = np.array([each.trend for each in found])
        return ModelTargets(found[0].coords, trends, np.array(sizes), position)

    def rows_left_out(self, rows: Ints) -> ModelTargets:
        """Rows as targets, with their own covariates, to be predicted without their sites."""
        trends = np.array([each.trend_of_row[rows] for each in self.variables])
        return self.sites_left_out(self.site_of_row[rows])._replace(trends=trends)
