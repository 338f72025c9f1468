"""Styles in QML, QGIS's XML format: ramps, classes, numbers, and triangles for missed points.

Each starts with a digest of the rest. Once a person or QGIS has changed it, it is no longer ours.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from itertools import pairwise
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoconformal.common.arrays import Floats
from geoconformal.common.colours import (
    CONTOURS,
    GREY,
    MISSES,
    ORANGE,
    OUTSIDE,
    class_colours,
    colour_range,
    is_in_values_unit,
    status_colours,
    stops_for,
)

_MARK = re.compile(r"<!-- Written by geoconformal for (\S*); sha256 (\w+) -->\n")
_NOT_IN_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_CLASSES = 5


def raster_style(
    number: int, band: str, values: NDArray[np.floating], tags: dict[str, str]
) -> Element:
    """A style that colours one band: by its classes, or over the range of some of its values."""
    root = _element(None, "qgis", version="3.22.0", styleCategories="Symbology|Rendering")
    pipe, unit = _element(root, "pipe"), _unit_of(band, tags)
    if band == "prediction" and "classes" in tags:
        renderer = _element(pipe, "rasterrenderer", type="paletted", band=number)
        palette = _element(renderer, "colorPalette")
        for code, (name, colour) in enumerate(class_colours(json.loads(tags["classes"])).items()):
            _element(palette, "paletteEntry", value=code, label=name, color=colour, alpha=255)
        return root
    low, high = (0, 1) if band.startswith("p_") else colour_range(values)
    ends, colours = {"classificationMin": low, "classificationMax": high}, stops_for(band)
    renderer = _element(pipe, "rasterrenderer", type="singlebandpseudocolor", band=number, **ends)
    # With this, QGIS finds the range of any other band that the user chooses.
    origin = _element(renderer, "minMaxOrigin")
    for name, value in (
        ("limits", "CumulativeCut"),
        ("cumulativeCutLower", "0.01"),
        ("cumulativeCutUpper", "0.99"),
    ):
        _element(origin, name).text = value
    shader = _element(
        _element(renderer, "rastershader"),
        "colorrampshader",
        colorRampType="INTERPOLATED",
        classificationMode=2,
        clip=0,
        minimumValue=low,
        maximumValue=high,
    )
    _ramp(shader, colours)
    stops = np.linspace(low, high, len(colours)).tolist()
    for value, label, colour in zip(stops, _labels(stops), colours, strict=True):
        _element(
            shader, "item", value=value, label=f"{label} {unit}".strip(), color=colour, alpha=255
        )
    # The legend's ends have no fixed text, so that they follow the band.
    legend = _element(shader, "rampLegendSettings", suffix=f" {unit}".rstrip(), orientation=2)
    digits = {
        "decimals": 3 + max(int(np.log10(max(abs(low), abs(high)) / (high - low))), 0),
        "rounding_type": 1,
    }
    _options(_element(legend, "numericFormat", id="basic"), digits)
    return root


def vector_style(frame: pd.DataFrame, tags: dict[str, str]) -> Element | None:
    """The style of a table of results, by the columns that it has; None for any other table."""
    if getattr(frame, "active_geometry_name", None) is None:
        return None
    dimensions = set(shapely.get_dimensions(frame.geometry.array).tolist())
    columns = set(frame.columns)
    root = _element(None, "qgis", version="3.22.0", styleCategories="Symbology")
    are_zones = 2 in dimensions
    if "contours" in tags and "level" in columns:
        _contours(root)
    elif 1 in dimensions:
        return None
    elif {"miss", "covered"} <= columns and not are_zones:
        _by_side(root, set(frame["miss"]))
    elif "classes" in tags and "prediction" in columns:
        _by_class(root, "prediction", class_colours(json.loads(tags["classes"])), are_zones)
    elif "limit" in tags and "status" in columns:
        _by_class(root, "status", status_colours(tags.get("side")), are_zones)
    elif "rank" in columns and "width" not in columns and tags and not are_zones:
        _numbered(root)
    elif {"lower", "upper", "width"} <= columns:
        # A zone is there for its mean, and a map of its width would be taken for that.
        name = "prediction" if are_zones and "prediction" in columns else "width"
        values = pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
        _graduated(root, name, values, _unit_of(name, tags), are_zones)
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


def _unit_of(band: str, tags: dict[str, str]) -> str:
    return tags.get("unit", "") if is_in_values_unit(band) else ""


def _by_class(root: Element, column: str, colours: dict[str, str], are_zones: bool) -> None:
    renderer = _element(root, "renderer-v2", type="categorizedSymbol", attr=column)
    categories, symbols = _element(renderer, "categories"), _element(renderer, "symbols")
    for name, colour in colours.items():
        _element(categories, "category", value=name, symbol=len(symbols), label=name, render="true")
        _filled(symbols, colour, are_zones)


def _numbered(root: Element) -> None:
    symbols = _element(_element(root, "renderer-v2", type="singleSymbol"), "symbols")
    _symbol(symbols, "marker", "#FFFFFF", name="circle", size=5)
    _element(_labelled(root, "rank"), "placement", placement=1, quadOffset=4)


def _contours(root: Element) -> None:
    symbols = _element(_element(root, "renderer-v2", type="singleSymbol"), "symbols")
    _symbol(symbols, "line", CONTOURS, line_color=_rgba(CONTOURS), line_width=0.3)
    settings = _labelled(root, "level")
    halo = {
        "bufferDraw": 1,
        "bufferSize": 0.8,
        "bufferColor": "255,255,255,255",
        "bufferOpacity": 1,
    }
    _element(settings[0], "text-buffer", **halo)
    # Along the line and on it, every so many millimetres.
    _element(settings, "placement", placement=2, placementFlags=9, repeatDistance=90)


def _labelled(root: Element, column: str) -> Element:
    """Label the features by a column. Returns the labels' settings."""
    root.attrib |= {"styleCategories": "Symbology|Labeling", "labelsEnabled": "1"}
    settings = _element(_element(root, "labeling", type="simple"), "settings")
    _element(
        settings, "text-style", fieldName=column, fontSize=9, textColor="0,0,0,255", textOpacity=1
    )
    return settings


def _filled(symbols: Element, colour: str, are_zones: bool) -> None:
    if are_zones:
        _symbol(symbols, "fill", colour, outline_color="255,255,255,255", outline_width=0.2)
    else:
        _symbol(symbols, "marker", colour, name="circle", size=2.6)


def _by_side(root: Element, sides: set[str]) -> None:
    renderer = _element(root, "renderer-v2", type="categorizedSymbol", attr="miss")
    categories, symbols = _element(renderer, "categories"), _element(renderer, "symbols")
    if OUTSIDE in sides:
        label = "Not in the set"
        _element(categories, "category", value=OUTSIDE, symbol=0, label=label, render="true")
        _symbol(symbols, "marker", ORANGE, name="diamond", size=3.6)
    for side, (marker, colour) in () if OUTSIDE in sides else MISSES.items():
        label, angle = f"{side.capitalize()} the interval", 0 if marker == "^" else 180
        _element(
            categories, "category", value=side, symbol=len(symbols), label=label, render="true"
        )
        _symbol(symbols, "marker", colour, name="equilateral_triangle", angle=angle, size=3.6)
    if sides - {*MISSES, OUTSIDE}:
        label = "Inside the interval"
        _element(categories, "category", value="", symbol=len(symbols), label=label, render="true")
        _symbol(symbols, "marker", GREY, name="circle", size=1.2, outline_style="no")


def _graduated(root: Element, column: str, values: Floats, unit: str, are_zones: bool) -> None:
    renderer = _element(root, "renderer-v2", type="graduatedSymbol", attr=column)
    ranges, symbols = _element(renderer, "ranges"), _element(renderer, "symbols")
    edges, known = np.linspace(*colour_range(values), _CLASSES + 1), values[~np.isnan(values)]
    # What lies in no class is not drawn, so the outer ones reach the extremes.
    edges[0], edges[-1] = known.min(initial=edges[0]), known.max(initial=edges[-1])
    labels = pairwise(_labels(edges.tolist()))
    # A file may round a value outward.
    edges[[0, -1]] += np.array([-1e-6, 1e-6]) * np.abs(edges[[0, -1]])
    pairs = pairwise(edges.tolist())
    classes = zip(pairs, labels, stops_for(column)[::2], strict=True)
    for (low, high), (least, most), colour in classes:
        label, ends = f"{least} – {most} {unit}".strip(), {"lower": low, "upper": high}
        _element(ranges, "range", symbol=len(symbols), label=label, render="true", **ends)
        _filled(symbols, colour, are_zones)
    _ramp(renderer, stops_for(column))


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


def _ramp(parent: Element, colours: tuple[str, ...]) -> None:
    """Add the colour ramp that QGIS offers when the user classifies again."""
    first, *middle, last = map(_rgba, colours)
    stops = ":".join(f"{k / (len(middle) + 1)};{each}" for k, each in enumerate(middle, 1))
    ramp = _element(parent, "colorramp", type="gradient", name="[source]")
    _options(ramp, {"color1": first, "color2": last, "stops": stops, "rampType": "gradient"})


def _options(parent: Element, settings: Mapping[str, object]) -> None:
    table = _element(parent, "Option", type="Map")
    for name, value in settings.items():
        _element(table, "Option", type="QString", name=name, value=value)


def _rgba(colour: str) -> str:
    return ",".join(map(str, bytes.fromhex(f"{colour[1:]}ff")))


def _element(parent: Element | None, tag: str, /, **attributes: object) -> Element:
    texts = {name: _NOT_IN_XML.sub("\ufffd", str(value)) for name, value in attributes.items()}
    return Element(tag, texts) if parent is None else SubElement(parent, tag, texts)
