"""Writing points to CSV, TSV and Excel, in which text must never become a formula."""

import math
import re
import zipfile
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoconformal.errors import InputError, OutputExistsError
from geoconformal.io.read.coordinates.choice import locations
from geoconformal.io.read.table.text import FORMULA_START
from geoconformal.io.read.table.workbooks import sheet_names

_EXCEL_ROWS = 1_048_575
# A number with a sign is no formula, even where it is kept as text for the sake of its digits.
_FORMULA = re.compile(rf"(?!\s*[+-][0-9.,]*[0-9](?:[eE][+-]?[0-9]+)?\Z)\s*{FORMULA_START}")


def flatten(frame: pd.DataFrame) -> pd.DataFrame:
    """Replace the geometry by x and y columns, or by WKT if those would lose or hide something."""
    if not isinstance(frame, gpd.GeoDataFrame):
        return frame
    shapes = frame.geometry.to_numpy()
    table = pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
    found = [each for each in locations(list(table.columns)) if each.columns[1:] or not each.lonlat]
    if np.all(shapely.get_type_id(shapes) <= 0) and not shapely.has_z(shapes).any():
        xy = shapely.bounds(shapes)[:, :2]
        if not found and not {"x", "y", "lon", "lat"} & set(table.columns):
            names = ("lon", "lat") if frame.crs is not None and frame.crs.is_geographic else "xy"
            return table.assign(**dict(zip(names, xy.T, strict=True)))
        for columns, _ in found:
            stated = table[list(columns)].apply(pd.to_numeric, errors="coerce")
            if np.array_equal(stated.to_numpy(np.float64, na_value=np.nan), xy, equal_nan=True):
                return table
    wkt = shapely.to_wkt(shapes, rounding_precision=-1)
    return table.assign(**{frame.active_geometry_name if "wkt" in table else "wkt": wkt})


def write_text(table: pd.DataFrame, path: Path, delimiter: str) -> None:
    """Write UTF-8, with a byte-order mark only where Excel needs one to show the letters."""

    def guard(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    safe = table.apply(
        lambda column: column if column.dtype.kind in "biufmM" else column.map(guard)
    )
    text = safe.rename(columns=guard).to_csv(sep=delimiter, index=False, lineterminator="\r\n")
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def check_replaceable(path: Path, sheet_name: str | None) -> None:
    """Refuse to replace a workbook that has other sheets, which would be lost."""
    if not zipfile.is_zipfile(path):
        return
    names = sheet_names(path)
    if len(names) > 1 or (sheet_name and names != [_title(sheet_name)]):
        raise OutputExistsError(
            f"Replacing {path} would lose its sheets {', '.join(map(repr, names))}. "
            "Write to another file."
        )


def write_excel(table: pd.DataFrame, path: Path, sheet_name: str) -> None:
    """Write one sheet. Excel has no infinity, so it gets the text "inf"."""
    import openpyxl  # Slow to import, and seldom needed.

    if len(table) > _EXCEL_ROWS:
        raise InputError(
            f"Excel holds {_EXCEL_ROWS:,} rows, not {len(table):,}. Write CSV or .gpkg."
        )
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = _title(sheet_name)
    cells = table.astype(object).where(table.notna(), None)
    for r, row in enumerate([tuple(table.columns), *cells.itertuples(index=False, name=None)], 1):
        for c, entry in enumerate(row, 1):
            try:
                cell = sheet.cell(r, c, _for_excel(entry))
            except openpyxl.utils.exceptions.IllegalCharacterError as error:
                raise InputError(
                    f"Excel cannot hold the control character in {entry!r}. Write CSV or .gpkg."
                ) from error
            if isinstance(cell.value, str):
                cell.data_type = "s"
    book.save(path)


def _title(name: str) -> str:
    return re.sub(r"[\\/*?:\[\]]", "_", name)[:31]


def _for_excel(entry: Any) -> Any:
    if isinstance(entry, float):
        return entry if math.isfinite(entry) else str(entry)
    if isinstance(entry, pd.Timestamp):
        return entry if entry.tz is None else entry.isoformat()
    if isinstance(entry, int) and abs(entry) < 10**15:
        return entry
    return None if entry is None else str(entry)
