"""Finding the series, such as stations or boreholes, among sites that have a time or a depth."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial
from scipy.sparse import linalg

from geoconformal.common.arrays import Axis, Floats, Ints
from geoconformal.neighbors.mixed import MixedIndex
from geoconformal.survey.lines import find_lines
from geoconformal.survey.repeats import connected, linked
from geoconformal.survey.sampling import even_sample
from geoconformal.survey.sites import Groups, Sites

# The shares of the sites that must share their place: for places to be series, and the only ones.
_SOME, _NEARLY_ALL = 0.1, 0.9
# A target within this share of the spacing from a series belongs to it.
_SAME_PLACE = 1e-3
# Lines whose sites usually lie farther from their middle, in spacings, are tracks and not holes.
_MOST_STRAY = 0.75


class Arrangement(NamedTuple):
    """How sites lie along their axes."""

    axes: tuple[Axis, ...]
    series: Groups | None


def arrange(coords: Floats, place: Ints, along: dict[str, Floats]) -> Arrangement:
    """The axes and series of sites with these map coordinates, places, and values on each axis."""
    scattered = _scattered_axes(coords, along)
    labels = _series_labels(coords, place, along, scattered)
    if labels is None:
        return Arrangement(scattered, None)
    series, counts = np.unique(labels, return_inverse=True, return_counts=True)[1:]
    middles = np.array([np.bincount(series, row) / counts for row in coords])
    spacing = _spacing(middles)
    order = np.lexsort((*along.values(), series))
    steps = np.linalg.norm(np.diff(coords[:, order]), axis=0)[np.diff(series[order]) == 0]
    groups = Groups.of(series, max(_SAME_PLACE * spacing, float(np.quantile(steps, 0.75))))
    if np.median(np.linalg.norm(coords - middles[:, series], axis=0)) > _MOST_STRAY * spacing:
        return Arrangement(scattered, groups)
    axes = []
    for axis, values in zip(scattered, along.values(), strict=True):
        order = np.lexsort((values, series))
        steps = np.diff(values[order])[np.diff(series[order]) == 0]
        step = float(np.median(steps[steps > 0])) if steps.any() else axis.step
        axes.append(axis._replace(scale=spacing / step, step=step))
    return Arrangement(tuple(axes), groups)


def _scattered_axes(coords: Floats, along: dict[str, Floats]) -> tuple[Axis, ...]:
    """Scale the axes as if the sites were spread evenly through their bounding box."""
    total = coords.shape[1]
    per_side = total ** (1 / (2 + len(along)))
    slices = [min(len(np.unique(values)), max(per_side, 2)) for values in along.values()]
    spacing = _spacing(coords[:, even_sample(total, max(int(total / np.prod(slices)), 3))])
    steps = (float(np.ptp(row) / (n - 1)) for row, n in zip(along.values(), slices, strict=True))
    return tuple(
        Axis(name, float(values.min()), spacing / step, step)
        for (name, values), step in zip(along.items(), steps, strict=True)
    )


def _series_labels(
    coords: Floats, place: Ints, along: dict[str, Floats], axes: tuple[Axis, ...]
) -> Ints | None:
    """Label each site's series: one place, a slanting borehole, or a station that drifts."""
    if _shared(place) >= _NEARLY_ALL:
        return place
    # Of sites that are scattered at random, only 3% have a neighbour this close.
    extent, zeros = np.ptp(coords, axis=1).max(), np.zeros(len(place))
    found = [place, linked(coords, extent / (10 * np.sqrt(len(place))))]
    # A fifth of the map's extent keeps a hole's samples nearer to each other than to the next.
    rows = [(row - row.min()) * (extent / 5 / np.ptp(row)) for row in along.values()]
    in_space = Sites(np.vstack([coords, *rows]), zeros, place, zeros, zeros, 0, axes=axes)
    if lines := find_lines(in_space):
        firsts = (np.unique(e, return_index=True)[1][e] for e in (place, lines.numbers))
        pairs = [np.column_stack([np.arange(len(place)), first]) for first in firsts]
        found.append(connected(np.vstack(pairs), len(place)))
    usable = [e for e in found if _shared(e) >= _SOME and np.bincount(e).max() <= len(e) / 3]
    return min(usable, key=lambda labels: len(np.unique(labels)), default=None)


def _shared(labels: Ints) -> float:
    """The fraction of sites in a group of two or more."""
    return float(np.mean(np.bincount(labels)[labels] > 1))


def _spacing(coords: Floats) -> float:
    """The usual distance between places. The third nearest is not fooled by pairs of them."""
    places = np.unique(coords.T, axis=0)
    if len(places) < 2:
        return 1.0
    sample, rank = places[even_sample(len(places), 2000)], min(4, len(places))
    return float(np.median(spatial.KDTree(places).query(sample, [rank])[0]) / np.sqrt(rank - 1))


# How far each series lies above or below the others, over all its dates or depths.
# Kriging sees a few of a station's dates, and cannot tell its lasting departure from the weather on
# those. This compares it with its neighbours on every date that they share. Where the values have
# cycles, such as seasons, a station's departure has those too.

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
    """The cosine and the sine of each of the sites' frequencies at these times, on a last axis.

    The frequency 0 stands for a drift, and gives one straight line over the sites' span instead.
    """
    frequencies, (first, last) = np.array(sites.frequencies), sites.levels[0][[0, -1]]
    angles = times[..., None] * frequencies[frequencies > 0]
    line = (times[..., None] - (first + last) / 2) / (last - first or 1)
    return np.concatenate([np.cos(angles), np.sin(angles), *[line] * (0 in frequencies)], axis=-1)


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
