"""How far a map's cells lie from the data, and whether a validation tested that far."""

import numpy as np
import scipy
from scipy import spatial

from geoconformal.common.arrays import MAP_AXES, Floats
from geoconformal.common.text import short
from geoconformal.core.sampling import even_sample
from geoconformal.geo.space import Space
from geoconformal.notices import Notice, Option

MAP_FARTHER = "map-farther"
"""The code of the notice that a map lies farther from the data than was tested."""

_CELLS = 2048
# Warn if this share of the cells lie farther from the data than 95% of the tested points. For
# sites at random the share is 5%, and small samples reach about 15% by chance.
_TOO_MANY = 0.25


def cell_distances(space: Space, coords: Floats) -> Floats:
    """The distance to the nearest site from places spread evenly over the sites' convex hull."""
    coords = coords[:MAP_AXES]
    if space.axes:
        coords = np.unique(coords, axis=1)
    sample = coords.T[np.lexsort(coords)[even_sample(coords.shape[1], 2000)]]
    # Halton's sequence. Importing scipy.stats for it would take longer than most validations.
    numbers, bases = np.arange(_CELLS)[:, None], np.array([2, 3])
    shares = np.sum([numbers // bases**k % bases / bases ** (k + 1) for k in range(11)], axis=0)
    if space.worldwide:
        up, angle = 2 * shares[:, 0] - 1, 2 * np.pi * shares[:, 1]
        across = np.sqrt(1 - up**2)
        cells = np.column_stack([across * np.cos(angle), across * np.sin(angle), up])
        cells *= np.linalg.norm(sample[0])
        # On a globe, keep the box around the sites in place of their hull.
        cells[np.any((cells < sample.min(axis=0)) | (cells > sample.max(axis=0)), axis=1)] = np.nan
    else:
        plane = sample[:, :2].min(axis=0) + shares * np.ptp(sample[:, :2], axis=0)
        try:
            heights = scipy.interpolate.LinearNDInterpolator(sample[:, :2], sample[:, 2])(plane)
        except spatial.QhullError:  # The sites lie on one straight line.
            heights = np.full(_CELLS, np.nan)
        cells = np.column_stack([plane, heights])
    cells = cells[np.isfinite(cells).all(axis=1)]
    tree = spatial.KDTree(coords.T, balanced_tree=False)
    return np.asarray(tree.query(cells)[0]) if len(cells) else np.zeros(1)


def untested_distances(space: Space, coords: Floats, tested: Floats) -> tuple[Notice, ...]:
    """A notice, if many of a map's cells lie farther from the sites than the tested points did."""
    farthest = np.quantile(tested, 0.95)
    if (share := np.mean(cell_distances(space, coords) > farthest)) < _TOO_MANY:
        return ()
    parts = (
        f"{share:.0%} of a map's cells lie farther from the data than the "
        f"{f'{short(farthest)} {space.unit}'.strip()} that this tested, and their intervals are "
        "likely wider. To test at their distances, use ",
        Option("block_size", "auto"),
        ".",
    )
    return (Notice(MAP_FARTHER, parts),)
