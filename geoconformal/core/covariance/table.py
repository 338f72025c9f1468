"""A covariance as a table of polynomials, so that compiled code never calls a Bessel function.

The table has one polynomial for each piece of the range of distances. A piece is numbered by
the leading bits of the squared distance: its exponent and the top of its mantissa. That spaces the
pieces logarithmically without taking a logarithm or a root.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.core.axes import Axis
from geoconformal.core.compiled.lanes import PIECE, aligned_zeros
from geoconformal.core.covariance.matern import Covariance, Matern, range_along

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
