"""The empirical variogram, and the paper's weighted least-squares fit to it."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, spatial

from geoconformal.common.arrays import Floats, Ints
from geoconformal.core.covariance.matern import Matern
from geoconformal.core.sites import Sites

_MOST_SITES = 3000
_BINS = 20


class Variogram(NamedTuple):
    """Half the mean squared difference of pairs of sites, in bins of distance."""

    distances: Floats
    semivariances: Floats
    pairs: Ints


def empirical_variogram(sites: Sites, rng: np.random.Generator) -> Variogram:
    """Bin the pairs of a sample of the sites, out to a third of the data's diagonal.

    With axes, only pairs at about one date or depth count.
    """
    sample = rng.choice(len(sites), min(len(sites), _MOST_SITES), replace=False)
    distances = spatial.distance.pdist(sites.on_map[:, sample].T)
    halves = spatial.distance.pdist(sites.values[sample, None], "sqeuclidean") / 2
    for row, axis in zip(sites.along, sites.axes, strict=True):
        apart = spatial.distance.pdist(row[sample, None])
        distances[apart > max(axis.spacing / 2, np.quantile(apart, 0.002))] = np.inf
    # A handful of sites may have no pair that close.
    cutoff = max(sites.extent / 3, 2 * distances.min(initial=sites.extent))
    bins = np.minimum(distances * (_BINS / cutoff), _BINS).astype(np.intp)
    pairs = np.bincount(bins)[:_BINS]
    lags, sums = (np.bincount(bins, each)[:_BINS] for each in (distances, halves))
    used = pairs > 0
    return Variogram(lags[used] / pairs[used], sums[used] / pairs[used], pairs[used])


def fit_variogram(sites: Sites, rng: np.random.Generator) -> Matern:
    """The Matérn whose variogram is closest, each bin weighted by its number of pairs."""
    distances, semivariances, pairs = empirical_variogram(sites, rng)
    variance = float(sites.values.var())
    weights = np.sqrt(pairs / pairs.sum())

    def solve(logs: Floats) -> tuple[Floats, float]:
        """Given the range and smoothness, the nugget and sill are a linear problem."""
        rise = 1 - Matern(0, 1, *np.exp(logs))(distances)
        design = np.column_stack([weights, weights * rise])
        variances, misfit = optimize.nnls(design, weights * semivariances / variance)
        return variances * variance, float(misfit)

    bounds = np.log([(distances[0] / 4, 3 * sites.extent), (0.3, 2.0)])
    starts = [
        np.array([log_range, np.log(0.7)])
        for log_range in np.linspace(bounds[0, 0], bounds[0, 1], 12)
    ]
    start = min(starts, key=lambda logs: solve(logs)[1])
    logs = optimize.minimize(lambda logs: solve(logs)[1], start, bounds=bounds).x
    nugget, sill = solve(logs)[0]
    return Matern(max(nugget, 1e-4 * variance), sill, *np.exp(logs))
