"""Coordinates as people type them: degrees, minutes and seconds, with N, S, E or W."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats
from geoconformal.errors import InputError
from geoconformal.io.read.table.numbers import Entries, Origin, to_numbers

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_DEGREES, _MINUTES = r"(?:[°º˚*^度]|deg|d|o(?=\s*[0-9]))", r"(?:['’‘′´`分]|min|m)"
_SECONDS = r"""(?:["”“″秒]|['’′´]{2}|sec)"""
_LETTER = r"(?:north|south|east|west|[nsew])"
# The unit s after d and m is not South. Each piece starts unlike the last, so nothing backtracks.
ANGLE = re.compile(
    rf"(?:(?P<before>{_LETTER})\.?\s*)?(?P<sign>[+-]?)(?P<degrees>{_NUMBER})"
    rf"(?:(?:\s*(?P<marked>{_DEGREES})\s*|\s*:\s*|\s+|-(?=[0-9]))"
    rf"(?:(?P<minutes>{_NUMBER})(?:(?:\s*(?:(?P<m>m)(?!in)|{_MINUTES})\s*|\s*:\s*|\s+|-(?=[0-9]))"
    rf"(?:(?P<seconds>{_NUMBER})\s*(?:{_SECONDS}|(?(m)s|))?)?)?)?)?"
    rf"\s*(?P<after>{_LETTER})?",
    re.IGNORECASE,
)


class Ordinates(NamedTuple):
    """One coordinate, x or y, of every row, with what its spelling says about it."""

    values: Floats
    letters: frozenset[str] = frozenset()  # the hemispheres that it names, among "NSEW"
    in_degrees: bool = False


def read_ordinates(column: pd.Series, origin: Origin) -> Ordinates:
    """A column of plain numbers or of angles."""
    if column.dtype.kind in "biuf":
        return Ordinates(to_numbers(column, origin))
    entries = Entries(column)
    if entries.are_numbers:
        return Ordinates(entries.to_numbers(origin))
    values, letters, in_degrees = entries.values.copy(), set(), False
    codes, distinct = pd.factorize(entries.text)
    angles = np.empty(len(distinct))
    for code, text in enumerate(distinct):
        try:
            angles[code], letter, is_angle = parse_angle(text)
        except ValueError as error:
            entry = origin.entry(column, entries.text.index[np.argmax(codes == code)])
            raise InputError(f"{entry}, {error}.") from None
        letters |= set(letter)
        in_degrees |= is_angle
    if letters & set("NS") and letters & set("EW"):
        raise InputError(
            f"Column {column.name!r} of {origin.label} mixes latitudes with longitudes: it has "
            f"{' and '.join(sorted(letters))}. Put each in a column of its own."
        )
    values[entries.text.index] = angles[codes]
    return Ordinates(values, frozenset(letters), in_degrees)


def parse_angle(text: str) -> tuple[float, str, bool]:
    """The signed number, its hemisphere's letter if any, and whether it is surely in degrees."""
    if len(text) > 60 or not (found := ANGLE.fullmatch(text.strip().replace("−", "-"))):
        raise ValueError(
            "which is not a number or an angle such as 49°37'27\"N. Correct it, or leave it empty"
        )
    parts = [found[name] for name in ("degrees", "minutes", "seconds") if found[name]]
    degrees, *smaller = (float(part.replace(",", ".")) for part in parts)
    if any(each > 60 for each in smaller) or not all(part.isdigit() for part in parts[:-1]):
        raise ValueError("whose minutes or seconds are impossible. Correct it")
    if found["before"] and found["after"]:
        raise ValueError("which names two hemispheres. Keep one")
    letter = (found["before"] or found["after"] or "")[:1].upper()
    if (found["sign"] == "-" and letter in ("N", "E")) or (degrees > 360 and letter in ("S", "W")):
        raise ValueError("which could lie on either side. Write it in signed decimal degrees")
    size = degrees + sum(each / 60**power for power, each in enumerate(smaller, 1))
    negative = found["sign"] == "-" or letter in ("S", "W")
    is_angle = bool(smaller or found["marked"] or (letter and degrees <= 360))
    return -size if negative else size, letter, is_angle


def split_pair(text: str) -> tuple[str, str] | None:
    """The two coordinates in one entry, or None unless there is just one way to part them."""
    text = text.strip().strip("()[]{}").strip()
    # From the clearest separator to the least, since commas and spaces may be inside an angle.
    for separator in (r"\s*[;/|]\s*", r"\s*,\s+", ",", r"(?<=[NSEW])\s*|\s+(?=[NSEW])", r"\s+"):
        ways = {
            (text[: cut.start()], text[cut.end() :]) for cut in re.finditer(separator, text[:130])
        }
        ways = {way for way in ways if _is_pair(*way)}
        if len(ways) > 1:  # "49 37 27 9 13 33" parts evenly.
            ways = {way for way in ways if len(way[0].split()) == len(way[1].split())}
        if len(ways) == 1:
            return ways.pop()
    return None


def _is_pair(first: str, second: str) -> bool:
    try:
        letters = [parse_angle(each)[1] for each in (first, second)]
    except ValueError:
        return False
    return bool(letters[0]) == bool(letters[1])
