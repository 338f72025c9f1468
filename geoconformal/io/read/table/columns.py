"""Finding a column by its name or its position."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

from geoconformal.common import checks
from geoconformal.errors import InputError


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
