"""The questions that a client puts to a model, and their answers: for a page, or for a notebook."""

from __future__ import annotations

import html
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from rasterio import features

from geoconformal.common import checks
from geoconformal.common.feedback import recording
from geoconformal.errors import InputError, Option
from geoconformal.fitting.fitted import Fitted
from geoconformal.geo.masks import PolygonMask, holds
from geoconformal.options import CHANCES, HULL
from geoconformal.plots.view import View, read_views
from geoconformal.predict.periods import check_count_has_period, model_for
from geoconformal.predict.points import with_columns
from geoconformal.predict.request import Limit, Request
from geoconformal.read.areas import read_mask, read_zones
from geoconformal.read.axes import is_layer
from geoconformal.reports.explorer import ROOM, explorer_data
from geoconformal.reports.findings import Findings
from geoconformal.reports.measured import measured_places
from geoconformal.reports.names import zone_layer
from geoconformal.reports.overlays import client_overlays
from geoconformal.reports.page import as_text
from geoconformal.validation_result import Validation, validation_record
from geoconformal.write.points import SUBJECT


@dataclass(frozen=True, eq=False)
class Answers:
    """A model and the questions that are put to it, as `write_report` takes them."""

    model: Any  # a `ConformalKriging`
    fitted: Fitted
    limit: Limit | None
    daily: Limit | None  # the limit for a single step of a period
    zones: Any
    zone_names: str | None
    mask: Any
    level: float
    resolution: float | None
    covariates: Any
    at: dict[str, Any]  # the time or the period, and z
    next_sites: int
    total: bool

    @classmethod
    def of(cls, model: Any, fitted: Fitted, given: dict[str, Any]) -> Answers:
        """The questions among a call's arguments. It raises if they do not go together."""
        limit, count_over = Limit.if_any(given["exceeds"], given["below"]), given["count_over"]
        Request(checks.level(given["level"]), (), (limit,) if limit else ()).for_model(fitted)
        at = {name: given[name] for name in ("time", "z", "period")}
        check_count_has_period(count_over, at["period"])
        for column in fitted.observations.axis_columns:
            names = ["time", "period"] if column.axis == "time" else ["z"]
            if all(at[name] is None for name in names):
                raise InputError(
                    f"The model was fitted along {column.name!r}. Say what to report on with "
                    f"{' or '.join(f'{Option(name)}' for name in names)}."
                )
        daily = limit if count_over is None else Limit(checks.number("count_over", count_over))
        passed_on = ("zones", "zone_names", "mask", "level", "resolution", "covariates", "total")
        return cls(
            model,
            fitted,
            limit,
            None if at["period"] is None else daily,
            at=at,
            next_sites=checks.whole("next_sites", given["next_sites"], 0),
            **{name: given[name] for name in passed_on},
        )

    @cached_property
    def own(self) -> Fitted:
        """The model that the results come from: that of any period or layer."""
        return model_for(self.fitted, count_over=None, **self.at)[0]

    @cached_property
    def area(self) -> gpd.GeoSeries:
        """All that is reported on, as one shape: the mask, the zones, or else the data's hull."""
        data = self.fitted.observations
        if self.mask is None:
            zones = read_zones(HULL if self.zones is None else self.zones, None, data)
            return gpd.GeoSeries([shapely.union_all(zones.shapes)], crs=zones.rows.crs)
        if not isinstance(found := read_mask(self.mask, data, data.crs), PolygonMask):
            raise InputError(f"For a report, {Option('mask')} must be polygons.")
        return gpd.GeoSeries([found.area], crs=found.crs)

    @cached_property
    def check(self) -> Validation:
        """The test of the intervals."""
        layer = self.at["z"] if is_layer(self.at["z"]) else None
        check: Validation = self.model.validate(level=self.level, period=self.at["period"], z=layer)
        return check

    @cached_property
    def findings(self) -> Findings:
        """All the results but the maps."""
        outlines = sites = None
        whole = self._in_zones(self.area, with_counts=False).iloc[0]
        zones = None if self.zones is None else self._zones_worst_first()
        if self.limit:
            outlines = self.model.delineate(level=self.level, **self._limit, **self._on_map)
        if self.limit and self.next_sites:
            sites = self.model.suggest_sites(self.next_sites, **self._limit, **self._on_map)
        span, step = ("layer" if is_layer(self.at["z"]) else ""), "readings"
        if self.at["period"] is not None:
            has_dates = self.fitted.observations.axis_columns[0].is_dates
            span = "period"
            step = "days" if has_dates and self.fitted.space.axes[0].step == 1 else step
        asked = self.own.observations, self.level, self.limit, self.daily, span, step
        return Findings(*asked, whole, zones, self._measured_in_area(), outlines, sites)

    def _zones_worst_first(self) -> gpd.GeoDataFrame:
        zones = zone_layer(self._in_zones(self.zones, with_counts=True), self.zone_names)
        if self.fitted.observations.classes:
            return zones
        badness = zones["prediction"].to_numpy() * (self.limit.side if self.limit else 1)
        area_past = zones["over"].to_numpy() if self.limit else np.zeros(len(zones))
        return zones.iloc[np.lexsort((-badness, -area_past))]

    def _measured_in_area(self) -> gpd.GeoDataFrame:
        places = measured_places(self.fitted, self.at, self.limit, self.daily)
        # A place just outside still bears on the area, and one farther off may be another client's.
        shape = self.area.iloc[0]
        around = PolygonMask(shape.buffer(shape.area**0.5 / 200), self.area.crs)
        return places[holds(around, places["x"].to_numpy(), places["y"].to_numpy(), places.crs)]

    def write_maps(self, paths: dict[str, Path]) -> dict[str, Path]:
        """Write the "map", and for a period with a limit the "counts". Returns those written."""
        options = {"level": self.level, "style": "prediction", "overwrite": True, **self._on_map}
        extras = ["supported", *[CHANCES] * bool(self.fitted.observations.classes)]
        written = {
            "map": self.model.to_raster(paths["map"], extras=extras, **self._limit, **options)
        }
        if self.daily:
            written["counts"] = self.model.to_raster(
                paths["counts"], count_over=self.daily, **options
            )
        return written

    def views(self, maps: dict[str, Path]) -> dict[str, View]:
        """A view of each band of the written maps, and of the outlines on their grid."""
        views = read_views(maps["map"])
        if (outlines := self.findings.outlines) is not None:
            grid = views["width"].grid
            shapes = [(shape, k) for k, shape in enumerate(outlines.geometry) if not shape.is_empty]
            cells = features.rasterize(
                shapes, (grid.height, grid.width), np.nan, transform=grid.transform, dtype=float
            )
            views["status"] = View(cells[None], grid, outlines.attrs[SUBJECT], band="status")
        if "counts" in maps:
            views |= {f"count_{name}": view for name, view in read_views(maps["counts"]).items()}
        return views

    def explorer(self, views: dict[str, View], room: int) -> dict[str, Any]:
        """The data of the zoomable map."""
        overlays = client_overlays(self.findings, validation_record(self.check))
        return explorer_data(views, views["width"].grid, overlays, self.about, "prediction", room)

    @property
    def about(self) -> str:
        """What a map's title adds about the limit."""
        return f"limit {self.own.observations.exact_amount(self.limit.value)}" if self.limit else ""

    @property
    def _limit(self) -> dict[str, float]:
        return {self.limit.option: self.limit.value} if self.limit else {}

    @property
    def _on_map(self) -> dict[str, Any]:
        return {
            "mask": self.area,
            "resolution": self.resolution,
            "covariates": self.covariates,
            **self.at,
        }

    def _in_zones(self, zones: Any, with_counts: bool) -> gpd.GeoDataFrame:
        """The zones' means, with any area past the limit as over, and any count as count."""
        shared = {"level": self.level, "covariates": self.covariates, **self.at}
        means, others = self.model.zonal_mean(zones, total=self.total, **self._limit, **shared), {}
        if self.limit:
            others["over"] = self.model.zonal_area(zones, **self._limit, **shared)
        if self.daily and with_counts:
            others["count"] = self.model.zonal_mean(zones, count_over=self.daily, **shared)
        for start, table in others.items():
            names = {f"{start}_lower": "lower", f"{start}_upper": "upper", start: "prediction"}
            means = with_columns(means, {new: table[old].to_numpy() for new, old in names.items()})
        return means


class Explorer:
    """The zoomable map, which a notebook shows. `html` is the same as a page of its own."""

    def __init__(self, answers: Answers, title: str | None) -> None:
        with tempfile.TemporaryDirectory(prefix="geoconformal-") as folder, recording():
            paths = {name: Path(folder, f"{name}.tif") for name in ("map", "counts")}
            data = answers.explorer(answers.views(answers.write_maps(paths)), ROOM)
        self.title = title or answers.own.observations.label
        self.html = as_text("notebook.html", title=self.title, explorer=data)

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's styles and scripts cannot reach the notebook's.
        return (
            f'<iframe title="{html.escape(self.title)}" sandbox="allow-scripts" '
            'style="width: 100%; height: 43rem; border: 0" '
            f'srcdoc="{html.escape(self.html)}"></iframe>'
        )

    def __repr__(self) -> str:
        return (
            f"A zoomable map of {self.title}. Show it in a notebook, or write its html to a file."
        )
