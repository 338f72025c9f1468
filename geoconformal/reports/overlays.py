"""What the zoomable map draws on top: zones, samples, misses and next sites, each with its text."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np

from geoconformal.common.arrays import Ints
from geoconformal.read.observations import Observations
from geoconformal.reports.findings import Findings
from geoconformal.reports.names import zone_labels
from geoconformal.reports.numbers import estimate, span
from geoconformal.survey.sampling import even_sample
from geoconformal.validation.record import ValidationRecord

_MOST_ZONES, _MOST_SAMPLES, _MOST_MARKS = 1500, 3000, 1000


class Overlay(NamedTuple):
    """Zones or points. Their columns are text, and any of mark, look and isPast."""

    key: str
    label: str
    features: gpd.GeoDataFrame  # from the most important to the least
    total: int  # of which those are the ones that fit on the page
    is_shown: bool = True


def client_overlays(found: Findings, record: ValidationRecord) -> list[Overlay]:
    """The overlays of a client's page."""
    zones = [] if found.zones is None else [_zones(found.zones, found.data)]
    sites = [] if found.sites is None else [_next_sites(found.sites)]
    return [*zones, _samples(found), _misses(record)._replace(is_shown=False), *sites]


def validation_overlays(record: ValidationRecord) -> list[Overlay]:
    """One tested row at each place, and the misses."""
    data = record.observations
    rows = np.unique(data.x + 1j * data.y, return_index=True)[1]
    shown = rows[even_sample(len(rows), _MOST_SAMPLES)]
    tested = _at_rows(data, shown, text=[f"Measured: {_outcome(record, row)}" for row in shown])
    return [Overlay("samples", "Tested points", tested, len(rows)), _misses(record)]


def _zones(zones: gpd.GeoDataFrame, data: Observations) -> Overlay:
    shown = zones.iloc[:_MOST_ZONES]
    if data.classes:
        results = [f"mostly {each}" for each in shown["prediction"].fillna("unknown")]
    else:
        rows = shown[["prediction", "lower", "upper"]].to_numpy()
        results = [f"average {estimate(row, data.unit)}" for row in rows]
    pairs = zip(zone_labels(shown), results, strict=True)
    texts = [f"{zones.columns[0]} {name}: {result}" for name, result in pairs]
    features = gpd.GeoDataFrame({"text": texts}, geometry=shown.geometry.array)
    return Overlay("zones", "Zones", features, len(zones))


def _samples(found: Findings) -> Overlay:
    def text(place: Any) -> str:
        start = f"Measured at {place.name}" if place.name else "Measured"
        amount = f"{'mean ' if found.span else ''}{place.text} {found.data.unit}".rstrip()
        steps = f"; {found.past(found.daily)} on {place.passed} of {place.rows} {found.step}"
        return f"{start}: {amount}{steps if found.daily else ''}"

    shown = found.measured.iloc[:_MOST_SAMPLES]
    texts = list(map(text, shown.itertuples()))
    features = shown[["geometry"]].assign(text=texts, isPast=shown["is_past"])
    label = f"Samples (orange if {found.past()})" if found.limit else "Samples"
    return Overlay("samples", label, features, len(found.measured))


def _next_sites(sites: gpd.GeoDataFrame) -> Overlay:
    marks = sites["rank"].astype(str)
    features = sites[["geometry"]].assign(text="Next site " + marks, mark=marks, look="site")
    return Overlay("sites", "Next sites", features, len(sites), is_shown=False)


def _misses(record: ValidationRecord) -> Overlay:
    """The points that a test missed, the farthest off first."""
    data, missed = record.observations, np.flatnonzero(~record.covered)
    rows = missed[np.argsort(-np.abs(record.missed_by[missed]), kind="stable")][:_MOST_MARKS]
    sides = record.sides[rows]
    features = _at_rows(
        data,
        rows,
        text=[f"Missed: {_outcome(record, row)}" for row in rows],
        mark=np.select([sides == "above", sides == "below"], ["▲", "▼"], "◆"),
        look=np.char.add("miss ", sides.astype(str)),
    )
    label = "Misses" if data.classes else "Misses (▲ above their range, ▼ below)"
    return Overlay("misses", label, features, len(missed))


def _at_rows(data: Observations, rows: Ints, **columns: Any) -> gpd.GeoDataFrame:
    places = gpd.points_from_xy(data.x[rows], data.y[rows], crs=data.crs)
    return gpd.GeoDataFrame(columns, geometry=places)


def _outcome(record: ValidationRecord, row: int) -> str:
    """A tested value, and how it fared."""
    data = record.observations
    value = f"{data.format_value(row)} {data.unit}".rstrip()
    for column, along in zip(data.axis_columns, data.along, strict=True):
        value += f", {column.name} {column.format(along[row])}"
    if data.classes:
        return f"{value}, which was {'' if record.covered[row] else 'not '}in the set"
    lower, upper = (record.results[name][row] for name in ("lower", "upper"))
    return f"{value}, {record.sides[row] or 'inside'} the tested range of {span(lower, upper)}"
