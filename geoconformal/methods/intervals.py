"""Arithmetic on intervals, which both the methods and their validation use."""

import numpy as np

from geoconformal.common.arrays import Floats, Ints


def misses(lower: Floats, upper: Floats, values: Floats, sides: Ints | int = 0) -> Floats:
    """How far each value lies above (positive) or below (negative) its interval; 0 is covered.

    A side of −1 or 1 stands for any value below or above the given one, and the nearest counts.
    """
    missed_by = values - np.clip(values, lower, upper)
    return np.where(sides * missed_by < 0, 0.0, missed_by)


def interval_scores(widths: Floats, missed_by: Floats, level: float) -> Floats:
    """Gneiting and Raftery's interval score: the width, plus 2/α times any miss."""
    return np.asarray(widths + 2 / (1 - level) * np.abs(missed_by))
