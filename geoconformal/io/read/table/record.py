"""A table as plain columns, which the steps of reading pass from one to the next."""

from __future__ import annotations

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools, Ints
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.table.numbers import Origin


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of an input. Nothing that follows needs the file that they came from."""

    rows: pd.DataFrame
    origin: Origin
    options: ReadOptions  # as the input itself completes them
    kept: Bools | None = None  # which of the input's rows these are, if not all
    station: Ints | None = None  # after a join: each row's among `options.stations`, or −1
    left_out: tuple[tuple[int, str], ...] = ()  # how many rows, and why
    account: tuple[tuple[str, str], ...] = ()  # what was done, by topic, for the summary

    @property
    def has_geometry(self) -> bool:
        """Whether the rows have a geometry, as a vector layer's do."""
        rows = self.rows
        return isinstance(rows, gpd.GeoDataFrame) and rows.active_geometry_name in rows.columns

    def take(self, keep: Bools) -> Table:
        """A subset of the rows."""
        if keep.all():
            return self
        kept = np.ones(len(keep), bool) if self.kept is None else self.kept.copy()
        kept[kept] = keep
        return replace(self.at(np.flatnonzero(keep)), kept=kept)

    def at(self, positions: Ints) -> Table:
        """The rows at these positions, which may repeat."""
        station = None if self.station is None else self.station[positions]
        rows, origin = self.rows.iloc[positions], self.origin.take(positions)
        return replace(self, rows=rows, origin=origin, station=station)

    def leaving_out(self, count: int, why: str) -> Table:
        """The table with a note that this many rows have gone."""
        return replace(self, left_out=(*self.left_out, (count, why))) if count else self
