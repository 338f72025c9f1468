"""Writing points to CSV, TSV and Excel, in which text must never become a formula."""

import itertools
import math
import re
import zipfile
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoconformal.common.feedback import notify
from geoconformal.errors import InputError, OutputExistsError
from geoconformal.read.formats.delimited import FORMULA_START
from geoconformal.read.formats.tables import sheet_names
from geoconformal.read.headings import locations
from geoconformal.write.columns import as_timestamps, dates_as_text, lie_outside

_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_CHARACTERS = 1_048_575, 16_384, 32_767
# Excel has no dates before 1900, and spreadsheets disagree on whether that was a leap year.
_EXCEL_FIRST_DAY = "1900-03-01"
_NOT_IN_EXCEL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_INSIDE_ESCAPE = re.compile("(?<=_)(?=x[0-9A-Fa-f]{4}_)")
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

    # pandas writes the year 850 with three digits, which few programs read as a date.
    safe = _far_dates_as_text(table, "1000-01-01")
    for name, column in table.items():
        if column.dtype.kind not in "biufmM":
            safe[name] = pd.Series(map(guard, column.astype(object)), column.index, object)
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
    """Write one sheet. What Excel has no type for becomes text, such as "inf" and 1850-07-01."""
    import openpyxl  # Slow to import, and seldom needed.
    from openpyxl.cell.rich_text import CellRichText

    limits = (len(table), _EXCEL_ROWS, "rows"), (table.shape[1], _EXCEL_COLUMNS, "columns")
    for count, most, what in limits:
        if count > most:
            raise InputError(f"Excel holds {most:,} {what}, not {count:,}. Write CSV or .gpkg.")
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = _title(sheet_name)
    for c, (name, entries) in enumerate(_excel_columns(table).items(), 1):
        for r, entry in enumerate([_for_excel(name), *entries], 1):
            cell = sheet.cell(r, c, entry)
            if isinstance(entry, str):
                # Excel reads _x0041_ as an escape for A, unless two runs of text split it.
                if len(runs := _INSIDE_ESCAPE.split(entry)) > 1:
                    cell.value = CellRichText(runs)
                cell.data_type = "s"
    book.save(path)


def _excel_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """Each column's cells. Text that is too long for a cell continues in further columns."""
    table, columns = _far_dates_as_text(table, _EXCEL_FIRST_DAY), {}
    for name, column in table.items():
        cells = [_pieces(_for_excel(e)) for e in column.astype(object).where(column.notna(), None)]
        spare = (each for k in itertools.count(2) if (each := f"{name}_{k}") not in table)
        names = [name, *itertools.islice(spare, max(map(len, cells), default=1) - 1)]
        if names[1:]:
            notify(
                "format-limit",
                f"A cell of Excel holds {_EXCEL_CHARACTERS:,} characters, so the text of {name!r} "
                f"continues in {', '.join(map(repr, names[1:]))}. CSV or .gpkg holds it whole.",
            )
        for k, each in enumerate(names):
            columns[each] = [pieces[k] if k < len(pieces) else None for pieces in cells]
    return columns


def _pieces(entry: Any) -> list[Any]:
    """An entry, cut to fit into cells. Excel counts a character such as an emoji as two."""
    if not isinstance(entry, str) or len(entry) <= _EXCEL_CHARACTERS // 2:
        return [entry]
    size = _EXCEL_CHARACTERS // (2 if max(entry) > "\uffff" else 1)
    return [entry[start : start + size] for start in range(0, len(entry), size)]


def _far_dates_as_text(table: pd.DataFrame, first_day: str) -> pd.DataFrame:
    """A copy in which a column of dates is text if any is before that day, or after 9999."""
    table = table.copy()
    for name, column in table.items():
        if (dates := as_timestamps(column)) is not None and lie_outside(dates, first_day):
            table[name] = dates_as_text(dates)
    return table


def _title(name: str) -> str:
    """The nearest name that Excel allows for a sheet."""
    return re.sub(r"[\\/*?:\[\]\x00-\x1f]|^'|'$", "_", name[:31])


def _for_excel(entry: Any) -> Any:
    entry = entry.item() if isinstance(entry, np.floating | np.integer | np.bool_) else entry
    if isinstance(entry, float):
        return entry if math.isfinite(entry) else str(entry)
    if isinstance(entry, pd.Timestamp):
        fits = entry.tz is None and entry >= pd.Timestamp(_EXCEL_FIRST_DAY)
        return entry if fits else entry.isoformat()
    if entry is None or (isinstance(entry, int) and abs(entry) < 10**15):
        return entry
    if _NOT_IN_EXCEL.search(text := str(entry)):
        raise InputError(
            f"Excel cannot hold the control character in {text[:200]!r}. Write CSV or .gpkg."
        )
    return text
