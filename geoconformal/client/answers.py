"""The answers to a client's questions. Each is the result of one of the model's public calls."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import shapely

from geoconformal.common.choices import HULL
from geoconformal.errors import InputError
from geoconformal.geo.masks import PolygonMask
from geoconformal.io.read.areas.masks import read_mask
from geoconformal.io.read.areas.zones import read_zones
from geoconformal.model import ConformalKriging, fitted_state
from geoconformal.notices import Option
from geoconformal.validation import Validation


@dataclass(frozen=True, eq=False)
class Answers:
    """A model and the questions that are put to it, as `write_report` takes them."""

    model: ConformalKriging
    limit: float | None
    zones: Any
    zone_names: str | None
    mask: Any
    level: float
    resolution: float | None
    covariates: Any
    at: dict[str, Any]  # the time or the period, and z
    count_over: float | None
    next_sites: int
    total: bool

    @cached_property
    def area(self) -> gpd.GeoSeries:
        """All that is reported on, as one shape: the mask, the zones, or else the data's hull."""
        data = fitted_state(self.model).observations
        if self.mask is None:
            zones = read_zones(HULL if self.zones is None else self.zones, None, data)
            return gpd.GeoSeries([shapely.union_all(zones.shapes)], crs=zones.rows.crs)
        if not isinstance(found := read_mask(self.mask, data, data.crs), PolygonMask):
            raise InputError("For a report, ", Option("mask"), " must be polygons.")
        return gpd.GeoSeries([found.area], crs=found.crs)

    @property
    def limits(self) -> list[float]:
        """The limit as a list, which may be empty."""
        return [] if self.limit is None else [self.limit]

    @property
    def shared(self) -> dict[str, Any]:
        """The arguments that every call takes."""
        return {"covariates": self.covariates, **self.at}

    @property
    def on_map(self) -> dict[str, Any]:
        """Those that every call for a map takes."""
        return {"mask": self.area, "resolution": self.resolution, **self.shared}

    def mean(self, zones: Any, count_over: float | None = None) -> gpd.GeoDataFrame:
        """The mean in some zones, or with `count_over`, their mean count."""
        limits, total = (self.limits, self.total) if count_over is None else ([], False)
        return self.model.zonal_mean(
            zones,
            level=self.level,
            exceeds=limits,
            total=total,
            count_over=count_over,
            **self.shared,
        )

    def over(self, zones: Any) -> gpd.GeoDataFrame | None:
        """The area over the limit in some zones."""
        if self.limit is None:
            return None
        return self.model.zonal_area(zones, self.limit, self.level, **self.shared)

    @cached_property
    def outlines(self) -> gpd.GeoDataFrame | None:
        """Where it is above the limit, below it, and undecided."""
        if self.limit is None:
            return None
        return self.model.delineate(self.limit, self.level, **self.on_map)

    @cached_property
    def sites(self) -> gpd.GeoDataFrame | None:
        """Where to sample next."""
        if not self.next_sites:
            return None
        return self.model.suggest_sites(self.next_sites, self.limit, **self.on_map)

    @cached_property
    def check(self) -> Validation:
        """The test of the intervals."""
        return self.model.validate(level=self.level, period=self.at["period"])
