"""Optional dependencies, imported when they are first needed."""

import importlib
import json
from importlib import metadata
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from geoconformal.errors import MissingExtraError


def require(module: str, extra: str) -> Any:
    """Import a module, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which comes with the {extra!r} extra. {install_advice(extra)}"
        ) from error


def install_advice(extra: str) -> str:
    """The install command. It goes by path, since the name on PyPI is another project's."""
    try:
        origin = json.loads(
            metadata.distribution("geoconformal-kriging").read_text("direct_url.json") or "{}"
        )
    except metadata.PackageNotFoundError:
        origin = {}
    advice = f'In a clone of geoconformal, run: pip install ".[{extra}]"'
    url = urlsplit(origin.get("url", ""))
    if url.scheme == "file":
        advice += f' (or, from anywhere: pip install "{url2pathname(url.path)}[{extra}]")'
    return advice
