"""One HTML page that tells a client whether the intervals held."""

import base64
import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from geoconformal.assess.distances import MAP_FARTHER
from geoconformal.assess.record import ValidationRecord
from geoconformal.assess.schemes import LEAVE_OUT
from geoconformal.assess.verdict import judge
from geoconformal.common import colours
from geoconformal.common.text import short, with_unit
from geoconformal.core.sampling import even_sample
from geoconformal.errors import InputError
from geoconformal.geo.crs import convert, longitude_period
from geoconformal.geo.grid import extent_of
from geoconformal.io.paths import InputFile, PathLike
from geoconformal.io.write.destinations import output_path
from geoconformal.io.write.staging import staged
from geoconformal.notices import for_clients
from geoconformal.pipeline.describe import Description
from geoconformal.pipeline.profiles import Profile
from geoconformal.plot import charts, maps
from geoconformal.plot.report import webmap
from geoconformal.plot.view import View, read_view
from geoconformal.version import __version__

_OTHER_FORMATS = (
    ".pdf",
    ".doc",
    ".docx",
    ".odt",
    ".rtf",
    ".png",
    ".jpg",
    ".svg",
    ".tif",
    ".xlsx",
    ".csv",
)


def page_path(path: PathLike, overwrite: bool, inputs: Iterable[InputFile]) -> Path:
    """Check that a report may and can be written here, and return the resolved path."""
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
        output_path(path, True, inputs)  # If it is also an input, say that instead.
        raise InputError(
            f"The report is a web page, so end its name in .html, not {suffix}. For a PDF, open it "
            "in a browser and print it."
        )
    return output_path(path, overwrite, inputs)


def render(target: Path, template: str, **values: Any) -> None:
    """Write a page from a template in this folder. Users' text stays text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["short"] = short
    page = environment.get_template(template).render(version=__version__, **values)
    with staged(target) as draft:
        draft.write_text(page, encoding="utf-8")


def write_report(
    target: Path, record: ValidationRecord, model: Description, profile: Profile | None, raster: Any
) -> None:
    """Write the page. All is inside the file, except a base map that its reader may ask for."""
    view = None if raster is None else read_view(raster, ("width",))
    if view and (other := view.tags.get("title") or view.tags.get("value")) not in (
        None,
        record.observations.title,
    ):
        raise InputError(
            f"The raster is a map of {other!r}, and this is a test of "
            f"{record.observations.title!r}. Give the map that this model made."
        )
    zoomable, width_png = webmap.web_map(record, view)
    render(
        target,
        "page.html",
        record=record,
        name=record.observations.label,
        left_out_singly=record.scheme == LEAVE_OUT,
        verdict=judge(record),
        figures=_figures(record, model, raster, view) | _profile_figure(profile),
        width_image=width_png and _data_url(width_png),
        zoomable=zoomable,
        ramp=colours.WIDTH_STOPS,
        misses=colours.MISSES,
        width_label=with_unit("Mean width", record.observations.unit),
        missed=int(np.sum(~record.covered)),
        most_points=webmap.MOST_POINTS,
        distance_label=with_unit("Distance to the nearest observation", model.unit),
        settings=model.topics,
        cautions=[each for each in record.notices if each.code == MAP_FARTHER],
        notes=[
            each
            for each in for_clients([*model.notices, *record.notices])
            if each.code != MAP_FARTHER
        ],
    )


def _figures(
    record: ValidationRecord, model: Description, raster: Any, view: View | None
) -> dict[str, str]:
    figures = {
        "coverage": as_png((4.6, 4.4), lambda ax: charts.draw_coverage(record, ax)),
        "variogram": as_png((5.4, 4.4), lambda ax: charts.draw_variogram(model, ax)),
    }
    if record.floor is not None:
        figures["reliability"] = as_png((4.6, 4.4), lambda ax: charts.draw_reliability(record, ax))
    if view is None:
        return figures | {"map": as_png((7, 6.5), lambda ax: _draw_among_points(record, ax))}
    size = maps.map_size(view.grid.bounds, view.grid.crs, 7.5)
    figures["map"] = as_png(size, lambda ax: _draw_on_width(record, view, ax))
    if record.observations.classes:
        return figures | {"classes": as_png(size, lambda ax: maps.plot_map(raster, ax=ax))}
    return figures | {
        "bounds": as_png(maps.panel_size(view), lambda ax: maps.plot_bounds(raster, ax=ax), 3)
    }


def _profile_figure(profile: Profile | None) -> dict[str, str]:
    if profile is None:
        return {}
    size = (5, 5.5) if profile.column.axis == "z" else (9, 4)
    return {"profile": as_png(size, lambda ax: charts.draw_profile(profile, ax))}


def _draw_on_width(record: ValidationRecord, view: View, ax: Any) -> None:
    """Draw the misses on the map of the width."""
    data, missed = record.observations, ~record.covered
    maps.draw_view(ax, view)
    x, y = convert(data.x[missed], data.y[missed], data.crs, view.grid.crs)
    maps.draw_misses(ax, view.grid.wrap(x), y, record.sides[missed])


def _draw_among_points(record: ValidationRecord, ax: Any) -> None:
    """Draw the misses among the tested points."""
    data, missed = record.observations, ~record.covered
    left, bottom, right, top = extent_of(data.x, data.y, data.crs, data.crs)
    pad = max(right - left, top - bottom) / 20 or 1
    period = longitude_period(data.crs)
    x = (data.x - left + 1e-9) % period + left if period else data.x
    shown = even_sample(len(x), 20_000)
    ax.scatter(x[shown], data.y[shown], 6, colours.GREY, linewidths=0)
    maps.draw_misses(ax, x[missed], data.y[missed], record.sides[missed])
    maps.set_map_axes(ax, (left - pad, bottom - pad, right + pad, top + pad), data.crs)
    ax.set_title("The tested points, and those that were missed")


def as_png(size: tuple[float, float], draw: Callable[[Any], object], panels: int = 1) -> str:
    """A drawing as a data URL."""
    from matplotlib.figure import Figure

    # Without pyplot, no window opens and no figure lingers.
    figure, buffer = Figure(size, layout="constrained"), io.BytesIO()
    draw(figure.subplots(1, panels))
    figure.savefig(buffer, format="png", dpi=130, bbox_inches="tight")
    return _data_url(buffer.getvalue())


def _data_url(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
