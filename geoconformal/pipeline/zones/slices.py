"""Results for zones at several dates or depths, as one table."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.errors import InputError
from geoconformal.geo.axis_columns import AxisColumn
from geoconformal.geo.covariates import CovariateSource
from geoconformal.io.read.areas.zones import Zones, read_zones
from geoconformal.io.read.covariates import find_sources
from geoconformal.io.read.values.axes import Given, check_axes_exist, parse_values
from geoconformal.io.write.points import SUBJECT
from geoconformal.notices import Option
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.points import with_columns


def for_zones(
    fitted: Fitted,
    data: Any,
    layer: str | None,
    covariates: Any,
    given: Given,
    results: Callable[[Zones, list[CovariateSource], Given], pd.DataFrame],
) -> pd.DataFrame:
    """Read the zones and find their covariates, and give the results for each slice."""
    known = fitted.observations
    zones = read_zones(data, layer, known)
    sources = find_sources(known, covariates, zones.rows)
    frame = _in_each_slice(known.axis_columns, given, lambda at: results(zones, sources, at))
    at = {
        axis: str(value)
        for axis, value in given.items()
        if np.ndim(value) == 0 and value is not None
    }
    frame.attrs[SUBJECT] = frame.attrs.get(SUBJECT, {}) | at
    return frame


def _in_each_slice(
    columns: tuple[AxisColumn, ...], given: Given, results: Callable[[Given], pd.DataFrame]
) -> pd.DataFrame:
    """The results at the given time and z. A list gives each zone a row for each of its entries."""
    check_axes_exist(columns, given)
    lists = {}
    for column in columns:
        entries = given[column.axis]
        if np.iterable(entries) and not isinstance(entries, str):
            entries = entries if hasattr(entries, "dtype") else list(entries)
            lists[column] = values = parse_values(column, entries)
            if np.isnan(values).any():
                raise InputError(Option(column.axis), " has a missing value. Leave that one out.")
    if not lists:
        return results(given)
    slices = np.array(list(itertools.product(*lists.values())))
    frames = [
        results({**given, **{e.axis: e.format(at) for e, at in zip(lists, each, strict=True)}})
        for each in slices
    ]
    count = len(frames[0])
    zone, entry = np.divmod(np.arange(count * len(slices)), len(slices))
    is_labelled = any(frames[0].index.names) or frames[0].index.dtype.kind not in "iu"
    table = pd.concat(frames).iloc[entry * count + zone]
    table = table if is_labelled else table.reset_index(drop=True)
    return with_columns(table, {e.name: e.shown(slices[entry, k]) for k, e in enumerate(lists)})
