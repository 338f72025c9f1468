"""Decorators that compile functions with Numba.

Compiled functions are serial and release the GIL, so that plain threads can run them side by side.
Numba's cache misses edits to other files, so those that call each other share a file. For the same
reason, delete the cache after an edit to `lanes.py`.
"""

import logging
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import event

P = ParamSpec("P")
R = TypeVar("R")


class _Compiler:
    """A caching `numba.njit` decorator, with the package's options and any further ones."""

    def __init__(self, **options: Any) -> None:
        shared = {"nogil": True, "error_model": "numpy", "forceinline": True}
        self.options = options | shared | {"no_cfunc_wrapper": True}

    def __call__(self, function: Callable[P, R]) -> Callable[P, R]:
        try:
            dispatcher = numba.njit(cache=True, **self.options)(function)
        except RuntimeError:  # No folder is writable, so every process compiles for itself.
            dispatcher = numba.njit(**self.options)(function)
        return cast("Callable[P, R]", dispatcher)


# Reordered sums let loops use vector instructions. Full fastmath would also deny that NaN exists.
_REORDER = {"fastmath": {"reassoc", "contract", "nsz"}}
# An inlined function is called only by compiled ones and allocates nothing, so it need not count
# references to its arrays. The counts are atomic, and would make threads that share a model wait
# for each other. Numba has no public option for this.
_INLINED = {"_nrt": False, "no_cpython_wrapper": True}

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
