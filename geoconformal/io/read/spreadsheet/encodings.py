"""A text file's content as UTF-8, however it was compressed and encoded."""

import bz2
import codecs
import gzip
import lzma
import zlib
from contextlib import suppress
from pathlib import Path

from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.table.coordinate_names import NAMES
from geoconformal.notices import Option

COMPRESSIONS = {".gz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress}

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp874"),
    *("gb18030", "cp950", "cp932", "cp949", "euc_jp", "koi8_r", "cp866", "cp850", "mac_roman"),
)
_FOREIGN_NAMES = [name for names in NAMES.values() for name in names.split() if not name.isascii()]


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if its name says that it is compressed."""
    try:
        return COMPRESSIONS.get(path.suffix.lower(), bytes)(path.read_bytes())
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path.name} cannot be read ({error}). Copy it again.") from error


def as_utf8(content: bytes, path: Path, options: ReadOptions) -> bytes:
    """A file's text in UTF-8, with no byte-order mark."""
    encoding = _stated_encoding(content) or options.encoding or _guess(content, path, options)
    if encoding != "utf-8" or not content.isascii():
        try:
            # Five bytes mean nothing in Windows-1252, which is also the last resort.
            lenient = encoding == "cp1252" and options.encoding is None
            content = content.decode(encoding, "replace" if lenient else "strict").encode()
        except UnicodeError as error:
            row = content[: getattr(error, "start", 0)].count(b"\n") + 1
            raise InputError(
                f"Row {row} of {path.name} is not in the encoding {encoding}. Give the right one "
                "with ",
                Option("encoding"),
                ".",
            ) from error
    if b"\0" in content:
        raise InputError(f"{path.name} is not a text file, or it is cut short. Export it again.")
    while content.startswith(codecs.BOM_UTF8):
        content = content[len(codecs.BOM_UTF8) :]
    return content.rstrip(b"\x1a")


def _stated_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark states, or that zeros between letters show."""
    if marked := [name for mark, name in _MARKS.items() if content.startswith(mark)]:
        return marked[0]
    start = content[:200]
    if start.count(0) > len(start) / 3:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return None


def _guess(content: bytes, path: Path, options: ReadOptions) -> str:
    """The encoding: UTF-8 if it fits, or else a code page in which an expected name appears."""
    if content.isascii() or _decoded(content, "utf-8") is not None:
        return "utf-8"
    if usual := options.usual_spelling[0]:
        return usual
    asked = [name.casefold() for name in options.names if not name.isascii()]
    start = content[: content.find(b"\n", 20_000) + 1 or None]
    texts = {page: (_decoded(start, page) or "").casefold() for page in _CODE_PAGES}
    for names, least in ((asked, len(asked) or 1), (_FOREIGN_NAMES, 2)):
        for page, text in texts.items():
            if sum(name in text for name in names) >= least:
                notify("encoding-detected", f"{path.name} was read as {page}, by its column names.")
                return page
    notify(
        "encoding-assumed",
        f"{path.name} is not UTF-8 and was read as Windows-1252. Numbers are not affected; if "
        "letters look wrong, save it as UTF-8 or give its code page with ",
        Option("encoding"),
        ".",
    )
    return "cp1252"


def _decoded(content: bytes, encoding: str) -> str | None:
    with suppress(UnicodeDecodeError):
        return content.decode(encoding)
    return None
