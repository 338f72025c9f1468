"""The bands for targets in a gap of a series, and for those past the last date or depth."""

from dataclasses import replace

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import track
from geoconformal.common.threads import in_parallel
from geoconformal.core import holdouts
from geoconformal.core.kriging.krige import Kriging
from geoconformal.core.sites import Sites
from geoconformal.methods.adaptive.cases import Cases, best_share, folds_and_weights, predict_from
from geoconformal.methods.adaptive.distance_band import DistanceBand, shares_among
from geoconformal.methods.adaptive.widths.features import FeatureScaler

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
                knot, scaler, near.predicted.with_departure(share), errors, weights, folds, 0
            )
            bands.append(replace(band, shift_share=share))
    return tuple(bands)
