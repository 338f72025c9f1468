"""The limits of the response, and the transform from the data's units to what is kriged."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.common.choices import AUTO
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.notices import Option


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
class Response:
    """A transform and limits. Transforms are increasing, so intervals keep their coverage."""

    transform: str | None
    low: float
    high: float
    # What bounds are widened by, so that rounding cannot exclude a value on the bound itself.
    # Where every neighbour is zero, an interval has no width and must still hold zero.
    tolerance: float = 0.0
    offset: float = 0.0  # added before the transform, so that a logarithm can take zeros

    @classmethod
    def of(cls, transform: str | None, limits: Any, offset: float = 0.0) -> Response:
        """The response that a model's settings describe."""
        if transform is not None:
            checks.choice("transform", transform, [AUTO, *TRANSFORMS])
        if limits is None or is_auto(limits):
            limits = None, None
        if np.shape(limits) != (2,):
            raise InputError(
                "limits must be 'auto', None, or a pair such as (0, None) or (0, 100), not "
                f"{limits!r}."
            )
        low, high = (
            open_end if end is None or end == open_end else checks.number("limits", end)
            for end, open_end in zip(limits, (-np.inf, np.inf), strict=True)
        )
        if low >= high:
            raise InputError(f"limits must be (low, high) with low below high, not {limits!r}.")
        return cls(None if transform == AUTO else transform, low, high, offset=offset)

    @property
    def label(self) -> str | None:
        """The transform as a summary names it."""
        return (
            f"{self.transform} of the value + {self.offset:.3g}" if self.offset else self.transform
        )

    def observed_as(self, values: Floats) -> Response:
        """The response with a tolerance to suit these values. It raises if any is impossible."""
        span = f"they run from {values.min():g} to {values.max():g}"
        if count := int(np.sum((values < self.low) | (values > self.high))):
            raise InputError(
                f"Found {counted(count, 'value')} outside limits of {self.low:g} to {self.high:g}: "
                f"{span}. Correct them, or widen the limits."
            )
        transformed = self.forward(values)
        if count := int(np.sum(~np.isfinite(transformed))):
            raise InputError(
                Option("transform", self.transform),
                f" cannot take {counted(count, 'value')}: {span}, and it needs values "
                f"{self._functions.needs}.",
            )
        tolerance = float(1e-12 * np.ptp(transformed) + 2e-15 * np.abs(transformed).max())
        return replace(self, tolerance=tolerance)

    def forward(self, values: Floats) -> Floats:
        """Values after the transform; −∞ for those that it cannot take."""
        values = values + self.offset
        with np.errstate(all="ignore"):
            return np.where(
                values < self._functions.least, -np.inf, self._functions.forward(values)
            )

    def back(self, values: Floats) -> Floats:
        """Transformed values in the data's units, and within the limits."""
        with np.errstate(over="ignore"):
            return np.clip(self._functions.back(values) - self.offset, self.low, self.high)

    def slope(self, values: Floats) -> Floats:
        """The derivative of `back` where it gives these values."""
        if self.transform is None:
            return np.ones(len(values))
        at = self.forward(values)
        step = 1e-4 * np.maximum(np.abs(at), 1e-3)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num((self.back(at + step) - self.back(at - step)) / (2 * step))

    @property
    def _functions(self) -> _Transform:
        return _IDENTITY if self.transform is None else TRANSFORMS[self.transform]


def is_auto(setting: object) -> bool:
    """Whether a setting, which may be an array, is left to be chosen."""
    return isinstance(setting, str) and setting == AUTO
