"""Reading covariates from columns or rasters, for observations and for targets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from geoconformal.common.arrays import Floats
from geoconformal.errors import InputError
from geoconformal.geo.covariates import Covariate, CovariateSource, category_label
from geoconformal.io.read.columns import matching
from geoconformal.io.read.numbers import Entries, to_numbers
from geoconformal.io.read.points import Points
from geoconformal.io.read.rasters import read_raster
from geoconformal.notices import Option

_MOST_CATEGORIES = 200


def read_covariates(given: Any, points: Points) -> tuple[tuple[Covariate, ...], Floats]:
    """The covariates that `fit` was given, and their values at the points, a row for each."""
    if given is None or isinstance(given, str):
        given = [] if given is None else [given]
    covariates, rows = [], []
    for name in given:
        source = given[name] if isinstance(given, Mapping) else None
        if source is not None and not _is_column(source):
            raster = read_raster(source).in_crs(points.crs, repr(name))
            covariate = Covariate(name, raster=raster)
            values = covariate.sample(raster, points.x, points.y, points.crs)
        elif source is None and str(name).lower().endswith((".tif", ".tiff")):
            raise InputError(
                "A raster needs a name: ", Option("covariates", {"name": str(name)}), "."
            )
        else:
            column = points.column(name) if source is None else as_column(source, name, points)
            covariate = Covariate(column.name, _categories(column))
            values = _values(covariate, column, points)
        if np.isnan(values).all():
            raise InputError(
                f"The covariate {name!r} has no value at any observation. If it is a raster, "
                "check that it covers them, and its CRS."
            )
        covariates.append(covariate)
        rows.append(values)
    return tuple(covariates), np.reshape(rows, (len(rows), len(points.x)))


def find_sources(
    covariates: tuple[Covariate, ...],
    given: Any,
    points: Points | None,
    crs: CRS | None,
) -> list[CovariateSource]:
    """Each covariate's source at prediction: `given`, a column, or its raster from `fit`."""
    given = given or {}
    names = [covariate.name for covariate in covariates]
    if not isinstance(given, Mapping):
        raise InputError(
            "At prediction, covariates maps names to rasters. The targets' columns are found by "
            "their names, so leave it out for those."
        )
    if any(not matching(names, name) for name in given):
        raise InputError(
            f"The model's covariates are {names}, but {list(given)} was given. Covariates are "
            "chosen when the model is fitted."
        )
    sources: list[CovariateSource] = []
    for covariate in covariates:
        name = covariate.name
        if keys := matching(given, name):
            if points is not None and _is_column(given[keys[0]]):
                sources.append(_values(covariate, as_column(given[keys[0]], name, points), points))
            else:
                sources.append(read_raster(given[keys[0]]).in_crs(crs, repr(name)))
        elif points is not None and matching(points.attributes, name):
            sources.append(_values(covariate, points.column(name), points))
        elif covariate.raster is not None:
            sources.append(covariate.raster)
        else:
            column = "" if points is None else f", or give the targets a column {name!r}"
            raise InputError(
                f"The model needs the covariate {name!r} at the targets. Supply a raster with ",
                Option("covariates", {name: f"{name}.tif"}),
                f"{column}.",
            )
    return sources


def as_column(values: Any, name: Any, points: Points) -> pd.Series:
    """An array of values as a column of the points."""
    if np.shape(values) != points.x.shape:
        raise InputError(
            f"{name!r} has the shape {np.shape(values)}, but there are {len(points.x):,} points. "
            "Give one entry for each."
        )
    index = points.table.index
    if (
        isinstance(values, pd.Series)
        and not values.index.equals(index)
        and index.isin(values.index).all()
    ):
        raise InputError(
            f"{name!r} is a Series in another order than the points. Reorder it with "
            ".reindex(points.index), or pass .to_numpy() to match by position."
        )
    return pd.Series(values).set_axis(index).rename(name)


def _values(covariate: Covariate, column: pd.Series, points: Points) -> Floats:
    numeric = covariate.categories is None
    return covariate.encode(to_numbers(column, points.origin) if numeric else column)


def _is_column(source: object) -> bool:
    return isinstance(source, list | pd.Series | pd.Categorical) or (
        isinstance(source, np.ndarray) and source.ndim == 1
    )


def _categories(column: pd.Series) -> tuple[str, ...] | None:
    if column.dtype != "category" and (
        column.dtype.kind in "biuf" or Entries(column).mostly_numbers
    ):
        return None
    categories = sorted({category_label(entry) for entry in column.dropna().unique()} - {""})
    if len(categories) > min(_MOST_CATEGORIES, len(column) / 2):
        raise InputError(
            f"The covariate {column.name!r} has {len(categories):,} categories in {len(column):,} "
            "rows, too many to learn from. Merge them, make it numeric, or leave it out."
        )
    return tuple(categories)
