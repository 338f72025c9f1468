"""A kriged variable: the rows that it is fitted to, its record, and its targets."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from geoconformal.common.arrays import Axis, Bools, Floats, Ints
from geoconformal.fitting.effects import Effects
from geoconformal.fitting.settings import Settings
from geoconformal.intervals.base import Predictor
from geoconformal.kriging.covariance import Covariance, Matern
from geoconformal.kriging.estimation import (
    Likelihood,
    fit_group_variance,
    fit_likelihood,
    fit_variogram,
    fit_with_axes,
    with_missing_ranges,
)
from geoconformal.kriging.krige import Kriging, Targets
from geoconformal.survey import holdouts
from geoconformal.survey.density import Density
from geoconformal.survey.lines import level_share
from geoconformal.survey.sampling import even_sample
from geoconformal.survey.sites import Groups, Sites, sorted_and_drawn, winsorized
from geoconformal.values.kind import Estimate


@dataclass(frozen=True, eq=False)
class KrigedVariable:
    """A variable that a model kriges: the value itself, or an indicator such as "above zero"."""

    effects: Effects
    trend_of_row: Floats  # as it would be for a new measurement there
    predictor: Predictor[Any]

    @property
    def sites(self) -> Sites:
        """The sites that are kriged."""
        return self.predictor.kriging.sites

    def estimate(self, targets: Targets) -> Estimate:
        """The estimate at usable targets in Hilbert order."""
        runs = self.predictor.predict(targets)
        kriged, standard_error = np.hstack([(e.prediction, e.standard_error) for e in runs])
        return Estimate(kriged + targets.trend, targets.trend, standard_error)


class ModelTargets(NamedTuple):
    """Places to predict at, with what their covariates say of each of a model's variables."""

    coords: Floats
    trends: Floats  # a row for each variable; NaN where a covariate is missing
    error_sizes: Floats  # likewise; see `Effects`
    left_out: Ints | None = None  # the site that each target is, to be left out
    trend_errors: Floats | None = None  # as `trends`, if some covariates are kriged
    extrapolation: Floats | None = None  # of the value's trend; see `Targets`
    covariates: Floats | None = None  # a row for each column of the design, if a forest needs it
    own_prediction: Floats | None = None  # the user's, if one was given as `around`
    # The targets for `Fitted.if_measured`. Only those with measured covariates are usable.
    if_measured: ModelTargets | None = None

    @property
    def usable(self) -> Bools:
        """Which targets have a place and all their covariates."""
        return np.asarray(np.isfinite(self.coords.sum(axis=0) + self.trends[0]))

    def of(self, variable: int) -> Targets:
        """The targets for one variable, by its position. The value's is 0."""
        trend, size = self.trends[variable], self.error_sizes[variable]
        error = None if self.trend_errors is None else self.trend_errors[variable]
        beyond = None if variable else self.extrapolation
        return Targets(self.coords, trend, self.left_out, size, error, beyond, self.covariates)

    def take(self, rows: Ints) -> ModelTargets:
        """A subset of the targets."""
        arrays = (None if e is None else e.take(rows, axis=-1) for e in self[:-1])
        return ModelTargets._make([*arrays, self.if_measured and self.if_measured.take(rows)])


# A line's own error matters if its variance is this share of that of kriging along the line.
_MATTERS = 0.5
# A line's width: this many times what holds most of its sites, and this share of its reach.
_WIDER, _LEAST_WIDTH = 1.5, 0.01


# Lines are taken to have no errors of their own if that cuts the error between them to this share.
_CLEARLY_LESS = 0.8


class Rows(NamedTuple):
    """The values that a variable is fitted to, and the site of each."""

    site_coords: Floats
    site: Ints
    values: Floats
    draws: Floats  # for each site, the random number that picks its single measurement
    is_kriged: Bools  # for each site, whether it was not set aside
    groups: Ints | None  # of the rows, if they were named
    # Of the sites: survey lines found from the geometry, or stations if there is an axis.
    lines: Groups | None = None
    axes: tuple[Axis, ...] = ()
    frequencies: tuple[float, ...] = ()  # as in `Sites`
    # In cross-validation, the full data's kriging, whose covariance this fold reuses.
    reused_kriging: Kriging | None = None
    density: Density | None = None

    @property
    def is_training(self) -> Bools:
        """For each site, whether parameters are fitted on it: those set aside, or else all."""
        return self.is_kriged if self.is_kriged.all() else ~self.is_kriged

    @property
    def usual_values(self) -> Floats:
        """The values, each about as common as on a map."""
        if self.density is None:
            return self.values
        sites = self.sites(np.zeros(len(self.values)))
        return sites.single[sites.by_area()]

    def single_rows(self, trend: Floats) -> Ints:
        """The row that `sites` takes as each site's single measurement."""
        return sorted_and_drawn(self.site, self.values - trend, self.draws, self.groups)[1]

    def sites(self, trend: Floats) -> Sites:
        """All the sites, with the values less this trend."""
        rows = self.site, self.values - trend, trend, self.draws, self.groups
        sites = Sites.from_rows(self.site_coords, *rows)
        density = self.density._asdict() if self.density else {}
        return replace(sites, groups=self.lines or sites.groups, axes=self.axes, **density)


def fit_kriging(
    settings: Settings, sites: Sites, rng: np.random.Generator, reused: Kriging | None = None
) -> Kriging:
    """The kriging of these sites with their outliers clipped, with any `reused` covariance."""
    if reused and (reused.sites.groups is None) == (sites.groups is None):
        return replace(reused, sites=winsorized(sites))
    likelihood = Likelihood(winsorized(sites), rng)
    covariance, groups = _fit_covariance(settings, sites, likelihood), sites.groups
    shared = None if groups is None else fit_group_variance(likelihood, covariance)
    kriging = Kriging(likelihood.sites, covariance, settings.mean, shared)
    if not groups or groups.are_named or sites.axes or not level_share(sites, groups):
        return kriging
    # The likelihood is mostly of predictions along a line. Where values hardly change along one,
    # as on a contour or a shore, it takes all that varies between lines for their own errors.
    plain = fit_kriging(settings, replace(sites, groups=None), rng.spawn(1)[0])
    plain = replace(plain, sites=kriging.sites, group_variance=0.0)
    is_better = _error_between_lines(plain) < _CLEARLY_LESS * _error_between_lines(kriging)
    return plain if is_better else kriging


def _error_between_lines(kriging: Kriging) -> float:
    """The summed error at a sample of the sites, each predicted without its line."""
    sites, total = kriging.sites, 0.0
    for keep, tested in holdouts.of_places(sites, 8):
        chosen = tested[sites.by_area(tested)[even_sample(len(tested), 100)]]
        runs = kriging.of_sites(keep).krige(Targets.at_sites(sites, chosen), 32)
        errors = np.abs(np.hstack([run.prediction for run in runs]) - sites.values[chosen])
        total += errors.mean() * sites.areas_of(tested).sum()
    return total


def with_narrow_lines(kriging: Kriging) -> Kriging:
    """The kriging, in which only a target right on a line shares its error, if that matters."""
    sites, groups = kriging.sites, kriging.sites.groups
    if groups is None or groups.are_named or sites.axes:
        return kriging
    targets = Targets.leaving_out(sites, even_sample(len(sites), 500))
    runs = list(kriging.krige(targets, 16))
    usual = np.median(np.hstack([run.standard_error for run in runs]))
    if (kriging.group_variance or 0) < _MATTERS * usual**2:
        return kriging
    across = [sites.across_line(targets.coords[:, e.rows], e.members, e.on_map) for e in runs]
    width = max(_WIDER * float(np.quantile(np.hstack(across), 0.9)), _LEAST_WIDTH * groups.reach)
    return replace(kriging, sites=replace(sites, groups=groups._replace(width=width)))


def _fit_covariance(settings: Settings, sites: Sites, likelihood: Likelihood) -> Covariance:
    if not isinstance(settings.covariance, str):
        return with_missing_ranges(settings.covariance, likelihood)
    if sites.is_constant:
        size = float(np.abs(sites.with_trend).max()) or 1.0
        return Matern(sites.repeat_variance or (1e-12 * size) ** 2, 0, sites.extent, 0.5)
    if settings.covariance == "variogram":
        main, *others = fit_variogram(likelihood.sites, likelihood.rng).parts
    else:
        main, *others = (fit_with_axes if sites.axes else fit_likelihood)(likelihood).parts
    return sum(others, replace(main, nugget=main.nugget + sites.hidden_nugget()))
