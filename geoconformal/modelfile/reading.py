"""The stored state of how a model's observations were read. Older files have none."""

from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from geoconformal.geo.observations import Reading, Stations
from geoconformal.io.read.table.selection import format_entry
from geoconformal.methods.base import State


def write_reading(reading: Reading) -> State:
    """The state of a reading."""
    stations = reading.stations and _used(reading.stations)
    return {
        "nodata": reading.nodata,
        "detection_limit": reading.detection_limit,
        "unit": reading.unit,
        "dates_in_headings": reading.dates_in_headings,
        "account": reading.account,
        "stations": stations
        and {
            "label": stations.label,
            "table": [(name, _as_array(column)) for name, column in stations.table.items()],
            "x": stations.x,
            "y": stations.y,
            "z": stations.z,
            "columns": stations.columns,
            "on": stations.on,
            "used": None,  # All are, except in a state that was upgraded.
        },
    }


def read_reading(state: State | None, crs: CRS | None) -> Reading:
    """The reading with this state. Its stations are in the observations' CRS."""
    if state is None:
        return Reading()
    stations = None
    if (stored := state["stations"]) is not None:
        table = pd.DataFrame(dict(stored["table"])).replace("", np.nan)
        x, y, z = stored["x"], stored["y"], stored["z"]
        if not len(table) == len(x) == len(y) == len(x if z is None else z):
            raise ValueError("its stations do not all have a place")
        stations = Stations(stored["label"], table, x, y, z, crs, stored["columns"], stored["on"])
        stations = stations._replace(used=stored["used"])
    return Reading(
        tuple(state["nodata"]),
        state["detection_limit"],
        str(state["unit"]),
        bool(state["dates_in_headings"]),
        stations,
        tuple((str(topic), str(text)) for topic, text in state["account"]),
    )


def _used(stations: Stations) -> Stations:
    """Only the stations that have an observation. The others may be another client's."""
    if (rows := stations.used) is None or len(rows) == len(stations.x):
        return stations
    return stations._replace(
        label=f"the stored part of {stations.label}",
        table=stations.table.iloc[rows],
        x=stations.x[rows],
        y=stations.y[rows],
        z=None if stations.z is None else stations.z[rows],
    )


def _as_array(column: pd.Series) -> Any:
    """Numbers as they are, and anything else as text, which is empty where it is missing."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(np.float64, na_value=np.nan) if column.hasnans else np.array(column)
    return np.array([format_entry(each) for each in column.to_numpy(object, na_value="")], str)
