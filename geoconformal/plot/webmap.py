"""The report's zoomable map: the width raster under the uncovered points."""

from typing import Any

import numpy as np
from pyproj import CRS

from geoconformal.extras import require
from geoconformal.gis.crs import LONLAT, convert
from geoconformal.gis.grid import Bounds, extent_of
from geoconformal.gis.rasters import Raster
from geoconformal.plot import style
from geoconformal.plot.view import View
from geoconformal.validation import Validation

MOST_POINTS = 1_000
_PIXELS = 900
_MERCATOR_LIMIT = 85


def web_map(validation: Validation, view: View | None) -> str:
    """A whole HTML page. Data without a CRS are drawn on a plane, with no base map."""
    folium = require("folium", "report")
    data = validation._observations
    planar = data.crs is None
    crs = None if planar else LONLAT
    area = (*view.grid.outline(), view.grid.crs or data.crs) if view else (data.x, data.y, data.crs)
    left, bottom, right, top = extent_of(*area, crs)
    # Leaflet's plane zooms well only for sizes near those of its tiles.
    zoom = 256 / (max(right - left, top - bottom) or 1) if planar else 1
    if not planar:
        bottom, top = np.clip([bottom, top], -_MERCATOR_LIMIT, _MERCATOR_LIMIT)
    corners = (zoom * np.array([[bottom, left], [top, right]])).tolist()

    page = (
        folium.Map(crs="Simple", tiles=None, min_zoom=-3)
        if planar
        else folium.Map(control_scale=True)
    )
    # Folium would also fetch jQuery, Bootstrap and icon fonts, none of which this map uses.
    page.default_js = [link for link in page.default_js if link[0] == "leaflet"]
    page.default_css = [link for link in page.default_css if link[0] == "leaflet_css"]
    if view is not None:
        image = _image(view, (left, bottom, right, top), crs, data.crs)
        folium.raster_layers.ImageOverlay(
            image, corners, name="Interval width", opacity=0.85
        ).add_to(page)

    rows = np.flatnonzero(~validation._covered)
    rows = rows[
        np.argsort(-validation._scores[rows] + validation._results["width"][rows])[:MOST_POINTS]
    ]
    x, y = convert(data.x[rows], data.y[rows], data.crs, crs)
    if not planar:
        x = x - 360 * np.rint((x - (left + right) / 2) / 360)
    layer = folium.FeatureGroup("Uncovered points").add_to(page)
    for row, east, north in zip(rows, zoom * x, zoom * y, strict=True):
        lower, upper = (validation._results[name][row] for name in ("lower", "upper"))
        side = "above" if data.values[row] > upper else "below"
        text = (
            f"{data.name}: {data.values[row]:.6g}, {side} the interval {lower:.4g} to {upper:.4g}"
        )
        look = {
            "color": "black",
            "weight": 1,
            "fill_color": style.MISSES[side][1],
            "fill_opacity": 1,
        }
        folium.CircleMarker((north, east), 6, tooltip=_inert(text), **look).add_to(layer)
    folium.LayerControl().add_to(page)
    page.fit_bounds(corners)
    return str(page.get_root().render())


def _inert(text: str) -> str:
    """Text as entities, which mean nothing to the HTML, JavaScript and Jinja that folium nests."""
    return "".join(c if c.isalnum() or c in " .,:+-" else f"&#{ord(c)};" for c in text)


def _image(view: View, bounds: Bounds, crs: CRS | None, data_crs: CRS | None) -> Any:
    """The width in colour, with rows spaced as the web map's projection spaces them."""
    from matplotlib import colormaps, colors

    left, bottom, right, top = bounds
    steps = (np.arange(_PIXELS) + 0.5) / _PIXELS
    north = top + steps * (bottom - top)
    if crs is not None:
        ends = np.arcsinh(np.tan(np.radians([top, bottom])))
        north = np.degrees(np.arctan(np.sinh(ends[0] + steps * (ends[1] - ends[0]))))
    x, y = (axis.ravel() for axis in np.meshgrid(left + steps * (right - left), north))
    low, high = view.colour_range()
    raster = Raster(view.grid, "width", np.clip(view.bands[0], low, high)).in_crs(data_crs, "", [])
    widths = raster.sample(x, y, crs, smooth=False).reshape(_PIXELS, _PIXELS)
    return colormaps[style.WIDTH_COLOURS](colors.Normalize(low, high)(widths), bytes=True)
