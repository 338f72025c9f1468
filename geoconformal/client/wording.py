"""Results as sentences and tables, for a reader who knows no statistics."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geoconformal.client.layers import zone_labels
from geoconformal.geo.observations import Observations
from geoconformal.io.write.points import SUBJECT
from geoconformal.pipeline.results import exceedance_name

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
