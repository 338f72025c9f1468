"""Choosing the column of values among a table's."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.io.plain_types import plain_column
from geoconformal.io.read.coordinates.headings import words_of
from geoconformal.io.read.points import Points
from geoconformal.io.read.table.numbers import Entries
from geoconformal.io.read.table.selection import matching
from geoconformal.notices import Option

_IDENTIFIER = re.compile(
    r"(.* )?(id|fid|oid|gid|uid)|nr|no|index"
    r"|(object|point|pt|site|sample|station|well|hole|plot) ?(id|no|nr|num|number|code)"
)
# What GDAL adds to every KML feature.
_KML_FIELDS = ("tessellate", "extrude", "visibility", "drawOrder")


def choose_values(points: Points, value: Any, taken: Iterable[Any]) -> pd.Series:
    """The column that `value` names or gives, or the only one not `taken` for another use."""
    if value is None:
        return points.column(_only_value(points, [e for e in taken if isinstance(e, str)]))
    if np.ndim(value) == 0:
        unnamed_z = not points.origin.has_header and len(points.attributes) == 3 and value == "z"
        return points.column(2 if unnamed_z else value)
    names = list(value) if isinstance(value, list | tuple) and len(value) < len(points.x) else []
    if names and all(isinstance(name, str) and matching(points.attributes, name) for name in names):
        raise InputError(
            f"One model predicts one column, so fit one for each: for name in {names}: "
            "ConformalKriging().fit(data, name)."
        )
    return as_column(value, getattr(value, "name", None) or "value", points)


def given_column(points: Points, given: Any, option: str) -> pd.Series:
    """The column that an option names, or the array that it gives."""
    return points.column(given) if np.ndim(given) == 0 else as_column(given, option, points)


def as_column(values: Any, name: Any, points: Points) -> pd.Series:
    """An array as a column of the points. It may also have an entry for each row before `where`."""
    if points.kept is not None and np.shape(values) == points.kept.shape:
        values = values[points.kept] if hasattr(values, "shape") else np.array(values)[points.kept]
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
    return plain_column(pd.Series(values)).set_axis(index).rename(name)


def _only_value(points: Points, taken: list[str]) -> Any:
    others = [name for name in points.attributes if name not in (*points.columns, *points.parts)]
    others = [name for name in others if not matching(taken, name)]
    varying_z = points.z is not None and np.nanmin(points.z) < np.nanmax(points.z)
    if varying_z and not matching([*others, *taken], "z"):
        if not any(
            _is_measurement(name, column) for name, column in points.table.items() if name in others
        ):
            notify(
                "value-assumed", f"No value was named, so the Z of {points.origin.label} was used."
            )
            return "z"
        if len(others) != 1:
            others.append("z")
    if len(others) == 1 and not _is_identifier(others[0]):
        return others[0]
    choices = f": one of {', '.join(map(repr, others[:20]))}" if others else ", as an array"
    raise InputError(
        f"Say which value of {points.origin.label} to predict, with ",
        Option("value"),
        f"{choices}.",
    )


def _is_identifier(name: Any) -> bool:
    return bool(_IDENTIFIER.fullmatch(" ".join(words_of(str(name)))))


def _is_measurement(name: Any, column: pd.Series) -> bool:
    """Whether a column holds numbers that do more than tell the rows apart."""
    if _is_identifier(name) or name in _KML_FIELDS or column.isna().all():
        return False
    if column.dtype.kind not in "biuf":
        entries = Entries(column)
        if not entries.are_numbers or entries.text.empty:
            return False
        column = pd.to_numeric(entries.text, errors="coerce").astype(float)
    return not np.all(np.diff(np.sort(column.to_numpy(np.float64, na_value=np.nan))) == 1)
