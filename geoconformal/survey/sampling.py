"""Ways to pick and group points: even samples, squares on the map, and folds."""

import numpy as np

from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.compiled.jit import compiled
from geoconformal.compiled.lanes import not_in_lanes

PRIME = 65_521
"""For hashing the numbers of squares."""


def even_sample(total: int, most: int) -> Ints:
    """At most `most` evenly spaced positions among `total`."""
    count = min(total, most)
    return np.arange(count) * total // count


def even_runs(total: int, most: int, length: int) -> Ints:
    """About `most` positions in evenly spaced runs. Sites in a run are cheap to krige together."""
    if total <= most:
        return np.arange(total)
    return (even_sample(total, most // length)[:, None] + np.arange(length)).ravel()


def assign_folds(groups: Ints, count: int, rng: np.random.Generator | None = None) -> Ints:
    """Each row's fold, with the rows of a group kept together.

    Groups are numbered from 0. They take turns among the folds: in a random order with `rng`, and
    otherwise in their own.
    """
    turns = groups if rng is None else rng.permutation(groups.max() + 1)[groups]
    return np.asarray(turns % count)


def square_numbers(coords: Floats, side: float, angle: float = 0.0, shift: float = 0.0) -> Ints:
    """A number for the square that each point lies in; on a globe the squares are cubes.

    The squares are turned by `angle`, in radians, and moved by `shift` times their side.
    """
    numbers = np.empty(coords.shape[1], np.int64)
    _number_squares(np.ascontiguousarray(coords[:MAP_AXES]), side, angle, shift, numbers)
    return numbers


@compiled
def _number_squares(coords: Floats, side: float, angle: float, shift: float, out: Ints) -> None:
    cos, sin = np.cos(angle) / side, np.sin(angle) / side
    for i in range(len(out)):
        not_in_lanes()
        east = np.int64(np.floor(cos * coords[0, i] - sin * coords[1, i] + shift))
        north = np.int64(np.floor(sin * coords[0, i] + cos * coords[1, i] + shift))
        up = np.int64(np.floor(coords[2, i] / side + shift))
        out[i] = (east * 2_097_143 + north) * 2_097_133 + up


def resampled(weights: Floats) -> Ints:
    """As many positions as there are weights, each repeated in proportion to its own."""
    ends = np.cumsum(weights)
    middles = (np.arange(len(ends)) + 0.5) * (ends[-1] / len(ends))
    return np.asarray(np.searchsorted(ends, middles))


def effective_weights(areas: Floats, weights: Floats | None = None) -> Floats:
    """Weights times areas, scaled so that their sum is Kish's effective number of cases."""
    weighted = areas if weights is None else weights * areas
    return np.asarray(weighted * weighted.sum() / (weighted @ areas))
