"""Saving a model to a file, and loading one of any format version."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from geoconformal.errors import InputError
from geoconformal.io.paths import InputFile
from geoconformal.io.read.raster.on_disk import BandFile
from geoconformal.methods.base import State
from geoconformal.modelfile import state, version1, version2
from geoconformal.modelfile.archive import TooLargeError, is_model_file, read_archive, write_archive
from geoconformal.modelfile.consistency import check_consistent
from geoconformal.pipeline.fitted import Fitted
from geoconformal.version import __version__

FORMAT, VERSION = "geoconformal-model", 3


def save_model(fitted: Fitted, target: Path) -> None:
    """Write a model file in the current format."""
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    model = state.write_model(fitted)
    write_archive(header | {"folder": str(target.parent), "model": model}, target)


def load_model(path: Path) -> Fitted:
    """Read a model file."""
    try:
        document = read_archive(path) if is_model_file(path) else {}
        version = document["version"] if document.get("format") == FORMAT else 0
        if 1 <= version <= VERSION:
            fitted = read_any_version(document["model"], version)
            check_consistent(fitted)
            return replace(fitted, inputs=_inputs(fitted, path.resolve(), document.get("folder")))
    except TooLargeError as error:
        raise InputError(f"{path.name} is too large for a model file: {error}.") from error
    except MemoryError as error:
        raise InputError(
            f"There is too little memory here for the model in {path.name}."
        ) from error
    except Exception as error:  # Damage can show as nearly any error.
        raise InputError(
            f"{path.name} is damaged or cut short ({error}). Copy it again, or fit and save anew."
        ) from error
    check_version(version, path.name)
    raise InputError(f"{path.name} is not a geoconformal model. Make one with model.save(path).")


def read_any_version(stored: State, version: int) -> Fitted:
    """A model from its state in any format version up to the current one."""
    for upgrade in (version1.upgrade_model, version2.upgrade_model)[version - 1 :]:
        stored = upgrade(stored)
    return state.read_model(stored)


def check_version(version: int, label: str) -> None:
    """Raise if a later release wrote this."""
    if version > VERSION:
        raise InputError(
            f"{label} has format version {version}, which is newer than this geoconformal can "
            f"read ({VERSION}). Upgrade geoconformal."
        )


def _inputs(fitted: Fitted, path: Path, saved_in: str | None) -> tuple[InputFile, ...]:
    """The model file, and its inputs: where they were, and where they are if they moved with it."""
    cells = [each.raster.cells for each in fitted.observations.covariates if each.raster]
    inputs = [*fitted.inputs, *((each.path, None) for each in cells if isinstance(each, BandFile))]
    for name, layer in fitted.inputs if saved_in else ():
        with suppress(ValueError):  # On Windows there is no way from one drive to another.
            moved = path.parent / os.path.relpath(name, saved_in)
            inputs.append((os.path.normpath(moved), layer))
    return tuple(dict.fromkeys([(str(path), None), *inputs]))
