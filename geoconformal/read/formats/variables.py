"""Choosing a variable of an xarray object, and finding its x and y by the CF conventions."""

import importlib.util
import logging
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS

from geoconformal.common import checks
from geoconformal.common.checks import require
from geoconformal.common.columns import find_column, matching
from geoconformal.errors import InputError, Option
from geoconformal.geo.crs import parse_crs
from geoconformal.read.dates import utc_offset
from geoconformal.read.formats.packing import decoded
from geoconformal.read.formats.rasters import cut_short, is_short_netcdf, open_raster
from geoconformal.read.headings import AXES, GEOGRAPHIC, Heading, read_heading
from geoconformal.read.table import X_AND_Y, Origin, ReadOptions
from geoconformal.read.where import DistinctEntries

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


def choose_variable(source: Arrays, options: ReadOptions, any_name: bool = False) -> Variable:
    """The variable that `options.value` names, at the coordinates that `options.where` does.

    With `any_name`, the only variable will do whatever its name, or if none is named, the first.
    """
    require("rioxarray", "xarray")
    data, label, band = source.data, source.label, options.value
    if hasattr(data, "data_vars"):
        source = source._replace(data=without_ragged_arrays(data))
        data, band = _from_dataset(source.data, label, options, any_name)
    elif data.name is not None and np.ndim(band) == 0 and matching([data.name], band):
        band = None
    axes = _find_axes(data, label, options, data.rio.crs is not None or options.crs is not None)
    for name, stored in list(data.coords.items()):
        # Longitudes often lie outside their stated range, and are good all the same.
        real = decoded(stored, source.is_file, ranged=name not in (*axes, *data.dims))
        data = data if real is stored else data.assign_coords({name: real.variable})
    data = _select(data, options.where, label)
    data = without_radians(data, axes, [_heading(name, data).kind for name in axes])
    crs = parse_crs(stated_crs(data, axes[0]))
    variable = Variable(data, axes, crs, band, source)
    # The CRS of a grid is not that of the longitudes and latitudes listed for its cells.
    if variable.is_lonlat and crs is not None and (crs.is_projected or crs.is_derived):
        return variable._replace(crs=crs.source_crs)
    return variable


def _from_dataset(
    dataset: Any, label: str, options: ReadOptions, any_name: bool
) -> tuple[Any, Any]:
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
    planes = [name for name in names if dataset[name].ndim > 1]
    if len(planes) == 1 and not matching(names, options.value):
        names = planes
    value = options.value
    if not names:
        raise InputError(
            f"{label} has no variable of numbers. If they are in a group, open that with "
            "xarray.open_dataset(path, group=name)."
        )
    if any_name and value is None:
        return dataset[names[0]], None
    is_number = np.ndim(value) == 0 and str(value).isdigit() and not matching(names, value)
    names_none = value is None or is_number or (any_name and not matching(names, value))
    if len(names) == 1 and names_none:
        return dataset[names[0]], value if is_number else None
    if is_number and 1 <= int(value) <= len(names):
        return dataset[names[int(value) - 1]], None
    if value is None or np.ndim(value):
        fix = (
            Option("", python="xarray.open_dataset(path)[name]") if options.of else Option("value")
        )
        raise InputError(f"{label} has the variables {names[:20]}. Choose one with {fix}.")
    if len(found := matching(names, value)) != 1:
        raise InputError(f"{label} has no variable {value!r}. {checks.suggestions(value, names)}")
    return dataset[found[0]], None


def _select(data: Any, where: Mapping[Any, Any], label: str) -> Any:
    """The array at the chosen values of its dimensions. Other choices are left to the table."""
    for name, wanted in where.items():
        for found in matching(data.coords, name)[:1]:
            entries = pd.Series(data[found].to_numpy().ravel(), name=found)
            origin = Origin(label, utc_offsets={found: utc_offset(data[found])})
            keep = DistinctEntries(entries, origin).among(wanted, periods_first=False)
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
        listed = all(name in data.coords for name in pair)
        own = all(name in data.dims for name in pair)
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
            f"{label} has no x and y among {', '.join(map(repr, names))}. Name them with {X_AND_Y}."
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


def without_ragged_arrays(dataset: Any) -> Any:
    """The dataset with each station's coordinates repeated for every one of its samples."""
    for name, variable in list(dataset.variables.items()):
        if (samples := variable.attrs.get("sample_dimension")) in dataset.dims:
            stations = variable.dims[0]
            counts = variable.where(variable > 0, 0).to_numpy().astype(int)
            index = np.repeat(np.arange(variable.size), counts)
            dataset = dataset.isel({samples: slice(len(index))})
        elif (stations := variable.attrs.get("instance_dimension")) in dataset.dims:
            samples, used = variable.dims[0], (variable >= 0).to_numpy()
            dataset, index = dataset.isel({samples: used}), variable.to_numpy()[used].astype(int)
        else:
            continue
        of_stations = [other for other, each in dataset.data_vars.items() if stations in each.dims]
        dataset = dataset.set_coords(of_stations).drop_vars(name)
        dataset = dataset.isel({stations: type(variable)(samples, index).to_base_variable()})
    return dataset


def without_radians(data: Any, axes: tuple[Any, Any], kinds: list[str]) -> Any:
    """The array with angles in radians as degrees, or for a geostationary satellite as metres."""
    for name, kind in zip(axes, kinds, strict=True):
        attrs = data[name].attrs
        if str(attrs.get("units")).lower() not in ("rad", "radian", "radians"):
            continue
        height = _grid_mapping(data).get("perspective_point_height")
        factor, units = (
            (180 / np.pi, "degrees") if kind in GEOGRAPHIC or not height else (float(height), "m")
        )
        values = data[name].to_numpy().astype(np.float64) * factor
        data = data.assign_coords({name: (data[name].dims, values, attrs | {"units": units})})
    return data


def stated_crs(data: Any, x: Any) -> Any:
    """The array's CRS. CF gives a false origin in the axes' unit, and pyproj reads metres."""
    mapping = _grid_mapping(data)
    metres = read_heading("x", str(data[x].attrs.get("units", ""))).metres
    origin = {key: mapping[key] for key in ("false_easting", "false_northing") if mapping.get(key)}
    if origin and metres not in (0, 1) and not mapping.keys() & {"crs_wkt", "spatial_ref"}:
        return CRS.from_cf(mapping | {key: float(each) * metres for key, each in origin.items()})
    return data.rio.crs


def _grid_mapping(data: Any) -> dict[str, Any]:
    name = data.rio.grid_mapping
    return dict(data[name].attrs) if name in data.coords else {}


_MODULES = ("xarray", "rioxarray", "netCDF4")


def is_netcdf(path: Path) -> bool:
    """Whether to read a file through xarray. If that is not installed, GDAL reads plain grids."""
    if path.suffix.lower() not in (".nc", ".nc3", ".nc4", ".cdf", ".netcdf"):
        return False
    return all(map(_is_installed, _MODULES)) or not _gdal_understands(path)


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    """The file as a Dataset, with packed values and dates decoded."""
    xarray, *_ = (require(module, "xarray") for module in _MODULES)
    if is_short_netcdf(path):
        raise cut_short(path)
    options = {"engine": "netcdf4", "decode_coords": "all", "decode_timedelta": False}
    try:
        # xarray warns of every attribute that names a variable which is not there.
        with warnings.catch_warnings(action="ignore"):
            try:
                dataset = xarray.open_dataset(path, **options)
            except (ValueError, OverflowError):
                dataset = xarray.open_dataset(path, decode_times=False, **options)
                _decode_dates(dataset, xarray.coders.CFDatetimeCoder())
        with dataset:
            yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path.name} cannot be read as NetCDF ({error}). If it is damaged or cut short, copy "
            "it again."
        ) from error


def _decode_dates(dataset: Any, coder: Any) -> None:
    """Decode each variable of dates that can be. One that counts months stays as numbers."""
    for name in list(dataset.variables):
        if " since " in str(dataset[name].attrs.get("units")):
            with suppress(ValueError, OverflowError):
                dataset[name] = coder.decode(decoded(dataset[name], is_file=True).variable).load()


def _is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ValueError:
        return False


def _gdal_understands(path: Path) -> bool:
    """Whether the file is one even grid with its axes in the usual order.

    GDAL logs any doubt of that, but only checks files that declare the CF conventions.
    """
    logger, log = logging.getLogger("rasterio"), BufferingHandler(1000)
    log.setLevel(logging.WARNING)
    logger.addHandler(log)
    try:
        with open_raster(path) as dataset:
            checked = dataset.tags().get("NC_GLOBAL#Conventions", "").startswith("CF-")
            return bool(
                checked and dataset.count and not dataset.transform.is_identity and not log.buffer
            )
    except InputError:
        return False
    finally:
        logger.removeHandler(log)
