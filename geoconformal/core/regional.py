"""A smooth regional surface, kriged from the means of a few hundred cells.

In a wide gap a target's nearest sites all huddle on one edge, and say little about the middle.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoconformal.core.arrays import Bools, Floats, Ints
from geoconformal.core.jit import kernel
from geoconformal.core.kernels import Field, cross_covariances
from geoconformal.core.kriging import Kriging
from geoconformal.core.sites import Sites, spread
from geoconformal.core.system import System
from geoconformal.core.table import Table

_MOST_CELLS = 300
_RUN = 256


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
    """The surface in dual form: a mean, plus a weighted sum of covariances with the cells."""

    centres: Floats
    weights: Floats
    mean: float
    roughness: Floats  # (2, cells): the spread within each cell, and its mean's leave-out error
    side: float

    @classmethod
    def fit(cls, kriging: Kriging, cells: Cells) -> tuple[Regional, System]:
        """The surface, and the kriging system of the cells that it came from."""
        sites, field = kriging.sites, kriging.field
        counts = np.bincount(cells.numbers)
        used = counts > 0

        def average(values: Floats) -> Floats:
            return np.asarray(np.bincount(cells.numbers, values)[used] / counts[used])

        centres, means = np.array([average(axis) for axis in sites.coords]), average(field.values)
        # A cell's mean is not the value at its centre, least of all where the values vary.
        within = np.maximum(average(field.values**2) - means**2, 0)
        noise = field.nugget / counts[used] + within / 4 + 1e-6 * field.sill
        system = System(Field(centres, means, noise, *field[3:]), kriging.table)
        errors = np.abs(system.residuals) / np.sqrt(np.maximum(system.diagonal, 1e-300))
        roughness = np.array([each / (each.mean() or 1) for each in (np.sqrt(within), errors)])
        mean = kriging.centre + system.mean
        return cls(centres, system.residuals, mean, roughness, cells.side), system

    def surface(self, table: Table, targets: Floats) -> Floats:
        """The regional prediction."""
        out, cross = np.empty(targets.shape[1]), np.empty((_RUN, len(self.weights)))
        for start in range(0, len(out), _RUN):
            run = np.ascontiguousarray(targets[:, start : start + _RUN])
            cross_covariances(table, self.centres, run, cross)
            out[start : start + _RUN] = cross[: run.shape[1]] @ self.weights
        return out + self.mean

    def roughness_at(self, targets: Floats) -> Floats:
        """Both kinds of roughness around each target, where 1 is the average."""
        out = np.empty((2, targets.shape[1]))
        _smooth(self.centres, self.roughness, self.side, np.ascontiguousarray(targets), out)
        return out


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
