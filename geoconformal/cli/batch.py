"""Running a command once for each `--value`, entry of the `--by` column, date and depth."""

import itertools
import re
import unicodedata
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from geoconformal.cli.console import Console, explain, print_json, say
from geoconformal.common.arrays import AXIS_NAMES
from geoconformal.common.feedback import recording
from geoconformal.errors import CancelledError, GeoconformalError
from geoconformal.read.paths import Source
from geoconformal.read.points import distinct_entries
from geoconformal.read.table import ReadOptions
from geoconformal.storage.archive import is_model_file

NAME = "{name}"

Command = Callable[..., dict[str, Any]]

_UNSAFE = re.compile(r'[<>:"/\\|?*\x00-\x1f]|^[.\s]|^-(?![0-9])|[.\s]$')
_RESERVED_ON_WINDOWS = re.compile(
    r"(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[\d¹²³]) *(\..*)?", re.IGNORECASE
)
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}")
_MOST_NAME_BYTES = 100


class _Job(NamedTuple):
    name: str
    value: str | None
    where: dict[str, list[str | None]]
    at: dict[str, str]  # the date and the depth to predict at, as `time` and `z`


def for_each_name(
    *outputs: str, inputs: tuple[str, ...] = (), stacks: bool = False
) -> Callable[[Command], Any]:
    """Make a command run once for each job, whose name replaces `NAME` in these path arguments.

    The command returns what --json prints. One that `stacks` gets all its dates and depths at once.
    """

    def decorate(command: Command) -> Any:
        @wraps(command)
        def run(value: tuple[str, ...], by: str | None, as_json: bool, **given: Any) -> None:
            console: Console = click.get_current_context().obj
            console.as_json = as_json = as_json or console.events
            slices = _take_slices(given)
            jobs = _jobs(value, by, [{}] if stacks else slices, given)
            stack = {axis: list(dict.fromkeys(e[axis] for e in slices)) for axis in slices[0]}

            def run_one(job: _Job) -> dict[str, Any]:
                paths = {key: given[key] for key in (*outputs, *inputs) if given[key]}
                if name := job.name or (job.at and safe_names(["_".join(job.at.values())])[0]):
                    paths = {key: path.replace(NAME, name) for key, path in paths.items()}
                    _make_named_folders([given[key] for key in outputs], name)
                console.notices.clear()
                return command(
                    **given
                    | paths
                    | {"value": job.value, "where": job.where, "at": stack if stacks else job.at}
                )

            if by is None and len(jobs) == 1:
                result = run_one(jobs[0])
                if as_json:
                    print_json(result)
                return
            _check_outputs_differ(outputs, given)
            _run_all(jobs, run_one, as_json)

        return run

    return decorate


def safe_names(texts: list[str]) -> list[str]:
    """Turn texts into file names that are valid on any system, and distinct ignoring case."""
    names: dict[str, str] = {}
    for text in texts:
        stem = _UNSAFE.sub("_", text.encode()[:_MOST_NAME_BYTES].decode(errors="ignore")) or "_"
        stem = f"_{stem}" if _RESERVED_ON_WINDOWS.fullmatch(stem) else stem
        numbered = (f"{stem}_{number}" for number in range(2, len(texts) + 2))
        name = next(each for each in (stem, *numbered) if _folded(each) not in names)
        names[_folded(name)] = name
    return list(names.values())


def _folded(name: str) -> str:
    """A key that is equal for names that differ only in case or in how accents are composed."""
    # Windows compares in upper case, which joins a few more letters.
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


def _take_slices(given: dict[str, Any]) -> list[dict[str, str]]:
    """Take the dates and depths out of `given`, in every combination. Column names stay there."""
    values = {}
    for axis in AXIS_NAMES:
        entries = list(given[axis])
        names_column = (
            entries and not is_model_file(Path(given["data"])) and not _DATE.match(entries[0])
        )
        given[axis] = entries.pop(0) if names_column else None
        # Every date and depth has a digit, so anything else is a further column.
        while names_column and entries and not re.search("[0-9]", entries[0]):
            given[axis] += f",{entries.pop(0)}"
        if entries:
            values[axis] = list(dict.fromkeys(date for each in entries for date in _expanded(each)))
    return [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]


def _expanded(entry: str) -> list[str]:
    """Each day or month of a range FIRST..LAST; any other entry as it is."""
    if ".." not in entry:
        return [entry]
    try:
        first, last = (np.datetime64(end) for end in entry.split("..") if _DATE.match(end))
        dates = np.arange(first, last + 1)
        is_usable = (
            first.dtype == last.dtype and len(str(first)) <= len("2005-04-13T14") and first <= last
        )
    except ValueError:
        is_usable = False
    if not is_usable:
        raise click.UsageError(
            f"{entry!r} is no range of dates. Write days as 2005-04-01..2005-04-30, months as "
            "2005-01..2005-12, or hours as 2005-04-01T00..2005-04-01T23."
        )
    return [f"{date}:00" if "T" in entry else str(date) for date in dates]


def _jobs(
    values: tuple[str, ...], by: str | None, slices: list[dict[str, str]], given: dict[str, Any]
) -> list[_Job]:
    where: dict[str, list[str | None]] = {}
    for column, entry in given["where"]:
        where.setdefault(column, []).append(entry)
    each_value: list[str | None] = [*dict.fromkeys(values)] or [None]
    jobs = [_Job(value or "", value, where, {}) for value in each_value]
    if by is not None:
        options = read_options(given | {"value": each_value[0], "where": where})
        with recording(quiet=True):  # Each job reads the data again, and gives its own notices.
            column, entries = distinct_entries(given["data"], by, options)
        others = {key: wanted for key, wanted in where.items() if key not in (by, column)}
        prefixes = [f"{value}_" if len(each_value) > 1 else "" for value in each_value]
        jobs = [
            _Job(prefix + (entry or "empty"), value, others | {column: [entry]}, {})
            for prefix, value in zip(prefixes, each_value, strict=True)
            for entry in entries
        ]
    jobs = [job._replace(at=at) for job in jobs for at in slices]
    if len(slices) > 1:
        varying = [axis for axis in slices[0] if len({at[axis] for at in slices}) > 1]
        several = len(jobs) > len(slices)
        jobs = [
            job._replace(name="_".join([job.name] * several + [job.at[axis] for axis in varying]))
            for job in jobs
        ]
    names = safe_names([job.name for job in jobs])
    return [job._replace(name=job.name and name) for job, name in zip(jobs, names, strict=True)]


def _check_outputs_differ(outputs: tuple[str, ...], given: dict[str, Any]) -> None:
    in_layers = NAME in (given.get("output_layer") or "") and given["output"].lower().endswith(
        ".gpkg"
    )
    for key in outputs:
        if given[key] and NAME not in given[key] and not in_layers and key != "output_layer":
            path = Path(given[key])
            raise click.UsageError(
                f"There are several outputs, so put {NAME} in their path, as in "
                f"{path.with_name(f'{path.stem}_{NAME}{path.suffix}')}."
            )


def _make_named_folders(paths: list[str | None], name: str) -> None:
    """Make any folder that has the job's name, which the user could not have made beforehand."""
    for folder in (Path(path).expanduser().parent for path in paths if path):
        if NAME in folder.name and folder.parent.is_dir():
            folder.with_name(folder.name.replace(NAME, name)).mkdir(exist_ok=True)


def _run_all(jobs: list[_Job], run_one: Callable[[_Job], dict[str, Any]], as_json: bool) -> None:
    """Run every job, carrying on past failures, and report those at the end."""
    results, failed = [], []
    for job in jobs:
        say(f"{job.name}:")
        try:
            results.append({"name": job.name, **run_one(job)})
        except (CancelledError, BrokenPipeError):
            raise
        except (GeoconformalError, OSError, click.ClickException) as error:
            say(f"Error: {explain(error)}")
            results.append({"name": job.name, "error": explain(error)})
            failed.append(job.name)
    if as_json:
        print_json({"results": results})
    if failed:
        raise click.ClickException(f"{len(failed)} of {len(jobs)} failed: {', '.join(failed)}.")


def read_options(given: dict[str, Any]) -> ReadOptions:
    """The options for reading DATA."""
    given = as_arguments(given)
    return ReadOptions.checked(given)


def as_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, in the form that Python takes them."""
    given = {name: value for name, value in options.items() if value not in (None, {}, ())}
    if (layer := given.pop("sites_layer", None)) is not None:
        if "sites" not in given:
            raise click.ClickException("--sites-layer needs --sites.")
        given["sites"] = Source(given["sites"], layer)
    if "on" in given:
        given["on"] = given["on"][0].split("=", 1) if len(given["on"]) == 1 else given["on"]
    return given
