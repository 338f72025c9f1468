"""Styles in QML, QGIS's XML format: a ramp for widths, and triangles for missed points.

Each starts with a digest of the rest. Once a person or QGIS has changed it, it is no longer ours.
"""

import hashlib
import re
from itertools import pairwise
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoconformal.common.arrays import Floats
from geoconformal.common.colours import GREY, MISSES, WIDTH_STOPS, colour_range

_MARK = re.compile(r"<!-- Written by geoconformal for (\S*); sha256 (\w+) -->\n")
_NOT_IN_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_CLASSES = 5


def raster_style(band: int, widths: NDArray[np.floating], unit: str) -> Element:
    """A style that colours the width band, over the range of a sample of its values."""
    low, high = colour_range(widths)
    root = _element(None, "qgis", version="3.22.0", styleCategories="Symbology|Rendering")
    ends = {"classificationMin": low, "classificationMax": high}
    pipe = _element(root, "pipe")
    renderer = _element(pipe, "rasterrenderer", type="singlebandpseudocolor", band=band, **ends)
    shader = _element(
        _element(renderer, "rastershader"),
        "colorrampshader",
        colorRampType="INTERPOLATED",
        classificationMode=2,
        clip=0,
        minimumValue=low,
        maximumValue=high,
    )
    _ramp(shader)
    stops = np.linspace(low, high, len(WIDTH_STOPS)).tolist()
    for value, label, colour in zip(stops, _labels(stops), WIDTH_STOPS, strict=True):
        _element(
            shader, "item", value=value, label=f"{label} {unit}".strip(), color=colour, alpha=255
        )
    least, most = (f"{label} {unit}".strip() for label in _labels([low, high]))
    _element(shader, "rampLegendSettings", minimumLabel=least, maximumLabel=most, orientation=2)
    return root


def vector_style(frame: pd.DataFrame, unit: str) -> Element | None:
    """The style of tested points, or of points or zones with a width; None for any other table."""
    if getattr(frame, "active_geometry_name", None) is None:
        return None
    dimensions = set(shapely.get_dimensions(frame.geometry.array).tolist())
    root = _element(None, "qgis", version="3.22.0", styleCategories="Symbology")
    if {"miss", "covered"} <= set(frame.columns) and dimensions <= {-1, 0}:
        _by_side(root, with_covered=not frame["miss"].isin(MISSES).all())
    elif {"lower", "upper", "width"} <= set(frame.columns) and 1 not in dimensions:
        widths = pd.to_numeric(frame["width"], errors="coerce").to_numpy(float, na_value=np.nan)
        _by_width(root, widths, unit, are_zones=2 in dimensions)
    else:
        return None
    if dimensions - {-1}:  # QGIS then keeps the style from layers of another type.
        _element(root, "layerGeometryType").text = str(max(dimensions))
    return root


def combined(styles: list[Element]) -> Element:
    """A map's style and a layer's as one. QGIS reads only the elements that suit a file."""
    root = Element("qgis", max(styles, key=lambda each: len(each.findall("pipe"))).attrib)
    root.extend([child for style in styles for child in style])
    return root


def part_of(style: Element, raster: bool) -> Element:
    """The map's or the layer's part of a style that may be `combined`."""
    root = Element("qgis", style.attrib | ({} if raster else {"styleCategories": "Symbology"}))
    root.extend([child for child in style if (child.tag == "pipe") == raster])
    return root


def marked(style: Element, *suffixes: str) -> str:
    """Serialise a style, after a comment with its data files' suffixes and its digest."""
    ElementTree.indent(style)
    body = ElementTree.tostring(style, encoding="unicode") + "\n"
    owners = ",".join(map(plain_suffix, suffixes))
    return f"<!-- Written by geoconformal for {owners}; sha256 {_digest(body)} -->\n{body}"


def written_for(text: object) -> list[str] | None:
    """The suffixes in the comment of a `marked` style; None if it is not ours or was edited."""
    if not isinstance(text, str) or not (mark := _MARK.match(text)):
        return None
    return mark[1].split(",") if mark[2] == _digest(text[mark.end() :]) else None


def plain_suffix(suffix: str) -> str:
    """The suffix if it is safe in an XML comment, and otherwise nothing."""
    return suffix if re.fullmatch(r"\.\w+", suffix, re.ASCII) else ""


def _digest(body: str) -> str:
    return hashlib.sha256(body.encode(errors="replace")).hexdigest()


def _by_side(root: Element, with_covered: bool) -> None:
    renderer = _element(root, "renderer-v2", type="categorizedSymbol", attr="miss")
    categories, symbols = _element(renderer, "categories"), _element(renderer, "symbols")
    for side, (marker, colour) in MISSES.items():
        label, angle = f"{side.capitalize()} the interval", 0 if marker == "^" else 180
        _element(
            categories, "category", value=side, symbol=len(symbols), label=label, render="true"
        )
        _symbol(symbols, "marker", colour, name="equilateral_triangle", angle=angle, size=3.6)
    if with_covered:
        label = "Inside the interval"
        _element(categories, "category", value="", symbol=len(symbols), label=label, render="true")
        _symbol(symbols, "marker", GREY, name="circle", size=1.2, outline_style="no")


def _by_width(root: Element, widths: Floats, unit: str, are_zones: bool) -> None:
    renderer = _element(root, "renderer-v2", type="graduatedSymbol", attr="width")
    ranges, symbols = _element(renderer, "ranges"), _element(renderer, "symbols")
    edges, known = np.linspace(*colour_range(widths), _CLASSES + 1), widths[~np.isnan(widths)]
    # What lies in no class is not drawn, so the outer ones reach the extremes.
    edges[0], edges[-1] = known.min(initial=edges[0]), known.max(initial=edges[-1])
    labels = pairwise(_labels(edges.tolist()))
    # A file may round a width outward.
    edges[[0, -1]] += np.array([-1e-6, 1e-6]) * np.abs(edges[[0, -1]])
    pairs = pairwise(edges.tolist())
    for (low, high), (least, most), colour in zip(pairs, labels, WIDTH_STOPS[::2], strict=True):
        label, ends = f"{least} – {most} {unit}".strip(), {"lower": low, "upper": high}
        _element(ranges, "range", symbol=len(symbols), label=label, render="true", **ends)
        if are_zones:
            _symbol(symbols, "fill", colour, outline_color="255,255,255,255", outline_width=0.2)
        else:
            _symbol(symbols, "marker", colour, name="circle", size=2.6)
    _ramp(renderer)


def _labels(numbers: list[float]) -> list[str]:
    """Format numbers with three significant digits, or as many more as tell them apart."""
    for digits in range(3, 16):
        labels = [f"{float(f'{number:.{digits}g}'):,.15g}" for number in numbers]
        if len(set(labels)) == len(labels):
            break
    return labels


def _symbol(symbols: Element, kind: str, colour: str, **settings: object) -> None:
    symbol = _element(symbols, "symbol", type=kind, name=len(symbols), alpha=1)
    layer = _element(symbol, "layer", enabled=1, **{"class": f"Simple{kind.capitalize()}"})
    _options(layer, {"color": _rgba(colour), "outline_color": "0,0,0,255"} | settings)


def _ramp(parent: Element) -> None:
    """Add the colour ramp that QGIS offers when the user classifies again."""
    first, *middle, last = map(_rgba, WIDTH_STOPS)
    stops = ":".join(f"{k / (len(middle) + 1)};{each}" for k, each in enumerate(middle, 1))
    ramp = _element(parent, "colorramp", type="gradient", name="[source]")
    _options(ramp, {"color1": first, "color2": last, "stops": stops, "rampType": "gradient"})


def _options(parent: Element, settings: dict[str, object]) -> None:
    table = _element(parent, "Option", type="Map")
    for name, value in settings.items():
        _element(table, "Option", type="QString", name=name, value=value)


def _rgba(colour: str) -> str:
    return ",".join(map(str, bytes.fromhex(f"{colour[1:]}ff")))


def _element(parent: Element | None, tag: str, /, **attributes: object) -> Element:
    texts = {name: _NOT_IN_XML.sub("\ufffd", str(value)) for name, value in attributes.items()}
    return Element(tag, texts) if parent is None else SubElement(parent, tag, texts)
