"""The error of a weighted sum of kriged values, such as the mean over a zone.

The error at target i is eᵢ = Z(xᵢ) − λᵢᵀy, where Z is the surface without the errors of
measurement: the nugget, and what a group shares. So Σ aᵢeᵢ has the coefficients a on the targets
and −Σ aᵢλᵢ on the sites, and its variance is a quadratic form in the covariance of them all.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, spatial

from geoconformal.common.arrays import Floats, Ints
from geoconformal.kriging.algebra import cross_covariances
from geoconformal.kriging.covariance import CovarianceTable, table_of
from geoconformal.kriging.krige import Kriging, Targets

# A sum of more terms has its variance estimated, from its covariance with a sample of them.
_MOST_EXACT, _SAMPLE = 7_000, 256
_BLOCK = 128
_PAIRS_AT_ONCE, _ROW = 2**16, 2**10  # to fit the processor's cache


class SumErrors(NamedTuple):
    """The errors of some sums."""

    variances: Floats
    on_targets: Floats  # Σ a
    coefficients: Any  # a sparse row for each sum: a for the targets, then −Σ aᵢλᵢ for the sites


def sum_errors(
    kriging: Kriging,
    neighbors: int | None,
    targets: Targets,
    sizes: Floats,
    owner: Ints,
    sums: int,
) -> SumErrors:
    """The errors of the sums Σ sizeᵢ eᵢ/σᵢ, each over the targets that it owns.

    σ is kriging's standard error for a measurement. Targets come in Hilbert order. With a limited
    number of neighbours, the far terms of a long sum are merged into blocks.
    """
    sites, count = kriging.sites, len(sizes)
    # A row for each sum, and then one for each term in the sample of a long sum.
    factors = _sample_weights(sizes, owner)
    drawn = np.flatnonzero(factors)
    entries, total = np.append(sizes, (sizes * factors)[drawn]), sums + len(drawn)
    places = np.append(owner, np.arange(sums, total)), np.append(np.arange(count), drawn)
    terms = sparse.csc_array((entries, places), (total, count))
    terms.eliminate_zeros()
    on_targets, on_sites = [], sparse.csr_array((total, len(sites)))
    for run in kriging.krige(targets, neighbors):
        starts = np.arange(len(run.members) + 1) * run.members.shape[1]
        shape = len(run.members), len(sites)
        weights = sparse.csr_array((run.weights.ravel(), run.members.ravel(), starts), shape)
        on_targets.append((terms[:, run.rows] / run.standard_error).tocsr())
        on_sites = on_sites - on_targets[-1] @ weights
    both = sparse.hstack([*on_targets, on_sites], format="csr")

    table = table_of(kriging.covariance, None, sites.axes)
    coords = np.hstack([targets.coords, sites.coords])
    rows = [_Terms(coords[:, columns], values) for columns, values in _rows(both)]

    def surface(number: int) -> float:
        whole, sample = rows[number], sums + np.flatnonzero(owner[drawn] == number)
        if not len(sample):
            return _covariance(table, whole, whole)
        if neighbors is not None:
            blocks = _Blocks(whole)
            return sum(
                _covariance(table, blocks.seen_from(rows[k].coords), rows[k]) for k in sample
            )
        sampled = both[sample].sum(axis=0)
        return _covariance(table, whole, _Terms(coords, sampled).take(np.flatnonzero(sampled)))

    variances = np.maximum(list(map(surface, range(sums))), 0.0)
    variances += _from_noise(kriging, on_sites[:sums])
    return SumErrors(variances, both[:sums, :count].sum(axis=1), both[:sums])


class _Terms(NamedTuple):
    """The terms of Σ c Z(x)."""

    coords: Floats
    coefficients: Floats

    def take(self, rows: Ints | slice) -> "_Terms":
        return _Terms(self.coords[:, rows], self.coefficients[rows])


class _Blocks:
    """Terms in compact blocks. From afar, those of each sign in a block act from their centroid."""

    def __init__(self, terms: _Terms) -> None:
        self.terms = terms.take(spatial.KDTree(terms.coords.T, _BLOCK // 4).indices)
        self.starts = np.arange(0, len(terms.coefficients), _BLOCK)
        coords, coefficients = self.terms
        self.low, self.high = (e.reduceat(coords, self.starts, 1) for e in (np.minimum, np.maximum))
        parts = np.maximum(coefficients, 0), np.minimum(coefficients, 0)
        totals = np.hstack([np.add.reduceat(each, self.starts) for each in parts])
        moments = np.hstack([np.add.reduceat(coords * each, self.starts, 1) for each in parts])
        self.merged = _Terms(moments / np.where(totals, totals, 1), totals)

    def seen_from(self, points: Floats) -> _Terms:
        """The terms of the blocks within their own size of the points' box, and the rest merged."""
        low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
        gaps = np.maximum(np.maximum(self.low - high, low - self.high), 0)
        is_near = np.sum(gaps**2, axis=0) <= np.sum((self.high - self.low) ** 2, axis=0)
        rows = (self.starts[is_near, None] + np.arange(_BLOCK)).ravel()
        near = self.terms.take(rows[rows < len(self.terms.coefficients)])
        far = self.merged.take(np.flatnonzero(np.tile(~is_near, 2)))
        return _Terms(*map(np.hstack, zip(near, far, strict=True)))


def _sample_weights(sizes: Floats, owner: Ints) -> Floats:
    """Sampling weights for the terms: 1/(chance of draw) for those drawn from a long sum."""
    weights = np.zeros(len(sizes))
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


def _covariance(table: CovarianceTable, first: _Terms, second: _Terms) -> float:
    """The covariance of two sums."""
    total, step = 0.0, _PAIRS_AT_ONCE // max(min(len(first.coefficients), _ROW), 1)
    for i in range(0, len(first.coefficients), _ROW):
        for j in range(0, len(second.coefficients), step):
            (x, a), (y, b) = first.take(slice(i, i + _ROW)), second.take(slice(j, j + step))
            matrix = np.empty((len(b), len(a)))
            cross_covariances(table, x, y, matrix)
            total += float(b @ matrix @ a)
    return total


def _from_noise(kriging: Kriging, on_sites: Any) -> Floats:
    """The variance that the sites' own errors and their groups' add to each sum."""
    variances = on_sites**2 @ kriging.arrays.noise
    if groups := kriging.sites.groups:
        count = len(groups.numbers)
        members = sparse.csr_array((np.ones(count), groups.numbers, np.arange(count + 1)))
        variances += (kriging.group_variance or 0) * ((on_sites @ members) ** 2).sum(axis=1)
    return np.asarray(variances)
