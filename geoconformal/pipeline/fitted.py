"""Everything that fitting learned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyproj import CRS

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.core.kriging.krige import Targets
from geoconformal.core.sites import Sites
from geoconformal.geo.covariates import Covariate, design_matrix
from geoconformal.geo.observations import Observations
from geoconformal.geo.space import Space
from geoconformal.io.paths import InputFile
from geoconformal.methods.base import Method, Predictor
from geoconformal.notices import Notice
from geoconformal.pipeline.response.chance import Indicator, Mass
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.settings import Settings
from geoconformal.pipeline.trend.effects import Effects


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
    effects: Effects
    trend_of_row: Floats  # as it would be for a new measurement there
    predictor: Predictor[Method]
    masses: tuple[Mass, ...] = ()
    z_in_trend: bool = False  # whether z is a last covariate
    transform_scores: tuple[tuple[str | None, float], ...] = ()  # of those that were tried
    notices: tuple[Notice, ...] = ()
    inputs: tuple[InputFile, ...] = ()  # what it was read from

    @property
    def sites(self) -> Sites:
        """The sites that are kriged."""
        return self.predictor.kriging.sites

    @cached_property
    def kriged_position(self) -> Ints:
        """Each site's position among `sites`, or −1 if it was set aside."""
        return np.where(self.is_kriged, np.cumsum(self.is_kriged) - 1, -1)

    @cached_property
    def site_means(self) -> Floats:
        """The mean of what was observed at each site, in the data's units."""
        sums = np.bincount(self.site_of_row, self.observations.values)
        return sums / np.bincount(self.site_of_row)

    @cached_property
    def usual_trend(self) -> tuple[float, float]:
        """The range of the observations' trend, widened on each side by twice their values'.

        A straight trend grows explosively through a logarithm, so a chosen transform gets far less.
        """
        spans = 0.2 if self.response.chosen else 2
        margin = spans * float(np.ptp(self.sites.with_trend)) + self.response.tolerance
        return self.trend_of_row.min() - margin, self.trend_of_row.max() + margin

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """What the trend follows."""
        data = self.observations
        return trend_inputs(data, data.covariate_values[:, :0], data.along[:, :0], self.z_in_trend)[
            0
        ]

    @property
    def indicators(self) -> list[Indicator]:
        """What else is kriged at each target, in the order of `Targets.other_trends`."""
        return [mass.indicator for mass in self.masses if mass.indicator]

    @property
    def floor_with_mass(self) -> float | None:
        """The lower limit, if the chance of passing it has a model of its own."""
        return self.response.low if any(mass.is_floor for mass in self.masses) else None

    def targets(
        self, x: Floats, y: Floats, crs: CRS | None, covariates: Floats, along: Floats
    ) -> Targets:
        """Points as the model takes them. The trend is NaN where a covariate's value is missing."""
        inputs, covariates = trend_inputs(self.observations, covariates, along, self.z_in_trend)
        known = ~np.isnan(covariates).any(axis=0)
        trend, error_size = np.where(known, 0.0, np.nan), np.zeros(len(x))
        others = np.zeros((len(self.indicators), len(x)))
        if self.effects.trend is not None and known.any():
            design = design_matrix(inputs, covariates[:, known])
            trend[known], error_size[known] = self.effects.at(design)
            for row, indicator in zip(others, self.indicators, strict=True):
                row[known] = indicator.effects.at(design)[0]
        return Targets(
            self.space.with_axes(self.space.coords(x, y, crs), along),
            trend,
            None,
            error_size,
            others,
        )

    def sites_left_out(self, sites: Ints) -> Targets:
        """Sites that are kriged as targets, each to be predicted from the others."""
        position = self.kriged_position[sites]
        others = [each.predictor.kriging.sites.trend[position] for each in self.indicators]
        return Targets.leaving_out(self.sites, position)._replace(
            other_trends=np.reshape(others, (len(others), len(sites)))
        )

    def rows_left_out(self, rows: Ints) -> Targets:
        """The same for observations, each with its own covariates."""
        others = [each.trend_of_row[rows] for each in self.indicators]
        return self.sites_left_out(self.site_of_row[rows])._replace(
            trend=self.trend_of_row[rows], other_trends=np.reshape(others, (len(others), len(rows)))
        )


def trend_inputs(
    observations: Observations, values: Floats, along: Floats, with_z: bool
) -> tuple[tuple[Covariate, ...], Floats]:
    """The covariates and these values of them, with z as one more if the trend follows it."""
    for row, covariate in enumerate(observations.covariates):
        if (axis := observations.axis_behind(covariate)) is not None:
            values = np.vstack([values[:row], along[axis], values[row + 1 :]])
    if not with_z:
        return observations.covariates, values
    z = Covariate(observations.axis_columns[-1].name)
    return (*observations.covariates, z), np.vstack([values, along[-1]])
