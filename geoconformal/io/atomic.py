"""Replacing an output file without ever leaving half of one."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from geoconformal.errors import (
    GeoconformalError,
    InputError,
    MissingFileError,
    OutputExistsError,
    WriteError,
)
from geoconformal.io.paths import PathLike, shapefile_parts
from geoconformal.notices import Option

_SIDECARS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")


def output_path(path: PathLike, overwrite: bool, inputs: Iterable[str] = ()) -> Path:
    """The real path of an output, once it is sure that it may and can be written."""
    given = Path(path).expanduser()
    target = given.resolve()
    if target.is_dir():
        raise InputError(f"{given} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise MissingFileError(f"There is no folder {given.parent}. Create it first.")
    if target.exists():
        if not target.is_file():
            raise InputError(f"{given} is not a regular file. Give another name.")
        if any(Path(each).exists() and target.samefile(each) for each in inputs):
            raise OutputExistsError(
                f"{given} is an input, and is never replaced. Use another name."
            )
    if not overwrite and (taken := [p for p in (target, *shapefile_parts(target)) if p.exists()]):
        name = given.with_name(taken[0].name)
        raise OutputExistsError(
            f"{name} already exists. Use ", Option("overwrite", True), " to replace it."
        )
    try:
        _staging(target).rmdir()
    except OSError as error:
        raise WriteError(f"Cannot write {given}: {error.strerror}. Choose another path.") from error
    return target


@contextmanager
def staged(target: Path, suffix: str = ".partial") -> Iterator[Path]:
    """A path to write to, in a hidden folder beside the target, that then takes its place."""
    folder = _staging(target)
    draft, keep = folder / f"draft{suffix}", False
    try:
        try:
            yield draft
            for part in folder.iterdir():
                with part.open("rb+") as handle:
                    os.fsync(handle.fileno())
        except OSError as error:
            if isinstance(error, GeoconformalError):
                raise
            raise write_failed(target, error) from error
        try:
            _publish(draft, target)
        except OSError as error:
            keep = True
            raise WriteError(
                f"Cannot replace {target}: {error.strerror}. Is it open in another program? "
                f"The finished result is kept at {draft}."
            ) from error
    finally:
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)


def write_failed(target: Path, cause: object) -> WriteError:
    """The error for a draft that could not be finished."""
    cause = str(getattr(cause, "__cause__", None) or cause).rstrip(".")
    return WriteError(
        f"Could not write {target}: {cause}. Is the disk full? Any earlier file is untouched."
    )


def _staging(target: Path) -> Path:
    return Path(tempfile.mkdtemp(".partial", f".{target.name[:100]}.", target.parent))


def _publish(draft: Path, target: Path) -> None:
    # An old sidecar would lend the new file its band names, statistics or CRS.
    stale = [target.with_name(target.name + suffix) for suffix in _SIDECARS]
    parts = shapefile_parts(target)
    # A Shapefile cannot move at once, so it has no .shp until all its parts belong together.
    leaving = [path for path in ([target, *parts] if parts else []) + stale if path.exists()]
    moves = [(path, draft.with_name(f"old.{path.name}")) for path in leaving]
    moves += [pair for pair in zip(shapefile_parts(draft), parts, strict=True) if pair[0].exists()]
    done = []
    try:
        for source, destination in [*moves, (draft, target)]:
            source.replace(destination)
            done.append((source, destination))
    except BaseException:
        if draft.exists():
            for source, destination in reversed(done):
                destination.replace(source)
        raise
