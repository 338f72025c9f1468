"""Matérn covariances and their sums."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from geoconformal import checks
from geoconformal.core.arrays import Floats
from geoconformal.errors import InputError

_SMOOTHEST = 50


@dataclass(frozen=True)
class Matern:
    """A Matérn covariance: `partial_sill` ρ(d), plus `nugget` between a measurement and itself.

    ρ(d) = (d/φ)^κ K_κ(d/φ) / (2^(κ−1) Γ(κ)), where φ is `range` and κ is `smoothness`. `angle`
    is the azimuth of the long axis in degrees clockwise from north, and `ratio` is the short
    range over the long one. Covariances add with `+`.
    """

    nugget: float
    partial_sill: float
    range: float
    smoothness: float
    ratio: float = 1
    angle: float = 0

    def __post_init__(self) -> None:
        for field in fields(self):
            check = checks.positive if field.name in ("range", "smoothness") else checks.number
            object.__setattr__(self, field.name, check(field.name, getattr(self, field.name)))
        if min(self.nugget, self.partial_sill) < 0 or self.nugget + self.partial_sill == 0:
            raise InputError(
                "nugget and partial_sill are variances: neither may be negative, and one must be "
                f"above zero. They are {self.nugget:g} and {self.partial_sill:g}."
            )
        if not 0 < self.ratio <= 1:
            raise InputError(
                f"ratio is the short range over the long one, so above 0 and at most 1, not "
                f"{self.ratio:g}. Give the long range as range, and its azimuth as angle."
            )
        if self.smoothness > _SMOOTHEST:
            raise InputError(f"smoothness must be at most {_SMOOTHEST}, not {self.smoothness:g}.")

    @property
    def parts(self) -> tuple[Matern, ...]:
        """The terms of the sum, of which there is one."""
        return (self,)

    def __call__(self, distance: ArrayLike) -> Floats:
        """The covariance of two measurements at a distance along the long axis."""
        scaled = np.asarray(distance, dtype=np.float64) / self.range
        with np.errstate(all="ignore"):
            shape = scaled**self.smoothness * special.kv(self.smoothness, scaled)
        correlation = shape / (2 ** (self.smoothness - 1) * math.gamma(self.smoothness))
        # Either factor overflows at its own end, where the limit is plain.
        return self.partial_sill * np.where(np.isfinite(correlation), correlation, scaled < 1)

    def __add__(self, other: Covariance) -> Nested:
        return _add(self, other)

    def __str__(self) -> str:
        shown = [field.name for field in fields(self)][: 4 if self.ratio == 1 else 6]
        return f"Matern({', '.join(f'{name}={getattr(self, name):.6g}' for name in shown)})"


@dataclass(frozen=True)
class Nested:
    """A sum of Matérn covariances, as `+` makes it."""

    parts: tuple[Matern, ...]

    @property
    def nugget(self) -> float:
        """The parts' nuggets together."""
        return sum(part.nugget for part in self.parts)

    @property
    def partial_sill(self) -> float:
        """The parts' partial sills together."""
        return sum(part.partial_sill for part in self.parts)

    def __call__(self, distance: ArrayLike) -> Floats:
        """The covariance of two measurements at a distance along each part's long axis."""
        return np.asarray(sum(part(distance) for part in self.parts))

    def __add__(self, other: Covariance) -> Nested:
        return _add(self, other)

    def __str__(self) -> str:
        return " + ".join(map(str, self.parts))


Covariance = Matern | Nested


def _add(first: Covariance, second: object) -> Nested:
    if not isinstance(second, Covariance):
        raise InputError(f"Only a covariance can be added to a covariance, not {second!r}.")
    return Nested(first.parts + second.parts)
