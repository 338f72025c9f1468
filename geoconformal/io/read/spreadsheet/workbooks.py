"""The cells of Excel and OpenDocument workbooks."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, CellError, SheetTypeEnum

from geoconformal.errors import InputError
from geoconformal.io.paths import choose_layer, layer_option

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def sheet_names(path: Path) -> list[str]:
    """The names of a workbook's sheets."""
    with _opened(path.read_bytes(), path) as book:
        return list(book.sheet_names)


def read_sheets(
    content: bytes, path: Path, layer: str | None, role: str
) -> dict[str, list[list[Any]]]:
    """The rows of the named sheet, or else of each. An empty cell is "", and an error its text."""
    with _opened(content, path) as book:
        names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = names if layer is None else [choose_layer(names, layer, path, role)]
        return {name: _rows_of(book, name, path, role) for name in names}


def _rows_of(book: Any, name: str, path: Path, role: str) -> list[list[Any]]:
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    except CalamineError as error:
        if "limit" not in str(error):
            raise
        raise InputError(
            f"The sheet {name!r} of {path.name} cannot be read ({error}). Delete any stray cells "
            "far from its table, or name another sheet with ",
            layer_option(role),
            ".",
        ) from error
    return [[cell.value if isinstance(cell, CellError) else cell for cell in row] for row in rows]


@contextmanager
def _opened(content: bytes, path: Path) -> Iterator[Any]:
    try:
        # From memory, the format goes by the content, which is often not what the name says.
        yield CalamineWorkbook.from_filelike(io.BytesIO(content))
    except BaseException as error:
        # A panic in the library's Rust is no Exception, and its class cannot be imported.
        if not isinstance(error, CalamineError | OSError) and "Panic" not in type(error).__name__:
            raise
        raise InputError(
            f"{path.name} cannot be read as a workbook ({error}). If it is damaged or has a "
            "password, save it again without one, as .xlsx or CSV."
        ) from error
