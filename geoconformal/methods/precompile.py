"""Compiling the default method's later kernels in a second process, on the shell's first run.

Numba compiles one function at a time. While the first process imports the rest, reads the data and
compiles the neighbour search, this one puts the kriging in the cache for it.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.common.threads import thread_count
from geoconformal.core.compiled.jit import is_yet_to_be_cached
from geoconformal.core.compiled.lanes import LANES
from geoconformal.core.covariance.matern import Matern
from geoconformal.core.covariance.table import table_of
from geoconformal.core.kriging import algebra
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.core.kriging.regional import RegionalSurface, Squares
from geoconformal.core.neighbors.index import Neighbors
from geoconformal.core.sampling import square_numbers
from geoconformal.core.sites import Sites


@contextmanager
def compiling_alongside() -> Iterator[None]:
    """Run the second process, if the cache lacks the kriging and there is a core to spare."""
    if thread_count(None) == 1 or not is_yet_to_be_cached(algebra):
        yield
        return
    # It imports from where this process does, and not from the current folder.
    command, silent = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    paths = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, env=paths, stdin=silent, stdout=silent, stderr=silent) as other:
        try:
            yield
        finally:
            other.kill()


class _Unindexed(Sites):
    """Sites whose neighbours are made up, so that the search is not compiled here too."""

    @property
    def index(self) -> Any:
        return self

    def search(self, targets: Floats, count: int) -> Iterator[Neighbors]:
        members = np.add.outer(np.arange(targets.shape[1]), np.arange(count)).astype(np.int32)
        yield Neighbors(slice(0, len(members)), members, np.ones(members.shape))


def compile_kriging() -> None:
    """Call each kernel that this process can finish before the fit needs it, in that order."""
    coords, zeros = np.random.default_rng(0).random((3, 40)), np.zeros(40)
    sites = _Unindexed(coords, zeros, np.ones(40, int), zeros, zeros, 0.0)
    kriging = Kriging(sites, Matern(1, 1, 1, 1), None)
    places, values = np.ascontiguousarray(coords[None, :, : 2 * LANES]), np.zeros((1, 2, LANES))
    table = table_of(kriging.covariance)
    algebra.conditionals(table, places, 2.0, values, *np.empty((2, 1, LANES)))
    for count in (1, 32):  # Scattered targets have a kernel of their own.
        list(kriging.krige(Targets.at_sites(sites, np.arange(count)), 4))
    RegionalSurface.fit(kriging, Squares(square_numbers(coords, 9.0), 9.0)).roughness(coords)


if __name__ == "__main__":
    gc.disable()  # Compiling makes many objects, and this process ends soon.
    compile_kriging()
