"""The colours that figures, the report and QGIS styles share. All are colour-blind safe."""

from typing import Any

import numpy as np

BLUE, ORANGE, SKY, GREY = "#0072B2", "#D55E00", "#56B4E9", "#777777"  # Okabe and Ito's
WIDTH_COLOURS, VALUE_COLOURS = "viridis", "cividis"
# Shape tells the two apart as well as colour does, and neither colour is in the map beneath.
MISSES = {"above": ("^", ORANGE), "below": ("v", "#FFFFFF")}

WIDTH_STOPS = (
    *("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c"),
    *("#28ae80", "#5ec962", "#addc30", "#fde725"),
)
"""`WIDTH_COLOURS` at even steps, so that a style need not wait for matplotlib to load."""


def colour_range(values: Any) -> tuple[float, float]:
    """The ends of a colour scale: the 1st and 99th percentiles, so extremes do not wash it out."""
    finite = np.asarray(values[np.isfinite(values)], np.float64)
    low, high = np.quantile(finite, [0.01, 0.99]) if len(finite) else (0, 1)
    pad = 0 if high > low else abs(low) / 100 or 1
    return float(low - pad), float(high + pad)
