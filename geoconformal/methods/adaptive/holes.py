"""The distance bands for gaps, learned from sites that are predicted across artificial holes.

Most cells of a map lie farther from the data than the sites lie from each other, and leaving out
one site at a time says nothing about them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import track
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.core.kriging.regional import RegionalSurface, Squares
from geoconformal.core.sampling import even_runs, square_numbers
from geoconformal.core.sites import Sites
from geoconformal.methods.adaptive.calibration import compact_folds
from geoconformal.methods.adaptive.distance_band import DistanceBand
from geoconformal.methods.adaptive.features import FeatureScaler
from geoconformal.methods.adaptive.neighborhoods import Neighborhoods

_LEAST_RATIO = 2.2  # of each band's remoteness to the one before
_MOST_BANDS = 10
_CASES_PER_BAND = 6_000
_LEAST_INDEPENDENT_CASES = 8
_REMOVED_SHARE = 0.45
_PRIME = 65_521


def fit_gap_bands(
    kriging: Kriging,
    neighbors: int,
    scaler: FeatureScaler,
    squares: Squares,
    nearest: float,
    rng: np.random.Generator,
) -> tuple[list[DistanceBand], float]:
    """The bands beyond the `nearest` remoteness, and the greatest distance that they tested."""
    sites = kriging.sites
    ratio = max(_LEAST_RATIO, (sites.extent / 5 / nearest) ** (1 / _MOST_BANDS))
    distances = nearest * ratio ** np.arange(1, _MOST_BANDS + 1)
    distances = distances[distances <= max(sites.extent / 4, distances[0])].tolist()
    layouts = [
        layout
        for remoteness in track(distances, len(distances), "hole size")
        for layout in _across_holes(kriging, neighbors, remoteness, squares, rng)
    ]
    if not layouts:
        return [], 0.0
    cases = Neighborhoods.join([cases for cases, _ in layouts])
    chosen = np.hstack([chosen for _, chosen in layouts])
    found = (
        _fit_band(remoteness, ratio, cases, chosen, sites, scaler)
        for remoteness in track(distances, len(distances), "distance band")
    )
    bands = [band for band in found if band is not None]
    tested = cases.remoteness <= ratio * (bands[-1].remoteness if bands else nearest)
    return bands, float(cases.distance.max(where=tested, initial=0))


def _across_holes(
    kriging: Kriging, neighbors: int, distance: float, squares: Squares, rng: np.random.Generator
) -> Iterator[tuple[Neighborhoods, Ints]]:
    """Remove random squares whose middles lie about `distance` from the rest, and predict them.

    Each layout of holes gives some predictions, and the sites that they are of. Adjacent squares
    merge, so the holes have ragged shapes and some lie on the data's edge.
    """
    sites, side = kriging.sites, 3 * distance
    # With few sites or large holes, repeat the random layout 12 times.
    repeats = 1 if len(sites) > 3 * _CASES_PER_BAND and sites.extent > 40 * side else 12
    for _ in range(repeats):
        numbers = square_numbers(sites.coords, side, rng.uniform(0, 2 * np.pi), rng.random())
        keep = (rng.random(_PRIME) > _REMOVED_SHARE)[numbers % _PRIME]
        chosen = np.flatnonzero(~keep)
        if not 0 < len(chosen) <= min(0.7 * len(sites), len(sites) - 3):
            continue
        chosen = chosen[even_runs(len(chosen), _CASES_PER_BAND // repeats, 2)]
        rest = replace(kriging, sites=sites.take(keep))
        targets = Targets(sites.coords.take(chosen, axis=1), sites.trend[chosen])
        cases = Neighborhoods.measure(rest, targets, neighbors)
        cases.add_regional(RegionalSurface.fit(rest, squares.take(keep)), slice(None))
        yield cases, chosen


def _fit_band(
    remoteness: float,
    ratio: float,
    cases: Neighborhoods,
    chosen: Ints,
    sites: Sites,
    scaler: FeatureScaler,
) -> DistanceBand | None:
    """The band from the cases at about that remoteness, if enough of them are independent."""
    closeness = 1 - np.abs(np.log(cases.remoteness / remoteness)) / np.log(ratio)
    rows = np.flatnonzero(closeness > 1e-6)
    cases, chosen = cases.take(rows), chosen[rows]
    weights = _independent_weights(cases.coords, closeness[rows], remoteness / 2)
    if weights.sum() < _LEAST_INDEPENDENT_CASES:
        return None

    # Least squares says how far the prediction should move towards the regional surface.
    errors = sites.single[chosen] - cases.prediction
    shift = cases.regional_prediction - cases.prediction
    size = weights @ shift**2
    share = float(np.clip(weights @ (shift * errors) / size, 0, 1)) if size > 0 else 0.0
    cases, errors = cases.towards_regional(share), errors - share * shift
    folds = compact_folds(chosen, len(sites))
    return DistanceBand.fit(remoteness, scaler, cases, errors, weights, folds, share)


def _independent_weights(coords: Floats, weights: Floats, side: float) -> Floats:
    """Weights that sum to at most 1 in each square, since errors that close vary together."""
    _, square = np.unique(square_numbers(coords, side), return_inverse=True)
    return np.asarray(weights / np.maximum(np.bincount(square, weights), 1)[square])
