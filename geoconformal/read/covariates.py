"""The covariates of targets: from their columns, or from what was given."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import spatial

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.columns import matching
from geoconformal.common.feedback import doubt
from geoconformal.common.text import listed, short
from geoconformal.errors import InputError, MissingFileError, Option
from geoconformal.geo.covariates import Coordinate, Covariate
from geoconformal.geo.crs import convert
from geoconformal.geo.raster import Raster
from geoconformal.read.cells import NODATA_REMEDY, read_cells
from geoconformal.read.codes import sure_codes, without_sure_codes
from geoconformal.read.dated import Cube
from geoconformal.read.formats.rasters import BandFile, open_raster
from geoconformal.read.numbers import numbers_among, to_numbers, without_codes
from geoconformal.read.observations import Observations
from geoconformal.read.opening import read_raster
from geoconformal.read.schema import BELOW, Codes
from geoconformal.read.sources import CovariateSource, OwnModel, covariate_values, read_source
from geoconformal.read.stacks import by_name
from geoconformal.read.table import Origin, Points, ReadOptions
from geoconformal.survey.sampling import even_sample

# A file that moves a covariate by this many standard deviations no longer holds the same thing.
_MOST_CHANGE = 0.1
_FEWEST_COMPARED = 5
_LEAST_MULTIPLE = 2.2  # between two units; an inch is 2.54 cm


def find_sources(known: Observations, given: Any, points: Points | None) -> list[CovariateSource]:
    """Each covariate's source at prediction: `given`, a column, what `fit` had, or a coordinate."""
    given = _for_model(known, given)
    sources: list[CovariateSource] = []
    for covariate, values in zip(known.covariates, known.covariate_values, strict=True):
        name, keys = covariate.name, matching(given, covariate.name)
        if known.axis_behind(covariate) is not None:
            sources.append(np.full(1, np.nan))  # Each target's own time or z takes its place.
        elif keys and (points is None or not is_column(given[keys[0]])):
            sources.append(_read_like(covariate, given, values, known))
        elif isinstance(covariate.source, OwnModel):
            sources.append(covariate.source)
        elif points is not None and (keys or points.has(name)):
            column = points.as_column(given[keys[0]], name) if keys else points.column(name)
            sources.append(_of_targets(covariate, column, points, values, known))
        elif covariate.source is not None:
            sources.append(_as_fitted(covariate, values, known))
        elif not covariate.categories and (
            axis := Coordinate.behind(values, known.x, known.y, known.crs)
        ):
            sources.append(axis)
        else:
            or_column = "" if points is None else f", or give the targets a column {name!r}"
            or_points = (
                f" Or fit with {Option('covariates', {name: 'points.csv'})}, to krige it from "
                "points that have it. They may be the data's own file."
            )
            raise InputError(
                f"The model needs the covariate {name!r} at the targets. Supply a raster with "
                f"{Option('covariates', {name: f'{name}.tif'})}{or_column}."
                + ("" if covariate.is_around else or_points)
            )
    return sources


def _for_model(known: Observations, given: Any) -> dict[Any, Any]:
    """What was given at prediction, by name. A stack may hold more than the model uses."""
    sources, stacked = by_name(given)
    names = [each.name for each in known.covariates] + [each.name for each in known.others]
    if any(each is None for each in sources.values()):
        raise InputError(
            "At prediction, covariates are rasters. The targets' columns are found by their names, "
            "so leave it out for those."
        )
    unused = {name for name in sources if not matching(names, name)}
    # A stack of other names, such as a scenario's, must not quietly give way to the fitted one.
    lacking = [
        e for e in known.covariates if e.source and not (e.is_around or matching(sources, e.name))
    ]
    if unused - stacked or (unused and (lacking or unused == stacked)):
        raise InputError(
            f"The model's covariates are {listed(names)}, but {listed(sorted(unused, key=str))} "
            "was given. Covariates are chosen when the model is fitted. If they are the same, map "
            f"each name to its raster, as in {Option('covariates', {'name': 'new.tif'})}."
        )
    return sources


def _read_like(
    covariate: Covariate, given: dict[Any, Any], fitted: Floats, known: Observations
) -> CovariateSource:
    """Open the source that was given for a covariate, which must be like the `fitted` values."""
    schema, name = known.schema, covariate.name
    options = ReadOptions(
        covariates=given, nodata=[] if "nodata" in schema.denied else schema.nodata or None
    )
    time = schema.period_column or next(iter(schema.axes), None)
    source = read_source(name, given[matching(given, name)[0]], options, time, known.crs)
    rows = even_sample(len(known), 500)
    if isinstance(source, Cube) and covariate.dates:
        source = source.mean(covariate.dates, covariate)
    elif isinstance(source, Cube):  # Each date's raster must be read, so only a few are compared.
        dates = np.unique(known.along[0])
        rows = np.flatnonzero(np.isin(known.along[0], dates[even_sample(len(dates), 10)]))
    elif isinstance(source, Raster) and not options.denies("nodata"):
        source = without_sure_codes(source, fitted, schema.nodata)
    _doubt_unit(covariate, fitted[rows], _at_rows(covariate, source, known, rows), "raster")
    return source


def _at_rows(
    covariate: Covariate, source: CovariateSource, known: Observations, rows: Ints
) -> Floats:
    where = known.x[rows], known.y[rows], known.crs, known.along[:, rows]
    return np.asarray(covariate_values((covariate,), [source], *where)[0])


def doubt_unit_of_own_prediction(known: Observations) -> None:
    """Refuse a prediction given as `around` that is a multiple of the values."""
    own, values = known.own_prediction, known.values
    if own is None or len(np.unique(values)) < _FEWEST_COMPARED or not own.std():
        return
    # A poor or smooth prediction varies less than the values do, but about their mean.
    is_multiple = abs(np.log(_size_ratio(own, values))) > np.log(_LEAST_MULTIPLE)
    if is_multiple and abs(own.mean() - values.mean()) > values.std():
        doubt(
            f"The prediction given as {Option('around')} has the mean {short(own.mean())} at the "
            f"observations, and their values {short(values.mean())}. Give it in their unit."
        )


def measured_others(known: Observations, given: Any, points: Points) -> Floats:
    """A row for each covariate that has points of its own: the targets' values of it, or NaN."""
    rows = np.full((len(known.others), len(points.x)), np.nan)
    given = given if isinstance(given, dict) else {}
    for row, other in zip(rows, known.others, strict=True):
        if keys := matching(given, other.name):
            if not is_column(given[keys[0]]):
                raise InputError(
                    f"The model keeps the points of {other.name!r}, and needs no source for it. "
                    "Leave it out, or give the targets a column of that name."
                )
            column = points.as_column(given[keys[0]], other.name)
        elif points.has(other.name):
            column = points.column(other.name)
        else:
            continue
        codes = known.schema.nodata + sure_codes(numbers_among(column), other.values)
        cells = read_cells(without_codes(column, codes), points.origin)
        row[:] = cells.values / (1 + (cells.marks == BELOW))
    return rows


def column_values(covariate: Covariate, column: pd.Series, origin: Origin, codes: Codes) -> Floats:
    """A covariate's values in a column."""
    column = without_codes(column, codes)
    if covariate.categories is not None:
        return covariate.encode(column)
    return covariate.encode(
        to_numbers(column, replace(origin, remedy=origin.remedy + NODATA_REMEDY))
    )


def _of_targets(
    covariate: Covariate, column: pd.Series, points: Points, fitted: Floats, known: Observations
) -> Floats:
    """A covariate's values in a column of targets, which must be like the `fitted` ones."""
    codes = known.schema.nodata
    if covariate.categories is None and "nodata" not in known.schema.denied:
        codes += sure_codes(numbers_among(column), fitted)
    values = column_values(covariate, column, points.origin, codes)
    rows = even_sample(len(points), 2000)
    x, y = convert(points.x[rows], points.y[rows], points.crs, known.crs)
    if (usable := np.isfinite(x + y + values[rows])).sum() >= _FEWEST_COMPARED:
        # Only targets beside an observation show what it would have had.
        own = even_sample(len(known), 5000)
        tree = spatial.KDTree(np.column_stack([known.x[own], known.y[own]]))
        away, nearest = tree.query(np.column_stack([x, y])[usable])
        is_near = away <= np.hypot(*tree.maxes - tree.mins) / len(own) ** 0.5 / 3
        _doubt_unit(
            covariate, fitted[own[nearest[is_near]]], values[rows[usable][is_near]], "column"
        )
    return values


def _doubt_unit(covariate: Covariate, fitted: Floats, found: Floats, source: str) -> None:
    """Refuse a covariate that is a multiple of what was fitted at the same places."""
    fitted, found = fitted[np.isfinite(found)], found[np.isfinite(found)]
    if not covariate.categories and _is_in_another_unit(fitted, found, source):
        doubt(
            f"The {source} of the covariate {covariate.name!r} seems to be in another unit than "
            f"was fitted: at the observations its mean is {short(found.mean())}, and theirs "
            f"{short(fitted.mean())}. Convert one of them."
        )


def _is_in_another_unit(fitted: Floats, found: Floats, source: str) -> bool:
    """Whether values are a multiple of others. Another scenario or date changes them by less."""
    if (sites := len(np.unique(fitted))) < _FEWEST_COMPARED or not fitted.std() * found.std():
        return False
    factor, agreement = found.std() / fitted.std(), np.corrcoef(fitted, found)[0, 1]
    ratio = _size_ratio(found, fitted)
    is_multiple = abs(np.log(ratio)) > np.log(_LEAST_MULTIPLE) and 2 / 3 < ratio / factor < 1.5
    # A few extreme values change both ratios too, but another unit changes nearly every value.
    changes = np.sign(np.abs(found) - np.abs(fitted))[fitted * found != 0]
    most = max(0.85 * len(changes), _FEWEST_COMPARED)
    is_multiple &= np.sum(changes == np.sign(ratio - 1)) >= most
    agrees = agreement > np.clip(3 / np.sqrt(sites), 0.3, 0.9)  # beyond chance
    if is_multiple and (agrees or ratio > 8):
        return True

    # Degrees Fahrenheit and kelvins have another zero, but follow the fitted values closely.
    is_far = abs(found.mean() - fitted.mean()) > 1.5 * np.ptp(fitted)
    is_rescaled = abs(abs(np.log(factor)) - np.log(1.8)) < 0.15
    is_rescaled |= source == "raster" and (is_far or abs(np.log(factor)) > np.log(1.8))
    # One extreme value can change the standard deviation too, but not the quartiles.
    before, after = (np.ptp(np.quantile(each, [0.25, 0.75])) for each in (fitted, found))
    return bool(is_rescaled and agreement > 0.95 and np.isclose(after, factor * before, 0.3))


def _size_ratio(values: Floats, others: Floats) -> float:
    """The ratio of two root mean squares."""
    return float(np.sqrt(np.mean(values**2) / np.mean(others**2)))


def is_column(source: object) -> bool:
    """Whether a covariate's source is an array with an entry for each point."""
    return isinstance(source, list | pd.Series | pd.Categorical) or (
        isinstance(source, np.ndarray) and source.ndim == 1
    )


def _as_fitted(covariate: Covariate, values: Floats, known: Observations) -> Any:
    """The source that `fit` was given. A raster that stayed in its file may have changed since."""
    raster = covariate.source
    if not isinstance(file := getattr(raster, "cells", None), BandFile):
        return raster
    name = covariate.name
    fix = Option("covariates", {name: file.path})
    if not Path(file.path).exists():
        raise MissingFileError(
            f"The covariate {name!r} stays in its file, and there is no file {file.path} now. Give "
            f"its new place with {Option('covariates', {name: Path(file.path).name})}."
        )
    if file.is_unchanged():
        return raster
    with open_raster(file.path, file.options) as dataset:
        now = read_raster(dataset, ReadOptions(value=file.band, of="raster"))
    now = without_sure_codes(now.in_crs(raster.grid.crs), values, known.schema.nodata)
    sample = even_sample(len(known), 200)
    found = _at_rows(covariate, now, known, sample)
    if not np.sqrt(np.mean((found - values[sample]) ** 2)) <= _MOST_CHANGE * values.std():
        raise InputError(
            f"{file.path} has changed since the model was fitted: it no longer has the values of "
            f"the covariate {name!r} at the observations. Fit again, or if that is meant, give "
            f"{fix}."
        )
    return now
