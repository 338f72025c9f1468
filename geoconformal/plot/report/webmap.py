"""The data of the report's zoomable map, which webmap.js draws: the width under the missed points.

Places are given in the units of web map tiles, in which the world is 1 wide and y runs down. Data
without a CRS of the Earth are scaled to that size, and get no base map.
"""

import io
from typing import Any

import numpy as np
from pyproj import CRS
from rasterio import transform, warp

from geoconformal.assess.record import ValidationRecord
from geoconformal.common import colours
from geoconformal.common.arrays import Floats
from geoconformal.geo.crs import LONLAT, convert, is_on_earth
from geoconformal.geo.grid import Bounds, extent_of
from geoconformal.plot.view import View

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
