"""Choosing one of a raster's bands."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from geoconformal.common import checks
from geoconformal.errors import InputError
from geoconformal.io.read.table.selection import matching
from geoconformal.notices import Option


def choose_band(names: Sequence[Any], band: Any, label: str, alpha: Collection[int] = ()) -> int:
    """The number of the band that was asked for, or of the only one that is not `alpha`."""
    numbers = [str(number) for number in range(1, len(names) + 1)]
    options = [*numbers, *map(str, filter(None, names))]
    if band is None:
        if len(data := [int(n) for n in numbers if int(n) not in alpha] or [1]) == 1:
            return data[0]
        raise InputError(
            f"{label} has {len(numbers)} bands. Choose one of {', '.join(options[:20])} with ",
            Option("value"),
            "; for a covariate or a mask, give rasterio.band(dataset, number).",
        )
    if np.ndim(band) == 0:
        if str(band) in numbers:
            return int(str(band))
        if len(found := matching(names, band)) == 1:
            return list(names).index(found[0]) + 1
    raise InputError(f"{label} has no band {band!r}. {checks.suggestions(band, options)}")
