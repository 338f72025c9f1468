"""The axes and text that all figures share."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def new_axes(size: tuple[float, float], rows: int = 1, columns: int = 1) -> Any:
    """The axes of a new pyplot figure."""
    from matplotlib import pyplot

    return pyplot.subplots(rows, columns, figsize=size, layout="constrained")[1]


def wrapped(text: object, width: int) -> str:
    """Users' text as a label, in lines that fit."""
    return literal(textwrap.fill(str(text), width))


def chart(ax: Axes | None, x: str, y: str) -> Axes:
    """Axes with labels and only two spines."""
    chosen: Axes = new_axes((6, 4)) if ax is None else ax
    chosen.set(xlabel=wrapped(x, 60), ylabel=wrapped(y, 40))
    chosen.spines[["top", "right"]].set_visible(False)
    return chosen


def literal(text: object) -> str:
    """Escape users' text, so that matplotlib does not read it as a formula."""
    return str(text).replace("$", r"\$")
