"""What the public objects pickle as: their versioned state, which names none of our classes.

A state without a version is an object's attributes as they were at format version 1.
"""

import copyreg
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geoconformal.assess.record import ValidationRecord
from geoconformal.io.hidden_paths import find_inputs, hide_inputs
from geoconformal.io.paths import InputFile
from geoconformal.methods.base import State
from geoconformal.modelfile import state as current
from geoconformal.modelfile import version1, version3
from geoconformal.modelfile.files import VERSION, check_version, read_any_version
from geoconformal.modelfile.stand_ins import as_version1, as_version2
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.settings import Settings
from geoconformal.pipeline.variables.variable import ModelTargets

_SCORES = "coverage", "below", "above", "mean_width", "interval_score", "brier_score", "accuracy"


def write_estimator(settings: Settings, fitted: Fitted | None, attributes: State) -> State:
    """The state of a `ConformalKriging`. `attributes` are any others that it has."""
    return _write(fitted, settings=current.write_settings(settings), attributes=attributes)


def read_estimator(state: State) -> tuple[Fitted | None, dict[str, Any]]:
    """The fitted part of a `ConformalKriging`, and all its other attributes."""
    if "format_version" not in state:
        attributes = dict(state)
        old = attributes.pop("_state", None)
        if isinstance(old, Fitted):  # From a subclass whose state is its attributes.
            return old if "variables" in vars(old) else read_any_version(
                as_version2(old), 2
            ), attributes
        inputs = tuple((path, None) for path in attributes.pop("_inputs", ()))
        return None if old is None else replace(_read_old(old), inputs=inputs), attributes
    fitted = read_fitted(state)
    return fitted, current.read_settings(state["settings"]) | state["attributes"]


def write_validation(
    record: ValidationRecord, fitted: Fitted, inputs: tuple[InputFile, ...]
) -> State:
    """The state of a `Validation`."""
    return _write(
        fitted,
        observations=current.write_observations(record.observations),
        coords=record.coords,
        results=record.results,
        level=record.level,
        scheme=record.scheme,
        notices=current.write_notices(record.notices),
        inputs=hide_inputs(inputs),
    )


def read_validation(state: State) -> tuple[ValidationRecord, Fitted, tuple[InputFile, ...]]:
    """The parts of a `Validation`."""
    if "format_version" in state:
        fitted = read_fitted(state)
    else:
        fitted = _read_old(state["_fitted"])
        state = {key.removeprefix("_"): value for key, value in state.items()} | {"notices": []}
        state["observations"] = version1.upgrade_observations(as_version1(state["observations"]))
    if state.get("format_version", 1) < 4:
        inputs = [(each, None) if isinstance(each, str) else each for each in state["inputs"]]
        upgraded = version3.upgrade_observations(state["observations"], None)
        state = state | {"observations": upgraded, "inputs": hide_inputs(inputs)}
    observations = current.read_observations(state["observations"], Path.cwd())
    results = state["results"]
    record = ValidationRecord(
        observations=observations,
        space=fitted.space,
        coords=state["coords"],
        results=results,
        level=state["level"],
        scheme=state["scheme"],
        floor=fitted.floor_with_mass,
        notices=current.read_notices(state["notices"]),
    )
    return record, fitted, find_inputs(state["inputs"], Path.cwd())


def write_contour(fitted: Fitted, target: ModelTargets) -> State:
    """The state of a `Plausibility`."""
    parts = {"trends": target.trends, "sizes": target.error_sizes, "errors": target.trend_errors}
    return _write(fitted, coords=target.coords, **parts)


def read_contour(state: State) -> tuple[Fitted, ModelTargets]:
    """The parts of a `Plausibility`."""
    if "format_version" not in state:
        coords, trends = state["_query"].coords, state["_query"].trend[None]
        return _read_old(state["_fitted"]), ModelTargets(coords, trends, 0 * trends)
    if state["format_version"] == 2:
        trends = np.vstack([e for e in (state["trend"], state["other_trends"]) if e is not None])
        size = 0 if state["error_size"] is None else state["error_size"]
        state = state | {"trends": trends, "sizes": 0 * trends + size}
    parts = state["coords"], state["trends"], state["sizes"], None, state.get("errors")
    return read_fitted(state), ModelTargets(*parts)


def users_attributes(state: State, kind: type) -> State:
    """The attributes that a user gave an object: in its `vars`, or in its state of any version."""
    if "format_version" in state:
        return dict(state["attributes"])
    ours = {*dir(kind), *_SCORES, "level", "prediction"}
    return {k: v for k, v in state.items() if k not in ours and not k.startswith("_")}


def _write(fitted: Fitted | None, **parts: Any) -> State:
    return {"format_version": VERSION, "model": fitted and current.write_model(fitted), **parts}


def read_fitted(state: State) -> Any:
    """The fitted model in a state, if it has one. Pickles name this function, so it must stay."""
    check_version(state["format_version"], "The pickle")
    return state["model"] and read_any_version(state["model"], state["format_version"])


def _read_old(fitted: object) -> Fitted:
    return read_any_version(as_version1(fitted), version=1)


# For a subclass whose state is its attributes, and for workers.
copyreg.pickle(Fitted, lambda fitted: (read_fitted, (_write(fitted),)))
