"""All that a client's page reports, as a plain record."""

from typing import Any, NamedTuple

import geopandas as gpd

from geoconformal.predict.request import Limit
from geoconformal.read.observations import Observations
from geoconformal.reports.numbers import AreaUnit, TotalUnit


class Findings(NamedTuple):
    """The results for the whole area and for each zone. Those that were not asked for are None."""

    data: Observations  # that the results are of: for a period or a layer, the stations' means
    level: float
    limit: Limit | None
    daily: Limit | None  # the limit for a single step of a period
    span: str  # "period" or "layer", if the results are for a mean over one
    step: str  # what a period's steps are called, in the plural
    # The row of `zonal_mean` for the whole area. The area past the limit is in over, over_lower and
    # over_upper.
    whole: Any
    zones: gpd.GeoDataFrame | None  # a name, the same columns and those of count; worst first
    measured: gpd.GeoDataFrame  # see `measured_places`; only those in the area
    outlines: gpd.GeoDataFrame | None
    sites: gpd.GeoDataFrame | None

    @property
    def area(self) -> AreaUnit:
        """The unit of all areas."""
        return AreaUnit.for_area(self.whole["area"], self.data.crs is not None)

    @property
    def total(self) -> TotalUnit | None:
        """The unit of totals, if there are any."""
        return (
            TotalUnit.of(self.data.unit, self.whole["total_unit"])
            if "total_unit" in self.whole
            else None
        )

    def past(self, limit: Limit | None = None) -> str:
        """The limit with its side, such as "over 100 mg/kg"."""
        limit = limit or self.limit
        return f"{limit.word} {self.data.exact_amount(limit.value)}" if limit else ""
