"""The manual's code runs, its links lead somewhere, and it explains every public name."""

import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from click.testing import CliRunner
from fields import ROOT

import geoconformal as gc
from geoconformal.cli.commands import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md", "docs/recipes.md"])
def test_every_code_block_runs(name):
    shutil.copytree(ROOT / "data", "data")
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / name).read_text(encoding="utf-8"), re.S)
    assert {language for language, _ in blocks} <= {"python", "sh", "text"}
    script = "\n".join(code for language, code in blocks if language == "python")
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=os.environ
    )
    assert run.returncode == 0, run.stderr
    shell = "".join(code for language, code in blocks if language == "sh").replace("\\\n", "")
    # The README's two install commands are run by .ci/run.
    for line in (line for line in shell.splitlines() if not line.startswith("pip install")):
        program, *arguments = shlex.split(line)
        result = CliRunner().invoke(main, arguments)
        assert (program, result.exit_code) == ("geoconformal", 0), result.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


def test_the_reference_names_everything_public(model):
    names = set(gc.__all__)
    for each in (model, model.validate(), model.plausibility((585_500, 4_510_500))):
        names |= {name for name in dir(each) if not name.startswith("_")}
    callables = [
        getattr(gc, name) for name in gc.__all__ if not name.endswith(("Error", "Warning"))
    ]
    callables += [each for name, each in vars(gc.ConformalKriging).items() if name[0] != "_"]
    for each in callables:
        if callable(each) and each not in (gc.Validation, gc.Plausibility):
            names |= inspect.signature(each).parameters.keys() - {"self"}
    words = set(re.findall(r"\w+", (ROOT / "docs/interface.md").read_text(encoding="utf-8")))
    assert not names - words
    flags = {each.opts[0] for command in main.commands.values() for each in command.params}
    text = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    assert not {flag for flag in flags if flag.startswith("--") and flag not in text}
