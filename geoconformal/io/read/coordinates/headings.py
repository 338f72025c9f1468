"""What a column's heading says about coordinates."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple, TypeVar

from geoconformal.io.read.table.coordinate_names import LENGTHS, NAMES, PARTS, QUALIFIERS, USUAL

Key = TypeVar("Key")

AXES = {"x": 0, "easting": 0, "longitude": 0, "y": 1, "northing": 1, "latitude": 1}
GEOGRAPHIC = ("longitude", "latitude")


class Heading(NamedTuple):
    """What a heading says. Each field is empty where it says nothing."""

    kind: str = ""  # a key of `NAMES`
    part: str = ""  # a key of `PARTS`
    negative: bool = False  # whether it counts towards the west or the south
    metres: float = 0.0  # the size of its unit
    doubt: float = 0  # 0 for a usual name alone; the plainest heading is the likeliest


def words_of(text: str) -> list[str]:
    """Text in lower case without accents, split at punctuation and between camelCase words."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text.replace("º", "°"))
    letters = unicodedata.normalize("NFKD", text.casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in letters if unicodedata.category(c) != "Mn"))


def _meanings(table: dict[Key, str]) -> dict[str, Key]:
    return {"".join(words_of(word)): key for key, words in table.items() for word in words.split()}


_KINDS, _PARTS, _LENGTHS = _meanings(NAMES), _meanings(PARTS), _meanings(LENGTHS)
_QUALIFIERS = set(words_of(QUALIFIERS))
_SYSTEM = re.compile(r"(utm|epsg|zone|gk|z)?\d{2,5}[ns]?|epsg")
_COMPASS = {
    "longitude": ("e east", "w west oeste ouest ovest"),
    "latitude": ("n north", "s south sud sul sur"),
}
_SHORT_PARTS = {"m": "minutes", "mm": "minutes", "ss": "seconds"}
_MINUS = re.compile(r"(?i)neg|minus|(?<!\w)[-−](?!\s*\d)|[-−]\s*[)\]]")
_MULTIPLE = re.compile(r"(?:^|[(\[])\s*(\d+\.?\d*(?:e[+-]?\d+)?) *[A-Za-z_]+\s*(?:$|[)\]])")


@lru_cache(maxsize=1024)
def read_heading(name: str, unit: str = "") -> Heading:
    """Read a column's name, and the entry under it in a row of units."""
    name = re.sub(r"(?<![A-Za-z])deg(?:rees?)?S\b", "S", name)  # Lower case would make it a plural.
    name = re.sub(r"(?i)^(lat|long?)(deg|min|sec|hem|dd|mm|ss)$", r"\1_\2", name)
    name = re.sub(r"(?i)(?<=[a-z])collar$|^collar(?=[a-z])", r" \g<0> ", name).strip()  # XCOLLAR
    # O is west in the languages that say "longitud", and east in most others.
    name = re.sub(r"^((?i:longitud).*[^A-Za-z])O\b", r"\1W", name)
    main, *bracket = re.split(r"[(\[（]", name, maxsplit=1)
    words, notes = words_of(main), words_of(" ".join([*bracket, unit.replace("degS", "S")]))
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
    doubt = len(words) - 1 + (0 if {*words} & {*USUAL.split()} else 0.25)
    if kind in GEOGRAPHIC:
        ahead, back = (bool(set(each.split()) & {*details}) for each in _COMPASS[kind])
        if len(others) == 1 and others[0] in _SHORT_PARTS:
            part = _SHORT_PARTS[others[0]]
        elif others == ["s"] and kind == "longitude":
            part = "seconds"
        elif ahead and back and not notes:
            part = "hemisphere"
        elif _MINUS.search("".join(bracket) or unit):  # "West negative" is east positive.
            ahead, back = back, ahead
        if {*words} & {"dec", "decimal"}:  # The other pair is then in minutes and seconds.
            doubt = min(doubt, 0.25)
        return Heading(kind, part, back and not ahead, 0.0, doubt)
    metres = next((_LENGTHS[word] for word in details if word in _LENGTHS), 0.0)
    if multiple := _MULTIPLE.search(unit or name):  # As in "100 km".
        metres *= float(multiple[1])
    return Heading(kind, part, False, metres, doubt)


def _kind_of(words: list[str]) -> str:
    """The kind that these words spell together. LatS is not the plural, lats."""
    return "" if words[-1:] == ["s"] else _KINDS.get("".join(words), "")


def _kind_among(words: list[str]) -> tuple[str, list[str]]:
    """The axis that one word names, and the other words, if those are only units or directions."""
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
    return word in {*_PARTS, *_LENGTHS, *_SHORT_PARTS} or word.removeprefix("deg") in compass
