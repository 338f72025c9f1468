"""The staged write, which every output goes through.

Each file of a result is drafted in a hidden folder beside its target. Once all the drafts are
whole, they are renamed together. Until then, and after any failure, the old files are untouched.
"""

import os
import secrets
import shutil
import signal
import sys
import threading
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from geoconformal.common.feedback import check_cancelled
from geoconformal.common.hidden_paths import InputFile
from geoconformal.errors import (
    GeoconformalError,
    InputError,
    MissingFileError,
    Option,
    OutputExistsError,
    WriteError,
)
from geoconformal.read.paths import PathLike, shapefile_parts

IN_USE = "Is it open in another program, such as QGIS? Close it there, or use another name."
_SIDECARS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm", "-journal")
_LOCK_SECONDS = 5


@dataclass
class Publication:
    """The files of one result, which all appear or none do. The main one is drafted last."""

    overwrite: bool
    has_many_outputs: bool = False  # as a report has; a map with its style is one output
    drafts: dict[Path, Path | None] = field(default_factory=dict)  # by target; None removes it
    folders: dict[Path, Path] = field(default_factory=dict)  # the hidden folder of each target
    styles: set[Path] = field(default_factory=set)  # targets that need no `overwrite`

    def folder_for(self, target: Path) -> Path:
        """The hidden folder for a target's draft, and for its old files as they leave."""
        if target not in self.folders:
            self.folders[target] = make_hidden_folder(target)
        return self.folders[target]


_current: ContextVar[Publication] = ContextVar("publication")


@contextmanager
def publishing(overwrite: bool) -> Iterator[Publication]:
    """Publish all that is staged in the block when it ends. An enclosing block takes that over."""
    if (outer := _current.get(None)) is not None:
        outer.has_many_outputs = True
        yield outer
        return
    publication = Publication(overwrite)
    token = _current.set(publication)
    try:
        yield publication
        _publish(publication)
    finally:
        _current.reset(token)
        with _signals_deferred():
            for folder in publication.folders.values():
                shutil.rmtree(folder, ignore_errors=True)


def is_one_of_many_outputs() -> bool:
    """Whether what is being written must wait for other outputs, as a report's layers must."""
    return _current.get().has_many_outputs


@contextmanager
def staged(target: Path, suffix: str = ".partial", *, is_style: bool = False) -> Iterator[Path]:
    """Yield the path of a draft, which replaces the target when `publishing` ends."""
    publication = _current.get()
    with failures_explained(target):
        draft = publication.folder_for(target) / f"draft{suffix}"
        yield draft
        for part in draft.parent.iterdir():
            with part.open("rb+") as handle:
                os.fsync(handle.fileno())
    publication.drafts[target] = draft
    if is_style:
        publication.styles.add(target)


def draft_of(path: Path) -> Path:
    """Where to read a file that is staged but not yet published."""
    draft = _current.get().drafts[path.expanduser().resolve()]
    assert draft is not None
    return draft


def remove(target: Path, *, is_style: bool = False) -> None:
    """Remove a file, if it exists, when `publishing` ends."""
    if target.exists():
        publication = _current.get()
        publication.drafts[target] = None
        if is_style:
            publication.styles.add(target)


@contextmanager
def scratch(target: Path, suffix: str) -> Iterator[Path]:
    """Yield a path in a hidden folder beside the target, for a file that is never published."""
    with failures_explained(target):
        folder = make_hidden_folder(target)
        try:
            yield folder / f"draft{suffix}"
        finally:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def failures_explained(target: Path, kind: type[Exception] = OSError) -> Iterator[None]:
    """Turn the errors of this type, by which a library says that a write failed, into ours."""
    try:
        yield
    except GeoconformalError:
        raise
    except kind as error:
        raise write_failed(target, error) from error


def write_failed(target: Path, cause: object) -> WriteError:
    """The error for a draft that could not be finished."""
    cause = str(getattr(cause, "__cause__", None) or cause).rstrip(".")
    return WriteError(
        f"Could not write {target}: {cause}. Is the disk full? Any earlier file is untouched."
    )


def already_exists(path: Path) -> OutputExistsError:
    """The error for a file that `overwrite` does not allow to be replaced."""
    return OutputExistsError(
        f"{path} already exists. Use {Option('overwrite', True)} to replace it."
    )


def make_hidden_folder(target: Path) -> Path:
    """Make a new hidden folder beside the target."""
    # Not mkdtemp: on Windows it tries for hours in a denied folder, and its folder has an
    # owner-only ACL that the output would keep. So does any that is made with the mode 0o700.
    folder = target.with_name(f".{secrets.token_hex(4)}.partial")
    folder.mkdir(0o777 if sys.platform == "win32" else 0o700)
    return folder


def _publish(publication: Publication) -> None:
    if not publication.drafts:
        return
    if publication.has_many_outputs:
        check_cancelled()
    main, main_draft = list(publication.drafts.items())[-1]
    with _signals_deferred(), failures_explained(main), _locked(main):
        # Another run may have written these since they were checked.
        for target in publication.drafts.keys() - publication.styles:
            if target.exists() and not publication.overwrite:
                raise already_exists(target)
        renames = _renames(publication)
        try:
            _rename_all(renames)
        except OSError as error:
            publication.folders.clear()  # Keep the drafts, which may have taken hours.
            raise WriteError(
                f"Cannot replace {main}: {error.strerror}. {IN_USE} The old file is untouched, "
                f"and the finished result is kept at {main_draft}."
            ) from error


def _renames(publication: Publication) -> list[tuple[Path, Path]]:
    """The renames that take the old files away, and then those that bring the drafts in.

    The main file leaves first and arrives last, so even a kill never leaves it among files that do
    not belong with it. A file that stands alone is replaced in one step.
    """
    leaving: list[tuple[Path, Path]] = []
    arriving = []
    main = list(publication.drafts)[-1]
    for target, draft in publication.drafts.items():
        places, folder = _with_companions(target), publication.folder_for(target)
        stands_alone = not (publication.has_many_outputs or shapefile_parts(target))
        in_one_step = target == main and draft is not None and stands_alone
        # An old sidecar would lend the new file its band names, statistics or CRS.
        old = [place for place in places[in_one_step:] if place.exists()]
        leaving[:0] = [(path, folder / f"old.{k}{path.suffix}") for k, path in enumerate(old)]
        parts = [] if draft is None else _with_companions(draft)
        for new, place in reversed(list(zip(parts, places, strict=False))):
            if new.exists():
                _keep_permissions(place if place.exists() else target, new)
                arriving.append((new, place))
    return leaving + arriving


def _with_companions(path: Path) -> list[Path]:
    """A file, and the names of its other parts and of GDAL's and SQLite's sidecars."""
    return [path, *shapefile_parts(path), *(path.with_name(path.name + end) for end in _SIDECARS)]


def _rename_all(renames: list[tuple[Path, Path]]) -> None:
    """Make all the renames, or if one fails, undo those before it."""
    done = []
    try:
        for source, destination in renames:
            source.replace(destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.replace(source)
        raise


@contextmanager
def _locked(target: Path) -> Iterator[None]:
    """Keep other runs from publishing to this target, so that two results never mix."""
    # Making a folder succeeds for one process only, on every file system.
    lock = target.with_name(f".{zlib.crc32(os.fsencode(target.name.casefold())):08x}.lock")
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            lock.mkdir(0o777)
            break
        except FileExistsError:
            if time.monotonic() > deadline:
                raise WriteError(
                    f"Another run is writing {target}. If there is none, one was killed as it "
                    f"did so: delete the folder {lock.name} beside it."
                ) from None
            time.sleep(0.05)
    try:
        yield
    finally:
        lock.rmdir()


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back Ctrl+C and SIGTERM until the block ends."""
    received: list[int] = []
    # Only the main thread may set a handler, and only one that Python set can be put back.
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
        if is_main and signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for each in received:
            signal.raise_signal(each)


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
