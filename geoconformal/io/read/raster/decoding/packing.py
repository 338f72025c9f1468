"""Decoding stored numbers: signedness, fill values, the valid range, the scale and the offset.

Every raster and every xarray variable goes through `Packing.unpack`, once. The attributes are
those of the CF conventions, section 2.5.1 for missing data and section 8.1 for packed data.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoconformal.common.arrays import Bools, Floats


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
        low, high = self.valid + slack * np.abs(np.nan_to_num(self.valid, posinf=0, neginf=0)) * [
            -1,
            1,
        ]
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
