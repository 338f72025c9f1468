"""Draws of kriging's errors, by Matheron's rule.

Draw a field with the model's covariance, measure it at the sites and at a target, and subtract the
kriging of the first from the second: e = Z(x) − λᵀZ(s). Each error is then divided by its own
standard deviation, so that only the correlations remain. Real errors go together more than a fitted
covariance says, so a share of each comes from a second field, of which the sites say nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoconformal.common.arrays import MAP_AXES, Floats, Ints
from geoconformal.core.compiled.jit import compiled
from geoconformal.core.covariance.matern import Covariance
from geoconformal.core.kriging.krige import Kriged, Kriging, Targets
from geoconformal.core.simulation.noise import add_noise
from geoconformal.core.simulation.waves import Waves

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
        errors, variances = loadings @ self.normals, np.vecdot(loadings, loadings)

        at_sites = np.zeros((len(used), errors.shape[1]))
        add_noise(sites.coords[:, used], np.sqrt(arrays.noise[used]), self.keys.site, at_sites)
        _subtract(weights, members, at_sites, errors)
        add_noise(coords, np.full(len(errors), arrays.nugget**0.5), self.keys.target, errors)
        variances += arrays.nugget + np.vecdot(weights**2, arrays.noise[used][members])
        if sites.groups and kriging.group_variance:
            variances += self._add_groups(kriging, coords, run, rows, errors)
        share = self.unseen.amplitudes @ self.unseen.amplitudes
        errors *= np.sqrt((1 - share) / np.maximum(variances, 1e-300))[:, None]
        errors += self.unseen.at(coords - origin) @ self.unseen_normals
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
