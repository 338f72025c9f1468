"""The compiled algebra of kriging.

K is the covariance of a target's neighbours with the nugget, P = K⁻¹ their precision, k their
covariance with the target and y their values. The weights are λ = P k, the prediction μ = λᵀy,
its variance σ² = sill + nugget − kᵀλ, and the neighbours' residuals a = P y. To estimate the
mean, put u = P 1, S = 1ᵀu and e = 1 − 1ᵀλ; then λ gains u e/S, σ² gains e²/S and P loses u uᵀ/S.

Every kernel here inlines `_covariances`, so they share a file; `compiled/jit.py` says why.
"""

from typing import Any, NamedTuple

import numpy as np

from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.compiled.jit import compiled, inlined
from geoconformal.compiled.lanes import (
    LANES,
    aligned_zeros,
    filled,
    larger,
    load,
    look_up,
    not_in_lanes,
    root,
    store,
    total,
    whole_lanes,
)
from geoconformal.compiled.scans import largest
from geoconformal.kriging.covariance import CovarianceTable

# Rounding in σ² grows as the square of the condition number, here estimated as
# (sill + nugget) max Pᵢᵢ. Past each of these, every solve takes one more round of refinement.
_ILL_CONDITIONED, _VERY_ILL_CONDITIONED = 2e3, 1e7
# Where this share of the neighbours changes from each target to the next, updating P does not pay.
# With more neighbours than this, one system in each lane would not fit the processor's cache.
_SCATTERED, _MOST_IN_LANES = 0.2, 64
# With fewer targets and sites than these, that kernel saves far less than it takes to compile.
_FEW_TARGETS, _FEW_SITES = 1000, 5000


class SiteArrays(NamedTuple):
    """The sites and their covariance, as compiled code takes them."""

    coords: Floats
    values: Floats
    noise: Floats  # what each site adds to the diagonal of K
    sill: float
    nugget: float
    ordinary: bool  # whether the mean is estimated


class Solution(NamedTuple):
    """Kriging's results: a row for each target, and in the 2D arrays a column per neighbour.

    `krige_run` needs those padded to whole lanes. A single row stands for every target.
    """

    prediction: Floats  # μ
    standard_error: Floats  # σ
    weights: Floats  # λ
    residuals: Floats  # a
    precision: Floats  # the diagonal of P


@inlined
def _covariances(
    table: CovarianceTable, points: Floats, others: Floats | None, at: Any, size: int, out: Floats
) -> None:
    """Look up the covariance of the first `size` points, rounded up to whole lanes, with another.

    That is point `at` of the `others`. Without those, each lane has its own, at `at` in `points`.
    """
    pieces, anisotropy, stretch, shift, first, group_variance = table
    axes = len(points) - (group_variance >= 0)
    for i in range(0, size, LANES):
        not_in_lanes()  # Else the loads are moved out of this short loop, and spilled.
        found = filled(0.0)
        if group_variance > 0:
            apart = _offset(points, others, at, axes, i)
            found = group_variance * larger(1.0 - larger(apart, 0.0 - apart), 0.0)
        for d in range(len(pieces)):
            not_in_lanes()
            x, y = _offset(points, others, at, 0, i), _offset(points, others, at, 1, i)
            along = anisotropy[d, 0, 0] * x + anisotropy[d, 0, 1] * y
            across = anisotropy[d, 1, 0] * x + anisotropy[d, 1, 1] * y
            z = _offset(points, others, at, 2, i)
            squared = along * along + across * across + z * z
            for axis in range(MAP_AXES, axes):
                not_in_lanes()
                further = stretch[d, axis - MAP_AXES] * _offset(points, others, at, axis, i)
                squared += further * further
            found += look_up(squared, pieces, d, shift, first)
        store(found, out, i)


@inlined
def _offset(points: Floats, others: Floats | None, at: Any, axis: Any, i: int) -> Floats:
    if others is None:
        return load(points, axis, i) - load(points, axis, at)
    return load(points, axis, i) - filled(others[axis, at])


def cross_covariances(table: CovarianceTable, sites: Floats, targets: Floats, out: Floats) -> None:
    """Fill `out` with the covariance of each target (rows) with each site (columns)."""
    coords, rows = aligned_zeros(2, len(sites), whole_lanes(sites.shape[1]))
    coords[:, : sites.shape[1]] = sites
    _cross_covariances(table, coords, np.ascontiguousarray(targets), rows[0], out)


@compiled
def _cross_covariances(
    table: CovarianceTable,
    coords: Floats,
    targets: Floats,
    row: Floats,
    out: Floats,
) -> None:
    for t in range(len(out)):
        _covariances(table, coords, targets, t, out.shape[1], row)
        for i in range(out.shape[1]):
            out[t, i] = row[i]


class _Workspace(NamedTuple):
    """Working arrays for the current neighbours, each padded with zeros to whole lanes."""

    slots: Ints  # those whose neighbour changes
    matrix: Floats  # K
    precision: Floats  # P
    coords: Floats
    values: Floats
    cross: Floats  # k, or a new neighbour's row of K
    weights: Floats  # P k
    error: Floats
    ones: Floats
    unit: Floats  # u
    residuals: Floats  # P y
    diagonal: Floats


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
    size = whole_lanes(members.shape[1])
    is_large = len(members) >= _FEW_TARGETS or len(sites.values) >= _FEW_SITES
    if is_large and not len(left_out) and size <= _MOST_IN_LANES and _are_scattered(members):
        work = aligned_zeros(4, size * LANES), aligned_zeros(size * (size + 1) // 2 * LANES)
        coords = aligned_zeros(len(targets), (size + 1) * LANES)
        _krige_apart(sites, table, targets, members, (coords, *work[0], work[1]), out)
        return
    coords, vectors = aligned_zeros(len(targets), size), aligned_zeros(8, size)
    matrix, precision = aligned_zeros(2, size, size)
    near = _Workspace(np.empty(size, np.int64), matrix, precision, coords, *vectors)
    near.ones[: members.shape[1]] = 1
    _krige_run(sites, table, targets, left_out, members, near, out)


def _are_scattered(members: Ints) -> bool:
    step = max(len(members) // 64, 8)
    changed = members[1::step] != members[:-1:step]
    return len(members) >= LANES and np.count_nonzero(changed) > _SCATTERED * changed.size


@compiled
def _krige_apart(
    sites: SiteArrays,
    table: CovarianceTable,
    targets: Floats,
    members: Ints,
    work: tuple[Any, ...],
    out: Solution,
) -> None:
    """Krige targets that share few neighbours, by a fresh Cholesky factor in each SIMD lane.

    With K = L Lᵀ, `factor` holds L⁻¹ row after row. The target follows its neighbours in `coords`.
    """
    coords, values, row, unit, diagonal, factor = work
    count, end = members.shape[1], members.shape[1] * LANES
    for first in range(0, len(members), LANES):
        for lane in range(LANES):
            t = min(first + lane, len(members) - 1)
            for i in range(count):
                site, at = np.uint64(members[t, i]), np.uint64(i * LANES + lane)
                values[at], diagonal[at] = sites.values[site], sites.noise[site]
                for axis in range(len(coords)):
                    not_in_lanes()
                    coords[axis, at] = sites.coords[axis, site]
            for axis in range(len(coords)):
                not_in_lanes()
                coords[axis, end + lane] = targets[axis, t]

        start, explained = 0, filled(0.0)
        for i in range(0, end + 1, LANES):
            _covariances(table, coords, None, i, i, row)
            explained = _solve_in_lanes(factor, row, i)
            if i < end:
                noise = load(diagonal, i)
                scale = 1 / root(larger(sites.sill + noise - explained, noise))
                store(filled(-1.0), row, i)
                store(filled(0.0), diagonal, i)
                store(filled(1.0), unit, i)
                for j in range(0, i + 1, LANES):
                    entry = (0.0 - scale) * load(row, j)
                    store(entry, factor, start + j)
                    store(load(diagonal, j) + entry * entry, diagonal, j)
                start += i + LANES

        per_total = (1.0 if sites.ordinary else 0.0) / _solve_in_lanes(factor, unit, end)
        unweighted, mean, prediction = filled(1.0), filled(0.0), filled(0.0)
        for i in range(0, end, LANES):
            unweighted -= load(row, i)
            mean += load(unit, i) * load(values, i) * per_total
            prediction += load(row, i) * load(values, i)
        _solve_in_lanes(factor, values, end)
        for i in range(0, end, LANES):
            u = load(unit, i)
            store(load(row, i) + unweighted * per_total * u, row, i)
            store(load(values, i) - mean * u, values, i)
            store(load(diagonal, i) - u * u * per_total, diagonal, i)
        unexplained = sites.sill - explained + unweighted * unweighted * per_total
        store(prediction + unweighted * mean, unit, 0)
        store(root(sites.nugget + larger(unexplained, 0.0)), factor, 0)

        for lane in range(min(LANES, len(members) - first)):
            t = first + lane
            out.prediction[t], out.standard_error[t] = unit[lane], factor[lane]
            for i in range(count):
                not_in_lanes()
                at = np.uint64(i * LANES + lane)
                out.weights[t, i], out.residuals[t, i] = row[at], values[at]
                out.precision[t, i] = diagonal[at]


@inlined
def _solve_in_lanes(factor: Floats, vector: Floats, end: int) -> Floats:
    """Replace v, up to `end`, by K⁻¹v = L⁻ᵀ L⁻¹ v. Returns vᵀK⁻¹v."""
    squares, start = filled(0.0), end * (end // LANES + 1) // 2
    for i in range(end - LANES, -1, -LANES):
        start, summed = start - i - LANES, filled(0.0)
        for j in range(0, i + 1, LANES):
            summed += load(factor, start + j) * load(vector, j)
        store(summed, vector, i)
        squares += summed * summed
    for j in range(0, end, LANES):
        entry, summed = start + j, filled(0.0)
        for i in range(j, end, LANES):
            summed += load(factor, entry) * load(vector, i)
            entry += i + LANES
        store(summed, vector, j)
        start += j + LANES
    return squares


@compiled
def _krige_run(
    sites: SiteArrays,
    table: CovarianceTable,
    targets: Floats,
    left_out: Ints,
    members: Ints,
    near: _Workspace,
    out: Solution,
) -> None:
    matrix, precision, coords, values, cross, weights, error = near[1:8]
    ones, unit, residuals, diagonal = near[8:]
    count, variance = members.shape[1], sites.sill + sites.nugget
    per_total = mean = condition = 0.0

    for t in range(len(members)):
        changed = np.int32(t == 0)
        for i in range(count):
            changed |= members[t, i] ^ members[max(t - 1, 0), i]
        if changed:
            condition = _update(near, sites, table, members, t, condition)
            for i in range(count):
                not_in_lanes()
                diagonal[i] = precision[i, i]
            condition = max(condition, variance * largest(1.0, diagonal, count))
            if condition > _ILL_CONDITIONED:  # Updating them has then lost too many digits.
                _solve(matrix, precision, values, count, condition, error, residuals)
                _solve(matrix, precision, ones, count, condition, error, unit)
            if sites.ordinary:
                per_total = 1 / _dot(unit, ones, count)
                mean = _dot(unit, values, count) * per_total

        own_residual = own_precision = 0.0
        if len(left_out):
            slot = 0
            while members[t, slot] != left_out[t]:
                slot += 1
            own_residual = residuals[slot] - mean * unit[slot]
            own_precision = diagonal[slot] - unit[slot] ** 2 * per_total
            for i in range(0, count, LANES):
                row = load(unit, i) * (unit[slot] * per_total) - load(precision, slot, i)
                store(row * (1 / own_precision), weights, i)
            weights[slot] = shortfall = 0.0
            unexplained = 1 / own_precision + sites.nugget - sites.noise[left_out[t]]
        else:
            _covariances(table, coords, targets, t, count, cross)
            _solve(matrix, precision, cross, count, condition, error, weights)
            unweighted = 1 - _dot(cross, unit, count)
            shortfall = unweighted * per_total
            unexplained = variance - _dot(cross, weights, count) + shortfall * unweighted
        prediction = filled(0.0)
        for i in range(0, count, LANES):
            u = load(unit, i)
            w = load(weights, i) + shortfall * u
            prediction += w * load(values, i)
            store(w, out.weights, t, i)
            store(load(residuals, i) - mean * u + w * own_residual, out.residuals, t, i)
            store(
                load(diagonal, i) - u * u * per_total - w * w * own_precision, out.precision, t, i
            )
        out.prediction[t] = total(prediction)
        out.standard_error[t] = np.sqrt(max(unexplained, sites.nugget))


@inlined
def _update(
    near: _Workspace,
    sites: SiteArrays,
    table: CovarianceTable,
    members: Ints,
    t: int,
    condition: float,
) -> float:
    """Bring K, P, P y and u to target t's neighbours: by swaps or, if many change, afresh.

    Returns the greatest condition number since the last fresh start.
    """
    matrix, precision, coords, values, cross, weights, error = near[1:8]
    old_row = near.diagonal  # It is free until the caller fills it again.
    count, changed = members.shape[1], 0
    for i in range(count):  # Written always and kept sometimes: a branch would be mispredicted.
        near.slots[np.uint64(changed)] = i
        changed += members[t, i] != members[max(t - 1, 0), i]
    done, fresh = 0, t == 0 or 3 * changed > count
    while done < (count if fresh else changed):
        if fresh and done == 0:
            for i in range(count):
                for j in range(0, count, LANES):
                    store(filled(0.0), precision, i, j)
                near.slots[i], near.residuals[i], near.unit[i] = i, 0.0, 0.0
            condition = 0.0
        slot = near.slots[done]
        site, size = np.int64(members[t, slot]), slot + 1 if fresh else count
        values[slot] = sites.values[site]
        for axis in range(len(coords)):
            not_in_lanes()
            coords[axis, slot] = sites.coords[axis, site]
        _covariances(table, coords, sites.coords, site, size, cross)
        variance = sites.sill + sites.noise[site]
        for i in range(0, size, LANES):
            store(load(cross, i), matrix, slot, i)
        for i in range(size):
            not_in_lanes()
            matrix[i, slot] = cross[i]
        matrix[slot, slot] = variance
        leaving = 0.0 if fresh else _remove(precision, slot, count, condition, old_row)
        _solve(matrix, precision, cross, size, condition, error, weights)
        share = leaving * _dot(old_row, cross, size)
        for i in range(0, size, LANES):
            store(load(weights, i) + share * load(old_row, i), weights, i)
        pivot = variance - _dot(cross, weights, size)
        if not (fresh or pivot > sites.noise[site] / 2):
            # In exact arithmetic no pivot is below the noise, so P has drifted.
            done, fresh = 0, True
            continue
        inverse = 1 / max(pivot, sites.noise[site])
        weights[slot] = -1.0
        for product, vector in (near.residuals, values), (near.unit, near.ones):
            gained, lost = inverse * _dot(weights, vector, size), leaving * product[slot]
            for i in range(0, size, LANES):
                change = gained * load(weights, i) + lost * load(old_row, i)
                store(load(product, i) + change, product, i)
        _add_outers(precision, weights, inverse, old_row, leaving, size)
        condition, done = max(condition, variance * inverse), done + 1
    return condition


@inlined
def _solve(
    matrix: Floats,
    precision: Floats,
    vector: Floats,
    size: int,
    condition: float,
    error: Floats,
    out: Floats,
) -> None:
    """Solve K out = vector. `error` is working space."""
    for j in range(0, size, LANES):
        store(_product(precision, vector, size, j), out, j)
    for _ in range((condition > _ILL_CONDITIONED) + (condition > _VERY_ILL_CONDITIONED)):
        for j in range(0, size, LANES):
            store(load(vector, j) - _product(matrix, out, size, j), error, j)
        for j in range(0, size, LANES):
            store(load(out, j) + _product(precision, error, size, j), out, j)


@inlined
def _product(symmetric: Floats, vector: Floats, size: int, j: int) -> Floats:
    """Entries j to j + LANES of a matrix-vector product. Two sums hide the addition's latency."""
    even = odd = filled(0.0)
    for pair in range((size + 1) >> 1):
        i = 2 * pair
        even += vector[i] * load(symmetric, i, j)
        odd += vector[i + 1] * load(symmetric, i + 1, j)
    return even + odd


@inlined
def _remove(precision: Floats, slot: int, size: int, condition: float, row: Floats) -> float:
    """Copy this slot's row r of P. Adding f r rᵀ removes the neighbour; returns the f still due.

    The caller adds that in the same pass as the new neighbour, which is quicker. Refinement needs
    the true P before then, so for an ill-conditioned system it is done here.
    """
    for i in range(0, size, LANES):
        store(load(precision, slot, i), row, i)
    factor = -1 / row[slot]
    if condition <= _ILL_CONDITIONED:
        return float(factor)
    _add_outers(precision, row, factor, row, 0.0, size)
    for i in range(size):
        not_in_lanes()
        precision[slot, i] = precision[i, slot] = 0.0
    return 0.0


@inlined
def _add_outers(matrix: Floats, u: Floats, f: float, v: Floats, g: float, size: int) -> None:
    """Add f u uᵀ + g v vᵀ."""
    for j in range(0, size, LANES):
        first, second = f * load(u, j), g * load(v, j)
        for i in range(size):
            store(load(matrix, i, j) + u[i] * first + v[i] * second, matrix, i, j)


@inlined
def _dot(first: Floats, second: Floats, size: int) -> float:
    sums = filled(0.0)
    for i in range(0, size, LANES):
        sums += load(first, i) * load(second, i)
    return total(sums)


def conditionals(
    table: CovarianceTable,
    coords: Floats,
    variance: float,
    values: Floats,
    errors: Floats,
    variances: Floats,
) -> None:
    """Predict the last point of each case from its other points, with an estimated mean.

    Cases come in groups, one case to a lane. `values` is (groups, points, lanes), and `coords` is
    (groups, axes, points × lanes).
    """
    work = aligned_zeros(4, values.shape[1] * values[0].size)
    _conditionals(table, coords, variance, values, tuple(work), errors, variances)


@compiled
def _conditionals(
    table: CovarianceTable,
    coords: Floats,
    variance: float,
    values: Floats,
    work: tuple[Floats, ...],
    errors: Floats,
    variances: Floats,
) -> None:
    # With K = L Lᵀ, these hold L below its diagonal, L⁻¹y, L⁻¹1, and the diagonal's reciprocal.
    factor, white, unit, inverse = work
    last = (values.shape[1] - 1) * LANES
    for g in range(len(values)):
        row, summed, weighted = 0, filled(0.0), filled(0.0)
        for i in range(0, last + 1, LANES):
            _covariances(table, coords[g], None, i, i, factor[row:])
            left, y, one, other = filled(variance), load(values, g, i // LANES, 0), filled(1.0), 0
            for j in range(0, i, LANES):
                entry = load(factor, row + j)
                for k in range(0, j, LANES):
                    entry -= load(factor, row + k) * load(factor, other + k)
                entry *= load(inverse, j)
                store(entry, factor, row + j)
                left -= entry * entry
                y -= entry * load(white, j)
                one -= entry * load(unit, j)
                other += j
            left, row = larger(left, 1e-14 * variance), row + i
            if i == last:
                store(y - one * weighted / summed, errors, g, 0)
                store(left + one * one / summed, variances, g, 0)
            scale = 1 / root(left)
            y, one = y * scale, one * scale
            store(scale, inverse, i)
            store(y, white, i)
            store(one, unit, i)
            summed += one * one
            weighted += one * y
