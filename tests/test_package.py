"""Importing, compiling, optional extras, the layout, and scikit-learn's conventions."""

import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from fields import wells
from sklearn.base import clone
from sklearn.linear_model import Ridge

import geoconformal as gc
from geoconformal import options as choices
from geoconformal.intervals.registry import METHODS
from geoconformal.values.response import TRANSFORMS

COMPILE = """
import numpy as np
from geoconformal.neighbors.hilbert import hilbert_order
from geoconformal.survey.sampling import square_numbers
print(hilbert_order(np.eye(3)), square_numbers(np.zeros((3, 1)), 1.0))
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | environment
    )


def test_importing_loads_nothing_heavy():
    loaded = python("import sys, geoconformal; print(*sys.modules)").stdout.split()
    assert not {"matplotlib", "dask", "distributed", "xarray", "sklearn"} & set(loaded)


@pytest.mark.parametrize("argument", ["--help", "--version", "raster"])
def test_help_and_usage_errors_load_no_numerical_library(argument):
    result = python(
        "import sys, click.testing, geoconformal.cli.commands as commands;"
        f"click.testing.CliRunner().invoke(commands.main, {argument!r}); print(*sys.modules)"
    )
    assert not {"numpy", "numba", "pandas"} & set(result.stdout.split())


def test_the_shell_offers_every_method_and_transform():
    assert set(choices.METHOD_NAMES) == set(METHODS)
    assert set(choices.TRANSFORM_NAMES) == set(TRANSFORMS) - {None}


def test_compilation_is_announced_once_and_cached():
    first, second = (python(COMPILE, NUMBA_CACHE_DIR="cache") for _ in range(2))
    assert (first.stderr.count("compiling"), second.stderr.count("compiling")) == (1, 0)


def test_code_compiles_where_nothing_is_writable():
    # Permissions do not bind root, so make every place that numba tries refuse.
    refuse = "import tempfile; tempfile.TemporaryFile = lambda **_: open('/no/such/folder')"
    result = python(refuse + COMPILE)
    assert (result.stdout, result.stderr.count("compiling")) == ("[2 1 0] [0]\n", 1)


@pytest.mark.parametrize(("module", "options"), [("xarray", {}), ("dask", {"chunks": 64})])
def test_a_missing_extra_gives_the_command(model, module, options, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(gc.GeoconformalError, match=rf'pip install "\.\[{module}\]"'):
        model.to_xarray(resolution=100, **options)


def test_no_class_name_is_used_twice():
    texts = (path.read_text("utf-8") for path in Path(gc.__file__).parent.rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"(?m)^ *class (\w+)[(:]", text))
    assert [name for name, count in names.items() if count > 1] == []


def test_scikit_learn_can_clone_and_tune_a_model():
    model = gc.ConformalKriging(gc.LSCP(20), trend=Ridge(), mean=0, limits=(0, None))
    model.fit(wells().assign(a=range(150)), "zinc", covariates=["a"])
    copy = clone(model).set_params(seed=3, trend__alpha=7)
    assert (copy.method, copy.limits, copy.seed) == (gc.LSCP(20), (0, None), 3)
    assert (copy.get_params()["trend__alpha"], model.trend.alpha) == (7, 1)
    with pytest.raises(gc.NotFittedError):
        copy.summary()
    with pytest.raises(gc.InputError, match="Did you mean 'seed'"):
        copy.set_params(sead=1)
    with pytest.raises(gc.InputError, match="at least 1"):
        copy.set_params(seed=4, threads=0)
    assert copy.seed == 3
