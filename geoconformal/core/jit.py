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


class _Compiler:
    """A decorator that compiles with some options of its own."""

    def __init__(self, **options: Any) -> None:
        shared = {"nogil": True, "error_model": "numpy", "forceinline": True}
        self.options = options | shared | {"no_cfunc_wrapper": True}

    def __call__(self, function: Callable[P, R]) -> Callable[P, R]:
        try:
            compiled = numba.njit(cache=True, **self.options)(function)
        except RuntimeError:  # No folder is writable, so every process compiles for itself.
            compiled = numba.njit(**self.options)(function)
        return cast("Callable[P, R]", compiled)


# Reordered sums let loops use vector instructions. Full fastmath would also deny that NaN exists.
_REORDER = {"fastmath": {"reassoc", "contract", "nsz"}}
# A step is called only by kernels and allocates nothing, so it need not count references to its
# arrays. The counts are atomic, and would make threads that share a model wait for each other.
_STEP = {"_nrt": False, "no_cpython_wrapper": True}

kernel, step = _Compiler(**_REORDER), _Compiler(**_REORDER, **_STEP)
# With IEEE rounding, for code in which equal distances must compare equal.
exact_kernel, exact_step = _Compiler(), _Compiler(**_STEP)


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
