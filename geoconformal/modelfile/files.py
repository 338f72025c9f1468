"""Saving a model to a file, and loading one of any format version."""

import zipfile
import zlib
from pathlib import Path

from geoconformal.errors import InputError
from geoconformal.methods.base import State
from geoconformal.modelfile import version1, version2
from geoconformal.modelfile.archive import is_model_file, read_archive, write_archive
from geoconformal.pipeline.fitted import Fitted
from geoconformal.version import __version__

FORMAT, VERSION = "geoconformal-model", 2

# What a damaged archive, or a document with parts missing, can raise.
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError
_MALFORMED = LookupError, TypeError, ValueError, AttributeError


def save_model(fitted: Fitted, target: Path) -> None:
    """Write a model file in the current format."""
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    write_archive(header | {"model": version2.write_model(fitted)}, target)


def load_model(path: Path) -> Fitted:
    """Read a model file."""
    try:
        document = read_archive(path) if is_model_file(path) else {}
        version = document["version"] if document.get("format") == FORMAT else 0
        if 1 <= version <= VERSION:
            return read_model(document["model"], version)
    except (*_DAMAGE, *_MALFORMED) as error:
        raise InputError(
            f"{path.name} is damaged or cut short ({error}). Copy it again, or fit and save anew."
        ) from error
    check_version(version, path.name)
    raise InputError(f"{path.name} is not a geoconformal model. Make one with model.save(path).")


def read_model(state: State, version: int) -> Fitted:
    """A model from its state in any format version up to the current one."""
    return version2.read_model(version1.upgrade_model(state) if version == 1 else state)


def check_version(version: int, label: str) -> None:
    """Raise if a later release wrote this."""
    if version > VERSION:
        raise InputError(
            f"{label} has format version {version}, which is newer than this geoconformal can "
            f"read ({VERSION}). Upgrade geoconformal."
        )
