"""The pages' fixed pictures. All are drawn small, so that labels stay large on a phone."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geoconformal.common import colours
from geoconformal.common.arrays import round_number
from geoconformal.fitting.describe import Description
from geoconformal.geo.crs import convert
from geoconformal.geo.grid import Grid
from geoconformal.geo.polygons import polygons_in
from geoconformal.geo.space import Space
from geoconformal.plots import charts, maps
from geoconformal.plots.maps import Look
from geoconformal.plots.view import View, grid_around, wrapped
from geoconformal.reports.names import zone_labels
from geoconformal.survey.sampling import even_sample
from geoconformal.validation.record import ValidationRecord

_DPI = 160
# In inches: a picture's least width, the most that its axes take, and the room for their labels.
_WIDTH, _CHART, _MAP, _MAP_WITH_BAR, _MARGIN = 4.6, (3.85, 3.7), (4.5, 4.2), (3.65, 4.2), 1.6
_WHITE, _BORDER = 0xFFFFFFFF, 6  # the border in pixels
_TITLE_COLUMNS = 46
_MOST_NAMED_ZONES = 40


def picture(draw: Callable[[Any], object], size: tuple[float, float] = _CHART) -> str:
    """A drawing on axes of at most this size, as a data URL."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    # Without pyplot, no window opens and no figure lingers. Cropping wide margins takes far less
    # time than a layout engine, which measures every label twice.
    whole = np.add(size, 2 * _MARGIN)
    figure, buffer = Figure(tuple(whole), _DPI), io.BytesIO()
    figure.set_layout_engine("none")
    canvas: Any = FigureCanvasAgg(figure)
    draw(ax := figure.add_axes((*(_MARGIN / whole), *(size / whole))))
    ax.title.set_fontsize(11)
    canvas.draw()
    image = Image.fromarray(_cropped(np.asarray(canvas.buffer_rgba()))).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(buffer, "png", compress_level=4)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _cropped(pixels: Any) -> Any:
    """RGBA pixels without their white margins, but wide enough that all pictures scale alike."""
    is_drawn = pixels.view(np.uint32)[..., 0] != _WHITE
    (top, bottom), (left, right) = (np.flatnonzero(is_drawn.any(axis))[[0, -1]] for axis in (1, 0))
    side = max(int(_WIDTH * _DPI - (right - left)) // 2, _BORDER)
    return pixels[max(top - _BORDER, 0) : bottom + _BORDER, max(left - side, 0) : right + side]


def map_picture(
    view: View,
    about: str = "",
    ends: tuple[float, float] | None = None,
    *on_top: Callable[[Any, Grid], object],
    title: str = "",
) -> str:
    """A map with a scale bar in place of coordinates. The page gives any key to its classes."""

    def draw(ax: Any) -> None:
        maps.draw_view(ax, view, Look(None, *ends or (None, None)), with_legend=False)
        ax.autoscale(False)
        for each in on_top:
            each(ax, view.grid)
        _finish(ax, view.grid, "; ".join(filter(None, [title or view.title, about])))

    return picture(draw, _MAP if view.colours else _MAP_WITH_BAR)


def missed_picture(record: ValidationRecord, width: View | None) -> str:
    """The missed points among the tested ones, on the map of the width if there is one."""
    data, missed = record.observations, ~record.covered

    def points(ax: Any, grid: Grid) -> None:
        x, y = convert(data.x, data.y, data.crs, grid.crs)
        x, shown = grid.wrap(x), even_sample(len(x), 5000)
        ax.scatter(x[shown], y[shown], 4, "black" if width else colours.GREY, linewidths=0)
        maps.draw_misses(ax, x[missed], y[missed], record.sides[missed], below=2)

    title = f"Misses in the test of {data.label}"
    if width and not data.classes:
        return map_picture(
            width, f"colours show the width of the {width.level}interval", None, points, title=title
        )
    grid = grid_around(data.x, data.y, data.crs)

    def draw(ax: Any) -> None:
        points(ax, grid)
        maps.set_map_axes(ax, grid.bounds, grid.crs)
        _finish(ax, grid, title)

    return picture(draw, _MAP)


def model_pictures(record: ValidationRecord, model: Description) -> dict[str, str]:
    """The charts of the test and of the model that both pages have."""
    pictures = {"coverage": picture(lambda ax: charts.draw_coverage(record, ax))}
    if not record.observations.classes:
        pictures["variogram"] = picture(lambda ax: charts.draw_variogram(model, ax))
        pictures["observed"] = picture(lambda ax: charts.draw_observed(record, ax))
    return pictures


def points_on_top(points: gpd.GeoDataFrame) -> Callable[[Any, Grid], None]:
    """What draws samples, or numbered sites."""

    def draw(ax: Any, grid: Grid) -> None:
        x, y = convert(
            points.geometry.x.to_numpy(), points.geometry.y.to_numpy(), points.crs, grid.crs
        )
        maps.draw_points(ax, grid.wrap(x), y, points, may_be_misses=False)

    return draw


def zones_on_top(zones: gpd.GeoDataFrame | None, with_names: bool) -> Callable[[Any, Grid], None]:
    """What draws the borders of any zones, and if they are few, their names."""

    def draw(ax: Any, grid: Grid) -> None:
        from matplotlib.collections import LineCollection

        if zones is None:
            return
        shapes = zones.geometry.to_crs(grid.crs) if zones.crs and grid.crs else zones.geometry
        rings = map(shapely.get_coordinates, shapely.get_rings(polygons_in(shapes.to_numpy())))
        lines = [np.column_stack([grid.wrap(each[:, 0]), each[:, 1]]) for each in rings]
        ax.add_collection(LineCollection(lines, colors="0.25", linewidths=0.6))
        box = {"facecolor": "white", "alpha": 0.75, "pad": 1.2, "linewidth": 0}
        named = zip(zone_labels(zones), shapes.representative_point(), strict=True)
        for name, at in named if with_names and len(zones) <= _MOST_NAMED_ZONES else ():
            if at is not None and not at.is_empty:
                place = grid.wrap(np.array([at.x]))[0], at.y
                ax.annotate(wrapped(name[:30], 12), place, ha="center", va="center", bbox=box)

    return draw


def _finish(ax: Any, grid: Grid, title: str) -> None:
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
    ax.set_title(wrapped(title, _TITLE_COLUMNS), y=1, pad=10)
    left, bottom, right, top = grid.bounds
    x, y = (left + right) / 2 + np.array([0, (right - left) / 100]), np.full(2, (bottom + top) / 2)
    space = Space.around(x, y, grid.crs)
    across = 100 * float(np.linalg.norm(np.diff(space.coords(x, y, grid.crs))))
    if 0 < across < 5e6:  # A map of much of the world has no one scale.
        length = round_number(across / 4)
        is_far = length >= 1000 and space.unit
        label = f"{length / 1000:,g} km" if is_far else f"{length:,g} {space.unit}".strip()
        size = length * (right - left) / across
        bar = AnchoredSizeBar(
            ax.transData, size, label, "lower left", pad=0.2, borderpad=0.2, sep=2
        )
        bar.patch.set(alpha=0.75, linewidth=0)
        ax.add_artist(bar)
