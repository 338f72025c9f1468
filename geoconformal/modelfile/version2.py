"""Format version 2, the current one: a model as plain data, and back.

The keys written here and by each predictor's `to_state` are the format. The fields of the classes
are not, and can be renamed. A user's own regressor, score or subclass stays in the state as it is,
so such a state can be pickled but not archived.
"""

from dataclasses import fields, replace
from typing import Any

from affine import Affine
from pyproj import CRS

from geoconformal.common.arrays import Floats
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
from geoconformal.io.paths import as_input_files
from geoconformal.io.read.raster.on_disk import BandFile
from geoconformal.methods.base import Method, Predictor, State
from geoconformal.methods.registry import METHODS, name_of, resolve
from geoconformal.notices import Notice, Option
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.response.chance import Indicator, Link, Mass
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.settings import Settings, arguments
from geoconformal.pipeline.trend.effects import Effects
from geoconformal.pipeline.trend.linear import Linear

_LINK_KEYS = "coefficients", "centre", "spread", "tested", "overall", "held_out"


def write_model(fitted: Fitted) -> State:
    """The state of a fitted model."""
    space, response = fitted.space, fitted.response
    return {
        "settings": write_settings(fitted.settings),
        "observations": write_observations(fitted.observations),
        "space": {
            "crs": _write_crs(space.crs),
            "rotation": space.rotation,
            "worldwide": space.worldwide,
            "rounding": space.rounding,
            "axes": tuple(map(tuple, space.axes)),
        },
        "response": {
            "transform": response.transform,
            "limits": (response.low, response.high),
            "chosen": response.chosen,
            "assumed": response.assumed,
            "whole": response.whole,
            "detectable": response.detectable,
            "scores": fitted.transform_scores,
        },
        "site_coords": fitted.site_coords,
        "site_of_row": fitted.site_of_row,
        "is_kriged": fitted.is_kriged,
        **_write_kriged(fitted.effects, fitted.trend_of_row, fitted.predictor),
        "z_in_trend": fitted.z_in_trend,
        "masses": list(map(_write_mass, fitted.masses)),
        "notices": write_notices(fitted.notices),
        "inputs": fitted.inputs,
    }


def read_model(state: State) -> Fitted:
    """The fitted model with this state."""
    observations, space = read_observations(state["observations"]), state["space"]
    effects, trend_of_row, predictor = _read_kriged(state)
    return Fitted(
        settings=Settings(**read_settings(state["settings"])),
        observations=observations,
        space=Space(
            _read_crs(space["crs"]),
            space["rotation"],
            space["worldwide"],
            space["rounding"],
            _read_axes(space),
        ),
        response=_read_response(state["response"]).observed_as(observations.values),
        site_coords=state["site_coords"],
        site_of_row=state["site_of_row"],
        is_kriged=state["is_kriged"],
        effects=effects,
        trend_of_row=trend_of_row,
        predictor=predictor,
        masses=tuple(map(_read_mass, state["masses"])),
        z_in_trend=state["z_in_trend"],
        transform_scores=state["response"]["scores"],
        notices=read_notices(state["notices"]),
        inputs=as_input_files(state["inputs"]),
    )


def write_settings(settings: Settings) -> State:
    """A model's arguments as plain data. Their names are public, so they cannot change."""
    return {name: _write_value(value) for name, value in arguments(settings).items()}


def read_settings(state: State) -> dict[str, Any]:
    """The arguments with this state."""
    return {name: _read_value(value) for name, value in state.items()}


def write_observations(observations: Observations) -> State:
    """The state of some observations."""
    return {
        "x": observations.x,
        "y": observations.y,
        "crs": _write_crs(observations.crs),
        "values": observations.values,
        "name": observations.name,
        "covariates": [
            {"name": each.name, "categories": each.categories, "raster": _write_raster(each.raster)}
            for each in observations.covariates
        ],
        "covariate_values": observations.covariate_values,
        "table": observations.table,
        "columns": observations.columns,
        "grid": observations.grid and _write_grid(observations.grid),
        "where": observations.where,
        "encoding": observations.encoding,
        "decimal": observations.decimal,
        "groups": observations.groups,
        "censored": observations.censored,
        "censored_column": observations.censored_column,
        "axis_columns": tuple(map(tuple, observations.axis_columns)),
        "axis_values": observations.axis_values,
        "unit": observations.unit,
    }


def read_observations(state: State) -> Observations:
    """The observations with this state."""
    return Observations(
        x=state["x"],
        y=state["y"],
        crs=_read_crs(state["crs"]),
        values=state["values"],
        name=state["name"],
        covariates=tuple(
            Covariate(each["name"], each["categories"], _read_raster(each["raster"]))
            for each in state["covariates"]
        ),
        covariate_values=state["covariate_values"],
        table=state["table"],
        columns=state["columns"],
        grid=state["grid"] and _read_grid(state["grid"]),
        where=state["where"],
        encoding=state["encoding"],
        decimal=state["decimal"],
        groups=state["groups"],
        censored=state["censored"],
        censored_column=state["censored_column"],
        axis_columns=tuple(AxisColumn(*each) for each in state["axis_columns"]),
        axis_values=state["axis_values"],
        unit=str(state.get("unit", "")),
    )


def write_notices(notices: tuple[Notice, ...]) -> list[State]:
    """The state of some notices."""

    def write(part: str | Option) -> Any:
        return part if isinstance(part, str) else (part.name, part.value, part.of, part.python)

    return [{"code": notice.code, "parts": list(map(write, notice.parts))} for notice in notices]


def read_notices(states: list[State]) -> tuple[Notice, ...]:
    """The notices with these states."""

    def read(part: Any) -> str | Option:
        return part if isinstance(part, str) else Option(*part)

    return tuple(Notice(each["code"], tuple(map(read, each["parts"]))) for each in states)


def _read_response(state: State) -> Response:
    least, most = map(float, state["detectable"])
    flags: dict[str, Any] = {key: bool(state[key]) for key in ("chosen", "assumed", "whole")}
    return replace(
        Response.of(state["transform"], state["limits"]), detectable=(least, most), **flags
    )


def _write_kriged(effects: Effects, trend_of_row: Floats, predictor: Predictor[Method]) -> State:
    """The state of what predicts one variable: the values, or the indicator of a mass."""
    return {
        "trend": _write_value(effects.trend),
        "helped": effects.helped,
        "error_size": _write_value(effects.error_size),
        "trend_of_row": trend_of_row,
        "kriging": _write_kriging(predictor.kriging),
        "method": _write_value(predictor.method),
        "supported_distance": predictor.supported_distance,
        "learned": predictor.to_state(),
    }


def _read_kriged(state: State) -> tuple[Effects, Floats, Predictor[Method]]:
    method, predictor_class = resolve(_read_value(state["method"]))
    effects = Effects(
        _read_value(state["trend"]), state["helped"], _read_value(state["error_size"])
    )
    learned = _read_kriging(state["kriging"]), state["supported_distance"], state["learned"]
    return effects, state["trend_of_row"], predictor_class.from_state(method, *learned)


def _write_mass(mass: Mass) -> State:
    return {
        "is_floor": mass.is_floor,
        "beside": mass.beside,
        "indicator": mass.indicator and _write_kriged(*mass.indicator),
        "link": {key: getattr(mass.link, key) for key in _LINK_KEYS},
    }


def _read_mass(state: State) -> Mass:
    indicator = state["indicator"] and Indicator(*_read_kriged(state["indicator"]))
    link = Link(*(state["link"][key] for key in _LINK_KEYS))
    return Mass(bool(state["is_floor"]), float(state["beside"]), indicator, link)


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
    return {
        "coords": sites.coords,
        "values": sites.values,
        "counts": sites.counts,
        "single": sites.single,
        "trend": sites.trend,
        "error_size": sites.error_size,
        "axes": tuple(map(tuple, sites.axes)),
        "repeat_variance": sites.repeat_variance,
        "covariance": _write_value(kriging.covariance),
        "mean": kriging.mean,
        "groups": sites.groups
        and {
            "numbers": sites.groups.numbers,
            "reach": sites.groups.reach,
            "variance": kriging.group_variance,
        },
    }


def _read_kriging(state: State) -> Kriging:
    keys = "coords", "values", "counts", "single", "trend", "repeat_variance"
    stored = state["groups"]
    groups = stored and Groups(stored["numbers"], float(stored["reach"]))
    sites = replace(
        Sites(*(state[key] for key in keys)),
        groups=groups,
        error_size=state["error_size"],
        axes=_read_axes(state),
    )
    shared = stored and abs(float(stored["variance"]))
    return Kriging(sites, _read_value(state["covariance"]), state["mean"], shared)


def _read_axes(state: State) -> tuple[Axis, ...]:
    return tuple(Axis(name, *map(float, numbers)) for name, *numbers in state["axes"])


def _write_raster(raster: Raster | None) -> State | None:
    if raster is None:
        return None
    cells: Any = raster.cells
    if isinstance(cells, BandFile):
        cells = {
            "path": cells.path,
            "band": cells.band,
            "options": cells.options,
            "stamp": cells.stamp,
        }
    return {"grid": _write_grid(raster.grid), "name": raster.name, "cells": cells}


def _read_raster(state: State | None) -> Raster | None:
    if state is None:
        return None
    cells, grid = state["cells"], _read_grid(state["grid"])
    if isinstance(cells, dict):
        cells = BandFile(cells["path"], cells["band"], cells["options"], grid, cells["stamp"])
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
