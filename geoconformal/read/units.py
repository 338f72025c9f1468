"""Units as laboratories spell them, and converting between those of one kind."""

import re
from collections import Counter
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats
from geoconformal.common.text import counted, folded
from geoconformal.read.headings import LENGTHS
from geoconformal.read.numbers import MISSING
from geoconformal.read.table import Origin

_PREFIXES = {"": 0, "p": -12, "n": -9, "u": -6, "mc": -6, "m": -3, "c": -2, "d": -1, "h": 2, "k": 3}
_METRIC = "g|l|m|mol|eq|val|bq|ci|s|pa|bar|gy|sv|v|w|j|gal"
_OTHERS = "t|ha|a|yr|year|day|d|h|hr|min|ft|in|lb|ac|acre|cfu|mpn|kbe|ufc|ntu|fnu|ppt|°[cf]?"
_TERM = re.compile(
    rf"(?P<count>10+)?(?:(?P<other>{_OTHERS})|(?P<prefix>mc|[pnumcdhk]?)(?P<base>{_METRIC}))"
    r"\^?(?P<power>[23]?)"
)
_RATIOS = {"%": -2, "wt%": -2, "pct": -2, "percent": -2, "‰": -3, "ppm": -6, "ppb": -9}
_LETTERS = str.maketrans({"µ": "u", "μ": "u", "²": "2", "³": "3", "¹": "1", "⁻": "-", "·": " "})
_CYRILLIC = {"мкг": "ug", "мг": "mg", "кг": "kg", "дм": "dm", "г": "g", "л": "l", "м": "m"}
_METRES = {word: size for size, words in LENGTHS.items() for word in words.split()}
_METRES |= {"inch": 0.0254, "inches": 0.0254}
_IN_HEADING = re.compile(r".+[(\[]\s*(.+?)\s*[)\]]\s*")
# Anything of this shape is taken for a unit under a heading that says so.
_LOOKS_LIKE_UNIT = re.compile(r"[^\W\d]{1,5} ?/ ?\w{1,5}\b.*|K")


class Unit(NamedTuple):
    """A unit as a kind and a size. Units of one kind can be converted."""

    kind: str  # such as "g/l", with any remark such as "dry"
    size: Decimal  # in that kind


def unit_of(text: str) -> Unit:
    """Any text as a unit. One that is not known is a kind of its own."""
    return known_unit(text) or Unit(
        "".join(text.casefold().translate(_LETTERS).split()), Decimal(1)
    )


def looks_like_unit(text: str) -> bool:
    """Whether text is a known unit, or has the shape of one."""
    return bool(known_unit(text) or _LOOKS_LIKE_UNIT.fullmatch(text))


@lru_cache(maxsize=1024)
def known_unit(text: str) -> Unit | None:
    """The unit that text spells, such as "µg/L", "MG/KG dry" or "mg kg-1"; None if it is none."""
    text = " ".join(text.strip("()[] ").split())
    # Case tells mega from milli only where milli is never meant: laboratories write MG/L.
    is_mega = bool(re.match(r"M(Pa|J|W|Bq|g[ /]+ha)", text))
    plain = text.casefold().translate(_LETTERS).replace("dm3", "l")
    plain = re.sub(r"^(?:deg(?:rees?)?[ _]?|º)(?=[cf])|^(?=celsius)", "°", plain).replace(
        "elsius", ""
    )
    for cyrillic, latin in _CYRILLIC.items():
        plain = plain.replace(cyrillic, latin)
    plain = re.sub(r"[ .]([a-z]+)\^?-([123])\b", lambda m: f"/{m[1]}{m[2].strip('1')}", plain)
    plain = re.sub(r"(?<=/100) ", "", re.sub(r" ?/ ?", "/", plain.replace("dm3", "l")))
    symbol, *remark = re.split(r"[ ,(-]+", plain.rstrip(")"), maxsplit=1)
    if metres := _METRES.get(plain):
        return Unit("m", Decimal(str(metres)))
    if symbol in _RATIOS:
        return Unit(" ".join(["g/g", *remark]), Decimal(10) ** _RATIOS[symbol])
    bases, exponent = [], 9 * is_mega
    for number, term in enumerate(symbol.split("/")):
        if not (found := _TERM.fullmatch(term)) or (found["count"] and not number):
            return None
        base, size = found["other"] or found["base"], _PREFIXES[found["prefix"] or ""]
        base, size = ("g", 6) if base == "t" else (base, size)
        size = size * int(found["power"] or 1) + len(found["count"] or "1") - 1
        exponent += -size if number else size
        bases.append(base + found["power"])
    # Alone, these are more likely a qualifier, a word or a class.
    if len(bases) == 1 and (remark or re.fullmatch("[a-fh-ln-z]|uj|ha|in|ms|ns|pa|val", symbol)):
        return None
    return Unit(" ".join(["/".join(bases), *remark]), Decimal(10) ** exponent)


def stated_unit(name: Any, origin: Origin) -> str:
    """The unit that the file's metadata or row of units gives a column, or its heading."""
    if stated := origin.units.get(name):
        return str(stated).strip("()[] ")
    heading = _IN_HEADING.fullmatch(str(name))
    return heading[1] if heading and looks_like_unit(heading[1]) else ""


def units_in(column: pd.Series) -> pd.Series:
    """A column of units without padding, and with None for words such as "NA"."""
    codes, distinct = pd.factorize(column)
    texts = [None if folded(each) in MISSING else str(each).strip() for each in distinct]
    return pd.Series(np.array([*texts, None], object)[codes], column.index, object, column.name)


def converted(values: Floats, units: pd.Series, unit: str) -> tuple[Floats, str]:
    """The values in a unit, from each row's own of the same kind; and what changed, in words."""
    codes, distinct = pd.factorize(units)
    sizes = [unit_of(each).size / unit_of(unit).size for each in distinct]
    changed = np.array([*(size != 1 for size in sizes), False])[codes] & np.isfinite(values)
    if not changed.any():
        return values, ""
    values = values.copy()
    # Through decimal text, so that 0.01834 mg/L is exactly the 18.34 µg/L that one would type.
    pairs = zip(values[changed].tolist(), codes[changed].tolist(), strict=True)
    values[changed] = [float(Decimal(repr(value)) * sizes[code]) for value, code in pairs]
    sources = " and ".join(distinct[np.unique(codes[changed])])
    return values, f"{counted(int(changed.sum()), 'row')} from {sources} to {unit}"


def metres_in(unit: str) -> float | None:
    """How many metres a unit is, if it is one of length."""
    known = known_unit(unit)
    return float(known.size) if known and known.kind == "m" else None


def times_lengths(unit: str, lengths: list[str]) -> str:
    """A unit times some units of length: m × m × m is m³, and kg/m² × m × m is kg."""
    powers, start = Counter(lengths), unit or "value"
    plain = unit.replace("²", "2").replace("³", "3").replace("⁻", "-")
    per = re.fullmatch(r"(.+?)(?: ?/ ?m\^?| m\^?-)([23])", plain)
    if metres_in(unit) == 1:
        powers, start = powers + Counter("m"), ""
    elif per and powers["m"] >= int(per[2]):
        powers, start = powers - Counter("m" * int(per[2])), per[1]
    terms = [name + ("", "²", "³", "⁴")[power - 1] for name, power in powers.items()]
    return " × ".join(filter(None, [start, *terms]))
