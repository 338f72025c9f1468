"""Maps of the results, with samples, next sites or missed points on top."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from geoconformal.aliases import PointsLike, RasterLike, ZonesLike
from geoconformal.common import checks, colours
from geoconformal.common.arrays import Floats
from geoconformal.common.text import with_unit
from geoconformal.errors import InputError, Option
from geoconformal.geo.contours import contour_levels, trace
from geoconformal.geo.crs import convert
from geoconformal.geo.grid import Bounds, Grid
from geoconformal.geo.polygons import polygons_in
from geoconformal.options import FIGURES, documented
from geoconformal.plots.view import View, literal, new_axes, read_any_view, read_view, wrapped
from geoconformal.read.points import read_points
from geoconformal.read.table import ReadOptions
from geoconformal.survey.sampling import even_sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

# More markers than this would hide the map that they are drawn on.
_MOST_MARKERS = 2_000


ContoursLike: TypeAlias = bool | float | Sequence[float] | gpd.GeoDataFrame


class Look(NamedTuple):
    """How the user wants a map drawn. What is None is chosen to suit it."""

    cmap: Any = None
    vmin: float | None = None
    vmax: float | None = None
    title: str | None = None
    contours: Any = False


@documented(FIGURES)
def plot_width(
    raster: RasterLike | ZonesLike,
    uncovered: PointsLike | None = None,
    *,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    title: str | None = None,
    contours: ContoursLike = False,
    ax: Axes | None = None,
) -> Axes:
    """Map the width of the intervals, with the points that they missed on top.

    Parameters
    ----------
    raster : path, Dataset or GeoDataFrame
        What `to_raster` wrote, `to_xarray` returned, or `zonal_mean` returned, or a file of that.
    uncovered : GeoDataFrame or path, optional
        A validation's `uncovered`, or a file of it. At most 2,000 are drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
    >>> ax = gc.plot_width(model.to_raster("zinc.tif"), model.validate().uncovered)
    >>> ax.figure.savefig("width.png")
    """
    look: dict[str, Any] = Look(cmap, vmin, vmax, title, contours)._asdict()
    return plot_map(raster, "width", uncovered, **look, ax=ax)


@documented(FIGURES)
def plot_map(
    result: RasterLike | ZonesLike,
    band: str | None = None,
    points: PointsLike | None = None,
    *,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    title: str | None = None,
    contours: ContoursLike = False,
    ax: Axes | None = None,
) -> Axes:
    """Map one result: the prediction, a chance, classes, outlines, or a column of zones or points.

    Parameters
    ----------
    result : path, Dataset or GeoDataFrame
        What `to_raster` wrote, or what `to_xarray`, `predict`, `zonal_mean`, `zonal_area` or
        `delineate` returned, or a file of that.
    band : str, optional
        The band or column, such as "upper" or "p_gt_400". By default it is the prediction, or the
        outlines' status.
    points : path, frame, geometries or array, optional
        Samples to draw on top. Those of `suggest_sites` get their numbers.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
    >>> ax = gc.plot_map(model.delineate(55, resolution=10), points=model.suggest_sites(5, 55))
    >>> ax.figure.savefig("outlines.png")
    """
    view = read_any_view(result, band)
    axes: Axes = new_axes(map_size(view.grid.bounds, view.grid.crs, 7.5)) if ax is None else ax
    draw_view(axes, view, Look(cmap, vmin, vmax, title, contours))
    if points is not None:
        found = read_points(points, ReadOptions(of="uncovered"))
        x, y = convert(found.x, found.y, found.crs, view.grid.crs)
        draw_points(axes, view.grid.wrap(x), y, found.frame, band == "width")
    return axes


def draw_points(ax: Axes, x: Floats, y: Floats, table: Any, may_be_misses: bool) -> None:
    """Draw numbered next sites, missed points or plain samples, as the table's columns tell."""
    if "rank" in table:
        ax.scatter(x, y, 240, "white", edgecolors="black", linewidths=0.8, zorder=3, clip_on=False)
        for rank, place in zip(table["rank"], zip(x, y, strict=True), strict=True):
            ax.annotate(literal(rank), place, ha="center", va="center_baseline", zorder=4)
    elif "covered" in table or may_be_misses:
        missed = (
            ~table["covered"].astype(bool).to_numpy()
            if "covered" in table
            else np.ones(len(x), bool)
        )
        sides = table["miss"].to_numpy()[missed] if "miss" in table else None
        draw_misses(ax, x[missed], y[missed], sides)
    else:
        shown = even_sample(len(x), 10 * _MOST_MARKERS)
        size = float(np.clip(200 / max(len(shown), 1) ** 0.55, 1, 14))
        ax.scatter(x[shown], y[shown], size, "black", edgecolors="white", linewidths=size / 25)


@documented(FIGURES)
def plot_bounds(
    raster: RasterLike,
    *,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    title: str | None = None,
    contours: ContoursLike = False,
    ax: Sequence[Axes] | None = None,
) -> Sequence[Axes]:
    """Map the lower bound, the prediction and the upper bound on one colour scale.

    Parameters
    ----------
    raster : path or Dataset
        What `to_raster` wrote, or `to_xarray` returned.
    ax : sequence of three matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    sequence of matplotlib.axes.Axes
        The three axes.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
    >>> lower, prediction, upper = gc.plot_bounds(model.to_raster("zinc.tif"))
    >>> upper.figure.savefig("bounds.png")
    """
    view = read_view(raster, ("lower", "prediction", "upper"))
    axes = new_axes(panel_size(view), 1, 3) if ax is None else ax
    if np.shape(axes) != (3,):  # type: ignore[arg-type]
        raise InputError("plot_bounds draws three maps. Give ax=plt.subplots(1, 3)[1], or none.")
    look = Look(cmap, vmin, vmax, title, contours)
    if title:
        axes[1].figure.suptitle(literal(title))
    for band, name in enumerate(("Lower bound", "Prediction", "Upper bound")):
        image = _draw(axes[band], view, band, colours.VALUE_COLOURS, None, look)
        axes[band].set_title(name)
        _thin_x_ticks(axes[band], 3)
        if band:
            axes[band].set(ylabel="", yticks=[])
    unit = view.tags.get("unit", "")
    _colour_bar(axes, image, view, with_unit(view.subject.removesuffix(f" ({unit})"), unit))
    return axes


def draw_view(ax: Axes, view: View, look: Look, with_legend: bool = True) -> None:
    """Draw a view's first band, with its title, and its colour bar or legend."""
    from matplotlib import colors, patches

    band, unit = view.band, view.tags.get("unit", "")
    if view.colours:
        ramp: Any = colors.ListedColormap(list(view.colours.values()))
        if look.cmap is not None:
            ramp = _colour_map(look.cmap).resampled(len(view.colours))
        ends = -0.5, len(view.colours) - 0.5
        image = _draw(ax, view, 0, ramp, ends, Look(contours=look.contours))
        if hasattr(image, "set_interpolation"):
            image.set_interpolation("nearest")
        shown = [(k, e) for k, e in enumerate(view.colours) if band == "status" or k in view.bands]
        keys = [patches.Patch(facecolor=ramp(k), edgecolor="0.4") for k, _ in shown]
        labels = [wrapped(label, 24) for _, label in shown]
        if with_legend:
            legend = ax.legend(
                keys, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False
            )
            ax.add_artist(legend).set_clip_on(False)  # It stays if the misses get a legend too.
    else:
        is_chance, stops = band.startswith("p_"), colours.stops_for(band)
        ramp = colours.WIDTH_COLOURS if stops == colours.WIDTH_STOPS else colours.VALUE_COLOURS
        ramp = colors.LinearSegmentedColormap.from_list(band, stops) if is_chance else ramp
        image = _draw(ax, view, 0, ramp, (0, 1) if is_chance else None, look)
        label = (
            "Chance" if is_chance else "Classes" if "classes" in view.tags else band.capitalize()
        )
        label = "Quantile" if band.startswith("q_") else "SD" if band == "sd" else label
        _colour_bar([ax], image, view, with_unit(label, unit * colours.is_in_values_unit(band)))
    ax.set_title(wrapped(view.title, 46) if look.title is None else literal(look.title))


def draw_misses(
    ax: Axes, x: Floats, y: Floats, sides: np.ndarray | None, below: float = 34
) -> None:
    """Mark the uncovered points by their side, if known, with a legend so many points below."""
    shown = np.zeros(len(x), bool)
    shown[np.random.default_rng(0).permutation(len(x))[:_MOST_MARKERS]] = True
    size = float(np.clip(1500 / max(shown.sum(), 1) ** 0.66, 9, 60))
    if sides is None or colours.OUTSIDE in sides:
        kinds = {"uncovered": (np.ones(len(x), bool), "o", colours.ORANGE)}
    else:
        kinds = {f"{s} the interval": (sides == s, *look) for s, look in colours.MISSES.items()}
    for label, (kind, marker, colour) in kinds.items():
        here = kind & shown
        name = f"{label.capitalize()} ({kind.sum():,})"
        ax.scatter(
            x[here],
            y[here],
            size,
            colour,
            marker=marker,
            edgecolors="black",
            linewidths=size / 80,
            label=name,
        )
    title = f"A random {shown.sum():,} of the misses" if shown.sum() < len(x) else None
    from matplotlib.transforms import offset_copy

    under = offset_copy(ax.transAxes, ax.get_figure(), y=-below, units="points")  # type: ignore[arg-type]
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=under,
        ncols=2,
        columnspacing=0.6,
        handletextpad=0,
        title=title,
        frameon=False,
        markerscale=(50 / size) ** 0.5,
    )


def set_map_axes(ax: Axes, bounds: Bounds, crs: CRS | None) -> None:
    """Give a map its extent, its true aspect and its axis labels."""
    ax.set(xlim=bounds[::2], ylim=bounds[1::2], aspect=_aspect(bounds, crs))
    if crs is not None and crs.is_geographic:
        ax.set(xlabel="Longitude", ylabel="Latitude")
    else:
        unit = "" if crs is None else literal(f" ({crs.axis_info[0].unit_name})")
        ax.set(xlabel=f"x{unit}", ylabel=f"y{unit}")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(axis="y", nbins=5)
    _thin_x_ticks(ax, 5)


def _thin_x_ticks(ax: Axes, most: int) -> None:
    """Give a tall map fewer ticks along its foot, so that their labels do not overlap."""
    bins = max(round(most / max(ax.get_data_ratio(), 1)), 1)
    ax.locator_params(axis="x", nbins=bins, min_n_ticks=min(bins, 2))


def map_size(bounds: Bounds, crs: CRS | None, longest: float) -> tuple[float, float]:
    """The size in inches of a figure that a map fills, with room for its labels."""
    tall = tallness(bounds, crs)
    width, height = (longest - 2) * min(1 / tall, 1), (longest - 2) * min(tall, 1)
    return max(width, 3.2) + 2, max(height, 1.5) + 1.5


def tallness(bounds: Bounds, crs: CRS | None) -> float:
    """A map's height over its width."""
    return _aspect(bounds, crs) * (bounds[3] - bounds[1]) / (bounds[2] - bounds[0])


def panel_size(view: View) -> tuple[float, float]:
    """The size in inches of a figure of three maps side by side."""
    width, height = map_size(view.grid.bounds, view.grid.crs, 5.6)
    return 3 * (width - 2) + 2, height - 0.5


def _aspect(bounds: Bounds, crs: CRS | None) -> float:
    if crs is None or not crs.is_geographic:
        return 1.0
    return float(1 / np.cos(np.radians(np.clip((bounds[1] + bounds[3]) / 2, -85, 85))))


def _draw(
    ax: Axes, view: View, band: int, ramp: Any, ends: tuple[float, float] | None, look: Look
) -> Any:
    from matplotlib.collections import PathCollection
    from matplotlib.transforms import Affine2D

    grid: Grid = view.grid
    low, high = _colour_range(ends or colours.colour_range(view.bands), look)
    ramp = ramp if look.cmap is None else _colour_map(look.cmap)
    # Infinite bounds take the colours past each end, where matplotlib would leave holes.
    values = np.clip(view.bands[band], 2 * low - high, 2 * high - low)
    image: Any
    if view.points is not None:
        size = float(np.clip(3000 / len(values) ** 0.75, 3, 60))
        x, y = view.points
        image = ax.scatter(
            x,
            y,
            size,
            values,
            cmap=ramp,
            vmin=low,
            vmax=high,
            edgecolors="0.3",
            linewidths=size / 150,
        )
    elif view.zones is None:
        extent = 0, grid.width, grid.height, 0
        image = ax.imshow(values, ramp, vmin=low, vmax=high, extent=extent)
        image.set_transform(Affine2D(np.reshape(grid.transform[:9], (3, 3))) + ax.transData)
    else:
        edge = min(0.6, 12 / len(values) ** 0.5) * (view.band != "status")
        order = np.argsort(-shapely.area(view.zones))  # So that no zone hides a smaller one.
        outlines = list(map(_outline, view.zones[order]))
        image = PathCollection(outlines, cmap=ramp, edgecolors="white", linewidths=edge)
        image.set(array=values[order], clim=(low, high))
        ax.add_collection(image)
    set_map_axes(ax, grid.bounds, grid.crs)
    if look.contours is not False and look.contours is not None:
        _draw_contours(ax, view, band, look.contours)
    return image


def _colour_map(given: Any) -> Any:
    from matplotlib import colormaps

    return colormaps[checks.choice("cmap", given, colormaps)] if isinstance(given, str) else given


def _colour_range(usual: tuple[float, float], look: Look) -> tuple[float, float]:
    """The ends that the user gave. One that they left out is the usual one, or else moves on."""
    span = usual[1] - usual[0]
    low, high = (
        None if e is None else checks.number(k, e)
        for k, e in (("vmin", look.vmin), ("vmax", look.vmax))
    )
    if low is None:
        low = usual[0] if high is None or usual[0] < high else high - span
    if high is None:
        high = usual[1] if low < usual[1] else low + span
    if low >= high:
        raise InputError(f"vmin must be below vmax, and they are {low:g} and {high:g}.")
    return low, high


def _draw_contours(ax: Axes, view: View, band: int, wanted: Any) -> None:
    """Draw and label a frame's lines, or the band's own at an interval or at some levels."""
    from matplotlib import contour, patheffects

    grid = view.grid
    if isinstance(wanted, gpd.GeoDataFrame):
        wanted = (wanted.to_crs(grid.crs) if wanted.crs and grid.crs else wanted).explode()
        heights, lines = wanted["level"].to_numpy(), list(wanted.geometry)
    elif view.zones is not None or view.points is not None or view.colours:
        raise InputError(
            f"Only a map of a quantity has its own contours. Give {Option('contours')} as lines."
        )
    else:
        interval, levels = (
            (None, wanted) if np.ndim(wanted) else (None if wanted is True else wanted, None)
        )
        heights, lines = trace(view.bands[band], grid, contour_levels(view.bands, interval, levels))
    if not len(levels := np.unique(heights)):
        return
    parts = [
        [shapely.get_coordinates(lines[k]) for k in np.flatnonzero(heights == e)] for e in levels
    ]
    halo: list[Any] = [patheffects.withStroke(linewidth=2, foreground="white", alpha=0.8)]
    drawn = contour.ContourSet(
        ax, levels, parts, colors="black", linewidths=0.7, linestyles="solid"
    )
    drawn.set_path_effects(halo)
    set_map_axes(ax, grid.bounds, grid.crs)
    for label in ax.clabel(drawn, fmt="%.10g", fontsize=9):
        label.set_path_effects(halo)


def _outline(zone: Any) -> Any:
    """A zone as a matplotlib path, whose holes stay empty."""
    from matplotlib.path import Path

    rings = shapely.get_rings(polygons_in(shapely.normalize(zone)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(e), closed=True) for e in rings))


def _colour_bar(axes: Sequence[Axes], image: Any, view: View, label: str) -> None:
    low, high = image.get_clim()
    ends = bool(np.any(view.bands < low)) + 2 * bool(np.any(view.bands > high))
    # Its gap and width are shares of the map's longer side, or a tall map would get a hairline.
    stretch = max(axes[-1].get_data_ratio(), 1)
    axes[-1].figure.colorbar(
        image,
        cax=axes[-1].inset_axes((1 + 0.03 * stretch, 0, 0.04 * stretch, 1)),
        label=wrapped(label, 40),
        extend=("neither", "min", "max", "both")[ends],
    )
