"""The rows of a fit, and the kriging of what is left of them after a trend."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.core.axes import Axis
from geoconformal.core.covariance.matern import Covariance, Matern
from geoconformal.core.estimation.likelihood import Likelihood, fit_group_variance, fit_likelihood
from geoconformal.core.estimation.variogram import fit_variogram
from geoconformal.core.estimation.with_axes import fit_with_axes, with_missing_ranges
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.core.sampling import even_sample
from geoconformal.core.sites import Groups, Sites
from geoconformal.pipeline.response.outliers import winsorized
from geoconformal.pipeline.settings import Settings

# A line's own error matters if its variance is this share of that of kriging along the line.
_MATTERS = 0.5
# A line's width: this many times what holds most of its sites, and this share of its reach.
_WIDER, _LEAST_WIDTH = 1.5, 0.01


class Rows(NamedTuple):
    """The values that a variable is fitted to, and the site of each."""

    site_coords: Floats
    site: Ints
    values: Floats
    draws: Floats  # for each site, the random number that picks its single measurement
    is_kriged: Bools  # for each site, whether it was not set aside
    groups: Ints | None  # of the rows, if they were named
    lines: Groups | None = None  # of the sites, if not; or with axes, their series
    axes: tuple[Axis, ...] = ()
    frequencies: tuple[float, ...] = ()  # as in `Sites`
    lent: Kriging | None = None  # of more rows than these, whose covariance is taken as it is

    @property
    def is_training(self) -> Bools:
        """For each site, whether parameters are fitted on it: those set aside, or else all."""
        return self.is_kriged if self.is_kriged.all() else ~self.is_kriged

    def sites(self, trend: Floats) -> Sites:
        """All the sites, with the values less this trend."""
        rows = self.site, self.values - trend, trend, self.draws, self.groups
        sites = Sites.from_rows(self.site_coords, *rows)
        return replace(sites, groups=self.lines or sites.groups, axes=self.axes)


def fit_kriging(
    settings: Settings, sites: Sites, rng: np.random.Generator, lent: Kriging | None = None
) -> Kriging:
    """The kriging of these sites, with their outliers clipped. `lent` is as in `Rows`."""
    if lent and (lent.sites.groups is None) == (sites.groups is None):
        return replace(lent, sites=winsorized(sites))
    likelihood = Likelihood(winsorized(sites), rng)
    covariance, groups = _fit_covariance(settings, sites, likelihood), sites.groups
    shared = None if groups is None else fit_group_variance(likelihood, covariance, groups.numbers)
    return Kriging(likelihood.sites, covariance, settings.mean, shared)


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
