"""Test cases, and the bands that are learned from them: across holes, in gaps, and ahead."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import MAP_AXES, Bools, Floats, Ints
from geoconformal.common.feedback import track
from geoconformal.common.threads import in_parallel
from geoconformal.compiled.lanes import LANES
from geoconformal.intervals.bands import FOLDS, DistanceBand, compact_folds, shares_among
from geoconformal.intervals.features import FeatureScaler, Neighborhoods
from geoconformal.kriging.krige import Kriging, Targets
from geoconformal.kriging.regional import RegionalSurface, Squares
from geoconformal.survey import holdouts
from geoconformal.survey.sampling import PRIME, assign_folds, even_runs, square_numbers
from geoconformal.survey.sites import Sites

_MOST_LEFT_OUT, _MOST_WITH_AXES = 64_000, 24_000
_BATCH, _MANY = 8_192, 20_000
_GROUP_FOLDS = 20


class Cases(NamedTuple):
    """Held-out predictions, and the sites that they are for."""

    predicted: Neighborhoods
    chosen: Ints

    @classmethod
    def join(cls, parts: list[Cases]) -> Cases:
        """The cases of all the parts."""
        predicted, chosen = zip(*parts, strict=True)
        return cls(Neighborhoods.join(list(predicted)), np.hstack(chosen))

    def take(self, rows: Ints) -> Cases:
        """A subset of the cases."""
        return Cases(self.predicted.take(rows), self.chosen[rows])

    def errors(self, sites: Sites) -> Floats:
        """How far each measurement lies above its prediction."""
        return np.asarray(sites.single[self.chosen] - self.predicted.prediction)


def leaving_out(kriging: Kriging, neighbors: int) -> Cases:
    """Predict each site without its group, or if there are none, without itself."""
    return (_leaving_out_groups if kriging.sites.groups else leaving_out_sites)(kriging, neighbors)


def leaving_out_sites(kriging: Kriging, neighbors: int) -> Cases:
    """Predict each site from all the others."""
    chosen = even_runs(len(kriging.sites), _MOST_LEFT_OUT, 64)
    if len(chosen) > _MANY and neighbors % LANES == 0:
        neighbors -= 1  # With the site itself they then fill whole lanes, which halves the time.

    def predict(some: Ints) -> Cases:
        targets = Targets.leaving_out(kriging.sites, some)
        return Cases(Neighborhoods.measure(kriging, targets, neighbors), some)

    batches = np.split(chosen, range(_BATCH, len(chosen), _BATCH))
    return Cases.join(list(in_parallel(predict, batches)))


def _leaving_out_groups(kriging: Kriging, neighbors: int) -> Cases:
    total = len(kriging.sites)
    most = _MOST_WITH_AXES if kriging.sites.axes else _MOST_LEFT_OUT
    layouts = (
        (keep, tested[even_runs(len(tested), 16 + most * len(tested) // total, 16)])
        for keep, tested in holdouts.of_places(kriging.sites, _GROUP_FOLDS)
    )
    parts = in_parallel(lambda each: predict_from(*each, kriging, neighbors), layouts)
    return Cases.join(list(parts))


def folds_and_weights(
    cases: Cases, weights: Floats, sites: Sites, labels: Ints | None = None
) -> tuple[Ints, Floats]:
    """Each case's fold, and its weight divided by the design effect of its group.

    `labels` may group the cases in place of their sites' groups.
    """
    if labels is None:
        if sites.groups is None:
            return compact_folds(cases.chosen, len(sites)), weights
        labels = sites.groups.numbers[cases.chosen]
    group = np.unique(labels, return_inverse=True)[1]
    sizes = np.abs(cases.errors(sites)) / cases.predicted.standard_error
    large = sizes > np.quantile(sizes, 0.8)
    return assign_folds(group, FOLDS), weights / design_effect(large.astype(float), weights, group)


def best_share(shift: Floats, errors: Floats, weights: Floats) -> float:
    """How much of a shift in the predictions, from 0 to 1, gives the least squared error."""
    size = weights @ shift**2
    return float(np.clip(weights @ (shift * errors) / size, 0, 1)) if size > 0 else 0.0


def design_effect(values: Floats, weights: Floats, group: Ints) -> float:
    """The design effect (Kish 1965): how many grouped cases are worth one independent case."""
    centred = weights * (values - np.average(values, weights=weights))
    variance = np.sum(centred**2 / weights) / weights.sum()
    products, pairs = (np.sum(np.bincount(group, e) ** 2) - e @ e for e in (centred, weights))
    correlation = np.clip(products / (variance * pairs), 0, 1) if variance * pairs > 1e-9 else 0
    return float(1 + correlation * pairs / weights.sum())


def predict_from(
    keep: Bools,
    chosen: Ints,
    kriging: Kriging,
    neighbors: int,
    squares: Squares | None = None,
    in_series: bool = False,
) -> Cases:
    """Predict the chosen sites from those to keep, and with `squares` from their surface too."""
    sites, rest = kriging.sites, kriging.of_sites(keep)
    targets = Targets.at_sites(sites, chosen)
    predicted = Neighborhoods.measure(rest, targets, neighbors, in_series)
    if squares is not None:
        every = np.arange(len(chosen))
        predicted.add_regional(RegionalSurface.fit(rest, squares.take(keep)), every, every)
    return Cases(predicted, chosen)


# The distance bands for gaps, learned from sites that are predicted across artificial holes.
# Most cells of a map lie farther from the data than the sites lie from each other, and leaving out
# one site at a time says nothing about them.

_LEAST_RATIO = 2.2  # of each band's remoteness to the one before
_MOST_BANDS = 10
# A smaller share of that surface gains next to nothing, and kriging it takes time.
_LEAST_REGIONAL_SHARE = 0.1
_MOST_REGIONAL_COST = 1.2  # in squared error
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
    if sites.areas is not None:  # A hole in a dense shore says little of the lake's gaps.
        usual = np.mean(sites.areas**2)  # the area of the site that stands for a typical cell
        weights *= np.minimum(sites.areas[cases.chosen] / usual, 1)
    if weights.sum() < _LEAST_INDEPENDENT_CASES:
        return None

    share = 0.0
    if squares is not None:
        shift = predicted.regional_prediction - predicted.prediction
        share = best_share(shift, errors, weights)
        # Beyond its squares' size that surface has no seams, so it takes over if it costs little.
        whole, best = (weights @ (errors - each * shift) ** 2 for each in (1, share))
        if remoteness > squares.side and whole < _MOST_REGIONAL_COST * best:
            share = 1.0
        share *= share > _LEAST_REGIONAL_SHARE
        predicted, errors = predicted.towards_regional(share), errors - share * shift
    folds, weights = folds_and_weights(cases, weights, sites)
    return DistanceBand.fit(remoteness, scaler, predicted, errors, weights, folds, share)


def _independent_weights(coords: Floats, weights: Floats, side: float) -> Floats:
    """Weights that sum to at most 1 in each square, since errors that close vary together."""
    numbers = square_numbers(coords, side)
    for row in coords[MAP_AXES:]:
        numbers = numbers * PRIME + (row // (4 * side)).astype(np.int64)
    _, square = np.unique(numbers, return_inverse=True)
    return np.asarray(weights / np.maximum(np.bincount(square, weights), 1)[square])


_CASES_PER_GAP_SIZE, _CASES_PER_CUT = 3_000, 400
_CUTS = 30
# Of each band's σ, or its lead, to the one before.
_GAP_RATIO, _LEAD_RATIO = 1.6, 4.0
_FEWEST_CASES = 20


def fit_series_bands(
    kriging: Kriging, neighbors: int, scaler: FeatureScaler, rng: np.random.Generator
) -> tuple[DistanceBand, ...]:
    """Bands by the kriging error, from gaps that are cut in the series."""
    layouts = [
        (keep, np.sort(rng.permutation(tested)[:_CASES_PER_GAP_SIZE]))
        for keep, tested in list(holdouts.of_gaps(kriging.sites, rng))
    ]
    found = in_parallel(lambda e: predict_from(*e, kriging, neighbors, in_series=True), layouts)
    parts = list(track(found, len(layouts), "gap size"))
    if not parts:
        return ()
    cases = Cases.join(parts)
    errors = cases.predicted.standard_error
    least, most = np.quantile(errors, [0.2, 0.95])
    knots = np.geomspace(least, most, min(1 + int(np.log(most / least) / np.log(_GAP_RATIO)), 6))
    return _fit_bands(cases, errors, knots, None, kriging.sites, scaler)


def fit_lead_bands(
    kriging: Kriging, number: int, neighbors: int, scaler: FeatureScaler, rng: np.random.Generator
) -> tuple[tuple[DistanceBand, ...], tuple[DistanceBand, ...]]:
    """Bands by the steps past the end of an axis, from cuts across it; to a quarter of it.

    The first are for any place. With cycles they are for new places, and the second for series
    whose own cycles are known.
    """
    sites = kriging.sites
    span = np.ptp(sites.along[number]) / sites.axes[number].spacing
    most = min(max(span / 4, 1), _LEAD_RATIO**4)
    knots = np.geomspace(1, most, 1 + round(np.log(most) / np.log(_LEAD_RATIO)))
    layouts, parts, leads = list(holdouts.of_ends(sites, number, _CUTS, rng)), [], []
    has_cycles = bool(sites.frequencies) and number == 0
    if has_cycles:  # Each series's own cycle shows only in a long record.
        layouts = [each for each in layouts if each.keep.mean() > 1 / 3]
    for keep, tested in track(layouts, len(layouts), "cut"):
        rest = kriging.of_sites(keep)
        lead = rest.sites.leads(sites.coords[:, tested])[number]
        # Drawn evenly over the log of the lead, as the bands are spaced.
        turns = rng.exponential(np.maximum(lead, 1)) + np.where(lead > 1.5 * most, np.inf, 0)
        drawn = np.sort(np.argsort(turns)[: min(_CASES_PER_CUT, np.isfinite(turns).sum())])
        if len(drawn):
            parts.append(predict_from(keep, tested[drawn], kriging, neighbors, None, has_cycles))
            leads.append(lead[drawn])
    if not parts:
        return (), ()
    # All places err alike on a date that none of them has seen.
    cuts = np.repeat(np.arange(len(parts)), list(map(len, leads)))
    cases, lead = Cases.join(parts), np.hstack(leads)

    def fit(chosen: Bools) -> tuple[DistanceBand, ...]:
        rows = np.flatnonzero(chosen)
        bands = _fit_bands(cases.take(rows), lead[rows], knots, cuts[rows], sites, scaler)
        # With the cycles known, the coming dates are no harder than those that were tested.
        return tuple(replace(band, is_like_targets=has_cycles) for band in bands)

    is_known = has_cycles & (cases.predicted.apart < 0.5)
    return fit(~is_known), fit(is_known)


def _fit_bands(
    cases: Cases,
    positions: Floats,
    knots: Floats,
    labels: Ints | None,
    sites: Sites,
    scaler: FeatureScaler,
) -> tuple[DistanceBand, ...]:
    """A band at each knot that has enough cases, which count by how near to it they are."""
    bands, places = [], knots.tolist()
    for knot, closeness in zip(places, shares_among(places, positions), strict=True):
        rows = np.flatnonzero(closeness > 1e-6)
        if closeness[rows].sum() >= _FEWEST_CASES:
            near = cases.take(rows)
            folds, weights = folds_and_weights(
                near, closeness[rows], sites, None if labels is None else labels[rows]
            )
            errors = near.errors(sites)
            share = best_share(near.predicted.departure, errors, weights)
            errors -= share * near.predicted.departure
            band = DistanceBand.fit(
                knot, scaler, near.predicted.with_departure(share), errors, weights, folds
            )
            bands.append(replace(band, shift_share=share))
    return tuple(bands)
