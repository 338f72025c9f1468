"""Matérn covariances and their sums, and the tables through which compiled code reads them."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from geoconformal.common import checks
from geoconformal.common.arrays import Axis, Floats
from geoconformal.compiled.lanes import PIECE, aligned_zeros
from geoconformal.errors import InputError

_SMOOTHEST = 50


@dataclass(frozen=True)
class Matern:
    """A Matérn covariance: how alike two measurements are, by the distance between them.

    It is `partial_sill` × ρ(d), plus `nugget` between a measurement and itself, where
    ρ(d) = (d/φ)^κ K_κ(d/φ) / (2^(κ−1) Γ(κ)). Covariances add with `+`.

    Parameters
    ----------
    nugget : float
        The variance that a measurement shares with no other, such as its error.
    partial_sill : float
        The variance that varies smoothly in space.
    range : float
        φ, the distance over which likeness fades along the long axis; in metres, given a CRS.
    smoothness : float
        κ. At 0.5 the covariance is exponential; larger values give smoother surfaces.
    ratio : float
        The short range over the long one; 1 is the same in every direction.
    angle : float
        The azimuth of the long axis, in degrees clockwise from north.
    time_range, z_range : float, optional
        φ along time, in days or in the unit of a column of numbers, and along z, in its unit. A
        term without one does not change along that axis; if no term has one, it is fitted.

    Examples
    --------
    >>> import geoconformal as gc
    >>> print(gc.Matern(nugget=1, partial_sill=3, range=200, smoothness=0.5))
    Matern(nugget=1, partial_sill=3, range=200, smoothness=0.5)
    """

    nugget: float
    partial_sill: float
    range: float
    smoothness: float
    ratio: float = 1
    angle: float = 0
    time_range: float | None = None
    z_range: float | None = None

    def __post_init__(self) -> None:
        for name in self._names:
            check = checks.positive if name.endswith(("range", "smoothness")) else checks.number
            object.__setattr__(self, name, check(name, getattr(self, name)))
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
        """The covariance of two different measurements, which leaves out the nugget.

        Parameters
        ----------
        distance : array_like
            Distances along the long axis.

        Returns
        -------
        numpy.ndarray
            The covariance at each distance.

        Examples
        --------
        >>> import geoconformal as gc
        >>> gc.Matern(1, 3, 200, 0.5)([0, 200]).round(2)
        array([3. , 1.1])
        """
        relative = np.asarray(distance, dtype=np.float64) / self.range
        if self.smoothness == 0.5:  # The usual case needs no Bessel function, which is slow.
            return self.partial_sill * np.exp(-relative)
        with np.errstate(all="ignore"):
            shape = relative**self.smoothness * special.kv(self.smoothness, relative)
        correlation = shape / (2 ** (self.smoothness - 1) * math.gamma(self.smoothness))
        # Either factor overflows at its own end, where the correlation is 1 or 0.
        return self.partial_sill * np.where(np.isfinite(correlation), correlation, relative < 1)

    def __add__(self, other: Covariance) -> Nested:
        return _add(self, other)

    @property
    def _names(self) -> list[str]:
        """The names of the fields, without `time_range` and `z_range` where they are not set."""
        unset = [name for name in ("time_range", "z_range") if getattr(self, name) is None]
        return [field.name for field in fields(self) if field.name not in unset]

    def __repr__(self) -> str:
        shown = (f"{name}={getattr(self, name)!r}" for name in self._names)
        return f"{type(self).__name__}({', '.join(shown)})"

    def __str__(self) -> str:
        shown = [name for name in self._names if self.ratio < 1 or name not in ("ratio", "angle")]
        return f"Matern({', '.join(f'{name}={getattr(self, name):.6g}' for name in shown)})"


@dataclass(frozen=True)
class Nested:
    """A sum of Matérn covariances, for values that vary over both short and long distances.

    Parameters
    ----------
    parts : tuple of Matern
        The terms. Adding covariances with `+` is the usual way to make one.

    Examples
    --------
    >>> import geoconformal as gc
    >>> both = gc.Matern(1, 3, 50, 0.5) + gc.Matern(0, 2, 900, 1.5)
    >>> isinstance(both, gc.Nested), both.partial_sill
    (True, 5.0)
    """

    parts: tuple[Matern, ...]

    def __post_init__(self) -> None:
        parts = tuple(self.parts) if np.iterable(self.parts) else ()
        if not parts or not all(isinstance(part, Matern) for part in parts):
            raise InputError(f"parts must be one or more Matern covariances, not {self.parts!r}.")
        object.__setattr__(self, "parts", parts)

    @property
    def nugget(self) -> float:
        """The parts' nuggets together."""
        return sum(part.nugget for part in self.parts)

    @property
    def partial_sill(self) -> float:
        """The parts' partial sills together."""
        return sum(part.partial_sill for part in self.parts)

    def __call__(self, distance: ArrayLike) -> Floats:
        """The covariance of two different measurements, which leaves out the nugget.

        Parameters
        ----------
        distance : array_like
            Distances along each part's long axis.

        Returns
        -------
        numpy.ndarray
            The sum of the parts' covariances at each distance.

        Examples
        --------
        >>> import geoconformal as gc
        >>> (gc.Matern(1, 3, 50, 0.5) + gc.Matern(0, 2, 900, 1.5))([0, 200]).round(2)
        array([5.  , 2.01])
        """
        return np.asarray(sum(part(distance) for part in self.parts))

    def __add__(self, other: Covariance) -> Nested:
        return _add(self, other)

    def __str__(self) -> str:
        return " + ".join(map(str, self.parts))


Covariance = Matern | Nested


def range_along(part: Matern, axis: str) -> float:
    """A term's range along "time" or "z"; infinite if it does not change along it."""
    return getattr(part, f"{axis}_range") or math.inf


def _add(first: Covariance, second: object) -> Nested:
    if not isinstance(second, Covariance):
        raise InputError(f"Only a covariance can be added to a covariance, not {second!r}.")
    return Nested(first.parts + second.parts)


# A covariance as a table of polynomials, so that compiled code never calls a Bessel function.
# The table has one polynomial for each piece of the range of distances. A piece is numbered by
# the leading bits of the squared distance: its exponent and the top of its mantissa. That spaces
# the pieces logarithmically without taking a logarithm or a root.

_NODES = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2
_INTERPOLATION = np.linalg.inv(np.vander(_NODES, increasing=True)).T


class CovarianceTable(NamedTuple):
    """A tabulated covariance, with a set of polynomials for each anisotropy among its parts."""

    coefficients: Floats  # (directions, pieces, 8): a quintic in the position within the piece
    anisotropy: Floats  # (directions, 2, 2): maps an offset to one along and across the long axis
    stretch: Floats  # (directions, axes): what an offset along each further axis is multiplied by
    shift: int  # how many low bits of a squared distance give the position within its piece
    first: int  # the leading bits that name piece 0
    group_variance: float  # what a group shares; unless negative, the last axis is the group


@lru_cache(maxsize=16)
def table_of(
    covariance: Covariance, group_variance: float | None = None, axes: tuple[Axis, ...] = ()
) -> CovarianceTable:
    """Tabulate a covariance over all distances, to about 1e-12 of the sill."""
    ranges = [part.range for part in covariance.parts]
    span = min(ranges) * 2.0**-36, max(ranges) * 2.0**10
    return tabulate(covariance, span, 4, group_variance, axes)


def tabulate(
    covariance: Covariance,
    span: tuple[float, float],
    bits: int,
    group_variance: float | None = None,
    axes: tuple[Axis, ...] = (),
) -> CovarianceTable:
    """Tabulate between two distances, with 2^bits pieces to each octave of their squares."""
    shift = 52 - bits
    # Piece 0 is flat, so it must lie beyond what rounding can reach.
    first, last = ((np.square(span).view(np.int64) >> shift) + np.array([-2, 1])).tolist()
    edges = (np.arange(first, last + 2) << shift).view(np.float64)
    distances = np.sqrt(edges[:-1, None] + np.diff(edges)[:, None] * _NODES)

    directions: dict[tuple[float, ...], list[Matern]] = {}
    for part in covariance.parts:
        directions.setdefault((*anisotropy_matrix(part), *stretches(part, axes)), []).append(part)
    coefficients = aligned_zeros(len(directions), len(distances), PIECE)
    for pieces, parts in zip(coefficients, directions.values(), strict=True):
        values = np.sum([part(distances[1:]) for part in parts], axis=0)
        pieces[1:, :6] = (values - values[:, :1]) @ _INTERPOLATION
        pieces[1:, 0] += values[:, 0]
        pieces[0, 0] = sum(part.partial_sill for part in parts)
    keys = np.array(list(directions))
    anisotropy, stretch = keys[:, :4].reshape(-1, 2, 2).copy(), keys[:, 4:].copy()
    shared = -1.0 if group_variance is None else float(group_variance)
    return CovarianceTable(coefficients, anisotropy, stretch, shift, first, shared)


def stretches(part: Matern, axes: tuple[Axis, ...]) -> list[float]:
    """For each time or z axis, the factor from its offsets to this term's map distances."""
    return [part.range / (range_along(part, axis.name) * axis.scale) for axis in axes]


def anisotropy_matrix(part: Matern) -> tuple[float, ...]:
    """The matrix, row by row, that maps an offset to one along and across the long axis."""
    if part.ratio == 1:
        return 1.0, 0.0, 0.0, 1.0
    east, north = math.sin(math.radians(part.angle)), math.cos(math.radians(part.angle))
    return east, north, north / part.ratio, -east / part.ratio
