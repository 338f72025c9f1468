"""Fitting a frame's columns to a format: their names, their types, and what it cannot hold."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pandas.api.types import infer_dtype

from geoconformal.common.columns import plain_column
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError

SHAPEFILE = "ESRI Shapefile"

_RESULTS = ("lower", "upper", "width", "prediction", "distance", "supported", "covered")
# SQLite allows 2,000, with the ID and the geometry. A Shapefile's header has room for 2,046.
_MOST_COLUMNS = {"GPKG": 1998, SHAPEFILE: 2046}
# As `infer_dtype` names them.
_NO_FIELD_TYPE = ("mixed", "mixed-integer", "timedelta64", "complex", "interval")


def with_valid_names(frame: pd.DataFrame, suffix: str, driver: str | None) -> pd.DataFrame:
    """Make column names unique and short enough for the format. Results keep theirs first."""
    limit = 10 if driver == SHAPEFILE else 1000
    old = [str(name) for name in frame.columns]
    new, taken = list(old), set()
    precedence = [(name not in _RESULTS, len(name.encode()) > limit) for name in old]
    for i in sorted(range(len(old)), key=precedence.__getitem__):
        if frame.dtypes.iloc[i] == "geometry":
            continue
        for attempt in range(len(old) + 1):
            tail = f"_{attempt}" if attempt else ""
            new[i] = old[i].encode()[: limit - len(tail)].decode(errors="ignore") + tail
            if (key := new[i].casefold() if driver else new[i]) not in taken:
                break
        taken.add(key)
    if changes := [f"{a!r} as {b!r}" for a, b in zip(old, new, strict=True) if a != b]:
        rule = "at most 10 characters and " if limit == 10 else ""
        notify(
            "columns-renamed",
            f"Names in a {suffix} file must be {rule}distinct. Wrote {', '.join(changes)}.",
        )
    return frame.set_axis(new, axis=1)


def with_field_types(frame: pd.DataFrame, driver: str | None) -> pd.DataFrame:
    """Convert columns to types that a GDAL driver holds, or with no driver, that Parquet does.

    What no type holds becomes text.
    """
    frame = frame.copy()
    for name, column in frame.items():
        if name != getattr(frame, "active_geometry_name", None):
            column = _storable(column)
            frame[name] = _for_gdal(column, driver) if driver else column
    return frame


def as_timestamps(column: pd.Series) -> pd.Series | None:
    """A column of timestamps in pandas' own type, however it is stored; None for any other."""
    column = plain_column(column)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind == "M":
        return column.astype(column.cat.categories.dtype)
    if column.dtype == object and infer_dtype(column) == "datetime":  # as with several zones
        zoned = all(each.tzinfo for each in column.dropna())
        return pd.to_datetime(column, utc=True) if zoned else None
    return column if column.dtype.kind == "M" else None


def lie_outside(dates: pd.Series, first_day: str) -> bool:
    """Whether any date is before that day or after the year 9999."""
    days = dates.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
    return bool(np.any((days < np.datetime64(first_day)) | (days > np.datetime64("9999-12-31"))))


def dates_as_text(dates: pd.Series) -> pd.Series:
    """Dates in ISO 8601, with the time of day if any has one."""
    if dates.dt.tz is not None:
        return dates.map(pd.Timestamp.isoformat, na_action="ignore").astype("string")
    values = dates.to_numpy()
    known = values[~np.isnat(values)]
    unit = next((e for e in ("D", "s") if np.all(known == known.astype(f"datetime64[{e}]"))), None)
    texts = np.datetime_as_string(values, unit)  # type: ignore[arg-type]
    return pd.Series(texts, dates.index, "string").mask(dates.isna())


def check_format_holds(frame: gpd.GeoDataFrame, driver: str) -> None:
    """Refuse a frame of which something would not read back from a GDAL driver's file."""
    sizes = np.abs(frame.select_dtypes("floating").to_numpy(np.float64, na_value=np.nan))
    texts = [text for _, column in frame.items() if column.dtype.kind in "OU" for text in column]
    texts = [text for text in texts if isinstance(text, str)]
    losses, better = [], "a GeoPackage"
    if driver in ("GeoJSON", SHAPEFILE) and (count := int(np.isinf(sizes).sum())):
        losses.append(counted(count, "infinite value"))
    if driver == SHAPEFILE:
        if np.any(((sizes > 0) & (sizes < 1e-8)).any(axis=0) & ~(sizes > 1e-6).any(axis=0)):
            losses.append("values so small that they need more than 15 decimals")
        if np.any(np.isfinite(sizes) & (sizes >= 1e23)):
            losses.append("numbers of more than 23 digits")
        if count := sum(len(text.encode()) > 254 for text in texts):
            losses.append(f"{counted(count, 'text')} of more than 254 bytes")
    if any("\0" in text for text in texts):
        losses, better = [*losses, "the character NUL"], "Parquet"
    if (count := frame.shape[1] - 1) > _MOST_COLUMNS.get(driver, count):
        losses.append(f"more than {_MOST_COLUMNS[driver]:,} columns, and there are {count:,}")
        better = "Parquet"
    if losses:
        raise InputError(f"{driver} cannot hold {', or '.join(losses)}. Write {better} instead.")


def _storable(column: pd.Series) -> pd.Series:
    if column.dtype == "geometry":
        return pd.Series(shapely.to_wkt(column.to_numpy(), rounding_precision=-1), column.index)
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    return _as_text(column) if infer_dtype(values) in _NO_FIELD_TYPE else column


def _for_gdal(column: pd.Series, driver: str) -> pd.Series:
    if column.dtype.kind in "iu":
        # GDAL has no unsigned type, and reads wider fields of a Shapefile as floats.
        limit = 10**17 if driver == SHAPEFILE else 2**63
        ends = column.dropna().agg(["min", "max"]) if column.count() else []
        return column if all(-limit <= int(end) < limit for end in ends) else _as_text(column)
    if column.dtype == np.float16:
        return column.astype(np.float32)
    if (dates := as_timestamps(column)) is None:
        return _as_text(column) if isinstance(column.dtype, pd.PeriodDtype) else column
    if driver == SHAPEFILE or lie_outside(dates, "0001-01-01"):
        return dates_as_text(dates)
    if dates.dt.tz is None:
        return dates
    # A GeoPackage's times must be in UTC, and elsewhere GDAL holds offsets in quarters of an hour.
    offsets = (dates.dt.tz_localize(None) - dates.dt.tz_convert(None)).dt.total_seconds()
    return dates.dt.tz_convert("UTC") if driver == "GPKG" or (offsets % 900 > 0).any() else dates


def _as_text(column: pd.Series) -> pd.Series:
    return column.astype(object).map(str, na_action="ignore").astype("string")
