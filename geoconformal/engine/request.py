"""What a prediction is asked for, and what it has to warn of afterwards."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from geoconformal import checks
from geoconformal.errors import counted, warn
from geoconformal.text import short

BANDS = ("lower", "upper", "width", "prediction")
EXTRAS = ("distance", "supported")
OBSERVED = ("predict", "leave-out", "keep")


@dataclass(frozen=True)
class Request:
    """The level, and the columns or bands that are wanted."""

    level: float
    extras: tuple[str, ...] = ()
    exceeds: tuple[float, ...] = ()

    @classmethod
    def of(cls, level: Any, extras: Any = (), exceeds: Any = ()) -> Request:
        """From what a user gave."""
        names = [checks.choice("extra", name, EXTRAS) for name in _several(extras)]
        thresholds = [checks.number("exceeds", value) + 0.0 for value in _several(exceeds)]
        ordered = tuple(name for name in EXTRAS if name in names)
        return cls(checks.level(level), ordered, tuple(dict.fromkeys(thresholds)))

    @property
    def names(self) -> tuple[str, ...]:
        """The columns or bands, in their order."""
        chances = (f"p_gt_{np.format_float_positional(value, trim='-')}" for value in self.exceeds)
        return (*BANDS, *self.extras, *chances)


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return [given] if isinstance(given, str) or not np.iterable(given) else list(given)


class Tally(NamedTuple):
    """Counts of targets, which add up across tiles and processes."""

    predicted: int = 0
    unplaced: int = 0
    without_covariate: int = 0
    extrapolated: int = 0
    unsupported: int = 0
    remote: int = 0
    unbounded: int = 0
    negative: int = 0
    too_fine: int = 0

    def plus(self, other: Tally) -> Tally:
        return Tally(*(int(a + b) for a, b in zip(self, other, strict=True)))

    def announce(self, noun: str, reach: float) -> None:
        """Warn of whatever the caller could not see from the result alone."""

        def share(count: int) -> str:
            percent = 100 * count / self.predicted
            return f"{count:,} of {counted(self.predicted, noun)} ({percent:.3g}%)"

        if self.unplaced:
            warn(
                f"Gave NaN to {counted(self.unplaced, noun)} with a missing or impossible location."
            )
        if self.without_covariate:
            warn(
                f"Gave NaN to {counted(self.without_covariate, noun)} with a missing covariate, or "
                "with a category that no observation has."
            )
        if self.extrapolated:
            warn(
                f"{share(self.extrapolated)} have covariates far outside those observed, so their "
                "intervals cannot be trusted. Check their source, their unit and their nodata."
            )
        if self.predicted and self.remote == self.predicted:
            warn(
                f"The {noun}s are nowhere near the observations: all (100%) are unsupported. "
                "Check the CRS of both, that x and y are not swapped, and any resolution's unit."
            )
        elif self.unsupported:
            warn(
                f"{share(self.unsupported)} are unsupported: farther from the data than the "
                f"{short(reach)} that could be tested. extras=['supported'] shows which."
            )
        if self.unbounded:
            warn(
                f"{share(self.unbounded)} have an infinite bound: too little weight lies near them "
                "for this level. Lower the level, or use a wider bandwidth or strict=False."
            )
        if self.negative:
            warn(
                f"{share(self.negative)} have a lower bound below zero, though no observed value "
                "is. If the variable cannot be negative, set limits=(0, None)."
            )
        if self.too_fine:
            warn(
                f"{share(self.too_fine)} have values too large for float32 to tell their bounds "
                "apart. The width band is right; subtract an offset from the values for the rest."
            )
