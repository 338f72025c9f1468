"""What was really measured at each place, on the date or in the period that a report is about."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools
from geoconformal.common.columns import entries_of
from geoconformal.fitting.fitted import Fitted
from geoconformal.predict.request import Limit
from geoconformal.predict.spans import parse_layer, parse_period
from geoconformal.read.axes import is_layer, parse_values
from geoconformal.read.observations import Observations
from geoconformal.read.schema import ABOVE, BELOW
from geoconformal.reports.names import station_names
from geoconformal.reports.numbers import number


def measured_places(
    fitted: Fitted, at: dict[str, Any], limit: Limit | None, daily: Limit | None
) -> gpd.GeoDataFrame:
    """A row for each place, the worst first.

    Its columns are name; value and its text; rows, of which `passed` are past the limit for single
    ones; and is_past. For a period or a layer the value is the mean, and otherwise the worst.
    """
    are_meant = _are_meant(fitted, at)
    data = fitted.observations.take(are_meant)
    side, is_mean = limit.side if limit else ABOVE, at["period"] is not None or is_layer(at["z"])
    names = station_names(fitted.observations)
    rows = pd.DataFrame({"x": data.x, "y": data.y, "value": data.values, "side": data.sides})
    rows["name"] = "" if names is None else entries_of(names[are_meant])
    rows["passed"] = passed = _surely_pass(data, daily or limit)
    # The first row of a place stands for it: one that surely passed, and of those the worst.
    rows = rows.iloc[np.lexsort((-side * data.values, ~passed | is_mean))]
    parts = rows.groupby(["x", "y"], sort=False)
    places = parts.first().assign(rows=parts.size(), passed=parts["passed"].sum()).reset_index()
    if is_mean and not data.classes:
        # A mean that holds non-detects is known only to lie below what their limits give.
        sides = np.sign(parts["side"].sum().to_numpy())
        places = places.assign(value=parts["value"].mean().to_numpy(), side=sides)
        is_past = limit is not None and limit.is_passed(places["value"]) & (sides != -side)
    else:
        is_past = places["passed"] > 0
    if data.classes:
        texts = np.array(data.classes, object)[places["value"].astype(int)]
    else:
        marks = places["side"].map({BELOW: "<", 0: "", ABOVE: ">"})
        digits = 4 if is_mean else 7
        texts = marks + places["value"].map(lambda e: number(e, digits))
    places = places.assign(text=texts, is_past=is_past, badness=side * places["value"])
    places = places.sort_values(["is_past", "badness"], ascending=False, kind="stable")
    return gpd.GeoDataFrame(
        places, geometry=gpd.points_from_xy(places["x"], places["y"], crs=data.crs)
    )


def _are_meant(fitted: Fitted, at: dict[str, Any]) -> Bools:
    """Which rows lie in the period or the layer, or within half a step of the date or the depth."""
    data, keep = fitted.observations, np.ones(len(fitted.observations), bool)
    for column, axis, along in zip(data.axis_columns, fitted.space.axes, data.along, strict=True):
        if column.axis == "time" and at["period"] is not None:
            span = parse_period(column, at["period"])
            keep &= (span.start <= along) & (along < span.stop)
        elif column.axis == "z" and is_layer(at["z"]):
            span = parse_layer(fitted, at["z"])
            keep &= (span.start <= along) & (along <= span.stop)
        else:
            keep &= np.abs(along - parse_values(column, at[column.axis])[0]) < axis.step / 2
    return keep


def _surely_pass(data: Observations, limit: Limit | None) -> Bools:
    """Which values are past a limit. A detection limit counts only if all beyond it would."""
    if limit is None:
        return np.zeros(len(data), bool)
    is_on_it = (data.sides == limit.side) & (data.values == limit.value)
    return np.asarray((limit.is_passed(data.values) & (data.sides != -limit.side)) | is_on_it)
