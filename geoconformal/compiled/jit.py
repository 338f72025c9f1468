"""Decorators that compile functions with Numba.

Compiled functions are serial and release the GIL, so that plain threads can run them side by side.
"""

import hashlib
import logging
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import event

P = ParamSpec("P")
R = TypeVar("R")

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from geoconformal([\w.]*) import ([\w, ]*)", re.MULTILINE)


@cache
def _sources_digest(path: Path) -> str:
    """A digest of a module's source, and of every module of the package that it depends on."""
    source = path.read_bytes()
    digest = hashlib.sha256(source)
    for module, names in _IMPORT.findall(source):
        place = _PACKAGE.joinpath(*module.decode().split("."))
        for each in place, *(place / name for name in re.findall(r"\w+", names.decode())):
            if each.with_suffix(".py").is_file():
                digest.update(_sources_digest(each.with_suffix(".py")).encode())
    return digest.hexdigest()[:8]


class _Compiler:
    """A `numba.njit` decorator, with the package's options and any further ones."""

    def __init__(self, **options: Any) -> None:
        # No function allocates, so none need count references to its arrays. The counts are slow to
        # compile, and make threads that share a model wait. Numba has no public option for this.
        shared = {"nogil": True, "error_model": "numpy", "forceinline": True, "_nrt": False}
        shared |= {"no_cfunc_wrapper": True, "cache": True}
        self.options = shared | options

    def __call__(self, function: Callable[P, R]) -> Callable[P, R]:
        try:
            # Numba's cache checks only the time and size of the function's own file, though the
            # code holds constants and functions from others. It names its files after this.
            function.__qualname__ += f"_{_sources_digest(Path(function.__code__.co_filename))}"
            dispatcher = numba.njit(**self.options)(function)
        except (OSError, RuntimeError):  # With no source or no writable folder there is no cache.
            dispatcher = numba.njit(**self.options | {"cache": False})(function)
        return cast("Callable[P, R]", dispatcher)


# Reordered sums let loops use vector instructions. Full fastmath would also deny that NaN exists.
_REORDER = {"fastmath": {"reassoc", "contract", "nsz"}}
# Only compiled functions call these, and are cached with them.
_INLINED = {"no_cpython_wrapper": True, "cache": False}

compiled, inlined = _Compiler(**_REORDER), _Compiler(**_REORDER, **_INLINED)
# With IEEE rounding, for code in which equal distances must compare equal.
compiled_exactly, inlined_exactly = _Compiler(), _Compiler(**_INLINED)


class _CompileListener(event.Listener):  # type: ignore[misc]
    """Explains the pause when the first function misses the cache."""

    explained = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.explained and module.startswith("geoconformal."):
            self.explained = True
            logging.getLogger("geoconformal").warning(
                "geoconformal: compiling for this machine; later runs use the cache."
            )

    def on_end(self, compilation: Any) -> None:
        """Do nothing; Numba requires the method."""


event.register("numba:compile", _CompileListener())
