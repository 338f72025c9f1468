"""Importing, compiling and optional extras."""

import os
import subprocess
import sys

import pytest

import geoconformal as gc

COMPILE = """
import numpy as np
from geoconformal.core.hilbert import hilbert_order
from geoconformal.core.regional import cubes
print(hilbert_order(np.eye(3)), cubes(np.zeros((3, 1)), 1.0))
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | environment
    )


def test_importing_loads_nothing_heavy():
    loaded = python("import sys, geoconformal; print(*sys.modules)").stdout.split()
    assert not {"matplotlib", "dask", "distributed", "xarray", "sklearn", "folium"} & set(loaded)


def test_compilation_is_announced_once_and_cached():
    first, second = (python(COMPILE, NUMBA_CACHE_DIR="cache") for _ in range(2))
    assert (first.stderr.count("compiling"), second.stderr.count("compiling")) == (1, 0)


def test_kernels_compile_where_nothing_is_writable():
    # Permissions do not bind root, so make every place that numba tries refuse.
    refuse = "import tempfile; tempfile.TemporaryFile = lambda **_: open('/no/such/folder')"
    result = python(refuse + COMPILE)
    assert (result.stdout, result.stderr.count("compiling")) == ("[2 1 0] [0]\n", 1)


@pytest.mark.parametrize(("module", "options"), [("xarray", {}), ("dask", {"chunks": 64})])
def test_a_missing_extra_gives_the_command(model, module, options, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(gc.GeoconformalError, match=rf'pip install "\.\[{module}\]"'):
        model.to_xarray(resolution=100, **options)
