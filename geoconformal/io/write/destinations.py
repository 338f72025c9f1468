"""Checking, before any work is done, that an output may and can be written."""

from collections.abc import Iterable
from pathlib import Path

from geoconformal.errors import (
    GeoconformalError,
    InputError,
    MissingFileError,
    OutputExistsError,
    WriteError,
)
from geoconformal.io.paths import InputFile, PathLike, shapefile_parts
from geoconformal.io.write.staging import IN_USE, already_exists, make_hidden_folder


def output_path(
    path: PathLike, overwrite: bool, inputs: Iterable[InputFile] = (), *, in_place: bool = False
) -> Path:
    """Check that an output may and can be written, and return its resolved path.

    A file that is changed `in_place` may be open elsewhere; one that is replaced may not.
    """
    given = Path(path).expanduser()
    try:
        target = given.resolve()
        _check_place(given, target, inputs)
        taken = [each for each in (target, *shapefile_parts(target)) if each.exists()]
        make_hidden_folder(target).rmdir()
    except GeoconformalError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise WriteError(f"Cannot write {given}: {cause}. Choose another path.") from error
    if taken and not overwrite:
        raise already_exists(given.with_name(taken[0].name))
    for each in [] if in_place else taken:
        try:
            each.rename(each)  # This does nothing, except on Windows if the file is open.
        except OSError as error:
            raise WriteError(f"Cannot replace {given}: {error.strerror}. {IN_USE}") from error
    return target


def _check_place(given: Path, target: Path, inputs: Iterable[InputFile]) -> None:
    if target.is_dir():
        raise InputError(f"{given} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise MissingFileError(f"There is no folder {given.parent}. Create it first.")
    if target.exists():
        if not target.is_file():
            raise InputError(f"{given} is not a regular file. Give another name.")
        if any(is_same_file(target, path) for path, _ in inputs):
            raise OutputExistsError(
                f"{given} is an input, and is never replaced. Use another name."
            )


def is_same_file(path: Path, other: str) -> bool:
    """Whether two paths lead to the same existing file."""
    try:
        return path.samefile(other)
    except OSError:
        return False
