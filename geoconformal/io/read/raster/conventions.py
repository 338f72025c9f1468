"""The rarer forms of the CF conventions, rewritten as the usual ones."""

from typing import Any

import numpy as np
from pyproj import CRS

from geoconformal.io.read.coordinates.headings import GEOGRAPHIC, read_heading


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
