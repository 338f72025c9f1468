"""Formats 1 and 2, each converted to the next.

Format 1 stored each object as {"kind": its class, "fields": its attributes}. Format 2 held the
value's variable at the top level, and each kind of response in a way of its own.
"""

import math
from dataclasses import replace
from typing import Any

from geoconformal.intervals.base import Method
from geoconformal.intervals.registry import name_of
from geoconformal.storage.archive import State

# The features that version 1's coefficients belong to, in their order there.
_FEATURES = (
    *(f"neighbors_{term}_{p}" for term in ("error", "below", "above") for p in (32, 8, 2, 0.5)),
    *(f"landmark_{number}" for number in range(12)),
    *("roughness_variation", "roughness_misfit"),
    *("position_east", "position_north", "position_curvature"),
    *("room_below", "room_above", "value", "extremeness", "standard_error", "remoteness"),
)
_LINK = "coefficients", "centre", "spread", "tested", "overall", "held_out"


def from_version1(node: State) -> State:
    """The format 2 state of a model of format 1."""
    old = _plain(node)
    settings, frame, kriging = old["settings"], old["frame"], old["kriging"]
    method = settings["method"]
    name = method["method"] if isinstance(method, dict) else name_of(method)
    arguments, learned = _predictor(name, old["predictor"])
    # A pickle holds the method itself, which may be of a user's subclass.
    used = replace(method, **arguments) if isinstance(method, Method) else None
    return {
        "settings": settings,
        "observations": _observations(old["observations"]),
        "space": {
            "crs": frame["crs"],
            "rotation": frame["axes"],
            "worldwide": frame["sphere"],
            "rounding": frame["step"],
            "axes": (),
        },
        "response": {
            "transform": settings["transform"],
            "limits": settings["limits"],
            "chosen": False,
            "assumed": False,
            "whole": False,
            "detectable": (-math.inf, math.inf),
            "scores": (),
        },
        "site_coords": old["places"],
        "site_of_row": old["place_of_row"],
        "is_kriged": old["is_site"],
        "trend": old["trend"],
        "helped": (),
        "error_size": None,
        "trend_of_row": old["trend_of_row"],
        "kriging": kriging["sites"]
        | {key: kriging[key] for key in ("covariance", "mean")}
        | {"groups": None, "error_size": None, "axes": ()},
        "method": used or {"method": name, "arguments": arguments},
        "supported_distance": old["predictor"]["reach"],
        "learned": learned,
        "masses": (),
        "z_in_trend": False,
        "notices": [{"code": "stored-note", "parts": [text]} for text in old["notes"]],
        "inputs": (),
    }


def _plain(node: Any) -> Any:
    """Objects as dicts of their fields, or in version 2's form where it is that simple."""
    match node:
        case tuple():
            return tuple(map(_plain, node))
        case {"wkt": value} | {"affine": value}:
            return value
        case {"kind": "matern", "fields": fields}:
            return {"materns": [fields]}
        case {"kind": "nested", "fields": fields}:
            return {"materns": [part["fields"] for part in fields["parts"]]}
        case {
            "kind": "adaptive" | "gscp" | "lscp" | "slscp" | "gaussian" as name,
            "fields": fields,
        }:
            return {"method": name, "arguments": fields}
        case {"kind": _, "fields": fields}:
            return {key: _plain(value) for key, value in fields.items()}
    return node


def _observations(old: State) -> State:
    def raster(old: State) -> State:
        in_file = {"path": old["path"], "band": old["band"], "options": {}, "stamp": None}
        cells = in_file if old["values"] is None else old["values"]
        return {"grid": old["grid"], "name": old["name"], "cells": cells}

    covariates = [
        each | {"raster": each["raster"] and raster(each["raster"])} for each in old["covariates"]
    ]
    return old | {"covariates": covariates}


def _predictor(method: str, old: State) -> tuple[State, State]:
    """The method's arguments as they were used, and what it learned."""
    neighbors = {"neighbors": old["neighbors"]}
    match method:
        case "adaptive":
            return neighbors, _adaptive(old)
        case "gaussian":
            return neighbors, {}
        case "gscp":
            return {"score": old["score"]}, {}
        case "lscp":
            return neighbors | {"score": old["score"]}, {}
    search = old["search"]
    if search is not None:
        names = "bandwidth", "neighbors", "coverage", "interval_score"
        search = dict(zip(names, search.T, strict=True))
        search["neighbors"] = search["neighbors"].astype(int)
    return neighbors | old["smoothing"] | {"score": old["score"]}, {"search": search}


def _adaptive(old: State) -> State:
    renamed = {
        "centre": "median",
        "spread": "std",
        "least": "lowest",
        "greatest": "highest",
        "error": "mean_error",
    }
    bands = [
        {
            "remoteness": ring["remoteness"],
            "regional_share": ring["pull"],
            "widths": {"features": _FEATURES}
            | {key: ring[key] for key in ("seen", "coefficients", "fold_coefficients")},
            "calibration": {"skew": ring["tilt"]}
            | {key: ring[key] for key in ("scores", "weights", "folds")},
        }
        for ring in old["rings"]
    ]
    scaler = {renamed.get(key, key): value for key, value in old["yardstick"].items()}
    return {
        "scaler": scaler,
        "bands": bands,
        "regional": old["regional"] | {"long_part": None},
        "in_group": (),
        "ahead": (),
    }


def from_version2(old: State) -> State:
    """The format 3 state of a model of format 2."""
    response, variables, kinds = old["response"], [old], dict[str, State]()
    for mass in old["masses"]:
        link = [mass["link"][key] for key in _LINK]
        if mass["indicator"] is None:
            kinds["presence"] = {"link": link}
            continue
        masses = kinds.setdefault("masses", dict.fromkeys(["floor", "ceiling"]))
        masses["floor" if mass["is_floor"] else "ceiling"] = [mass["beside"], len(variables), link]
        variables.append(mass["indicator"])
    least, most = response["detectable"]
    if math.isfinite(least) or math.isfinite(most):
        kinds["detection limits"] = {"least": least, "most": most}
    if response["whole"] and "presence" not in kinds:
        kinds["whole numbers"] = {}
    axes = old["observations"].get("axis_columns")
    return old | {
        "response": {key: response[key] for key in ("transform", "limits")},
        "transform_scores": response["scores"],
        "variables": variables,
        "kinds": [{"kind": name, "state": state} for name, state in kinds.items()],
        "derived": [{"name": axes[-1][1], "axis": len(axes) - 1}] if old["z_in_trend"] else [],
    }
