"""The real values and times of an xarray variable, whatever has been decoded already.

xarray and rioxarray move an attribute to `encoding` once they have applied it, and neither applies
a valid range or NetCDF's default fill. Arithmetic drops `encoding` but keeps the attributes, which
may then be stale. Where the values do not show whether they are, a notice says what was assumed.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.io.read.raster.decoding.packing import Packing, as_written, numbers_in

_SCALING = {"scale_factor", "add_offset", "scales", "offsets"}
_OTHER_NAMES_OF_FILL = "fill_value", "nodata", "nodatavals"
# What NetCDF puts in a cell that was never written. Its guide says to assume none for bytes.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_DEFAULT_FILLS |= {"i8": -9223372036854775806, "u8": 18446744073709551614}
_FLOAT_FILL = 9.969209968386869e36


def real_values(array: Any, is_file: bool, index: Any = (), ranged: bool = True) -> Floats:
    """The values of `array[index]` as floats in their real units, with NaN where there are none.

    `is_file` says that the array is just as its file has it. Unless `ranged`, no range applies.
    """
    name = "The DataArray" if array.name is None else repr(array.name)
    numbers = array[index].to_numpy()
    if numbers.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {numbers.dtype}, and not real numbers.")
    if numbers.dtype.kind == "b":  # A comparison keeps the attributes of what was compared.
        return np.asarray(numbers, np.float64)
    packing = _packing(array, index, numbers.dtype)
    is_scaled = bool(_SCALING & array.encoding.keys()) and not _SCALING & array.attrs.keys()
    if not (is_file or is_scaled) and np.any((packing.scale != 1) | (packing.offset != 0)):
        is_scaled = _was_scaled(numbers, packing, "source" in array.encoding, name)
        packing = packing._replace(kind=np.dtype(int)) if is_scaled else packing
    values, outside = packing.unpack(numbers, is_scaled)
    if _may_have_false_zeros(array, packing) and np.any(packing.stored(values) == 0):
        notify(
            "packing-in-doubt",
            f"{name} has a valid range and no fill value, so rioxarray gave a stored 0 to any cell "
            "outside that range. Give the file's path, or open it with xarray.open_dataset.",
        )
    values[(values > 0.99 * _FLOAT_FILL) & np.isfinite(values)] = np.nan
    if ranged and outside.any() and (is_file or _range_holds(values, outside, array, name)):
        values[outside] = np.nan
    return values


def decoded(array: Any, is_file: bool, ranged: bool = True) -> Any:
    """The array with its real values, or the same object if it holds those, or no numbers."""
    if not (isinstance(array.dtype, np.dtype) and array.dtype.kind in "iuf" and array.ndim):
        return array
    values = real_values(array, is_file, ranged=ranged)
    if np.array_equal(values, array.to_numpy(), equal_nan=True):
        return array
    spent = {*_SCALING, "_FillValue", "missing_value", "_Unsigned", *_OTHER_NAMES_OF_FILL}
    attrs = {k: v for k, v in array.attrs.items() if k not in spent and "valid_" not in str(k)}
    return type(array)(values, dims=array.dims, name=array.name, attrs=attrs)


def utc_offset(array: Any) -> float:
    """The offset from UTC, in days, of the clock that a variable's dates are in; NaN if unknown.

    xarray turns the times of a CF file into UTC, and leaves them without a zone.
    """
    if not hasattr(array, "dims"):
        return np.nan
    if found := re.fullmatch(r"([+-])(\d\d):(\d\d)", str(array.attrs.get("utc_offset"))):
        return int(f"{found[1]}1") * (60 * int(found[2]) + int(found[3])) / 1440
    return 0.0 if " since " in str(array.encoding.get("units")) else np.nan


def _packing(array: Any, index: Any, held: np.dtype[Any]) -> Packing:
    """The packing of an array, less the fill values that were blanked on opening it."""
    attrs, encoding = array.attrs, array.encoding
    kind = np.dtype(encoding.get("rasterio_dtype", encoding.get("dtype", held)))
    kind = kind if kind.kind in "iuf" else held
    stated = encoding | attrs
    if "rasterio_dtype" in encoding:  # Through GDAL, attributes lose their types.
        stated |= {k: as_written(v) for k, v in stated.items() if str(k).startswith("valid_")}
    elif "_FillValue" not in stated and "dtype" in encoding:
        stated["_FillValue"] = _DEFAULT_FILLS.get(kind.str[1:], _FLOAT_FILL)
    packing = Packing.stated(kind, stated)
    # A cell that still equals one of these was given that value on purpose.
    blanked = {e for key in ("_FillValue", "missing_value") for e in _floats(encoding, key)}
    blanked = {e for e in blanked if kind.kind != "f" or float(kind.type(e)) == e}
    blanked -= {e for key in ("_FillValue", "missing_value") for e in _floats(attrs, key)}
    fills = [each for each in packing.fills if each not in blanked]
    fills += [each for key in _OTHER_NAMES_OF_FILL for each in _floats(attrs, key)[:1]]
    by_band = {
        field: _by_band(array, key, attrs[key])[index]
        for field, key in (("scale", "scales"), ("offset", "offsets"))
        if key in attrs
    }
    return packing._replace(fills=tuple(fills), **by_band)


def _may_have_false_zeros(array: Any, packing: Packing) -> bool:
    """Whether GDAL read the array from NetCDF with a valid range, and had no nodata to put in."""
    stated, (low, high) = array.encoding | array.attrs, packing.valid
    is_netcdf = "rasterio_dtype" in stated and ".nc" in str(stated.get("source")).lower()
    return is_netcdf and "_FillValue" not in stated and -np.inf < low <= 0 <= high < np.inf


def _floats(attributes: Any, key: str) -> list[float]:
    return [float(each) for each in numbers_in(attributes.get(key))]


def _by_band(array: Any, key: str, listed: Any) -> Any:
    """Spread over the array an attribute that rioxarray lists for each band of the file."""
    listed, bands = numbers_in(listed), array.coords.get("band")
    if (
        bands is None
        or bands.dtype.kind not in "iu"
        or not bands.isin(range(1, len(listed) + 1)).all()
    ):
        stacked = [dim for dim in array.dims[:-2] if array.sizes[dim] == len(listed)]
        if len(stacked) != 1:
            raise InputError(
                f"The DataArray lists {key} for several bands, and no longer says which band it "
                "is. Select it without drop=True, or give the file and the band's number."
            )
        bands = type(array)(np.arange(len(listed)) + 1, dims=stacked)
    return listed[bands.variable.set_dims(dict(array.sizes)).to_numpy() - 1]


def _was_scaled(numbers: NDArray[Any], packing: Packing, has_source: bool, name: str) -> bool:
    """Whether the user has applied the scale that the attributes still state.

    Stored integers are whole, and scaled ones lie at steps of the scale. Means are neither.
    """
    known = np.isfinite(numbers) & ~np.isin(numbers, packing.fills)
    is_whole = not np.any(numbers[known] % 1)
    if has_source and (is_whole or packing.kind.kind == "f"):
        return False
    if np.isin(numbers[known], (0, 1)).all():  # the result of a comparison
        return True
    steps = ((numbers.astype(np.float64) - packing.offset) / packing.scale)[known]
    nearest = np.rint(steps.clip(-1e15, 1e15))
    at_steps = np.abs(steps - nearest).max() < 0.02
    at_steps = at_steps and np.gcd.reduce((nearest - nearest[0]).astype(np.int64)) == 1
    if is_whole and not at_steps:
        return False
    was_scaled = bool(at_steps and (not is_whole or np.any(packing.scale != 1)))
    notify(
        "packing-in-doubt",
        f"{name} states a scale or an offset in its attributes, but may have been computed from "
        f"the stored numbers. It was taken to be {'scaled already' if was_scaled else 'unscaled'}. "
        "To be sure, open the file with mask_and_scale=True, and do no scaling yourself.",
    )
    return was_scaled


def _range_holds(values: Floats, outside: Bools, array: Any, name: str) -> bool:
    """Whether the stated valid range is still that of the values, which may be in a new unit."""
    inside, beyond = values[np.isfinite(values) & ~outside], values[outside]
    holds = "source" in array.encoding
    if not len(inside):
        if not holds:
            return False
    elif np.all(np.maximum(inside.min() - beyond, beyond - inside.max()) > inside.std()):
        return True  # They lie far from the rest, as codes do.
    cure = (
        "They were left out. If you have converted the values, delete that attribute."
        if holds
        else "They were used, since the values may have been converted. If not, blank them."
    )
    notify(
        "packing-in-doubt",
        f"{name} has {counted(len(beyond), 'value')} outside the valid range in its attributes. "
        + cure,
    )
    return holds
