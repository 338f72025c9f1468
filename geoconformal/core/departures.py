"""How far each series lies above or below the others, over all its dates or depths.

Kriging sees a few of a station's dates, and cannot tell its lasting departure from the weather on
those. This compares it with its neighbours on every date that they share. Where the values have
cycles, such as seasons, a station's departure has those too.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from geoconformal.common.arrays import Floats, Ints
from geoconformal.core.neighbors.mixed import MixedIndex
from geoconformal.core.sampling import even_sample
from geoconformal.core.sites import Sites

_PAIRS, _MOST_SITES_A_SERIES = 6, 200
_ITERATIONS, _EM_ROUNDS = 40, 15


def departures(sites: Sites) -> Floats:
    """The offset of each site's series, by least squares on pairs at one date or depth."""
    assert sites.groups is not None
    assert isinstance(sites.index, MixedIndex)
    series, values = sites.groups.numbers, sites.values - sites.values.mean()
    total = int(series.max()) + 1
    chosen = even_sample(len(sites), _MOST_SITES_A_SERIES * total)
    others = sites.index.across.members(sites.coords[:, chosen], min(_PAIRS + 1, len(sites)))
    first, second = np.repeat(chosen, others.shape[1]), np.sort(others, axis=1).ravel()
    apart = series[first] != series[second]
    first, second = first[apart], second[apart]
    # Pairs count for less the farther apart they are, most of all along the axes.
    squared = sum(
        (factor * (row[first] - row[second])) ** 2
        for factor, row in zip(sites.index.across.factors[:, 0], sites.coords, strict=True)
    )
    weights = 1 / (1 + squared / sites.axes[0].spacing ** 2)
    links = sparse.coo_array((weights, (series[first], series[second])), (total, total)).tocsr()
    links += links.T
    laplacian = sparse.diags_array(links.sum(axis=1) + 1e-3) - links
    differences = weights * (values[first] - values[second])
    sums = np.bincount(series[first], differences, total) - np.bincount(
        series[second], differences, total
    )
    # The pairs settle short distances in a few iterations, and the start settles long ones.
    start = _two_way_means(values, series, np.rint(sites.along[0] / sites.axes[0].spacing))
    scaling = sparse.diags_array(1 / laplacian.diagonal())
    solution, _ = linalg.cg(
        laplacian, sums + 1e-3 * start, start, rtol=1e-8, maxiter=_ITERATIONS, M=scaling
    )
    # Centred, since under a given mean the weights do not sum to 1.
    return np.asarray(solution[series] - solution[series].mean())


def _two_way_means(values: Floats, series: Ints, steps: Floats) -> Floats:
    """Each series's mean, beside a level for each step along the axis."""
    step, means = np.unique(steps, return_inverse=True)[1], np.zeros(series.max() + 1)
    for _ in range(3):
        levels = np.bincount(step, values - means[series]) / np.bincount(step)
        means = np.bincount(series, values - levels[step]) / np.bincount(series)
    return means


def waves(sites: Sites, times: Floats) -> Floats:
    """The cosine and the sine of each of the sites' frequencies at these times, on a last axis."""
    angles = times[..., None] * np.array(sites.frequencies)
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


def own_cycles(sites: Sites) -> Floats:
    """The coefficients on `waves` of each series's departure, shrunk by empirical Bayes."""
    assert sites.groups is not None
    series, steps = sites.groups.numbers, np.rint(sites.along[0] / sites.axes[0].spacing)
    step, counts = np.unique(steps, return_inverse=True)[1], np.bincount(series)
    values = sites.values - _two_way_means(sites.values, series, steps)[series]
    values -= (np.bincount(step, values) / np.bincount(step))[step]
    design = waves(sites, sites.along[0])
    members = sparse.csr_array((np.ones(len(series)), (series, np.arange(len(series)))))
    design -= (members @ design / counts[:, None])[series]
    products = np.stack([members @ (design * column[:, None]) for column in design.T], axis=1)
    sums = members @ (design * values[:, None])
    # The EM algorithm, for each coefficient's variance between series, and for the noise.
    noise = values.var() + 1e-300
    prior = np.full(design.shape[1], noise)
    for _ in range(_EM_ROUNDS):
        inverse = np.linalg.inv(products + np.diag(noise / prior))
        found = (inverse @ sums[..., None])[..., 0]
        prior = np.mean(found**2 + noise * np.diagonal(inverse, axis1=1, axis2=2), axis=0)
        freedom = len(values) - np.sum(inverse * products)
        noise = (
            max(values @ values - np.sum(found * sums), 1e-6 * (values @ values)) / max(freedom, 1)
            + 1e-300
        )
    return np.asarray(found)
