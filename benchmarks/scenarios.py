"""The paper's ten simulated processes, on an N × N grid in the unit square."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import spatial, stats

import geoconformal as gc

TRUTH = gc.Matern(nugget=1, partial_sill=3, range=0.1, smoothness=0.7)
SIDES = 20, 40
PAPER = pd.read_csv(Path(__file__).with_name("paper_tables.csv"), index_col=[0, 1, 2]).sort_index()


@cache
def _grid(side: int) -> tuple[np.ndarray, np.ndarray]:
    """The grid's points, and the Cholesky factor of the latent process on them."""
    axis = np.arange(1, side + 1) / side
    points = np.column_stack([part.ravel() for part in np.meshgrid(axis, axis)])
    return points, np.linalg.cholesky(TRUTH(spatial.distance.cdist(points, points)))


def simulate(scenario: int, side: int, repeat: int) -> pd.DataFrame:
    """One data set, with a random tenth of its rows marked `test`."""
    rng = np.random.default_rng([scenario, side, repeat])
    points, factor = _grid(side)
    z, covariate = (factor @ rng.standard_normal((len(points), 2))).T
    noise, east = rng.standard_normal(len(points)), points[:, 0]
    share = stats.norm.cdf((east - 0.5) / 0.1)
    value = {
        1: z + noise,
        2: z**3 + noise,
        3: stats.expon.isf(stats.norm.sf(z / 3**0.5), scale=3**0.5) + noise,
        4: 3**0.5 * z * np.abs(noise),
        5: np.sign(z) * np.abs(z) ** (east + 1) + noise,
        6: np.sqrt(share / 3) * z + np.sqrt(1 - share) * noise,
        7: z + east * noise,
        8: z + 10 * np.exp(-50 * np.sum((points - 0.5) ** 2, axis=1)),
        9: 1 + 2 * covariate + z + noise,
        10: 1 + covariate * z + noise,
    }[scenario]
    test = rng.permutation(len(points)) < len(points) // 10
    return pd.DataFrame(
        {"x": east, "y": points[:, 1], "value": value, "covariate": covariate, "test": test}
    )
