"""White noise that is a function of the place: it is hashed from the coordinates.

A generator would make the noise at one place depend on the places that were asked for before.
"""

from typing import Any

import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats
from geoconformal.core.compiled.jit import compiled, inlined

_BITS = 14
_NORMALS = special.ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS)
# The constants of SplitMix64 (Steele, Lea and Flood 2014).
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def add_noise(coords: Floats, std: Floats, key: int, out: Floats) -> None:
    """Add normal noise to `out`, which has a row for each place and a column for each draw."""
    bits = np.ascontiguousarray(coords + 0.0).view(np.uint64)  # Adding 0 turns −0 into 0.
    _add_noise(bits, np.ascontiguousarray(std), np.uint64(key), _NORMALS, out)


@inlined
def _mixed(state: Any) -> Any:
    state = (state ^ (state >> np.uint64(30))) * _FIRST
    state = (state ^ (state >> np.uint64(27))) * _SECOND
    return state ^ (state >> np.uint64(31))


@compiled
def _add_noise(bits: Any, std: Floats, key: Any, normals: Floats, out: Floats) -> None:
    for t in range(len(out)):
        state = key
        for axis in range(len(bits)):
            state = _mixed((state ^ bits[axis, t]) + _STEP)
        for draw in range(out.shape[1]):
            state += _STEP
            out[t, draw] += std[t] * normals[_mixed(state) >> np.uint64(64 - _BITS)]
