"""Running the command line as a child process, and following its events."""

from __future__ import annotations

import json
import os
import subprocess
import time
from pathlib import Path
from typing import Any, Iterator

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsProcessingException

from .job import Job

_POLL_SECONDS = 0.05
# The child tidies up as it stops, which must wait for any compiling. After this long it is killed.
_GRACE_SECONDS = 30
_FITTING_PERCENT = 30
SETTING, SETTING_LABEL = "GEOCONFORMAL_PYTHON", "Python interpreter"

_CHANGE = f"Settings > Options > Processing > Providers > geoconformal > {SETTING_LABEL}"
# QGIS sets these for its own Python, GDAL and PROJ, and they would break any other.
_NOT_INHERITED = {
    *("PYTHONHOME", "PYTHONPATH", "PYTHONEXECUTABLE", "PYTHONSTARTUP", "__PYVENV_LAUNCHER__"),
    *("PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH"),
}


def run(job: Job, command: str, options: list[str], files: list[str]) -> dict[str, Any] | None:
    """Run a command, and return its result event, or None if the user cancelled it."""
    python, cancel = _interpreter(), job.folder / "cancel"
    arguments = [python, "-m", "geoconformal", command, "--events", f"--cancel-file={cancel}"]
    arguments += ["--overwrite", *options, "--", *files]
    job.feedback.pushCommandInfo(subprocess.list2cmdline(arguments))
    stdout, stderr = job.folder / "events", job.folder / "messages"
    child = _start(arguments, stdout, stderr)
    last: dict[str, Any] = {}
    try:
        for event in _events(child, stdout, job.feedback):
            _show(event, job)
            last = event
    finally:
        _stop(child, cancel)
    if job.feedback.isCanceled():
        return None
    if last.get("event") == "result":
        return last
    output = stderr.read_text("utf-8", "replace")
    if not last:
        raise _did_not_answer(python, output)
    if last["event"] == "error":
        raise QgsProcessingException(job.in_dialog_terms(last["parts"]))
    raise QgsProcessingException(
        f"geoconformal stopped unexpectedly, with code {child.returncode}.\n{output[-2000:]}"
    )


def _start(arguments: list[str], stdout: Path, stderr: Path) -> subprocess.Popen[bytes]:
    # Files, unlike pipes, can be read without blocking on every system.
    with stdout.open("wb") as events, stderr.open("wb") as messages:
        try:
            return subprocess.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                stdout=events,
                stderr=messages,
                cwd=stdout.parent,
                env=_environment(arguments[0]),
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            raise _cannot_start(arguments[0], error) from error


def _events(child: subprocess.Popen[bytes], path: Path, feedback: Any) -> Iterator[dict[str, Any]]:
    """The events as they come, until the child ends or the user cancels."""
    pending, has_ended = b"", False
    with path.open("rb") as stream:
        while not (has_ended or feedback.isCanceled()):
            time.sleep(_POLL_SECONDS)
            has_ended = child.poll() is not None
            *lines, pending = (pending + stream.read()).split(b"\n")
            yield from (json.loads(line) for line in lines if line.startswith(b'{"event"'))


def _show(event: dict[str, Any], job: Job) -> None:
    kind, feedback = event["event"], job.feedback
    if kind == "start":
        feedback.setProgressText("Reading the observations")
    elif kind == "notice":
        job.warn(event["code"], event["parts"])
    elif kind == "status":
        feedback.pushInfo(event["text"])
    elif kind == "progress":
        is_fitting = event["unit"] == "fitting step"
        if not event["done"]:
            feedback.setProgressText("Fitting the model" if is_fitting else "Predicting")
        start, end = (0, _FITTING_PERCENT) if is_fitting else (_FITTING_PERCENT, 99)
        percent = start + (end - start) * event["done"] / max(event["total"], 1)
        feedback.setProgress(max(percent, feedback.progress()))


def _stop(child: subprocess.Popen[bytes], cancel: Path) -> None:
    cancel.touch()
    try:
        child.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


def packed() -> dict[str, Any]:
    """What the zip was packed with: its "python", the library's "version", and the "dialogs"."""
    return dict(json.loads(Path(__file__).with_name("packed.json").read_bytes()))


def _interpreter() -> str:
    """The path of the Python to run."""
    return str(ProcessingConfig.getSetting(SETTING) or "").strip(' "') or str(packed()["python"])


def _environment(python: str) -> dict[str, str]:
    """The environment variables for that Python, without those that QGIS set for its own."""
    kept = {name: value for name, value in os.environ.items() if name not in _NOT_INHERITED}
    # On Windows a conda environment finds its libraries only on the PATH.
    folders = [Path(python).parent, Path(python).parent / "Library" / "bin"]
    path = os.pathsep.join([*map(str, folders), kept.get("PATH", os.defpath)])
    return {**kept, "PATH": path, "PYTHONIOENCODING": "utf-8"}


def _cannot_start(python: str, error: OSError) -> QgsProcessingException:
    """The error for an interpreter that is gone, or is no program."""
    return QgsProcessingException(
        f"Cannot run {python}: {error.strerror}. In a terminal where geoconformal works, run "
        '`python -c "import sys; print(sys.executable)"`, and put the path that it prints in '
        f"{_CHANGE}."
    )


def _did_not_answer(python: str, output: str) -> QgsProcessingException:
    """The error for a program that ended before it said which version it is."""
    if Path(python).stem == "geoconformal":
        return QgsProcessingException(
            f"{python} is the command, and not its Python. Choose that Python in {_CHANGE}."
        )
    last = "".join(output.strip().splitlines()[-1:]) or "it printed nothing"
    return QgsProcessingException(
        f"{python} cannot run geoconformal ({last}). In a clone of geoconformal, run "
        f'`"{python}" -m pip install .`. Or choose a Python that has it, in {_CHANGE}.'
    )
