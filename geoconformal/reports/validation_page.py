"""The page that tells whether the intervals held."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from geoconformal.common.colours import class_colours
from geoconformal.common.feedback import recording
from geoconformal.errors import InputError, for_clients
from geoconformal.fitting.describe import describe
from geoconformal.fitting.fitted import Fitted
from geoconformal.options import CHANCES, HULL
from geoconformal.plots import charts
from geoconformal.plots.view import View, grid_around, read_views, views_by_name
from geoconformal.predict.map_plan import at_one_slice, plan_map
from geoconformal.predict.points import longest_profile
from geoconformal.predict.request import Request
from geoconformal.predict.tiles import whole_map
from geoconformal.reports.explorer import ROOM, colour_ends, explorer_data
from geoconformal.reports.overlays import validation_overlays
from geoconformal.reports.page import render
from geoconformal.reports.pictures import map_picture, missed_picture, model_pictures, picture
from geoconformal.reports.tables import scores_table, tables_of_test
from geoconformal.validation.folds import MAP_FARTHER
from geoconformal.validation.record import ValidationRecord, judge
from geoconformal.validation.schemes import LEAVE_OUT

_MOST_CELLS = 2_000_000  # of a map that is made for the page alone


def write_validation_page(
    target: Path, record: ValidationRecord, fitted: Fitted, raster: Any
) -> None:
    """Write the page. All is inside the file, except a base map that its reader may ask for."""
    data, model = record.observations, describe(fitted)
    views = _own_views(fitted, record.level) if raster is None else read_views(raster)
    width = views.get("width")
    mapped = width and (width.tags.get("title") or width.tags.get("value"))
    if mapped not in (None, data.title):
        raise InputError(
            f"The raster is a map of {mapped!r}, and this is a test of {data.title!r}. Give the "
            "map that this model made."
        )

    figures = model_pictures(record, model) | {"missed": missed_picture(record, width)}
    for band in (each for each in ("prediction", "lower", "upper") if each in views):
        figures[band] = map_picture(views[band], "", colour_ends(views, band))
    if record.floor is not None:
        figures["reliability"] = picture(lambda ax: charts.draw_reliability(record, ax))
    if profile := longest_profile(fitted, record.level):
        figures["profile"] = picture(lambda ax: charts.draw_profile(profile, ax))

    grid = width.grid if width else grid_around(data.x, data.y, data.crs)
    grid = replace(grid, crs=grid.crs or data.crs)
    room, shown = ROOM - sum(map(len, figures.values())), "prediction" if data.classes else "width"
    spans = {} if data.classes else record.spans
    notices = for_clients([*model.notices, *record.notices])
    render(
        target,
        "validation.html",
        title=f"{'Sets of classes' if data.classes else 'Prediction intervals'} for {data.label}",
        subtitle=f"A test of {len(data):,} points",
        record=record,
        left_out_singly=record.scheme == LEAVE_OUT,
        verdict=judge(record),
        figures=figures,
        explorer=explorer_data(views, grid, validation_overlays(record), "", shown, room),
        tables=tables_of_test(record),
        by_axis={axis: scores_table(record, axis, each) for axis, each in spans.items()},
        class_colours=class_colours(data.classes),
        settings=model.topics,
        cautions=[each for each in notices if each.code == MAP_FARTHER],
        notes=[each for each in notices if each.code != MAP_FARTHER],
    )


def _own_views(fitted: Fitted, level: float) -> dict[str, View]:
    """The model's map of its hull; nothing if that needs a date, a depth or covariates."""
    request = Request.of(level, [CHANCES] * bool(fitted.observations.classes))
    try:
        with recording(quiet=True):
            job = at_one_slice(
                plan_map(fitted, request, None, mask=HULL), {"time": None, "z": None}
            )
            job.grid.check_size(_MOST_CELLS)
            return views_by_name(
                View(whole_map(job, None).astype(float), job.grid, job.tags), job.request.names
            )
    except InputError:
        return {}
