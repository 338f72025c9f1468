"""The covariates of targets: from columns and from rasters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import spatial

from geoconformal.common.arrays import Floats
from geoconformal.common.columns import matching
from geoconformal.common.feedback import doubt
from geoconformal.common.text import short
from geoconformal.errors import InputError, MissingFileError, Option
from geoconformal.geo.covariates import Coordinate, Covariate, CovariateSource
from geoconformal.geo.crs import convert
from geoconformal.geo.raster import Raster
from geoconformal.read.cells import NODATA_REMEDY, read_cells
from geoconformal.read.formats.rasters import BandFile, open_raster
from geoconformal.read.infer.codes import sure_codes, without_sure_codes
from geoconformal.read.numbers import numbers_among, to_numbers, without_codes
from geoconformal.read.observations import Observations
from geoconformal.read.opening import read_raster
from geoconformal.read.schema import BELOW, Codes
from geoconformal.read.table import Origin, Points, ReadOptions
from geoconformal.survey.sampling import even_sample

# A file that moves a covariate by this many standard deviations no longer holds the same thing.
_MOST_CHANGE = 0.1
_FEWEST_COMPARED = 5


def find_sources(known: Observations, given: Any, points: Points | None) -> list[CovariateSource]:
    """Each covariate's source at prediction: `given`, a column, its raster, or a coordinate."""
    given, covariates, crs = given or {}, known.covariates, known.crs
    names = [covariate.name for covariate in covariates]
    if not isinstance(given, Mapping):
        raise InputError(
            "At prediction, covariates maps names to rasters. The targets' columns are found by "
            "their names, so leave it out for those."
        )
    names += [each.name for each in known.others]
    if any(not matching(names, name) for name in given):
        raise InputError(
            f"The model's covariates are {names}, but {list(given)} was given. Covariates are "
            "chosen when the model is fitted."
        )
    sources: list[CovariateSource] = []
    for covariate, values in zip(covariates, known.covariate_values, strict=True):
        name = covariate.name
        if known.axis_behind(covariate) is not None:
            sources.append(np.full(1, np.nan))  # Each target's own time or z takes its place.
        elif (keys := matching(given, name)) and (points is None or not is_column(given[keys[0]])):
            raster = read_raster(given[keys[0]]).in_crs(crs)
            if "nodata" not in known.schema.denied:
                raster = without_sure_codes(raster, values, known.schema.nodata)
            rows = even_sample(len(known), 500)
            found = covariate.sample(raster, known.x[rows], known.y[rows], crs)
            _doubt_unit(covariate, values[rows], found, "raster")
            sources.append(raster)
        elif points is not None and (keys or points.has(name)):
            column = points.as_column(given[keys[0]], name) if keys else points.column(name)
            sources.append(_of_targets(covariate, column, points, values, known))
        elif covariate.raster is not None:
            sources.append(_as_fitted(covariate, covariate.raster, values, known))
        elif (
            axis := Coordinate.behind(values, known.x, known.y, crs)
        ) and not covariate.categories:
            sources.append(axis)
        else:
            or_column = "" if points is None else f", or give the targets a column {name!r}"
            raise InputError(
                f"The model needs the covariate {name!r} at the targets. Supply a raster with "
                f"{Option('covariates', {name: f'{name}.tif'})}{or_column}. Or fit with "
                f"{Option('covariates', {name: 'points.csv'})}, to krige it from points that have "
                "it. They may be the data's own file."
            )
    return sources


def measured_others(known: Observations, given: Any, points: Points) -> Floats:
    """A row for each covariate that has points of its own: the targets' values of it, or NaN."""
    rows = np.full((len(known.others), len(points.x)), np.nan)
    for row, other in zip(rows, known.others, strict=True):
        if keys := matching(given or {}, other.name):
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
    """Refuse a covariate that is a multiple of what was fitted at the same places.

    A scenario or another date changes it by less, or else shifts it.
    """
    fitted, found = fitted[np.isfinite(found)], found[np.isfinite(found)]
    if (
        covariate.categories
        or (sites := len(np.unique(fitted))) < _FEWEST_COMPARED
        or not fitted.std() * found.std()
    ):
        return
    factor, agreement = found.std() / fitted.std(), np.corrcoef(fitted, found)[0, 1]
    ratio = np.sqrt(np.mean(found**2) / np.mean(fitted**2))
    is_multiple = abs(np.log(ratio)) > np.log(2.2) and abs(np.log(ratio / factor)) < np.log(1.5)
    # Degrees Fahrenheit and kelvins have another zero, but follow the fitted values closely.
    is_far = abs(found.mean() - fitted.mean()) > 1.5 * np.ptp(fitted)
    is_rescaled = abs(abs(np.log(factor)) - np.log(1.8)) < 0.15
    is_rescaled |= source == "raster" and (is_far or abs(np.log(factor)) > np.log(1.8))
    # One extreme value can change the standard deviation too, but not the quartiles.
    middle_spreads = [np.ptp(np.quantile(each, [0.25, 0.75])) for each in (fitted, found)]
    is_rescaled &= agreement > 0.95 and np.isclose(
        middle_spreads[1], factor * middle_spreads[0], 0.3
    )
    agrees = agreement > np.clip(3 / np.sqrt(sites), 0.3, 0.9)  # beyond chance
    if (is_multiple and (agrees or ratio > 8)) or is_rescaled:
        doubt(
            f"The {source} of the covariate {covariate.name!r} seems to be in another unit than "
            f"was fitted: at the observations its mean is {short(found.mean())}, and theirs "
            f"{short(fitted.mean())}. Convert one of them."
        )


def is_column(source: object) -> bool:
    """Whether a covariate's source is an array with an entry for each point."""
    return isinstance(source, list | pd.Series | pd.Categorical) or (
        isinstance(source, np.ndarray) and source.ndim == 1
    )


def _as_fitted(covariate: Covariate, raster: Raster, values: Floats, known: Observations) -> Raster:
    """The raster that `fit` was given. One that stayed in its file may have changed since."""
    if not isinstance(file := raster.cells, BandFile):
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
    found = covariate.sample(now, known.x[sample], known.y[sample], known.crs)
    if not np.sqrt(np.mean((found - values[sample]) ** 2)) <= _MOST_CHANGE * values.std():
        raise InputError(
            f"{file.path} has changed since the model was fitted: it no longer has the values of "
            f"the covariate {name!r} at the observations. Fit again, or if that is meant, give "
            f"{fix}."
        )
    return now
