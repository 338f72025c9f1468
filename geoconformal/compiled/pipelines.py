"""Numba's compiler, less the work that it repeats. This shortens the first run.

Numba optimises each function and makes machine code of it, and then does both again in every
function that inlines it. Here both happen once, in the function that Python calls. Numba has no
option for this, so the classes override private methods.
"""

from typing import Any

from numba.core import codegen, compiler


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of a function that Python calls."""

    def _optimize_functions(self, module: Any) -> None:
        # The wrapper that unpacks Python's arguments is long, and the later passes do for it.
        if module.name != "wrapper":
            super()._optimize_functions(module)


class _InlinedLibrary(_Library):
    """The code of a function that only compiled functions call."""

    def _optimize_final_module(self) -> None:
        """Leave it to the callers."""

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # Keeps a copy for the callers.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM makes no machine code of these.
        super()._finalize_specific()


class Pipeline(compiler.Compiler):  # type: ignore[misc]
    """The compiler of a function that Python calls."""

    library_class = _Library

    def compile_extra(self, function: Any) -> Any:
        """Compile a Python function."""
        library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


class InlinedPipeline(Pipeline):
    """The compiler of a function that only compiled functions call."""

    library_class = _InlinedLibrary
