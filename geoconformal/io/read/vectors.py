"""Vector files: GeoPackage, Shapefile, GeoJSON, FlatGeobuf, GeoParquet and whatever GDAL reads."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import ShapelyError

from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.io.paths import choose_layer, layer_option, plain_path

PARQUET_SUFFIXES = (".parquet", ".geoparquet")


class Layer(NamedTuple):
    """A vector layer, and how GDAL opens it."""

    source: str
    name: str | None
    shape: str | None  # GDAL's type of geometry, or None for a plain table

    def may_hold(self, shape: str) -> bool:
        """Whether its features may have this shape."""
        return self.shape is not None and (shape in self.shape or "Unknown" in self.shape)


def read_vector(path: Path, layer: str | None, role: str, shape: str) -> pd.DataFrame:
    """A GeoDataFrame, or a DataFrame if the file has no geometry.

    Among several layers, the only one with features of this `shape` needs no choosing.
    """
    with _errors_explained(path):
        if path.suffix.lower() in PARQUET_SUFFIXES:
            return _read_parquet(path)
        with plain_path(path) as plain:
            layers = _layers(plain)
            if not layers:
                raise DataLayerError("it has no layers")
            chosen = layers[
                choose_layer(_candidates(layers, layer, path, role, shape), layer, path, role)
            ]
            frame = pyogrio.read_dataframe(chosen.source, chosen.name, fid_as_index=True)
            stored = _stored_features(plain)
    if stored > len(frame):
        raise InputError(
            f"{path.name} should hold {stored:,} features, but only {len(frame):,} can be "
            "read. It is cut short or malformed; export it again."
        )
    # IDs that are more than row numbers are what results get joined by.
    keyed = path.suffix.lower() == ".gpkg" and "fid" not in frame
    keyed = keyed and not np.array_equal(frame.index, np.arange(len(frame)) + 1)
    return frame if keyed else frame.reset_index(drop=True)


def vector_layers(path: Path) -> dict[str, Layer]:
    """A file's vector layers by name; none if it has only rasters."""
    with plain_path(path) as plain:
        try:
            return _layers(plain)
        except DataSourceError:
            return {}


@contextmanager
def _errors_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except UnicodeDecodeError as error:
        raise InputError(f"The text in {path.name} is not UTF-8. Save it again so.") from error
    except (
        DataSourceError,
        DataLayerError,
        ShapelyError,
        zipfile.BadZipFile,
        ValueError,
        OSError,
    ) as error:
        raise InputError(
            f"{path.name} cannot be read ({str(error).split('; ')[0]}). Give a GeoPackage, "
            "Shapefile, GeoJSON, FlatGeobuf, Parquet, CSV, Excel or raster file that is whole."
        ) from error


def _candidates(
    layers: dict[str, Layer], layer: str | None, path: Path, role: str, shape: str
) -> list[str]:
    """The layers to choose from."""
    if layer is not None or len(layers) == 1:
        return list(layers)
    filled = [
        name
        for name, each in layers.items()
        if pyogrio.read_info(each.source, each.name, force_feature_count=True)["features"]
    ]
    suitable = [name for name in filled if layers[name].may_hold(shape)]
    if len(suitable) == 1 and len(filled) > 1:
        notify(
            "layer-chosen",
            f"Read the layer {suitable[0]!r} of {path.name}, its only one of {shape.lower()}s. "
            "For another, use ",
            layer_option(role),
            ".",
        )
    return suitable or filled or list(layers)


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


def _layers(path: Path) -> dict[str, Layer]:
    if path.suffix.lower() == ".zip":
        # GDAL looks only at the top of an archive, and people zip folders.
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name.lower().endswith(".shp")]
        members = [name for name in members if not name.startswith("__MACOSX/")]
        stems = [Path(name).stem for name in members]
        names = stems if len(set(stems)) == len(stems) else members
        sources = [f"/vsizip/{path.as_posix()}/{member}" for member in members]
        if members:
            return {
                name: Layer(source, None, pyogrio.list_layers(source)[0][1])
                for name, source in zip(names, sources, strict=True)
            }
    # QGIS keeps its styles in a table of the same file.
    listed = [pair for pair in pyogrio.list_layers(path) if pair[0] != "layer_styles"]
    return {name: Layer(str(path), name, shape) for name, shape in listed}
