"""Searching short arrays in SIMD lanes, which the compiler does not do for floats by itself.

With a `sign` of −1, each function looks at the negated values.
"""

from typing import Any

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.compiled.jit import inlined_exactly
from geoconformal.compiled.lanes import LANES, at_most, filled, greatest, larger, load, not_in_lanes

BITS = 3 * LANES
"""How many values `bits_at_most` takes at a time: the whole lanes that fit a signed integer."""


@inlined_exactly
def largest(sign: float, values: Floats, size: int) -> float:
    """The largest of the first `size` values."""
    lanes, whole = filled(-np.inf), size - size % LANES
    for i in range(0, whole, LANES):
        lanes = larger(lanes, sign * load(values, i))
    result = greatest(lanes)
    for i in range(whole, size):
        not_in_lanes()
        result = max(result, sign * values[i])
    return result


@inlined_exactly
def bits_at_most(sign: float, values: Floats, start: Any, stop: int, bound: float) -> int:
    """A bit for each value from `start` on, which is set if it is at most the bound.

    Visiting the set bits is quicker than a branch for each value, which is often mispredicted.
    The array must go on for `LANES` values after `stop`.
    """
    bits, length = 0, min(stop - start, BITS)
    for i in range(0, length, LANES):
        bits |= at_most(sign * load(values, start + i), bound) << i
    return bits & ((1 << length) - 1)
