"""Covariates, and the design matrix that their values make."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.text import folded
from geoconformal.geo.crs import convert, longitude_period
from geoconformal.geo.raster import Raster


@dataclass(frozen=True)
class Coordinate:
    """A covariate that is just x or y, which every target supplies by itself."""

    axis: int
    crs: CRS | None
    factor: float  # as from metres to kilometres
    middle: float  # of the observations, around which longitudes are counted

    @classmethod
    def behind(cls, values: Floats, x: Floats, y: Floats, crs: CRS | None) -> Coordinate | None:
        """The coordinate, in this CRS or in degrees, of which these values are a multiple."""
        for system in dict.fromkeys([crs, (crs and crs.geodetic_crs) or crs]):
            for axis, along in enumerate(convert(x, y, crs, system)):
                factor = float(values @ along / (along @ along or 1))
                if (
                    values.std() > 0
                    and np.abs(values - factor * along).max() <= 0.01 * values.std()
                ):
                    return cls(axis, system, factor, float(along.min() + along.max()) / 2)
        return None

    def sample(self, x: Floats, y: Floats, crs: CRS | None, smooth: bool) -> Floats:
        """Its values at points, as a raster would give them."""
        along = convert(x, y, crs, self.crs)[self.axis]
        if self.axis == 0 and (period := longitude_period(self.crs)):
            with np.errstate(invalid="ignore"):
                along = along - period * np.rint((along - self.middle) / period)
        return self.factor * along


CovariateSource = Raster | Coordinate | Floats
"""Where a covariate comes from at prediction. An array holds its values at the targets."""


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
        # A raster or a table may hold the code 01 as the number 1, and a name in another case.
        names = list(enumerate(self.categories))
        numbers = {name.lstrip("0") or "0": float(i) for i, name in names if name.isdigit()}
        numbers |= {folded(name): float(i) for i, name in names} | {e: float(i) for i, e in names}
        labels = map(category_label, seen)
        known = np.array(
            [*(numbers.get(e, numbers.get(folded(e), np.nan)) for e in labels), np.nan]
        )
        return np.asarray(known[codes])

    def sample(self, source: Raster | Coordinate, x: Floats, y: Floats, crs: CRS | None) -> Floats:
        """Its values at points. Categories are never blended."""
        return self.encode(source.sample(x, y, crs, smooth=self.categories is None))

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
        np.broadcast_to(source, len(x))
        if isinstance(source, np.ndarray)
        else covariate.sample(source, x, y, crs)
        for covariate, source in zip(covariates, sources, strict=True)
    ]
    return np.reshape(rows, (len(rows), len(x)))


def design_matrix(covariates: tuple[Covariate, ...], values: Floats) -> Floats:
    """The covariates' values with one row a point, and with categories as indicator columns."""
    columns = [each.design_columns(row) for each, row in zip(covariates, values, strict=True)]
    return np.hstack(columns)


def covariate_of_column(covariates: tuple[Covariate, ...]) -> Ints:
    """Which covariate each column of the design matrix belongs to."""
    widths = [each.design_columns(np.empty(0)).shape[1] for each in covariates]
    return np.repeat(np.arange(len(widths)), widths)
