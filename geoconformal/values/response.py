"""The response's transform and limits: those that were given, and those that the data show."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from geoconformal.common import checks
from geoconformal.common.arrays import Floats, skewness
from geoconformal.common.text import counted, folded
from geoconformal.errors import InputError, Option
from geoconformal.options import AUTO
from geoconformal.read.headings import words_of
from geoconformal.read.observations import Observations
from geoconformal.read.schema import ABOVE, BELOW
from geoconformal.read.units import known_unit

_USUAL_CEILINGS = 1.0, 100.0
_NEAR_CEILING = 0.98
# The fewest values, and the least share of them, that make a pile at a limit.
_FEWEST_IN_PILE, _LEAST_SHARE = 3, 0.01
# An extreme is a limit if it is this many times as common as each of the next values.
_STANDS_OUT, _NEXT_VALUES = 8, 5
_FEWEST_FOR_WHOLE = 20
# A chosen transform's origin lies as far below the least value as this share of the rest, and this
# many more, lie above it. With few values, the next may well be lower still.
_ORIGIN_SHARE, _ORIGIN_COUNT = 0.1, 8
_SIGNED_UNIT = re.compile(r"(°|º|deg(rees?)?)[ _]?[cf]\w*|celsius|fahrenheit|db\w?|mv|‰|m ?a[sm]+l")
_SIGNED_NAME = re.compile(r"\b(temp\w*|t(min|max|mean|avg|air|as)|sst|anomal\w*|change|diff\w*)\b")


class _Transform(NamedTuple):
    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of `back`
    least: float
    needs: str


TRANSFORMS = {
    "log": _Transform(np.log, np.exp, np.exp, 0, "above zero. For zeros use 'log1p' or 'sqrt'"),
    "log1p": _Transform(np.log1p, np.expm1, np.exp, -1, "above -1"),
    "sqrt": _Transform(
        np.sqrt,
        lambda root: np.maximum(root, 0) ** 2,
        lambda root: 2 * np.maximum(root, 1e-150),
        0,
        "of zero or more",
    ),
}
_IDENTITY = _Transform(np.asarray, np.asarray, np.ones_like, -np.inf, "")


@dataclass(frozen=True)
class Response:
    """A transform and limits. Transforms are increasing, so intervals keep their coverage."""

    transform: str | None
    low: float
    high: float
    # What bounds are widened by, so that rounding cannot exclude a value on the bound itself.
    # Where every neighbour is zero, an interval has no width and must still hold zero.
    tolerance: float = 0.0
    offset: float = 0.0  # added before the transform
    # Beyond these values the transform goes on as a straight line. Undoing a logarithm would
    # otherwise turn a little extrapolation into values that are far beyond any observed.
    curved: tuple[float, float] = (-np.inf, np.inf)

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
        shift = " of the value " + (
            f"+ {self.offset:.3g}" if self.offset > 0 else f"- {-self.offset:.6g}"
        )
        return self.transform and self.transform + shift * bool(self.offset)

    def with_chosen(self, transform: str, values: Floats) -> Response:
        """The response under a transform that is fitted to these values, whatever their datum."""
        least = float(values.min())
        share = min(_ORIGIN_SHARE + _ORIGIN_COUNT / len(values), 1)
        offset = float(np.quantile(values[values > least] - least, share)) - least
        curved = least, float(values.max())
        return replace(self, transform=transform, offset=offset, curved=curved).observed_as(values)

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
                f"{Option('transform', self.transform)} cannot take {counted(count, 'value')}: "
                f"{span}, and it needs values {self._functions.needs}."
            )
        tolerance = float(1e-12 * np.ptp(transformed) + 2e-15 * np.abs(transformed).max())
        return replace(self, tolerance=tolerance)

    def forward(self, values: Floats) -> Floats:
        """Values after the transform; −∞ for those that it cannot take."""
        functions, inside = self._functions, np.clip(values, *self.curved)
        with np.errstate(all="ignore"):
            found = functions.forward(inside + self.offset)
            if np.isfinite(self.curved[1]):
                return np.asarray(found + (values - inside) / functions.slope(found))
            return np.where(inside + self.offset < functions.least, -np.inf, found)

    def back(self, values: Floats) -> Floats:
        """Transformed values in the data's units, and within the limits."""
        functions = self._functions
        with np.errstate(over="ignore"):
            if np.isinf(self.curved[1]):
                found = functions.back(values)
            else:
                inside = np.clip(values, *self.forward(np.array(self.curved)))
                found = functions.back(inside) + (values - inside) * functions.slope(inside)
        return np.clip(found - self.offset, self.low, self.high)

    def slope(self, values: Floats) -> Floats:
        """The derivative of `back` where it gives these values."""
        return np.asarray(self._functions.slope(self.forward(np.clip(values, *self.curved))))

    @property
    def _functions(self) -> _Transform:
        return _IDENTITY if self.transform is None else TRANSFORMS[self.transform]


def is_auto(setting: object) -> bool:
    """Whether a setting, which may be an array, is left to be chosen."""
    return isinstance(setting, str) and setting == AUTO


def with_assumptions(response: Response, limits: object, observations: Observations) -> Response:
    """The response with the limits that the data clearly keep to, if the setting is "auto".

    If none of n values breaks a rule, a new one does so with a chance of at most 1/(n + 1).
    """
    values = observations.values
    below, above = (values[observations.sides == side] for side in (BELOW, ABOVE))
    if is_auto(limits):
        low = -np.inf if len(below) else _piled_minimum(values)
        if np.isinf(low) and values.min() >= 0 and np.all(below > 0) and _is_amount(observations):
            low = 0.0
        high = np.inf if len(above) else 1.0 if _is_binary(observations) else _ceiling(values)
        response = replace(response, low=low, high=high)
    if _is_binary(observations) and (response.low, response.high) == (0, 1):
        return replace(response, transform=None).observed_as(values)  # It would only blur them.
    return response


def is_signed(observations: Observations) -> bool:
    """Whether the unit or the name says that the values may be negative, as temperatures may."""
    words = " ".join(words_of(observations.title))
    return bool(_SIGNED_UNIT.fullmatch(folded(observations.unit)) or _SIGNED_NAME.search(words))


def _is_amount(observations: Observations) -> bool:
    """Whether values that are never negative would stay so, wherever a trend may lead them."""
    values = observations.values
    if is_signed(observations):
        return False
    if not (observations.covariates or observations.others or observations.axis_columns):
        return True
    # An amount is measured as one, or shows its floor: it reaches zero, or leans away from it.
    unit = known_unit(observations.unit)
    leans = skewness(values) > 2 * np.sqrt(6 / len(values)) and values.min() < 2 * values.std()
    has_floor = observations.censored is not None or np.sum(values == 0) > 1
    return bool((unit and (unit.kind != "m" or unit.size < 0.1)) or leans or has_floor)


def is_whole(response: Response, limits: object, observations: Observations) -> bool:
    """Whether to assume whole numbers. Limits that were set to be open turn that off."""
    if not is_auto(limits) and np.isinf([response.low, response.high]).all():
        return False
    enough = _is_binary(observations) or np.sum(observations.sides == 0) >= _FEWEST_FOR_WHOLE
    return bool(enough and np.all(observations.values % 1 == 0))


def is_presence(response: Response, limits: object, observations: Observations) -> bool:
    """Whether to assume that a value can only be 0 or 1."""
    is_unit = (response.low, response.high, response.transform) == (0, 1, None)
    return is_unit and is_whole(response, limits, observations)


def is_pile(count: int, total: int) -> bool:
    """Whether this many values at a limit are a mass that needs a chance of its own."""
    return max(_FEWEST_IN_PILE, _LEAST_SHARE * total) <= count < total


def _is_binary(observations: Observations) -> bool:
    values = observations.values
    is_measured = observations.censored is None
    return bool(is_measured and np.ptp(values) == 1 and np.isin(values, (0, 1)).all())


def _ceiling(values: Floats) -> float:
    if np.isfinite(piled := -_piled_minimum(-values)):
        return piled + 0.0
    for ceiling in _USUAL_CEILINGS:
        near = int(np.sum(values >= _NEAR_CEILING * ceiling))
        if values.max() <= ceiling and is_pile(near, len(values)):
            return ceiling
    return np.inf


def _piled_minimum(values: Floats) -> float:
    """The least value if it is far commoner than those beside it, and otherwise −∞."""
    if not is_pile(int(np.sum(values == values.min())), len(values)):
        return -np.inf
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= _NEXT_VALUES:  # Among a few classes, the commonest proves nothing.
        return -np.inf
    stands_out = counts[0] >= _STANDS_OUT * counts[1 : 1 + _NEXT_VALUES].max()
    return float(distinct[0]) if stands_out else -np.inf
