"""Atomic writes: an output is written as a draft beside its target, and renamed when whole."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geoconformal.errors import (
    GeoconformalError,
    InputError,
    MissingFileError,
    OutputExistsError,
    WriteError,
)
from geoconformal.io.paths import InputFile, PathLike, shapefile_parts
from geoconformal.notices import Option

_SIDECARS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm", "-journal")
_IN_USE = "Is it open in another program, such as QGIS? Close it there, or use another name."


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
        _make_staging(target).rmdir()
    except GeoconformalError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise WriteError(f"Cannot write {given}: {cause}. Choose another path.") from error
    if taken and not overwrite:
        name = given.with_name(taken[0].name)
        raise OutputExistsError(
            f"{name} already exists. Use ", Option("overwrite", True), " to replace it."
        )
    for each in [] if in_place else taken:
        try:
            each.rename(each)  # This does nothing, except on Windows if the file is open.
        except OSError as error:
            raise WriteError(f"Cannot replace {given}: {error.strerror}. {_IN_USE}") from error
    return target


@contextmanager
def staged(target: Path, suffix: str = ".partial") -> Iterator[Path]:
    """Yield a temporary path. If the block succeeds, the file written there replaces the target."""
    with scratch(target, suffix) as draft:
        yield draft
        for part in draft.parent.iterdir():
            with part.open("rb+") as handle:
                os.fsync(handle.fileno())
        try:
            _publish(draft, target)
        except OSError as error:
            raise _NotPublishedError(
                f"Cannot replace {target}: {error.strerror}. {_IN_USE} The old file is untouched, "
                f"and the finished result is kept at {draft}."
            ) from error


@contextmanager
def scratch(target: Path, suffix: str) -> Iterator[Path]:
    """Yield a temporary path in a hidden folder beside the target, and remove that afterwards."""
    folder, keep = _make_staging(target), False
    try:
        yield folder / f"draft{suffix}"
    except OSError as error:
        keep = isinstance(error, _NotPublishedError)
        if isinstance(error, GeoconformalError):
            raise
        raise write_failed(target, error) from error
    finally:
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)


def write_failed(target: Path, cause: object) -> WriteError:
    """The error for a draft that could not be finished."""
    cause = str(getattr(cause, "__cause__", None) or cause).rstrip(".")
    return WriteError(
        f"Could not write {target}: {cause}. Is the disk full? Any earlier file is untouched."
    )


class _NotPublishedError(WriteError):
    """The error for a finished draft that could not be renamed to its target."""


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


def _make_staging(target: Path) -> Path:
    # Not mkdtemp: on Windows it tries for hours in a denied folder, and its folder has an
    # owner-only ACL that the output would keep. So does any that is made with the mode 0o700.
    folder = target.with_name(f".{secrets.token_hex(4)}.partial")
    folder.mkdir(0o777 if sys.platform == "win32" else 0o700)
    return folder


def _publish(draft: Path, target: Path) -> None:
    parts = shapefile_parts(target)
    sidecars = [[path.with_name(path.name + end) for end in _SIDECARS] for path in (draft, target)]
    companions = zip([*shapefile_parts(draft), *sidecars[0]], [*parts, *sidecars[1]], strict=True)
    arriving = [*((new, place) for new, place in companions if new.exists()), (draft, target)]
    for new, place in arriving:
        _keep_permissions(place if place.exists() else target, new)
    # An old sidecar would lend the new file its band names, statistics or CRS. A Shapefile cannot
    # move at once, so it has no .shp until all its parts belong together.
    leaving = [path for path in ([target, *parts] if parts else []) + sidecars[1] if path.exists()]
    moves = [
        (path, draft.with_name(f"old.{number}{path.suffix}")) for number, path in enumerate(leaving)
    ]
    done = []
    try:
        for source, destination in moves + arriving:
            source.replace(destination)
            done.append((source, destination))
    except BaseException:
        if draft.exists():
            for source, destination in reversed(done):
                destination.replace(source)
        raise


def _keep_permissions(old: Path, new: Path) -> None:
    """Give the new file the old one's owner, group, mode and POSIX ACL, as far as is allowed."""
    if sys.platform != "win32" and old.exists():
        status = old.stat()
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
        with suppress(OSError):  # Some file systems have no permissions.
            shutil.copystat(old, new)
            os.utime(new)
