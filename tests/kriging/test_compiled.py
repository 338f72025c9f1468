"""The support for compiled code: its cache, and its call of BLAS."""

import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import geoconformal as gc
from geoconformal.kriging import system as blas

KERNEL = """
from geoconformal.compiled.jit import compiled
from geoconformal.middle import TWICE

@compiled
def kernel():
    return TWICE
"""


def test_a_change_to_a_module_that_a_kernel_depends_on_compiles_it_again():
    def run(constant):
        Path("geoconformal/far.py").write_text(f"CONSTANT = {constant}")
        code = "from geoconformal.kernel import kernel; print(kernel())"
        environment = os.environ | {"NUMBA_CACHE_DIR": "cache", "PYTHONPATH": "."}
        command = [sys.executable, "-B", "-c", code]
        done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
        return int(done.stdout), "compiling" in done.stderr

    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(gc.__file__).parent, "geoconformal", ignore=ignore)
    Path("geoconformal/kernel.py").write_text(KERNEL)
    Path("geoconformal/middle.py").write_text(
        "from geoconformal import far\nTWICE = 2*far.CONSTANT"
    )
    assert [run(1), run(1), run(2)] == [(2, True), (2, False), (4, True)]


@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64])
def test_a_blas_with_integers_of_either_width_reads_the_sizes(integer, monkeypatch):
    def dtrmm(*arguments):
        sizes.extend(integer.from_buffer(arguments[k]._obj).value for k in (4, 5, 8, 10))  # noqa: SLF001

    sizes = []
    monkeypatch.setattr(blas, "_dtrmm", dtrmm)
    blas.multiply_rows(np.eye(3, order="F"), np.ones((5, 3)))
    assert sizes == [3, 5, 3, 3]
