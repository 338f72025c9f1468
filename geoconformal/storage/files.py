"""Writing and reading model files and pickled models, and checking what was read."""

import copyreg
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geoconformal.common.arrays import MAP_AXES
from geoconformal.common.hidden_paths import InputFile
from geoconformal.errors import InputError
from geoconformal.fitting.fitted import ClassModel, Fitted, QuantityModel
from geoconformal.fitting.settings import Settings, arguments
from geoconformal.geo.raster import Raster
from geoconformal.intervals.forest import KRIGED_INPUTS
from geoconformal.predict.results import distributions
from geoconformal.read.dated import Cube
from geoconformal.read.formats.rasters import BandFile
from geoconformal.read.observations import Observations
from geoconformal.read.paths import PathLike
from geoconformal.storage import legacy
from geoconformal.storage.archive import (
    State,
    TooLargeError,
    is_model_file,
    read_archive,
    write_archive,
)
from geoconformal.storage.records import from_state, to_state
from geoconformal.survey.sites import Sites
from geoconformal.version import __version__
from geoconformal.write.staging import output_path, publishing

FORMAT, VERSION = "geoconformal-model", 4


def save_model(fitted: Fitted, path: PathLike, overwrite: bool) -> None:
    """Write a model file in the current format."""
    # A model may take the place of the model file that it was loaded from.
    inputs = tuple(each for each in fitted.inputs if not is_model_file(Path(each[0])))
    with publishing(overwrite):
        target = output_path(path, overwrite, inputs)
        model = to_state(_with_inputs(fitted, inputs), target.parent)
        header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
        write_archive(header | {"model": model}, target)


def load_model(path: Path) -> Fitted:
    """Read a model file of any format version up to the current one."""
    try:
        document = read_archive(path) if is_model_file(path) else {}
        version = document["version"] if document.get("format") == FORMAT else 0
        if 1 <= version <= VERSION:
            state = legacy.upgrade(document, version)["model"]
            fitted = from_state(state, path.resolve().parent)
            _check_consistent(fitted)
            return _with_inputs(fitted, _inputs(fitted, path.resolve()))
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
    _check_version(version, path.name)
    raise InputError(f"{path.name} is not a geoconformal model. Make one with model.save(path).")


def write_pickle(settings: Settings, fitted: Fitted | None, attributes: State) -> State:
    """What a `ConformalKriging` pickles as. `attributes` are any that a user gave it."""
    return {
        "format_version": VERSION,
        "model": to_state(fitted),
        "settings": {name: to_state(value) for name, value in arguments(settings).items()},
        "attributes": attributes,
    }


def read_pickle(state: State) -> tuple[Fitted | None, State]:
    """The fitted part of a pickled `ConformalKriging`, and all its other attributes."""
    if isinstance(fitted := state.get("_state"), Fitted):  # A subclass pickled its attributes.
        return fitted, state
    _check_version(version := state.get("format_version", 1), "The pickle")
    state, here = legacy.upgrade(state, version), Path.cwd()
    settings = {name: from_state(value, here) for name, value in state["settings"].items()}
    return from_state(state["model"], here), settings | state["attributes"]


def unpickle(state: State) -> Any:
    """A part of a model that was pickled by itself. Pickles name this function."""
    _check_version(state["format_version"], "The pickle")
    return from_state(legacy.upgrade(state, state["format_version"])["model"], Path.cwd())


# Workers get models, and a subclass may pickle its attributes. Both get only what the fit used.
for _kind in (QuantityModel, ClassModel, Observations):
    copyreg.pickle(
        _kind, lambda part: (unpickle, ({"format_version": VERSION, "model": to_state(part)},))
    )
legacy.catch_old_names(unpickle)


def _check_version(version: int, label: str) -> None:
    if version > VERSION:
        raise InputError(
            f"{label} has format version {version}, which is newer than this geoconformal can "
            f"read ({VERSION}). Upgrade geoconformal."
        )


def _with_inputs(fitted: Fitted, inputs: tuple[InputFile, ...]) -> Fitted:
    return replace(fitted, observations=replace(fitted.observations, inputs=inputs))


def _inputs(fitted: Fitted, path: Path) -> tuple[InputFile, ...]:
    """The model file, its inputs, and the files that its large rasters stay in."""
    cells = [getattr(each.source, "cells", None) for each in fitted.observations.covariates]
    rasters = [(each.path, None) for each in cells if isinstance(each, BandFile)]
    return tuple(dict.fromkeys([(str(path), None), *fitted.inputs, *rasters]))


def _check_consistent(fitted: Fitted) -> None:
    """Raise a ValueError unless the arrays have the shapes, types and ranges that they should.

    Compiled code does not check its indexes, so a damaged file's arrays must never reach it.
    """
    data = fitted.observations
    rows, total = len(data), len(fitted.is_kriged)
    axes = len(fitted.space.coords(data.x[:1], data.y[:1], data.crs)) + len(fitted.space.axes)
    _expect(data.along, (len(fitted.space.axes), rows), "f")
    for array in (data.x, data.y, data.values):
        _expect(array, (rows,), "f")
    _expect(data.covariate_values, (len(data.covariates), rows), "f")
    _expect(fitted.site_coords, (axes, total), "f")
    _expect(fitted.site_of_row, (rows,), "i")
    _expect(fitted.is_kriged, (total,), "b")
    for numbers in (data.groups, data.censored):
        if numbers is not None:
            _expect(numbers, (rows,), "i")
    kriged = int(fitted.is_kriged.sum())
    for _, trend_of_row in fitted.trends:
        _expect(trend_of_row, (rows,), "f")
    if isinstance(fitted, QuantityModel):
        for predictor in (variable.predictor for variable in fitted.variables):
            _check_sites(predictor.kriging.sites, axes, kriged)
            if forest := getattr(predictor, "forest", None):
                _expect(
                    predictor.kriging.sites.covariates,
                    (len(forest.centres) - KRIGED_INPUTS, kriged),
                    "f",
                )
                _expect(forest.bag_of_site, (kriged,), "i")
            predictor.check_size(predictor.method, kriged)
            if predictor.kriging.sites.groups is not None and not predictor.neighbors:
                raise ValueError("its method cannot use its groups")
    elif isinstance(fitted, ClassModel):
        _check_sites(fitted.sites, axes, kriged)
        _expect(fitted.classifier.shares, (kriged, len(data.classes)), "f")
    in_range = 0 <= fitted.site_of_row.min() <= fitted.site_of_row.max() < total
    if not (in_range and len(data.table) == rows and kriged >= 3):
        raise ValueError("its arrays do not fit together")
    sources = [each.source for each in data.covariates]
    for raster in (each for each in sources if isinstance(each, Raster | Cube)):
        shape = raster.grid.height, raster.grid.width
        if isinstance(raster.cells, np.ndarray) and raster.cells.shape[-2:] != shape:
            raise ValueError("a covariate does not fit its grid")
    for inner in (*fitted.others, *filter(None, [fitted.if_measured])):
        _check_consistent(inner)
    # The trends must take these covariates, and each kind must find its variables.
    target = fitted.targets(
        data.x[:1], data.y[:1], data.crs, data.covariate_values[:, :1], data.along[:, :1]
    )
    if isinstance(fitted, QuantityModel) and fitted.masses:
        next(distributions(fitted, target))


def _check_sites(sites: Sites, axes: int, count: int) -> None:
    for array in (sites.values, sites.single, sites.trend):
        _expect(array, (count,), "f")
    _expect(sites.coords, (axes if axes == MAP_AXES + len(sites.axes) else -1, count), "f")
    _expect(sites.counts, (count,), "i")
    for optional in (sites.error_size, sites.trend_error, sites.measured_trend):
        if optional is not None:
            _expect(optional, (count,), "f")
    if sites.groups is not None:
        _expect(sites.groups.numbers, (count,), "i")


def _expect(array: Any, shape: tuple[int, ...], kind: str) -> None:
    """Raise unless the array is finite, with this shape and NumPy kind; floats must be doubles."""
    right_type = array.dtype == np.float64 if kind == "f" else array.dtype.kind == kind
    if array.shape != shape or not right_type or not np.isfinite(array).all():
        raise ValueError("its arrays do not fit together")
