"""The options for reading observations or other points."""

from __future__ import annotations

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

import numpy as np

from geoconformal.common import checks
from geoconformal.errors import InputError
from geoconformal.geo.observations import Observations, Stations
from geoconformal.io.paths import Source
from geoconformal.notices import Option


@dataclass(frozen=True, eq=False)
class ReadOptions:
    """The arguments of `fit` that say how to read the data; it explains each."""

    value: Any = None
    crs: Any = None
    x: Any = None
    y: Any = None
    layer: str | None = None
    where: Mapping[Any, Any] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    groups: Any = None
    censored: Any = None
    time: Any = None
    z: Any = None
    unit: str | None = None
    sites: Any = None
    on: Any = None
    nodata: Any = None
    detection_limit: Any = None
    categorical: Any = None
    # The rest are no arguments of `fit`.
    role: str = ""  # what is read, if not the observations: "targets", "holdout", "mask" and so on
    known: Observations | None = None  # the model's own, whose CRS and spelling settle any doubt
    beside: ReadOptions | None = None  # for `sites`: the results' options, which do likewise
    stations: Stations | None = None  # `sites`, once it is read
    covariates: tuple[Any, ...] = ()  # their names

    def __post_init__(self) -> None:
        if (self.x is None) != (self.y is None):
            raise InputError("Name both coordinate columns, with ", *X_AND_Y, ", or neither.")
        if not isinstance(self.where, Mapping):
            raise InputError(
                "where maps a column to the values to keep, as in ",
                Option("where", {"analyte": "zinc"}),
                f", and cannot be {self.where!r}.",
            )
        if not isinstance(self.unit, str | None):
            raise InputError(Option("unit"), f" is text such as 'mg/kg', not {self.unit!r}.")
        if self.on is not None and self.sites is None:
            raise InputError(Option("on"), " is the key of a join. Give ", Option("sites"), " too.")
        if len(as_list(self.on)) not in (1, 2):
            raise InputError(
                Option("on"), " is one name, or a pair: the key in the data, and that in the sites."
            )
        if self.decimal is not None:
            checks.choice("decimal mark", self.decimal, ".,")
        if self.encoding is not None and not _is_encoding(self.encoding):
            raise InputError(
                f"Unknown encoding {self.encoding!r}. Give one such as 'cp1250', 'gbk' or 'utf-16'."
            )

    def for_source(self, data: object) -> ReadOptions:
        """These options, with any that come with the data's path."""
        return replace(self, layer=data.layer, crs=data.crs) if isinstance(data, Source) else self

    @property
    def axes(self) -> dict[str, Any]:
        """The columns that were named for time and for z, by those words."""
        return {key: name for key, name in (("time", self.time), ("z", self.z)) if name is not None}

    @property
    def dates_in_headings(self) -> bool:
        """Whether the table may have a column for each date."""
        if self.known is not None:
            return self.role == "holdout" and self.known.reading.dates_in_headings
        return isinstance(self.time, str) and self.time == "headings"

    @property
    def measured(self) -> list[str]:
        """The names of the columns that hold the value, its limit, its time and its z."""
        given = [self.value, self.censored, self.detection_limit, self.time, self.z]
        given += [e.parts or e.name for e in self.known.axis_columns] if self.known else []
        return _names_in(given)

    @property
    def columns(self) -> list[str]:
        """The names of all the columns that are asked for, other than coordinates."""
        key = self.stations.on[0] if self.stations else None
        return self.measured + _names_in([key, self.groups, *self._conditions, *self.covariates])

    @property
    def _conditions(self) -> list[Any]:
        """The keys of `where`, and the columns that those ending in != may mean."""
        negated = [key[:-2].strip() for key in self.where if str(key).endswith("!=")]
        return [*self.where, *negated]

    @property
    def usual_spelling(self) -> tuple[str | None, str | None]:
        """The encoding and the decimal mark to use where a file leaves them in doubt."""
        other = self.known or self.beside
        return (None, None) if other is None else (other.encoding, other.decimal)

    @property
    def names(self) -> list[str]:
        """The column names and entries that were given, by which an encoding can be recognised."""
        wanted = [self.value, self.x, self.y, self.groups, self.censored, self.time, self.z]
        wanted += self._conditions
        wanted += [each for values in self.where.values() for each in as_list(values)]
        if self.known is not None:
            wanted += [*self.known.columns, *(each.name for each in self.known.covariates)]
        return [each for each in wanted if isinstance(each, str)]


ARGUMENTS = tuple(takewhile(lambda name: name != "role", ReadOptions.__annotations__))
"""The names of those options that are arguments of `fit`."""

X_AND_Y = Option("x"), " and ", Option("y")


def as_list(given: Any) -> list[Any]:
    """Several values, or one, as a list."""
    return [given] if isinstance(given, str) or not np.iterable(given) else list(given)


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
