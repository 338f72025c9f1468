"""The report's zoomable map: the width raster under the uncovered points."""

from typing import Any

import numpy as np
from pyproj import CRS
from rasterio import transform, warp

from geoconformal.assess.record import ValidationRecord
from geoconformal.common import colours
from geoconformal.common.extras import require
from geoconformal.geo.crs import LONLAT, convert
from geoconformal.geo.grid import Bounds, extent_of
from geoconformal.plot.view import View

MOST_POINTS = 1_000
_PIXELS = 900
_MERCATOR_LIMIT = 85
# GDAL resamples only between CRSs, so data that have none are given this one on both sides.
_PLANE = CRS("EPSG:3857")


def web_map(record: ValidationRecord, view: View | None) -> str:
    """A whole HTML page. Data without a CRS are drawn on a plane, with no base map."""
    folium = require("folium", "report")
    data = record.observations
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
        image = width_image(view, (left, bottom, right, top), data.crs)
        folium.raster_layers.ImageOverlay(
            image, corners, name="Interval width", opacity=0.85
        ).add_to(page)

    rows = np.flatnonzero(~record.covered)
    rows = rows[np.argsort(-np.abs(record.missed_by[rows]))[:MOST_POINTS]]
    x, y = convert(data.x[rows], data.y[rows], data.crs, crs)
    if not planar:
        x = x - 360 * np.rint((x - (left + right) / 2) / 360)
    layer = folium.FeatureGroup("Uncovered points").add_to(page)
    for row, east, north in zip(rows, zoom * x, zoom * y, strict=True):
        lower, upper = (record.results[name][row] for name in ("lower", "upper"))
        side = record.sides[row]
        value = data.format_value(int(row))
        text = f"{data.name}: {value}, {side} the interval {lower:.4g} to {upper:.4g}"
        look = {
            "color": "black",
            "weight": 1,
            "fill_color": colours.MISSES[side][1],
            "fill_opacity": 1,
        }
        folium.CircleMarker((north, east), 6, tooltip=_as_entities(text), **look).add_to(layer)
    folium.LayerControl().add_to(page)
    page.fit_bounds(corners)
    return str(page.get_root().render())


def _as_entities(text: str) -> str:
    """Text as entities, which mean nothing to the HTML, JavaScript and Jinja that folium nests."""
    return "".join(c if c.isalnum() or c in " .,:+-" else f"&#{ord(c)};" for c in text)


def width_image(view: View, bounds: Bounds, data_crs: CRS | None) -> Any:
    """The width in colour, over bounds in degrees and in the web map's projection if it has one."""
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
