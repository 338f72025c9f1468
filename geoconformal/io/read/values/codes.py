"""Codes for missing values: those that `nodata` names, and numbers that look like one."""

import re
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.io.read.options import as_list
from geoconformal.io.read.table.numbers import TEXT
from geoconformal.io.read.table.selection import folded
from geoconformal.notices import Option

Codes = tuple[float | str, ...]

NODATA_REMEDY = " If it means that the entry is missing, give it as ", Option("nodata"), "."
"""The end of a message about a word among numbers."""

_USUAL_CODES = [-99, -999, -999.9, -999.25, -9999, -9999.9, -99999, -999999, 9999, 99999]
_USUAL_CODES += [-32768, -32767, 32767, 65535]  # The ends of the 16-bit types.
_REPEATED_DIGIT = re.compile(r"([789])\1{2,}[789]?")


def parse_codes(nodata: Any) -> Codes:
    """The argument `nodata` as numbers and as words in lower case."""
    codes: list[float | str] = []
    for each in [] if nodata is None else as_list(nodata):
        if not isinstance(each, str | Real) or isinstance(each, bool):
            raise InputError(
                Option("nodata"), f" is a number, a word or a list of them, and not {each!r}."
            )
        codes.append(folded(each))
        with suppress(ValueError):
            codes[-1] = float(str(each).replace(",", ".").replace("−", "-"))
    return tuple(codes)


def is_code(column: pd.Series, codes: Codes) -> Bools:
    """Which entries are one of the codes."""
    found = np.zeros(len(column), bool)
    if not codes:
        return found
    numbers = column
    if column.dtype.kind not in "biuf":
        text = column.astype(TEXT).str.strip().str.replace(r"\s+", " ", regex=True)
        found |= text.str.casefold().isin([e for e in codes if isinstance(e, str)]).to_numpy(bool)
        numbers = pd.to_numeric(text.str.replace(",", ".").str.replace("−", "-"), errors="coerce")
    values = numbers.to_numpy(np.float64, na_value=np.nan)
    for code in (each for each in codes if not isinstance(each, str)):
        # A file in single precision holds the nearest number that it can.
        with np.errstate(over="ignore"):
            found |= (values == code) | (values == np.float32(code))
    return found


def without_codes(column: pd.Series, codes: Codes) -> pd.Series:
    """The column, with its codes as missing entries."""
    found = is_code(column, codes)
    return column.mask(found) if found.any() else column


def check_nodata_codes(values: Floats, name: object) -> bool:
    """Warn of extremes that look like codes for nodata, and return whether there are any."""
    suspects, rest = [], values
    while len(rest) and (ends := [e for e in {rest.min(), rest.max()} if _looks_like_code(e)]):
        suspects += ends
        rest = rest[~np.isin(rest, ends)]
    found = []
    for code in sorted(suspects):
        gap = np.abs(rest - code).min() if len(rest) else np.inf
        spread, count = rest.std() if len(rest) else 0, int(np.sum(values == code))
        is_long = len(_digits(code)) > 3
        if (
            gap > spread
            if _is_usual(code)
            else len(rest) and gap > (2 if count > 1 else 6) * spread
        ):
            found += [(float(f"{code:.7g}"), count)] * (_is_usual(code) or count > 1 or is_long)
    if found:
        counts = " and ".join(f"{code:.7g} in {counted(count, 'row')}" for code, count in found)
        codes = [int(e) if e.is_integer() and abs(e) < 1e9 else e for e, _ in found]
        notify(
            "nodata-code",
            f"{name!r} is {counts}, which looks like a code for nodata but was used as a number. "
            "If it is one, give ",
            Option("nodata", codes if len(codes) > 1 else codes[0]),
            ", or for a covariate's raster, declare it in the file.",
        )
    return bool(found)


def check_negative_code(values: Floats, name: object) -> None:
    """Warn of one negative number that is repeated among positive ones."""
    negative = values[values < 0]
    if 1 < len(negative) < len(values) and np.ptp(negative) == 0 and values.max() > 0:
        notify(
            "negative-code",
            f"{name!r} is {negative[0]:g} in {counted(len(negative), 'row')}, and negative in no "
            "other. That may be a code for a value below a detection limit, but was used as a "
            f"number. If it is one, write the limit as in <{-negative[0]:g}, or mark it with ",
            Option("censored"),
            ". If it means missing, give it as ",
            Option("nodata"),
            ".",
        )


def _looks_like_code(number: float) -> bool:
    return _is_usual(number) or (
        abs(number) > 9 and bool(_REPEATED_DIGIT.fullmatch(_digits(number)))
    )


def _is_usual(number: float) -> bool:
    return abs(number) > 1e29 or bool(np.isclose(number, _USUAL_CODES, rtol=1e-7).any())


def _digits(number: float) -> str:
    return f"{abs(number):.7g}".replace(".", "")
