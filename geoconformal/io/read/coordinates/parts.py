"""Columns that complete a coordinate: minutes, seconds and the hemisphere."""

import re
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.io.read.coordinates.choice import heading_of
from geoconformal.io.read.coordinates.headings import GEOGRAPHIC
from geoconformal.io.read.table.numbers import Origin, to_numbers

_SIGNS = ({"E": 1, "W": -1}, {"N": 1, "S": -1})
_HEMISPHERES = re.compile(r"(N|S|NORTH|SOUTH)?\W?(E|W|EAST|WEST)?(?:ERN)?")


def complete_degrees(
    degrees: Floats, name: Any, axis: int, table: pd.DataFrame, origin: Origin
) -> tuple[Floats, list[Any]]:
    """Degrees with the minutes, seconds and hemisphere of other columns, and their names."""
    parts = _parts(name, axis, table, origin)
    # Beside decimal degrees, lat_min is rather a minimum, or the same place spelled again.
    if np.any(degrees[np.isfinite(degrees)] % 1) or "minutes" not in parts:
        parts = {part: column for part, column in parts.items() if part == "hemisphere"}
    size, sign = np.abs(degrees), np.where(np.signbit(degrees), -1.0, 1.0)
    for part, per_degree in (("minutes", 60), ("seconds", 3600)):
        if (column := parts.get(part)) is not None:
            numbers = to_numbers(column, origin)
            if (bad := (np.abs(numbers) > 60) | ((numbers < 0) & (sign > 0) & (size > 0))).any():
                raise InputError(
                    f"{origin.entry(column, int(bad.argmax()))}, which cannot be the {part} of "
                    f"{name!r}. Correct it, or if it is something else, rename the column."
                )
            sign[numbers < 0] = -1  # Under one degree, only the smaller part can carry the sign.
            size = size + np.abs(numbers) / per_degree
    if (column := parts.get("hemisphere")) is not None:
        stated = _signs(column, axis)
        if (bad := (stated > 0) & (sign < 0) & (size > 0)).any():
            raise InputError(
                f"{origin.entry(column, int(bad.argmax()))}, but {name!r} is negative there. "
                "Correct one of them."
            )
        if (bad := np.isnan(stated) & (sign > 0) & (size > 0)).any() and np.any(stated < 0):
            raise InputError(f"{origin.entry(column, int(bad.argmax()))}. Give its hemisphere.")
        sign[stated < 0] = -1
    used = [column.name for column in parts.values()]
    if used:
        notify(
            "coordinates-combined",
            f"The {GEOGRAPHIC[axis]} in {origin.label} was put together from the columns "
            f"{', '.join(map(repr, [name, *used]))}.",
        )
    return sign * size, used


def _parts(name: Any, axis: int, table: pd.DataFrame, origin: Origin) -> dict[str, pd.Series]:
    """The columns of a latitude's or a longitude's minutes, seconds and hemisphere, by part."""
    found: dict[str, pd.Series] = {}
    follows = False
    for other, column in table.items():
        heading = heading_of(other, origin)
        # Lat_S is the seconds after Lat_M, though alone it would be degrees south.
        part = "seconds" if heading.negative and "minutes" in found else heading.part
        ours = heading.kind == GEOGRAPHIC[axis] or (follows and not heading.kind)
        # Whatever its name, N/S just after the latitude counts if E/W is in another column.
        paired = follows and not part and _is_one_of_pair(other, axis, table)
        if paired or (follows and not origin.has_header):
            part, ours = "hemisphere", True
        elif part == "hemisphere" and not heading.kind:
            # One named only "direction" is more likely the wind's.
            is_wind = "dir" in str(other).casefold()
            ours = not is_wind or (follows and _is_one_of_pair(other, axis, table))
        if part == "hemisphere" and ours:
            if heading.kind == "longitude" and (unclear := column.isin(["O", "o"])).any():
                raise InputError(
                    f"{origin.entry(column, int(unclear.argmax()))}, which is east in some "
                    "languages and west in others. Replace it with E or W."
                )
            ours = _holds_hemispheres(column, axis)
        if taken := other != name and ours and part not in ("", "degrees"):
            found.setdefault(part, column)
        follows = other == name or (follows and taken)
    return found


def _is_one_of_pair(name: Any, axis: int, table: pd.DataFrame) -> bool:
    """Whether a column holds this axis's hemispheres, and another column the other's."""
    holds = [
        {other for other, column in table[:20].items() if _holds_hemispheres(column, each)}
        for each in (axis, 1 - axis)
    ]
    return name in holds[0] and bool(holds[1] - holds[0])


def _holds_hemispheres(column: pd.Series, axis: int) -> bool:
    stated = ~np.isnan(_signs(column, axis))
    return bool(stated.any() and np.all(stated | column.isna().to_numpy()))


def _signs(column: pd.Series, axis: int) -> Floats:
    codes, distinct = pd.factorize(column)
    matches = [_HEMISPHERES.fullmatch(str(each).strip().upper()) for each in distinct]
    letters = [(match and match[2 - axis]) or " " for match in matches]
    signs = [_SIGNS[axis].get(each[0], np.nan) for each in letters]
    return np.asarray(np.array([*signs, np.nan])[codes])
