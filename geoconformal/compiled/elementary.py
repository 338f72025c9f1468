"""Arithmetic on the features, in loops that compile to vector instructions.

Without AVX-512, NumPy takes logs and exponentials one number at a time, which would be a tenth
of a map's time. Here they are series.
"""

import math

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.compiled.jit import compiled, inlined

_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
_LOG_SERIES = tuple(2 / k for k in range(19, 0, -2))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


@inlined
def log(value: float) -> float:
    """The logarithm of a positive number."""
    # It is 2ᵉ m with m from √½ to √2, and log m = 2 atanh((m − 1)/(m + 1)).
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio, series = (mantissa - 1) / (mantissa + 1), 0.0
    for coefficient in _LOG_SERIES:
        series = series * ratio**2 + coefficient
    found: float = np.int32(exponent) * np.log(2.0) + ratio * series
    return found if value < np.inf else value


@inlined
def exp(power: float) -> float:
    """The exponential of a number, which is first clipped to ±30."""
    part, series = min(max(power, -30.0), 30.0) / 64, 0.0
    for coefficient in _EXP_SERIES:
        series = series * part + coefficient
    return series**64


@compiled
def take_logs(values: Floats, floor: float) -> None:
    """Replace each value v ≥ 0 of a vector by log(v + floor)."""
    for i in range(len(values)):
        values[i] = log(values[i] + floor)


@compiled
def bump(places: Floats, x: float, y: float, z: float, out: Floats) -> None:
    """Fill `out` with exp(−d²), where d² is a place's squared distance from x, y, z, up to 30."""
    for i in range(len(out)):
        out[i] = exp(-((places[0, i] - x) ** 2 + (places[1, i] - y) ** 2 + (places[2, i] - z) ** 2))


@compiled
def add_clipped(features: Floats, terms: Floats, out: Floats) -> None:
    """Add two weighted sums of clipped features to the two rows of `out`.

    The rows of `terms` are each feature's least and greatest value, and its two weights.
    """
    for k in range(len(features)):
        least, most, first, second = terms[0, k], terms[1, k], terms[2, k], terms[3, k]
        for i in range(features.shape[1]):
            value = min(max(features[k, i], least), most)
            out[0, i] += first * value
            out[1, i] += second * value
