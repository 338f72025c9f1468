"""The names of zones and of stations, and the only columns that a client's layers hold."""

import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoconformal.common.columns import find_column, format_entry
from geoconformal.read.headings import words_of
from geoconformal.read.observations import Observations

# Only a heading can tell a parcel's name from its owner's, so any other heading names no zone.
_AREA = (
    r"zones?|parcels?|plot|lot|field|paddock|block|stand|site|area|unit|district|region|county"
    r"|municipality|province|state|country|ward|tract|basin|catchment|watershed|bay|lake"
    r"|flurstuck|parzelle|schlag|bezirk|gemeinde|kreis|perceel|gemeente|parcelle|commune"
    r"|parcela|zona|lote|municipio|distrito|comune"
)
_NAME = r"name|label|title|naam|nom|nombre|nome|navn|namn|nazwa|bezeichnung"
_NUMBER = r"id|code|no|nr|num|number|nummer|ref"
_HEADINGS_BY_MERIT = [
    re.compile(rf"({_AREA})? ?({_NAME})( [0-9]| [a-z]{{2}})?|({_NAME}) ?({_AREA})"),
    re.compile(rf"{_AREA}"),
    re.compile(rf"({_AREA})? ?({_NUMBER})|({_NUMBER}) ?({_AREA})|apn|geoid|objectid|fid"),
]


_STATION = re.compile(
    rf"(station|site|well|gauge|monitor|sample|point|hole|borehole|core|messstelle|estacion)"
    rf" ?({_NUMBER})?|station name"
)


def station_names(data: Observations) -> pd.Series | None:
    """Each row's station or sample: the key of a join, or a column that is headed as such."""
    headed = [name for name in data.table if _STATION.fullmatch(" ".join(words_of(str(name))))]
    for name in (each for each in (data.schema.selection.key, *headed) if each in data.table):
        column = data.table.iloc[:, list(data.table).index(name)]
        places = pd.Series(data.x + 1j * data.y)
        if 2 * column.nunique() > places.nunique():
            return column
    return None


def zone_layer(results: gpd.GeoDataFrame, name_column: Any) -> gpd.GeoDataFrame:
    """The zones' results after one column of their names, without their other columns."""
    first_result = min(k for k, name in enumerate(results) if name in ("lower", "prediction"))
    names = _zone_names(pd.DataFrame(results.iloc[:, :first_result]), name_column)
    columns = [names.reset_index(drop=True), results.iloc[:, first_result:].reset_index(drop=True)]
    layer = gpd.GeoDataFrame(pd.concat(columns, axis=1), geometry=results.geometry.array)
    layer.attrs = results.attrs
    return layer


def missed_layer(uncovered: gpd.GeoDataFrame, data: Observations) -> gpd.GeoDataFrame:
    """The missed points with their value, date and depth, and their results."""
    first_result = min(k for k, name in enumerate(uncovered) if name in ("lower", "prediction"))
    used = [data.name, *(column.name for column in data.axis_columns)]
    used += [f"{name}_input" for name in used]  # If a result has the same name.
    keep = [k >= first_result or name in used for k, name in enumerate(uncovered)]
    return uncovered.loc[:, keep].reset_index(drop=True)


def zone_labels(layer: gpd.GeoDataFrame) -> list[str]:
    """The names in a `zone_layer` as text."""
    return [format_entry(each) for each in layer.iloc[:, 0].to_numpy(object, na_value="")]


def _zone_names(zones: pd.DataFrame, name_column: Any) -> pd.Series:
    """The named column, else an index of the user's, else one by its heading, else numbers."""
    columns = [name for name, kind in zones.dtypes.items() if kind != "geometry"]
    if name_column is not None:
        return zones[find_column(columns, name_column, "The layer of zones")]
    index = zones.index.to_flat_index()
    if index.name not in (None, "fid") or index.dtype.kind not in "iu":
        return pd.Series(index, name=index.name or "Zone")
    for pattern in _HEADINGS_BY_MERIT:
        for name in columns:
            column = zones.iloc[:, list(zones).index(name)]
            is_number = column.dtype.kind == "f" and np.any(column.dropna() % 1)
            tells_apart = 2 * column.astype(str)[column.notna()].nunique() > len(column)
            if pattern.fullmatch(" ".join(words_of(str(name)))) and tells_apart and not is_number:
                return column
    return pd.Series(np.arange(len(zones)) + 1, name="Zone")
