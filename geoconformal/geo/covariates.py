"""Covariates, and the design matrix that their values make."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.text import folded
from geoconformal.errors import InputError
from geoconformal.geo.crs import convert, longitude_period
from geoconformal.geo.raster import weighted_mean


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

    def sample(self, x: Floats, y: Floats, crs: CRS | None) -> Floats:
        """Its values at points."""
        along = convert(x, y, crs, self.crs)[self.axis]
        return self.factor * (along if self.axis else _nearest_turn(along, self.middle, self.crs))


@dataclass(frozen=True, eq=False)
class Polygons:
    """Polygons with an entry each, such as soil units. They are held as WKB, to be stored."""

    wkb: NDArray[np.uint8]  # one after another, from the smallest polygon to the largest
    ends: Ints
    entries: Any  # numbers, or text
    crs: CRS | None

    @classmethod
    def of(cls, shapes: Any, entries: Any, crs: CRS | None) -> Polygons:
        """Hold these shapes. Where they overlap, the smaller one counts."""
        order = np.argsort(shapely.area(shapes), kind="stable")
        parts = shapely.to_wkb(shapes[order], output_dimension=2)
        ends = np.cumsum([len(each) for each in parts])
        return cls(np.frombuffer(b"".join(parts), np.uint8), ends, entries[order], crs)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(
            shapely.from_wkb([e.tobytes() for e in np.split(self.wkb, self.ends[:-1])])
        )

    def sample(self, x: Floats, y: Floats, crs: CRS | None) -> pd.Series:
        """The entry of the polygon that holds each point; missing outside them all."""
        x, y = convert(x, y, crs, self.crs)
        west, _, east, _ = shapely.total_bounds(self._tree.geometries)
        x, owner = _nearest_turn(x, (west + east) / 2, self.crs), np.full(len(x), len(self.ends))
        if len(rows := np.flatnonzero(np.isfinite(x + y))):
            points = shapely.points(x[rows], y[rows])
            near = self._tree.query(shapely.box(*shapely.total_bounds(points)))
            shape, point = shapely.STRtree(points).query(self._tree.geometries[near], "intersects")
            np.minimum.at(owner, rows[point], near[shape])
        return pd.Series(self.entries).reindex(owner)


def _nearest_turn(x: Floats, middle: float, crs: CRS | None) -> Floats:
    """Longitudes moved by whole circles to lie nearest a middle; other x as they are."""
    if not (period := longitude_period(crs)):
        return x
    with np.errstate(invalid="ignore"):
        return np.asarray(x - period * np.rint((x - middle) / period))


FLAT = -1
"""The direction of ground that faces none, as ArcGIS writes it."""


@dataclass(frozen=True, eq=False)
class Covariate:
    """A variable that helps to predict. Its values are floats; categories are numbered."""

    name: Any
    categories: tuple[str, ...] | None = None
    source: Any = None  # the `CovariateSource` that it was read from, unless that was a column
    circle: float = 0.0  # if it is a direction, the size of a whole turn
    is_around: bool = False  # whether it is the user's own prediction
    dates: tuple[float, ...] = ()  # in the model of a period, those over which it is a mean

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

    @property
    def is_smooth(self) -> bool:
        """Whether to interpolate between cells, as is not done for categories or a user's map."""
        return self.categories is None and not self.is_around

    def blend(self, values: Floats, weights: Floats) -> Floats:
        """The weighted mean of each column of values. Directions are averaged as vectors."""
        if not self.circle:
            return weighted_mean(values, weights)
        mean = self.from_columns(np.sum(self._vectors(values) * weights, axis=1).T)
        return np.where((values[0] == FLAT) & np.isfinite(mean), FLAT, mean)

    def from_columns(self, columns: Floats) -> Floats:
        """The values of a quantity or a direction whose design columns have these means."""
        if not self.circle:
            return columns[:, 0]
        return np.asarray(np.arctan2(*columns.T) * self.circle / (2 * np.pi) % self.circle)

    def _vectors(self, directions: Floats) -> Floats:
        angles = 2 * np.pi * directions / self.circle
        return np.asarray(np.array([np.sin(angles), np.cos(angles)]) * (directions != FLAT))

    def design_columns(self, values: Floats) -> Floats:
        """Columns of the design matrix: the values, a direction's vector, or indicators."""
        if self.categories is not None:
            return np.asarray(values[:, None] == np.arange(len(self.categories)), np.float64)
        return self._vectors(values).T if self.circle else values[:, None]


def category_label(entry: object) -> str:
    """A category's name, the same for the code 3 as text, an integer or a raster's float."""
    return str(int(entry) if isinstance(entry, float) and entry.is_integer() else entry).strip()


def design_matrix(covariates: tuple[Covariate, ...], values: Floats) -> Floats:
    """The covariates' values with one row a point, and with categories as indicator columns."""
    columns = [each.design_columns(row) for each, row in zip(covariates, values, strict=True)]
    return np.vstack([each.T for each in columns]).T  # Each column lies together in memory.


def covariate_of_column(covariates: tuple[Covariate, ...]) -> Ints:
    """Which covariate each column of the design matrix belongs to."""
    widths = [each.design_columns(np.empty(0)).shape[1] for each in covariates]
    return np.repeat(np.arange(len(widths)), widths)


def column_names(covariates: tuple[Covariate, ...]) -> tuple[str, ...]:
    """The names of the design matrix's columns. Indicators are named as pandas names them."""
    names: list[str] = []
    for each in covariates:
        width = each.design_columns(np.empty(0)).shape[1]
        endings = each.categories or range(1, 1 + width * (width > 1))
        endings = ("sin", "cos") if each.circle else endings
        names += [f"{each.name}_{ending}" for ending in endings] or [str(each.name)]
    return tuple(names)


def checked_prediction(regressor: Any, table: Any, option: str) -> Floats:
    """What the user's regressor, which was given as this option, predicts for a table's rows."""
    values = np.asarray(regressor.predict(table), dtype=np.float64).ravel()
    if len(values) != len(table) or not np.isfinite(values).all():
        raise InputError(
            f"The regressor given as {option} must predict one finite number for each row: "
            f"{regressor!r}"
        )
    return values
