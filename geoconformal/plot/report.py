"""One HTML page that tells a client whether the intervals held."""

import base64
import io
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from geoconformal.core.sites import spread
from geoconformal.errors import MissingExtraError, warn
from geoconformal.gis.files import PathLike, output_path, paths_among, staged
from geoconformal.gis.grid import extent_of, turn
from geoconformal.plot import curves, maps, style, webmap
from geoconformal.plot.verdict import judge
from geoconformal.plot.view import View, read_view
from geoconformal.text import short
from geoconformal.validation import Validation
from geoconformal.version import __version__


def write_report(validation: Validation, path: PathLike, raster: Any, overwrite: bool) -> Path:
    """Everything is inside the file, except the script and base map of the zoomable map."""
    target = output_path(path, overwrite, validation._inputs + paths_among(raster))
    view = None if raster is None else read_view(raster, ("width",))
    try:
        zoomable = webmap.web_map(validation, view)
    except MissingExtraError as error:
        zoomable = None
        warn(f"The report has no zoomable map. {error}")
    fitted = validation._fitted
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["short"] = short
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        validation=validation,
        name=validation._observations.name,
        scheme=validation._scheme,
        verdict=judge(validation),
        figures=_figures(validation, raster, view),
        zoomable=zoomable,
        misses=int((~validation._covered).sum()),
        most_points=webmap.MOST_POINTS,
        unit="" if fitted.frame.crs is None else " (m)",
        settings=fitted.summary(),
        notes=fitted.notes,
        version=__version__,
    )
    with staged(target) as draft:
        draft.write_text(page, encoding="utf-8")
    return Path(path)


def _figures(validation: Validation, raster: Any, view: View | None) -> dict[str, str]:
    figures = {
        "coverage": _png((4.6, 4.4), lambda ax: curves.plot_coverage(validation, ax=ax)),
        "variogram": _png((5.4, 4.4), lambda ax: curves.draw_variogram(validation._fitted, ax)),
    }
    if view is None:
        return figures | {"map": _png((7, 6.5), lambda ax: _plot_points(validation, ax))}
    size = maps.map_size(view.grid.bounds, view.grid.crs, 7.5)
    return figures | {
        "map": _png(size, lambda ax: maps.plot_width(raster, validation.uncovered, ax=ax)),
        "bounds": _png(maps.panel_size(view), lambda ax: maps.plot_bounds(raster, ax=ax), 3),
    }


def _plot_points(validation: Validation, ax: Any) -> None:
    """Without a raster, the misses among the tested points."""
    data = validation._observations
    left, bottom, right, top = extent_of(data.x, data.y, data.crs, data.crs)
    pad = max(right - left, top - bottom) / 20 or 1
    period = turn(data.crs)
    x = (data.x - left + 1e-9) % period + left if period else data.x
    shown = spread(len(x), 20_000)
    ax.scatter(x[shown], data.y[shown], 6, style.GREY, linewidths=0)
    missed = ~validation._covered
    maps.draw_misses(ax, x[missed], data.y[missed], validation.uncovered)
    maps.frame_map(ax, (left - pad, bottom - pad, right + pad, top + pad), data.crs)
    ax.set_title("The tested points, and those that were missed")


def _png(size: tuple[float, float], draw: Callable[[Any], object], panels: int = 1) -> str:
    # Without pyplot, no window opens and no figure lingers.
    figure, buffer = Figure(size, layout="constrained"), io.BytesIO()
    draw(figure.subplots(1, panels))
    figure.savefig(buffer, format="png", dpi=130, bbox_inches="tight")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
