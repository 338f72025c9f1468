"""Outlines of the land that is surely above a limit, surely below it, and undecided.

Two cuts divide the map by the chance of passing it. Draws on a sample of the cells show how loose
they may be. The outlines are then traced tile by tile, so that memory stays flat.
"""

from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from rasterio import features
from rasterio.windows import Window

from geoconformal.common import checks
from geoconformal.common.arrays import AXIS_NAMES, Floats
from geoconformal.common.feedback import track
from geoconformal.common.threads import in_parallel, serial_blas, thread_count
from geoconformal.errors import InputError, Option
from geoconformal.geo.polygons import polygons_in
from geoconformal.predict.exceeding import Exceeding
from geoconformal.predict.request import Counts, Request, check_reached, subject
from geoconformal.predict.simulation import draws_for
from geoconformal.predict.tiles import MapJob
from geoconformal.survey.sampling import even_sample
from geoconformal.write.points import SUBJECT

# A cell's status is a number: on the side of concern, on the other side, undecided, or none.
_PASSED, _CLEAR, _UNDECIDED, _NO_STATUS = range(4)

# The rest of the tolerance is kept for the error of the chances themselves, which no draw shows.
_USABLE_TOLERANCE = 0.85
_BINS = 200  # of the chance
_MOST_MEASURED = 2000  # cells of one status in a tile
_CELLS_A_SITE, _LEAST_CELLS, _MOST_CELLS, _AT_ONCE = 20, 10_000, 100_000, 2048


@serial_blas()
def delineate(job: MapJob, level: float, tolerance: Any, progress: bool | None) -> gpd.GeoDataFrame:
    """A row for the side of concern of the job's limit, for the other side, and for the rest."""
    if not 0 < (tolerance := checks.number("tolerance", tolerance)) < 0.5:
        raise InputError(f"{Option('tolerance')} is a share between 0 and 0.5, not {tolerance:g}.")
    (limit,), grid, fitted = job.request.limits, job.grid, job.fitted
    exceeding = Exceeding.of(fitted, limit)
    by_chance = _areas_by_chance(job, exceeding, level, progress)
    cuts = loosest_cuts(*by_chance, level, _USABLE_TOLERANCE * tolerance)

    pieces: list[list[Any]] = [[] for _ in range(_NO_STATUS)]
    areas, counts, windows = np.zeros(_NO_STATUS), Counts(), grid.tiles()
    classify = partial(_classify, job, exceeding, cuts)
    tiles = in_parallel(classify, windows, thread_count(fitted.settings.threads))
    tiles = track(tiles, len(windows), "tile", progress)
    for (status, own_areas, own_counts), window in zip(tiles, windows, strict=True):
        areas, counts = areas + own_areas, counts.plus(own_counts)
        # Traced on this thread: rasterio changes the filters of warnings, which threads share.
        # And in whole cells, so that the pieces of adjacent tiles join exactly.
        corner = Affine.translation(window.col_off, window.row_off)
        if (is_known := status != _NO_STATUS).any():
            for shape, number in features.shapes(status, is_known, transform=corner):
                pieces[int(number)].append(shapely.geometry.shape(shape))
    counts._replace(without_location=0, unsupported=0).announce("cell", fitted)
    data = fitted.observations
    shapes = [shapely.MultiPolygon(polygons_in(shapely.union_all(e)).tolist()) for e in pieces]
    shapes = shapely.transform(shapes, lambda cells: np.column_stack(grid.to_world(*cells.T)))
    table = {"status": [*limit.sides, "undecided"], "area": areas * abs(grid.transform.determinant)}
    frame = gpd.GeoDataFrame(table, geometry=shapes, crs=grid.crs)
    frame.attrs[SUBJECT] = subject(data, Request(level)) | {
        "limit": data.exact_amount(limit.value),
        "side": limit.sides[0],
    }
    frame.attrs[SUBJECT] |= {key: text for key, text in job.tags.items() if key in AXIS_NAMES}
    return frame


def loosest_cuts(areas: Floats, above: Floats, level: float, tolerance: float) -> tuple[int, int]:
    """The bin at which "below" ends and that at which "above" starts, to leave least undecided.

    Here "above" is the side of concern. `areas` has the area in each bin of the chance, and
    `above` its part above in each draw.
    """
    under = np.append(0, np.cumsum(areas))
    missed = np.vstack([0 * above[0], np.cumsum(above, axis=0)])
    half, margin = len(areas) // 2, 1e-9 * under[-1]
    # A place is never put on its less likely side.
    low_holds = missed[: half + 1] <= tolerance * missed[-1] + margin
    claimed = (under[-1] - under)[half:, None]
    high_holds = claimed - (missed[-1] - missed[half:]) <= tolerance * claimed + margin
    # The draws that choose the cuts flatter them, so only half of the misses are allowed there.
    both = 1.0 * low_holds @ high_holds.T >= (1 + level) / 2 * above.shape[1]
    both[0, -1] = True
    undecided = np.where(both, under[half:] - under[: half + 1, None], np.inf)
    # Of equal cuts, the strictest: the cells that were not sampled may lie between them.
    low, high = np.unravel_index(np.argmin(undecided[:, ::-1]), undecided.shape)
    return int(low), len(areas) - int(high)


def _classify(
    job: MapJob, exceeding: Exceeding, cuts: tuple[int, int], window: Window
) -> tuple[Any, Floats, Counts]:
    """Each cell's status as a number, the area of each status, and the tile's counts."""
    grid, status = job.grid, np.full((window.height, window.width), _NO_STATUS, np.uint8)
    wanted = np.ones(status.size, bool) if job.mask is None else job.mask.keeps(grid, window)
    x, y = (axis[wanted] for axis in grid.centres(window))
    if not len(x):
        return status, np.zeros(_NO_STATUS), Counts()
    chance, _, is_supported, counts = exceeding.chances(job.targets(x, y))
    cases = [np.isnan(chance), ~is_supported, _bins(chance) >= cuts[1], _bins(chance) < cuts[0]]
    status.reshape(-1)[wanted] = own = np.select(
        cases, [_NO_STATUS, _UNDECIDED, _PASSED, _CLEAR], _UNDECIDED
    )
    areas = [_area_of(job, x[own == each], y[own == each]) for each in range(_NO_STATUS)]
    return status, np.array(areas), counts


def _area_of(job: MapJob, x: Floats, y: Floats) -> float:
    """The sum of some cells' `area_scale`. It varies slowly, so a sample of them is enough."""
    if not len(x):
        return 0.0
    some = even_sample(len(x), _MOST_MEASURED)
    return len(x) * float(job.fitted.space.area_scale(x[some], y[some], job.grid.crs).mean())


def _areas_by_chance(
    job: MapJob, exceeding: Exceeding, level: float, progress: bool | None
) -> tuple[Floats, Floats]:
    """The arguments of `loosest_cuts`, from a sample of the cells."""
    fitted, limit, draws = job.fitted, exceeding.limit, draws_for(level)
    cells = np.clip(_CELLS_A_SITE * len(fitted.sites.places), _LEAST_CELLS, _MOST_CELLS)
    x, y = job.sample_cells(int(cells))

    def add_up(start: int) -> Floats:
        at = x[start : start + _AT_ONCE], y[start : start + _AT_ONCE]
        chance, _, is_supported, _ = exceeding.chances(targets := job.targets(*at))
        sizes = fitted.space.area_scale(*at, job.grid.crs)
        weights = np.where(is_supported & (_bins(chance) == np.c_[:_BINS]), sizes, 0)
        above = weights @ exceeding.draws(targets, chance, draws)
        return np.column_stack([weights.sum(axis=1), above])

    starts = range(0, len(x), _AT_ONCE)
    parts = in_parallel(add_up, starts, thread_count(fitted.settings.threads))
    sums = sum(track(parts, len(starts), "batch", progress), np.zeros((_BINS, 1 + draws)))
    if total := sums[:, 0].sum():
        check_reached(fitted.observations, limit, round(sums[:, 1:].sum(0).mean() / total, 12))
    return sums[:, 0], sums[:, 1:]


def _bins(chances: Any) -> Any:
    return np.minimum(np.nan_to_num(chances) * _BINS, _BINS - 1).astype(int)
