"""A fitted model described in plain records, for summaries, tags and figures."""

from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import MAP_AXES
from geoconformal.common.columns import format_where
from geoconformal.common.text import counted, short
from geoconformal.errors import Notice, for_clients
from geoconformal.fitting.effects import Linear
from geoconformal.fitting.fitted import Fitted, QuantityModel
from geoconformal.kriging.covariance import Covariance, range_along
from geoconformal.kriging.estimation import Variogram, empirical_variogram
from geoconformal.read.observations import Observations
from geoconformal.survey.lines import FEWEST_SITES
from geoconformal.survey.sampling import even_sample
from geoconformal.survey.sites import winsorized
from geoconformal.values.response import is_auto

_MOST_NAMED = 5
_CLASS_METHOD = "kriged indicators, with calibrated chances"


class Description(NamedTuple):
    """What figures and the report show of a model."""

    topics: dict[str, str]
    notices: tuple[Notice, ...]
    covariance: Covariance
    variogram: Variogram  # of what is kriged: the values after any transform and trend
    unit: str  # of distance


def describe(fitted: Fitted) -> Description:
    """Describe a model for its figures and its report."""
    variogram = empirical_variogram(winsorized(fitted.sites), np.random.default_rng(0))
    covariance = fitted.kriging.covariance
    return Description(
        topics(fitted), for_clients(fitted.notices), covariance, variogram, fitted.space.unit
    )


def topics(fitted: Fitted) -> dict[str, str]:
    """The lines of the summary, by topic."""
    settings, data = fitted.settings, fitted.observations
    quantity = fitted if isinstance(fitted, QuantityModel) else None
    aside = len(fitted.is_kriged) - len(fitted.sites)
    source = f"by {settings.covariance}" if isinstance(settings.covariance, str) else "given"
    names = ", ".join(str(covariate.name) for covariate in fitted.covariates)
    if len(fitted.covariates) > 2 * _MOST_NAMED:
        names = f"{len(fitted.covariates):,} covariates"
    span = f"{data.values.min():.6g} to {data.values.max():.6g} {data.unit}".rstrip()
    reach = f"{short(fitted.supported_distance)} {fitted.space.unit}".rstrip()
    lines = {
        "value": f"{data.name}, {_classes(data) or f'from {span}'}",
        "data": f"{counted(len(data), 'observation')} at {_places(fitted)}",
        "where": format_where(dict(data.schema.selection.where)),
        **_by_topic([*data.schema.notes, *data.account]),
        "groups": _groups(fitted),
        "split": aside and f"{aside:,} sites fitted the parameters and were set aside",
        "space": fitted.space.describe(),
        **{axis.name: _axis(fitted, k) for k, axis in enumerate(fitted.space.axes)},
        "method": quantity.predictor.describe() if quantity else _CLASS_METHOD,
        "covariance": f"{fitted.kriging.covariance}, {source}",
        "mean": "estimated" if settings.mean is None else f"{settings.mean:g}, given",
        "around": _own_prediction(data),
        "trend": fitted.trends[0][0].trend is not None
        and f"{_kind_of_trend(fitted.trends[0][0].trend)} in {names}{_forest(fitted)}",
        "covariates": _help_from_covariates(fitted),
        "kriged": "; ".join(map(_other, fitted.others)),
        "transform": quantity and _transform(quantity),
        "limits": quantity and _limits(quantity),
        **(_kinds(quantity) if quantity else {}),
        "supported": f"up to {reach} from the nearest observation",
    }
    return {topic: text for topic, text in lines.items() if isinstance(text, str) and text}


def _by_topic(notes: list[tuple[str, str]]) -> dict[str, str]:
    return {topic: "; ".join(text for each, text in notes if each == topic) for topic, _ in notes}


def _classes(observations: Observations) -> str:
    counts = np.bincount(observations.values.astype(int)) if observations.classes else ()
    return ", ".join(
        f"{name} {count:,}" for name, count in zip(observations.classes, counts, strict=False)
    )


def _other(model: QuantityModel) -> str:
    """A covariate with points of its own, and how well kriging tells it where it is missing."""
    sites, chosen = model.sites, even_sample(len(model.sites), 2000)
    found = model.variables[0].estimate(model.sites_left_out(chosen).of(0)).value
    share = 1 - np.mean((sites.values[chosen] - found) ** 2) / (sites.values.var() or np.inf)
    return (
        f"{model.observations.name} from {counted(len(sites), 'site')}, which explain "
        f"{np.clip(share, 0, 1):.0%} of its variance between them"
    )


def _places(fitted: Fitted) -> str:
    if not fitted.space.axes:
        return f"{len(fitted.is_kriged):,} sites"
    moved = np.diff(fitted.site_coords[:MAP_AXES]).any(axis=0)
    return f"{1 + moved.sum():,} places"


def _limits(fitted: QuantityModel) -> str:
    response = fitted.response
    if np.isinf([response.low, response.high]).all():
        return ""
    span = f"{response.low:.12g} to {response.high:.12g}"
    return (
        f"{span}, assumed as the values keep to that" if is_auto(fitted.settings.limits) else span
    )


def _kinds(fitted: QuantityModel) -> dict[str, str]:
    facts: dict[str, list[str]] = {"kind": []}
    for kind in fitted.kinds:
        facts.setdefault(kind.topic, []).append(kind.describe(fitted.response, fitted.observations))
    return {topic: "; ".join(filter(None, each)) for topic, each in facts.items()}


def series_word(observations: Observations) -> str:
    """The word for groups that are found from the geometry: stations, holes or lines."""
    axes = [column.axis for column in observations.axis_columns]
    return "stations" if "time" in axes else "holes" if axes else "lines"


def _axis(fitted: Fitted, number: int) -> str:
    column, axis = fitted.observations.axis_columns[number], fitted.space.axes[number]
    values, unit = fitted.observations.along[number], f" {fitted.space.unit}".rstrip()
    parts = fitted.kriging.covariance.parts
    main = min(parts, key=lambda part: np.isinf(range_along(part, axis.name)))
    first, last = (
        column.format(e) if column.is_dates else f"{e:.6g}" for e in (values.min(), values.max())
    )
    reach = short(fitted.supported_leads[number] * axis.step)
    return (
        f"{column.name}, from {first} to {last}; one "
        f"{column.unit} is as far as {short(main.range / range_along(main, axis.name))}{unit} on "
        f"the map; supported up to {reach}{' days' * column.is_dates} from the nearest observed"
    )


def _groups(fitted: Fitted) -> str:
    kriging, observations = fitted.kriging, fitted.observations
    if (groups := kriging.sites.groups) is None:
        return ""
    sizes = np.bincount(groups.numbers)
    count = len(sizes) if groups.are_named or fitted.space.axes else np.sum(sizes >= FEWEST_SITES)
    found = f"{count:,}" + (
        f" {series_word(observations)} found" if observations.groups is None else ""
    )
    std = short((kriging.group_variance or 0) ** 0.5)
    return f"{found}, each with an error of its own of about {std}; left out whole to calibrate"


def _own_prediction(data: Observations) -> str:
    if (own := data.own_prediction) is None:
        return ""
    errors = own - data.values
    return (
        f"your own prediction, which is kept; at the observations its RMSE is "
        f"{data.amount(np.sqrt(np.mean(errors**2)))}, and its bias {data.amount(errors.mean())}"
    )


def _forest(fitted: Fitted) -> str:
    forest = isinstance(fitted, QuantityModel) and getattr(fitted.predictor, "forest", None)
    return (
        f"; near the data a forest has {forest.share:.0%} of the weight"
        if forest and forest.share >= 0.005
        else ""
    )


def _kind_of_trend(model: object) -> str:
    if isinstance(model, Linear):
        return "piecewise linear" if model.bends else "linear"
    return type(model).__name__


def _help_from_covariates(fitted: Fitted) -> str:
    effects = fitted.trends[0][0]
    if fitted.covariates and effects.trend is None:
        if fitted.if_measured and fitted.if_measured.trends[0][0].trend is not None:
            return "they help only at targets where they were measured too"
        return "they do not lower the held-out error, and are not used"
    pairs = sorted(zip(effects.importance, fitted.covariates, strict=False), key=lambda e: -e[0])
    names = [str(each.name) for share, each in pairs if share > max(pairs[0][0] / 4, 0.01)]
    most = f"{', '.join(names[:_MOST_NAMED])} matter{'s' * (len(names) == 1)} most"
    if effects.gain is None:
        return most * bool(names and fitted.observations.covariates)
    together = f"together they lower the held-out error by {max(effects.gain, 0):.0%}"
    return f"{together}; {most}" if names and len(pairs) > 1 else together


def _transform(fitted: QuantityModel) -> str | None:
    if not fitted.transform_scores:
        return fitted.response.label
    scores = ", ".join(
        f"{name or 'none'} {short(score)}" for name, score in fitted.transform_scores
    )
    is_best = min(fitted.transform_scores, key=lambda each: each[1])[0] == fitted.response.transform
    tie = "; of scores this near, the most symmetric values win" if not is_best else ""
    return f"{fitted.response.label or 'none'}, chosen by held-out interval score: {scores}{tie}"
