"""Kriging from each target's nearest sites, or from all of them."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import spatial

from geoconformal.common.arrays import MAP_AXES, Bools, Floats, Ints
from geoconformal.compiled.lanes import whole_lanes
from geoconformal.kriging import algebra
from geoconformal.kriging.algebra import SiteArrays, Solution
from geoconformal.kriging.covariance import Covariance, CovarianceTable, table_of
from geoconformal.kriging.system import GlobalSystem
from geoconformal.neighbors.mixed import MixedIndex, squared_distances
from geoconformal.survey.series import departures, own_cycles, waves
from geoconformal.survey.sites import Sites

# As a share of the sill. Without a nugget, a smooth covariance is singular in floating point.
_LEAST_NUGGET = 1e-10
_NO_SITES = np.empty(0, np.intp)
# Threads that start together must not each invert the whole matrix.
_INVERTING = threading.Lock()


# The fields of `Kriged` that have a column for each neighbour.
_BY_NEIGHBOR = "weights", "residuals", "precision", "members", "squared", "on_map", "ranks"


class Targets(NamedTuple):
    """Places to predict at. Kriging takes them in Hilbert order."""

    coords: Floats
    trend: Floats
    left_out: Ints | None = None  # the site that each target is, to be left out
    error_size: Floats | None = None  # as in `Sites`
    trend_error: Floats | None = None  # as in `Sites`
    # Two rows: the part of the trend that lies beyond the covariates' range, and its standard error
    extrapolation: Floats | None = None
    covariates: Floats | None = None  # as in `Sites`

    @classmethod
    def at_sites(cls, sites: Sites, chosen: Ints) -> Targets:
        """New measurements at some of the sites."""
        by_covariates = sites.error_size, sites.trend_error, None, sites.covariates
        return cls(sites.coords, sites.trend, None, *by_covariates).take(chosen)

    @classmethod
    def leaving_out(cls, sites: Sites, chosen: Ints) -> Targets:
        """Sites as targets, each to be predicted from the others."""
        return cls.at_sites(sites, chosen)._replace(left_out=chosen)

    def take(self, rows: Ints) -> Targets:
        """A subset of the targets."""
        return Targets(*(None if part is None else part.take(rows, axis=-1) for part in self))  # type: ignore[arg-type]


class Kriged(NamedTuple):
    """A run of kriged targets: a row for each, and a column for each of its neighbours.

    `algebra.Solution` defines the fields that the two share.
    """

    rows: slice
    prediction: Floats
    standard_error: Floats
    weights: Floats
    residuals: Floats
    precision: Floats
    members: Ints  # the neighbours, as positions among the sites
    squared: Floats  # their squared distances
    on_map: Floats  # the same on the map alone
    ranks: Floats  # as in `Neighbors`
    apart: Floats  # how far each target is from belonging to a group; see `Groups.apart`
    least: Floats | None = None  # as in `Neighbors`

    @property
    def distance(self) -> Floats:
        """From each target to the nearest site, on the map."""
        return np.sqrt(self.on_map.min(axis=1) if self.least is None else self.least)


@dataclass(frozen=True, eq=False)
class Kriging:
    """Sites, their covariance, and their mean if it is known."""

    sites: Sites
    covariance: Covariance
    mean: float | None
    group_variance: float | None = None  # of the error that a group shares, if there are groups

    def of_sites(self, keep: Bools) -> Kriging:
        """The same kriging of a subset of the sites."""
        return self if keep.all() else replace(self, sites=self.sites.take(keep))

    def krige(self, targets: Targets, neighbors: int | None) -> Iterator[Kriged]:
        """Krige the targets, run by run, from their neighbours or from all the sites."""
        runs = self._globally(targets) if neighbors is None else self._locally(targets, neighbors)
        for run in runs:
            if targets.left_out is not None:
                others = run.members != targets.left_out[run.rows, None]
                shape = len(others), -1
                wide = {name: getattr(run, name)[others].reshape(shape) for name in _BY_NEIGHBOR}
                run = run._replace(**wide, least=None)
            yield run._replace(prediction=run.prediction + self.centre)

    def _locally(self, targets: Targets, neighbors: int) -> Iterator[Kriged]:
        count = min(neighbors + (targets.left_out is not None), len(self.sites))
        groups, index = self.sites.groups, self.sites.neighbor_index
        for rows, members, squared, ranks, least in index.search(targets.coords, count):
            narrow = np.empty((2, len(members)))
            wide = np.empty((3, len(members), whole_lanes(count)))
            solution = Solution(*narrow, *wide)
            left_out = _NO_SITES if targets.left_out is None else targets.left_out[rows]
            coords, on_map = np.ascontiguousarray(targets.coords[:, rows]), squared
            if isinstance(index, MixedIndex):
                on_map = np.empty(squared.shape)
                squared_distances(self.sites.coords, coords, members, MAP_AXES, on_map)
                ranks = index.fading(squared, on_map)
            apart = self.sites.apart(coords, members, on_map)
            if groups:  # A last row for the group, as in `coords_and_group`.
                nearest = members[np.arange(len(members)), on_map.argmin(axis=1)]
                coords = np.vstack([coords, 2 * groups.numbers[nearest] + apart])
            algebra.krige_run(self.arrays, self._table, coords, left_out, members, solution)
            solution = Solution(*narrow, *np.ascontiguousarray(wide[:, :, :count]))
            yield Kriged(rows, *solution, members, squared, on_map, ranks, apart, least)

    def _globally(self, targets: Targets) -> Iterator[Kriged]:
        assert self.sites.groups is None
        with _INVERTING:
            system = self._system
        total = len(self.sites)
        run = max(64, 2**18 // total)
        for start in range(0, len(targets.trend), run):
            rows = slice(start, min(start + run, len(targets.trend)))
            coords = np.ascontiguousarray(targets.coords[:, rows])
            if targets.left_out is None:
                solution = system.solve(coords)
            else:
                solution = system.leave_out(targets.left_out[rows])
            members = np.broadcast_to(np.arange(total), solution.weights.shape)
            squared = on_map = spatial.distance.cdist(coords.T, self.sites.coords.T, "sqeuclidean")
            if self.sites.axes:
                places = coords[:MAP_AXES].T, self.sites.on_map.T
                on_map = spatial.distance.cdist(*places, "sqeuclidean")
            yield Kriged(rows, *solution, members, squared, on_map, squared, np.ones(len(squared)))

    @cached_property
    def centre(self) -> float:
        """The origin of the values in `arrays`. The median keeps constants and zeros exact."""
        if self.mean is not None:
            return self.mean
        total = len(self.sites)
        values = np.partition(self.sites.values, total // 2)  # `np.median` takes far longer.
        return float(values[: (total + 1) // 2].max() + values[total // 2]) / 2

    @cached_property
    def arrays(self) -> SiteArrays:
        """The sites, as compiled code reads them."""
        sites, sill = self.sites, self.covariance.partial_sill + (self.group_variance or 0)
        floor = _LEAST_NUGGET * sill
        nugget = max(self.covariance.nugget, floor)
        noise = np.maximum(sites.noise(nugget), floor)
        values = sites.values - self.centre
        return SiteArrays(sites.coords_and_group, values, noise, sill, nugget, self.mean is None)

    def missed_departure(self, run: Kriged, coords: Floats) -> Floats:
        """The departure of each target's nearest series, less the part that kriging holds."""
        sites, near = self.sites, self._departures[run.members]
        nearest = np.arange(len(near)), run.on_map.argmin(axis=1)
        if not (sites.frequencies and sites.groups):
            return np.asarray(near[nearest] - np.vecdot(run.weights, near))
        cycles = self._own_cycles[sites.groups.numbers[run.members]]
        wanted = near + np.vecdot(cycles, waves(sites, coords[MAP_AXES, :, None]))
        held = near + np.vecdot(cycles, waves(sites, sites.along[0, run.members]))
        # A place without a series takes the cycles of those around it.
        own = (1 - run.apart) * wanted[nearest] + run.apart * np.vecdot(run.weights, wanted)
        return np.asarray(own - np.vecdot(run.weights, held))

    @cached_property
    def _own_cycles(self) -> Floats:
        return own_cycles(self.sites)

    @cached_property
    def _departures(self) -> Floats:
        return departures(self.sites)

    @property
    def _table(self) -> CovarianceTable:
        return table_of(self.covariance, self.group_variance, self.sites.axes)

    @cached_property
    def _system(self) -> GlobalSystem:
        return GlobalSystem(self.arrays, self._table)
