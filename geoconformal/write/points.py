"""Writing points or zones to a file, in the format that its suffix names."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import geopandas as gpd
import pandas as pd

from geoconformal.common import checks
from geoconformal.common.feedback import notify
from geoconformal.common.hidden_paths import InputFile, find_inputs
from geoconformal.errors import InputError, Option, OutputExistsError
from geoconformal.read.formats.vectors import (
    PARQUET_SUFFIXES,
    STYLE_TABLE,
    VECTOR_KINDS,
    is_database,
    raster_tables,
    table_kinds,
)
from geoconformal.read.paths import PathLike
from geoconformal.read.points import read_points
from geoconformal.read.table import ReadOptions, with_geometry
from geoconformal.write import spreadsheets
from geoconformal.write.columns import with_field_types, with_valid_names
from geoconformal.write.geopackage import check_layer_name, remove_layer
from geoconformal.write.qml import vector_style
from geoconformal.write.staging import is_same_file, output_path, publishing, remove, staged
from geoconformal.write.styles import Sidecar
from geoconformal.write.vectors import DRIVERS, write_vector, write_waypoints

INPUTS = "geoconformal_hidden_inputs"
"""The key of a frame's `attrs` that lists the files which it was made from, as hidden paths."""
LOCATION = "geoconformal_location"
"""The key that holds the CRS and the coordinate columns of a frame without geometry."""
SUBJECT = "geoconformal_subject"
"""The key that holds the level of a frame's intervals, and their value's name and unit."""

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
SUFFIXES = (*DRIVERS, *PARQUET_SUFFIXES, *_DELIMITERS, ".xlsx", ".gpx")


def write_points(
    frame: pd.DataFrame,
    path: PathLike,
    *,
    layer: str | None = None,
    overwrite: bool = False,
    style: bool = True,
) -> Path:
    """Write points or zones to a file, in the format that its name asks for.

    A format that would lose some of the data is refused.

    Parameters
    ----------
    frame : GeoDataFrame or DataFrame
        The result of `predict` or `zonal_mean`, for example, or a validation's `uncovered`.
    path : str or path
        It ends in .gpkg, .shp, .zip, .geojson, .json, .fgb, .parquet, .csv, .tsv or .xlsx; or
        in .gpx, for a GPS.
    layer : str, optional
        The layer or sheet; by default the file's name. A GeoPackage keeps its other layers, and
        takes a new one without `overwrite`.
    overwrite : bool
        Replace what is there. An input is never replaced.
    style : bool
        Write a QGIS style beside the file, or inside a GeoPackage of several layers: zones are
        coloured by their prediction, and points by their width. Someone else's style is kept.

    Returns
    -------
    pathlib.Path
        The path.

    Examples
    --------
    >>> import geoconformal as gc
    >>> check = gc.ConformalKriging().fit("data/wells.geojson", "zinc").validate()
    >>> gc.write_points(check.uncovered, "missed.gpkg").name
    'missed.gpkg'
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"write_points takes a GeoDataFrame or DataFrame, not a {type(frame).__name__}."
        )
    inputs = find_inputs(frame.attrs.get(INPUTS, ()), Path(path).expanduser().absolute().parent)
    target = points_path(path, layer, overwrite, inputs)
    suffix, unnamed, layer = Path(path).suffix.lower(), layer is None, layer or target.stem
    if unnamed and _is_geopackage(target, suffix) and _kind_of(layer, target) is None:
        notify(
            "layer-added", f"{path} keeps the layers that it had, and gains the layer {layer!r}."
        )
    labelled = any(frame.index.names) or frame.index.dtype.kind not in "iu"
    frame = frame.reset_index(drop=not labelled, allow_duplicates=True)
    crs, columns = frame.attrs.get(LOCATION, (None, ()))
    tags, frame.attrs = frame.attrs.get(SUBJECT, {}), {}
    if "classes" in tags and "classes" in frame:
        frame["classes"] = frame["classes"].map("; ".join)
    spatial = suffix in (*DRIVERS, ".gpx") or (suffix in PARQUET_SUFFIXES and crs is not None)
    if spatial and not isinstance(frame, gpd.GeoDataFrame):
        x, y = (columns * 2)[:2] if columns and set(columns) <= set(frame.columns) else (None, None)
        points = read_points(frame, ReadOptions(crs=crs, x=x, y=y, of="output"))
        frame = with_geometry(frame, points.x, points.y, points.crs)
    frame = with_valid_names(frame, suffix, DRIVERS.get(suffix))
    with publishing(overwrite):
        if suffix == ".gpx":
            write_waypoints(frame, target)
        elif suffix in (*_DELIMITERS, ".xlsx"):
            _write_spreadsheet(spreadsheets.flatten(frame), target, suffix, layer)
        else:
            write = _write_geopackage if suffix == ".gpkg" else _write_one_layer
            write(frame, target, suffix, layer, vector_style(frame, tags) if style else None)
    return Path(path)


def _write_spreadsheet(table: pd.DataFrame, target: Path, suffix: str, layer: str) -> None:
    with staged(target, suffix) as draft:
        if suffix in _DELIMITERS:
            spreadsheets.write_text(table, draft, _DELIMITERS[suffix])
        else:
            spreadsheets.write_excel(table, draft, layer)


def _write_one_layer(
    frame: pd.DataFrame, target: Path, suffix: str, layer: str, style: Element | None
) -> None:
    if style is not None:
        Sidecar(target).warn_if_taken()
    Sidecar(target).write(style)
    if suffix in DRIVERS:
        write_vector(frame, target, suffix, layer, {})
    else:
        with staged(target, suffix) as draft:
            with_field_types(frame, None).to_parquet(draft, index=False)


def _write_geopackage(
    frame: pd.DataFrame, target: Path, suffix: str, layer: str, style: Element | None
) -> None:
    """Write a layer, with its style beside the file if that would style nothing else.

    A style inside is a further layer to other programs, and geopandas warns of it on reading.
    """
    sidecar, kinds = Sidecar(target), table_kinds(target) if is_database(target) else {}
    layers = [name for name, kind in kinds.items() if kind in VECTOR_KINDS]
    is_alone = all(name.casefold() == layer.casefold() for name in layers)
    if is_alone and sidecar.rival is None and not raster_tables(target):
        sidecar.write(style)
        write_vector(frame, target, suffix, layer, {})
        return
    # The style beside the file was written for its first layer, and now moves inside.
    moved = dict.fromkeys(layers[:1] if sidecar.style is not None else [], sidecar.style)
    sidecar.write(None)
    write_vector(frame, target, suffix, layer, moved | {layer: style})


def remove_output(target: Path) -> None:
    """Remove an earlier output with its style. A GeoPackage keeps the layers that a user added."""
    Sidecar(target).write(None)
    kinds = table_kinds(target) if is_database(target) else {}
    layers = {name.casefold() for name, kind in kinds.items() if kind in VECTOR_KINDS}
    if layers - {target.stem.casefold(), STYLE_TABLE} or raster_tables(target):
        remove_layer(target, target.stem)
    else:
        remove(target)


def points_path(
    path: PathLike, layer: str | None, overwrite: bool, inputs: Sequence[InputFile]
) -> Path:
    """Check that points may and can be written here, and return the resolved path."""
    given = Path(path).expanduser()
    suffix = checks.choice("file type", given.suffix.lower(), SUFFIXES)
    if suffix == ".xlsx":
        spreadsheets.check_replaceable(given, layer)
    if _is_geopackage(given, suffix):
        target = _existing_geopackage_path(given, layer, overwrite, inputs)
    else:
        target = output_path(given, overwrite, inputs)
    if suffix == ".gpkg":
        check_layer_name(layer, target)
    return target


def _existing_geopackage_path(
    given: Path, layer: str | None, overwrite: bool, inputs: Sequence[InputFile]
) -> Path:
    """Check that this layer may be written into a GeoPackage, and return the resolved path."""
    name = layer or given.resolve().stem
    kind = _kind_of(name, given)
    if kind not in (None, *VECTOR_KINDS) or (kind and name.casefold() == STYLE_TABLE):
        raise OutputExistsError(
            f"In {given}, {name!r} is a raster or another table that is no vector layer, and is "
            f"never replaced. Name another layer with {Option('layer', of='output')}."
        )
    if layer is not None:
        if kind is None:
            return output_path(given, overwrite=True, in_place=True)  # It replaces nothing.
        if not overwrite:
            raise OutputExistsError(
                f"{given} already has a layer {layer!r}. Use {Option('overwrite', True)}."
            )
        # A reading that named its layer protects only that one.
        read = [each for source, each in inputs if is_same_file(given, source)]
        if all(each is not None and each.casefold() != layer.casefold() for each in read):
            inputs = ()
    return output_path(given, overwrite, inputs, in_place=True)


def _is_geopackage(path: Path, suffix: str) -> bool:
    return suffix == ".gpkg" and is_database(path)


def _kind_of(layer: str, path: Path) -> str | None:
    """The type of a GeoPackage's table of this name, ignoring case; None if there is none."""
    return {name.casefold(): kind for name, kind in table_kinds(path).items()}.get(layer.casefold())
