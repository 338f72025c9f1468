"""What the figures share: a view of a map that is small enough to draw, and their style."""

from __future__ import annotations

import json
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely
from affine import Affine

from geoconformal.common.arrays import Floats
from geoconformal.common.checks import suggestions
from geoconformal.common.colours import STATUS_COLOURS, class_colours
from geoconformal.errors import InputError
from geoconformal.geo.crs import longitude_period, parse_crs
from geoconformal.geo.grid import Grid
from geoconformal.geo.polygons import polygons_and_owners, side_by_side
from geoconformal.read.areas import read_zone_table
from geoconformal.read.formats.rasters import choose_band, open_raster, read_band
from geoconformal.read.opening import read_grid
from geoconformal.read.table import ReadOptions
from geoconformal.write.points import SUBJECT

_SCREEN = 1400
_AXES = {"time": "on", "z": "at z ="}


class View(NamedTuple):
    """What a figure draws: bands of a subsampled raster, or a value for each zone."""

    bands: Floats
    grid: Grid
    tags: dict[str, str]
    zones: Any = None  # their shapes, if the bands have an entry for each; the grid is their extent
    band: str = "width"  # the name of the first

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
    def colours(self) -> dict[str, str]:
        """If the band numbers classes, the colour of each by its name."""
        if self.band == "status":
            return STATUS_COLOURS
        is_classes = self.band == "prediction" and "classes" in self.tags
        return class_colours(json.loads(self.tags["classes"])) if is_classes else {}


def read_zones_view(data: Any, band: str | None = "width") -> View | None:
    """The view of a column of a table of polygons, or None if the data are a raster."""
    if (found := read_zone_table(data, ReadOptions(of="zones"))) is None:
        return None
    table, origin = found
    shapes, crs = table.geometry.to_numpy(), parse_crs(table.crs)
    parts, owners = polygons_and_owners(shapes)
    band, tags = (
        band or ("prediction" if "prediction" in table else "status"),
        table.attrs.get(SUBJECT, {}),
    )
    if band not in table or not len(parts):
        raise InputError(
            f"There are no zones with a {band} in {origin.label}. Give what zonal_mean returned, "
            "or a file that to_raster wrote."
        )
    if period := longitude_period(crs):
        parts = side_by_side(parts, period)
    west, south, east, north = shapely.total_bounds(parts)
    grid = Grid(Affine(east - west, 0, west, 0, south - north, north), 1, 1, crs)
    if band == "prediction" and table[band].dtype.kind == "O":  # A file has lost its tags.
        tags = {"classes": json.dumps(sorted(set(table[band].dropna())))} | tags
    view, values = View(np.empty(0), grid, tags, parts, band), table[band]
    if view.colours:
        values = values.map({name: k for k, name in enumerate(view.colours)})
    return view._replace(bands=values.to_numpy(float)[None, owners])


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
    return literal(textwrap.fill(str(text), width))


def chart(ax: Axes | None, x: str, y: str) -> Axes:
    """Axes with labels and only two spines."""
    chosen: Axes = new_axes((6, 4)) if ax is None else ax
    chosen.set(xlabel=wrapped(x, 60), ylabel=wrapped(y, 40))
    chosen.spines[["top", "right"]].set_visible(False)
    return chosen


def literal(text: object) -> str:
    """Escape users' text, so that matplotlib does not read it as a formula."""
    return str(text).replace("$", r"\$")
