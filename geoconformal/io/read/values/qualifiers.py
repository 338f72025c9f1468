"""The words and letters by which laboratories qualify a result: <, ND, U, J, R and the like."""

import re

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Ints
from geoconformal.errors import InputError
from geoconformal.geo.observations import ABOVE, BELOW
from geoconformal.io.read.table.numbers import MISSING, Origin
from geoconformal.io.read.table.selection import folded
from geoconformal.notices import Option

MEASURED, REJECTED = 0, 2
"""What a qualifier can mean, beside `BELOW` and `ABOVE` a detection limit."""

TRUE = {"true", "t", "yes", "y", "present", "presence", "1", "1.0"}
FALSE = {"false", "f", "no", "n", "absent", "absence", "0", "0.0"}
TRACE = re.compile(r"t|tr\.?|traces?|tra[zç][ao]s?|tracce|sp(\.|ur|uren|oren|or)?|следы")

_YES = TRUE | {"ja", "wahr", "oui", "vrai", "si", "sí", "sì", "sim", "tak", "да", "x"}
_NO = FALSE | {"nein", "nee", "nei", "nej", "falsch", "non", "faux", "não", "nie", "нет", *MISSING}
_LIMIT = (
    r"(?:[lu]?lo[dqr]|[mp]?[dqr]l|l[dq]|[nb]w?g"
    r"|(?:method )?(?:detection|reporting|quanti\w+) (?:limit|level))"
)
_NOT_DETECTED = (
    r"(?:n\.? ?d\.?|n\.n\.|b\.?[dqr]\.?l\.?|bl[dq]|no[tn][- ]?detect(?:ed|s)?|uj?"
    r"|nicht nachweisbar|non détecté|no detectado)"
)
_PHRASES = {
    BELOW: re.compile(
        rf"(?:{_NOT_DETECTED} ?|present )?(?:<=?|[≤＜]|lt|less than|below) ?"
        rf"(?:{_LIMIT}|{_NOT_DETECTED})?|{_NOT_DETECTED}|lo[dq]"
    ),
    ABOVE: re.compile(rf"(?:present )?(?:>=?|[≥＞]|gt|greater than|above) ?{_LIMIT}?|tntc"),
    MEASURED: re.compile(r"=|detect(?:ed)?|estimated?|nj|jn"),
    REJECTED: re.compile(r"rejected"),
}
# Estimated, in the blank too, diluted, over the calibration, held too long, matrix effects, and
# columns that disagree: all still measurements.
_MEASURED_LETTERS = re.compile(r"[jbdehmp]{0,3}")


def meaning_of(words: str) -> int | None:
    """The meaning of a qualifier in lower case, or of a list such as u,j; None if unknown."""
    words = " ".join(re.sub(r"[()\[\]]", " ", words).split())
    if (meaning := _phrase(words)) is not None or not words:
        return meaning
    meanings = {_one(each) for each in re.split(r"[ ,;/|]+", words) if each}
    if REJECTED in meanings:
        return REJECTED
    if {BELOW, ABOVE} <= meanings:
        return None
    # A non-detect is one, whatever other letters stand beside its U.
    if BELOW in meanings and not re.search(r"[^\W\d]{3}", words):
        return BELOW
    return None if None in meanings else next(iter(meanings - {MEASURED}), MEASURED)


def read_flags(flags: pd.Series, origin: Origin) -> Ints:
    """The meaning of each entry in a column of qualifiers, or of true and false."""
    codes, distinct = pd.factorize(flags)
    words = [folded(each) for each in distinct]
    # Among a laboratory's letters, T, X and Y are some qualifier and do not mean "yes".
    has_letters = any(re.match(r"[uj]\b|uj", word) for word in words)
    meanings = []
    for number, word in enumerate(words):
        is_yes = word in _YES and not (has_letters and len(word) == 1)
        meaning = BELOW if is_yes else MEASURED if word in _NO else meaning_of(word)
        if meaning is None:
            raise InputError(
                f"{origin.entry(flags, int(np.argmax(codes == number)))}, which ",
                Option("censored"),
                " does not know. Use true, < or U for a value below its limit, > for one above "
                "it, R for one to leave out, and false, J or nothing for one that was measured.",
            )
        meanings.append(meaning)
    return np.asarray(np.take([*meanings, MEASURED], codes), np.int8)


def _phrase(words: str) -> int | None:
    return next((meaning for meaning, each in _PHRASES.items() if each.fullmatch(words)), None)


def _one(qualifier: str) -> int | None:
    if (meaning := _phrase(qualifier)) is not None:
        return meaning
    letters = re.sub(r"(?<=[a-z])[0-9]$", "", qualifier.strip("*+-#"))
    if _MEASURED_LETTERS.fullmatch(letters):
        return MEASURED
    if re.fullmatch("[uj]?r[uj]?", letters):
        return REJECTED
    is_short = re.fullmatch("[a-z]{1,2}|[ujbdehmnqx]{3,4}", letters)
    return BELOW if is_short and "u" in letters else _phrase(letters)
