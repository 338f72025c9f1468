"""The distance bands for gaps, learned from sites that are predicted across artificial holes.

Most cells of a map lie farther from the data than the sites lie from each other, and leaving out
one site at a time says nothing about them.
"""

import numpy as np

from geoconformal.common.arrays import MAP_AXES, Floats
from geoconformal.common.feedback import track
from geoconformal.common.threads import in_parallel
from geoconformal.core import holdouts
from geoconformal.core.kriging.krige import Kriging
from geoconformal.core.kriging.regional import Squares
from geoconformal.core.sampling import PRIME, square_numbers
from geoconformal.core.sites import Sites
from geoconformal.methods.adaptive.cases import (
    Cases,
    best_share,
    folds_and_weights,
    predict_from,
)
from geoconformal.methods.adaptive.distance_band import DistanceBand
from geoconformal.methods.adaptive.widths.features import FeatureScaler

_LEAST_RATIO = 2.2  # of each band's remoteness to the one before
_MOST_BANDS = 10
# The remoteness, in sides of its squares, over which the regional surface takes over.
_REGIONAL_FROM = 0.5, 1.0
# A smaller share of that surface gains next to nothing, and kriging it takes time.
_LEAST_SHARE = 0.1
_LEAST_INDEPENDENT_CASES = 8


def fit_gap_bands(
    kriging: Kriging,
    neighbors: int,
    scaler: FeatureScaler,
    squares: Squares | None,
    nearest: float,
    rng: np.random.Generator,
) -> tuple[list[DistanceBand], float]:
    """The bands beyond the `nearest` remoteness, and the greatest distance that they tested."""
    sites = kriging.sites
    ratio = max(_LEAST_RATIO, (sites.extent / 5 / nearest) ** (1 / _MOST_BANDS))
    distances = nearest * ratio ** np.arange(1, _MOST_BANDS + 1)
    distances = distances[distances <= max(sites.extent / 4, distances[0])].tolist()
    layouts = (
        layout
        for remoteness in track(distances, len(distances), "hole size")
        for layout in holdouts.of_holes(sites, remoteness, rng)
    )
    parts = list(in_parallel(lambda e: predict_from(*e, kriging, neighbors, squares), layouts))
    if not parts:
        return [], 0.0
    cases = Cases.join(parts)
    found = in_parallel(
        lambda remoteness: _fit_band(remoteness, ratio, cases, sites, scaler, squares), distances
    )
    bands = [band for band in track(found, len(distances), "distance band") if band is not None]
    tested = cases.predicted.remoteness <= ratio * (bands[-1].remoteness if bands else nearest)
    return bands, float(cases.predicted.distance.max(where=tested, initial=0))


def _fit_band(
    remoteness: float,
    ratio: float,
    cases: Cases,
    sites: Sites,
    scaler: FeatureScaler,
    squares: Squares | None,
) -> DistanceBand | None:
    """The band from the cases at about that remoteness, if enough of them are independent."""
    closeness = 1 - np.abs(np.log(cases.predicted.remoteness / remoteness)) / np.log(ratio)
    rows = np.flatnonzero(closeness > 1e-6)
    cases = cases.take(rows)
    predicted, errors = cases.predicted, cases.errors(sites)
    weights = _independent_weights(predicted.coords, closeness[rows], remoteness / 2)
    if weights.sum() < _LEAST_INDEPENDENT_CASES:
        return None

    share = 0.0
    if squares is not None:
        shift = predicted.regional_prediction - predicted.prediction
        share = best_share(shift, errors, weights)
        # Well beyond its squares' size that surface loses no detail, and it alone has no seams.
        share = max(share, float(np.interp(remoteness / squares.side, _REGIONAL_FROM, (0, 1))))
        share *= share > _LEAST_SHARE
        predicted, errors = predicted.towards_regional(share), errors - share * shift
    folds, weights = folds_and_weights(cases, weights, sites)
    return DistanceBand.fit(
        remoteness, scaler, predicted, errors, weights, folds, sites.group_count, share
    )


def _independent_weights(coords: Floats, weights: Floats, side: float) -> Floats:
    """Weights that sum to at most 1 in each square, since errors that close vary together."""
    numbers = square_numbers(coords, side)
    for row in coords[MAP_AXES:]:
        numbers = numbers * PRIME + (row // (4 * side)).astype(np.int64)
    _, square = np.unique(numbers, return_inverse=True)
    return np.asarray(weights / np.maximum(np.bincount(square, weights), 1)[square])
