"""Sorting points along a Hilbert curve, so that each is close to the one before it."""

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.compiled.jit import compiled_exactly

_BITS = 24


def hilbert_order(points: Floats) -> Ints:
    """The permutation that sorts points along a Hilbert curve on the map; ties keep their order."""
    if points.shape[1] == 0:
        return np.empty(0, np.intp)
    low = points[:2].min(axis=1)
    side = float((points[:2].max(axis=1) - low).max()) or 1.0
    keys = np.empty(points.shape[1], np.int64)
    _keys(np.ascontiguousarray(points), low, (2**_BITS - 1) / side, _TRANSITIONS, keys)
    # Sorting numbers is several times quicker than `argsort`, so each key carries its position.
    bits = len(keys).bit_length()
    keys >>= max(2 * _BITS + 1 + bits - 63, 0)
    return np.sort(keys << bits | np.arange(len(keys))) & (1 << bits) - 1


def _transitions() -> Ints:
    """The curve as a table: (orientation, 4 bits of x, 4 of y) to (8 bits of key, orientation)."""
    state, x, y = np.indices((4, 16, 16)).reshape(3, -1)
    swapped, mirrored, key = state & 1, state >> 1, np.zeros_like(state)
    for bit in (3, 2, 1, 0):
        right = (np.where(swapped, y, x) >> bit & 1) ^ mirrored
        upper = (np.where(swapped, x, y) >> bit & 1) ^ mirrored
        key = key << 2 | (3 * right) ^ upper
        swapped, mirrored = swapped ^ (1 - upper), mirrored ^ (right & (1 - upper))
    return np.asarray(key << 2 | mirrored << 1 | swapped, np.int16)


_TRANSITIONS = _transitions()


@compiled_exactly
def _keys(points: Floats, low: Floats, factor: float, transitions: Ints, keys: Ints) -> None:
    for i in range(len(keys)):
        x = np.int64((points[0, i] - low[0]) * factor)
        y = np.int64((points[1, i] - low[1]) * factor)
        # On a globe the far hemisphere lies under the near one, so it gets a curve of its own.
        key, state = np.int64(points[2, i] < 0), 0
        for shift in range(_BITS - 4, -1, -4):
            entry = transitions[state << 8 | (x >> shift & 15) << 4 | (y >> shift & 15)]
            key, state = key << 8 | entry >> 2, entry & 3
        keys[i] = key
