"""One HTML page that tells a client whether the intervals held."""

import base64
import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from pyproj import CRS
from rasterio import transform, warp

from geoconformal.common import colours
from geoconformal.common.arrays import Floats
from geoconformal.common.hidden_paths import InputFile
from geoconformal.common.text import short, with_unit
from geoconformal.errors import InputError, for_clients
from geoconformal.fitting.describe import Description
from geoconformal.geo.crs import LONLAT, convert, is_on_earth, longitude_period
from geoconformal.geo.grid import Bounds, extent_of
from geoconformal.plots import charts, maps
from geoconformal.plots.view import View, read_view
from geoconformal.predict.points import Profile
from geoconformal.read.paths import PathLike
from geoconformal.survey.sampling import even_sample
from geoconformal.validation.folds import MAP_FARTHER
from geoconformal.validation.record import ValidationRecord, judge
from geoconformal.validation.schemes import LEAVE_OUT
from geoconformal.version import __version__
from geoconformal.write.staging import output_path, staged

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
    zoomable, width_png = web_map(record, view)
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
        most_points=MOST_POINTS,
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


# The data of the report's zoomable map, which js draws: the width under the missed points.
# Places are given in the units of web map tiles, in which the world is 1 wide and y runs down. Data
# without a CRS of the Earth are scaled to that size, and get no base map.

MOST_POINTS = 1_000
_PIXELS = 900
_MERCATOR_LIMIT = 85
# GDAL resamples only between CRSs, so data that have none are given this one on both sides.
_PLANE = CRS("EPSG:3857")


def web_map(record: ValidationRecord, view: View | None) -> tuple[dict[str, Any], bytes | None]:
    """The map's layers as JSON-ready data, and a PNG of the widths if there is a view."""
    data = record.observations
    crs = LONLAT if is_on_earth(data.crs) else None
    area = (*view.grid.outline(), view.grid.crs or data.crs) if view else (data.x, data.y, data.crs)
    left, bottom, right, top = extent_of(*area, crs)
    if crs:
        bottom, top = np.clip([bottom, top], -_MERCATOR_LIMIT, _MERCATOR_LIMIT)
    size = max(right - left, top - bottom) or 1

    def place(x: Floats, y: Floats) -> list[Any]:
        if crs is None:
            return list(np.column_stack([(x - left) / size, (top - y) / size]).tolist())
        north = np.arcsinh(np.tan(np.radians(np.clip(y, -_MERCATOR_LIMIT, _MERCATOR_LIMIT))))
        return list(np.column_stack([0.5 + x / 360, 0.5 - north / (2 * np.pi)]).tolist())

    rows = np.flatnonzero(~record.covered)
    rows = rows[np.argsort(-np.abs(record.missed_by[rows]))[:MOST_POINTS]]
    x, y = convert(data.x[rows], data.y[rows], data.crs, crs)
    if crs:
        x = x - 360 * np.rint((x - (left + right) / 2) / 360)
    layers = {
        "corners": place(np.array([left, right]), np.array([top, bottom])),
        "planarSize": None if crs else size,
        "points": [
            {"at": at, "side": str(record.sides[row]), "text": _describe(record, int(row))}
            for row, at in zip(rows, place(x, y), strict=True)
            if np.isfinite(at).all()
        ],
    }
    if view is None:
        return layers, None
    image = width_image(view, (left, bottom, right, top), crs and data.crs)
    ends = [data.amount(each) for each in colours.colour_range(view.bands)]
    return layers | {"ends": ends}, _as_png(image)


def _describe(record: ValidationRecord, row: int) -> str:
    if (data := record.observations).classes:
        return f"{data.name}: {data.format_value(row)}, which is not in the set"
    lower, upper = (record.results[e][row] for e in ("lower", "upper"))
    value = f"{data.format_value(row)} {data.unit}".rstrip()
    return f"{data.name}: {value}, {record.sides[row]} the interval {lower:.4g} to {upper:.4g}"


def _as_png(pixels: Any) -> bytes:
    from matplotlib import image

    image.imsave(buffer := io.BytesIO(), pixels, format="png")
    return buffer.getvalue()


def width_image(view: View, bounds: Bounds, data_crs: CRS | None) -> Any:
    """An RGBA image of the widths in `bounds`. Given a CRS, it is in Web Mercator."""
    from matplotlib import colormaps, colors

    left, bottom, right, top = bounds
    if data_crs is None:
        source = target = _PLANE
    else:
        # Centred on the map, Mercator has no cut where the map crosses the antimeridian.
        source = view.grid.crs or data_crs
        target = CRS(f"+proj=webmerc +lon_0={(left + right) / 2} +datum=WGS84 +over")
        x, y = convert(np.array([left, right]), np.array([bottom, top]), LONLAT, target)
        bounds = x[0], y[0], x[1], y[1]
    low, high = colours.colour_range(view.bands)
    widths = np.full((_PIXELS, _PIXELS), np.nan)
    warp.reproject(
        np.clip(view.bands[0], low, high),
        widths,
        src_transform=view.grid.transform,
        src_crs=source.to_wkt(),
        src_nodata=np.nan,
        dst_transform=transform.from_bounds(*bounds, _PIXELS, _PIXELS),
        dst_crs=target.to_wkt(),
        dst_nodata=np.nan,
    )
    return colormaps[colours.WIDTH_COLOURS](colors.Normalize(low, high)(widths), bytes=True)
