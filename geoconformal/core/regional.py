"""A smooth regional surface, kriged from the means of a few hundred cells.

In a wide gap a target's nearest sites all huddle on one edge, and say little about the middle.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoconformal.core.arrays import Bools, Floats, Ints
from geoconformal.core.covariance import Covariance
from geoconformal.core.jit import kernel
from geoconformal.core.kernels import Field
from geoconformal.core.kriging import Kriging
from geoconformal.core.sites import Sites, spread
from geoconformal.core.system import System
from geoconformal.core.table import table_of

_MOST_CELLS = 300
_RUN = 512


def cubes(coords: Floats, side: float, angle: float = 0.0, shift: float = 0.0) -> Ints:
    """A number for the cube that each point lies in, in a lattice turned and shifted so."""
    numbers = np.empty(coords.shape[1], np.int64)
    _cubes(np.ascontiguousarray(coords), side, angle, shift, numbers)
    return numbers


@kernel
def _cubes(coords: Floats, side: float, angle: float, shift: float, numbers: Ints) -> None:
    cos, sin = np.cos(angle) / side, np.sin(angle) / side
    for i in range(len(numbers)):
        east = int(np.floor(cos * coords[0, i] - sin * coords[1, i] + shift))
        north = int(np.floor(sin * coords[0, i] + cos * coords[1, i] + shift))
        up = int(np.floor(coords[2, i] / side + shift))
        numbers[i] = (east * 2_097_143 + north) * 2_097_133 + up


class Cells(NamedTuple):
    """The cell of each site, numbered from 0."""

    numbers: Ints
    side: float

    @classmethod
    def cover(cls, sites: Sites) -> Cells:
        """The smallest cells of which the sites fill no more than a few hundred."""
        sample = sites.coords[:, spread(len(sites), 5000)]
        side = sites.extent / 4
        while side > sites.extent / 1000 and len(set(cubes(sample, side / 1.2))) < _MOST_CELLS:
            side /= 1.2
        return cls(np.unique(cubes(sites.coords, side), return_inverse=True)[1], side)

    def take(self, keep: Bools) -> Cells:
        return Cells(self.numbers[keep], self.side)


@dataclass(frozen=True, eq=False)
class Regional:
    """The cells that hold sites, and how to krige them."""

    centres: Floats
    means: Floats  # less `centre`
    counts: Ints
    variances: Floats  # within each cell
    side: float
    covariance: Covariance
    centre: float
    ordinary: bool

    @classmethod
    def fit(cls, kriging: Kriging, cells: Cells) -> Regional:
        counts, values = np.bincount(cells.numbers), kriging.field.values
        used = counts > 0

        def average(values: Floats) -> Floats:
            return np.asarray(np.bincount(cells.numbers, values)[used] / counts[used])

        centres, means = np.array([average(axis) for axis in kriging.sites.coords]), average(values)
        variances = np.maximum(average(values**2) - means**2, 0)
        model = kriging.covariance, kriging.centre, kriging.mean is None
        return cls(centres, means, counts[used], variances, cells.side, *model)

    def at(self, targets: Floats) -> Floats:
        """Four rows: the surface, its standard error, and two kinds of roughness nearby.

        These are the spread within cells and the error in leaving a cell out; 1 is the average.
        """
        system = self._system
        errors = np.abs(system.residuals) / np.sqrt(np.maximum(system.diagonal, 1e-300))
        roughness = np.array([each / (each.mean() or 1) for each in (self.variances**0.5, errors)])
        out = np.empty((4, targets.shape[1]))
        for start in range(0, out.shape[1], _RUN):
            run = slice(start, start + _RUN)
            out[:2, run] = system.predict(np.ascontiguousarray(targets[:, run]))
        out[0] += self.centre
        _smooth(self.centres, roughness, self.side, np.ascontiguousarray(targets), out[2:])
        return out

    @cached_property
    def _system(self) -> System:
        sill, nugget = self.covariance.partial_sill, self.covariance.nugget
        # A cell's mean is not the value at its centre, least of all where the values vary.
        noise = nugget / self.counts + self.variances / 4 + 1e-8 * sill
        field = Field(
            self.centres, self.means, noise, sill, max(nugget, 1e-10 * sill), self.ordinary
        )
        return System(field, table_of(self.covariance))


@kernel
def _smooth(centres: Floats, pairs: Floats, side: float, targets: Floats, out: Floats) -> None:
    for t in range(targets.shape[1]):
        x, y, z = targets[0, t], targets[1, t], targets[2, t]
        total = first = second = 0.0
        for i in range(centres.shape[1]):
            squared = (centres[0, i] - x) ** 2 + (centres[1, i] - y) ** 2 + (centres[2, i] - z) ** 2
            weight = (side**2 / (squared + side**2)) ** 2
            total += weight
            first += weight * pairs[0, i]
            second += weight * pairs[1, i]
        out[0, t], out[1, t] = first / total, second / total
