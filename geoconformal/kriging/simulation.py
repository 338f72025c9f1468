"""Draws of kriging's errors, by Matheron's rule.

Draw a field with the model's covariance, measure it at the sites and at a target, and subtract the
kriging of the first from the second: e = Z(x) − λᵀZ(s). Each error is then divided by its own
standard deviation, so that only the correlations remain. Real errors go together more than a fitted
covariance says, so a share of each comes from a second field, of which the sites say nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse, special

from geoconformal.common.arrays import MAP_AXES, Axis, Floats, Ints
from geoconformal.compiled.jit import compiled, inlined
from geoconformal.kriging.covariance import Covariance, Matern, anisotropy_matrix, stretches
from geoconformal.kriging.krige import Kriged, Kriging, Targets

_WAVES, _LEAST_WAVES_A_PART, _UNSEEN_WAVES = 512, 256, 64
# The waves reach from this share of the sites' spacing to this many times their extent.
_FINEST, _COARSEST = 0.02, 2.0
_AT_ONCE = 256


class _Keys(NamedTuple):
    """A key for each kind of white noise."""

    site: int
    target: int
    group: int
    new_group: int


@dataclass(frozen=True, eq=False)
class ErrorField:
    """Some draws of a field, and of the errors of measuring it."""

    waves: Waves
    normals: Floats  # a row for each of the waves' terms, and a column for each draw
    keys: _Keys
    unseen: Waves  # of the second field, with its share as their variance
    unseen_normals: Floats

    @classmethod
    def of(
        cls, kriging: Kriging, unseen: Covariance, draws: int, rng: np.random.Generator
    ) -> ErrorField:
        """Draws with a kriging's covariance. The first do not depend on how many follow."""
        sites, parts = kriging.sites, kriging.covariance.parts
        scales = _FINEST * sites.spacing, _COARSEST * max(sites.extent, sites.spacing)
        count = max(_WAVES // len(parts), _LEAST_WAVES_A_PART)
        waves = Waves.join([Waves.of(part, sites.axes, scales, count, rng) for part in parts])
        keys = _Keys(*rng.integers(2**63, size=len(_Keys._fields)).tolist())
        scales = sites.spacing / 4, 10 * scales[1]
        second = Waves.join(
            [Waves.of(e, sites.axes, scales, _UNSEEN_WAVES, rng) for e in unseen.parts]
        )
        normals = rng.standard_normal((draws, waves.terms + second.terms)).T
        return cls(waves, normals[: waves.terms], keys, second, normals[waves.terms :])

    def in_precision(self, dtype: DTypeLike) -> ErrorField:
        """The same draws, with the waves summed in this type."""
        normals, unseen = (e.astype(dtype, copy=False) for e in (self.normals, self.unseen_normals))
        return replace(self, normals=normals, unseen_normals=unseen)

    def errors(self, kriging: Kriging, neighbors: int | None, targets: Targets) -> Floats:
        """Standard normal errors: a row for each target, in Hilbert order, and a column a draw."""
        out = np.empty((len(targets.trend), self.normals.shape[1]))
        for run in kriging.krige(targets, neighbors):
            for start in range(0, len(run.members), _AT_ONCE):
                rows = slice(start, start + _AT_ONCE)
                coords = targets.coords[:, run.rows][:, rows]
                out[run.rows][rows] = self._standardised(kriging, coords, run, rows)
        return out

    def _standardised(self, kriging: Kriging, coords: Floats, run: Kriged, rows: slice) -> Floats:
        sites, arrays, weights = kriging.sites, kriging.arrays, run.weights[rows]
        used, members = np.unique(run.members[rows], return_inverse=True)
        members = members.reshape(weights.shape)

        # Phases stay small, and so precise, when they are measured from a site.
        origin = sites.coords[:, :1]
        loadings = self.waves.at(coords - origin)
        _subtract(weights, members, self.waves.at(sites.coords[:, used] - origin), loadings)
        errors, variances = _summed(loadings, self.normals), np.vecdot(loadings, loadings)

        at_sites = np.zeros((len(used), errors.shape[1]))
        add_noise(sites.coords[:, used], np.sqrt(arrays.noise[used]), self.keys.site, at_sites)
        _subtract(weights, members, at_sites, errors)
        add_noise(coords, np.full(len(errors), arrays.nugget**0.5), self.keys.target, errors)
        variances += arrays.nugget + np.vecdot(weights**2, arrays.noise[used][members])
        if sites.groups and kriging.group_variance:
            variances += self._add_groups(kriging, coords, run, rows, errors)
        share = self.unseen.amplitudes @ self.unseen.amplitudes
        errors *= np.sqrt((1 - share) / np.maximum(variances, 1e-300))[:, None]
        errors += _summed(self.unseen.at(coords - origin), self.unseen_normals)
        return np.asarray(errors)

    def _add_groups(
        self, kriging: Kriging, coords: Floats, run: Kriged, rows: slice, errors: Floats
    ) -> Floats:
        """Add the errors that groups share, and give the variance of those.

        A target off every group has one of its own, which is the same at any date or depth.
        """
        groups, variance = kriging.sites.groups, kriging.group_variance
        assert groups is not None
        assert variance is not None
        members, on_map, each = run.members[rows], run.on_map[rows], np.arange(len(errors))
        nearest = each, on_map.argmin(axis=1)
        belongs = 1 - run.apart[rows]
        labels = groups.numbers[np.column_stack([members, members[nearest]])]
        used, columns = np.unique(labels, return_inverse=True)
        entries = np.column_stack([-run.weights[rows], belongs]).ravel()
        loadings = sparse.csr_array((entries, (each.repeat(labels.shape[1]), columns.ravel())))
        shared = np.zeros((len(used), errors.shape[1]))
        add_noise(
            used[None].astype(float), np.full(len(used), variance**0.5), self.keys.group, shared
        )
        errors += loadings @ shared
        own = variance * (1 - belongs**2)
        add_noise(coords[:MAP_AXES], np.sqrt(own), self.keys.new_group, errors)
        return np.asarray(own + variance * (loadings**2).sum(axis=1))


def _summed(loadings: Floats, normals: Floats) -> Floats:
    """The product, worked out in the type of the normals."""
    return np.asarray(loadings.astype(normals.dtype, copy=False) @ normals, np.float64)


@compiled
def _subtract(weights: Floats, members: Ints, at_sites: Floats, out: Floats) -> None:
    """Subtract from each row of `out` the weighted sum of its members' rows."""
    count = members.shape[1]
    for t in range(len(out)):
        row = out[t]
        for i in range(0, count - 3, 4):  # Four at a time spare three loads and stores in four.
            a, b = at_sites[members[t, i]], at_sites[members[t, i + 1]]
            c, d = at_sites[members[t, i + 2]], at_sites[members[t, i + 3]]
            p, q, r, s = weights[t, i], weights[t, i + 1], weights[t, i + 2], weights[t, i + 3]
            for k in range(len(row)):
                row[k] -= p * a[k] + q * b[k] + r * c[k] + s * d[k]
        for i in range(count - count % 4, count):
            a, p = at_sites[members[t, i]], weights[t, i]
            for k in range(len(row)):
                row[k] -= p * a[k]


# A Gaussian random field as a sum of waves: the spectral method.
# With independent standard normal α and β, Σ a (α cos 2πfᵀx + β sin 2πfᵀx) has the covariance
# Σ a² cos 2πfᵀ(x − x′). That is nearly a Matérn if the a² share out its spectrum. All draws have
# the same waves and differ only in α and β, so together they cost one matrix product.

# Multiples of these, less their whole parts, fill the unit cube evenly: a Kronecker sequence.
_STRIDES = np.array([(5**0.5 - 1) / 2, 2**0.5, 3**0.5, 7**0.5])[:, None]


class Waves(NamedTuple):
    """Waves, with a column for each."""

    frequencies: Floats  # in cycles a unit, with a row for each row of coordinates
    amplitudes: Floats

    @classmethod
    def of(
        cls,
        part: Matern,
        axes: tuple[Axis, ...],
        scales: tuple[float, float],
        count: int,
        rng: np.random.Generator,
    ) -> Waves:
        """Waves with a Matérn's covariance, over distances between the two `scales`.

        Kriging's errors lie in short waves, which have little of the variance. So each octave gets
        as many waves as any other, and their amplitudes make up for that.
        """
        edges = np.geomspace(part.range / scales[1], part.range / scales[0], count + 1)
        radii = np.sqrt(edges[:-1] * edges[1:])
        # The share of the variance that lies above each frequency. The end bins take the tails.
        above = np.concatenate([[1], (1 + edges[1:-1] ** 2) ** -part.smoothness, [0]])
        variances = -np.diff(above) * part.partial_sill
        turns, *further = (_STRIDES * np.arange(count) + rng.random((len(_STRIDES), 1))) % 1
        rows = [radii * np.cos(np.pi * turns), radii * np.sin(np.pi * turns)]
        # The spectrum is Student's t, and so is each further frequency, given those before it.
        for signed in 2 * np.array(further[: 1 + len(axes)]) - 1:
            if len(rows) >= MAP_AXES:  # A mean along an axis depends on the slowest waves.
                variances, signed = variances * 2 * np.abs(signed), signed * np.abs(signed)
            freedom = 2 * part.smoothness + len(rows)
            spread = np.sqrt((1 + np.sum(np.square(rows), axis=0)) / freedom)
            rows.append(spread * special.stdtrit(freedom, (1 + signed) / 2))
        frequencies = np.array(rows) / (2 * np.pi * part.range)
        frequencies[:2] = np.reshape(anisotropy_matrix(part), (2, 2)).T @ frequencies[:2]
        frequencies[MAP_AXES:] *= np.reshape(stretches(part, axes), (-1, 1))
        return cls(frequencies, np.sqrt(variances * part.partial_sill / (variances.sum() or 1)))

    @classmethod
    def join(cls, parts: list[Waves]) -> Waves:
        """The waves of the sum of some fields."""
        return cls(*map(np.hstack, zip(*parts, strict=True)))

    @property
    def terms(self) -> int:
        """How many normal variables a draw takes."""
        return 2 * len(self.amplitudes)

    def at(self, coords: Floats) -> Floats:
        """The loadings on those variables: a row for each place, of a cos and then of a sin."""
        phases = np.empty(len(self.amplitudes))
        out = np.empty((coords.shape[1], 2, len(phases)))
        _evaluate(self.frequencies, self.amplitudes, np.ascontiguousarray(coords), phases, out)
        return out.reshape(len(out), self.terms)


@compiled
def _evaluate(
    frequencies: Floats, amplitudes: Floats, coords: Floats, phases: Floats, out: Floats
) -> None:
    """Fill `out` with a cos and a sin, to 1e-9. The library's functions are ten times slower."""
    for t in range(len(out)):
        phases[:] = 0
        for axis in range(len(coords)):
            place = coords[axis, t]
            for i in range(len(phases)):
                phases[i] += frequencies[axis, i] * place
        for i in range(len(phases)):
            # Taylor's series for a quarter of the angle, which is then doubled twice.
            x = (phases[i] - np.rint(phases[i])) * (np.pi / 2)
            s = x * x
            sin = -1 / 5040 + s * (1 / 362_880 - s * (1 / 39_916_800))
            sin = x * (1 + s * (-1 / 6 + s * (1 / 120 + s * sin)))
            cos = -1 / 720 + s * (1 / 40_320 - s * (1 / 3_628_800))
            cos = 1 + s * (-1 / 2 + s * (1 / 24 + s * cos))
            cos, sin = cos * cos - sin * sin, 2 * sin * cos
            out[t, 0, i] = amplitudes[i] * (cos * cos - sin * sin)
            out[t, 1, i] = amplitudes[i] * 2 * sin * cos


# White noise that is a function of the place: it is hashed from the coordinates.
# A generator would make the noise at one place depend on the places that were asked for before.

_BITS = 14
_NORMALS = special.ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS)
# The constants of SplitMix64 (Steele, Lea and Flood 2014).
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def add_noise(coords: Floats, std: Floats, key: int, out: Floats) -> None:
    """Add normal noise to `out`, which has a row for each place and a column for each draw."""
    bits = np.ascontiguousarray(coords + 0.0).view(np.uint64)  # Adding 0 turns −0 into 0.
    _add_noise(bits, np.ascontiguousarray(std), np.uint64(key), _NORMALS, out)


@inlined
def _mixed(state: Any) -> Any:
    state = (state ^ (state >> np.uint64(30))) * _FIRST
    state = (state ^ (state >> np.uint64(27))) * _SECOND
    return state ^ (state >> np.uint64(31))


@compiled
def _add_noise(bits: Any, std: Floats, key: Any, normals: Floats, out: Floats) -> None:
    for t in range(len(out)):
        state = key
        for axis in range(len(bits)):
            state = _mixed((state ^ bits[axis, t]) + _STEP)
        for draw in range(out.shape[1]):
            state += _STEP
            out[t, draw] += std[t] * normals[_mixed(state) >> np.uint64(64 - _BITS)]
