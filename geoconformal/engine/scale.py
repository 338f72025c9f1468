"""The way between the data's units and the scale that is kriged: a transform, and limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from geoconformal import checks
from geoconformal.core.arrays import Floats
from geoconformal.errors import InputError, counted


class _Transform(NamedTuple):
    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    least: float
    needs: str


TRANSFORMS = {
    "log": _Transform(np.log, np.exp, 0, "above zero. For zeros use 'log1p' or 'sqrt'"),
    "log1p": _Transform(np.log1p, np.expm1, -1, "above -1"),
    "sqrt": _Transform(np.sqrt, lambda root: np.maximum(root, 0) ** 2, 0, "of zero or more"),
}
_IDENTITY = _Transform(np.asarray, np.asarray, -np.inf, "")


@dataclass(frozen=True)
class Scale:
    """Every transform is increasing, so an interval maps back with its coverage intact."""

    transform: str | None
    low: float
    high: float

    @classmethod
    def of(cls, transform: str | None, limits: Any) -> Scale:
        """From the model's settings."""
        if transform is not None:
            checks.choice("transform", transform, TRANSFORMS)
        if limits is not None and np.shape(limits) != (2,):
            raise InputError(
                f"limits must be a pair such as (0, None) or (0, 100), not {limits!r}."
            )
        low, high = (
            open_end if end is None or end == open_end else checks.number("limits", end)
            for end, open_end in zip(
                (None, None) if limits is None else limits, (-np.inf, np.inf), strict=True
            )
        )
        if low >= high:
            raise InputError(f"limits must be (low, high) with low below high, not {limits!r}.")
        return cls(transform, low, high)

    @property
    def _functions(self) -> _Transform:
        return _IDENTITY if self.transform is None else TRANSFORMS[self.transform]

    def check(self, values: Floats) -> None:
        """Raise unless these values can be observed."""
        span = f"they run from {values.min():g} to {values.max():g}"
        if count := int(np.sum((values < self.low) | (values > self.high))):
            raise InputError(
                f"Found {counted(count, 'value')} outside limits=({self.low:g}, {self.high:g}): "
                f"{span}. Correct them, or widen the limits."
            )
        if count := int(np.sum(~np.isfinite(self.forward(values)))):
            raise InputError(
                f"transform={self.transform!r} cannot take {counted(count, 'value')}: {span}, and "
                f"it needs values {self._functions.needs}."
            )

    def forward(self, values: Floats) -> Floats:
        """To the kriged scale; −∞ for what the transform cannot take."""
        with np.errstate(all="ignore"):
            return np.where(
                values < self._functions.least, -np.inf, self._functions.forward(values)
            )

    def back(self, values: Floats) -> Floats:
        """To the data's units, within the limits."""
        with np.errstate(over="ignore"):
            return np.clip(self._functions.back(values), self.low, self.high)
