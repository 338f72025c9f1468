"""Limits on measured coverage that follow from how much was measured.

A right method fails each check in one run of 200. If one fails, do not widen it: try many seeds.
"""

import numpy as np
from scipy import stats

_TAIL = 0.0025


def assert_covers(shares, level=0.9, *, most=None, sites=None, targets=None, within=0.05):
    """Check from both sides that coverage is `level`, or from that to `most`, up to chance.

    `shares` has the coverage in each of some independent surveys, whose spread gives the margin.
    Where `sites` and `targets` lie at random and err independently, their counts give it instead,
    and one survey will do. A margin over `within` fails, so that too few repeats cannot pass.
    """
    shares, most = np.atleast_1d(shares), most or level
    if sites:
        # A conformal quantile of n scores covers up to 1/(n + 1) more, and varies as a share does.
        most += 1 / (sites + 1)
        variance = level * (1 - level) * (1 / sites + 1 / targets)
        margin = stats.norm.isf(_TAIL) * np.sqrt(variance / len(shares))
    else:
        margin = stats.t.isf(_TAIL, len(shares) - 1) * stats.sem(shares)
    assert margin <= within, f"Chance allows ±{margin:.3f}. Use more surveys, sites or targets."
    low, found, high = level - margin, shares.mean(), most + margin
    assert low <= found <= high, f"The coverage {found:.3f} is outside {low:.3f} to {high:.3f}."
