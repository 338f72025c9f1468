"""Covariates that are derived from a point's time or z, so that no target has to supply them."""

from dataclasses import dataclass

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.geo.covariates import Covariate
from geoconformal.geo.observations import Observations


@dataclass(frozen=True, eq=False)
class Derived(Covariate):
    """A covariate whose values are those of an axis."""

    axis: int = 0  # its position among the model's axes


def with_derived(
    observations: Observations, derived: tuple[Derived, ...], values: Floats, along: Floats
) -> Floats:
    """The values of a model's covariates at some points, followed by those of the derived ones."""
    values = np.vstack([values, *(along[each.axis] for each in derived)])
    for row, covariate in enumerate(observations.covariates):
        if (axis := observations.axis_behind(covariate)) is not None:
            values[row] = along[axis]
    return values
