"""Paths that a stored model can find again on this machine, and that say nothing elsewhere.

A model must know its inputs so that no output replaces them, but it is handed to clients, and a
path may name another client. So each part of a path is stored as a short checksum, and the path is
found again by listing folders.
"""

import hashlib
import itertools
import os
import string
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

InputFile = tuple[str, str | None]
"""The resolved path of a file that was read, and its layer, or None for the whole file."""
HiddenPath = tuple[str, ...]
"""The routes to a file: perhaps one from the folder of a model file, and one from the root."""
HiddenInput = tuple[HiddenPath, str | None]

_UNLISTED_NAMES = (os.pardir, os.sep, *(f"{letter}:\\" for letter in string.ascii_uppercase))


def hide_path(path: str, folder: Path | str | None = None) -> HiddenPath:
    """The hidden form of an absolute path. With a `folder`, the file may move along with that."""
    routes = [path]
    if folder is not None:
        with suppress(ValueError):  # On Windows there is no way from one drive to another.
            routes.insert(0, os.path.relpath(path, folder))
    return tuple("/".join(map(_checksum, Path(route).parts)) for route in routes)


def find_paths(hidden: HiddenPath, folder: Path) -> list[str]:
    """The files here that a hidden path leads to. A relative route starts in `folder`."""
    return list(dict.fromkeys(str(path) for route in hidden if (path := _follow(route, folder))))


def hide_inputs(inputs: Iterable[InputFile], folder: Path | str | None = None) -> list[HiddenInput]:
    """The hidden form of some inputs."""
    return [(hide_path(path, folder), layer) for path, layer in inputs]


def find_inputs(hidden: Iterable[HiddenInput], folder: Path) -> tuple[InputFile, ...]:
    """Those of the hidden inputs that are on this machine."""
    return tuple((path, layer) for each, layer in hidden for path in find_paths(each, folder))


def _follow(route: str, folder: Path) -> Path | None:
    place = folder
    for checksum in route.split("/"):
        # A folder above the user's own may allow no listing, so known names are tried first.
        names = itertools.chain(_UNLISTED_NAMES, folder.parts, _names_in(place))
        if (name := next((each for each in names if _checksum(each) == checksum), None)) is None:
            return None
        place = place.parent if name == os.pardir else place / name
    return place if os.path.exists(place) else None  # noqa: PTH110  (Path.exists may raise.)


def _names_in(folder: Path) -> Iterator[str]:
    with suppress(OSError):
        yield from (each.name for each in folder.iterdir())


def _checksum(name: str) -> str:
    return hashlib.blake2b(os.fsencode(name), digest_size=5).hexdigest()
