"""How kernels are compiled.

Kernels are serial and release the GIL, so that plain threads can run them side by side. Numba's
cache misses edits to other files, so kernels that call each other share a file.
"""

import logging
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import event

P = ParamSpec("P")
R = TypeVar("R")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile with sums free to be reordered, which lets loops use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def exact_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile with IEEE rounding, for code in which equal distances must compare equal."""
    return _compile(function, fastmath=False)


def _compile(function: Callable[P, R], **options: Any) -> Callable[P, R]:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    # Inlining also removes the counting of references to arrays, which would dominate.
    options["forceinline"] = True
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        compiled = numba.njit(**options)(function)
    return cast("Callable[P, R]", compiled)


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the pause when the first kernel misses the cache."""

    given = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith("geoconformal."):
            self.given = True
            logging.getLogger("geoconformal").warning(
                "geoconformal: compiling kernels for this machine; later runs use the cache."
            )

    def on_end(self, compilation: Any) -> None:
        """Nothing more needs saying."""


event.register("numba:compile", _Notice())
