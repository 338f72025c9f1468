"""Quantile functions as tables, for the kinds that reshape them."""

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.methods.distribution import Distribution

_TAILS = 0, 0.0005, 0.0025, 0.005, 0.01, 0.025, 0.0375, 0.05, 0.075, 0.1, 0.15, 0.25, 0.375, 0.5

CHANCES = np.array([*(1 - each for each in _TAILS), *_TAILS[-2::-1]])[:, None]
"""The chances of lying above a quantile at which it is tabulated, as a descending column.

Between them it is interpolated, since conformal quantiles move in steps, which would show as
creases on a map.
"""


def tabulate(distribution: Distribution) -> Floats:
    """The quantiles, with a row for each of `CHANCES` and a column for each target."""
    return np.minimum([distribution.quantile(1 - each) for each in CHANCES[:, 0]], 1e300)


def interpolate(values: Floats | float, old: Floats, new: Floats) -> Floats:
    """Interpolate linearly, with a column of knots for each target. `old` must ascend."""
    out = new[0]
    for k in range(len(old) - 1):
        width = old[k + 1] - old[k]
        share = np.clip(values - old[k], 0, width) / np.maximum(width, 1e-300)
        out = out + np.where(values > old[k + 1], 1, share) * (new[k + 1] - new[k])
    return np.asarray(out)
