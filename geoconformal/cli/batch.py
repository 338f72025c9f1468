"""Running a command once for each `--value`, entry of the `--by` column, date and depth."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from geoconformal.cli.actions import ACTIONS, ShellJob
from geoconformal.cli.catalogue import Command
from geoconformal.cli.console import console, explain, say
from geoconformal.cli.flags import FILES_WITH_LAYERS, as_argument, key_of
from geoconformal.common.arrays import AXIS_NAMES
from geoconformal.common.feedback import recording
from geoconformal.errors import CancelledError, GeoconformalError
from geoconformal.options import METHOD_SETTINGS, READING, SETTINGS, Row
from geoconformal.read.paths import Source
from geoconformal.read.points import distinct_entries
from geoconformal.read.table import ReadOptions
from geoconformal.storage.archive import is_model_file

NAME = "{name}"


_UNSAFE = re.compile(r'[<>:"/\\|?*\x00-\x1f]|^[.\s]|^-(?![0-9])|[.\s]$')
_RESERVED_ON_WINDOWS = re.compile(
    r"(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[\d¹²³]) *(\..*)?", re.IGNORECASE
)
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}")
_MOST_NAME_BYTES = 100


class _Variant(NamedTuple):
    """What sets one job of a command apart from the others."""

    name: str
    value: str | None
    where: dict[str, list[str | None]]
    at: dict[str, Any]  # the date and the depth to predict at, as `time` and `z`


def run_jobs(command: Command, typed: dict[str, Any]) -> None:
    """Run a command once for each variant, whose name replaces `NAME` in the paths."""
    slices = _take_slices(typed)
    if command.name == "cube":  # It takes all its dates and depths at once.
        variants = _variants(typed, [{}])
        stack = {axis: list(dict.fromkeys(at[axis] for at in slices)) for axis in slices[0]}
    else:
        variants, stack = _variants(typed, slices), {}
    outputs = [typed[key] for key in command.outputs if typed[key]]

    def run_one(variant: _Variant) -> dict[str, Any]:
        job = _job(command, typed | {"value": variant.value, "where": variant.where})
        job.request |= variant.at | stack
        if name := variant.name or (variant.at and safe_names(["_".join(variant.at.values())])[0]):
            _make_named_folders(outputs, name)
            job.flags = {
                key: each.replace(NAME, name) if isinstance(each, str) else each
                for key, each in job.flags.items()
            }
        console().notices.clear()
        return ACTIONS[command.name](job, **job.flags)

    if typed["by"] is None and len(variants) == 1:
        console().print_result(run_one(variants[0]))
    else:
        _check_outputs_differ(outputs, typed.get("output_layer") or "")
        _run_all(variants, run_one)


def _job(command: Command, typed: dict[str, Any]) -> ShellJob:
    rows = *command.files, *command.requests
    requests = [row for row in rows if row.name not in (*AXIS_NAMES, "output")]
    own = [row.name for row in (*command.files, *command.flags) if row not in requests]
    return ShellJob(
        typed["data"],
        fitting=_arguments((READING | SETTINGS | METHOD_SETTINGS).values(), typed),
        request=_arguments(requests, typed),
        flags={name: typed[name] for name in (*own, "overwrite")},
    )


def _arguments(rows: Iterable[Row], typed: dict[str, Any]) -> dict[str, Any]:
    """The options among some rows that were given, as Python takes them."""
    arguments = {}
    for row in rows:
        if (value := typed.get(key_of(row))) in (None, (), {}):
            continue
        layer, crs = typed.get(f"{row.name}_layer"), typed.get(f"{row.name}_crs")
        is_source = row.kind in FILES_WITH_LAYERS and (row.name != "sites" or layer)
        arguments[row.name] = Source(value, layer, crs) if is_source else as_argument(row, value)
    return arguments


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


def _take_slices(typed: dict[str, Any]) -> list[dict[str, str]]:
    """Take the dates and depths out of `typed`, in every combination. Column names stay there."""
    values = {}
    for axis in AXIS_NAMES:
        entries = list(typed[axis])
        names_column = (
            entries and not is_model_file(Path(typed["data"])) and not _DATE.match(entries[0])
        )
        typed[axis] = entries.pop(0) if names_column else None
        # Every date and depth has a digit, so anything else is a further column.
        while names_column and entries and not re.search("[0-9]", entries[0]):
            typed[axis] += f",{entries.pop(0)}"
        if entries:
            entries = (
                [e for each in entries for e in _expanded(each)] if axis == "time" else entries
            )
            values[axis] = list(dict.fromkeys(entries))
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


def _variants(typed: dict[str, Any], slices: list[dict[str, str]]) -> list[_Variant]:
    """A variant for each value, each entry of the --by column, and each slice."""
    where: dict[str, list[str | None]] = {}
    for column, entry in typed["where"]:
        where.setdefault(column, []).append(entry)
    values: list[str | None] = [*dict.fromkeys(typed["value"])] or [None]
    variants = [_Variant(value or "", value, where, {}) for value in values]

    if (by := typed["by"]) is not None:
        reading = _arguments(READING.values(), typed | {"value": values[0], "where": where})
        options = ReadOptions.checked(reading | {"covariates": None, "around": None})
        with recording(quiet=True):  # Each job reads the data again, and gives its own notices.
            column, entries = distinct_entries(typed["data"], by, options)
        others = {key: wanted for key, wanted in where.items() if key not in (by, column)}
        prefixes = [f"{value}_" if len(values) > 1 else "" for value in values]
        variants = [
            _Variant(prefix + (entry or "empty"), value, others | {column: [entry]}, {})
            for prefix, value in zip(prefixes, values, strict=True)
            for entry in entries
        ]

    varying = [axis for axis in slices[0] if len({at[axis] for at in slices}) > 1]
    keeps_name = len(variants) > 1 or not varying
    variants = [
        each._replace(
            name="_".join([each.name] * keeps_name + [at[axis] for axis in varying]), at=at
        )
        for each in variants
        for at in slices
    ]
    names = safe_names([each.name for each in variants])
    return [
        each._replace(name=each.name and name) for each, name in zip(variants, names, strict=True)
    ]


def _check_outputs_differ(outputs: list[str], layer: str) -> None:
    for path in map(Path, outputs):
        if NAME not in str(path) and not (NAME in layer and path.suffix.lower() == ".gpkg"):
            raise click.UsageError(
                f"There are several outputs, so put {NAME} in their path, as in "
                f"{path.with_name(f'{path.stem}_{NAME}{path.suffix}')}."
            )


def _make_named_folders(paths: list[str], name: str) -> None:
    """Make any folder that has the job's name, which the user could not have made beforehand."""
    for folder in (Path(path).expanduser().parent for path in paths):
        if NAME in folder.name and folder.parent.is_dir():
            folder.with_name(folder.name.replace(NAME, name)).mkdir(exist_ok=True)


def _run_all(variants: list[_Variant], run_one: Callable[[_Variant], dict[str, Any]]) -> None:
    """Run every job, carrying on past failures, and report those at the end."""
    results, failed = [], []
    for variant in variants:
        say(f"{variant.name}:")
        try:
            results.append({"name": variant.name, **run_one(variant)})
        except (CancelledError, BrokenPipeError):
            raise
        except (GeoconformalError, OSError, click.ClickException) as error:
            say(f"Error: {explain(error)}")
            results.append({"name": variant.name, "error": explain(error)})
            failed.append(variant.name)
    console().print_result({"results": results})
    if failed:
        raise click.ClickException(f"{len(failed)} of {len(results)} failed: {', '.join(failed)}.")
