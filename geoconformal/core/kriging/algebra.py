"""The compiled algebra of kriging.

K is the covariance of a target's neighbours with the nugget, P = K⁻¹ their precision, k their
covariance with the target and y their values. The weights are λ = P k, the prediction μ = λᵀy,
its variance σ² = sill + nugget − kᵀλ, and the neighbours' residuals a = P y. To estimate the
mean, put u = P 1, S = 1ᵀu and e = 1 − 1ᵀλ; then λ gains u e/S, σ² gains e²/S and P loses u uᵀ/S.
"""

from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.core.covariance.table import CovarianceTable
from geoconformal.core.jit import compiled, inlined

# Rounding in σ² grows as the square of the condition number, here estimated as
# (sill + nugget) max Pᵢᵢ. Past each of these, every solve takes one more round of refinement.
_ILL_CONDITIONED, _VERY_ILL_CONDITIONED = 2e3, 1e7


class SiteArrays(NamedTuple):
    """The sites and their covariance, as compiled code takes them."""

    coords: Floats
    values: Floats
    noise: Floats  # what each site adds to the diagonal of K
    sill: float
    nugget: float
    ordinary: bool  # whether the mean is estimated


class Solution(NamedTuple):
    """One row per target, and in the wide arrays one column per neighbour."""

    prediction: Floats  # μ
    standard_error: Floats  # σ
    weights: Floats  # λ
    residuals: Floats  # a
    precision: Floats  # the diagonal of P


@inlined
def covariances(
    table: CovarianceTable, offsets: Floats, size: int, squared: Floats, out: Floats
) -> None:
    """Look up the covariance across the first `size` offsets; `squared` is working space."""
    pieces, anisotropy, stretch, shift, first, group_variance = table
    last, unit = pieces.shape[1] - 1, 1.0 / (1 << shift)
    axes = len(offsets) - int(group_variance >= 0)
    for i in range(size):
        out[i] = 0.0
    if group_variance > 0:
        for i in range(size):
            out[i] = group_variance * max(1 - abs(offsets[axes, i]), 0.0)
    for d in range(len(pieces)):
        xx, xy = anisotropy[d, 0, 0], anisotropy[d, 0, 1]
        yx, yy = anisotropy[d, 1, 0], anisotropy[d, 1, 1]
        for i in range(size):
            x, y, z = offsets[0, i], offsets[1, i], offsets[2, i]
            squared[i] = (xx * x + xy * y) ** 2 + (yx * x + yy * y) ** 2 + z * z
        for axis in range(MAP_AXES, axes):
            factor = stretch[d, axis - MAP_AXES]
            for i in range(size):
                squared[i] += (factor * offsets[axis, i]) ** 2
        for i in range(size):
            bits = np.float64(squared[i]).view(np.int64)
            c = np.uint64(min(max(int(bits >> shift) - first, 0), last))
            t = (bits & ((1 << shift) - 1)) * unit
            high = pieces[d, c, 3] + t * (pieces[d, c, 4] + t * pieces[d, c, 5])
            out[i] += pieces[d, c, 0] + t * (pieces[d, c, 1] + t * (pieces[d, c, 2] + t * high))


@compiled
def cross_covariances(table: CovarianceTable, sites: Floats, targets: Floats, out: Floats) -> None:
    """Fill `out` with the covariance of each target (rows) with each site (columns)."""
    size = sites.shape[1]
    offsets, squared = np.empty((len(sites), size)), np.empty(size)
    for t in range(targets.shape[1]):
        _offsets(sites, targets, t, size, offsets)
        covariances(table, offsets, size, squared, out[t])


class _Workspace(NamedTuple):
    """The current neighbours. Products take four rows at a time, so the arrays have spare zeros."""

    matrix: Floats  # K
    precision: Floats  # P
    coords: Floats
    values: Floats
    cross: Floats  # k, or a new neighbour's row of K
    weights: Floats  # P k
    error: Floats
    correction: Floats
    offsets: Floats


@compiled
def krige_run(
    sites: SiteArrays,
    table: CovarianceTable,
    targets: Floats,
    left_out: Ints,
    members: Ints,
    out: Solution,
) -> None:
    """Krige adjacent targets, swapping neighbours in and out of P as they change.

    Where `left_out` is not empty, target t is site `left_out[t]` and is predicted from the others;
    its own column of the solution is left for the caller to drop.
    """
    count = members.shape[1]
    matrices, spaces = np.zeros((2, count + 3, count)), np.zeros((2, len(targets), count))
    v = np.zeros((9, count + 3))
    near = _Workspace(matrices[0], matrices[1], spaces[0], v[0], v[1], v[2], v[3], v[4], spaces[1])
    ones, unit, residuals, diagonal = v[5], v[6], v[7], v[8]
    weights, precision, variance = near.weights, near.precision, sites.sill + sites.nugget
    ones[:] = 1.0
    total, condition = 1.0, 0.0

    for t in range(len(members)):
        changed = 0
        for i in range(count):
            changed += t == 0 or members[t, i] != members[t - 1, i]
        if changed:
            condition = _update(near, sites, table, members, t, 3 * changed > count, condition)
            for i in range(count):
                diagonal[i] = precision[i, i]
                condition = max(condition, variance * diagonal[i])
            _solve(near, near.values, count, condition, residuals)
            if sites.ordinary:
                _solve(near, ones, count, condition, unit)
                total = _dot(unit, ones, count)
                mean = _dot(unit, near.values, count) / total
                for i in range(count):
                    residuals[i] -= mean * unit[i]
                    diagonal[i] -= unit[i] * unit[i] * (1 / total)

        shortfall = own_residual = own_precision = 0.0
        if len(left_out):
            slot = 0
            while members[t, slot] != left_out[t]:
                slot += 1
            own_residual, own_precision = residuals[slot], diagonal[slot]
            for i in range(count):
                weights[i] = (unit[i] * (unit[slot] / total) - precision[slot, i]) / own_precision
            weights[slot] = 0.0
            unexplained = 1 / own_precision + sites.nugget - sites.noise[left_out[t]]
        else:
            _offsets(near.coords, targets, t, count, near.offsets)
            covariances(table, near.offsets, count, near.error, near.cross)
            _solve(near, near.cross, count, condition, weights)
            if sites.ordinary:
                shortfall = (1 - _dot(weights, ones, count)) / total
            unexplained = variance - _dot(near.cross, weights, count) + shortfall**2 * total
        for i in range(count):
            weights[i] += shortfall * unit[i]
            out.weights[t, i] = weights[i]
        for i in range(count):
            out.residuals[t, i] = residuals[i] + weights[i] * own_residual
        for i in range(count):
            out.precision[t, i] = diagonal[i] - weights[i] * weights[i] * own_precision
        out.prediction[t] = _dot(weights, near.values, count)
        out.standard_error[t] = np.sqrt(max(unexplained, sites.nugget))


@inlined
def _update(
    near: _Workspace,
    sites: SiteArrays,
    table: CovarianceTable,
    members: Ints,
    t: int,
    fresh: bool,
    condition: float,
) -> float:
    """Bring K and P to target t's neighbours, by swaps or `fresh` from nothing.

    Returns the greatest condition number since the last fresh start.
    """
    matrix, precision, coords, values, cross, weights = near[:6]
    count, slot = members.shape[1], 0
    while slot < count:
        if fresh and slot == 0:
            for i in range(count):
                for j in range(count):
                    precision[i, j] = 0.0
            condition = 0.0
        if fresh or members[t, slot] != members[t - 1, slot]:
            site, size = members[t, slot], slot + 1 if fresh else count
            values[slot] = sites.values[site]
            for axis in range(len(coords)):
                coords[axis, slot] = sites.coords[axis, site]
            _offsets(coords, sites.coords, site, size, near.offsets)
            covariances(table, near.offsets, size, near.error, cross)
            variance = sites.sill + sites.noise[site]
            cross[slot] = variance
            for i in range(size):
                matrix[slot, i] = matrix[i, slot] = cross[i]
            if not fresh:
                _remove(precision, slot, count, near.error)
            _solve(near, cross, size, condition, weights)
            pivot = variance - _dot(cross, weights, size)
            if not (fresh or pivot > sites.noise[site] / 2):
                # In exact arithmetic no pivot is below the noise, so P has drifted.
                fresh, slot = True, 0
                continue
            inverse = 1 / max(pivot, sites.noise[site])
            weights[slot] = -1.0
            _add_outer(precision, weights, inverse, size)
            condition = max(condition, variance * inverse)
        slot += 1
    return condition


@inlined
def _offsets(points: Floats, origins: Floats, origin: int, size: int, out: Floats) -> None:
    for axis in range(len(out)):
        start = origins[axis, origin]
        for i in range(size):
            out[axis, i] = points[axis, i] - start


@inlined
def _solve(near: _Workspace, vector: Floats, size: int, condition: float, out: Floats) -> None:
    """Solve K out = vector."""
    _multiply(near.precision, vector, size, out)
    for _ in range(int(condition > _ILL_CONDITIONED) + int(condition > _VERY_ILL_CONDITIONED)):
        for i in range(size, len(out)):
            out[i] = 0.0
        _multiply(near.matrix, out, size, near.error)
        for i in range(size):
            near.error[i] = vector[i] - near.error[i]
        _multiply(near.precision, near.error, size, near.correction)
        for i in range(size):
            out[i] += near.correction[i]


@inlined
def _multiply(symmetric: Floats, vector: Floats, size: int, out: Floats) -> None:
    for j in range(size):
        out[j] = 0.0
    for group in range((size + 3) // 4):
        i = 4 * group
        a, b, c, d = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
        for j in range(size):
            first = a * symmetric[i, j] + b * symmetric[i + 1, j]
            out[j] += first + c * symmetric[i + 2, j] + d * symmetric[i + 3, j]


@inlined
def _remove(precision: Floats, slot: int, size: int, row: Floats) -> None:
    """Make P the precision of the other neighbours, with zeros in this slot."""
    for i in range(size):
        row[i] = precision[slot, i]
    _add_outer(precision, row, -1 / row[slot], size)
    for i in range(size):
        precision[slot, i] = precision[i, slot] = 0.0


@inlined
def _add_outer(matrix: Floats, vector: Floats, factor: float, size: int) -> None:
    for i in range(size):
        multiple = factor * vector[i]
        for j in range(size):
            matrix[i, j] += multiple * vector[j]


@inlined
def _dot(first: Floats, second: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += first[i] * second[i]
    return total


@compiled
def conditionals(
    table: CovarianceTable,
    offsets: Floats,
    variance: float,
    values: Floats,
    errors: Floats,
    variances: Floats,
) -> None:
    """Predict the last point of each case from its other points, with an estimated mean.

    Cases come in groups, one case to a vector lane. `values` is (groups, points, lanes), and
    `offsets` is (groups, axes, pairs × lanes), with pairs in the order of `tril_indices`.
    """
    groups, size, lanes = values.shape
    length = offsets.shape[2]
    lower, squared = np.empty(length), np.empty(length)
    factor = lower.reshape((length // lanes, lanes))
    # With K = L Lᵀ, these hold L⁻¹y and L⁻¹1, and the reciprocal of L's diagonal.
    white, unit, inverse = np.empty((size, lanes)), np.empty((size, lanes)), np.empty((size, lanes))
    left = np.empty(lanes)
    for g in range(groups):
        covariances(table, offsets[g], length, squared, lower)
        for i in range(size):
            row = i * (i - 1) // 2
            for j in range(i):
                other = j * (j - 1) // 2
                for c in range(lanes):
                    left[c] = factor[row + j, c]
                for k in range(j):
                    for c in range(lanes):
                        left[c] -= factor[row + k, c] * factor[other + k, c]
                for c in range(lanes):
                    factor[row + j, c] = left[c] * inverse[j, c]
            for c in range(lanes):
                left[c], white[i, c], unit[i, c] = variance, values[g, i, c], 1.0
            for j in range(i):
                for c in range(lanes):
                    left[c] -= factor[row + j, c] ** 2
                for c in range(lanes):
                    white[i, c] -= factor[row + j, c] * white[j, c]
                for c in range(lanes):
                    unit[i, c] -= factor[row + j, c] * unit[j, c]
            for c in range(lanes):
                inverse[i, c] = 1 / np.sqrt(max(left[c], 1e-14 * variance))
                white[i, c] *= inverse[i, c]
                unit[i, c] *= inverse[i, c]
        last = size - 1
        for c in range(lanes):
            total, weighted = 0.0, 0.0
            for j in range(last):
                total += unit[j, c] ** 2
                weighted += unit[j, c] * white[j, c]
            errors[g, c] = (white[last, c] - unit[last, c] * weighted / total) / inverse[last, c]
            variances[g, c] = (1 + unit[last, c] ** 2 / total) / inverse[last, c] ** 2
