"""Decoding stored numbers: signedness, fill values, the valid range, the scale and the offset.

Every raster and every xarray variable goes through `Packing.unpack`, once. The attributes are
those of the CF conventions, section 2.5.1 for missing data and section 8.1 for packed data.

xarray and rioxarray move an attribute to `encoding` once they have applied it, and neither applies
a valid range or NetCDF's default fill. Arithmetic drops `encoding` but keeps the attributes, which
may then be stale. An array whose values leave that in doubt is refused.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.feedback import doubt
from geoconformal.common.text import counted
from geoconformal.errors import InputError

_SCALING = {"scale_factor", "add_offset", "scales", "offsets"}
_OTHER_NAMES_OF_FILL = "fill_value", "nodata", "nodatavals"
# What NetCDF puts in a cell that was never written. Its guide says to assume none for bytes.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_DEFAULT_FILLS |= {"i8": -9223372036854775806, "u8": 18446744073709551614}
_FLOAT_FILL = 9.969209968386869e36


class Packing(NamedTuple):
    """How a variable's values are stored: value = stored × scale + offset."""

    kind: np.dtype[Any]  # of the stored numbers, with the signedness that they are meant to have
    is_reread: bool  # whether `_Unsigned` gave them that signedness
    scale: float | Floats = 1.0  # an array where bands differ
    offset: float | Floats = 0.0
    fills: tuple[float, ...] = ()  # stored numbers that mean "no value"
    valid: tuple[float, float] = (-np.inf, np.inf)  # the range of the others
    valid_is_stored: bool = True  # or else that range is of the values

    @classmethod
    def stated(cls, kind: Any, attributes: Mapping[Any, Any]) -> Packing:
        """The packing that CF attributes state for numbers of this type."""
        kind = np.dtype(kind)
        sign = {"true": "u", "false": "i"}.get(str(attributes.get("_Unsigned")).lower())
        if is_reread := sign is not None and kind.kind in "iu":
            kind = np.dtype(f"{sign}{kind.itemsize}")

        def numbers(name: str) -> NDArray[Any]:
            found = numbers_in(attributes.get(name))
            return found.astype(kind) if is_reread and found.dtype.kind in "iu" else found

        ends = [numbers(name) for name in ("valid_min", "valid_max")]
        ends = np.split(both, 2) if len(both := numbers("valid_range")) == 2 else ends
        low, high = np.append(ends[0], -np.inf)[0], np.append(ends[1], np.inf)[0]
        return cls(
            kind,
            is_reread,
            float(np.append(numbers_in(attributes.get("scale_factor")), 1)[0]),
            float(np.append(numbers_in(attributes.get("add_offset")), 0)[0]),
            tuple(float(e) for name in ("_FillValue", "missing_value") for e in numbers(name)),
            (low, high) if low <= high else (-np.inf, np.inf),
            # Against CF, many files of packed integers give the range of their values, as floats.
            kind.kind == "f" or all(end.dtype.kind != "f" for end in ends if len(end)),
        )

    def unpack(self, numbers: NDArray[Any], is_scaled: bool = False) -> tuple[Floats, Bools]:
        """The values, with NaN for fills, and which of them lie outside the valid range.

        With `is_scaled`, the numbers already have their scale and offset.
        """
        values = numbers.astype(np.float64)
        if self.is_reread and not is_scaled:
            least = np.iinfo(self.kind).min
            values = (values - least) % 2.0 ** (8 * self.kind.itemsize) + least
        stored = self.stored(values) if is_scaled else values
        # Numbers that were once in single precision equal their attribute only so nearly.
        slack = 2e-7 if is_scaled or self.kind.kind == "f" else 0
        with np.errstate(invalid="ignore"):  # A fill may be infinite.
            for fill in self.fills:
                values[(stored == fill) | (np.abs(stored - fill) < slack * abs(fill))] = np.nan
        outside = self._outside(stored, slack) if self.valid_is_stored else None
        if not is_scaled:
            values *= self.scale
            values += self.offset
        outside = self._outside(values, 2e-7) if outside is None else outside
        return values, outside & ~np.isnan(values)

    def stored(self, values: Floats) -> Floats:
        """The stored numbers that these values came from."""
        numbers: Floats = (values - self.offset) / self.scale
        return np.rint(numbers) if self.kind.kind in "iu" else numbers

    def _outside(self, numbers: Floats, slack: float) -> Bools:
        margins = slack * np.abs(np.nan_to_num(self.valid, posinf=0, neginf=0))
        low, high = self.valid[0] - margins[0], self.valid[1] + margins[1]
        outside: Bools = (numbers < low) | (numbers > high)
        return outside


def numbers_in(attribute: Any) -> NDArray[Any]:
    """An attribute as a flat array of numbers; empty if it is missing, or is something else."""
    found = np.ravel(attribute)
    return found if found.dtype.kind in "iuf" else np.empty(0, int)


def as_written(attribute: Any) -> NDArray[Any]:
    """The numbers of an attribute that came through GDAL, as integers if they are all whole."""
    if isinstance(attribute, str):
        with suppress(ValueError):
            attribute = [float(each) for each in attribute.strip("{}").split(",")]
    found = numbers_in(attribute)
    return (
        found.astype(np.int64) if np.all((abs(found) < 2**63) & (found == found.round())) else found
    )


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
        is_scaled = _is_comparison(numbers, packing, "source" in array.encoding, name)
    values, outside = packing.unpack(numbers, is_scaled)
    if _may_have_false_zeros(array, packing) and np.any(packing.stored(values) == 0):
        doubt(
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
    are_numbered = bands is not None and bands.dtype.kind in "iu"
    if not (are_numbered and bands.isin(range(1, len(listed) + 1)).all()):
        stacked = [dim for dim in array.dims[:-2] if array.sizes[dim] == len(listed)]
        if len(stacked) != 1:
            raise InputError(
                f"The DataArray lists {key} for several bands, and no longer says which band it "
                "is. Select it without drop=True, or give the file and the band's number."
            )
        bands = type(array)(np.arange(len(listed)) + 1, dims=stacked)
    return listed[bands.variable.set_dims(dict(array.sizes)).to_numpy() - 1]


def _is_comparison(numbers: NDArray[Any], packing: Packing, has_source: bool, name: str) -> bool:
    """Whether an array that states a scale holds 0 and 1, and not the stored numbers.

    One that could hold something else, such as values that the user has scaled, is refused.
    """
    known = numbers[np.isfinite(numbers) & ~np.isin(numbers, packing.fills)]
    is_whole = not np.any(known % 1)
    if has_source and (is_whole or packing.kind.kind == "f"):
        return False
    if np.isin(known, (0, 1)).all():
        return True
    if not (is_whole and (np.any(packing.scale % 1) or np.any(packing.offset % 1))):
        doubt(
            f"{name} states a scale or an offset in its attributes, but was computed from the "
            "stored numbers, and may have it already. Open the file with mask_and_scale=True, and "
            "do no scaling yourself; or if the values are right, delete those attributes."
        )
    return False


def _range_holds(values: Floats, outside: Bools, array: Any, name: str) -> bool:
    """Whether the stated valid range is still that of the values, which may be in a new unit."""
    inside, beyond = values[np.isfinite(values) & ~outside], values[outside]
    if not (len(inside) or "source" in array.encoding):
        return False
    # Codes lie far from the rest. A conversion carries values smoothly past the range.
    gaps = np.maximum(inside.min() - beyond, beyond - inside.max()) if len(inside) else beyond * 0
    if not len(inside) or np.any(gaps <= inside.std()):
        doubt(
            f"{name} has {counted(len(beyond), 'value')} outside the valid range in its "
            "attributes, which may be from before a conversion. If the range holds, give the "
            "file's path, or blank those values. If not, delete the attributes named valid_*."
        )
    return True
