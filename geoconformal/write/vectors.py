"""Writing vector files through GDAL, and reading them back to check that they are whole."""

import re
import shutil
import sqlite3
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import CRSError

from geoconformal.errors import InputError
from geoconformal.geo.crs import is_on_earth
from geoconformal.read.formats.vectors import is_database
from geoconformal.read.paths import is_plain
from geoconformal.write.columns import SHAPEFILE, check_format_holds, with_field_types
from geoconformal.write.geopackage import add_styles, merge_draft, merge_failed, start_draft
from geoconformal.write.staging import scratch, staged, write_failed
from geoconformal.write.styles import Styles

_GPX_NAMESPACE = "http://www.topografix.com/GPX/1/1"
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

DRIVERS = {
    ".gpkg": "GPKG",
    ".shp": SHAPEFILE,
    ".zip": SHAPEFILE,
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".fgb": "FlatGeobuf",
}


def write_vector(
    frame: gpd.GeoDataFrame, target: Path, suffix: str, layer: str, styles: Styles
) -> None:
    """Replace the target, or if it is a GeoPackage, only that layer and those styles inside it."""
    frame = with_field_types(frame, DRIVERS[suffix])
    check_format_holds(frame, DRIVERS[suffix])
    if DRIVERS[suffix] == "GeoJSON":
        frame = _in_geojson_crs(frame)
    try:
        if suffix == ".gpkg" and is_database(target):
            with scratch(target, suffix) as draft:
                with _through_plain_path(draft) as plain:
                    start_draft(plain, target)
                    _write(frame, plain, target, layer)
                merge_draft(draft, target, layer, styles)
            return
        with staged(target, suffix) as draft, _through_plain_path(draft) as plain:
            _write(frame, plain.with_suffix(".shp") if suffix == ".zip" else plain, target, layer)
            if suffix == ".zip":
                _zip_parts(plain, Path(layer).name)
            elif suffix == ".gpkg":
                add_styles(plain, styles)
    except (DataSourceError, DataLayerError) as error:
        raise write_failed(target, error) from error
    except CRSError as error:
        raise InputError(
            f"{target.name} cannot be given this CRS, which only WKT 2 can hold. Write .parquet, "
            "or first convert the points with frame.to_crs(4326)."
        ) from error
    except sqlite3.Error as error:
        raise merge_failed(target, error) from error


def write_waypoints(frame: gpd.GeoDataFrame, target: Path) -> None:
    """Write points as GPX. Each is named by its rank or its row, and described by its columns."""
    if not is_on_earth(frame.crs) or not (frame.geom_type == "Point").all():
        raise InputError(
            "A .gpx file holds only points whose CRS converts to degrees. Write a GeoPackage."
        )
    places = frame.geometry.to_crs(4326).to_numpy()
    if not len(places) or not np.isfinite(shapely.bounds(places)).all():
        raise InputError(
            "A .gpx file needs one or more points, each with a place. Leave out any that are "
            "empty, or write a GeoPackage."
        )
    table = frame.drop(columns=frame.active_geometry_name).astype(object)  # Integers stay whole.
    names = table["rank"] if "rank" in table else range(1, len(table) + 1)
    facts = ["; ".join(f"{key}: {e}" for key, e in row.items()) for _, row in table.iterrows()]
    # Not through GDAL, whose GPX driver does not report a full disk, and in some versions of
    # pyogrio stores the name as the elevation.
    root = ElementTree.Element("gpx", version="1.1", creator="geoconformal", xmlns=_GPX_NAMESPACE)
    for place, name, description in zip(places, names, facts, strict=True):
        waypoint = ElementTree.SubElement(root, "wpt", lat=f"{place.y:.9f}", lon=f"{place.x:.9f}")
        for tag, text in ("name", str(name)), ("desc", description):
            ElementTree.SubElement(waypoint, tag).text = _NOT_IN_XML.sub(" ", text)
    ElementTree.indent(root)
    with staged(target) as draft:
        draft.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _in_geojson_crs(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The frame in a CRS that GeoJSON can name: its own if that has an EPSG code, else degrees."""
    if not is_on_earth(frame.crs):
        raise InputError(
            "GeoJSON would read back as degrees, and these coordinates have no CRS that converts "
            "to degrees. Write a GeoPackage."
        )
    code = frame.crs.to_epsg() or 4326
    # A CRS may equal that of a code and yet not state the code, which is all that GDAL writes.
    return frame.to_crs(code).set_crs(code, allow_override=True)


@contextmanager
def _through_plain_path(draft: Path) -> Iterator[Path]:
    """Yield the draft's path, or if pyogrio would misread it, a temporary one to copy from."""
    if is_plain(draft):
        yield draft
        return
    with tempfile.TemporaryDirectory(prefix="geoconformal-") as folder:
        yield Path(folder, draft.name)
        for part in Path(folder).iterdir():
            shutil.copyfile(part, draft.with_name(part.name))


def _write(frame: gpd.GeoDataFrame, path: Path, target: Path, layer: str) -> None:
    driver = DRIVERS[path.suffix]
    options: dict[str, str] = {}
    if driver == "GPKG":
        # A user's column of either name would be taken for the row's ID or its geometry.
        names = {name.casefold() for name in frame.columns}
        for option, name in (("FID", "fid"), ("GEOMETRY_NAME", "geom")):
            options[option] = next(n for k in range(99) if (n := name + "_" * k) not in names)
    elif driver == "FlatGeobuf" and len(frame):
        # The index would reorder the rows. With no rows and no index, older GDAL writes no header.
        options["SPATIAL_INDEX"] = "NO"
    # The GDAL in many installed GIS programs warns of the newest GeoPackage version.
    version = {"VERSION": "1.2"} if driver == "GPKG" else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # Planar data have none.
        pyogrio.write_dataframe(
            frame, path, layer, driver, dataset_options=version, layer_options=options
        )
    if not _is_whole(frame, path, layer, driver):
        raise write_failed(target, "some of it did not reach the disk")


def _zip_parts(archive_path: Path, stem: str) -> None:
    """Move the Shapefile in the archive's folder into the archive, with its parts named `stem`."""
    parts = sorted(archive_path.parent.iterdir())
    with zipfile.ZipFile(archive_path, "w", zipfile.ZIP_DEFLATED) as archive:
        for part in parts:
            archive.write(part, stem + part.suffix)
            part.unlink()


def _is_whole(frame: gpd.GeoDataFrame, path: Path, layer: str, driver: str) -> bool:
    """Whether every row reads back. GDAL does not raise if the disk fills while it closes."""
    if driver == SHAPEFILE:
        table = path.with_suffix(".dbf")
        rows, start, length = np.fromfile(table, "<u4,<u2,<u2", 1, offset=4).tolist()[0]
        if not length or table.stat().st_size < start + rows * length:
            return False
        layer = path.stem
    indexed = pyogrio.read_info(path, layer)["capabilities"]["fast_spatial_filter"]
    if driver == "GPKG" and len(frame) and not indexed:
        return False
    back = pyogrio.read_dataframe(path, layer)
    drawn = [shapely.get_num_coordinates(each.geometry.array) > 0 for each in (frame, back)]
    return np.array_equal(*drawn)
