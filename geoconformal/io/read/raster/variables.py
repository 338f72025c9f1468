"""Choosing a variable of an xarray object, and finding its x and y by the CF conventions."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS

from geoconformal.common import checks
from geoconformal.common.extras import require
from geoconformal.errors import InputError
from geoconformal.geo.crs import parse_crs
from geoconformal.io.read.coordinates.headings import AXES, GEOGRAPHIC, Heading, read_heading
from geoconformal.io.read.options import X_AND_Y, ReadOptions, as_list
from geoconformal.io.read.raster.conventions import (
    stated_crs,
    without_radians,
    without_ragged_arrays,
)
from geoconformal.io.read.raster.decoding.attributes import decoded, utc_offset
from geoconformal.io.read.table.conditions import entries_among
from geoconformal.io.read.table.selection import find_column, matching
from geoconformal.notices import Option

_STANDARD_NAMES = {
    "longitude": "longitude",
    "latitude": "latitude",
    "projection_x_coordinate": "easting",
    "projection_y_coordinate": "northing",
    "grid_longitude": "x",
    "grid_latitude": "y",
}


class Arrays(NamedTuple):
    """An xarray DataArray or Dataset, and what messages call it."""

    data: Any
    label: str
    is_file: bool = False


class Variable(NamedTuple):
    """One DataArray, with its x and y and their CRS."""

    array: Any
    axes: tuple[Any, Any]  # the names of x and y: coordinates, or dimensions that have none
    crs: CRS | None
    band: Any  # the choice that is left to make among its layers, if any
    source: Arrays  # what it was chosen from

    def heading(self, axis: int) -> Heading:
        """What the name and the attributes of x (0) or y (1) say."""
        return read_heading(self.meaning(axis))

    def meaning(self, axis: int) -> str:
        """The heading that x (0) or y (1) would have in a table, such as "easting (km)"."""
        return _meaning(self.axes[axis], self.array)

    @property
    def is_lonlat(self) -> bool:
        """Whether x and y are a longitude and a latitude."""
        return all(self.heading(axis).kind in GEOGRAPHIC for axis in (0, 1))

    @property
    def is_grid(self) -> bool:
        """Whether x and y are two dimensions, each evenly spaced."""
        return self.axes[0] != self.axes[1] and all(
            name in self.array.dims and _is_even(self.array[name].to_numpy()) for name in self.axes
        )


def is_xarray(source: object) -> bool:
    """Whether this is a DataArray or a Dataset."""
    return hasattr(type(source), "dims")


def choose_variable(source: Arrays, options: ReadOptions) -> Variable:
    """The variable that `options.value` names, at the coordinates that `options.where` does."""
    require("rioxarray", "xarray")
    data, label, band = source.data, source.label, options.value
    if hasattr(data, "data_vars"):
        source = source._replace(data=without_ragged_arrays(data))
        data, band = _from_dataset(source.data, label, options)
    elif data.name is not None and np.ndim(band) == 0 and matching([data.name], band):
        band = None
    axes = _find_axes(data, label, options, data.rio.crs is not None or options.crs is not None)
    for name, stored in list(data.coords.items()):
        # Longitudes often lie outside their stated range, and are good all the same.
        real = decoded(stored, source.is_file, ranged=name not in (*axes, *data.dims))
        data = data if real is stored else data.assign_coords({name: real.variable})
    data = _select(data, where_by_clock(data, options.where), label)
    data = without_radians(data, axes, [_heading(name, data).kind for name in axes])
    crs = parse_crs(stated_crs(data, axes[0]))
    variable = Variable(data, axes, crs, band, source)
    # The CRS of a grid is not that of the longitudes and latitudes listed for its cells.
    if variable.is_lonlat and crs is not None and (crs.is_projected or crs.is_derived):
        return variable._replace(crs=crs.source_crs)
    return variable


def where_by_clock(data: Any, where: Mapping[Any, Any]) -> dict[Any, Any]:
    """The choices, with any date that has a zone converted to its coordinate's clock."""

    def convert(wanted: Any, zone: Any) -> Any:
        with suppress(TypeError, ValueError):  # It is no date, or has no zone.
            return pd.Timestamp(wanted).tz_convert(zone)
        return wanted

    converted = dict(where)
    for name, wanted in where.items():
        for found in matching(data.coords, name)[:1]:
            offset, zone = utc_offset(data[found]), getattr(data[found].dtype, "tz", None)
            if zone := zone or (np.isfinite(offset) and timezone(timedelta(offset))):
                converted[name] = [convert(each, zone) for each in as_list(wanted)]
    return converted


def _from_dataset(dataset: Any, label: str, options: ReadOptions) -> tuple[Any, Any]:
    """The chosen variable, with its coordinates attached, and the number of any band to pick."""
    named = [name for name in dataset.data_vars if matching([options.x, options.y], name)]
    places = [
        name
        for name in dataset.data_vars
        if (_heading(name, dataset).kind in AXES and len(str(name)) > 1) or name in ("x", "y")
    ]
    dataset = dataset.set_coords(named or places)
    names = [
        name for name, each in dataset.data_vars.items() if each.ndim and each.dtype.kind in "biuf"
    ]
    if len(planes := [name for name in names if dataset[name].ndim > 1]) == 1 and not matching(
        names, options.value
    ):
        names = planes
    value = options.value
    if not names:
        raise InputError(
            f"{label} has no variable of numbers. If they are in a group, open that with "
            "xarray.open_dataset(path, group=name)."
        )
    if options.role == "targets":
        return dataset[names[0]], None
    is_number = np.ndim(value) == 0 and str(value).isdigit() and not matching(names, value)
    if len(names) == 1 and (
        value is None or is_number or (options.role and not matching(names, value))
    ):
        return dataset[names[0]], value if is_number else None
    if is_number and 1 <= int(value) <= len(names):
        return dataset[names[int(value) - 1]], None
    if value is None or np.ndim(value):
        fix = (
            Option("", python="xarray.open_dataset(path)[name]")
            if options.role
            else Option("value")
        )
        raise InputError(
            f"{label} has the variables {names[:20]}. Choose one with ",
            fix,
            ".",
        )
    if len(found := matching(names, value)) != 1:
        raise InputError(f"{label} has no variable {value!r}. {checks.suggestions(value, names)}")
    return dataset[found[0]], None


def _select(data: Any, where: Mapping[Any, Any], label: str) -> Any:
    """The array at the chosen values of its dimensions. Other choices are left to the table."""
    for name, wanted in where.items():
        for found in matching(data.coords, name)[:1]:
            entries = pd.Series(data[found].to_numpy().ravel(), name=found)
            keep = entries_among(entries, as_list(wanted), label)
            if data[found].ndim == 1:
                data = data.isel({data[found].dims[0]: keep})
            elif data[found].ndim:
                kept = data.where(data[found].variable.copy(data=keep.reshape(data[found].shape)))
                data = data.copy(data=kept.data)
    return data


def _find_axes(data: Any, label: str, options: ReadOptions, has_crs: bool) -> tuple[Any, Any]:
    names = list(dict.fromkeys([*data.dims, *(name for name in data.coords if data[name].ndim)]))
    if options.x is not None:
        return find_column(names, options.x, label), find_column(names, options.y, label)
    headings = {name: _heading(name, data) for name in names}
    pairs = [
        (x, y)
        for x, first in headings.items()
        for y, second in headings.items()
        if (AXES.get(first.kind), AXES.get(second.kind)) == (0, 1)
        and (first.kind in GEOGRAPHIC) == (second.kind in GEOGRAPHIC)
    ]

    def merit(pair: tuple[Any, Any]) -> tuple[bool, ...]:
        """A grid's own axes come first if their CRS is known, and otherwise degrees."""
        listed, own = (
            all(name in data.coords for name in pair),
            all(name in data.dims for name in pair),
        )
        lonlat = headings[pair[0]].kind in GEOGRAPHIC
        given = parse_crs(options.crs)
        suits = has_crs and (given is None or given.is_geographic == lonlat)
        return (
            own and suits and (listed or data.rio.crs is not None),
            listed and lonlat,
            listed and own,
            listed,
        )

    if not pairs:
        raise InputError(
            f"{label} has no x and y among {', '.join(map(repr, names))}. Name them with ",
            *X_AND_Y,
            ".",
        )
    return max(pairs, key=merit)


def _heading(name: Any, data: Any) -> Heading:
    return read_heading(_meaning(name, data))


def _meaning(name: Any, data: Any) -> str:
    attrs = data[name].attrs
    units = str(attrs.get("units", ""))
    kind = _STANDARD_NAMES.get(str(attrs.get("standard_name")), "")
    if not kind and units.lower().startswith("degree"):
        towards = re.sub(r"degrees?[_ ]*", "", units.lower())[:1]
        kind = {"e": "longitude", "w": "longitude", "n": "latitude"}.get(towards, "")
    axis = {"X": "x", "Y": "y"}.get(str(attrs.get("axis")).upper(), "")
    if (kind := kind or read_heading(str(name)).kind or axis) not in AXES:
        return ""
    # The axes of a rotated pole are in degrees, and yet are no longitude and latitude.
    return kind if kind in ("x", "y") and "deg" in units else f"{kind} ({units})"


def _is_even(values: Any) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    even = np.linspace(float(values[0]), float(values[-1]), len(values))
    return len(values) < 2 or bool(np.abs(values - even).max() < 0.05 * abs(even[1] - even[0]))
