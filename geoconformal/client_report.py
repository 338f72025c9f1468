"""`write_report`, which answers a client's questions on one page."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoconformal.aliases import AxisValue, CovariatesLike, MaskLike, PeriodLike, ZonesLike
from geoconformal.common import checks, colours
from geoconformal.common.feedback import recording
from geoconformal.errors import InputError, Notice, Option, for_clients
from geoconformal.fitting.describe import describe
from geoconformal.geo.crs import crs_name, is_on_earth
from geoconformal.geo.masks import PolygonMask
from geoconformal.model import ConformalKriging, fitted_state
from geoconformal.options import CHANCES, HULL, LIMIT, REQUESTS, documented
from geoconformal.plots import charts, maps
from geoconformal.plots.view import read_view, wrapped
from geoconformal.predict.periods import over_period
from geoconformal.predict.points import with_columns
from geoconformal.predict.request import Request, one_limit
from geoconformal.read.areas import read_mask, read_zones
from geoconformal.read.inputs import input_files, noting_inputs
from geoconformal.read.paths import PathLike
from geoconformal.read.stacks import Band, by_name
from geoconformal.reports import wording
from geoconformal.reports.page import as_png, page_path, render
from geoconformal.reports.wording import missed_layer, zone_labels, zone_layer
from geoconformal.validation.folds import MAP_FARTHER
from geoconformal.validation.record import judge
from geoconformal.validation_result import Validation, validation_record
from geoconformal.write.geopackage import check_layer_name
from geoconformal.write.points import SUBJECT, remove_output, write_points
from geoconformal.write.staging import draft_of, output_path, publishing

# How the name of each file beside the page ends.
_FILES = {
    "map": "-map.tif",
    "counts": "-counts.tif",
    "outlines": "-outlines.gpkg",
    "zones": "-zones.gpkg",
    "sites": "-next-sites.gpkg",
    "gps": "-next-sites.gpx",
    "missed": "-missed.gpkg",
}
_MOST_NAMED_ZONES = 60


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
            raise InputError(f"For a report, {Option('mask')} must be polygons.")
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


@documented(REQUESTS, exceeds=LIMIT)
def write_report(
    model: ConformalKriging,
    path: PathLike,
    *,
    exceeds: float | None = None,
    zones: ZonesLike | None = None,
    zone_names: str | None = None,
    period: PeriodLike | None = None,
    count_over: float | None = None,
    total: bool = False,
    next_sites: int = 10,
    level: float = 0.9,
    mask: MaskLike | None = None,
    resolution: float | None = None,
    covariates: CovariatesLike | None = None,
    time: AxisValue | None = None,
    z: float | None = None,
    overwrite: bool = False,
) -> Path:
    """Write one page that answers a client's questions, with its maps and layers beside it.

    It says what is there, where and how much is over the limit, where to sample next, and whether
    the intervals held. All its files appear together or none do, and they hold only what the job
    used.

    Parameters
    ----------
    model : ConformalKriging
        A fitted model.
    path : str or path
        The page. The other files start with its name, as report-map.tif does.
    count_over : float, optional
        With a `period`, the limit for a single step, such as a day. By default it is `exceeds`.
    mask : polygons, optional
        The area to report on. By default it is the zones, or else the observations' outline.

    Returns
    -------
    pathlib.Path
        The path.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
    >>> gc.write_report(model, "zinc.html", exceeds=55, resolution=10).name
    'zinc.html'
    """
    fitted, limit = fitted_state(model), None if exceeds is None else one_limit(exceeds)
    Request.of(level, (), limit).for_model(fitted)
    with noting_inputs() as read:
        sources = [
            each.source if isinstance(each, Band) else each
            for each in by_name(covariates)[0].values()
        ]
    inputs = (*fitted.inputs, *read, *input_files(zones, mask, *sources))
    target = page_path(path, overwrite, inputs)
    files = {key: target.with_name(target.stem + end) for key, end in _FILES.items()}
    for key, each in files.items():
        files[key] = output_path(each, overwrite, inputs)
    check_layer_name(None, files["missed"])
    with publishing(overwrite), recording() as notices:
        over_period(fitted, period, count_over, time)  # It raises if they do not go together.
        count_over = limit if count_over is None and period is not None else count_over
        answers = Answers(
            model=model,
            limit=limit,
            zones=zones,
            zone_names=zone_names,
            mask=mask,
            level=level,
            resolution=resolution,
            covariates=covariates,
            at={"time": time, "z": z, "period": period},
            count_over=count_over,
            next_sites=checks.whole("next_sites", next_sites, 0),
            total=total,
        )
        parts = _tables(answers)
        written = _write_files(answers, parts, files)
        _write_page(target, answers, parts, written, notices)
    return Path(path)


def _write_page(
    target: Path,
    answers: Answers,
    parts: dict[str, Any],
    written: dict[str, Path],
    notices: list[Notice],
) -> None:
    fitted, at = fitted_state(answers.model), answers.at
    figures = _figures(answers, parts, {key: draft_of(path) for key, path in written.items()})
    own = over_period(fitted, at["period"], None, at["time"])
    record, description = validation_record(answers.check), describe(own)
    notes = for_clients([*fitted.notices, *notices, *record.notices])
    render(
        target,
        "client.html",
        answers=answers,
        data=own.observations,
        at=[
            f"{word} {at[key]}"
            for key, word in (("time", "on"), ("z", "at z ="))
            if at[key] is not None
        ],
        files={key: each.name for key, each in written.items()},
        figures=figures
        | {"coverage": as_png((4.6, 4.4), lambda ax: charts.draw_coverage(record, ax))}
        | {"variogram": as_png((5.4, 4.4), lambda ax: charts.draw_variogram(description, ax))},
        record=record,
        verdict=judge(record),
        is_farther=any(each.code == MAP_FARTHER for each in notes),
        settings=description.topics,
        notes=list(dict.fromkeys(map(str, notes))),
        crs=crs_name(answers.sites.crs) if answers.sites is not None and answers.sites.crs else "",
        colours=colours.STATUS_COLOURS,
        wording=wording,
        **parts,
    )


def _tables(answers: Answers) -> dict[str, Any]:
    """The results for the whole area and for each zone, and the unit of their areas."""
    data, zones = fitted_state(answers.model).observations, answers.zones
    found: dict[str, Any] = dict.fromkeys(["table", "by_zone", "count"])
    over, found["mean"] = answers.over(answers.area), answers.mean(answers.area).iloc[0]
    found["over"] = None if over is None else over.iloc[0]
    found["unit"] = wording.AreaUnit.for_area(found["mean"]["area"], data.crs is not None)
    has_counts = answers.count_over is not None
    if has_counts:
        counts = answers.mean(answers.area, answers.count_over)
        found["count"] = {**counts.iloc[0], "name": counts.attrs[SUBJECT]["value"]}
    if zones is not None:
        means, over = zone_layer(answers.mean(zones), answers.zone_names), answers.over(zones)
        counts = answers.mean(zones, answers.count_over) if has_counts else None
        found["table"] = wording.zone_table(data, means, over, counts, answers.limit, found["unit"])
        for start, table in ("over", over), ("count", counts):
            if table is not None:
                names = {f"{start}_lower": "lower", f"{start}_upper": "upper", start: "prediction"}
                means = with_columns(
                    means, {new: table[old].to_numpy() for new, old in names.items()}
                )
        found["by_zone"] = means
    return found


def _write_files(
    answers: Answers, parts: dict[str, Any], files: dict[str, Path]
) -> dict[str, Path]:
    """Write the maps and the layers that there are, and return those. Remove any others."""
    sites, model = answers.sites, answers.model
    layers = {"outlines": answers.outlines, "zones": parts["by_zone"], "sites": sites}
    layers |= {
        "gps": sites if sites is not None and is_on_earth(sites.crs) else None,
        "missed": missed_layer(
            answers.check.uncovered, validation_record(answers.check).observations
        ),
    }
    options = {"level": answers.level, "style": "prediction", "overwrite": True, **answers.on_map}
    extras = ["supported", *[CHANCES] * bool(fitted_state(model).observations.classes)]
    written = {
        "map": model.to_raster(files["map"], exceeds=answers.limits, extras=extras, **options)
    }
    if answers.count_over is not None:
        written["counts"] = model.to_raster(
            files["counts"], count_over=answers.count_over, **options
        )
    for key, frame in layers.items():
        if frame is not None:
            written[key] = write_points(frame, files[key], overwrite=True)
    for key in files.keys() - written.keys():
        remove_output(files[key])
    return written


def _figures(answers: Answers, parts: dict[str, Any], files: dict[str, Path]) -> dict[str, str]:
    data, grid = fitted_state(answers.model).observations, read_view(files["map"], ("width",)).grid
    places = pd.DataFrame({"x": data.x, "y": data.y}).drop_duplicates()
    samples = gpd.GeoSeries.from_xy(places["x"], places["y"], crs=data.crs)

    def draw(result: Any, band: str | None, points: Any, side: float = 5.6) -> str:
        def on(ax: Any) -> None:
            maps.plot_map(result, band, points, ax=ax)
            if points is not None and points is answers.sites:
                ax.set_title(wrapped(f"Next sites for {data.title}", 46))
            if parts["by_zone"] is not None:
                _draw_zones(ax, parts["by_zone"], grid, with_names=points is None)

        return as_png(maps.map_size(grid.bounds, grid.crs, side), on)

    outlines, raster = answers.outlines, files["map"]
    figures = {
        "prediction": draw(raster, None, samples),
        "width": draw(raster, "width", None),
        "missed": draw(raster, "width", answers.check.uncovered, 7),
    }
    if outlines is not None:
        figures["outlines"] = draw(outlines, None, None, 7.5)
    if answers.sites is not None:
        behind: tuple[Any, str | None] = (raster, "width") if outlines is None else (outlines, None)
        figures["sites"] = draw(*behind, answers.sites, 7.5)
    if "counts" in files:
        figures["counts"] = draw(files["counts"], None, samples)
        figures["most"] = draw(files["counts"], "upper", None)
    return figures


def _draw_zones(ax: Any, zones: gpd.GeoDataFrame, grid: Any, with_names: bool) -> None:
    """Draw the zones' borders, and if they are few, their names."""
    shapes = zones.geometry.to_crs(grid.crs) if zones.crs and grid.crs else zones.geometry
    ax.autoscale(False)
    for line in shapes.boundary.explode().dropna():
        x, y = np.transpose(line.coords)[:2]
        ax.plot(grid.wrap(x), y, color="0.25", linewidth=0.6)
    if with_names and len(zones) <= _MOST_NAMED_ZONES:
        box = {"facecolor": "white", "alpha": 0.75, "pad": 1.2, "linewidth": 0}
        for name, at in zip(zone_labels(zones), shapes.representative_point(), strict=True):
            if at is not None and not at.is_empty:
                place = grid.wrap(np.array([at.x]))[0], at.y
                ax.annotate(wrapped(name, 14), place, ha="center", va="center", size=8, bbox=box)
