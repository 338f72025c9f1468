"""Finding the columns that a user names, and writing entries as a user would."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import pandas as pd

from geoconformal.common import checks
from geoconformal.errors import InputError
from geoconformal.io.read.options import as_list


def folded(name: object) -> str:
    """A name without its case and its spacing."""
    return " ".join(str(name).split()).casefold()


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
