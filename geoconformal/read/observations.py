"""Observations: the measurements that a model is fitted to or tested on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.hidden_paths import InputFile
from geoconformal.common.text import short, with_unit
from geoconformal.errors import Notice
from geoconformal.geo.covariates import Covariate
from geoconformal.geo.grid import Grid
from geoconformal.geo.space import Space
from geoconformal.read.schema import AxisColumn, Schema
from geoconformal.survey.sites import isolated


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows whose coordinates, value and covariates are all finite."""

    schema: Schema
    x: Floats
    y: Floats
    values: Floats
    covariate_values: Floats  # a row for each covariate
    along: Floats  # a row for each axis
    table: pd.DataFrame  # the rows' other columns, and their index
    grid: Grid | None = None  # if the rows are a raster's cells
    groups: Ints | None = None  # a number for each row's group, if groups were named
    # If some values are detection limits: the side of it on which each true value lies, or else 0.
    censored: Ints | None = None
    others: tuple[Observations, ...] = ()  # of covariates that were measured at points of their own
    account: tuple[tuple[str, str], ...] = ()  # what was done to the rows, by topic
    inputs: tuple[InputFile, ...] = ()  # the files that were read
    notices: tuple[Notice, ...] = ()  # that reading gave

    @property
    def name(self) -> Any:
        """The name of the values."""
        return self.schema.measurement.name

    @property
    def unit(self) -> str:
        """The unit of the values, if it is known."""
        return self.schema.measurement.unit

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes that the values number, if they are classes."""
        return self.schema.measurement.classes

    @property
    def crs(self) -> CRS | None:
        """The CRS of x and y."""
        return self.schema.location.crs

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The covariates that have a value in each row."""
        return self.schema.covariates

    @property
    def axis_columns(self) -> tuple[AxisColumn, ...]:
        """The time and the z, if the data have those."""
        return self.schema.axes

    @property
    def own_prediction(self) -> Floats | None:
        """The user's own prediction at each row, if one was given as `around`."""
        return (
            self.covariate_values[-1] if self.covariates and self.covariates[-1].is_around else None
        )

    @property
    def sides(self) -> Ints:
        """`censored`, or zeros if there is none."""
        return np.zeros(len(self), np.int8) if self.censored is None else self.censored

    @property
    def title(self) -> str:
        """The values' name, prefixed by what `where` chose: "zinc result"."""
        kept = [entries for name, entries in self.schema.selection.where if not name.endswith("!=")]
        chosen = [entries[0] for entries in kept if len(entries) == 1 and entries[0]]
        return " ".join([*chosen, str(self.name)]).replace(" 00:00:00", "")

    @property
    def label(self) -> str:
        """The title, with the unit."""
        name = self.title
        is_said = any(f"{a}{self.unit}{b}" in name for a, b in ("()", "[]"))
        return name if is_said else with_unit(name, self.unit)

    @cached_property
    def surveyed(self) -> tuple[Floats, Floats]:
        """The x and y that outline the survey: all but any far-off ones, such as a background's."""
        x, y = self.x, self.y
        if not isolated(np.array([x, y])).any() and not self.axis_columns:
            return x, y
        places = np.unique(x + 1j * y)  # A station counts once, however long its series.
        x, y = places.real, places.imag
        is_far = isolated(Space.around(x, y, self.crs).coords(x, y, self.crs))
        return x[~is_far], y[~is_far]

    def amount(self, number: float) -> str:
        """A number in the values' unit, as text."""
        return f"{short(number)} {self.unit}".rstrip()

    def exact_amount(self, number: float) -> str:
        """A number that the user gave, such as a limit, with all its digits and the unit."""
        return f"{number:,.12g} {self.unit}".rstrip()

    def axis_behind(self, covariate: Covariate) -> int | None:
        """The index of the axis that was read from the same column as this covariate, if any."""
        names = [None if column.is_dates else column.name for column in self.axis_columns]
        is_column = covariate.source is None and covariate.categories is None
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
            along=self.along[:, keep],
            table=self.table[keep],
            groups=None if self.groups is None else self.groups[keep],
            censored=self.sides[keep] if self.sides[keep].any() else None,
        )
