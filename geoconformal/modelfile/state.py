"""The current format: a model as plain data, and back.

The keys written here and by each `to_state` are the format. A user's own regressor, score or
subclass stays in the state as it is, so such a state can be pickled but not archived.
"""

import math
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from affine import Affine
from pyproj import CRS

from geoconformal.core.axes import Axis
from geoconformal.core.covariance.matern import Matern, Nested
from geoconformal.core.kriging.krige import Kriging
from geoconformal.core.sites import Groups, Sites
from geoconformal.geo.axis_columns import AxisColumn
from geoconformal.geo.covariates import Covariate
from geoconformal.geo.grid import Grid
from geoconformal.geo.observations import Observations
from geoconformal.geo.raster import Raster
from geoconformal.geo.space import Space
from geoconformal.io.hidden_paths import find_inputs, find_paths, hide_inputs, hide_path
from geoconformal.io.read.raster.on_disk import BandFile
from geoconformal.methods.base import Method, State
from geoconformal.methods.registry import METHODS, name_of, resolve
from geoconformal.modelfile.reading import read_reading, write_reading
from geoconformal.notices import Notice, Option, for_clients
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.kinds.base import all_kinds
from geoconformal.pipeline.response.known import KnownValues
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.settings import Settings, arguments
from geoconformal.pipeline.trend.derived import Derived
from geoconformal.pipeline.trend.effects import Effects
from geoconformal.pipeline.trend.linear import Linear
from geoconformal.pipeline.variables.classifier import Classifier
from geoconformal.pipeline.variables.variable import KrigedVariable

# The fields that are stored as they are, under their own names.
_SITES = (
    "coords",
    "values",
    "counts",
    "single",
    "trend",
    "repeat_variance",
    "error_size",
    "own_reach",
    "frequencies",
    "trend_error",
    "measured_trend",
)
_DERIVED = "name", "axis", "period", "harmonics"
_OBSERVATIONS = (
    *("x", "y", "values", "name", "covariate_values", "columns", "where", "encoding"),
    *("decimal", "groups", "censored", "censored_column", "axis_values", "unit", "classes"),
)


def write_model(fitted: Fitted, folder: Path | None = None) -> State:
    """The state of a fitted model, with only what its fit used. `folder` is that of its file."""
    space, response = fitted.space, fitted.response
    return {
        "settings": write_settings(fitted.settings),
        "observations": write_observations(fitted.observations, folder),
        "space": vars(space) | {"crs": _write_crs(space.crs), "axes": [*map(tuple, space.axes)]},
        "response": {
            "transform": response.transform,
            "limits": (response.low, response.high),
            "offset": response.offset,
        },
        "plain_covariance": _write_value(fitted.plain_covariance),
        "revision": fitted.revision,
        "transform_scores": fitted.transform_scores,
        "site_coords": fitted.site_coords,
        "site_of_row": fitted.site_of_row,
        "is_kriged": fitted.is_kriged,
        "variables": list(map(write_variable, fitted.variables)),
        "kinds": [{"kind": each.name, "state": each.to_state()} for each in fitted.kinds],
        "derived": [{key: getattr(each, key) for key in _DERIVED} for each in fitted.derived],
        "notices": write_notices(fitted.notices),
        "inputs": hide_inputs(fitted.inputs, folder),
        "others": [write_model(each, folder) for each in fitted.others],
        "if_measured": fitted.if_measured and write_model(fitted.if_measured, folder),
        "classifier": fitted.classifier and asdict(fitted.classifier),
        "known": fitted.known and asdict(fitted.known),
    }


def read_model(state: State, folder: Path) -> Fitted:
    """The fitted model with this state. Its input files are looked for from `folder`."""
    observations, space = read_observations(state["observations"], folder), state["space"]
    kinds = {kind.name: kind for kind in all_kinds()}
    return Fitted(
        settings=Settings(**read_settings(state["settings"])),
        observations=observations,
        space=Space(**space | {"crs": _read_crs(space["crs"]), "axes": _read_axes(space)}),
        response=Response.of(**state["response"]).observed_as(observations.values),
        site_coords=state["site_coords"],
        site_of_row=state["site_of_row"],
        is_kriged=state["is_kriged"],
        variables=tuple(map(_read_variable, state["variables"])),
        kinds=tuple(kinds[each["kind"]].from_state(each["state"]) for each in state["kinds"]),
        derived=tuple(Derived(**each) for each in state["derived"]),
        plain_covariance=_read_value(state.get("plain_covariance")),
        revision=state["revision"],
        transform_scores=state["transform_scores"],
        notices=read_notices(state["notices"]),
        inputs=find_inputs(state["inputs"], folder),
        others=tuple(read_model(each, folder) for each in state.get("others", ())),
        if_measured=(stored := state.get("if_measured")) and read_model(stored, folder),
        classifier=(stored := state.get("classifier")) and Classifier(**stored),
        known=(stored := state.get("known")) and KnownValues(**stored),
    )


def write_settings(settings: Settings) -> State:
    """A model's arguments as plain data. Their names are public, so they cannot change."""
    return {name: _write_value(value) for name, value in arguments(settings).items()}


def read_settings(state: State) -> dict[str, Any]:
    """The arguments with this state."""
    return {name: _read_value(value) for name, value in state.items()}


def write_observations(observations: Observations, folder: Path | None = None) -> State:
    """The state of some observations."""
    return {key: getattr(observations, key) for key in _OBSERVATIONS} | {
        "table": _labels_only(observations.table),
        "crs": _write_crs(observations.crs),
        "reading": write_reading(observations.reading),
        "covariates": [
            {
                "name": each.name,
                "categories": each.categories,
                "raster": _write_raster(each.raster, folder),
            }
            for each in observations.covariates
        ],
        "others": list(map(write_observations, observations.others)),
        "grid": observations.grid and _write_grid(observations.grid),
        "axis_columns": tuple(map(tuple, observations.axis_columns)),
    }


def read_observations(state: State, folder: Path) -> Observations:
    """The observations with this state. What an older one lacks gets its default."""
    return Observations(
        **{key: state[key] for key in _OBSERVATIONS if key in state},
        table=state["table"],
        crs=(crs := _read_crs(state["crs"])),
        reading=read_reading(state.get("reading"), crs),
        covariates=tuple(
            Covariate(each["name"], each["categories"], _read_raster(each["raster"], folder))
            for each in state["covariates"]
        ),
        others=tuple(read_observations(each, folder) for each in state.get("others", ())),
        grid=state["grid"] and _read_grid(state["grid"]),
        axis_columns=tuple(AxisColumn(*each) for each in state.get("axis_columns", ())),
    )


def write_notices(notices: tuple[Notice, ...]) -> list[State]:
    """The state of some notices, as far as they may be handed on."""

    def write(part: str | Option) -> Any:
        return part if isinstance(part, str) else (part.name, part.value, part.of, part.python)

    return [
        {"code": notice.code, "parts": list(map(write, notice.parts))}
        for notice in for_clients(notices)
    ]


def read_notices(states: list[State]) -> tuple[Notice, ...]:
    """The notices with these states."""

    def read(part: Any) -> str | Option:
        return part if isinstance(part, str) else Option(*part)

    return tuple(
        Notice(each["code"], tuple(map(read, each["parts"])), each.get("public")) for each in states
    )


def write_variable(variable: KrigedVariable) -> State:
    """The state of a kriged variable."""
    effects, predictor = variable.effects, variable.predictor
    return {
        "trend": _write_value(effects.trend),
        "helped": effects.helped,
        "error_size": _write_value(effects.error_size),
        "trend_of_row": variable.trend_of_row,
        "kriging": _write_kriging(predictor.kriging),
        "method": _write_value(predictor.method),
        "supported_distance": predictor.supported_distance,
        "learned": predictor.to_state(),
    }


def _read_variable(state: State) -> KrigedVariable:
    method, predictor_class = resolve(_read_value(state["method"]))
    trend, error_size = _read_value(state["trend"]), _read_value(state["error_size"])
    learned = _read_kriging(state["kriging"]), state["supported_distance"], state["learned"]
    predictor = predictor_class.from_state(method, *learned)
    return KrigedVariable(
        Effects(trend, state["helped"], error_size), state["trend_of_row"], predictor
    )


def _write_value(value: Any) -> Any:
    """A method, covariance or linear trend as plain data; anything else as it is."""
    # A user's subclass may do anything, so only our exact types count.
    if type(value) in (entry.settings for entry in METHODS.values()):
        return {"method": name_of(value), "arguments": _public_fields(value)}
    if type(value) in (Matern, Nested) and all(type(part) is Matern for part in value.parts):
        return {"materns": [_public_fields(part) for part in value.parts]}
    if type(value) is Linear:
        return {"intercept": value.intercept, "slopes": value.slopes, "bends": value.bends}
    return value


def _read_value(state: Any) -> Any:
    match state:
        case {"method": name, "arguments": given}:
            return METHODS[name].settings(**given)
        case {"materns": [given]}:
            return Matern(**given)
        case {"materns": parts}:
            return Nested(tuple(Matern(**given) for given in parts))
        case {"intercept": intercept, "slopes": slopes, "bends": bends}:
            return Linear(intercept, slopes, bends)
    return state


def _public_fields(value: Method | Matern) -> State:
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _write_kriging(kriging: Kriging) -> State:
    sites = kriging.sites
    return {key: getattr(sites, key) for key in _SITES} | {
        "axes": tuple(map(tuple, sites.axes)),
        "covariance": _write_value(kriging.covariance),
        "mean": kriging.mean,
        "groups": sites.groups and sites.groups._asdict() | {"variance": kriging.group_variance},
    }


def _read_kriging(state: State) -> Kriging:
    stored = state["groups"]
    groups = stored and Groups(
        stored["numbers"], float(stored["reach"]), float(stored.get("width", math.inf))
    )
    sites = Sites(
        **{key: state[key] for key in _SITES if key in state}, groups=groups, axes=_read_axes(state)
    )
    shared = stored and abs(float(stored["variance"]))
    return Kriging(sites, _read_value(state["covariance"]), state["mean"], shared)


def _read_axes(state: State) -> tuple[Axis, ...]:
    return tuple(Axis(name, *map(float, numbers)) for name, *numbers in state["axes"])


def _labels_only(table: pd.DataFrame) -> pd.DataFrame:
    """A table's index without its columns. It is made afresh, as it may remember dropped rows."""
    index = table.index
    levels = [np.asarray(index.get_level_values(k)) for k in range(index.nlevels)]
    if index.nlevels > 1:
        return pd.DataFrame(index=pd.MultiIndex.from_arrays(levels, names=index.names))
    return pd.DataFrame(index=pd.Index(levels[0], name=index.name))


def _write_raster(raster: Raster | None, folder: Path | None) -> State | None:
    if raster is None:
        return None
    cells: Any = raster.cells
    if isinstance(cells, BandFile):
        place = {"file": Path(cells.path).name, "path": hide_path(cells.path, folder)}
        cells = place | {key: getattr(cells, key) for key in ("band", "options", "stamp")}
    return {"grid": _write_grid(raster.grid), "name": raster.name, "cells": cells}


def _read_raster(state: State | None, folder: Path) -> Raster | None:
    if state is None:
        return None
    cells, grid = state["cells"], _read_grid(state["grid"])
    if isinstance(cells, dict):
        path = [*find_paths(cells["path"], folder), str(folder / Path(cells["file"]).name)][0]
        cells = BandFile(path, cells["band"], cells["options"], grid, cells["stamp"])
    return Raster(grid, state["name"], cells)


def _write_grid(grid: Grid) -> State:
    size = {"height": grid.height, "width": grid.width}
    return {"transform": tuple(grid.transform)[:6], **size, "crs": _write_crs(grid.crs)}


def _read_grid(state: State) -> Grid:
    transform = Affine(*state["transform"])
    return Grid(transform, state["height"], state["width"], _read_crs(state["crs"]))


def _write_crs(crs: CRS | None) -> str | None:
    return None if crs is None else crs.to_wkt()


def _read_crs(wkt: str | None) -> CRS | None:
    return None if wkt is None else CRS.from_wkt(wkt)
