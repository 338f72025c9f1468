"""Vector files: GeoPackage, Shapefile, GeoJSON, FlatGeobuf, GeoParquet and whatever GDAL reads."""

import json
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from geoconformal.errors import InputError
from geoconformal.io.paths import choose_layer

PARQUET_SUFFIXES = (".parquet", ".geoparquet")


def read_vector(path: Path, layer: str | None, role: str = "") -> pd.DataFrame:
    """A GeoDataFrame, or a DataFrame if the file has no geometry."""
    if path.suffix.lower() == ".xls":
        raise InputError(f"{path.name} is in Excel's old format. Save it as .xlsx or as CSV.")
    try:
        if path.suffix.lower() in PARQUET_SUFFIXES:
            return _read_parquet(path)
        layers = _layers(path)
        if not layers:
            raise DataLayerError("it has no layers")
        name = choose_layer(list(layers), layer, path, role)
        frame = gpd.read_file(layers[name][0], layer=layers[name][1], fid_as_index=True)
        if (stored := _stored_features(path)) > len(frame):
            raise InputError(
                f"{path.name} should hold {stored:,} features, but only {len(frame):,} can be "
                "read. It is cut short or malformed; export it again."
            )
        # IDs that are more than row numbers are what results get joined by.
        keyed = path.suffix.lower() == ".gpkg" and "fid" not in frame
        keyed = keyed and not np.array_equal(frame.index, np.arange(len(frame)) + 1)
        return frame if keyed else frame.reset_index(drop=True)
    except InputError:
        raise
    except UnicodeDecodeError as error:
        raise InputError(f"The text in {path.name} is not UTF-8. Save it again so.") from error
    except (DataSourceError, DataLayerError, zipfile.BadZipFile, ValueError, OSError) as error:
        raise InputError(
            f"{path.name} cannot be read ({str(error).split(';')[0]}). Give a GeoPackage, "
            "Shapefile, GeoJSON, FlatGeobuf, Parquet, CSV, Excel or raster file that is whole."
        ) from error


def _stored_features(path: Path) -> int:
    """How many features there are in the formats of which GDAL skips bad ones without a word."""
    if path.suffix.lower() == ".fgb":
        return int(pyogrio.read_info(path)["features"])
    if path.suffix.lower() not in (".geojson", ".json"):
        return 0
    try:
        # Each object shrinks to its number of features, so a large file takes little memory.
        return int(
            json.loads(path.read_bytes(), object_hook=lambda node: len(node.get("features", ())))
        )
    except (ValueError, TypeError):  # GDAL takes some files that are not strict JSON.
        return 0


def _read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet  # Slow to import, and seldom needed.

    spatial = b"geo" in (parquet.read_schema(path).metadata or {})
    return gpd.read_parquet(path) if spatial else pd.read_parquet(path)


def _layers(path: Path) -> dict[str, tuple[str, str | None]]:
    """Each layer's name, with the source and layer that GDAL opens it by."""
    if path.suffix.lower() == ".zip":
        # GDAL looks only at the top of an archive, and people zip folders.
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name.lower().endswith(".shp")]
        members = [name for name in members if not name.startswith("__MACOSX/")]
        stems = [Path(name).stem for name in members]
        names = stems if len(set(stems)) == len(stems) else members
        if members:
            return {
                name: (f"/vsizip/{path.resolve().as_posix()}/{member}", None)
                for name, member in zip(names, members, strict=True)
            }
    # QGIS keeps its styles in a table of the same file.
    names = [name for name, _ in pyogrio.list_layers(path) if name != "layer_styles"]
    return {name: (str(path), name) for name in names}
