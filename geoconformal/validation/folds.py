"""Folds for cross-validation, and how far from the data they test beside a map's cells."""

import itertools
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import spatial

from geoconformal.common import checks
from geoconformal.common.arrays import MAP_AXES, Bools, Floats, Ints
from geoconformal.common.columns import entries_of, find_column, matching
from geoconformal.common.text import counted, folded, short
from geoconformal.errors import InputError, Notice, Option
from geoconformal.geo.space import Space
from geoconformal.read.observations import Observations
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


_FOLDS, _MOST_FOLDS = 10, 500
_FEWEST_BLOCKS = 3


class Folds(NamedTuple):
    """The fold of each row, and the blocks' side if the folds are made of blocks."""

    numbers: Ints  # −1 for a row that is never tested
    block_size: float | None = None
    labels: Any = None  # the user's own for each row, if they gave any
    training: dict[int, Ints] | None = None  # the rows to fit on for each fold, if not all the rest

    @property
    def names(self) -> Any:
        """Each row's fold as the user knows it."""
        return self.numbers if self.labels is None else self.labels

    def fitted_on(self, fold: int) -> Bools:
        """Which rows the model for a fold is fitted on."""
        if self.training is None:
            return np.asarray(self.numbers != fold)
        return np.isin(np.arange(len(self.numbers)), self.training[fold])


def read_folds(given: Any, data: Observations, seed: int) -> Folds:
    """The folds in a column, in an array of labels, or from a splitter such as scikit-learn's."""
    if hasattr(given, "split") and not isinstance(given, str):
        folds = _from_splitter(given, data)
    elif isinstance(given, Integral) and not matching(data.table.columns, given):
        count, rng = checks.whole("folds", given, 2), np.random.default_rng(seed)
        units = data.x + 1j * data.y if data.groups is None else data.groups
        folds = Folds(assign_folds(np.unique(units, return_inverse=True)[1], count, rng))
    else:
        labels = _labels(given, data)
        # As in `where`, entries that differ only in case or spacing are one.
        keys = pd.Series(entries_of(labels)).map(folded).replace("", None)
        folds = Folds(pd.factorize(keys, sort=True)[0], labels=labels.to_numpy())
    if not 1 <= (count := folds.numbers.max() + 1) <= _MOST_FOLDS or not folds.fitted_on(0).any():
        raise InputError(
            f"{Option('folds')} gives {counted(count, 'fold')}. Each needs a fit of its own on the "
            f"other rows, so give from 2 to {_MOST_FOLDS}."
        )
    return folds


def _labels(given: Any, data: Observations) -> pd.Series:
    table = data.table
    if np.ndim(given) == 0:
        if table.columns.empty:
            raise InputError(
                "The model holds no columns, as it was saved or fitted on arrays. Give "
                f"{Option('folds')} as labels, or fit again."
            )
        return table[find_column(list(table.columns), given, "The table of observations")]
    is_labelled = isinstance(given, pd.Series) and given.index.is_unique
    if is_labelled and table.index.isin(given.index).all():
        return given.loc[table.index]
    if np.shape(given) != (len(data),):
        raise InputError(
            f"{Option('folds')} has the shape {np.shape(given)}, and the model has {len(data):,} "
            "observations. If rows were left out, give a column's name or a Series."
        )
    return pd.Series(given)


def _from_splitter(splitter: Any, data: Observations) -> Folds:
    """The splitter sees x and y as the table, the values, and any groups that were named."""
    numbers, training = np.full(len(data), -1), {}
    takes_groups = data.groups is not None and "Group" in type(splitter).__name__
    groups = {"groups": data.groups} if takes_groups else {}
    try:
        splits = splitter.split(np.column_stack([data.x, data.y]), data.values, **groups)
        splits = list(itertools.islice(splits, _MOST_FOLDS + 1))
    except ValueError as error:
        raise InputError(
            f"The splitter given as {Option('folds')} failed: {error} Give labels instead."
        ) from error
    for fold, (fitted, tested) in enumerate(splits):
        if np.any(numbers[tested] >= 0) or np.isin(tested, fitted).any():
            raise InputError(
                f"The splitter given as {Option('folds')} uses a row twice. Take one such as KFold."
            )
        numbers[tested], training[fold] = fold, fitted
    return Folds(numbers, training=training)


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
