"""Folds for cross-validation, and how far from the data they test beside a map's cells."""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import spatial

from geoconformal.common import checks
from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.common.text import counted, short
from geoconformal.errors import InputError, Notice, Option
from geoconformal.geo.space import Space
from geoconformal.survey.density import cell_distances
from geoconformal.survey.sampling import assign_folds, even_sample, square_numbers

MAP_FARTHER = "map-farther"
"""The code of the notice that a map lies farther from the data than was tested."""

# Warn if this share of the cells lie farther from the data than 95% of the tested points. For
# sites at random the share is 5%, and small samples reach about 15% by chance.
_TOO_MANY = 0.25


def untested_distances(space: Space, coords: Floats, tested: Floats) -> tuple[Notice, ...]:
    """A notice, if many of a map's cells lie farther from the sites than the tested points did."""
    farthest = np.quantile(tested, 0.95)
    if (share := np.mean(cell_distances(coords, space.worldwide) > farthest)) < _TOO_MANY:
        return ()
    message = (
        f"{share:.0%} of a map's cells lie farther from the data than the "
        f"{f'{short(farthest)} {space.unit}'.strip()} that this tested, and their intervals are "
        f"likely wider. To test at their distances, use {Option('block_size', 'auto')}."
    )
    return (Notice.of(MAP_FARTHER, message),)


_FOLDS = 10
_FEWEST_BLOCKS = 3


class Folds(NamedTuple):
    """The fold of each row, and the blocks' side if the folds are made of blocks."""

    numbers: Ints
    block_size: float | None = None


def make_folds(
    space: Space, coords: Floats, groups: Ints | None, block_size: float | str | None, seed: int
) -> Folds:
    """Ten random folds that keep together each group, or else each site, and any block."""
    coords = coords[:MAP_AXES]
    places, site = np.unique(coords, axis=1, return_inverse=True)
    units = site if groups is None else np.unique(groups, return_inverse=True)[1]
    if block_size is None:
        return Folds(assign_folds(units, _FOLDS, np.random.default_rng(seed)))
    # A group goes with the block that holds its middle.
    middles = coords
    if groups is not None:
        middles = np.array([np.bincount(units, axis) / np.bincount(units) for axis in coords])
        middles = middles[:, units]
    if isinstance(block_size, str):
        checks.choice("block_size", block_size, ["auto"])
        return _like_a_map(cell_distances(places, space.worldwide), coords, middles, seed)
    side = checks.positive("block_size", block_size)
    blocks = _blocks(middles, side)
    if (count := blocks.max() + 1) < _FEWEST_BLOCKS:
        raise InputError(
            f"{Option('block_size', side)} gives only {counted(count, 'block')}. Use a size well "
            f"below the extent of {np.ptp(middles, axis=1).max():.4g} (metres, given a CRS)."
        )
    if count == site.max() + 1:
        raise InputError(
            f"No block holds two sites with {Option('block_size', side)}, so that would test no "
            "gap. The size is in metres, given a CRS."
        )
    return Folds(assign_folds(blocks, _FOLDS, np.random.default_rng(seed)), side)


def _blocks(coords: Floats, side: float) -> Ints:
    numbers = square_numbers(coords - coords.min(axis=1, keepdims=True), side)
    return np.unique(numbers, return_inverse=True)[1]


def _like_a_map(wanted: Floats, coords: Floats, middles: Floats, seed: int) -> Folds:
    """Choose a block size that puts held-out points as far from the data as a map's cells.

    The two sets of distances are compared as in Linnenbrink et al. (2024).
    """
    extent = float(np.ptp(coords, axis=1).max())
    order = np.lexsort(coords)
    tested = order[even_sample(len(order), 2000)]
    tried = []
    for side in np.geomspace(max(np.median(wanted) / 4, extent / 1e4), extent / 2.5, 12):
        side = float(f"{side:.2g}")
        if (blocks := _blocks(middles, side)).max() + 1 >= _FEWEST_BLOCKS:
            folds = assign_folds(blocks, _FOLDS, np.random.default_rng(seed))
            found = [
                spatial.KDTree(coords.T[folds != fold], balanced_tree=False).query(
                    coords.T[tested[folds[tested] == fold]]
                )[0]
                for fold in np.unique(folds[tested])
            ]
            tried.append(
                (scipy.stats.wasserstein_distance(np.hstack(found), wanted), Folds(folds, side))
            )
    if not tried:
        raise InputError(
            "The groups' middles are too close together to form blocks. Omit "
            f"{Option('block_size')}, to leave out whole groups."
        )
    return min(tried, key=lambda each: each[0])[1]
