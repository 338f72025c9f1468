"""A table as plain columns, which the steps of reading pass from one to the next."""

from __future__ import annotations

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.table.numbers import Origin


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of an input. Nothing that follows needs the file that they came from."""

    rows: pd.DataFrame
    origin: Origin
    options: ReadOptions  # as the input itself completes them
    kept: Bools | None = None  # which of the input's rows these are, if not all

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
        return replace(self, rows=self.rows[keep], origin=self.origin.take(keep), kept=kept)
