"""Comparing methods by cross-validation on the same folds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geoconformal.aliases import DataLike, FoldsLike, ValueLike
from geoconformal.common import checks
from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.fitting.layout import groups_to_fold, locate
from geoconformal.fitting.settings import Settings, format_call, snapshot
from geoconformal.intervals.base import Method
from geoconformal.intervals.registry import METHODS, resolve
from geoconformal.options import DATA, READING, REQUESTS, documented
from geoconformal.predict.request import Request
from geoconformal.read.observations import Observations
from geoconformal.read.points import read_observations
from geoconformal.read.schema import BELOW
from geoconformal.read.table import ReadOptions
from geoconformal.validation import schemes
from geoconformal.validation.folds import make_folds, read_folds
from geoconformal.validation.record import ACCURACY

MethodLike: TypeAlias = str | Method | Settings
"""A method's name, a method, or a `ConformalKriging` whose settings to use."""


@documented(READING, data=DATA, folds=REQUESTS["folds"])
def compare(
    data: DataLike,
    value: ValueLike | None = None,
    methods: Iterable[MethodLike] | Mapping[str, MethodLike] | None = None,
    *,
    level: float = 0.9,
    block_size: float | str | None = None,
    folds: FoldsLike | None = None,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Score several methods on the same folds of the data: ten, unless you give your own.

    Parameters
    ----------
    methods : list or mapping, optional
        Names, method objects or `ConformalKriging` models, or labels mapped to them. By default
        every method, less GSCP past 5,000 rows.
    level : float
        The level of the intervals to score.
    block_size : float or "auto", optional
        Make the folds of squares of this size, as in `ConformalKriging.validate`. By default they
        hold whole groups or lines, or else random sites.
    seed : int
        The seed of the folds, and of the methods that are not given as models.
    **options
        Any other arguments of `ConformalKriging.fit`.

    Returns
    -------
    pandas.DataFrame
        A row for each method, with the scores that `Validation` has, from coverage to ccc, and the
        seconds that it took.

    Examples
    --------
    >>> import geoconformal as gc
    >>> table = gc.compare("data/wells.geojson", "zinc", ["lscp", "gaussian"])
    >>> table["coverage"].round(1).to_dict()
    {'lscp': 0.9, 'gaussian': 0.9}
    """
    request = Request.of(level)
    for name in options:
        checks.choice("option", name, READING)
    observations = read_observations(data, ReadOptions.checked(options | {"value": value}))
    if observations.classes:
        raise InputError(
            f"{observations.name!r} holds classes, which only one method can map. Use validate."
        )
    if methods is None:
        methods = [name for name in METHODS if len(observations) <= METHODS[name].most_compared]
    candidates = _labelled([methods] if isinstance(methods, str) else methods, seed)

    layout = locate(observations)
    space, coords = layout.space, layout.site_coords[:, layout.site_of_row]
    schemes.check_one_scheme(block_size=block_size, folds=folds)
    if folds is None:
        whole = groups_to_fold(observations, layout, block_size)
        parts = make_folds(space, coords, whole, block_size, seed)
    else:
        parts = read_folds(folds, observations, seed)
    rows = []
    for label, settings in candidates:
        used = _as_method_can(label, settings, observations)
        start = perf_counter()
        held_out = schemes.in_folds(settings, observations, coords, parts, request, used)
        seconds = perf_counter() - start
        record = held_out.record(space, request, "folds")
        rows.append(record.scores | record.errors | {"seconds": seconds})
    index = pd.Index([label for label, _ in candidates], name="method")
    return pd.DataFrame(
        rows, index, ["coverage", "mean_width", "interval_score", *ACCURACY, "seconds"]
    )


def _as_method_can(label: str, settings: Settings, data: Observations) -> Observations:
    """The observations to fit on, without any groups or detection limits the method cannot use."""
    predictor_class = resolve(settings.method)[1]
    if data.groups is not None and not predictor_class.is_adaptive:
        data = replace(data, groups=None)
        notify("groups-ignored", f"{label} cannot use groups. It was only tested by them.")
    if data.censored is not None and not predictor_class.is_adaptive:
        halved = (data.censored == BELOW) & (data.values > 0)
        data = replace(data, values=np.where(halved, data.values / 2, data.values), censored=None)
        notify(
            "censoring-ignored",
            f"{label} cannot use detection limits. It was fitted with half the limit for a value "
            "below it, and the limit itself for one above.",
        )
    return data


def _labelled(
    methods: Iterable[MethodLike] | Mapping[str, MethodLike], seed: int
) -> list[tuple[str, Settings]]:
    """Each candidate's label and settings."""
    if isinstance(methods, Mapping):
        pairs = list(methods.items())
    else:
        pairs = [
            (format_call(snapshot(each)) if isinstance(each, Settings) else str(each), each)
            for each in methods
        ]
    return [
        (label, snapshot(each) if isinstance(each, Settings) else Settings(each, seed=seed))
        for label, each in pairs
    ]
