"""Reading a band from an xarray DataArray or Dataset."""

from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from geoconformal.common.arrays import Floats
from geoconformal.common.extras import require
from geoconformal.errors import InputError
from geoconformal.geo.crs import parse_crs
from geoconformal.geo.grid import Grid
from geoconformal.geo.raster import Raster
from geoconformal.io.read.raster.choice import choose_band
from geoconformal.io.read.raster.datasets import alpha_bands, grid_of, open_raster, read_band
from geoconformal.io.read.raster.truncation import check_complete
from geoconformal.io.read.table.columns import locations


def is_xarray(source: object) -> bool:
    """Whether this is a DataArray or a Dataset."""
    return hasattr(type(source), "dims")


def label_dimensions(data: Any) -> tuple[Any, Grid]:
    """The data with its dimensions named x and y, and their grid."""
    require("rioxarray", "xarray")
    found = locations(data.dims)
    if len(found) != 1 or len(found[0].columns) != 2:
        raise InputError(f"The dimensions {tuple(data.dims)} have no x and y. Rename two to those.")
    data = data.rename(
        {old: new for old, new in zip(found[0].columns, "xy", strict=True) if old != new}
    )
    for axis in "xy":
        spacings = np.diff(data[axis].to_numpy().astype(np.float64))
        if len(spacings) and np.ptp(spacings) > 0.02 * abs(spacings.mean()):
            raise InputError(
                f"The {axis} coordinates are not evenly spaced. Pass the cells as points: "
                "data.to_dataframe('value').reset_index()."
            )
    transform = data.rio.transform()
    if transform.is_rectilinear:
        transform = data.rio.transform(recalc=True)
    elif {"xc", "yc"} <= data.coords.keys() and min(data["xc"].shape) > 1:
        # Slicing a rotated array leaves its transform stale, but not its cells' centres.
        corner = np.array([data[name].transpose("y", "x")[:2, :2] for name in ("xc", "yc")])
        across, down = corner[:, 0, 1] - corner[:, 0, 0], corner[:, 1, 0] - corner[:, 0, 0]
        origin = corner[:, 0, 0] - (across + down) / 2
        transform = Affine(*np.column_stack([across, down, origin]).ravel().tolist())
    return data, Grid(transform, data.sizes["y"], data.sizes["x"], parse_crs(data.rio.crs))


def read_array(data: Any, band: object) -> Raster:
    """One band, with the scale, offset and mask that belong to it."""
    if hasattr(data, "data_vars"):
        names = list(data.data_vars)
        data, band = data[names[choose_band(names, band, "The Dataset") - 1]], None
    data, grid = label_dimensions(data)
    data = data.transpose(..., "y", "x")
    count = data.size // (grid.height * grid.width)
    # After a selection, the attributes still list every band of the file.
    in_file: list[int | None] = [None] * count
    if "band" in data.coords and data["band"].size == count and data["band"].dtype.kind in "iu":
        in_file = np.ravel(data["band"]).tolist()
    names = [_name(data, count, position, in_file[position]) for position in range(count)]
    position = choose_band(names, band, "The DataArray") - 1

    stored = data[np.unravel_index(position, data.shape[:-2])].to_numpy()
    if stored.dtype.kind not in "biuf":
        raise InputError(f"The DataArray holds {stored.dtype}, and not real numbers.")
    values = np.where(stored == data.rio.nodata, np.nan, stored).astype(np.float64)
    for key, single, apply in (
        ("scales", "scale_factor", np.multiply),
        ("offsets", "add_offset", np.add),
    ):
        number = data.attrs.get(single)
        if (
            key in data.attrs
            and (number := _entry(data.attrs[key], count, position, in_file[position])) is None
        ):
            raise InputError(
                f"The DataArray lists {key} for several bands, and no longer says which band it "
                "is. Select it without drop=True, or give the file and the band's number."
            )
        if number is not None:
            apply(values, number, out=values)
    if (source := data.encoding.get("source")) and (number := in_file[position]):
        _apply_file_mask(values, grid, Path(source), number)
    return Raster(grid, str(names[position] or "value"), values)


def _entry(listed: Any, count: int, position: int, in_file: int | None) -> Any:
    """A band's entry in an attribute that lists them for the file's bands, or None if in doubt."""
    if in_file is not None and 1 <= in_file <= len(listed):
        return listed[in_file - 1]
    return listed[position] if len(listed) == count else None


def _name(data: Any, count: int, position: int, in_file: int | None) -> Any:
    listed = data.attrs.get("long_name", ())
    name = None if isinstance(listed, str) else _entry(listed, count, position, in_file)
    return name or (data.name if count == 1 else None)


def _apply_file_mask(values: Floats, grid: Grid, path: Path, band: int) -> None:
    """Blank the cells that the array's file hides by alpha or a mask, which xarray ignores."""
    if not path.is_file():
        return
    with open_raster(path) as dataset:
        check_complete(dataset)
        if band > dataset.count or not (
            alpha_bands(dataset) or MaskFlags.per_dataset in dataset.mask_flag_enums[band - 1]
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
        hidden = np.isnan(read_band(dataset, band, window=window)[cells])
        filler = dataset.read(band, window=window)[cells].astype(np.float64)
        filler = filler * dataset.scales[band - 1] + dataset.offsets[band - 1]
    # A hidden cell that no longer holds the file's filler was given its value on purpose.
    positions = np.flatnonzero(inside)
    values.flat[positions[hidden & np.isclose(values.flat[positions], filler)]] = np.nan
