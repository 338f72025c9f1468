"""Warnings of angles: values that are directions, and boreholes that slant."""

import re

import numpy as np
import scipy

from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.core.sampling import even_sample
from geoconformal.geo.observations import Observations
from geoconformal.io.read.coordinates.headings import words_of
from geoconformal.io.read.table.numbers import Origin, numbers_if_any

_NAMES_DIRECTION = re.compile(r"\b(direc\w*|\w?dir|wd|aspect|azim\w*|bearing)\b|richt[ui]ng")
_NAMES_DIP = re.compile(r"\b(dip|incl\w*|plunge|\w*neigung|einfall\w*|pendage|buzamiento|manteo)\b")


def check_not_directions(rows: Observations) -> None:
    """Warn if the values are degrees round a circle, with some on each side of where it closes."""
    values = rows.values
    low, high = values.min(), values.max()
    start = 0 if low >= 0 else -180
    if high - low < 270 or low < start or high > start + 360:
        return
    if not _NAMES_DIRECTION.search(" ".join(words_of(str(rows.name)))):
        sample = even_sample(len(rows), 2000)
        if len(np.unique(values[sample])) < 8:
            return
        places = np.column_stack([rows.x[sample], rows.y[sample]])
        nearest = scipy.spatial.KDTree(places).query(places, min(5, len(places)))[1]
        steps = np.abs(values[sample][nearest] - values[sample, None])
        # Between neighbours, a quantity more often changes by half of its range than by all of it.
        across, between = np.sum(steps > 300), np.sum((steps > 120) & (steps < 240))
        if across < max(6, 2 * between):
            return
    notify(
        "directions",
        f"{rows.name!r} seems to hold directions in degrees. They were kriged as plain numbers, so "
        "that halfway between 350 and 10 lies 180. Krige the two components instead, the sine and "
        "the cosine, each times any speed, and take the direction from those.",
    )


def check_holes_vertical(rows: Observations, origin: Origin) -> None:
    """Warn if a column says that holes slant, though each one's samples share one x and y."""
    if not any(column.axis == "z" for column in rows.axis_columns):
        return
    found = [(name, numbers_if_any(column, origin)) for name, column in rows.table.items()]
    names = [name for name, numbers in found if numbers is not None]
    columns = [numbers for _, numbers in found if numbers is not None]
    used = {rows.name, *rows.columns, *(e for c in rows.axis_columns for e in (c.name, *c.parts))}
    for k, (name, angles) in enumerate(zip(names, columns, strict=True)):
        given = angles[np.isfinite(angles)]
        if name in used or not len(given) or np.abs(given).max() > 90:
            continue
        words = " ".join(words_of(str(name)))
        # In any language, a dip is negative and stands beside an azimuth.
        beside = [each for each in columns[max(k - 1, 0) : k + 2] if each is not angles]
        has_azimuth = any(not np.any((e < 0) | (e > 360)) and np.any(e > 90) for e in beside)
        is_dip = has_azimuth and given.max() <= -30 and np.all(given % 1 == 0)
        if not (is_dip or _NAMES_DIP.search(words)):
            continue
        # Vertical is ±90 as a dip, and 0 as an inclination.
        slanting = (np.abs(angles) > 5) & (np.abs(angles) < 85)
        holes = len(np.unique(rows.x[slanting] + 1j * rows.y[slanting]))
        if 0 < holes <= slanting.sum() / 1.5:
            notify(
                "inclined-holes",
                f"By {name!r}, {counted(holes, 'hole')} of these slant, but their samples were "
                "placed straight under the collars. Desurvey them first, and give each sample its "
                "own x, y and height.",
            )
            return
