"""Finding the series, such as stations or boreholes, among sites that have a time or a depth."""

from typing import NamedTuple

import numpy as np
from scipy import spatial

from geoconformal.common.arrays import Floats, Ints
from geoconformal.core.axes import Axis
from geoconformal.core.lines import find_lines
from geoconformal.core.repeats import connected, linked
from geoconformal.core.sampling import even_sample
from geoconformal.core.sites import Groups, Sites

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
    if lines := find_lines(
        Sites(np.vstack([coords, *rows]), zeros, place, zeros, zeros, 0, axes=axes)
    ):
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
