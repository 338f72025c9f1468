"""Covariates that were measured at points of their own, and are kriged from those."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.feedback import notify, recording
from geoconformal.errors import InputError
from geoconformal.geo.observations import BELOW, Observations
from geoconformal.methods.registry import METHODS, name_of, resolve
from geoconformal.notices import Option
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.settings import Settings
from geoconformal.pipeline.variables.trial import skewness

_NEIGHBORS = 24
_FEWEST_SHARED = 10  # rows, to calibrate for targets at which they were measured


class Others(NamedTuple):
    """The models of those covariates, and their values at a fit's rows: a row for each."""

    models: tuple[Fitted, ...]
    values: Floats  # as measured, or else kriged
    errors: Floats  # of those; 0 where they were measured
    hidden: tuple[Floats, Floats]  # both as they would be, had nothing been measured at the row

    @property
    def are_measured(self) -> Bools:
        """For each row, whether all were measured there."""
        return np.asarray(np.all(self.errors == 0, axis=0))

    @property
    def can_be_measured(self) -> bool:
        """Whether enough rows have them all to stand for targets that do."""
        return bool(self.models) and self.are_measured.sum() >= _FEWEST_SHARED


def fit_others(
    settings: Settings, data: Observations, fit: Callable[[Settings, Observations], Fitted]
) -> Others:
    """Fit each covariate's own model, and find its values at the rows."""
    if data.others and not resolve(settings.method)[1].learns_from_covariates:
        raise InputError(
            Option("method", name_of(settings.method)),
            f" cannot use a covariate that has points of its own, as {data.others[0].name!r} has. "
            "Use ",
            Option("method", "adaptive"),
            ".",
        )
    models, found = [], np.zeros((4, len(data.others), len(data)))
    for k, other in enumerate(data.others):
        halved = (other.sides == BELOW) & (other.values > 0)
        other = replace(other, values=other.values / (1 + halved), censored=None)
        method = METHODS["gaussian"].settings(neighbors=_NEIGHBORS)  # type: ignore[call-arg]
        own = Settings(
            method,
            transform=_most_symmetric(other.values),
            seed=settings.seed,
            threads=settings.threads,
        )
        with recording(quiet=True):  # They would read as if they were about the value.
            models.append(model := fit(own, other))
        values, errors, site = model.as_covariate(data.x, data.y, data.crs, data.along)
        found[:, k] = values, errors, values, errors
        if (on := site >= 0).any():
            sites, position = np.unique(site[on], return_inverse=True)
            without = model.variables[0].estimate(model.sites_left_out(sites).of(0))
            found[:2, k, on] = model.sites.values[site[on]], 0 * errors[on]
            found[2:, k, on] = without.value[position], without.standard_error[position]
        elif np.median(errors) > 0.95 * model.sites.values.std():
            notify(
                "covariate-far",
                f"The points of {other.name!r} say next to nothing about its values at the "
                "observations. Check that they cover the same area, and their CRS.",
            )
    return Others(tuple(models), found[0], found[1], (found[2], found[3]))


def _most_symmetric(values: Floats) -> str | None:
    """The transform under which the values are least skewed."""
    names = [None, *["sqrt"] * int(values.min() >= 0), *["log"] * int(values.min() > 0)]
    return min(names, key=lambda name: abs(skewness(Response.of(name, None).forward(values))))
