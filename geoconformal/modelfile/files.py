"""Saving a model to a file, and loading one of any format version."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from geoconformal.errors import InputError
from geoconformal.io.paths import InputFile
from geoconformal.io.read.raster.on_disk import BandFile
from geoconformal.methods.base import State
from geoconformal.modelfile import state, version1, version2, version3
from geoconformal.modelfile.archive import TooLargeError, is_model_file, read_archive, write_archive
from geoconformal.modelfile.consistency import check_consistent
from geoconformal.pipeline.fitted import Fitted
from geoconformal.version import __version__

FORMAT, VERSION = "geoconformal-model", 4


def save_model(fitted: Fitted, target: Path) -> None:
    """Write a model file in the current format."""
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    write_archive(header | {"model": state.write_model(fitted, target.parent)}, target)


def load_model(path: Path) -> Fitted:
    """Read a model file."""
    try:
        document = read_archive(path) if is_model_file(path) else {}
        version = document["version"] if document.get("format") == FORMAT else 0
        if 1 <= version <= VERSION:
            folders = path.resolve().parent, document.get("folder")
            fitted = read_any_version(document["model"], version, *folders)
            check_consistent(fitted)
            return replace(fitted, inputs=_inputs(fitted, path.resolve()))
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


def read_any_version(
    stored: State, version: int, folder: Path | None = None, saved_in: str | None = None
) -> Fitted:
    """A model from its state in any format version up to the current one.

    Its file lies in `folder`, and an older file says which folder it was `saved_in`.
    """
    from_version3 = partial(version3.upgrade_model, folder=saved_in)
    for upgrade in (version1.upgrade_model, version2.upgrade_model, from_version3)[version - 1 :]:
        stored = upgrade(stored)
    return state.read_model(stored, folder or Path.cwd())


def check_version(version: int, label: str) -> None:
    """Raise if a later release wrote this."""
    if version > VERSION:
        raise InputError(
            f"{label} has format version {version}, which is newer than this geoconformal can "
            f"read ({VERSION}). Upgrade geoconformal."
        )


def _inputs(fitted: Fitted, path: Path) -> tuple[InputFile, ...]:
    """The model file, its inputs, and the files that its large rasters stay in."""
    cells = [each.raster.cells for each in fitted.observations.covariates if each.raster]
    rasters = [(each.path, None) for each in cells if isinstance(each, BandFile)]
    return tuple(dict.fromkeys([(str(path), None), *fitted.inputs, *rasters]))
