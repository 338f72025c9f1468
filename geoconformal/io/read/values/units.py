"""Finding the unit of the values. It only labels results: nothing is ever converted."""

import re
from typing import Any

import pandas as pd

from geoconformal.common.feedback import notify
from geoconformal.io.read.points import Points
from geoconformal.io.read.table.selection import folded
from geoconformal.notices import Option

_UNIT_NAMES = {"unit", "units", "uom", "einheit", "unité", "unidad", "eenheid"}
_RESULT_NAMES = {"result", "value", "concentration"}
# A column named "unit" may as well hold rock units or management units.
_IS_UNIT = re.compile(r"[^\W\d]{1,5} ?/ ?\w{1,5}\b.*|%|‰|pp[mbt]|°[CF]?|K|[µμmck]?m|ft|[µμmk]?g")
_IN_HEADING = re.compile(r".+[(\[]\s*(.+?)\s*[)\]]\s*")


def unit_of(points: Points, column: pd.Series) -> str:
    """The unit that the file states, that a column of units holds, or that ends the heading."""
    listed = _listed_units(points, column)
    if stated := points.origin.units.get(column.name):
        return str(stated).strip("()[] ")
    if listed:
        return listed[0] if len(listed) == 1 else ""
    heading = _IN_HEADING.fullmatch(str(column.name))
    return heading[1] if heading and _IS_UNIT.fullmatch(heading[1]) else ""


def _listed_units(points: Points, column: pd.Series) -> list[str]:
    """The distinct units in the column of units that belongs to the values, if there is one."""
    name = _unit_column(points.attributes, column.name)
    if name is None or list(points.table.columns).count(name) > 1:
        return []
    entries = points.table[name][column.notna().to_numpy()].dropna().astype(str).unique()
    spellings = {_spelled_alike(each): each.strip() for each in entries[::-1] if each.strip()}
    units = list(spellings.values())[::-1]
    if not all(map(_IS_UNIT.fullmatch, units)):
        return []
    if len(units) > 1:
        notify(
            "mixed-units",
            f"The rows have different units in {name!r}: {', '.join(units[:5])}. They were used as "
            "they are. Convert them to one unit, or keep one with ",
            Option("where", {name: units[0]}),
            ".",
        )
    return units


def _unit_column(names: list[Any], value: Any) -> Any:
    own = {f"{folded(value)}{gap}{word}" for gap in ("", " ", "_") for word in _UNIT_NAMES}
    follows = names[names.index(value) + 1 :][:1] if value in names else []
    general = names if folded(value) in _RESULT_NAMES else follows
    found = [e for e in names if folded(e) in own] + [
        e for e in general if folded(e) in _UNIT_NAMES
    ]
    return found[0] if found else None


def _spelled_alike(unit: str) -> str:
    return "".join(unit.split()).casefold().replace("μ", "u")
