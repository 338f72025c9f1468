"""An xarray variable or an open dataset as a raster, or a variable as a table of its cells."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio
from affine import Affine
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from geoconformal.common.arrays import Floats
from geoconformal.common.columns import format_entry, matching
from geoconformal.common.feedback import note
from geoconformal.errors import InputError, Option
from geoconformal.geo.crs import resolve_crs
from geoconformal.geo.grid import Grid
from geoconformal.geo.raster import Raster
from geoconformal.read.dates import utc_offset
from geoconformal.read.formats.packing import decoded, real_values
from geoconformal.read.formats.rasters import (
    BandFile,
    alpha_bands,
    band_packing,
    check_complete,
    choose_band,
    grid_of,
    open_raster,
    read_band,
)
from geoconformal.read.formats.tables import is_table
from geoconformal.read.formats.variables import Arrays, Variable, choose_variable
from geoconformal.read.formats.vectors import VECTOR_SUFFIXES
from geoconformal.read.headings import crs_of_degrees, heading_factor
from geoconformal.read.table import X_AND_Y, Origin, ReadOptions, Table


def array_grid(variable: Variable, options: ReadOptions) -> tuple[Any, Grid]:
    """The variable with its last dimensions named y and x, and their grid."""
    label = variable.source.label
    if not variable.is_grid:
        raise InputError(
            f"The cells of {label} are not evenly spaced along x and y, so it can serve only as "
            "observations. Resample it to an even grid first."
        )
    data, crs = variable.array, resolve_crs(variable.crs, options.crs, label, options.of)
    if crs is None and variable.is_lonlat:
        crs = crs_of_degrees(variable.axes, options)
    others = [name for name in "xy" if name in data.coords and name not in variable.axes]
    data = data.drop_vars(others).rename(
        {old: new for old, new in zip(variable.axes, "xy", strict=True) if old != new}
    )
    data = data.transpose(..., "y", "x")
    for number, axis in enumerate("xy"):
        if axis in data.coords:
            given, name = data[axis].to_numpy().astype(np.float64), variable.axes[number]
            factor = heading_factor(given, variable.heading(number), name, crs)
            data = data.assign_coords({axis: given * factor})
    transform = data.rio.set_spatial_dims("x", "y").rio.transform()
    if not transform.is_rectilinear:
        if {"xc", "yc"} <= data.coords.keys() and min(data["xc"].shape) > 1:
            # Slicing a rotated array leaves its transform stale, but not its cells' centres.
            corner = np.array([data[name].transpose("y", "x")[:2, :2] for name in ("xc", "yc")])
            across, down = corner[:, 0, 1] - corner[:, 0, 0], corner[:, 1, 0] - corner[:, 0, 0]
            origin = corner[:, 0, 0] - (across + down) / 2
            transform = Affine(*np.column_stack([across, down, origin]).ravel().tolist())
    elif {"x", "y"} <= data.coords.keys():
        is_line = 1 in data.shape[-2:]
        transform = _line_transform(data, transform) if is_line else data.rio.transform(recalc=True)
    elif transform.is_identity and (data.encoding.get("source") or crs is not None):
        raise InputError(
            f"{label} lists no coordinates. Name the variables that hold them with {X_AND_Y}."
        )
    return data, Grid(transform, data.sizes["y"], data.sizes["x"], crs)


def _line_transform(data: Any, stated: Affine) -> Affine:
    """The transform of a single row or column, for which rioxarray ignores the coordinates."""
    x, y = data["x"].to_numpy(), data["y"].to_numpy()
    steps = [(each[-1] - each[0]) / max(len(each) - 1, 1) for each in (x, y)]
    side = abs(sum(steps)) or 1  # Where nothing gives the other side, cells are square.
    usual = (side, -side) if stated.is_identity else (stated.a, stated.e)
    across, down = (float(step or other) for step, other in zip(steps, usual, strict=True))
    return Affine(across, 0, float(x[0]) - across / 2, 0, down, float(y[0]) - down / 2)


def read_array(variable: Variable, options: ReadOptions) -> Raster:
    """One band, with the scale, offset and mask that belong to it."""
    (data, grid), label = array_grid(variable, options), variable.source.label
    count = data.size // (grid.height * grid.width)
    # After a selection, the attributes still list every band of the file.
    in_file: list[int | None] = [None] * count
    if "band" in data.coords and data["band"].size == count and data["band"].dtype.kind in "iu":
        in_file = np.ravel(data["band"]).tolist()
    names = [_name(data, count, position, in_file[position]) for position in range(count)]
    layered = [dim for dim in data.dims[:-2] if data.sizes[dim] > 1 and dim in data.coords]
    if variable.band is None and layered and layered != ["band"]:
        example = {dim: format_entry(data[dim].to_index()[0]) for dim in layered}
        choice = f"data.sel({example})" if options.of else Option("where", example)
        raise InputError(
            f"{label} has {count:,} layers along {' and '.join(map(repr, layered))}. "
            f"Choose one, as with {choice}."
        )
    position = choose_band(names, variable.band, label) - 1

    index = np.unravel_index(position, data.shape[:-2])
    values = real_values(data, variable.source.is_file, index)
    blank_hidden_cells(values, grid, data[index])
    if not isinstance(unit := data.attrs.get("units", ""), str):
        unit = _entry(np.ravel(unit), count, position, in_file[position])
    return Raster(grid, str(names[position] or "value"), values, str(unit or ""))


def _entry(listed: Any, count: int, position: int, in_file: int | None) -> Any:
    """A band's entry in an attribute that has one for each band of the file; None if in doubt."""
    if in_file is not None and 1 <= in_file <= len(listed):
        return listed[in_file - 1]
    return listed[position] if len(listed) == count else None


def _name(data: Any, count: int, position: int, in_file: int | None) -> Any:
    listed = data.attrs.get("long_name", ())
    name = None if isinstance(listed, str) else _entry(listed, count, position, in_file)
    return name or (data.name if count == 1 else None)


def blank_hidden_cells(values: Floats, grid: Grid, array: Any) -> None:
    """Blank the cells that the array's file hides by alpha or a mask, which rioxarray ignores.

    The last two axes of `values` are the grid's.
    """
    path = Path(array.encoding.get("source") or "")
    if "rasterio_dtype" not in array.encoding or not path.is_file():
        return
    with open_raster(path) as dataset:
        check_complete(dataset)
        stated = np.ravel(array["band"]) if "band" in array.coords else dataset.indexes
        bands = [each for each in dataset.indexes if each in stated] or dataset.indexes
        bands = [each for each in bands if each not in alpha_bands(dataset)]
        if not bands or not (
            alpha_bands(dataset) or MaskFlags.per_dataset in dataset.mask_flag_enums[0]
        ):
            return
        x, y = grid.centres(Window(0, 0, grid.width, grid.height))
        columns, rows = np.floor(grid_of(dataset).to_cells(x, y, grid.crs))
        inside = (columns >= 0) & (columns < dataset.width) & (rows >= 0) & (rows < dataset.height)
        if not inside.any():
            return
        columns, rows = columns[inside].astype(np.intp), rows[inside].astype(np.intp)
        window = Window(columns.min(), rows.min(), np.ptp(columns) + 1, np.ptp(rows) + 1)
        cells = rows - rows.min(), columns - columns.min()
        for band in bands:
            # A hidden cell that no longer holds the file's filler was given its value on purpose.
            filler = np.full(len(x), np.nan)
            stored = dataset.read(band, window=window)[cells]
            hidden = np.isnan(read_band(dataset, band, window=window)[cells])
            filler[inside] = np.where(hidden, band_packing(dataset, band).unpack(stored)[0], np.nan)
            values[np.isclose(values, filler.reshape(values.shape[-2:]))] = np.nan


RASTER_SUFFIXES = {".tif", ".tiff", ".bil", ".bip", ".bsq", ".img", ".sdat", ".jp2"}
"""A file of such a name that GDAL cannot open is damaged, and is not tried as anything else."""

_SHARED_WITH_TABLES = {".xyz", ".dat", ".asc"}


def may_be_raster(path: Path) -> bool:
    """Whether a file's name makes it worth asking GDAL for a raster. A GeoPackage lists its own."""
    if is_table(path):
        return bool(_SHARED_WITH_TABLES & {each.lower() for each in path.suffixes[-2:]})
    return path.suffix.lower() not in {*VECTOR_SUFFIXES, ".gpkg"}


def as_raster(
    found: Any, options: ReadOptions, any_band: bool = False, by_name: bool = False
) -> Raster:
    """The band that `options.value` names, by its number from 1 or its description.

    `found` is an open dataset or band, `Arrays`, or their chosen `Variable`. With `any_band`, a
    name that it lacks is no error. `by_name` is as in `BandFile.of`.
    """
    found = choose_variable(found, options) if isinstance(found, Arrays) else found
    if isinstance(found, Variable):
        array, y = found.array, found.axes[1]
        # North comes first, as GDAL shows such a file.
        if found.source.is_file and found.is_grid and array[y][0] < array[y][-1]:
            array = array.isel({y: slice(None, None, -1)}) if y in array.coords else array
        return read_array(
            found._replace(array=array, band=None if any_band else found.band), options
        )
    dataset, band = found[:2] if isinstance(found, rasterio.Band) else (found, options.value)
    check_complete(dataset)
    grid, label = grid_of(dataset), Path(dataset.name).name
    if not dataset.count:
        raise InputError(
            f"{label} holds several rasters. Open one with rasterio.open, by its name: "
            f"{', '.join(dataset.subdatasets[:5])}."
        )
    if grid.transform.is_identity:
        note("coordinates", f"x and y count the cells of {label}, which is not georeferenced")
    band = None if any_band and not matching(dataset.descriptions, band) else band
    number = choose_band(dataset.descriptions, band, label, alpha_bands(dataset))
    on_disk = BandFile.of(dataset, number, grid, len(options.covariates), by_name)
    cells = on_disk or read_band(dataset, number)
    crs = resolve_crs(grid.crs, options.crs, "The raster", options.of)
    name, unit = dataset.descriptions[number - 1], dataset.units[number - 1]
    return Raster(replace(grid, crs=crs), name or "value", cells, unit or "")


_MOST_ROWS = 100_000_000


def as_table(variable: Variable, options: ReadOptions, grid: Grid | None = None) -> Table:
    """A row for each cell that has a value, with the names of its x, its y and its value."""
    data, label, is_file = variable.source
    array, name = variable.array, variable.array.name or "value"
    if not all(axis in array.coords for axis in variable.axes):
        raise InputError(
            f"{label} lists no coordinates. Name the variables that hold them with {X_AND_Y}."
        )
    if array.size > _MOST_ROWS:
        raise InputError(f"{label} has {array.size:,} values, over the limit of {_MOST_ROWS:,}.")
    cells = real_values(array, is_file)
    if grid is not None:
        north, east = array.get_axis_num(variable.axes[::-1])
        blank_hidden_cells(np.moveaxis(cells, (north, east), (-2, -1)), grid, array)
    dataset = array.copy(data=cells).to_dataset(name=name)
    # Other variables on the same dimensions come along, as covariates or to choose rows by.
    for other, values in getattr(data, "data_vars", {}).items():
        if other not in dataset.variables and values.ndim and set(values.dims) <= set(array.dims):
            cut = [dim for dim in values.dims if data.sizes[dim] != array.sizes[dim]]
            if all(dim in array.indexes for dim in cut):
                values = values.isel(
                    {dim: data.indexes[dim].isin(array.indexes[dim]) for dim in cut}
                )
            if all(size == array.sizes[dim] for dim, size in values.sizes.items()):
                dataset[other] = decoded(values, is_file).variable
    scalars = [
        each for each in dataset.coords if not dataset[each].ndim and each not in options.where
    ]
    table = dataset.drop_vars(scalars).to_dataframe().reset_index()
    table = table[table[name].notna()].reset_index(drop=True)
    for column in (each for each in table if pd.api.types.infer_dtype(table[each]) == "bytes"):
        table[column] = table[column].str.decode("utf-8", "replace")
    meanings = {axis: variable.meaning(number) for number, axis in enumerate(variable.axes)}
    crs = resolve_crs(variable.crs, options.crs, label, options.of)
    x, y = variable.axes
    units = {column: str(each.attrs.get("units", "")) for column, each in dataset.variables.items()}
    units = {column: unit for column, unit in units.items() if column == name or " since " in unit}
    offsets = {column: utc_offset(each) for column, each in dataset.variables.items()}
    origin = Origin(label, units=units, meanings=meanings, utc_offsets=offsets)
    return Table(table, origin, crs=crs, roles={"value": name, "x": x, "y": y}, grid=grid)
