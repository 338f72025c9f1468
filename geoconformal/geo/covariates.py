"""Covariates, and the design matrix that their values make."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from geoconformal.common.arrays import Floats
from geoconformal.geo.raster import Raster

CovariateSource = Raster | Floats
"""Where a covariate comes from at prediction: a raster, or its values at the targets."""


@dataclass(frozen=True, eq=False)
class Covariate:
    """A variable that helps to predict. Its values are floats; categories are numbered."""

    name: Any
    categories: tuple[str, ...] | None = None
    raster: Raster | None = None  # the one that it was read from, if any

    def encode(self, entries: pd.Series | Floats) -> Floats:
        """Entries as values; NaN if one is missing, or is a category that the observations lack."""
        if self.categories is None:
            return np.asarray(np.where(np.isfinite(entries), entries, np.nan))
        codes, seen = pd.factorize(entries)
        # A raster or a table may hold the code 01 as the number 1.
        numbers = {
            name.lstrip("0") or "0": float(i)
            for i, name in enumerate(self.categories)
            if name.isdigit()
        }
        numbers |= {name: float(i) for i, name in enumerate(self.categories)}
        known = np.array([*(numbers.get(category_label(each), np.nan) for each in seen), np.nan])
        return np.asarray(known[codes])

    def sample(self, raster: Raster, x: Floats, y: Floats, crs: CRS | None) -> Floats:
        """Its values at points, from a raster. Categories are never blended."""
        return self.encode(raster.sample(x, y, crs, smooth=self.categories is None))

    def design_columns(self, values: Floats) -> Floats:
        """Columns of the design matrix: the values, or an indicator for each category."""
        if self.categories is None:
            return values[:, None]
        return np.asarray(values[:, None] == np.arange(len(self.categories)), np.float64)


def category_label(entry: object) -> str:
    """A category's name, the same for the code 3 as text, an integer or a raster's float."""
    return str(int(entry) if isinstance(entry, float) and entry.is_integer() else entry).strip()


def covariate_values(
    covariates: tuple[Covariate, ...],
    sources: list[CovariateSource],
    x: Floats,
    y: Floats,
    crs: CRS | None,
) -> Floats:
    """The covariates' values at the targets, a row for each."""
    rows = [
        covariate.sample(source, x, y, crs) if isinstance(source, Raster) else source
        for covariate, source in zip(covariates, sources, strict=True)
    ]
    return np.reshape(rows, (len(rows), len(x)))


def design_matrix(covariates: tuple[Covariate, ...], values: Floats) -> Floats:
    """The covariates' values with one row a point, and with categories as indicator columns."""
    columns = [each.design_columns(row) for each, row in zip(covariates, values, strict=True)]
    return np.hstack(columns)
