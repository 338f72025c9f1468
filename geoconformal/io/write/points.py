"""Writing points or zones to a file, in the format that its suffix names."""

from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import pandas as pd
import shapely

from geoconformal.common import checks
from geoconformal.common.feedback import notify, recording
from geoconformal.errors import InputError, OutputExistsError
from geoconformal.io.atomic import is_same_file, output_path, staged
from geoconformal.io.geopackage import STYLE_TABLE, VECTOR_KINDS, is_database, table_kinds
from geoconformal.io.paths import InputFile, PathLike, as_input_files
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.points import read_points, with_geometry
from geoconformal.io.read.vectors import PARQUET_SUFFIXES
from geoconformal.io.write import spreadsheets
from geoconformal.io.write.geopackage import check_layer_name
from geoconformal.io.write.styles.places import put_beside
from geoconformal.io.write.styles.qml import vector_style
from geoconformal.io.write.vectors import DRIVERS, write_vector
from geoconformal.notices import Option

INPUTS = "geoconformal_inputs"
"""The key of a frame's `attrs` that lists the files which it was made from."""
LOCATION = "geoconformal_location"
"""The key that holds the CRS and the coordinate columns of a frame without geometry."""
SUBJECT = "geoconformal_subject"
"""The key that holds the level of a frame's intervals, and their value's name and unit."""

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
SUFFIXES = (*DRIVERS, *PARQUET_SUFFIXES, *_DELIMITERS, ".xlsx")
_RESULTS = ("lower", "upper", "width", "prediction", "distance", "supported", "covered")


def write_points(
    frame: pd.DataFrame,
    path: PathLike,
    *,
    layer: str | None = None,
    overwrite: bool = False,
    style: bool = True,
) -> Path:
    """Write points or zones to a file, in the format that its name asks for.

    Whatever a format cannot hold is announced with a warning.

    Parameters
    ----------
    frame : GeoDataFrame or DataFrame
        The result of `predict` or `zonal_mean`, for example, or a validation's `uncovered`.
    path : str or path
        It ends in .gpkg, .shp, .zip, .geojson, .json, .fgb, .parquet, .csv, .tsv or .xlsx.
    layer : str, optional
        The layer or sheet; by default the file's name. A GeoPackage keeps its other layers, and
        takes a new one without `overwrite`.
    overwrite : bool
        Replace what is there. An input is never replaced.
    style : bool
        Write a QGIS style, inside a GeoPackage or else beside the file: triangles for missed
        points, and otherwise colours by width. A style that someone else wrote is kept.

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
    target = points_path(path, layer, overwrite, as_input_files(frame.attrs.get(INPUTS, ())))
    suffix, unnamed, layer = Path(path).suffix.lower(), layer is None, layer or target.stem
    if unnamed and _is_geopackage(target, suffix) and _kind_of(layer, target) is None:
        notify(
            "layer-added", f"{path} keeps the layers that it had, and gains the layer {layer!r}."
        )
    labelled = any(frame.index.names) or frame.index.dtype.kind not in "iu"
    frame = frame.reset_index(drop=not labelled, allow_duplicates=True)
    crs, columns = frame.attrs.get(LOCATION, (None, ()))
    unit, frame.attrs = frame.attrs.get(SUBJECT, {}).get("unit", ""), {}
    spatial = suffix in DRIVERS or (suffix in PARQUET_SUFFIXES and crs is not None)
    if spatial and not isinstance(frame, gpd.GeoDataFrame):
        x, y = columns if len(columns) == 2 and set(columns) <= set(frame.columns) else (None, None)
        with recording(quiet=True):  # Any notices were given when the points were first read.
            points = read_points(frame, ReadOptions(crs=crs, x=x, y=y, role="output"))
        frame = with_geometry(frame, points.x, points.y, points.crs)
    frame = _rename(frame, suffix)
    look = vector_style(frame, unit) if style else None
    if suffix in DRIVERS:
        write_vector(_typed(frame), target, suffix, layer, look)
    else:
        _write_table(frame, target, suffix, layer)
    if suffix not in (".gpkg", *_DELIMITERS, ".xlsx"):
        put_beside(target, look)
    return Path(path)


def _write_table(frame: pd.DataFrame, target: Path, suffix: str, layer: str) -> None:
    with staged(target, suffix) as draft:
        if suffix in _DELIMITERS:
            spreadsheets.write_text(spreadsheets.flatten(frame), draft, _DELIMITERS[suffix])
        elif suffix == ".xlsx":
            spreadsheets.write_excel(spreadsheets.flatten(frame), draft, layer)
        else:
            _typed(frame).to_parquet(draft, index=False)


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
            "never replaced. Name another layer with ",
            Option("layer", of="output"),
            ".",
        )
    if layer is not None:
        if kind is None:
            return output_path(given, overwrite=True, in_place=True)  # It replaces nothing.
        if not overwrite:
            raise OutputExistsError(
                f"{given} already has a layer {layer!r}. Use ", Option("overwrite", True), "."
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


def _rename(frame: pd.DataFrame, suffix: str) -> pd.DataFrame:
    """Make column names unique and short enough for the format. Results keep theirs first."""
    limit = 10 if DRIVERS.get(suffix) == "ESRI Shapefile" else 1000
    old = [str(name) for name in frame.columns]
    new, taken = list(old), set()
    for i in sorted(
        range(len(old)), key=lambda i: (old[i] not in _RESULTS, len(old[i].encode()) > limit)
    ):
        if frame.dtypes.iloc[i] == "geometry":
            continue
        for attempt in range(len(old) + 1):
            tail = f"_{attempt}" if attempt else ""
            new[i] = old[i].encode()[: limit - len(tail)].decode(errors="ignore") + tail
            if (key := new[i].casefold() if suffix in DRIVERS else new[i]) not in taken:
                break
        taken.add(key)
    if changes := [f"{a!r} as {b!r}" for a, b in zip(old, new, strict=True) if a != b]:
        rule = "at most 10 characters and " if limit == 10 else ""
        notify(
            "columns-renamed",
            f"Names in a {suffix} file must be {rule}distinct. Wrote {', '.join(changes)}.",
        )
    return frame.set_axis(new, axis=1)


def _typed(frame: pd.DataFrame) -> pd.DataFrame:
    """Convert to text the columns that no field type holds: mixed, durations, more geometries."""
    frame = frame.copy()
    for name, column in frame.items():
        if column.dtype == "geometry" and name != getattr(frame, "active_geometry_name", None):
            frame[name] = shapely.to_wkt(column.to_numpy(), rounding_precision=-1)
        elif pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer", "timedelta64"):
            frame[name] = column.map(str, na_action="ignore").astype("string")
    return frame
