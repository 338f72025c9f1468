"""Finding the lines, such as ship tracks or a harvester's passes, along which sites lie.

A site is on a line if its neighbours spread in one direction only. Two such sites are linked if
they and the step between them all point the same way, so lines that cross stay apart.
"""

import numpy as np
import scipy

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.survey.repeats import connected
from geoconformal.survey.sampling import even_sample
from geoconformal.survey.sites import Groups, Sites

# Few neighbours tell close lines apart, and many see through jitter in the positions.
_NEIGHBORS = 4, 12
# Two tell still closer lines apart. Sites at random lie in line with two almost half of the time.
_TWO, _MOST_IN_LINE = (2,), 0.7
_LINKED = 24  # enough neighbours to reach over a crossing
_THIN = 0.3  # the spread across a line over that along it
_ALIGNED = np.cos(np.radians(25))
FEWEST_SITES, _FEWEST_LINES = 10, 3
_LEAST_SHARE = 1 / 3  # of the sites that must lie on lines
_MOST_MET = 0.15  # of the sites that may have another line beside them
_LEVEL = 0.0025  # the variance along a level line, over that of all the values
_RUN = 50_000

ON_SITE = 1e-6
"""A reach, in spacings, at which a target belongs to a line only if it lies on one of its sites."""


def find_close_lines(sites: Sites) -> Groups | None:
    """Lines that lie hardly farther apart than their sites do, as the rows of any grid would."""
    if len(sites) < _FEWEST_TRACKS * FEWEST_SITES:
        return None
    if _directions(sites, even_sample(len(sites), 500), _TWO)[1].mean() < _MOST_IN_LINE:
        return None
    lines = find_lines(sites, _TWO)
    if not lines or np.bincount(lines.numbers).max() < 2 * FEWEST_SITES:
        return None
    return lines._replace(reach=ON_SITE * sites.spacing)


def find_lines(sites: Sites, counts: tuple[int, ...] = _NEIGHBORS) -> Groups | None:
    """The lines as groups, if many sites lie on lines. A site on none is a group by itself."""
    total = len(sites)
    if total < FEWEST_SITES * _FEWEST_LINES:
        return None
    if _directions(sites, even_sample(total, 500), counts)[1].mean() < _LEAST_SHARE:
        return None
    runs = np.array_split(np.arange(total), -(-total // _RUN))
    found = zip(*(_directions(sites, run, counts) for run in runs), strict=True)
    directions, thin, near = map(np.concatenate, found)
    line = _linked(sites.coords.T, directions, thin, near)
    # A harvester's passes are joined by its turns, so cut a very long line where it turns.
    for number in np.flatnonzero(np.bincount(line) > total / _FEWEST_LINES):
        own = directions[line == number]
        thin[line == number] = np.abs(own @ np.linalg.eigh(own.T @ own)[1][:, -1]) > _ALIGNED
        line = np.where(
            line == number, total + _linked(sites.coords.T, directions, thin, near), line
        )
    long = np.bincount(line)[line] >= FEWEST_SITES
    if long.mean() < _LEAST_SHARE or len(np.unique(line[long])) < _FEWEST_LINES:
        return None
    # Sites at a crossing or a bend join the nearest line, if one is among their neighbours.
    near = near[:, : max(_NEIGHBORS) + 1]
    nearest = near[np.arange(total), long[near].argmax(axis=1)]
    line, reach = line[nearest], float(np.quantile(sites.neighbor_distances(1), 0.75))
    # Where lines often cross or come close, a target beside one may as well be on another.
    sample = even_sample(total, 2000)
    away = np.linalg.norm(sites.coords[:, near[sample]] - sites.coords[:, sample, None], axis=0)
    met = np.any((away < 2 * reach) & (line[near[sample]] != line[sample, None]), axis=1)
    return Groups.of(line, reach * (ON_SITE if met.mean() > _MOST_MET else 1))


def stand_for_map(lines: Groups, areas: Floats) -> bool:
    """Whether the lines stand for much of the map, as a mere outline round the samples does not."""
    is_on_line = np.bincount(lines.numbers)[lines.numbers] >= FEWEST_SITES
    return bool(np.average(is_on_line, weights=areas) >= _LEAST_SHARE)


def level_share(sites: Sites, lines: Groups) -> float:
    """The share of the lines along which the values hardly change, as along a contour."""
    sizes = np.bincount(lines.numbers)
    means = np.bincount(lines.numbers, sites.values) / sizes
    variances = np.bincount(lines.numbers, (sites.values - means[lines.numbers]) ** 2) / sizes
    is_long = sizes >= FEWEST_SITES
    return float(np.sum(variances[is_long] <= _LEVEL * sites.values.var()) / max(is_long.sum(), 1))


def _directions(sites: Sites, chosen: Ints, counts: tuple[int, ...]) -> tuple[Floats, Bools, Ints]:
    """Each site's main direction, whether its neighbours keep to it, and those neighbours."""
    near, distances = sites.index.nearest(sites.coords[:, chosen], _LINKED + 1)
    directions, thinnest = np.zeros((len(chosen), len(sites.coords))), np.full(len(chosen), np.inf)
    for count in counts:
        points = sites.coords.T[near[:, : count + 1]]
        points -= points.mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh(points.transpose(0, 2, 1) @ points)
        ratios = np.sqrt(np.maximum(variances[:, -2], 0) / variances[:, -1])
        # A tight cluster and a few distant sites are thin too, but are no line.
        even = distances[:, count // 2] > distances[:, count] / 5
        better = (ratios < thinnest) & even
        directions[better], thinnest[better] = axes[better, :, -1], ratios[better]
    return directions, thinnest < _THIN, near.astype(np.int32)


def _linked(points: Floats, directions: Floats, thin: Bools, near: Ints) -> Ints:
    """Label the connected components of sites that lie in line."""
    starts, ends = [], []
    spacing = np.linalg.norm(points[near[:, _NEIGHBORS[0]]] - points, axis=1)
    for other in near.T[1:]:
        step = points[other] - points
        squared = np.vecdot(step, step)
        # However long the step, it must not stray as far as a line alongside.
        most = (1 - _ALIGNED**2) * np.minimum(squared, spacing**2)
        linked = thin & thin[other]
        for direction in (directions, directions[other]):
            linked &= squared - np.vecdot(step, direction) ** 2 < most
        starts.append(np.flatnonzero(linked))
        ends.append(other[linked])
    return connected(np.column_stack([np.concatenate(starts), np.concatenate(ends)]), len(points))


# Finding tracks from the order in which rows were recorded.
# Tracks that lie close together, curve or cross do not show in the places alone. Their rows follow
# each other though, with a jump or a turn between tracks. Any gridded table looks like that too, so
# the values must show that each track has an error of its own.

_JUMP = 5  # in usual steps
_TURN_STEPS, _TURN = 3, np.cos(np.radians(110))
_FEWEST_TRACKS = 4


def cut_into_tracks(coords: Floats) -> Ints | None:
    """The track of each row, if most rows lie in long runs of short steps that lead somewhere."""
    if coords.shape[1] < _FEWEST_TRACKS * FEWEST_SITES:
        return None
    points = coords.T
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    usual = float(np.median(steps[steps > 0])) if steps.any() else np.inf
    if usual > np.linalg.norm(np.ptp(points, axis=0)) / FEWEST_SITES:
        return None
    jumps = steps > _JUMP * usual
    turns = _turns(points) & ~scipy.ndimage.maximum_filter1d(jumps, 2 * _TURN_STEPS + 1)
    track = np.append(0, np.cumsum(jumps | turns))
    if np.mean(np.bincount(track)[track] >= FEWEST_SITES) < 0.5:
        return None
    # Within a cluster, four steps lead no farther than one.
    strides = np.linalg.norm(points[4:] - points[:-4], axis=1)[track[4:] == track[:-4]]
    return track if np.median(strides) > 2 * usual else None


def in_pieces(track: Ints) -> Ints:
    """The tracks, with any very long one cut up. It may drift, and cannot be left out whole."""
    first = np.searchsorted(track, track)
    pieces = (np.arange(len(track)) - first) // (len(track) // _FEWEST_TRACKS + 1)
    return np.unique(first + pieces, return_inverse=True)[1]


def _turns(points: Floats) -> Bools:
    """For each step, whether it is the one in which the path turns back."""
    index = np.arange(len(points) - 1)
    before = points[index] - points.take(index - _TURN_STEPS, axis=0, mode="clip")
    after = points.take(index + 1 + _TURN_STEPS, axis=0, mode="clip") - points[index + 1]
    lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
    products = np.vecdot(before, after)
    sharpest = products == scipy.ndimage.minimum_filter1d(products, 2 * _TURN_STEPS + 1)
    return np.asarray(sharpest & (products < _TURN * lengths))
