"""Contour lines of a map, traced by ContourPy on the whole grid so that they join across tiles."""

from typing import Any

import geopandas as gpd
import numpy as np

from geoconformal.common import checks
from geoconformal.common.arrays import AXIS_NAMES
from geoconformal.geo.contours import contour_levels, trace
from geoconformal.predict.request import RESULTS, subject
from geoconformal.predict.tiles import MapJob, whole_map
from geoconformal.write.points import SUBJECT

_MOST_CELLS = 25_000_000


def contours(
    job: MapJob, band: Any, interval: Any, levels: Any, progress: bool | None
) -> gpd.GeoDataFrame:
    """A row for each line of one band, with its level."""
    data, grid = job.fitted.as_quantity("a contour").observations, job.grid
    number = job.request.names.index(checks.choice("band", band, RESULTS))
    grid.check_size(_MOST_CELLS)
    contour_levels(np.zeros(1), interval, levels)  # It raises before any work is done.
    cells = whole_map(job, progress)[number].astype(float)
    heights, lines = trace(cells, grid, contour_levels(cells, interval, levels))
    frame = gpd.GeoDataFrame({"level": heights}, geometry=lines, crs=grid.crs)
    at = {key: text for key, text in job.tags.items() if key in AXIS_NAMES}
    frame.attrs[SUBJECT] = subject(data, job.request) | at | {"contours": band}
    return frame
