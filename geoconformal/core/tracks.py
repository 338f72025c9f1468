"""Finding tracks from the order in which rows were recorded.

Tracks that lie close together, curve or cross do not show in the places alone. Their rows follow
each other though, with a jump or a turn between tracks. Any gridded table looks like that too, so
the values must show that each track has an error of its own.
"""

import numpy as np
from scipy import ndimage, spatial

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.core.lines import FEWEST_SITES
from geoconformal.core.sampling import even_sample

_JUMP = 5  # in usual steps
_TURN_STEPS, _TURN = 3, np.cos(np.radians(110))
_FEWEST_TRACKS = 4
_NEIGHBORS, _OTHERS, _MOST_ROWS, _MOST_SEARCHED = 48, 2, 6_000, 100_000
# A track's offset must be this share of the variance, and this many standard errors above none.
_LEAST_SHARE, _SIGNIFICANT = 0.1, 2.5
# Or rows must differ this many times more across a crossing than as far along a track.
_LEAST_RATIO, _CROSSING, _FEWEST_CROSSINGS = 1.4, np.cos(np.radians(25)), 30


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
    turns = _turns(points) & ~ndimage.maximum_filter1d(jumps, 2 * _TURN_STEPS + 1)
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


def tracks_differ(coords: Floats, values: Floats, track: Ints) -> bool:
    """Whether the values show that each track has an error of its own."""
    middle = slice(start := max(len(values) - _MOST_SEARCHED, 0) // 2, start + _MOST_SEARCHED)
    points, values, track = coords.T[middle], values[middle], track[middle]
    rows = even_sample(len(values), _MOST_ROWS)
    tree = spatial.KDTree(points, balanced_tree=False)
    distances, near = tree.query(points[rows], min(_NEIGHBORS, len(values)))
    distances[track[near] == track[rows, None]] = np.inf
    order = np.argsort(distances, axis=1, kind="stable")[:, :_OTHERS]
    distances, near = (np.take_along_axis(each, order, 1) for each in (distances, near))
    rows, distances, near = (e[np.isfinite(distances[:, -1])] for e in (rows, distances, near))
    if len(rows) < _FEWEST_CROSSINGS:
        return False
    # Ranks, so that a few extreme values decide nothing.
    ranks = np.searchsorted(np.sort(values), values) / len(values)
    errors = ranks[rows] - ranks[near].mean(axis=1)
    return _have_offsets(errors, track[rows]) or _differ_at_crossings(
        points, ranks, track, rows, near[:, 0]
    )


def _turns(points: Floats) -> Bools:
    """For each step, whether it is the one in which the path turns back."""
    index = np.arange(len(points) - 1)
    before = points[index] - points.take(index - _TURN_STEPS, axis=0, mode="clip")
    after = points.take(index + 1 + _TURN_STEPS, axis=0, mode="clip") - points[index + 1]
    lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
    products = np.vecdot(before, after)
    sharpest = products == ndimage.minimum_filter1d(products, 2 * _TURN_STEPS + 1)
    return np.asarray(sharpest & (products < _TURN * lengths))


def _have_offsets(errors: Floats, track: Ints) -> bool:
    """Whether the two halves of a track err alike, when predicted from other tracks."""
    parts = [e for e in np.split(errors, np.flatnonzero(np.diff(track)) + 1) if len(e) >= 4]
    if len(parts) < _FEWEST_TRACKS:
        return False
    first, second = np.transpose([[e.mean() for e in np.array_split(part, 2)] for part in parts])
    # The two at the edges are predicted from one side, so any slope looks like an offset.
    inner = np.argsort(np.abs(first + second))[:-2]
    shared, apart = (np.mean(each[inner] ** 2) / 4 for each in (first + second, first - second))
    # Without offsets, the log of their ratio has a standard error of about 2/√tracks.
    is_sure = shared > apart * np.exp(_SIGNIFICANT * 2 / np.sqrt(len(parts)))
    return bool(is_sure and shared - apart > _LEAST_SHARE * errors.var())


def _differ_at_crossings(
    points: Floats, values: Floats, track: Ints, rows: Ints, others: Ints
) -> bool:
    """Whether rows differ more from a track that crosses theirs than from their own as far off."""
    headings = np.gradient(points, axis=0)
    lengths = np.linalg.norm(headings, axis=1)
    alignment = np.abs(np.vecdot(headings[rows], headings[others]))
    steps = np.linalg.norm(points[rows] - points[others], axis=1) / np.maximum(
        lengths[rows], 1e-300
    )
    own = np.minimum(rows + np.clip(np.rint(steps), 1, 1e6).astype(int), len(track) - 1)
    used = (alignment < _CROSSING * lengths[rows] * lengths[others]) & (track[own] == track[rows])
    used &= steps <= 3
    if used.sum() < _FEWEST_CROSSINGS:
        return False
    across, along = (np.abs(values[rows] - values[each])[used].mean() for each in (others, own))
    return bool(across > along * max(_LEAST_RATIO, 1 + _SIGNIFICANT / np.sqrt(used.sum())))
