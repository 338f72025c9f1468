"""A release's documented examples still run. run.py copies this among the release's tests.

What they print is not compared: the default method's numbers improve, and the summaries grow.
"""

import ast
import doctest
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import geoconformal as gc

RELEASE = Path(__file__).parents[1]
PAGES = [RELEASE / "README.md", *sorted(RELEASE.glob("docs/**/*.md"))]
DOCSTRINGS = {
    f"{path.stem}.{each.name}": doctest.DocTestParser().get_examples(ast.get_docstring(each))
    for path in sorted(RELEASE.glob("source/**/*.py"))
    for each in ast.walk(ast.parse(path.read_text("utf-8")))
    if isinstance(each, ast.FunctionDef | ast.ClassDef) and ">>>" in (ast.get_docstring(each) or "")
}


@pytest.fixture(autouse=True)
def _data(_in_empty_folder):
    shutil.copytree(RELEASE / "data", "data")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(python|sh)", page.read_text("utf-8"))],
    ids=lambda page: page.stem,
)
def test_page(page):
    command = [sys.executable, RELEASE / "run_page.py", page, "result.md"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    for name in re.findall(r'savefig\("(.*?)"', page.read_text("utf-8")):
        assert Path(name).exists()


def test_docstrings(capsys, monkeypatch):
    start = Path.cwd()
    for name, examples in DOCSTRINGS.items():
        monkeypatch.chdir(shutil.copytree(RELEASE / "data", start / name / "data").parent)
        variables = {}
        for example in examples:
            if example.exc_msg:
                with pytest.raises(gc.GeoconformalError):
                    exec(example.source, variables)
                continue
            exec(compile(example.source, name, "single"), variables)
            assert capsys.readouterr().out or not example.want, f"{name}: {example.source}"
        pyplot.close("all")
