"""What the steps of reading pass on: the user's options, a table, and a table with places."""

from __future__ import annotations

import codecs
import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from types import MappingProxyType, SimpleNamespace
from typing import Any, NamedTuple, Self, TypeVar, cast

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoconformal.common import checks
from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.columns import as_list, find_column, format_entry, matching, plain_column
from geoconformal.errors import InputError, Option
from geoconformal.geo.grid import Grid
from geoconformal.options import READING
from geoconformal.read.paths import Source

Step = TypeVar("Step", bound=Callable[..., Any])
X_AND_Y = f"{Option('x')} and {Option('y')}"


class Usual(NamedTuple):
    """How a job's observations were written, which settles what its other tables leave open."""

    encoding: str | None = None
    decimal: str | None = None
    crs: CRS | None = None
    columns: tuple[Any, ...] = ()  # of the coordinates
    axes: tuple[Any, ...] = ()  # the names of the time and the z


class ReadOptions(SimpleNamespace):
    """The arguments of `fit`, by name. One that was not given is None."""

    of = ""  # which input they are for, as messages name it; empty for the observations
    usual = Usual()
    finds_groups = True  # whether a column that names tracks may be used without being named
    where: Mapping[Any, tuple[str | None, ...]] = MappingProxyType({})
    covariates: Mapping[Any, Any] = MappingProxyType({})

    def __getattr__(self, name: str) -> Any:
        if name not in READING:
            raise AttributeError(name)
        return None

    @classmethod
    def checked(cls, arguments: Mapping[str, Any]) -> ReadOptions:
        """The options among a call's arguments. It raises if they cannot be used."""
        given = {name: arguments[name] for name in READING if arguments.get(name) is not None}
        options = cls(**given)
        if (options.x is None) != (options.y is None):
            raise InputError(f"Name both coordinate columns, with {X_AND_Y}, or neither.")
        if not isinstance(options.where, Mapping):
            raise InputError(
                "where maps a column to the values to keep, as in "
                f"{Option('where', {'analyte': 'zinc'})}, and cannot be {options.where!r}."
            )
        if not isinstance(options.unit, str | None):
            raise InputError(f"{Option('unit')} is text such as 'mg/kg', not {options.unit!r}.")
        if options.on is not None and options.sites is None:
            raise InputError(f"{Option('on')} is the key of a join. Give {Option('sites')} too.")
        if len(as_list(options.on)) not in (1, 2):
            raise InputError(
                f"{Option('on')} is one name, or a pair: the key in the data, and that in the "
                "sites."
            )
        if options.decimal is not None:
            checks.choice("decimal mark", options.decimal, ".,")
        if options.encoding is not None and not _is_encoding(options.encoding):
            raise InputError(
                f"Unknown encoding {options.encoding!r}. Give one such as 'cp1250' or 'utf-16'."
            )
        options.where = {
            key: tuple(map(_as_text, as_list(wanted))) for key, wanted in options.where.items()
        }
        return options

    def replace(self, **changes: Any) -> ReadOptions:
        """A copy with some options changed."""
        return ReadOptions(**vars(self) | changes)

    def for_source(self, data: object) -> ReadOptions:
        """These options, with any that come with the data's path."""
        return self.replace(layer=data.layer, crs=data.crs) if isinstance(data, Source) else self

    def denies(self, name: str) -> bool:
        """Whether an option is an empty list, which says that the data have no such thing."""
        given = getattr(self, name)
        return isinstance(given, list | tuple) and not given

    @property
    def axes(self) -> dict[str, Any]:
        """What was given as time and as z, by those words."""
        return {key: name for key, name in (("time", self.time), ("z", self.z)) if name is not None}

    @property
    def measured(self) -> list[str]:
        """The names of the columns that hold the value, its limit, its time and its z."""
        return _names_in([self.value, self.censored, self.detection_limit, self.time, self.z])

    @property
    def columns(self) -> list[str]:
        """The names of all the columns that are asked for, other than coordinates."""
        negated = [key[:-2].strip() for key in self.where if str(key).endswith("!=")]
        covariates = [name for name, source in self.covariates.items() if source is None]
        others = [as_list(self.on)[0], self.groups, *self.where, *negated, *covariates]
        return self.measured + _names_in(others)


def _as_text(entry: Any) -> str | None:
    """An entry of `where` as text that chooses the same rows."""
    if isinstance(entry, slice) and entry.step is not None:
        raise InputError(f"A slice in {Option('where')} takes two ends, and no step.")
    if entry is None or entry is pd.NA or entry != entry:
        return None
    return str(entry) if isinstance(entry, datetime.datetime) else format_entry(entry)


def _names_in(given: list[Any]) -> list[str]:
    """The text among some arguments, each of which may be a name, a few names or an array."""
    few = [e if isinstance(e, list | tuple) and len(e) <= 6 else [e] for e in given]
    names = [name for each in few for name in each if isinstance(name, str)]
    return names + [part for name in names if "," in name for part in name.split(",")]


def _is_encoding(name: Any) -> bool:
    try:
        codecs.lookup(name)
        return isinstance(b"a\0\0\0".decode(name, "replace"), str)
    except (LookupError, TypeError, ValueError):
        return False


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a table came from: what messages call it and its rows, and how it is spelled."""

    label: str
    lines: Ints | None = None  # the row of the file that each row of the table is
    decimal: str | None = None  # the mark that the user gave
    usual_decimal: str | None = None  # the mark that the file's other columns use
    delimiter: str = ""
    has_header: bool = True
    units: Mapping[Any, str] = field(default_factory=dict)  # by column, as the file states them
    meanings: Mapping[Any, str] = field(default_factory=dict)  # headings to read for some names
    utc_offsets: Mapping[Any, float] = field(default_factory=dict)  # of dates that show no zone
    day_first: bool | None = None  # if dates in rows that were since left out show it
    gaps: tuple[int, ...] = ()  # the positions of the columns that follow an empty one
    # What to do about an entry that is no number.
    remedy: str = "Replace it with a number, or leave it empty."

    def take(self, keep: Bools | Ints) -> Origin:
        """The origin of a subset of the rows."""
        return self if self.lines is None else replace(self, lines=self.lines[keep])

    def row(self, rows: pd.Series | pd.DataFrame, position: int) -> str:
        """A row's name in a message: its number in the file, or else its index."""
        if self.lines is None:
            return f"the row with index {rows.index[position]}"
        return f"row {self.lines[position]}"

    def entry(self, column: pd.Series, position: int) -> str:
        """The start of a message about one entry."""
        cell = column.iloc[position]
        shown = "nothing" if cell is None or cell is pd.NA or cell != cell else repr(str(cell)[:40])
        return f"Column {column.name!r} of {self.label} has {shown} in {self.row(column, position)}"


class LeftOut(NamedTuple):
    """Some rows that are not used."""

    rows: int
    why: str  # as in "3 with a missing value"
    is_loss: bool = True  # or else the user asked for it
    examples: str = ""  # for the user alone, as they may name what the job does not use


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of an input. Nothing that follows needs the file that they came from."""

    frame: pd.DataFrame
    origin: Origin
    # What the source itself states, as an array, a raster or a join does.
    places: tuple[Floats, ...] = ()  # x, y, and any z
    crs: CRS | None = None
    roles: Mapping[str, Any] = field(default_factory=dict)  # its columns, by the options' names
    placing: tuple[Any, ...] = ()  # the columns that went into the places
    grid: Grid | None = None  # if the rows are cells
    # The user's arrays, by the name that each gets as a column once the rows have their places.
    arrays: Mapping[Any, Any] = field(default_factory=dict)
    kept: Bools | None = None  # which of the input's rows these are, if not all
    left_out: tuple[LeftOut, ...] = ()
    account: tuple[tuple[str, str], ...] = ()  # what was done to the rows, by topic
    results: dict[Any, Any] = field(default_factory=dict, init=False)  # see `once`

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def has_geometry(self) -> bool:
        """Whether the rows have a geometry, as a vector layer's do."""
        frame = self.frame
        return isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame.columns

    @cached_property
    def names(self) -> list[Any]:
        """The names of the columns other than geometries."""
        return [name for name, kind in self.frame.dtypes.items() if kind != "geometry"]

    @property
    def attributes(self) -> pd.DataFrame:
        """The columns other than geometries."""
        return pd.DataFrame(self.frame.loc[:, self.frame.dtypes != "geometry"])

    def has(self, name: object) -> bool:
        """Whether `column` would find a column by this name."""
        return bool(matching([*self.names, *["z"] * (len(self.places) > 2)], name))

    def column(self, name: object) -> pd.Series:
        """The column that a name or a position means. "z" may be the geometry's."""
        if self.has(name) and not matching(self.names, name):
            return pd.Series(self.places[2], self.frame.index, name="z")
        return self.frame[find_column(self.names, name, self.origin.label)]

    def as_column(self, array: Any, name: Any) -> pd.Series:
        """A user's array as a column. It may also have an entry for each row that was left out."""
        if self.kept is not None and np.shape(array) == self.kept.shape:
            array = array[self.kept] if hasattr(array, "shape") else np.array(array)[self.kept]
        if np.shape(array) != (len(self),):
            raise InputError(
                f"{name!r} has the shape {np.shape(array)}, but there are {len(self):,} points. "
                "Give one entry for each."
            )
        index = self.frame.index
        is_series = isinstance(array, pd.Series)
        if is_series and not array.index.equals(index) and index.isin(array.index).all():
            raise InputError(
                f"{name!r} is a Series in another order than the points. Reorder it with "
                ".reindex(points.index), or pass .to_numpy() to match by position."
            )
        return plain_column(pd.Series(array)).set_axis(index).rename(name)

    def at(self, positions: Ints) -> Self:
        """The rows at these positions, which may repeat."""
        frame, origin = self.frame.iloc[positions], self.origin.take(positions)
        places = tuple(each[positions] for each in self.places)
        return replace(self, frame=frame, origin=origin, places=places)

    def take(self, keep: Bools) -> Self:
        """A subset of the rows."""
        if keep.all():
            return self
        kept = np.ones(len(keep), bool) if self.kept is None else self.kept.copy()
        kept[kept] = keep
        return replace(self.at(np.flatnonzero(keep)), kept=kept)

    def without(self, rows: Bools, why: str, is_loss: bool = True, examples: str = "") -> Self:
        """The other rows, with a record of why these have gone."""
        if not rows.any():
            return self
        gone = LeftOut(int(rows.sum()), why, is_loss, examples)
        return replace(self.take(~rows), left_out=(*self.left_out, gone))


@dataclass(frozen=True, eq=False)
class Points(Table):
    """A table whose rows have places, which are NaN where they are missing."""

    columns: tuple[Any, ...] = ()  # those that x and y came from

    @classmethod
    def of(cls, frame: pd.DataFrame, x: Floats, y: Floats, crs: CRS | None, label: str) -> Points:
        """Rows whose places are known."""
        return cls(frame, Origin(label), (x, y), crs)

    @property
    def x(self) -> Floats:
        """Each row's x."""
        return self.places[0]

    @property
    def y(self) -> Floats:
        """Each row's y."""
        return self.places[1]

    def to_frame(self) -> gpd.GeoDataFrame:
        """The table with these points as its geometry."""
        if self.columns:
            return with_geometry(self.frame, self.x, self.y, self.crs)
        return self.frame.set_crs(self.crs, allow_override=True)


def with_geometry(table: pd.DataFrame, x: Floats, y: Floats, crs: CRS | None) -> gpd.GeoDataFrame:
    """The table with points at these coordinates, in place of any geometry that it had."""
    geometry = np.where(np.isfinite(x) & np.isfinite(y), shapely.points(x, y), None)
    plain = pd.DataFrame(table.loc[:, table.dtypes != "geometry"])
    return gpd.GeoDataFrame(plain, geometry=gpd.array.from_shapely(geometry), crs=crs)


def once(step: Step) -> Step:
    """Keep a step's result with its table. `infer` looks at what `apply` then needs again."""

    @wraps(step)
    def remembered(table: Table, *arguments: Any) -> Any:
        if (key := (step, *arguments)) in table.results:
            return table.results[key]
        if (result := step(table, *arguments)) is not table:  # A cycle would hold on to its memory.
            table.results[key] = result
        return result

    return cast(Step, remembered)
