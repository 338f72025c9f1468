"""The schema: what a table's columns mean, with nothing left to guess."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS

from geoconformal.common.arrays import Floats, Ints
from geoconformal.geo.covariates import Covariate
from geoconformal.read.table import Usual

_SECONDS_A_DAY = 86_400

BELOW, ABOVE = -1, 1
"""The sides of a detection limit on which a value can lie."""

Codes = tuple[float | str, ...]
"""Numbers, and words in lower case, that mean "missing"."""

Conditions = tuple[tuple[str, tuple[str | None, ...]], ...]
"""The keys of `where`, each with its entries as text."""


@dataclass(frozen=True, eq=False)
class Stations:
    """The places that `sites` lists, to which results are joined by a key."""

    label: str
    table: pd.DataFrame  # without any geometry
    places: tuple[Floats, ...]  # x, y, and any z
    crs: CRS | None
    columns: tuple[Any, ...]  # those that held the coordinates
    needed: tuple[Any, ...]  # the columns that the job asks for by name
    key: Any = None  # the column of keys, once it is known
    used: Ints | None = None  # the rows that have an observation, once they are joined


class Melt(NamedTuple):
    """Columns that each hold the values of one date or station, and so become rows."""

    noun: str  # "date" or "station"
    positions: tuple[int, ...]
    name: Any  # of the column that takes their headings
    value: Any  # of the column that takes their cells


class Selection(NamedTuple):
    """How a table comes to have one row for each observation."""

    melt: Melt | None = None
    stations: Stations | None = None
    key: Any = None  # the results' column that matches the stations' key
    where: Conditions = ()
    # For a key of `where` such as "date" that is no column: its axis, and the columns that make it.
    made_of: tuple[tuple[str, str, tuple[Any, ...]], ...] = ()
    day_first: bool | None = None  # in the dates of all the rows, if those show it


class Location(NamedTuple):
    """Where a table's rows have their places."""

    crs: CRS | None
    # x and y; or one column with both, or with WKT; or none, for a geometry or a join.
    columns: tuple[Any, ...] = ()
    y_first: bool = False  # in a column with both
    factors: tuple[float, ...] = (1.0, 1.0)  # from the headings' units and directions to the CRS's
    # For x and for y: the positions of its "minutes", "seconds" and "hemisphere".
    parts: tuple[tuple[tuple[str, int], ...], ...] = ((), ())
    crs_column: Any = None  # one that gives rows a CRS or a zone of their own
    other_systems: tuple[tuple[str, CRS], ...] = ()  # its entries that mean another CRS than `crs`
    codes: tuple[float, ...] = ()  # that stand for no place; 0 does so only as both x and y


class Measurement(NamedTuple):
    """How the column of values is decoded."""

    name: Any
    unit: str = ""  # of the results, if it is known; rows that state another are converted
    classes: tuple[str, ...] = ()  # if the values are classes: their names, which they number
    codes: Codes = ()
    unit_columns: tuple[Any, Any] = (None, None)  # that of the values, and that of the limits
    flags: Any = None  # the column of qualifiers
    below: tuple[str, ...] = ()  # its entries that mean a non-detect, if they are not the usual
    limit: Any = None  # the detection limit of non-detects that state none: a number or a column
    # The multiples of that limit that are written for a non-detect; NaN for an empty cell.
    stand_ins: tuple[float, ...] = ()


class AxisColumn(NamedTuple):
    """A column of an axis, and how it was read. Dates are held as days since 1970."""

    axis: str  # "time" or "z"
    name: Any
    is_dates: bool = False
    day_first: bool | None = None  # if its text said
    utc_offset: float | None = None  # in days; dates with a zone are held by the clock of this one
    parts: tuple[Any, ...] = ()  # the columns that it was put together from, if several

    @property
    def unit(self) -> str:
        """The word for one unit."""
        return "day" if self.is_dates else f"unit of {self.name}"

    @property
    def zone(self) -> str:
        """The offset from UTC as in +02:00, or nothing if the dates had none."""
        if self.utc_offset is None:
            return ""
        hours, minutes = divmod(round(abs(self.utc_offset) * 1440), 60)
        return f"{'-' if self.utc_offset < 0 else '+'}{hours:02}:{minutes:02}"

    def shown(self, values: Floats) -> Any:
        """The values as datetime64 if they are dates, and otherwise as they are."""
        if not self.is_dates:
            return values
        return np.rint(values * _SECONDS_A_DAY * 1000).astype("datetime64[ms]")

    def format(self, value: float) -> str:
        """A value as text, which reads back as the same value."""
        if not self.is_dates:
            return f"{value:.12g}"
        text = str(np.datetime_as_string(self.shown(np.array([value]))[0], "auto"))
        return text + self.zone if "T" in text else text


class Schema(NamedTuple):
    """How a table is read. A model keeps that of its observations, and reads other tables alike."""

    selection: Selection
    location: Location
    measurement: Measurement
    axes: tuple[AxisColumn, ...] = ()
    covariates: tuple[Covariate, ...] = ()
    groups: Any = None  # the column that names them
    codes: tuple[tuple[Any, Codes], ...] = ()  # of each column of a covariate or an axis
    # What the user said, which holds for the model's other tables too.
    encoding: str | None = None
    decimal: str | None = None
    nodata: Codes = ()
    denied: tuple[str, ...] = ()  # the options that were empty lists
    notes: tuple[tuple[str, str], ...] = ()  # what was assumed, by topic, for the summary
    period_column: AxisColumn | None = None  # in the model of a period, the time that it spans
    layer: tuple[float, str] | None = None  # in the model of a layer, its thickness and that unit

    @property
    def usual(self) -> Usual:
        """What settles the doubts of the model's other tables."""
        columns = (self.selection.stations or self.location).columns
        axes = tuple(each.name for each in self.axes)
        return Usual(self.encoding, self.decimal, self.location.crs, columns, axes)
