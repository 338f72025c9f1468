"""The words and tables of the client's page, and the columns of its layers."""

import re
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geoconformal.common.columns import find_column, format_entry
from geoconformal.predict.request import exceedance_name
from geoconformal.read.headings import words_of
from geoconformal.read.observations import Observations
from geoconformal.write.points import SUBJECT

_AREA_UNITS = (1e7, 1e6, "km²"), (2e4, 1e4, "ha"), (0, 1, "m²")  # from this whole area on


class AreaUnit(NamedTuple):
    """The unit in which a report gives every area."""

    size: float
    symbol: str

    @classmethod
    def for_area(cls, whole: float, has_crs: bool) -> "AreaUnit":
        """The unit that suits an area of this size."""
        units = _AREA_UNITS if has_crs else [(0, 1, "square units")]
        return cls(*next(unit for least, *unit in units if whole >= least))  # type: ignore[arg-type]

    def __call__(self, area: float) -> str:
        """An area with its unit."""
        return f"{number(area / self.size)} {self.symbol}"


class ZoneTable(NamedTuple):
    """A table as text."""

    headings: list[str]
    rows: list[list[str]]


def number(value: float, digits: int = 3) -> str:
    """A number to some significant digits, without an exponent."""
    return f"{float(f'{value:.{digits}g}'):,.12g}" if np.isfinite(value) else "unknown"


def span(lower: float, upper: float, word: str = "to") -> str:
    """Two bounds, with as many digits as show how they differ."""
    digits = 3
    if upper > lower and np.isfinite(upper - lower):
        digits += max(int(np.log10(max(abs(lower), abs(upper)) / (upper - lower))) - 1, 0)
    return f" {word} ".join(dict.fromkeys([number(lower, digits), number(upper, digits)]))


def headline(over: Any, limit: str, unit: AreaUnit, is_period: bool) -> str:
    """The sentence that says how much of the whole area is over the limit."""
    state = f"over {limit}" + " on average for the period" * is_period
    if over["upper"] == 0:
        return f"None of the {unit(over['area'])} is expected to be {state}."
    if over["lower"] >= over["area"] * (1 - 1e-9):
        return f"All of the {unit(over['area'])} is expected to be {state}."
    bounds = span(over["lower"] / unit.size, over["upper"] / unit.size, "and")
    return f"{'Between' if 'and' in bounds else 'About'} {bounds} {unit.symbol} are {state}."


def zone_table(
    data: Observations,
    means: gpd.GeoDataFrame,
    over: gpd.GeoDataFrame | None,
    counts: gpd.GeoDataFrame | None,
    limit: float | None,
    unit: AreaUnit,
) -> ZoneTable:
    """A row for each zone, with each result and its interval. `means` is a `zone_layer`."""
    columns = {
        str(means.columns[0]): zone_labels(means),
        f"Area ({unit.symbol})": [number(e / unit.size) for e in means["area"]],
    }

    def add(label: str, middle: Any, lower: Any, upper: Any, size: float = 1) -> None:
        rows = np.transpose([middle, lower, upper]) / size
        # The same decimals all down the column: enough for two digits of a usual range.
        widths = np.ptp(rows[np.isfinite(rows).all(axis=1)], axis=1)
        places = max(1 - int(np.floor(np.log10(widths.mean() if widths.any() else 1))), 0)
        columns[label] = [
            f"{a:,.{places}f} ({b:,.{places}f} to {c:,.{places}f})" if np.isfinite(a) else "unknown"
            for a, b, c in rows
        ]

    def results(table: pd.DataFrame) -> tuple[Any, Any, Any]:
        return table["prediction"], table["lower"], table["upper"]

    in_unit = f" ({data.unit})" * bool(data.unit)
    for name in data.classes:
        add(
            f"{name} (%)",
            means[f"p_{name}"],
            means[f"lower_{name}"],
            means[f"upper_{name}"],
            size=0.01,
        )
    if over is not None and limit is not None:
        add(f"Area over {data.exact_amount(limit)} ({unit.symbol})", *results(over), size=unit.size)
    if not data.classes:
        add(f"Average{in_unit}", *results(means))
    if limit is not None:
        columns["Chance that the average is over the limit"] = list(
            map(_chance, means[exceedance_name(limit)])
        )
    if "total_lower" in means:
        area = "m²" if data.crs else "area"
        add(
            f"Total ({data.unit or 'value'} × {area})",
            means["total"],
            means["total_lower"],
            means["total_upper"],
        )
    if counts is not None:
        add(f"Number of {counts.attrs[SUBJECT]['value']}", *results(counts))
    if (means["supported"] < 0.95).any():
        columns["Near enough to the samples"] = [f"{each:.0%}" for each in means["supported"]]
    return ZoneTable(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def _chance(chance: float) -> str:
    if np.isnan(chance):
        return "unknown"
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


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
