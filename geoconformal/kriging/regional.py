"""A smooth regional surface, kriged from the means of a few hundred squares.

In a wide gap a target's nearest sites all lie on one edge, and say little about the middle.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.compiled.jit import compiled
from geoconformal.kriging.algebra import SiteArrays, cross_covariances
from geoconformal.kriging.covariance import Matern, table_of, tabulate
from geoconformal.kriging.krige import Kriging
from geoconformal.kriging.system import GlobalSystem
from geoconformal.survey.sampling import even_sample, square_numbers

_MOST_SQUARES = 300
_RUN = 512
_CLEAR_GAIN = 1.0
# The ranges, as shares of the extent, and smoothnesses that are tried for the long part.
_LONG_SHAPES = (1, 0.5), (0.15, 0.5), (0.3, 1.5), (0.1, 1.5)


class Squares(NamedTuple):
    """The square of each site, numbered from 0."""

    numbers: Ints
    side: float
    long_part: Matern | None = None  # what their means vary by, beyond the sites' covariance

    @classmethod
    def cover(cls, kriging: Kriging) -> Squares:
        """The finest grid of squares in which no more than a few hundred hold sites."""
        sites = kriging.sites
        sample = sites.coords[:, even_sample(len(sites), 5000)]
        side = sites.extent / 4
        while (
            side > sites.extent / 1000
            and len(np.unique(square_numbers(sample, side / 1.2))) < _MOST_SQUARES
        ):
            side /= 1.2
        squares = cls(np.unique(square_numbers(sites.coords, side), return_inverse=True)[1], side)
        return squares._replace(long_part=RegionalSurface.fit(kriging, squares).fit_long_part())

    def take(self, keep: Bools) -> Squares:
        """The squares of a subset of the sites."""
        return self._replace(numbers=self.numbers[keep])


@dataclass(frozen=True, eq=False)
class RegionalSurface:
    """The means of the squares that hold sites, from which the surface is kriged."""

    kriging: Kriging  # of the sites
    centres: Floats
    means: Floats  # less `kriging.centre`
    counts: Ints
    variances: Floats  # within each square
    side: float
    long_part: Matern | None

    def __post_init__(self) -> None:
        # Compiled code does not check its indexes, and these may come from a damaged file.
        if self.centres.shape != (len(self.kriging.sites.coords), len(self.means)):
            raise ValueError("its arrays do not fit together")

    @classmethod
    def fit(cls, kriging: Kriging, squares: Squares) -> RegionalSurface:
        """Average the sites in each square."""
        # Sites of one square mostly follow each other, and a run is quick to add up.
        numbers, values = squares.numbers, kriging.arrays.values
        starts = np.flatnonzero(np.append(True, numbers[1:] != numbers[:-1]))
        counts = np.bincount(numbers[starts], np.diff(starts, append=len(numbers))).astype(np.intp)
        used = counts > 0

        def average(values: Floats) -> Floats:
            sums = np.bincount(numbers[starts], np.add.reduceat(values, starts))
            return np.asarray(sums[used] / counts[used])

        centres, means = np.array([average(axis) for axis in kriging.sites.coords]), average(values)
        variances = np.maximum(average(values**2) - means**2, 0)
        return cls(
            kriging, centres, means, counts[used], variances, squares.side, squares.long_part
        )

    def fit_long_part(self) -> Matern | None:
        """A further covariance of long range, if the means are clearly likelier with one.

        A covariance that suits near sites can miss how clusters of them differ, and the surface
        would then fall back to the overall mean between clusters.
        """
        sites, system = self.kriging.sites, self._system
        if (variance := float(self.means.var())) == 0 or len(self.means) < 10:
            return None
        # In the basis that whitens the means and makes the long part diagonal, each sill is cheap.
        white, unit = system.root @ self.means, system.root.sum(axis=1)
        matrix = np.empty(system.root.shape)
        precision = system.root.T @ system.root - np.outer(system.unit, system.unit / system.total)
        best, least = None, np.inf
        for reach, smooth in _LONG_SHAPES:
            shape = Matern(0, 1, reach * sites.extent, smooth)
            table = tabulate(shape, (sites.extent / 1e4, 100 * sites.extent), bits=1)
            cross_covariances(table, self.centres, self.centres, matrix)
            if system.residuals @ matrix @ system.residuals < np.vdot(precision, matrix):
                continue  # The likelihood falls as soon as any of this part is added.
            scales, basis = np.linalg.eigh(system.root @ matrix @ system.root.T)
            values, ones = white @ basis, unit @ basis
            for sill in (0, *(variance * np.geomspace(0.02, 20, 16))):
                weights = 1 / (1 + sill * np.maximum(scales, 0))
                total = weights @ ones**2
                squares = weights @ values**2 - (weights @ (values * ones)) ** 2 / total
                loss = (squares - np.log(weights).sum() + np.log(total)) / 2 + _CLEAR_GAIN * (
                    sill > 0
                )
                if loss < least:
                    best, least = replace(shape, partial_sill=sill) if sill else None, loss
        return best

    @property
    def is_slow(self) -> bool:
        """Whether the surface takes longer at a target than all the rest of its kriging."""
        return len(self.means) > _MOST_SQUARES / 2

    def at(self, targets: Floats) -> Floats:
        """Two rows: the surface at the targets, and its standard error."""
        out = np.empty((2, targets.shape[1]))
        for start in range(0, out.shape[1], _RUN):
            run = slice(start, start + _RUN)
            out[:, run] = self._system.predict(np.ascontiguousarray(targets[:, run]))
        out[0] += self.kriging.centre
        return out

    def roughness(self, targets: Floats) -> Floats:
        """Two measures of roughness near the targets, whose average is 1.

        They are how the values vary within squares, and the error in predicting one from the rest.
        """
        system = self._system
        errors = np.abs(system.residuals) / np.sqrt(np.maximum(system.diagonal, 1e-300))
        roughness = np.array([each / (each.mean() or 1) for each in (self.variances**0.5, errors)])
        out = np.empty((2, targets.shape[1]))
        _smooth(self.centres, roughness, self.side, np.ascontiguousarray(targets), out)
        return out

    @cached_property
    def _system(self) -> GlobalSystem:
        covariance, ordinary = self.kriging.covariance, self.kriging.mean is None
        covariance = covariance + self.long_part if self.long_part else covariance
        sill, nugget = covariance.partial_sill, covariance.nugget
        # A square's mean is not the value at its centre, least of all where the values vary.
        noise = nugget / self.counts + self.variances / 4 + 1e-8 * sill
        # A square may hold one group only, and a target is of another.
        shared = self.kriging.group_variance or 0
        nugget = max(nugget, 1e-10 * sill) + shared
        arrays = SiteArrays(self.centres, self.means, noise + shared, sill, nugget, ordinary)
        return GlobalSystem(arrays, table_of(covariance))


@compiled
def _smooth(centres: Floats, roughness: Floats, side: float, targets: Floats, out: Floats) -> None:
    """Average two values of each square, with weights that fall with distance on the map."""
    for t in range(targets.shape[1]):
        x, y, z = targets[0, t], targets[1, t], targets[2, t]
        total = first = second = 0.0
        for i in range(centres.shape[1]):
            squared = (centres[0, i] - x) ** 2 + (centres[1, i] - y) ** 2 + (centres[2, i] - z) ** 2
            weight = (side**2 / (squared + side**2)) ** 2
            total += weight
            first += weight * roughness[0, i]
            second += weight * roughness[1, i]
        out[0, t], out[1, t] = first / total, second / total
