"""Outliers among the sites' values."""

from dataclasses import replace

import numpy as np

from geoconformal.core.sites import Sites

OUTLIER, EXTREME_OUTLIER = 2, 30
"""How far such a value lies outside the central 98% of the values, in spans of that range."""


def winsorized(sites: Sites, beyond: float = OUTLIER) -> Sites:
    """Clip values over `beyond` spans outside the central 98% to `OUTLIER` spans outside it."""
    values, tail = sites.values, max(1, len(sites) // 100)
    low, high = np.partition(values, [tail, -1 - tail])[[tail, -1 - tail]]
    span = high - low
    outlying = (values < low - beyond * span) | (values > high + beyond * span)
    if span <= 0 or len(sites) < 20 or not outlying.any():
        return sites
    clipped = np.clip(values, low - OUTLIER * span, high + OUTLIER * span)
    return replace(
        sites,
        values=np.where(outlying, clipped, values),
        single=np.where(outlying, clipped, sites.single),
    )
