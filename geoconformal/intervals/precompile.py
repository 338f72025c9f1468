"""A program that compiles the default method's later kernels, for the shell's first run.

Numba compiles one function at a time. While the first process imports the rest, reads the data and
compiles the neighbour search, this one puts the kriging in the cache for it.
"""

import gc
from collections.abc import Iterator
from typing import Any

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.compiled.elementary import add_clipped, bump, take_logs
from geoconformal.compiled.lanes import LANES
from geoconformal.intervals.features import Neighborhoods
from geoconformal.intervals.widths import fit_coefficients
from geoconformal.kriging import algebra
from geoconformal.kriging.covariance import Matern, table_of
from geoconformal.kriging.krige import Kriging, Targets
from geoconformal.kriging.regional import RegionalSurface, Squares
from geoconformal.neighbors.index import Neighbors
from geoconformal.survey.sampling import square_numbers
from geoconformal.survey.sites import Sites


class _Unindexed(Sites):
    """Sites whose neighbours are made up, so that the search is not compiled here too."""

    @property
    def index(self) -> Any:
        return self

    def search(self, targets: Floats, count: int) -> Iterator[Neighbors]:
        members = np.add.outer(np.arange(targets.shape[1]), np.arange(count)).astype(np.int32)
        yield Neighbors(slice(0, len(members)), members, np.ones(members.shape))


def compile_kriging() -> None:
    """Call each kernel that a fit needs after the search, in that order."""
    coords, zeros = np.random.default_rng(0).random((3, 40)), np.zeros(40)
    sites = _Unindexed(coords, zeros, np.ones(40, int), zeros, zeros, 0.0)
    kriging = Kriging(sites, Matern(1, 1, 1, 1), None)
    places, values = np.ascontiguousarray(coords[None, :, : 2 * LANES]), np.zeros((1, 2, LANES))
    table = table_of(kriging.covariance)
    algebra.conditionals(table, places, 2.0, values, *np.empty((2, 1, LANES)))
    Neighborhoods.measure(kriging, Targets.at_sites(sites, np.arange(1)), 4)
    take_logs(np.zeros(1), 1.0)
    bump(coords, 0.0, 0.0, 0.0, np.empty(40))
    fit_coefficients(coords, zeros, zeros + 1, np.arange(40) % 2, np.zeros((2, 3)))
    RegionalSurface.fit(kriging, Squares(square_numbers(coords, 9.0), 9.0)).roughness(coords)
    add_clipped(coords, np.zeros((4, 3)), np.zeros((2, 40)))


if __name__ == "__main__":
    gc.disable()  # Compiling makes many objects, and this process ends soon.
    compile_kriging()
