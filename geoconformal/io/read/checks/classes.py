"""Warnings of covariates whose numbers seem to be codes of classes, and no quantities."""

from typing import Any

import numpy as np
import scipy
from rasterio.windows import Window

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import notify
from geoconformal.core.sampling import even_sample
from geoconformal.geo.observations import Observations
from geoconformal.geo.raster import Raster
from geoconformal.notices import Option

_MOST_CLASSES = 30
_SIDE = 512  # of the part of a raster that is looked at


def check_class_codes(rows: Observations) -> None:
    """Warn of numeric covariates with a few whole values that are in no order."""
    sample = even_sample(len(rows), 5000)
    x, y, values = rows.x[sample], rows.y[sample], rows.values[sample]
    for covariate, given in zip(rows.covariates, rows.covariate_values, strict=True):
        if covariate.categories is not None or rows.axis_behind(covariate) is not None:
            continue
        raster = covariate.raster
        codes = given[sample] if raster is None else raster.sample(x, y, rows.crs, smooth=False)
        levels = np.unique(codes)
        if not 2 < len(levels) <= _MOST_CLASSES or np.any(levels % 1):
            continue
        is_few = 4 * len(levels) <= len(np.unique(x + 1j * y))
        is_patchy = raster is not None and _is_patchy(raster, x, y, rows.crs)
        if is_patchy or (is_few and (_are_scattered(levels) or _zigzag(codes, values))):
            shown = ", ".join(f"{each:.0f}" for each in levels[:6]) + ", ..." * (len(levels) > 6)
            notify(
                "class-codes",
                f"The covariate {covariate.name!r} has only the whole numbers {shown}, and was "
                "used as a quantity. If they are codes of classes, give ",
                Option("categorical", [covariate.name]),
                ".",
            )


def _are_scattered(levels: Floats) -> bool:
    """Whether the numbers are uneven and far apart, as 11, 23 and 42 are. Years are no codes."""
    steps = np.diff(levels).astype(np.int64)
    is_uneven = np.gcd.reduce(steps) == 1 and steps.sum() >= 2.5 * len(steps)
    return bool(is_uneven and levels[0] >= 10 and not 1800 < levels[0] < levels[-1] < 2200)


def _zigzag(codes: Floats, values: Floats) -> bool:
    """Whether the values' mean rank goes up and down with the code, as no quantity's would."""
    ranks = scipy.stats.rankdata(values)
    levels, level, counts = np.unique(codes, return_inverse=True, return_counts=True)
    means = np.bincount(level, ranks) / counts
    # A quantity's effect may rise, fall, or with enough levels to show it, turn once.
    fits = [
        scipy.optimize.isotonic_regression(means, weights=counts, increasing=e).x for e in (1, 0)
    ]
    if len(levels) > 5:
        fits.append(np.polynomial.Polynomial.fit(levels, means, 2, w=counts**0.5)(levels))
    missed = min(float(counts @ (means - fit) ** 2) for fit in fits)
    noise = np.sum((ranks - means[level]) ** 2) / (len(ranks) - len(levels))
    is_clear = missed > noise * scipy.stats.chi2.isf(0.001, len(levels) - 2)
    return bool(is_clear and missed > 0.1 * len(ranks) * ranks.var())


def _is_patchy(raster: Raster, x: Floats, y: Floats, crs: Any) -> bool:
    """Whether the cells form patches of a few codes, which meet codes other than the next one."""
    grid = raster.grid
    middle = np.nanmedian(grid.to_cells(x, y, crs), axis=1)
    width, height = min(grid.width, _SIDE), min(grid.height, _SIDE)
    corner = np.clip(middle - _SIDE // 2, 0, [grid.width - width, grid.height - height])
    cells = raster.read(Window(int(corner[0]), int(corner[1]), width, height))
    levels = np.unique(cells[np.isfinite(cells)])
    if len(levels) > _MOST_CLASSES or np.any(levels % 1):
        return False
    ranks = np.where(np.isfinite(cells), np.searchsorted(levels, cells), np.nan)
    steps = np.abs(np.concatenate([np.diff(ranks, axis=axis).ravel() for axis in (0, 1)]))
    edges = np.sum(steps > 0)
    return bool(0 < edges < np.sum(steps == 0) and np.sum(steps > 1) > 0.1 * edges)
