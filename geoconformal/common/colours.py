"""The colours that figures, the report and QGIS styles share. All are colour-blind safe."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

BLUE, ORANGE, SKY, GREY = "#0072B2", "#D55E00", "#56B4E9", "#777777"  # Okabe and Ito's
WIDTH_COLOURS, VALUE_COLOURS = "viridis", "cividis"
# Shape tells the two apart as well as colour does, and neither colour is in the map beneath.
MISSES = {"above": ("^", ORANGE), "below": ("v", "#FFFFFF")}

OUTSIDE = "outside"
"""The side of a class that its set missed."""

WIDTH_STOPS = (
    *("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c"),
    *("#28ae80", "#5ec962", "#addc30", "#fde725"),
)
"""`WIDTH_COLOURS` at even steps, so that a style need not wait for matplotlib to load."""


VALUE_STOPS = (
    *("#00224e", "#1a386f", "#434e6c", "#61656f", "#7d7c78"),
    *("#9b9476", "#bcae6c", "#dec958", "#fee838"),
)
"""Likewise `VALUE_COLOURS`."""

CHANCE_STOPS = (
    *("#ffffe5", "#fff7bc", "#fee391", "#fec44f", "#fe9929"),
    *("#ec7014", "#cc4c02", "#993404", "#662506"),
)
"""From no chance to a sure one: ColorBrewer's YlOrBr."""

CONTOURS = "#4A2C12"
_CLASS_COLOURS = (  # Paul Tol's muted and light schemes
    *("#332288", "#DDCC77", "#117733", "#CC6677", "#88CCEE", "#882255", "#44AA99", "#999933"),
    *("#AA4499", "#EE8866", "#77AADD", "#FFAABB", "#BBCC33", "#555555", "#99DDFF", "#DDDDDD"),
)


def status_colours(concern: str | None) -> dict[str, str]:
    """Dark for the side of concern, light for the other and between for the rest, even in grey."""
    sides = ("below", "above") if concern == "below" else ("above", "below")
    return dict(zip((*sides, "undecided"), ("#8E0F0F", "#D3E7F5", "#E69F00"), strict=True))


def class_colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each class. They repeat after sixteen."""
    return dict(zip(names, itertools.cycle(_CLASS_COLOURS)))


def is_in_values_unit(band: str) -> bool:
    """Whether a band or a column has the unit of the values."""
    return band in ("lower", "upper", "width", "prediction", "sd") or band.startswith("q_")


def stops_for(band: str) -> tuple[str, ...]:
    """The colour scale of a band or a column."""
    if band in ("width", "sd"):
        return WIDTH_STOPS
    return CHANCE_STOPS if band.startswith("p_") else VALUE_STOPS


def colour_range(values: Any) -> tuple[float, float]:
    """The ends of a colour scale: the 1st and 99th percentiles, so extremes do not wash it out."""
    finite = np.asarray(values[np.isfinite(values)], np.float64)
    low, high = np.quantile(finite, [0.01, 0.99]) if len(finite) else (0, 1)
    pad = 0 if high > low else abs(low) / 100 or 1
    return float(low - pad), float(high + pad)
