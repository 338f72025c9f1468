"""The cells of Excel and OpenDocument workbooks."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from geoconformal.errors import InputError

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def sheet_names(path: Path) -> list[str]:
    """The names of a workbook's sheets."""
    with _opened(path.read_bytes(), path) as book:
        return list(book.sheet_names)


def read_sheets(content: bytes, path: Path) -> dict[str, list[list[Any]]]:
    """Each sheet's rows from the first, with "" for an empty cell."""
    with _opened(content, path) as book:
        names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        return {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names
        }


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
