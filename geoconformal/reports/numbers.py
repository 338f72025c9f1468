"""Numbers, ranges and units as the pages print them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from geoconformal.read.units import metres_in, times_lengths

_AREA_UNITS = (1e7, 1e6, "km²"), (2e4, 1e4, "ha"), (0, 1, "m²")  # from this whole area on


class AreaUnit(NamedTuple):
    """The unit in which a report gives every area."""

    size: float
    symbol: str

    @classmethod
    def for_area(cls, whole: float, has_crs: bool) -> "AreaUnit":
        """The unit that suits an area of this size."""
        units = _AREA_UNITS if has_crs else [(0, 1, "square units")]
        return cls(*next(unit for least, *unit in units if whole >= least))  # type: ignore[arg-type]

    def __call__(self, area: float) -> str:
        """An area with its unit."""
        return f"{number(area / self.size)} {self.symbol}"


def number(value: float, digits: int = 3) -> str:
    """A number to some significant digits, without an exponent."""
    return f"{float(f'{value:.{digits}g}'):,.15g}" if np.isfinite(value) else "unknown"


def span(lower: float, upper: float) -> str:
    """Two bounds, with as many digits as show how they differ."""
    digits = _digits(lower, upper)
    return " to ".join(dict.fromkeys([number(lower, digits), number(upper, digits)]))


def percent(chance: float) -> str:
    """A chance, which is never said to be none or sure."""
    if np.isnan(chance):
        return "unknown"
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


class TotalUnit(NamedTuple):
    """The unit in which a report gives totals, and what they are called."""

    size: float
    symbol: str
    noun: str

    @classmethod
    def of(cls, unit: str, stated: str) -> "TotalUnit":
        """The plainest form of a total's `stated` unit, for values in this unit."""
        if stated == times_lengths(unit, ["m", "m"]):
            if metres := metres_in(unit):
                return cls(1 / metres, "m³", "volume")
            if per := re.fullmatch(r"(.+?) ?/ ?(ha|km[²2])", unit):
                return cls(1e4 if per[2] == "ha" else 1e6, per[1], "total")
        return cls(1, stated, "total")


def estimate(figures: Iterable[float], unit: str) -> str:
    """A best estimate with its unit, and its range in brackets."""
    best, lower, upper = figures
    return f"{number(best, _digits(lower, upper))} {unit}".rstrip() + f" ({span(lower, upper)})"


def _digits(lower: float, upper: float) -> int:
    if upper > lower and np.isfinite(upper - lower):
        return 3 + max(int(np.log10(max(abs(lower), abs(upper)) / (upper - lower))) - 1, 0)
    return 3
