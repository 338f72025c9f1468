"""Polygons as users give them, checked and made ready for use."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoconformal.common.choices import HULL
from geoconformal.common.feedback import notify, recording
from geoconformal.core.sampling import even_sample
from geoconformal.errors import InputError
from geoconformal.geo.crs import convert, longitude_period
from geoconformal.geo.masks import PolygonMask
from geoconformal.geo.misplaced import check_crs_fits
from geoconformal.geo.observations import Observations
from geoconformal.geo.polygons import unwrapped
from geoconformal.io.paths import Source


def are_bare(data: Any) -> bool:
    """Whether polygons were given as geometries alone, which cannot have a CRS."""
    return not isinstance(data, str | os.PathLike | pd.DataFrame | pd.Series)


def is_hull(data: Any) -> bool:
    """Whether an argument asks for the outline of the observations, and names no file."""
    return isinstance(data, str | Source) and os.fspath(data) == HULL and not Path(HULL).is_file()


def on_earth(polygons: Any, crs: CRS | None, data: Observations, role: str) -> Any:
    """The polygons of the "mask" or the "zones", with any that cross the antimeridian unwrapped."""
    whose = f"{role}'" if role.endswith("s") else f"{role}'s"
    x, y = shapely.get_coordinates(polygons).T
    if not np.isfinite([x, y]).all():
        raise InputError(f"Some of the {whose} coordinates are not finite. Export them again.")
    with recording(quiet=True):  # Only impossible coordinates matter here.
        check_crs_fits(x, y, crs, "The mask" if role == "mask" else "The layer of zones")
    if not (period := longitude_period(crs)):
        return polygons
    wide = np.flatnonzero(np.ptp(shapely.bounds(polygons)[:, ::2], axis=1) > period / 2)
    found = polygons.copy()
    found[wide] = [_across_antimeridian(each, crs, data) for each in polygons[wide]]
    if any(found[k] is not polygons[k] for k in wide):
        notify(
            f"{role}-across-antimeridian",
            f"The {whose} edges were taken to cross the antimeridian.",
        )
    return found


def _across_antimeridian(polygon: Any, crs: CRS | None, data: Observations) -> Any:
    """A polygon in degrees, with its edges taken across the antimeridian if that is what it means.

    An edge from 170° to −170° may be the short side of a Pacific box, or the long side of a box
    of nearly the whole world. Whichever holds more observations is meant.
    """
    if (short := unwrapped(polygon, longitude_period(crs))) is None or short.is_empty:
        return polygon
    if polygon.is_valid:
        sample = even_sample(len(data), 10_000)
        x, y = convert(data.x[sample], data.y[sample], data.crs, crs)
        as_drawn, across = (PolygonMask(each, crs).holds(x, y).sum() for each in (polygon, short))
        # With no observation to tell, an edge that jumps nearly the whole way round crosses.
        jump = np.abs(np.diff(shapely.get_coordinates(polygon.exterior)[:, 0])).max()
        if as_drawn > across or (as_drawn == across and jump < 0.97 * longitude_period(crs)):
            return polygon
    return short
