"""What a column's heading says about coordinates."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple, TypeVar

from geoconformal.io.read.table.coordinate_names import LENGTHS, NAMES, PARTS, QUALIFIERS

Key = TypeVar("Key")

AXES = {"x": 0, "easting": 0, "longitude": 0, "y": 1, "northing": 1, "latitude": 1}
GEOGRAPHIC = ("longitude", "latitude")


class Heading(NamedTuple):
    """What a heading says. Each field is empty where it says nothing."""

    kind: str = ""  # a key of `NAMES`
    part: str = ""  # a key of `PARTS`
    negative: bool = False  # whether it counts towards the west or the south
    metres: float = 0.0  # the size of its unit
    extra_words: int = 0  # beside the name itself; the plainest heading is the likeliest


def _words(text: str) -> list[str]:
    """Text in lower case without accents, split at punctuation and between camelCase words."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text.replace("º", "°"))
    letters = unicodedata.normalize("NFKD", text.casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in letters if unicodedata.category(c) != "Mn"))


def _meanings(table: dict[Key, str]) -> dict[str, Key]:
    return {"".join(_words(word)): key for key, words in table.items() for word in words.split()}


_KINDS, _PARTS, _LENGTHS = _meanings(NAMES), _meanings(PARTS), _meanings(LENGTHS)
_QUALIFIERS = set(_words(QUALIFIERS))
_SYSTEM = re.compile(r"(utm|epsg|zone|gk|z)?\d{2,5}[ns]?|epsg")
_COMPASS = {"longitude": ("e east", "w west"), "latitude": ("n north", "s south")}


@lru_cache(maxsize=1024)
def read_heading(name: str, unit: str = "") -> Heading:
    """Read a column's name, and the entry under it in a row of units."""
    name = re.sub(r"(?<![A-Za-z])deg(?:rees?)?S\b", "S", name)  # Lower case would make it a plural.
    main, *bracket = re.split(r"[(\[（]", name, maxsplit=1)
    words, notes = _words(main), _words(" ".join([*bracket, unit.replace("degS", "S")]))
    kind = _kind_of(words)
    others = [] if kind else [w for w in words if w not in _QUALIFIERS and not _SYSTEM.fullmatch(w)]
    kind = kind or _kind_of(others)
    if not kind:
        kind, others = _kind_among(others)
    elif kind in AXES:
        others = [word for word in others if _KINDS.get(word) != kind]
    # "X (Northing)" is a northing.
    said = {_KINDS.get(word, "") for word in notes if len(word) > 1} & AXES.keys() - {"x", "y"}
    if kind in ("x", "y") and len(said) == 1:
        kind = said.pop()
        if {_PARTS.get(word) for word in notes} & {"degrees"}:  # As in "degrees_north".
            kind = GEOGRAPHIC[AXES[kind]]
    elif kind == "both":
        kind = _KINDS.get("".join(notes), kind)
    details = [re.sub(r"^deg(?=[new]$)", "", word) for word in others + notes]  # degW
    part = next((_PARTS[word] for word in others if word in _PARTS), "")
    part = part or next((_PARTS[w] for w in notes if len(notes) == 1 and w in _PARTS), "")
    if kind in GEOGRAPHIC:
        ahead, back = (bool(set(each.split()) & {*details}) for each in _COMPASS[kind])
        if others == ["m"] or (others == ["s"] and kind == "longitude"):
            part = "minutes" if others == ["m"] else "seconds"
        elif ahead and back and not notes:
            part = "hemisphere"
        return Heading(kind, part, back and not ahead, 0.0, len(words) - 1)
    metres = next((_LENGTHS[word] for word in details if word in _LENGTHS), 0.0)
    return Heading(kind, part, False, metres, len(words) - 1)


def _kind_of(words: list[str]) -> str:
    """The kind that these words spell together. LatS is not the plural, lats."""
    return "" if words[-1:] == ["s"] else _KINDS.get("".join(words), "")


def _kind_among(words: list[str]) -> tuple[str, list[str]]:
    """The axis that one of the words names if all the rest only describe it, and that rest."""
    for wanted in (GEOGRAPHIC, ("easting", "northing"), ("x", "y")):
        for word in (each for each in words if _KINDS.get(each) in wanted):
            rest = [each for each in words if each != word]
            if all(map(_describes, rest)) and not (len(word) == 1 and {*rest} & {*"nsew"}):
                return _KINDS[word], rest
    # A part of an angle, or its hemisphere, that does not say of which: "Min", "N/S".
    joined = "".join(words)
    return "", [joined] if joined in _PARTS else []


def _describes(word: str) -> bool:
    compass = ("n", "s", "e", "w", "north", "south", "east", "west", "x", "y")
    return word in _PARTS or word in _LENGTHS or word.removeprefix("deg") in compass
