"""Covariates: from columns or rasters to the rows of a design matrix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from geoconformal.core.arrays import Floats
from geoconformal.errors import InputError
from geoconformal.gis.columns import matching
from geoconformal.gis.numbers import Entries, Origin, to_numbers
from geoconformal.gis.points import Points
from geoconformal.gis.rasters import Raster, read_raster

_MOST_CATEGORIES = 200


@dataclass(frozen=True, eq=False)
class Covariate:
    """A covariate's values are floats: its own, or the positions of its categories."""

    name: Any
    categories: tuple[str, ...] | None = None
    raster: Raster | None = None

    def from_column(self, column: pd.Series, origin: Origin) -> Floats:
        """NaN where an entry is missing, or is a category that the observations lack."""
        if self.categories is None:
            values = to_numbers(column, origin)
            return np.asarray(np.where(np.isfinite(values), values, np.nan))
        codes, seen = pd.factorize(column)
        positions = {category: float(i) for i, category in enumerate(self.categories)}
        known = np.array([*(positions.get(_label(each), np.nan) for each in seen), np.nan])
        return np.asarray(known[codes])

    def from_raster(self, raster: Raster, x: Floats, y: Floats, crs: CRS | None) -> Floats:
        values = raster.sample(x, y, crs, smooth=self.categories is None)
        return self.from_column(pd.Series(values), Origin("the raster"))

    def expand(self, values: Floats) -> Floats:
        """Columns of the design matrix: the values, or an indicator for each category."""
        if self.categories is None:
            return values[:, None]
        return np.asarray(values[:, None] == np.arange(len(self.categories)), np.float64)


def read_covariates(
    given: Any, points: Points, notes: list[str]
) -> tuple[tuple[Covariate, ...], Floats]:
    """The covariates that `fit` was given, and their values at the points, a row for each."""
    if given is None or isinstance(given, str):
        given = [] if given is None else [given]
    covariates, rows = [], []
    for name in given:
        source = given[name] if isinstance(given, Mapping) else None
        if source is not None and not _is_column(source):
            raster = read_raster(source).in_crs(points.crs, repr(name), notes)
            covariate = Covariate(name, raster=raster)
            values = covariate.from_raster(raster, points.x, points.y, points.crs)
        elif source is None and str(name).lower().endswith((".tif", ".tiff")):
            raise InputError(f"A raster needs a name: covariates={{'name': {str(name)!r}}}.")
        else:
            column = points.column(name) if source is None else as_column(source, name, points)
            covariate = Covariate(column.name, _categories(column))
            values = covariate.from_column(column, points.origin)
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
    notes: list[str],
) -> list[Raster | Floats]:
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
            "chosen in fit(covariates=...)."
        )
    sources: list[Raster | Floats] = []
    for covariate in covariates:
        name = covariate.name
        if keys := matching(given, name):
            if points is not None and _is_column(given[keys[0]]):
                sources.append(
                    covariate.from_column(as_column(given[keys[0]], name, points), points.origin)
                )
            else:
                sources.append(read_raster(given[keys[0]]).in_crs(crs, repr(name), notes))
        elif points is not None and matching(points.attributes, name):
            sources.append(covariate.from_column(points.column(name), points.origin))
        elif covariate.raster is not None:
            sources.append(covariate.raster)
        else:
            column = "" if points is None else f", or give the targets a column {name!r}"
            raise InputError(
                f"The model needs the covariate {name!r} at the targets. Supply a raster of it "
                f"with covariates={{{name!r}: '{name}.tif'}}{column}."
            )
    return sources


def gather(
    covariates: tuple[Covariate, ...],
    sources: list[Raster | Floats],
    x: Floats,
    y: Floats,
    crs: CRS | None,
) -> Floats:
    """The covariates' values at the targets, a row for each."""
    rows = [
        covariate.from_raster(source, x, y, crs) if isinstance(source, Raster) else source
        for covariate, source in zip(covariates, sources, strict=True)
    ]
    return np.reshape(rows, (len(rows), len(x)))


def design_matrix(covariates: tuple[Covariate, ...], values: Floats) -> Floats:
    """One row a point, with categories as indicator columns."""
    return np.hstack([each.expand(row) for each, row in zip(covariates, values, strict=True)])


def as_column(values: Any, name: Any, points: Points) -> pd.Series:
    """Loose values as a column of the points."""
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


def _is_column(source: object) -> bool:
    return isinstance(source, list | pd.Series | pd.Categorical) or (
        isinstance(source, np.ndarray) and source.ndim == 1
    )


def _categories(column: pd.Series) -> tuple[str, ...] | None:
    if column.dtype != "category" and (
        column.dtype.kind in "biuf" or Entries(column).mostly_numbers
    ):
        return None
    categories = sorted({_label(entry) for entry in column.dropna().unique()} - {""})
    if len(categories) > min(_MOST_CATEGORIES, len(column) / 2):
        raise InputError(
            f"The covariate {column.name!r} has {len(categories):,} categories in {len(column):,} "
            "rows, too many to learn from. Merge them, make it numeric, or leave it out."
        )
    return tuple(categories)


def _label(entry: object) -> str:
    """The same for the code 3, whether it comes as text, an integer or a raster's float."""
    return str(int(entry) if isinstance(entry, float) and entry.is_integer() else entry).strip()
