"""What the figures share: a view of a map that is small enough to draw, and their style."""

from __future__ import annotations

import json
import os
import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from affine import Affine
from pyproj import CRS

from geoconformal.common.arrays import Floats
from geoconformal.common.checks import suggestions
from geoconformal.common.colours import class_colours, status_colours
from geoconformal.errors import InputError
from geoconformal.geo.crs import longitude_period, parse_crs
from geoconformal.geo.grid import Grid, extent_of
from geoconformal.geo.polygons import polygons_and_owners, side_by_side
from geoconformal.read.areas import read_zone_table
from geoconformal.read.formats.rasters import choose_band, open_raster, read_band
from geoconformal.read.opening import read_grid
from geoconformal.read.points import read_points
from geoconformal.read.table import ReadOptions
from geoconformal.write.points import LOCATION, SUBJECT, SUFFIXES

LIKELIEST = "p_"
"""The name of the view of the chance that the likeliest class is right."""

_SCREEN = 1400
_AXES = {"time": "on", "z": "at z ="}


class View(NamedTuple):
    """What a figure draws: bands of a subsampled raster, or a value for each zone."""

    bands: Floats
    grid: Grid
    tags: dict[str, str]
    zones: Any = None  # their shapes, if the bands have an entry for each; the grid is their extent
    band: str = "width"  # the name of the first
    points: Floats | None = None  # their x and y, if the bands have an entry for each point

    @property
    def name(self) -> str:
        """The variable, with its date or depth."""
        at = [f"{word} {self.tags[key]}" for key, word in _AXES.items() if key in self.tags]
        name = self.tags.get("title") or self.tags.get("value", "value")
        if self.zones is not None and "limit" not in self.tags and "classes" not in self.tags:
            name = "each zone's mean" + ("" if name == "value" else f" of {name}")
        return " ".join([name, *at])

    @property
    def level(self) -> str:
        """The level as it stands before a noun, such as "90% "."""
        return f"{float(self.tags['level']) * 100:g}% " if "level" in self.tags else ""

    @property
    def subject(self) -> str:
        """The intervals' name in titles, such as "90% interval for zinc"."""
        noun = "set of classes" if "classes" in self.tags else "interval"
        return f"{self.level}{noun}" + ("" if self.name == "value" else f" for {self.name}")

    @property
    def title(self) -> str:
        """What the first band shows."""
        band, name, tags = self.band, self.name, self.tags
        if band.startswith(("p_gt_", "p_lt_")) and "classes" not in tags:
            side = "above" if band[2] == "g" else "below"
            return f"Chance that {name} is {side} {band[5:]} {tags.get('unit', '')}".rstrip()
        if band == LIKELIEST:
            return f"Chance that the likeliest class of {name} is right"
        if band.startswith("p_"):
            return f"{'Chance' if self.zones is None else 'Share'} of {band[2:]} in {name}"
        if band.startswith("q_"):
            return f"{100 * float(band[2:]):g}% quantile of {name}"
        return {
            "width": f"{'Size' if 'classes' in tags else 'Width'} of the {self.subject}",
            "lower": f"Lower bound of the {self.subject}",
            "upper": f"Upper bound of the {self.subject}",
            "prediction": f"{'Likeliest class' if self.colours else 'Prediction'} of {name}",
            "sd": f"Standard deviation of {name}",
            "status": f"Where {name} is {tags.get('side', 'above')} "
            f"{tags.get('limit', 'the limit')}"
            + (f", at {self.level}confidence" if self.level else ""),
        }.get(band, f"{band} of {name}")

    @property
    def colours(self) -> dict[str, str]:
        """If the band numbers classes, the colour of each by its name."""
        if self.band == "status":
            return status_colours(self.tags.get("side"))
        is_classes = self.band == "prediction" and "classes" in self.tags
        return class_colours(json.loads(self.tags["classes"])) if is_classes else {}


def read_any_view(data: Any, band: str | None) -> View:
    """The view of a band of a map, or of a column of zones or of points."""
    is_table = isinstance(data, pd.DataFrame) or (
        isinstance(data, str | os.PathLike) and Path(data).suffix.lower() in SUFFIXES
    )
    with suppress(InputError):  # If they are no points either, reading zones says what is wrong.
        if is_table and (view := _read_points_view(data, band or "prediction")):
            return view
    return read_zones_view(data, band) or read_view(data, (band or "prediction",))


def _read_points_view(data: Any, band: str) -> View | None:
    crs, columns = getattr(data, "attrs", {}).get(LOCATION, (None, ()))
    x, y = columns if len(columns) == 2 else (None, None)
    points = read_points(data, ReadOptions(of="targets", crs=crs, x=x, y=y))
    if band not in points.frame:
        return None
    grid = grid_around(points.x, points.y, points.crs)
    tags = getattr(data, "attrs", {}).get(SUBJECT, {})
    view = View(np.empty(0), grid, tags, None, band, np.array([grid.wrap(points.x), points.y]))
    return _with_values(view, points.frame[band])


def grid_around(x: Floats, y: Floats, crs: CRS | None) -> Grid:
    """One cell that holds some points, with a margin."""
    left, bottom, right, top = extent_of(x, y, crs, crs)
    pad = max(right - left, top - bottom) / 20 or 1
    return Grid(
        Affine(right - left + 2 * pad, 0, left - pad, 0, bottom - top - 2 * pad, top + pad),
        1,
        1,
        crs,
    )


def _with_values(view: View, values: pd.Series) -> View:
    """The view of a column. A file has lost its tags, so the column itself says what it can."""
    if view.band == "prediction" and values.dtype.kind == "O":
        view = view._replace(tags={"classes": json.dumps(sorted(set(values.dropna())))} | view.tags)
    if view.colours:
        values = values.map({name: k for k, name in enumerate(view.colours)})
    return view._replace(bands=values.to_numpy(float)[None])


def read_zones_view(data: Any, band: str | None = "width") -> View | None:
    """The view of a column of a table of polygons, or None if the data are a raster."""
    if (found := read_zone_table(data, ReadOptions(of="zones"))) is None:
        return None
    table, origin = found
    shapes, crs = table.geometry.to_numpy(), parse_crs(table.crs)
    parts, owners = polygons_and_owners(shapes)
    band = band or ("prediction" if "prediction" in table else "status")
    tags = table.attrs.get(SUBJECT, {})
    if band not in table or not len(parts):
        raise InputError(
            f"There are no zones or points with a {band} in {origin.label}. Give what predict or "
            "zonal_mean returned, or a file that to_raster wrote."
        )
    if period := longitude_period(crs):
        parts = side_by_side(parts, period)
    west, south, east, north = shapely.total_bounds(parts)
    grid = Grid(Affine(east - west, 0, west, 0, south - north, north), 1, 1, crs)
    if band == "status":  # The side of concern comes first.
        tags = {"side": table[band].iloc[0]} | tags
    return _with_values(View(np.empty(0), grid, tags, parts, band), table[band].iloc[owners])


def read_views(raster: Any) -> dict[str, View]:
    """A view of each band of a map, by its name."""
    if hasattr(raster, "data_vars"):
        names = tuple(name for name in raster.data_vars if name != "simulation")
    else:
        with open_raster(raster) as dataset:
            names = tuple(filter(None, dataset.descriptions))
    return views_by_name(
        read_view(raster, names := ("width", *(e for e in names if e != "width"))), names
    )


def views_by_name(view: View, names: Sequence[str]) -> dict[str, View]:
    """A view of each of a view's bands. The chances of classes give only that of the likeliest."""
    views = {
        name: view._replace(bands=view.bands[k : k + 1], band=name) for k, name in enumerate(names)
    }
    chances = [views.pop(e).bands for e in names if e.startswith("p_") and "classes" in view.tags]
    if chances:
        views[LIKELIEST] = view._replace(bands=np.max(chances, axis=0), band=LIKELIEST)
    return views


def read_view(raster: Any, names: tuple[str, ...]) -> View:
    """Read named bands from a file of `to_raster`, an open raster, or a Dataset of `to_xarray`."""
    grid = read_grid(raster)
    stride = -(-max(grid.height, grid.width) // _SCREEN)
    shape = max(grid.height // stride, 1), max(grid.width // stride, 1)
    if hasattr(raster, "data_vars"):
        if others := [dim for dim in raster["width"].dims if dim not in ("x", "y")]:
            raise InputError(
                f"The Dataset has slices along {others[0]!r}, and a map shows one. Choose it, as "
                f"with dataset.isel({others[0]}=0)."
            )
        if missing := set(names) - set(raster.data_vars):
            raise InputError(
                f"The Dataset has no {missing.pop()!r}. {suggestions(names[0], raster.data_vars)}"
            )
        rows, columns = (
            ((np.arange(m) + 0.5) * n / m).astype(int)
            for m, n in zip(shape, (grid.height, grid.width), strict=True)
        )
        bands = [raster[name].isel(y=rows, x=columns).to_numpy() for name in names]
        tags = dict(raster.attrs)
        for axis in _AXES.keys() & raster.coords.keys():
            tags[axis] = str(raster[axis].to_pandas()).split(".000")[0].removesuffix("T00:00:00")
    else:
        with open_raster(raster) as dataset:
            label = Path(dataset.name).name
            if not set(names) <= set(dataset.descriptions):
                raise InputError(
                    f"{label} has no band {names[0]!r}. Give a file that to_raster wrote."
                )
            numbers = [choose_band(dataset.descriptions, name, label) for name in names]
            bands = [read_band(dataset, number, out_shape=shape) for number in numbers]
            tags = dataset.tags()
    transform = grid.transform @ Affine.scale(grid.width / shape[1], grid.height / shape[0])
    smaller = replace(grid, transform=transform, height=shape[0], width=shape[1])
    return View(np.array(bands, np.float64), smaller, tags, band=names[0])


if TYPE_CHECKING:
    from matplotlib.axes import Axes


def new_axes(size: tuple[float, float], rows: int = 1, columns: int = 1) -> Any:
    """The axes of a new pyplot figure."""
    from matplotlib import pyplot

    return pyplot.subplots(rows, columns, figsize=size, layout="constrained")[1]


def wrapped(text: object, width: int) -> str:
    """Users' text as a label, in lines that fit."""
    # A no-break space keeps each number with its unit while the lines are cut.
    joined = re.sub(r"(?<=\d) (?=\S{1,6}(?:\s|$))", "\N{NO-BREAK SPACE}", str(text))
    return literal(textwrap.fill(joined, width).replace("\N{NO-BREAK SPACE}", " "))


def chart(ax: Axes | None, x: str, y: str) -> Axes:
    """Axes with labels and only two spines."""
    chosen: Axes = new_axes((6, 4)) if ax is None else ax
    chosen.set(xlabel=wrapped(x, 60), ylabel=wrapped(y, 40))
    chosen.spines[["top", "right"]].set_visible(False)
    return chosen


def literal(text: object) -> str:
    """Escape users' text, so that matplotlib does not read it as a formula."""
    return str(text).replace("$", r"\$")
