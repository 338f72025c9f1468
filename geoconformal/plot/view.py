"""Bands of a result at the size of a screen, however large the raster is."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from affine import Affine

from geoconformal.common.arrays import Floats
from geoconformal.errors import InputError
from geoconformal.geo.grid import Grid
from geoconformal.io.read.raster.bands import read_grid
from geoconformal.io.read.raster.choice import choose_band
from geoconformal.io.read.raster.datasets import open_raster, read_band

_SCREEN = 1400


class View(NamedTuple):
    """Some bands, on a grid that covers the same ground in fewer cells."""

    bands: Floats
    grid: Grid
    tags: dict[str, str]

    @property
    def subject(self) -> str:
        """What the intervals are, as in "90% interval for zinc"."""
        level = f"{float(self.tags['level']) * 100:g}% " if "level" in self.tags else ""
        name = self.tags.get("value", "value")
        return f"{level}interval" + ("" if name == "value" else f" for {name}")

    def colour_range(self) -> tuple[float, float]:
        """All but the most extreme percent at each end, which would wash out the rest."""
        finite = self.bands[np.isfinite(self.bands)]
        low, high = np.quantile(finite, [0.01, 0.99]) if len(finite) else (0, 1)
        pad = 0 if high > low else abs(low) / 100 or 1
        return float(low - pad), float(high + pad)


def read_view(raster: Any, names: tuple[str, ...]) -> View:
    """The view of the file of `to_raster`, an open dataset, or the Dataset of `to_xarray`."""
    grid = read_grid(raster)
    stride = -(-max(grid.height, grid.width) // _SCREEN)
    shape = max(grid.height // stride, 1), max(grid.width // stride, 1)
    if hasattr(raster, "data_vars"):
        if others := [dim for dim in raster[names[0]].dims if dim not in ("x", "y")]:
            raise InputError(
                f"The Dataset has slices along {others[0]!r}, and a map shows one. Choose it, as "
                f"with dataset.isel({others[0]}=0)."
            )
        rows, columns = (
            ((np.arange(m) + 0.5) * n / m).astype(int)
            for m, n in zip(shape, (grid.height, grid.width), strict=True)
        )
        bands = [raster[name].isel(y=rows, x=columns).to_numpy() for name in names]
        tags = dict(raster.attrs)
    else:
        with open_raster(raster) as dataset:
            label = Path(dataset.name).name
            if not set(names) <= set(dataset.descriptions):
                raise InputError(
                    f"{label} has no band {names[0]!r}. Give a file that to_raster wrote."
                )
            numbers = [choose_band(dataset.descriptions, name, label) for name in names]
            bands = [read_band(dataset, number, out_shape=shape) for number in numbers]
            tags = dataset.tags()
    transform = grid.transform @ Affine.scale(grid.width / shape[1], grid.height / shape[0])
    smaller = replace(grid, transform=transform, height=shape[0], width=shape[1])
    return View(np.array(bands, np.float64), smaller, tags)
