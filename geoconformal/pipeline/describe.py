"""A fitted model described in plain records, for summaries, tags and figures."""

from typing import NamedTuple

import numpy as np

from geoconformal.common.text import counted, short
from geoconformal.core.covariance.matern import Covariance
from geoconformal.core.estimation.variogram import Variogram, empirical_variogram
from geoconformal.io.read.table.selection import format_where
from geoconformal.notices import Notice
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.response import winsorized
from geoconformal.pipeline.trend import describe_trend


class Description(NamedTuple):
    """What figures and the report show of a model."""

    topics: dict[str, str]
    notices: tuple[Notice, ...]
    covariance: Covariance
    variogram: Variogram  # of what is kriged: the values after any transform and trend
    unit: str  # of distance


def describe(fitted: Fitted) -> Description:
    """The model's description."""
    variogram = empirical_variogram(winsorized(fitted.sites), np.random.default_rng(0))
    covariance = fitted.predictor.kriging.covariance
    return Description(topics(fitted), fitted.notices, covariance, variogram, fitted.space.unit)


def topics(fitted: Fitted) -> dict[str, str]:
    """What was used and chosen, by topic."""
    settings, observations, predictor = fitted.settings, fitted.observations, fitted.predictor
    values, response, total = observations.values, fitted.response, len(fitted.is_kriged)
    aside = total - len(fitted.sites)
    source = f"by {settings.covariance}" if isinstance(settings.covariance, str) else "given"
    names = ", ".join(str(covariate.name) for covariate in observations.covariates)
    found = {
        "value": f"{observations.name}, from {values.min():.6g} to {values.max():.6g}",
        "data": f"{counted(len(values), 'observation')} at {total:,} sites",
        "where": format_where(dict(observations.where)),
        "split": aside and f"{aside:,} sites fitted the parameters and were set aside",
        "space": fitted.space.describe(),
        "method": predictor.describe(),
        "covariance": f"{predictor.kriging.covariance}, {source}",
        "mean": "estimated" if settings.mean is None else f"{settings.mean:g}, given",
        "trend": names and f"{describe_trend(fitted.trend)} in {names}",
        "transform": response.transform,
        "limits": settings.limits is not None and f"{response.low:g} to {response.high:g}",
        "supported": f"up to {short(predictor.supported_distance)} from the nearest observation",
    }
    return {topic: text for topic, text in found.items() if isinstance(text, str) and text}
