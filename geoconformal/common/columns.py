"""A table's columns: finding one by its name, plain types, and entries as users write them."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from geoconformal.common import checks
from geoconformal.common.text import folded
from geoconformal.errors import InputError


def matching(columns: Iterable[Any], name: object) -> list[Any]:
    """The columns of that name, or failing that, those that differ only in case and spacing."""
    columns = list(columns)
    exact = [column for column in columns if column == name]
    return exact or [column for column in columns if folded(column) == folded(name)]


def find_column(columns: Sequence[Any], name: object, label: str) -> Any:
    """The one column that is meant by a name, or else by a position from 0."""
    found = matching(columns, name)
    is_position = isinstance(name, Integral | str) and str(name).isascii() and str(name).isdigit()
    if not found and is_position:
        if (position := int(str(name))) >= len(columns):
            raise InputError(
                f"{label} has no column {name!r}. Its {len(columns)} columns are numbered from 0."
            )
        found = [column for column in columns if column == columns[position]]
    if not found:
        raise InputError(f"{label} has no column {name!r}. {checks.suggestions(name, columns)}")
    if len(found) > 1:
        raise InputError(
            f"{label} has {len(found)} columns named {found[0]!r}. Rename all but one."
        )
    return found[0]


def split_condition(columns: Iterable[Any], key: Any) -> tuple[Any, bool]:
    """The column that a key of `where` names, and whether its entries are to be left out.

    They are if the key ends in !=, unless that is part of a column's name.
    """
    if not str(key).endswith("!="):
        return key, False
    # The shell's "sure!=yes" may also mean that the column "sure!" is yes.
    own = matching(columns, key) or matching(columns, key[:-1])
    return (own[0], False) if own else (key[:-2].strip(), True)


def format_where(where: Mapping[Any, Any]) -> str:
    """A choice of rows in words."""
    return " and ".join(
        (f"{name[:-2].strip()} is not " if str(name).endswith("!=") else f"{name} = ")
        + " or ".join("empty" if each is None else format_entry(each) for each in as_list(values))
        for name, values in where.items()
    )


def format_entry(entry: Any) -> str:
    """An entry as a user would type it to choose its rows."""
    if isinstance(entry, slice):
        return "..".join("" if end is None else str(end) for end in (entry.start, entry.stop))
    if isinstance(entry, bytes):
        return entry.decode("utf-8", "replace")
    if isinstance(entry, float) and entry.is_integer():
        return str(int(entry))
    return str(entry).removesuffix(" 00:00:00")


def few_entries(column: pd.Series, most: int) -> bool:
    """Whether a column has at most this many distinct entries, judged by a sample of its rows."""
    sample = column.iloc[:: max(1, len(column) // 500)]
    try:
        return column.dtype != "geometry" and bool(sample.nunique() <= most)
    except TypeError:  # Its cells are lists, or the like.
        return False


# Without these, whole numbers and flags beside an empty cell would become floats and objects.
_NULLABLE = {
    pa.bool_(): pd.BooleanDtype(),
    pa.int64(): pd.Int64Dtype(),
    pa.uint64(): pd.UInt64Dtype(),
}


def plain_column(column: pd.Series) -> pd.Series:
    """A column of one of pyarrow's types, or a sparse one, as an ordinary column."""
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if isinstance(column.dtype, pd.CategoricalDtype) and _is_special(column.cat.categories.dtype):
        return column.cat.rename_categories(plain_column(column.cat.categories.to_series()).array)
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    array = pa.array(column)
    types = _NULLABLE.get if array.null_count else None
    plain = array.to_pandas(date_as_object=False, types_mapper=types)
    return plain.set_axis(column.index).rename(column.name)


def plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with ordinary columns. The caller's frame is left as it is."""
    special = [position for position, kind in enumerate(frame.dtypes) if _is_special(kind)]
    frame = frame.copy(deep=False) if special else frame
    for position in special:
        frame.isetitem(position, plain_column(frame.iloc[:, position]).array)
    return frame


def _is_special(kind: Any) -> bool:
    kind = kind.categories.dtype if isinstance(kind, pd.CategoricalDtype) else kind
    return isinstance(kind, pd.ArrowDtype | pd.SparseDtype)


def as_list(given: Any) -> list[Any]:
    """Several values, or one, as a list."""
    return [given] if isinstance(given, str) or not np.iterable(given) else list(given)


def entries_of(column: pd.Series) -> Any:
    """A column as an array of text without padding, which is empty where an entry is missing."""
    codes, distinct = pd.factorize(column)
    return np.array([*(format_entry(each).strip() for each in distinct), ""], object)[codes]
