"""Numbers and words that stand for a missing value: those given, and those beyond doubt."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.common.columns import as_list
from geoconformal.common.feedback import note
from geoconformal.common.text import folded
from geoconformal.errors import InputError, Option
from geoconformal.geo.raster import Raster
from geoconformal.read.formats.rasters import BandFile
from geoconformal.read.numbers import among_codes
from geoconformal.read.schema import Codes

# These mean "missing" wherever they lie apart from the other values.
_SURE_CODES = [-99, -99.9, -99.99, -999, -999.9, -999.25, -999.99, -9999, -9999.9, -99999, -999999]
_SURE_CODES += [-32768, -32767, 32767, 65535]  # The ends of the 16-bit types.
_FILL_VALUES = (1e20, 1e30, 1e31, 1e32, 9.96921e36, 1.70141e38, float(np.finfo(np.float32).max))


def parse_codes(nodata: Any) -> Codes:
    """The argument `nodata` as numbers and as words in lower case."""
    codes: list[float | str] = []
    for each in [] if nodata is None else as_list(nodata):
        if not isinstance(each, str | Real) or isinstance(each, bool):
            raise InputError(
                f"{Option('nodata')} is a number, a word or a list of them, and not {each!r}."
            )
        codes.append(folded(each))
        with suppress(ValueError):
            codes[-1] = float(str(each).replace(",", ".").replace("−", "-"))
    return tuple(codes)


def sure_codes(
    values: Floats, reference: Floats | None = None, more: Codes = ()
) -> tuple[float, ...]:
    """The values that can only be codes, as they lie apart from the others, or from a `reference`.

    `more` are further numbers to consider beside the usual ones.
    """
    numbers = [each for each in more if not isinstance(each, str)]
    is_large = (values <= -99) | (values >= 32767) | among_codes(values, numbers)
    large = values[is_large & np.isfinite(values)] if is_large.any() else values[:0]
    suspects = np.unique(large[among_codes(large, [*_SURE_CODES, *numbers]) | (abs(large) > 1e19)])
    if not len(suspects):
        return ()
    rest = values if reference is None else reference
    if not len(rest := rest[np.isfinite(rest) & ~np.isin(rest, suspects)]):
        return ()
    low, high = rest.min(), rest.max()
    is_apart = np.maximum(low - suspects, suspects - high) > rest.std()
    is_apart |= (suspects < 0) & (low >= 0)
    is_apart &= (abs(suspects) < 1e19) | (abs(suspects) > 1e6 * max(-low, high))
    return tuple(suspects[is_apart].tolist())


def without_sure_codes(raster: Raster, reference: Floats, given: Codes) -> Raster:
    """A raster without the codes that its file does not declare. `reference` are real values."""
    cells = raster.cells
    if isinstance(cells, BandFile):
        # Its cells are not all seen. -99 may be a real height, somewhere among so many.
        fills = [sign * each for each in _FILL_VALUES for sign in (1, -1)]
        possible = [*_SURE_CODES[3:], *fills, *(e for e in given if not isinstance(e, str))]
        codes = sure_codes(np.append(reference, possible), reference, given)
        return replace(raster, cells=replace(cells, nodata=codes))
    assert isinstance(cells, np.ndarray)
    if not (codes := sure_codes(cells.ravel(), None, given)):
        return raster
    note("codes", f"{in_words(codes)} means nodata in the raster of {raster.name!r}")
    return replace(raster, cells=np.where(np.isin(cells, codes), np.nan, cells))


def in_words(codes: Iterable[float]) -> str:
    """Some codes as text."""
    return " and ".join(f"{code:.7g}" for code in codes)
