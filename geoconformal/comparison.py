"""Methods side by side, on the same folds."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoconformal import checks
from geoconformal.core.sites import locate
from geoconformal.engine import trials
from geoconformal.engine.settings import METHODS, Settings, snapshot, spell
from geoconformal.errors import warn
from geoconformal.gis.frame import Frame
from geoconformal.gis.observations import read_observations
from geoconformal.methods.base import interval_scores

_MOST_FOR_GSCP = 5_000


def compare(
    data: Any,
    value: Any = None,
    methods: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    level: float = 0.9,
    block_size: float | None = None,
    covariates: Any = None,
    crs: Any = None,
    x: str | None = None,
    y: str | None = None,
    layer: str | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Coverage, mean width, interval score and seconds of each method, by ten-fold validation.

    `methods` lists names, method objects or unfitted `ConformalKriging` models, or maps labels to
    them. The default is every method, less GSCP past 5,000 rows. Folds hold random sites, or
    squares of `block_size`. The data are read as `ConformalKriging.fit` reads them.
    """
    level, notes = checks.level(level), list[str]()
    observations = read_observations(data, value, covariates, notes, crs=crs, x=x, y=y, layer=layer)
    warn(*notes)
    if methods is None:
        methods = [
            name for name in METHODS if name != "gscp" or len(observations) <= _MOST_FOR_GSCP
        ]
    entries = _entries([methods] if isinstance(methods, str) else methods, seed)

    where = observations.x, observations.y, observations.crs
    places, place_of_row = locate(Frame.around(*where).place(*where), observations.values)
    coords = places[:, place_of_row]
    folds = trials.deal_folds(coords, block_size, np.random.default_rng(seed))
    rows = []
    for _, settings in entries:
        start = time.perf_counter()
        lower, upper = trials.in_folds(settings, observations, coords, folds, level).results[:2]
        seconds, values = time.perf_counter() - start, observations.values
        covered = (lower <= values) & (values <= upper)
        scores = interval_scores(lower, upper, values, level)
        rows.append([covered.mean(), (upper - lower).mean(), scores.mean(), seconds])
    index = pd.Index([label for label, _ in entries], name="method")
    return pd.DataFrame(rows, index, ["coverage", "mean_width", "interval_score", "seconds"])


def _entries(methods: Iterable[Any] | Mapping[str, Any], seed: int) -> list[tuple[str, Settings]]:
    if isinstance(methods, Mapping):
        labelled = list(methods.items())
    else:
        labelled = [
            (spell(each) if isinstance(each, Settings) else str(each), each) for each in methods
        ]
    return [
        (label, snapshot(each) if isinstance(each, Settings) else Settings(each, seed=seed))
        for label, each in labelled
    ]
