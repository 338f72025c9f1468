"""What all figures share. The colours are Okabe and Ito's colour-blind safe ones."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, SKY, GREY = "#0072B2", "#D55E00", "#56B4E9", "#777777"
WIDTH_COLOURS, VALUE_COLOURS = "viridis", "cividis"
# Shape tells the two apart as well as colour does, and neither colour is in the map beneath.
MISSES = {"above": ("^", ORANGE), "below": ("v", "#FFFFFF")}


def new_axes(size: tuple[float, float], rows: int = 1, columns: int = 1) -> Any:
    """The axes of a new pyplot figure."""
    from matplotlib import pyplot

    return pyplot.subplots(rows, columns, figsize=size, layout="constrained")[1]


def chart(ax: Axes | None, x: str, y: str) -> Axes:
    """Axes with labels and only two spines."""
    chosen: Axes = new_axes((6, 4)) if ax is None else ax
    chosen.set(xlabel=literal(x), ylabel=literal(y))
    chosen.spines[["top", "right"]].set_visible(False)
    return chosen


def literal(text: object) -> str:
    """Users' text, which matplotlib must not take for a formula."""
    return str(text).replace("$", r"\$")


def with_unit(label: str, unit: str) -> str:
    """A label with its unit in brackets, if it has one."""
    return f"{label} ({unit})" if unit else label
