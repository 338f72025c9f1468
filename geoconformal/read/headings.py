"""What a table's headings say about coordinates, and which columns hold them.

Names are matched without their case, accents, punctuation or `QUALIFIERS`.
"""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pyproj import CRS

from geoconformal.common.arrays import Floats
from geoconformal.common.columns import matching
from geoconformal.common.feedback import note
from geoconformal.common.text import listed
from geoconformal.geo.crs import LONLAT
from geoconformal.read.table import Origin, ReadOptions

NAMES = {
    # Letters, which some countries' surveyors use the other way round.
    "x": "x xc xloc xlocation xpos xcoord xcoordinate xkoordinate coordx pointx",
    "y": "y yc yloc ylocation ypos ycoord ycoordinate ykoordinate coordy pointy",
    "easting": (
        "easting eastings east e utme "
        "rechtswert rechts ostwert ost oost oest øst østing est este leste itä "
        "восток 东坐标 東經距 東距 동향"
    ),
    "northing": (
        "northing northings north n utmn "
        "hochwert hoch nordwert nord noord norte norr pohjoinen "
        "север 北坐标 北距 북향"
    ),
    "longitude": (
        "lon long lng longitude lons xlong xlon navlon gpslongitude decimallongitude "
        "longitud longitudine longitudinea länge laenge längengrad laengengrad lengtegraad lengte "
        "lengdegrad længdegrad pituusaste długość délka hosszúság boylam bujur "
        "долгота довгота μήκος 经度 經度 経度 경도 ลองจิจูด kinhđộ"
    ),
    "latitude": (
        "lat latitude lats xlat navlat gpslatitude decimallatitude "
        "latitud latitudine latitudinea breite breitengrad breedtegraad breedte "
        "breddegrad leveysaste szerokość šířka szélesség enlem lintang "
        "широта πλάτος 纬度 緯度 위도 ละติจูด vĩđộ"
    ),
    "wkt": "wkt ewkt wkb geometry geom thegeom wktgeom geomwkt wkbgeometry",
    # Both coordinates in one column, in an order that the name gives or does not.
    "latitude, longitude": "latlon latlong latlng latitudelongitude yx",
    "longitude, latitude": "lonlat longlat lnglat longitudelatitude xy",
    "both": (
        "coordinates coordinate coords coord location geolocation position gps geopoint "
        "koordinaten coordonnées coordenadas coördinaten координаты 坐标 座標"
    ),
}

USUAL = "x y lon long lng longitude lat latitude easting northing east north"
"""Names that outrank the others, of which some also mean length and width."""

QUALIFIERS = (
    "coord coords coordinate coordinates koord koordinate coordonnée coordenada pos position loc "
    "location point pt collar hole bh well gps gnss map grid site station sample "
    "activity monitoring measure value va "
    "of the geo geographic geographische geografische geograficzna zeměpisná centroid center "
    "dec decimal dd dms ddm utm gk bng osgb osgb36 rd lv95 lv03 l93 lambert lambert93 mga itm nztm "
    "wgs wgs84 nad nad27 nad83 etrs etrs89 gda94 gda2020 sweref99 sirgas 84 83 27 89 93 zone"
)
"""Words that may stand beside a name: Site_Latitude, X_UTM, dec_long_va."""

LENGTHS = {
    1.0: "m meter meters metre metres",
    1e3: "km kilometer kilometers kilometre kilometres",
    0.3048: "ft foot feet usft ftus",
    1609.344: "mi mile miles",
}
"""The words for units of length, by their size in metres."""

PARTS = {
    "degrees": "d deg degs degree degrees grad grados degrés graus",
    "minutes": "min mins decmin minute minutes minuten minutos",
    "seconds": "sec secs second seconds sek sekunden segundos secondes",
    "hemisphere": "h hem hemi hemisphere dir direction ref ns ew we sn nors eorw",
}
"""The words for the parts of an angle that may have columns of their own."""


Key = TypeVar("Key")

AXES = {"x": 0, "easting": 0, "longitude": 0, "y": 1, "northing": 1, "latitude": 1}
GEOGRAPHIC = ("longitude", "latitude")


class Heading(NamedTuple):
    """What a heading says. Each field is empty where it says nothing."""

    kind: str = ""  # a key of `NAMES`
    part: str = ""  # a key of `PARTS`
    negative: bool = False  # whether it counts towards the west or the south
    metres: float = 0.0  # the size of its unit
    doubt: float = 0  # 0 for a usual name alone; the plainest heading is the likeliest


def words_of(text: str) -> list[str]:
    """Text in lower case without accents, split at punctuation and between camelCase words."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text.replace("º", "°"))
    letters = unicodedata.normalize("NFKD", text.casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in letters if unicodedata.category(c) != "Mn"))


def _meanings(table: dict[Key, str]) -> dict[str, Key]:
    return {"".join(words_of(word)): key for key, words in table.items() for word in words.split()}


_KINDS, _PARTS, _LENGTHS = _meanings(NAMES), _meanings(PARTS), _meanings(LENGTHS)
_QUALIFIERS = set(words_of(QUALIFIERS))
_SYSTEM = re.compile(r"(utm|epsg|zone|gk|z)?\d{2,5}[ns]?|epsg")
_COMPASS = {
    "longitude": ("e east", "w west oeste ouest ovest"),
    "latitude": ("n north", "s south sud sul sur"),
}
_SHORT_PARTS = {"m": "minutes", "mm": "minutes", "ss": "seconds"}
_MINUS = re.compile(r"(?i)neg|minus|(?<!\w)[-−](?!\s*\d)|[-−]\s*[)\]]")
_MULTIPLE = re.compile(r"(?:^|[(\[])\s*(\d+\.?\d*(?:e[+-]?\d+)?) *[A-Za-z_]+\s*(?:$|[)\]])")


@lru_cache(maxsize=1024)
def read_heading(name: str, unit: str = "") -> Heading:
    """Read a column's name, and the entry under it in a row of units."""
    name = re.sub(r"(?<![A-Za-z])deg(?:rees?)?S\b", "S", name)  # Lower case would make it a plural.
    name = re.sub(r"(?i)^(lat|long?)(deg|min|sec|hem|dd|mm|ss)$", r"\1_\2", name)
    name = re.sub(r"(?i)(?<=[a-z])collar$|^collar(?=[a-z])", r" \g<0> ", name).strip()  # XCOLLAR
    # O is west in the languages that say "longitud", and east in most others.
    name = re.sub(r"^((?i:longitud).*[^A-Za-z])O\b", r"\1W", name)
    main, *bracket = re.split(r"[(\[（]", name, maxsplit=1)
    words, notes = words_of(main), words_of(" ".join([*bracket, unit.replace("degS", "S")]))
    kind = _kind_of(words)
    others = [] if kind else [w for w in words if w not in _QUALIFIERS and not _SYSTEM.fullmatch(w)]
    kind = kind or _kind_of(others)
    if not kind:
        kind, others = _kind_among(others)
    elif kind in AXES:
        others = [word for word in others if _KINDS.get(word) != kind]
    # "X (Northing)" is a northing.
    said = {_KINDS.get(word, "") for word in notes if len(word) > 1} & AXES.keys() - {"x", "y"}
    if kind in ("x", "y") and len(said) == 1:
        kind = said.pop()
        if {_PARTS.get(word) for word in notes} & {"degrees"}:  # As in "degrees_north".
            kind = GEOGRAPHIC[AXES[kind]]
    elif kind == "both":
        kind = _KINDS.get("".join(notes), kind)
    details = [re.sub(r"^deg(?=[new]$)", "", word) for word in others + notes]  # degW
    part = next((_PARTS[word] for word in others if word in _PARTS), "")
    part = part or next((_PARTS[w] for w in notes if len(notes) == 1 and w in _PARTS), "")
    doubt = len(words) - 1 + (0 if {*words} & {*USUAL.split()} else 0.25)
    if kind in GEOGRAPHIC:
        ahead, back = (bool(set(each.split()) & {*details}) for each in _COMPASS[kind])
        if len(others) == 1 and others[0] in _SHORT_PARTS:
            part = _SHORT_PARTS[others[0]]
        elif others == ["s"] and kind == "longitude":
            part = "seconds"
        elif ahead and back and not notes:
            part = "hemisphere"
        elif _MINUS.search("".join(bracket) or unit):  # "West negative" is east positive.
            ahead, back = back, ahead
        if {*words} & {"dec", "decimal"}:  # The other pair is then in minutes and seconds.
            doubt = min(doubt, 0.25)
        return Heading(kind, part, back and not ahead, 0.0, doubt)
    metres = next((_LENGTHS[word] for word in details if word in _LENGTHS), 0.0)
    if multiple := _MULTIPLE.search(unit or name):  # As in "100 km".
        metres *= float(multiple[1])
    return Heading(kind, part, False, metres, doubt)


def _kind_of(words: list[str]) -> str:
    """The kind that these words spell together. LatS is not the plural, lats."""
    return "" if words[-1:] == ["s"] else _KINDS.get("".join(words), "")


def _kind_among(words: list[str]) -> tuple[str, list[str]]:
    """The axis that one word names, and the other words, if those are only units or directions."""
    for wanted in (GEOGRAPHIC, ("easting", "northing"), ("x", "y")):
        for word in (each for each in words if _KINDS.get(each) in wanted):
            rest = [each for each in words if each != word]
            if all(map(_describes, rest)) and not (len(word) == 1 and {*rest} & {*"nsew"}):
                return _KINDS[word], rest
    # A part of an angle, or its hemisphere, that does not say of which: "Min", "N/S".
    joined = "".join(words)
    return "", [joined] if joined in _PARTS else []


def _describes(word: str) -> bool:
    compass = ("n", "s", "e", "w", "north", "south", "east", "west", "x", "y")
    return word in {*_PARTS, *_LENGTHS, *_SHORT_PARTS} or word.removeprefix("deg") in compass


_PAIRS = [("x", "y"), ("easting", "northing"), GEOGRAPHIC, ("x", "northing"), ("easting", "y")]
_IN_ONE_COLUMN = ("latitude, longitude", "longitude, latitude", "both")


class Candidate(NamedTuple):
    """Columns that may place a table's rows: x and y, or one with both or with WKT."""

    columns: tuple[Any, ...]
    lonlat: bool = False


def heading_of(name: object, origin: Origin | None = None) -> Heading:
    """What a column's name says, with anything else that its source says of it."""
    if origin is None:
        return read_heading(str(name))
    return read_heading(origin.meanings.get(name) or str(name), origin.units.get(name, ""))


def locations(columns: Sequence[Any], origin: Origin | None = None) -> list[Candidate]:
    """The likeliest columns of coordinates, judged by their headings."""
    headings = [(name, heading_of(name, origin)) for name in columns]
    if wkt := [Candidate((name,)) for name, heading in headings if heading.kind == "wkt"]:
        return wkt
    whole = [(name, h) for name, h in headings if h.kind in AXES and h.part in ("", "degrees")]
    # Beside Lat_M, Lat_S is the seconds, and not degrees south.
    in_parts = {h.kind for _, h in headings if h.part == "minutes"}
    whole = [(n, h) for n, h in whole if not (h.kind in in_parts and h.negative and not h.part)]
    pairs = [
        (_doubt(a, first) + _doubt(b, second), Candidate((a, b), first.kind in GEOGRAPHIC))
        for a, first in whole
        for b, second in whole
        if (first.kind, second.kind) in _PAIRS
    ]
    if pairs:
        least = min(doubt for doubt, _ in pairs)
        # Degrees and projected coordinates both stay, for the CRS to choose between.
        best = {
            each.lonlat: min(d for d, e in pairs if e.lonlat == each.lonlat) for _, each in pairs
        }
        return [e for doubt, e in pairs if doubt == best[e.lonlat] and (doubt == 0 or least > 0)]
    return [Candidate((name,), True) for name, h in headings if h.kind in _IN_ONE_COLUMN]


def candidates(
    columns: Sequence[Any], options: ReadOptions, origin: Origin | None = None
) -> list[Candidate]:
    """The possible locations: the named columns, else the observations', else by their headings."""
    named = options.usual.columns if options.x is None else (options.x, options.y)
    found = [
        Candidate(pair, all(heading_of(name, origin).kind in GEOGRAPHIC for name in pair))
        for pair in itertools.product(*(matching(columns, name) for name in named))
        if len(pair) == 2
    ]
    return found if found or options.x is not None else locations(columns, origin)


def _doubt(name: object, heading: Heading) -> float:
    """How unlikely a heading is to be a coordinate. E and N alone often are not: N is nitrogen."""
    return 9 if str(name).strip().upper() in ("E", "N") else heading.doubt


def heading_factor(values: Floats, heading: Heading, name: Any, crs: CRS | None) -> float:
    """What converts x or y from the direction and the unit that its heading states to the CRS's."""
    if heading.negative and np.any(values > 0):  # Negative numbers under "°W" only say west twice.
        towards = "west" if heading.kind == "longitude" else "south"
        note("coordinates", f"{name!r} was read as degrees {towards}")
        return -1.0
    if heading.metres and crs is not None and crs.is_projected:
        unit = crs.axis_info[0]
        # The kinds of foot differ by far less than this, and a heading means the CRS's own.
        if abs((factor := heading.metres / unit.unit_conversion_factor) - 1) > 1e-3:
            note("coordinates", f"{name!r} was converted to the CRS's {unit.unit_name}")
            return float(factor)
    return 1.0


def crs_of_degrees(columns: tuple[Any, ...], options: ReadOptions) -> CRS:
    """The CRS of longitudes and latitudes that have none."""
    usual = options.usual
    if usual.crs and (usual.crs.is_geographic or columns == usual.columns):
        return usual.crs
    note("coordinates", f"{listed(columns)} were taken as WGS 84 degrees")
    return LONLAT
