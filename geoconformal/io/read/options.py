"""The options for reading observations or other points."""

from __future__ import annotations

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geoconformal.common import checks
from geoconformal.errors import InputError
from geoconformal.geo.observations import Observations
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
    role: str = ""  # what is read, if not the observations: "targets", "holdout", "mask" and so on
    known: Observations | None = None  # the model's own, whose CRS and spelling settle any doubt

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
    def names(self) -> list[str]:
        """The column names and entries that were given, by which an encoding can be recognised."""
        wanted = [self.value, self.x, self.y, self.groups, self.censored, self.time, self.z]
        wanted += self.where
        wanted += [each for values in self.where.values() for each in as_list(values)]
        if self.known is not None:
            wanted += [*self.known.columns, *(each.name for each in self.known.covariates)]
        return [each for each in wanted if isinstance(each, str)]


X_AND_Y = Option("x"), " and ", Option("y")


def as_list(given: Any) -> list[Any]:
    """Several values, or one, as a list."""
    return [given] if isinstance(given, str) or not np.iterable(given) else list(given)


def _is_encoding(name: Any) -> bool:
    try:
        codecs.lookup(name)
        return isinstance(b"a\0\0\0".decode(name, "replace"), str)
    except (LookupError, TypeError, ValueError):
        return False
