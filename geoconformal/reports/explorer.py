"""The data of the zoomable map, which explorer.js draws.

Places are latitudes and longitudes. Data that are not on the Earth, or lie at a pole, are drawn on
a plane instead, scaled to 256 units. The cells keep their own grid: a coarse mesh over the screen's
projection gives the column and the row of any place, so nothing is resampled.
"""

import base64
import json
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from pyproj import CRS

from geoconformal.common import colours
from geoconformal.common.arrays import Floats
from geoconformal.common.text import with_unit
from geoconformal.geo.crs import LONLAT, convert, is_on_earth
from geoconformal.geo.grid import Bounds, Grid, extent_of
from geoconformal.geo.polygons import polygons_in
from geoconformal.plots.view import LIKELIEST, View
from geoconformal.reports.numbers import number, span
from geoconformal.validation.record import ValidationRecord

ROOM = 4_300_000
"""The characters that the map's data and the pictures may fill, so that a page stays under 5 MB."""

MOST_FEATURES = {"zones": 1500, "samples": 3000, "misses": 1000, "sites": 1000}
_MOST_VERTICES, _MOST_CHARACTERS = 25_000, 240
_MESH_SIDE, _MERCATOR_LIMIT, _PLANE_SIDE = 49, 85, 256
# A value is two bytes: which knot it follows, and how many steps of the way to the next it lies.
_KNOTS, _STEPS = 255, 256
_LABELS = {
    "prediction": "Best estimate",
    "lower": "Lower bound",
    "upper": "Upper bound",
    "width": "Width",
    "status": "Outlines",
    LIKELIEST: "Chance that it is right",
}


class Overlay(NamedTuple):
    """Zones or points to draw on top. Their columns are text, and any of mark, look and isPast."""

    key: str
    label: str
    features: gpd.GeoDataFrame  # from the most important to the least
    is_shown: bool = True


class _Screen(NamedTuple):
    """How places are given to the map."""

    crs: CRS | None  # into which they are converted
    bounds: Bounds
    plane: (
        tuple[float, float, float] | None
    )  # its west, its south and its unit, unless on the Earth

    @classmethod
    def around(cls, grid: Grid) -> "_Screen":
        if is_on_earth(grid.crs):
            left, bottom, right, top = extent_of(*grid.outline(), grid.crs, LONLAT)
            if grid.crs and (grid.crs.is_geographic or max(-bottom, top) < _MERCATOR_LIMIT):
                bottom, top = np.clip([bottom, top], -_MERCATOR_LIMIT, _MERCATOR_LIMIT)
                if bottom < top:
                    return cls(LONLAT, (left, bottom, right, top), None)
        left, bottom, right, top = grid.bounds
        return cls(
            grid.crs, grid.bounds, (left, bottom, max(right - left, top - bottom) / _PLANE_SIDE)
        )

    def places(self, points: Floats, crs: CRS | None) -> Floats:
        """Rows of x and y as rows of Leaflet's latitude and longitude."""
        x, y = convert(points[:, 0], points[:, 1], crs, self.crs)
        if self.plane:
            return np.asarray(
                (np.column_stack([y, x]) - self.plane[1::-1]) / self.plane[2], float
            ).round(4)
        middle = (self.bounds[0] + self.bounds[2]) / 2
        return np.asarray(np.column_stack([y, x - 360 * np.rint((x - middle) / 360)]), float).round(
            7
        )

    def mesh(self, grid: Grid) -> dict[str, Any]:
        """The grid's column and row at even steps over the screen, from the north-west."""
        left, bottom, right, top = self.bounds
        shares = np.linspace(1e-9, 1 - 1e-9, _MESH_SIDE)
        y = top + shares * (bottom - top)
        if not self.plane:
            north, south = np.arcsinh(np.tan(np.radians([top, bottom])))
            y = np.degrees(np.arctan(np.sinh(north + shares * (south - north))))
        x, y = (each.ravel() for each in np.meshgrid(left + shares * (right - left), y))
        cells = np.nan_to_num(grid.to_cells(x, y, self.crs), nan=-1e6, posinf=-1e6, neginf=-1e6)
        columns, rows = np.round(cells, 3).tolist()
        return {
            "side": _MESH_SIDE,
            "columns": columns,
            "rows": rows,
            "width": grid.width,
            "height": grid.height,
        }


def explorer_data(
    views: dict[str, View], grid: Grid, overlays: list[Overlay], about: str, shown: str, room: int
) -> dict[str, Any]:
    """The map's data, in about `room` characters. `about` ends the title of every view."""
    screen = _Screen.around(grid)
    left, bottom, right, top = screen.bounds
    corners = [[bottom, left], [top, right]]
    if screen.plane:
        corners = screen.places(np.array([[left, bottom], [right, top]]), screen.crs).tolist()
    drawn = [_overlay(each, screen) for each in overlays if len(each.features)]
    data = {
        "plane": screen.plane,
        "corners": corners,
        "overlays": drawn,
        "shown": shown,
        "note": "",
    }
    views = {
        key: view
        for key, view in views.items()
        if _label(key, view)
        or key.startswith("count_")
        or (key == "supported" and np.any(view.bands == 0))
    }
    if not views:
        return data | {"surfaces": [], "readings": [], "mesh": None}

    cells = (
        max(room - len(json.dumps(drawn)), ROOM / 10) / len(views) * 3 / 8
    )  # Base 64 of 2 bytes.
    stride = int(np.ceil(np.sqrt(grid.width * grid.height / cells)))
    rows, columns = (
        np.arange(min(stride, side) // 2, side, stride) for side in (grid.height, grid.width)
    )
    if stride > 1:
        data["note"] = "This map has coarser cells than the map file."
    if "supported" in views:
        data["note"] = (
            f"{data['note']} Pale cells are too far from the samples to be checked.".strip()
        )
    coarse = Grid(grid.transform @ Affine.scale(stride), len(rows), len(columns), grid.crs)
    surfaces = [
        _surface(key, views, about) | _encoded(view.bands[0][np.ix_(rows, columns)])
        for key, view in sorted(
            views.items(), key=lambda each: [*list(_LABELS)[:4], each[0]].index(each[0])
        )
    ]
    return data | {"surfaces": surfaces, "readings": _readings(views), "mesh": screen.mesh(coarse)}


def misses_overlay(record: ValidationRecord, is_shown: bool) -> Overlay:
    """The points that a test missed, the farthest off first."""
    data, missed = record.observations, np.flatnonzero(~record.covered)
    rows = missed[np.argsort(-np.abs(record.missed_by[missed]), kind="stable")]
    texts = [f"Missed: {describe_row(record, row)}" for row in rows[: MOST_FEATURES["misses"]]]
    sides = record.sides[rows]
    table = {
        "text": texts + [""] * (len(rows) - len(texts)),
        "mark": np.select([sides == "above", sides == "below"], ["▲", "▼"], "◆"),
        "look": np.char.add("miss ", sides.astype(str)),
    }
    features = gpd.GeoDataFrame(
        table, geometry=gpd.points_from_xy(data.x[rows], data.y[rows], crs=data.crs)
    )
    return Overlay(
        "misses",
        "Misses" + " (▲ above their range, ▼ below)" * (not data.classes),
        features,
        is_shown,
    )


def describe_row(record: ValidationRecord, row: int) -> str:
    """A tested value, and how it fared."""
    data = record.observations
    at = "".join(
        f", {e.name} {e.format(values[row])}"
        for e, values in zip(data.axis_columns, data.along, strict=True)
    )
    value = f"{data.format_value(row)} {data.unit}".rstrip() + at
    if data.classes:
        return f"{value}, which was {'' if record.covered[row] else 'not '}in the set"
    lower, upper = (record.results[name][row] for name in ("lower", "upper"))
    return f"{value}, {record.sides[row] or 'inside'} the tested range of {span(lower, upper)}"


def colour_ends(views: dict[str, View], key: str) -> tuple[float, float]:
    """The ends of a view's colours. A prediction and its bounds share theirs."""
    if views[key].band.startswith("p_"):
        return 0, 1
    start = "count_" * key.startswith("count_")
    family = [start + name for name in ("lower", "prediction", "upper") if start + name in views]
    shared = np.array(
        [
            views[each].bands.ravel()[::7]
            if views[each].bands.size > 1e4
            else views[each].bands.ravel()
            for each in (family if key in family else [key])
        ]
    )
    return colours.colour_range(shared)


def _label(key: str, view: View) -> str:
    """What the reader chooses a view by; nothing if it is not to be chosen."""
    if "classes" in view.tags:
        return {"prediction": "Likeliest class", LIKELIEST: _LABELS[LIKELIEST]}.get(key, "")
    if key.startswith(("p_gt_", "p_lt_")):
        return f"Chance {'over' if key[2] == 'g' else 'under'} {key[5:]}"
    return "How often" if key == "count_prediction" else _LABELS.get(key, "")


def _surface(key: str, views: dict[str, View], about: str) -> dict[str, Any]:
    view = views[key]
    is_chance, unit = view.band.startswith("p_"), view.tags.get("unit", "")
    title = with_unit(view.title, unit * colours.is_in_values_unit(view.band))
    about *= not (is_chance or view.band == "status" or key.startswith("count_"))
    surface = {
        "key": key,
        "label": _label(key, view),
        "title": "; ".join(filter(None, [title, about])),
    }
    if key == "supported":
        return surface | {"names": ["Too far from the samples to be checked", ""]}
    if view.colours:
        return surface | {"names": list(view.colours), "colours": list(view.colours.values())}
    low, high = colour_ends(views, key)
    digits = 3 + max(int(np.log10(max(abs(low), abs(high)) / (high - low))), 0)
    ticks = [number(each, digits) for each in (low, (low + high) / 2, high)]
    ticks[0] += " or less" * bool(np.any(view.bands < low))
    ticks[2] += " or more" * bool(np.any(view.bands > high))
    return surface | {
        "colours": colours.stops_for(view.band),
        "ends": [low, high],
        "ticks": ["0%", "50%", "100%"] if is_chance else ticks,
        "isChance": is_chance,
        "widthKey": key.removesuffix(view.band) + "width",
    }


def _readings(views: dict[str, View]) -> list[dict[str, Any]]:
    """The lines that a click shows: each a label, the surfaces whose values follow, and a unit."""
    lines = []
    for key, view in views.items():
        keys, label, unit = [key], _label(key, view), view.tags.get("unit", "")
        if view.band == "lower":
            keys, label = [key, key.replace("lower", "upper")], f"{view.level}range"
        elif view.band in ("upper", "width"):
            continue
        elif key == "count_prediction":
            label = view.tags["value"].capitalize()
        label = {"status": "Outlined as", "supported": ""}.get(key, label)
        unit *= colours.is_in_values_unit(view.band) and "classes" not in view.tags
        order = key.startswith("count_"), view.band != "prediction"
        lines.append((order, {"label": label and f"{label}: ", "keys": keys, "unit": unit}))
    return [line for _, line in sorted(lines, key=lambda each: each[0])]


def _encoded(cells: Floats) -> dict[str, Any]:
    """Cells in two bytes each. The knots are quantiles, so that skewed values keep their digits."""
    known = cells[np.isfinite(cells)]
    knots = np.unique(known)
    knots = (
        knots[np.linspace(0, len(knots) - 1, min(len(knots), _KNOTS)).astype(int)]
        if len(known)
        else np.zeros(1)
    )
    codes = np.rint(_STEPS * np.interp(cells, knots, np.arange(len(knots))))
    special = [cells == -np.inf, cells == np.inf, np.isnan(cells)]
    codes = np.select(special, [65533, 65534, 65535], codes).astype("<u2")
    return {
        "codes": base64.b64encode(codes.tobytes()).decode(),
        "knots": knots.tolist(),
        "step": _STEPS,
    }


def _overlay(overlay: Overlay, screen: _Screen) -> dict[str, Any]:
    key, label, every, is_shown = overlay
    frame = every.iloc[: MOST_FEATURES[key]]
    label += f", {len(frame):,} of {len(every):,}" * (len(frame) < len(every))
    table = frame.drop(columns="geometry").assign(text=frame["text"].str[:_MOST_CHARACTERS])
    shapes, features = frame.geometry.to_numpy(), table.to_dict("records")
    if key == "zones":
        for feature, shape in zip(features, _simplified(shapes), strict=True):
            rings = map(shapely.get_coordinates, shapely.get_rings(polygons_in(shape)))
            feature["rings"] = [np.nan_to_num(screen.places(e, frame.crs)).tolist() for e in rings]
    else:
        places = screen.places(shapely.get_coordinates(shapes), frame.crs)
        features = [
            each | {"at": at.tolist()}
            for each, at in zip(features, places, strict=True)
            if np.isfinite(at).all()
        ]
    return {"key": key, "label": label, "features": features, "isShown": is_shown}


def _simplified(shapes: Any) -> Any:
    """The shapes with few enough vertices. Parts that are smaller than the tolerance go."""
    left, bottom, right, top = shapely.total_bounds(shapes)
    tolerance, simple = max(right - left, top - bottom) / 20_000, shapes
    while shapely.get_num_coordinates(simple).sum() > _MOST_VERTICES:
        simple, tolerance = (
            shapely.simplify(shapes, tolerance, preserve_topology=False),
            2 * tolerance,
        )
    return simple
