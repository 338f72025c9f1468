"""The data of the zoomable map, which explorer.js draws.

Places are latitudes and longitudes. Data that are not on the Earth, or lie at a pole, are drawn on
a plane instead, scaled to 256 units. The cells keep their own grid: a coarse mesh over the screen's
projection gives the column and the row of any place, so nothing is resampled.
"""

import base64
import json
from typing import Any, NamedTuple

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
from geoconformal.reports.numbers import number
from geoconformal.reports.overlays import Overlay

ROOM = 4_300_000
"""The characters that the map's data and the pictures may fill, so that a page stays under 5 MB."""

_MOST_VERTICES, _MOST_CHARACTERS = 25_000, 240
_MESH_SIDE, _MERCATOR_LIMIT, _PLANE_SIDE = 49, 85, 256
# A value is two bytes: which knot it follows, and how many steps of the way to the next it lies.
_KNOTS, _STEPS = 255, 256
_CHARACTERS_A_CELL = 2 * 4 / 3  # in Base64
_LABELS = {
    "prediction": "Best estimate",
    "lower": "Lower bound",
    "upper": "Upper bound",
    "width": "Width",
    "status": "Outlines",
    LIKELIEST: "Chance that it is right",
}


class _Screen(NamedTuple):
    """How places are given to the map."""

    crs: CRS | None  # into which they are converted
    bounds: Bounds
    plane: tuple[float, float, float] | None  # off the Earth: its west, its south and its unit

    @classmethod
    def around(cls, grid: Grid) -> "_Screen":
        if is_on_earth(grid.crs):
            left, bottom, right, top = extent_of(*grid.outline(), grid.crs, LONLAT)
            if grid.crs and (grid.crs.is_geographic or max(-bottom, top) < _MERCATOR_LIMIT):
                bottom, top = np.clip([bottom, top], -_MERCATOR_LIMIT, _MERCATOR_LIMIT)
                if bottom < top:
                    return cls(LONLAT, (left, bottom, right, top), None)
        left, bottom, right, top = grid.bounds
        unit = max(right - left, top - bottom) / _PLANE_SIDE
        return cls(grid.crs, grid.bounds, (left, bottom, unit))

    def places(self, points: Floats, crs: CRS | None) -> Floats:
        """Rows of x and y as rows of Leaflet's latitude and longitude."""
        x, y = convert(points[:, 0], points[:, 1], crs, self.crs)
        if self.plane:
            west, south, unit = self.plane
            return np.asarray(np.round(np.column_stack([y - south, x - west]) / unit, 4), float)
        middle = (self.bounds[0] + self.bounds[2]) / 2
        x = x - 360 * np.rint((x - middle) / 360)
        return np.asarray(np.round(np.column_stack([y, x]), 7), float)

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
        size = {"side": _MESH_SIDE, "width": grid.width, "height": grid.height}
        return size | {"columns": columns, "rows": rows}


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
    data = {"plane": screen.plane, "corners": corners, "overlays": drawn, "shown": shown}
    views = {key: view for key, view in views.items() if _is_sent(key, view)}
    if not views:
        return data | {"note": "", "surfaces": [], "readings": [], "mesh": None}

    characters = max(room - len(json.dumps(drawn)), ROOM / 10) / len(views)
    stride = int(np.ceil(np.sqrt(grid.width * grid.height * _CHARACTERS_A_CELL / characters)))
    rows = np.arange(min(stride, grid.height) // 2, grid.height, stride)
    columns = np.arange(min(stride, grid.width) // 2, grid.width, stride)
    coarse = Grid(grid.transform @ Affine.scale(stride), len(rows), len(columns), grid.crs)
    notes = ["This map has coarser cells than the map file."] if stride > 1 else []
    if "supported" in views:
        notes.append("Pale cells are too far from the samples to be checked.")
    first = [key for key in ("prediction", "lower", "upper", "width") if key in views]
    surfaces = [
        _surface(key, views, about) | _encoded(views[key].bands[0][np.ix_(rows, columns)])
        for key in dict.fromkeys([*first, *views])
    ]
    data |= {"note": " ".join(notes), "surfaces": surfaces}
    return data | {"readings": _readings(views), "mesh": screen.mesh(coarse)}


def _is_sent(key: str, view: View) -> bool:
    """Whether the page needs a view: to draw it, to read values from, or to pale cells by."""
    if key == "supported":
        return bool(np.any(view.bands == 0))
    return bool(_label(key, view)) or key.startswith("count_")


def colour_ends(views: dict[str, View], key: str) -> tuple[float, float]:
    """The ends of a view's colours. A prediction and its bounds share theirs."""
    if views[key].band.startswith("p_"):
        return 0, 1
    start = "count_" if key.startswith("count_") else ""
    family = [start + name for name in ("lower", "prediction", "upper") if start + name in views]
    stride = 7 if views[key].bands.size > 10_000 else 1
    shared = [views[each].bands.ravel()[::stride] for each in (family if key in family else [key])]
    return colours.colour_range(np.array(shared))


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
    ticks[0] += " or less" if np.any(view.bands < low) else ""
    ticks[2] += " or more" if np.any(view.bands > high) else ""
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
    knots = np.unique(known) if len(known) else np.zeros(1)
    knots = knots[np.linspace(0, len(knots) - 1, min(len(knots), _KNOTS)).astype(int)]
    codes = np.rint(_STEPS * np.interp(cells, knots, np.arange(len(knots))))
    special = [cells == -np.inf, cells == np.inf, np.isnan(cells)]
    codes = np.select(special, [65533, 65534, 65535], codes).astype("<u2")
    text = base64.b64encode(codes.tobytes()).decode()
    return {"codes": text, "knots": knots.tolist(), "step": _STEPS}


def _overlay(overlay: Overlay, screen: _Screen) -> dict[str, Any]:
    key, label, frame, total, is_shown = overlay
    if len(frame) < total:
        label += f", {len(frame):,} of {total:,}"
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
        simple = shapely.simplify(shapes, tolerance, preserve_topology=False)
        tolerance = 2 * tolerance
    return simple
