"""Run the examples of one page in the current folder: python examples.py PAGE RESULT

Python blocks share their variables. Shell blocks run if they call geoconformal. A `text` block
straight after either shows what it prints. RESULT gets the page as it should then read.
"""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import geoconformal as gc

_BLOCK = re.compile(r"```(python|sh)\n(.*?)```(\n\n```text\n.*?```)?", re.DOTALL)
_COLUMNS = 100


def run_python(code: str, variables: dict) -> str:
    """What the code prints, with its warnings."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("always", gc.GeoconformalWarning)
        warnings.showwarning = show_warning
        exec(compile(code, "example", "exec"), variables)
    return printed.getvalue()


def show_warning(message: Warning, category: type, *_: object) -> None:
    if category is gc.GeoconformalWarning:
        print(f"GeoconformalWarning: {message}")


def run_shell(code: str) -> str:
    """What the commands print as their result."""
    printed = ""
    for program, *arguments in map(shlex.split, code.replace("\\\n", "").splitlines()):
        if program == "geoconformal":
            command = [sys.executable, "-m", program, *arguments]
            printed += subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return printed


def folded(printed: str) -> str:
    """Long lines folded, so that the page needs no scrolling across."""
    lines = []
    for line in printed.splitlines():
        topic = re.match(r"  \S.*?  +", line)
        indent = " " * (topic.end() if topic else 4)
        lines += textwrap.wrap(line, _COLUMNS, subsequent_indent=indent) or [""]
    return "\n".join(lines)


def with_results(page: str) -> str:
    """The page with what each example prints."""
    variables = {"__name__": "__main__"}

    def run(block: re.Match) -> str:
        language, code, _ = block.groups()
        printed = run_python(code, variables) if language == "python" else run_shell(code)
        result = f"\n\n```text\n{folded(printed)}\n```" if printed else ""
        return f"```{language}\n{code}```{result}"

    return _BLOCK.sub(run, page)


if __name__ == "__main__":
    page, result = map(Path, sys.argv[1:])
    result.write_text(with_results(page.read_text("utf-8")), "utf-8")
