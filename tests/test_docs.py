"""The manual's examples print what it shows, its links lead somewhere, and its lists are whole."""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from fields import ROOT

import geoconformal as gc
from geoconformal.validation.folds import MAP_FARTHER

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
TEXT = {page: page.read_text("utf-8") for page in [*PAGES, *ROOT.glob("benchmarks/*.md")]}
NUMBER = re.compile(r"(\d[\d,]*(?:\.\d+)?)")


def is_alike(shown, printed):
    """Whether the words are equal, and the numbers as near as another processor leaves them."""
    parts = [NUMBER.split(" ".join(each.split())) for each in (shown, printed)]
    if parts[0][::2] != parts[1][::2]:
        return False
    for texts in zip(parts[0][1::2], parts[1][1::2], strict=True):
        first, second = (float(each.replace(",", "")) for each in texts)
        last_digit = 10.0 ** -max(len(each.partition(".")[2]) for each in texts)
        if first != pytest.approx(second, rel=0.02, abs=1.01 * last_digit * (last_digit < 1)):
            return False
    return True


def test_the_comparison_allows_only_small_differences():
    assert is_alike("width  10.1 m, 0.05", "width 10.2 m, 0.06")
    assert not any(is_alike("width 10.1 m", each) for each in ("width 11.1 m", "width 10.1 ft", ""))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[] if page.stem == "README" else pytest.mark.slow)
        for page in PAGES
        if re.search("```(python|sh)", TEXT[page])
    ],
)
def test_examples_print_what_is_shown_and_draw_their_pictures(page):
    shutil.copytree(ROOT / "data", "data")
    command = [sys.executable, ROOT / "docs/scripts/examples.py", page, "result.md"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    blocks = [each.split("```") for each in (TEXT[page], Path("result.md").read_text("utf-8"))]
    for shown, printed in zip(*blocks, strict=True):
        assert is_alike(shown, printed), f"The page shows\n{shown}\nbut it prints\n{printed}"
    for name in re.findall(r'savefig\("(.*?)"', TEXT[page]):
        assert Path(name).exists()
        assert f"pictures/{name}" in TEXT[page]


@pytest.mark.parametrize("page", TEXT, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)#]+)", TEXT[page]):
        assert (page.parent / link).exists(), link


def test_every_picture_is_small_and_shown():
    for picture in (ROOT / "docs/pictures").iterdir():
        assert picture.stat().st_size < 160_000
        assert any(f"pictures/{picture.name}" in text for text in TEXT.values())


def test_the_reference_has_everything_public():
    listed = re.findall(r":: geoconformal\.(\w+)", TEXT[ROOT / "docs/interface.md"])
    assert {*listed, "__version__"} == set(gc.__all__)


def test_every_warning_has_its_cure():
    sources = (path.read_text("utf-8") for path in Path(gc.__file__).parent.rglob("*.py"))
    calls = (
        e for source in sources for e in ast.walk(ast.parse(source)) if isinstance(e, ast.Call)
    )
    given = [call.args[0] for call in calls if getattr(call.func, "id", "") == "notify"]
    codes = {each.value for each in given if isinstance(each, ast.Constant)}
    codes |= {MAP_FARTHER}
    table = TEXT[ROOT / "docs/trust.md"].split("## Warnings")[1]
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", table, re.M))
    assert set(re.findall(r"`(.*?)`", first_cells)) == codes
