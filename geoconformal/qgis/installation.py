"""Finding the Python that has geoconformal, and the errors if it is missing or too old."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsProcessingException

SETTING, SETTING_LABEL = "GEOCONFORMAL_PYTHON", "Python interpreter"

_CHANGE = f"Settings > Options > Processing > Providers > geoconformal > {SETTING_LABEL}"
# QGIS sets these for its own Python, GDAL and PROJ, and they would break any other.
_NOT_INHERITED = {
    *("PYTHONHOME", "PYTHONPATH", "PYTHONEXECUTABLE", "PYTHONSTARTUP", "__PYVENV_LAUNCHER__"),
    *("PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH"),
}


def remembered() -> dict[str, str]:
    """The interpreter ("python") and the library's "version" that wrote the plugin's zip file."""
    return dict(json.loads(Path(__file__).with_name("installation.json").read_bytes()))


def interpreter() -> str:
    """The path of the Python to run."""
    return str(ProcessingConfig.getSetting(SETTING) or "").strip(' "') or remembered()["python"]


def environment(python: str) -> dict[str, str]:
    """The environment variables for that Python, without those that QGIS set for its own."""
    kept = {name: value for name, value in os.environ.items() if name not in _NOT_INHERITED}
    # On Windows a conda environment finds its libraries only on the PATH.
    folders = [Path(python).parent, Path(python).parent / "Library" / "bin"]
    path = os.pathsep.join([*map(str, folders), kept.get("PATH", os.defpath)])
    return {**kept, "PATH": path, "PYTHONIOENCODING": "utf-8"}


def cannot_start(python: str, error: OSError) -> QgsProcessingException:
    """The error for an interpreter that is gone, or is no program."""
    return QgsProcessingException(
        f"Cannot run {python}: {error.strerror}. In a terminal where geoconformal works, run "
        '`python -c "import sys; print(sys.executable)"`, and put the path that it prints in '
        f"{_CHANGE}."
    )


def did_not_answer(python: str, output: str) -> QgsProcessingException:
    """The error for a program that ended before it said which version it is."""
    if Path(python).stem == "geoconformal":
        return QgsProcessingException(
            f"{python} is the command, and not its Python. Choose that Python in {_CHANGE}."
        )
    if "--events" in output:
        return _too_old(python, "an older geoconformal")
    last = "".join(output.strip().splitlines()[-1:]) or "it printed nothing"
    return QgsProcessingException(f"{python} cannot run geoconformal ({last}). {_cure(python)}")


def check_version(python: str, version: str, feedback: Any) -> None:
    """Refuse a library older than the plugin. A newer one keeps every flag, so it will do."""
    ours = remembered()["version"]
    found, needed = ([int(e) for e in re.findall(r"\d+", each)[:3]] for each in (version, ours))
    if found < needed:
        raise _too_old(python, f"geoconformal {version}")
    if found > needed:
        feedback.pushWarning(
            f"The plugin is version {ours}, and geoconformal is {version}. To update the plugin, "
            f'run `"{python}" -m geoconformal qgis-plugin geoconformal.zip`, and install that file.'
        )


def _too_old(python: str, found: str) -> QgsProcessingException:
    needed = remembered()["version"]
    return QgsProcessingException(
        f"{python} has {found}, and this plugin needs {needed}. {_cure(python)}"
    )


def _cure(python: str) -> str:
    return (
        f'In an up-to-date clone of geoconformal, run `"{python}" -m pip install .`. '
        f"Or choose a Python that has it, in {_CHANGE}."
    )
