"""The error of a weighted sum of kriged values, such as the mean over a zone.

The error at target i is eᵢ = Z(xᵢ) − λᵢᵀy, where Z is the surface without the errors of
measurement: the nugget, and what a group shares. So Σ aᵢeᵢ has the coefficients a on the targets
and −Σ aᵢλᵢ on the sites, and its variance is a quadratic form in the covariance of them all.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from geoconformal.common.arrays import Floats, Ints
from geoconformal.core.covariance.table import CovarianceTable, table_of
from geoconformal.core.kriging.algebra import cross_covariances
from geoconformal.core.kriging.krige import Kriging, Targets

# A sum of more terms has its variance estimated, from its covariance with a sample of them.
_MOST_EXACT, _SAMPLE = 7_000, 256
_PAIRS_AT_ONCE = 2**18


class SumErrors(NamedTuple):
    """The errors of some sums."""

    variances: Floats
    on_targets: Floats  # Σ a
    coefficients: Any  # a sparse row for each sum: a for the targets, then −Σ aᵢλᵢ for the sites


def sum_errors(
    kriging: Kriging, neighbors: int | None, targets: Targets, sizes: Floats, owner: Ints, sums: int
) -> SumErrors:
    """The errors of the sums Σ sizeᵢ eᵢ/σᵢ, each over the targets that it owns.

    σ is kriging's standard error for a measurement. Targets come in Hilbert order.
    """
    sites, count = kriging.sites, len(sizes)
    # The first half of the rows are the sums, and the second half are samples of them.
    entries = np.append(sizes, sizes * _sample_weights(sizes, owner))
    places = np.append(owner, owner + sums), np.tile(np.arange(count), 2)
    terms = sparse.csc_array((entries, places), (2 * sums, count))
    terms.eliminate_zeros()
    on_targets, on_sites = [], sparse.csr_array((2 * sums, len(sites)))
    for run in kriging.krige(targets, neighbors):
        starts = np.arange(len(run.members) + 1) * run.members.shape[1]
        shape = len(run.members), len(sites)
        weights = sparse.csr_array((run.weights.ravel(), run.members.ravel(), starts), shape)
        on_targets.append((terms[:, run.rows] / run.standard_error).tocsr())
        on_sites = on_sites - on_targets[-1] @ weights
    both = sparse.hstack([*on_targets, on_sites], format="csr")

    table = table_of(kriging.covariance, None, sites.axes)
    coords = np.hstack([targets.coords, sites.coords])
    rows = [(coords[:, columns], values) for columns, values in _rows(both)]
    pairs = zip(rows[:sums], rows[sums:], strict=True)
    surface = np.array([_covariance(table, *whole, *sample) for whole, sample in pairs])
    variances = np.maximum(surface, 0) + _from_noise(kriging, on_sites[:sums])
    return SumErrors(variances, both[:sums, :count].sum(axis=1), both[:sums])


def _sample_weights(sizes: Floats, owner: Ints) -> Floats:
    """Sampling weights for the terms: 1 in a short sum; in a long one, 0 or 1/(chance of draw)."""
    weights = np.ones(len(sizes))
    for long in np.flatnonzero(np.bincount(owner) > _MOST_EXACT):
        rows = np.flatnonzero(owner == long)
        # Large errors also reach far, so they have the most of the variance.
        chances = (sizes[rows] / (sizes[rows].max() or 1)) ** 2 + 1e-6
        chances *= _SAMPLE / chances.sum()
        weights[rows] = np.diff(np.rint(np.cumsum(chances)), prepend=0) / chances
    return weights


def _rows(matrix: Any) -> Iterator[tuple[Ints, Floats]]:
    """The columns and the values of each row of a sparse matrix."""
    starts = matrix.indptr[1:-1]
    return zip(np.split(matrix.indices, starts), np.split(matrix.data, starts), strict=True)


def _covariance(table: CovarianceTable, x: Floats, a: Floats, y: Floats, b: Floats) -> float:
    """The covariance of Σ a Z(x) and Σ b Z(y)."""
    step, total = max(_PAIRS_AT_ONCE // max(len(a), 1), 1), 0.0
    for start in range(0, len(b), step):
        some = y[:, start : start + step]
        matrix = np.empty((some.shape[1], len(a)))
        cross_covariances(table, x, some, matrix)
        total += float(b[start : start + step] @ matrix @ a)
    return total


def _from_noise(kriging: Kriging, on_sites: Any) -> Floats:
    """The variance that the sites' own errors and their groups' add to each sum."""
    variances = on_sites**2 @ kriging.arrays.noise
    if groups := kriging.sites.groups:
        count = len(groups.numbers)
        members = sparse.csr_array((np.ones(count), groups.numbers, np.arange(count + 1)))
        variances += (kriging.group_variance or 0) * ((on_sites @ members) ** 2).sum(axis=1)
    return np.asarray(variances)
