"""Observations: the measurements that a model is fitted to or tested on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.text import short, with_unit
from geoconformal.geo.axis_columns import AxisColumn
from geoconformal.geo.covariates import Covariate
from geoconformal.geo.grid import Grid

BELOW, ABOVE = -1, 1
"""The sides of a detection limit on which a value can lie."""


class Stations(NamedTuple):
    """The places that `sites` lists, to which results are joined by a key."""

    label: str
    table: pd.DataFrame  # without any geometry
    x: Floats
    y: Floats
    z: Floats | None
    crs: CRS | None
    columns: tuple[Any, ...]  # those that held the coordinates
    on: tuple[Any, Any] = (None, None)  # the key's column in the results and here, where known
    used: Ints | None = None  # after a join: the rows that have an observation


class Reading(NamedTuple):
    """How observations were read, so as to read hold-outs alike, and an account for the summary."""

    nodata: tuple[float | str, ...] = ()
    detection_limit: Any = None  # a number, or the name of a column
    unit: str = ""  # the one that the table stated, or was converted to
    dates_in_headings: bool = False
    stations: Stations | None = None
    account: tuple[tuple[str, str], ...] = ()  # a topic and its text


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows whose coordinates, value and covariates are all finite."""

    x: Floats
    y: Floats
    crs: CRS | None
    values: Floats
    name: Any
    covariates: tuple[Covariate, ...]
    covariate_values: Floats  # a row for each covariate
    table: pd.DataFrame  # the rows' other columns, and their index
    columns: tuple[Any, ...]  # those that held the coordinates
    grid: Grid | None  # if the rows are a raster's cells
    # How they were read, which also serves for the model's targets and hold-outs.
    where: tuple[tuple[str, tuple[str | None, ...]], ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    groups: Ints | None = None  # a number for each row's group, if groups were named
    # If some values are detection limits: the side of it on which each true value lies, or else 0.
    censored: Ints | None = None
    censored_column: Any = None  # the name of the column that marked them, if any
    axis_columns: tuple[AxisColumn, ...] = ()
    axis_values: Floats | None = None  # a row for each of those
    unit: str = ""  # of the values, if it is known
    reading: Reading = Reading()  # noqa: RUF009  (It is immutable.)
    others: tuple[Observations, ...] = ()  # of covariates that were measured at points of their own
    classes: tuple[str, ...] = ()  # if the values are classes: their names, which they number

    @property
    def along(self) -> Floats:
        """`axis_values`, which has no rows if there are no axes."""
        return np.empty((0, len(self))) if self.axis_values is None else self.axis_values

    @property
    def sides(self) -> Ints:
        """`censored`, or zeros if there is none."""
        return np.zeros(len(self), np.int8) if self.censored is None else self.censored

    @property
    def title(self) -> str:
        """The values' name, prefixed by what `where` chose: "zinc result"."""
        kept = [entries for name, entries in self.where if not name.endswith("!=")]
        chosen = [entries[0] for entries in kept if len(entries) == 1 and entries[0]]
        return " ".join([*chosen, str(self.name)]).replace(" 00:00:00", "")

    @property
    def label(self) -> str:
        """The title, with the unit."""
        name = self.title
        is_said = any(f"{a}{self.unit}{b}" in name for a, b in ("()", "[]"))
        return name if is_said else with_unit(name, self.unit)

    def amount(self, number: float) -> str:
        """A number in the values' unit, as text."""
        return f"{short(number)} {self.unit}".rstrip()

    def exact_amount(self, number: float) -> str:
        """A number that the user gave, such as a limit, with all its digits and the unit."""
        return f"{number:,.12g} {self.unit}".rstrip()

    def axis_behind(self, covariate: Covariate) -> int | None:
        """The index of the axis that was read from the same column as this covariate, if any."""
        names = [None if column.is_dates else column.name for column in self.axis_columns]
        is_column = covariate.raster is None and covariate.categories is None
        return names.index(covariate.name) if is_column and covariate.name in names else None

    def format_value(self, row: int, digits: int = 6) -> str:
        """A value as text, with < or > before a detection limit."""
        if self.classes:
            return self.classes[int(self.values[row])]
        mark = "" if self.censored is None else ("", ">", "<")[self.censored[row]]
        return f"{mark}{self.values[row]:.{digits}g}"

    def __len__(self) -> int:
        return len(self.values)

    def take(self, keep: Bools) -> Observations:
        """A subset of the rows."""
        if keep.all():
            return self
        return replace(
            self,
            x=self.x[keep],
            y=self.y[keep],
            values=self.values[keep],
            covariate_values=self.covariate_values.compress(keep, axis=1),
            axis_values=self.along[:, keep] if self.axis_columns else None,
            table=self.table[keep],
            groups=None if self.groups is None else self.groups[keep],
            censored=self.sides[keep] if self.sides[keep].any() else None,
        )
