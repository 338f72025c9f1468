"""Run each release's tests and examples against the installed package.

    python .ci/releases/run.py [COMMIT] [pytest's arguments]

The releases come from git's history. Tests that use private names are removed, and so are those
that left_out.toml lists.
"""

import ast
import io
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
LEFT_OUT = tomllib.loads((HERE / "left_out.toml").read_text("utf-8"))
# A submodule, or an attribute with a leading underscore. The shell's entry point is public, and the
# feedback is how tests hear a warning's code.
PRIVATE = re.compile(
    r"""(from |import |["'])geoconformal\.(?!cli\.commands import main\n|common\.feedback )"""
    r"|\._[a-z]"
)
# A new warning of ours breaks no program, but one from another library may, such as geopandas' of
# a second layer. No release's own filters apply, since they could hide that.
SETTINGS = """
[pytest]
addopts = --numprocesses=2 --dist=worksteal -p no:cacheprovider
filterwarnings =
    error::RuntimeWarning
    error::UserWarning
    ignore::geoconformal.GeoconformalWarning
    ignore:numpy.ndarray size changed:RuntimeWarning
    ignore:Port 8787 is already in use:UserWarning
"""


def remove_private(path: Path) -> None:
    """Blank each statement that needs a private name, directly or through another statement."""
    lines = path.read_text("utf-8").splitlines(keepends=True)
    statements, lost = ast.parse("".join(lines)).body, set()
    while gone := [
        e for e in statements if uses(e) & lost or PRIVATE.search("".join(lines[span(e)]))
    ]:
        for each in gone:
            lost |= defines(each)
            statements.remove(each)
            lines[span(each)] = blank(each)
    path.write_text("".join(lines), "utf-8")


def span(statement: ast.stmt) -> slice:
    """A statement's lines, with its decorators."""
    first = min(each.lineno for each in [statement, *getattr(statement, "decorator_list", ())])
    return slice(first - 1, statement.end_lineno)


def blank(statement: ast.stmt) -> list[str]:
    """Empty lines in a statement's place, so that a failure's line number is the release's."""
    return ["\n"] * (span(statement).stop - span(statement).start)


def uses(statement: ast.stmt) -> set[str]:
    """The names and fixtures that a statement refers to."""
    nodes = list(ast.walk(statement))
    names = {each.id for each in nodes if isinstance(each, ast.Name)}
    texts = (each.value for each in nodes if isinstance(each, ast.Constant))
    names |= {text for text in texts if isinstance(text, str) and text.startswith("_")}
    return names | {each.arg for each in nodes if isinstance(each, ast.arg)}


def defines(statement: ast.stmt) -> set[str]:
    """The names that a statement of a module binds."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return {each.asname or each.name for each in statement.names}
    names = (each for each in ast.walk(statement) if isinstance(each, ast.Name))
    return {each.id for each in names if isinstance(each.ctx, ast.Store)}


def unpack(commit: str, folder: Path) -> None:
    """Lay out a release for pytest, with its package renamed so that nothing imports it."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    (folder / "geoconformal").rename(folder / "source")
    (folder / "pytest.ini").write_text(SETTINGS)
    for name in LEFT_OUT[commit]["files"]:
        (folder / "tests" / name).unlink()
    tests = folder / "tests"
    for path in tests.glob("test_*.py"):
        remove_private(path)
    # This reads data as `fit` does, without the fitting. Today's knows where that code now is.
    shutil.copy(ROOT / "tests/tables.py", tests)
    shutil.copy(HERE / "examples.py", tests / "test_examples.py")
    shutil.copy(ROOT / "docs/scripts/examples.py", folder / "run_page.py")


def check(commit: str, arguments: list[str]) -> bool:
    """Whether a release's tests and examples pass."""
    print(f"The tests and examples of {commit}", flush=True)
    names = [*LEFT_OUT[commit]["long"], *LEFT_OUT[commit]["corrected"]]
    command = [sys.executable, "-m", "pytest", "-q", "tests", *arguments]
    command += [f"--deselect=tests/{name}" for name in names]
    with tempfile.TemporaryDirectory() as folder:
        unpack(commit, Path(folder))
        return subprocess.run(command, cwd=folder).returncode == 0


if __name__ == "__main__":
    arguments = sys.argv[1:]
    commits = [arguments.pop(0)] if arguments and arguments[0] in LEFT_OUT else LEFT_OUT
    passed = [check(commit, arguments) for commit in commits]
    sys.exit(not all(passed))
