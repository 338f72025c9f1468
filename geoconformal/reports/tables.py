"""The pages' tables, as text."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from geoconformal.common.text import short, with_unit
from geoconformal.geo.crs import LONLAT, convert, crs_name, is_on_earth
from geoconformal.reports.findings import Findings
from geoconformal.reports.names import zone_labels
from geoconformal.reports.numbers import number, percent
from geoconformal.validation.record import ValidationRecord

_MOST_ZONES, _MOST_MEASURED, _MOST_CHARACTERS = 200, 10, 100


class PageTable(NamedTuple):
    """A table, and a sentence to go under it."""

    headings: list[str]
    rows: list[list[str]]
    note: str = ""

    @classmethod
    def of(cls, columns: dict[str, Any], note: str = "") -> "PageTable":
        """The table with these columns."""
        rows = zip(*columns.values(), strict=True)
        return cls(list(columns), [[str(e)[:_MOST_CHARACTERS] for e in row] for row in rows], note)


def client_tables(found: Findings) -> dict[str, PageTable]:
    """The tables that these findings call for, by name."""
    tables = {}
    if found.measured["is_past"].any() or (found.daily and found.measured["passed"].any()):
        tables["measured"] = _measured(found)
    if found.data.classes:
        tables["shares"] = _class_shares(found)
    if found.zones is not None:
        tables["zones"] = _zones(found, found.zones)
    if found.sites is not None:
        tables["sites"] = _sites(found, found.sites)
    return tables


def tables_of_test(record: ValidationRecord) -> dict[str, PageTable]:
    """The tables of a validation: by class, or else of the accuracy and by distance."""
    if (classes := record.by_class) is not None:
        columns = {"True class": classes.index, "Points": classes["points"].map("{:,}".format)}
        for label, name in ("In the set", "coverage"), ("Was the likeliest", "accuracy"):
            columns[label] = classes[name].map("{:.0%}".format)
        return {"by_class": PageTable.of(columns)}
    errors = record.errors

    def amount(error: float) -> str:
        return f"{number(error)} {record.observations.unit}".rstrip()

    rows = [
        ["Root mean squared error (RMSE)", amount(errors["rmse"])],
        ["Mean absolute error (MAE)", amount(errors["mae"])],
        ["Bias: predicted less measured", amount(errors["bias"])],
        ["Variance explained (R²)", f"{errors['r2']:.2f}"],
        ["Lin's concordance", f"{errors['ccc']:.2f}"],
    ]
    note = "Non-detects do not count here." if record.observations.sides.any() else ""
    quarters = [
        (f"{short(e.nearest)} to {short(e.farthest)}", e) for e in record.by_distance.itertuples()
    ]
    distance = with_unit("Distance from the data", record.space.unit)
    return {
        "accuracy": PageTable(["Measure", "Value"], rows, note),
        "by_distance": scores_table(record, distance, quarters),
    }


def scores_table(record: ValidationRecord, heading: str, parts: list[tuple[str, Any]]) -> PageTable:
    """The scores in some named parts of the tested points."""
    rows = [
        [name, f"{e.points:,}", f"{e.coverage:.1%}", short(e.mean_width), short(e.interval_score)]
        for name, e in parts
    ]
    amounts = [with_unit(e, record.observations.unit) for e in ("Mean width", "Interval score")]
    note = "The interval score is the width plus a penalty for each miss. Lower is better."
    return PageTable([heading, "Points", "Coverage", *amounts], rows, note)


def _ranges(rows: Any) -> list[str]:
    """Rows of an estimate and its bounds, with decimals for two digits of a usual range."""
    widths = np.ptp(rows[np.isfinite(rows).all(axis=1)], axis=1)
    places = 1 - int(np.floor(np.log10(widths.mean() if widths.any() else 1)))
    texts = [[f"{e:,.{max(places, 0)}f}" for e in row] for row in np.round(rows, places) + 0.0]
    return [
        f"{a} ({b} to {c})" if np.isfinite(row[0]) else "unknown"
        for (a, b, c), row in zip(texts, rows, strict=True)
    ]


def _class_shares(found: Findings) -> PageTable:
    whole, unit = found.whole, found.area
    classes = sorted(found.data.classes, key=lambda name: -whole[f"p_{name}"])
    shares = np.array([[whole[f"{e}_{name}"] for e in ("p", "lower", "upper")] for name in classes])
    columns = {"Class": classes, "Share of the area (%)": _ranges(100 * shares)}
    columns[f"Area ({unit.symbol})"] = _ranges(shares * whole["area"] / unit.size)
    return PageTable.of(columns)


def _zones(found: Findings, every: Any) -> PageTable:
    zones, unit, limit, total = every.iloc[:_MOST_ZONES], found.area, found.limit, found.total
    columns = {
        str(zones.columns[0]): zone_labels(zones),
        f"Area ({unit.symbol})": [number(e / unit.size) for e in zones["area"]],
    }

    def add(label: str, *names: str, size: float = 1) -> None:
        """Add a column of ranges. One name stands for itself with _lower and _upper."""
        names = names if names[1:] else (names[0], f"{names[0]}_lower", f"{names[0]}_upper")
        columns[label] = _ranges(zones[list(names)].to_numpy(float) / size)

    for name in found.data.classes:
        add(f"{name} (%)", f"p_{name}", f"lower_{name}", f"upper_{name}", size=0.01)
    note = "" if found.data.classes else "The highest average comes first."
    if limit:
        add(f"Area {found.past()} ({unit.symbol})", "over", size=unit.size)
        note = f"The zones with the most area {found.past()} come first."
    if not found.data.classes:
        add(with_unit("Average", found.data.unit), "prediction", "lower", "upper")
    if limit:
        chances = list(map(percent, zones[limit.name]))
        columns[f"Chance that the average is {limit.word} the limit"] = chances
    if total:
        add(f"{total.noun.capitalize()} ({total.symbol})", "total", size=total.size)
    if found.daily:
        add(f"{found.step.capitalize()} {found.past(found.daily)}, on average", "count")
    if (zones["supported"] < 0.95).any():
        columns["Near enough to the samples"] = [f"{each:.0%}" for each in zones["supported"]]
    if len(zones) < len(every):
        note += f" These are {len(zones):,} of {len(every):,}; the file of zones has them all."
    return PageTable.of(columns, note)


def _measured(found: Findings) -> PageTable:
    every = found.measured[found.measured["is_past"]]
    if found.daily:  # A place counts too if only some of its steps were past their limit.
        every = found.measured.query("is_past or passed > 0")
        every = every.sort_values(["is_past", "passed"], ascending=False, kind="stable")
    places, columns = every.iloc[: 3 * _MOST_MEASURED if found.span else _MOST_MEASURED], {}
    if places["name"].any():
        columns["Station" if found.span == "period" else "Sample"] = places["name"]
    columns |= _whereabouts(found, places, with_degrees=not columns)
    columns[with_unit("Mean" if found.span else "Measured", found.data.unit)] = places["text"]
    if found.daily:
        counts = [f"{e.passed:,} of {e.rows:,}" for e in places.itertuples()]
        columns[f"{found.step.capitalize()} {found.past(found.daily)}"] = counts
    note = f"These are the worst {len(places):,} of {len(every):,} places."
    return PageTable.of(columns, note if len(places) < len(every) else "")


def _sites(found: Findings, sites: Any) -> PageTable:
    columns = {"Site": sites["rank"]} | _whereabouts(found, sites, with_degrees=True)
    if sites.crs and is_on_earth(sites.crs) and not sites.crs.is_geographic:
        columns[f"x, y in {crs_name(sites.crs)}"] = [
            f"{e.x:.0f}, {e.y:.0f}" for e in sites.geometry
        ]
    return PageTable.of(columns)


def _whereabouts(found: Findings, points: Any, with_degrees: bool) -> dict[str, Any]:
    """Columns of each point's zone, and of its latitude and longitude, or else its x and y."""
    (x, y), crs = points.get_coordinates().to_numpy().T, points.crs
    columns: dict[str, Any] = {}
    if (zones := found.zones) is not None:
        point, zone = zones.sindex.query(
            shapely.points(*convert(x, y, crs, zones.crs)), "intersects"
        )
        names = np.full(len(x), "", object)
        names[point] = np.array(zone_labels(zones), object)[zone]
        columns[f"In {zones.columns[0]}"] = names
    if with_degrees and is_on_earth(crs):
        columns["Latitude, longitude"] = [
            f"{b:.6f}, {a:.6f}" for a, b in zip(*convert(x, y, crs, LONLAT), strict=True)
        ]
    elif with_degrees:
        columns["x, y"] = [f"{a:.8g}, {b:.8g}" for a, b in zip(x, y, strict=True)]
    return columns
