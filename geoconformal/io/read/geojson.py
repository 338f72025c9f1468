"""Preparing GeoJSON for GDAL: its encoding, quoted coordinates, and a count of its features."""

import json
import re
from pathlib import Path
from typing import Any

from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.spreadsheet.encodings import as_utf8, read_bytes

GEOJSON_SUFFIXES = (".geojson", ".json")

_QUOTED = re.compile(rb'"coordinates"\s*:[\s\[0-9.,eE+-]*\[[\s0-9.,eE+-]*"')


def read_geojson(path: Path, options: ReadOptions) -> tuple[bytes, int]:
    """The file as GDAL needs it, and how many features it holds if that can be told."""
    content = as_utf8(read_bytes(path), path, options)
    try:
        if _QUOTED.search(content):
            content = json.dumps(json.loads(content, object_hook=_unquoted)).encode()
            notify(
                "quoted-coordinates",
                f"{path.name} has coordinates as text; they were read as numbers.",
            )
        # Each object shrinks to its number of features, so a large file takes little memory.
        return content, int(
            json.loads(content, object_hook=lambda node: len(node.get("features", ())))
        )
    except InputError as error:
        raise InputError(f"{path.name} {error}") from None
    except (ValueError, TypeError, RecursionError):  # GDAL takes some that are not strict JSON.
        return content, 0


def _unquoted(node: dict[str, Any]) -> dict[str, Any]:
    if "type" in node and isinstance(node.get("coordinates"), list):
        node["coordinates"] = _numbers(node["coordinates"])
    return node


def _numbers(node: Any) -> Any:
    if isinstance(node, list):
        return [_numbers(item) for item in node]
    try:
        return float(node) if isinstance(node, str) else node
    except ValueError:
        raise InputError(f"has the coordinate {node[:40]!r}, which is not a number.") from None
