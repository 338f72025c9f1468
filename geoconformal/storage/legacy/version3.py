"""Format 3, converted to format 4.

Format 3 named no types, left out keys that had their defaults, and held classes as a quantity with
a variable for each class. It also held plain paths, every station of a join, and notices that quote
unused data. Those stay for the model's owner, marked so that they are never stored or shown again.
"""

import math
import re
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from geoconformal.common.hidden_paths import hide_inputs, hide_path
from geoconformal.intervals.features import FEATURES
from geoconformal.intervals.registry import name_of
from geoconformal.storage.archive import State
from geoconformal.values.detection_limits import is_near_floor
from geoconformal.values.response import Response

_QUOTING_CODES = {
    *("columns-left-out", "columns-renamed", "layer-chosen", "limits-unused", "odd-groups"),
    *("other-spellings", "qualifiers-unused", "several-locations", "summary-rows"),
    *("tracks-not-found", "units-row"),
}
_LIST_OF_KEYS = re.compile(r"""(?<=does not list| no place for) \(['"].*?(['"]|more)\)""")
_MATERN_DEFAULTS = {"ratio": 1, "angle": 0, "time_range": None, "z_range": None}
_AXIS = "axis name is_dates day_first utc_offset parts"
_LINK = "coefficients centre spread tested overall held_out"


def from_version3(old: State, folder: str | None) -> State:
    """The format 4 record of a model of format 3, which was saved in this folder, if in any."""
    inputs = [(each, None) if isinstance(each, str) else each for each in old["inputs"]]
    observations = _observations(old["observations"], folder)
    space = old["space"]
    model = {
        "settings": _record("settings", settings_from_version3(old["settings"])),
        "observations": observations | {"inputs": hide_inputs(inputs, folder)},
        "space": _record("space", space, crs=_crs(space["crs"]), axes=_axes(space)),
        **_pick(old, "site_coords site_of_row is_kriged"),
        "derived": [
            _record("derived covariate", {"period": 0.0, "harmonics": 0} | each)
            for each in old["derived"]
        ],
        "others": [from_version3(each, folder) for each in old.get("others", ())],
        "notices": list(map(_notice, old["notices"])),
        "if_measured": (inner := old.get("if_measured")) and from_version3(inner, folder),
    }
    if old.get("classifier"):
        return _record("class model", model | _classes(old))
    response = Response.of(**old["response"]).observed_as(observations["values"])
    if response.transform and old["settings"]["transform"] == "auto":
        values = observations["values"]
        response = replace(response, curved=(float(values.min()), float(values.max())))
    return _record(
        "quantity model",
        model,
        response=_record("response", vars(response)),
        variables=[
            _record(
                "variable",
                effects=_effects(each),
                trend_of_row=each["trend_of_row"],
                predictor=_predictor(each),
            )
            for each in old["variables"]
        ],
        kinds=[_kind(each["kind"], each["state"], observations, response) for each in old["kinds"]],
        transform_scores=old["transform_scores"],
        plain_covariance=_value(old.get("plain_covariance")),
        known=(known := old.get("known")) and _record("known values", known),
    )


def settings_from_version3(old: State) -> State:
    """A model's arguments by name, with methods and covariances as records."""
    return {name: _value(value) for name, value in old.items()}


def _record(name: str, parts: State | None = None, /, **changes: Any) -> State:
    return {"record": name} | (parts or {}) | changes


def _pick(old: State, keys: str = "", **defaults: Any) -> State:
    """The entries under these keys, and those of `defaults`, which the state may lack."""
    return {key: old[key] for key in keys.split()} | {k: old.get(k, v) for k, v in defaults.items()}


def _value(old: Any) -> Any:
    """A method, a covariance or a linear trend as a record; anything else as it is."""
    match old:
        case {"method": name, "arguments": arguments}:
            return _record(name, arguments)
        case {"materns": parts}:
            materns = [_record("matern", _MATERN_DEFAULTS | part) for part in parts]
            return materns[0] if len(materns) == 1 else _record("nested", parts=materns)
        case {"intercept": _, "slopes": _, "bends": _}:
            return _record("linear", old)
    return old


def _observations(old: State, folder: str | None) -> State:
    account = (old.get("reading") or {}).get("account", ())
    along = old.get("axis_values")
    return _record(
        "observations",
        _pick(old, "x y values covariate_values table", groups=None, censored=None),
        schema=_schema(old, folder),
        along=np.empty((0, len(old["x"]))) if along is None else along,
        grid=old["grid"] and _grid(old["grid"]),
        others=[_observations(each, folder) for each in old.get("others", ())],
        account=[(topic, _LIST_OF_KEYS.sub("", text)) for topic, text in account],
        inputs=(),
        notices=(),
    )


def _schema(old: State, folder: str | None) -> State:
    """The schema of some observations, as far as other tables are read by it."""
    reading, crs = old.get("reading") or {}, _crs(old["crs"])
    axes = [
        dict(zip(_AXIS.split(), (*each, ()), strict=False)) for each in old.get("axis_columns", ())
    ]
    melt, key = None, None
    if reading.get("dates_in_headings"):
        melt = _record("melt", noun="date", positions=(), name=axes[0]["name"], value=old["name"])
    if stations := reading.get("stations"):
        key, own_key = stations["on"]
        is_used = np.isin(stations["x"] + 1j * stations["y"], old["x"] + 1j * old["y"])
        stations = _record(
            "stations",
            _pick(stations, "label table columns"),
            places=[stations[axis] for axis in "xyz" if stations[axis] is not None],
            crs=crs,
            needed=[name for name, _ in stations["table"]],
            key=own_key,
            used=np.flatnonzero(is_used),
        )
    selection = {"melt": melt, "stations": stations, "key": key, "made_of": (), "day_first": None}
    location: State = {"y_first": False, "factors": (1.0, 1.0), "parts": ((), ()), "codes": ()}
    location |= {"crs_column": None, "other_systems": ()}
    measurement: State = {"codes": (), "unit_columns": (None, None), "below": (), "stand_ins": ()}
    measurement |= {"flags": old.get("censored_column"), "limit": reading.get("detection_limit")}
    return _record(
        "schema",
        _pick(old, encoding=None, decimal=None) | _pick(reading, nodata=()),
        selection=_record("selection", selection | _pick(old, where=())),
        location=_record("location", location, crs=crs, columns=old["columns"]),
        measurement=_record("measurement", measurement | _pick(old, "name", unit="", classes=())),
        axes=[_record("axis column", each) for each in axes],
        covariates=[
            _record(
                "covariate",
                _pick(each, "name categories", circle=0.0, is_around=False, dates=()),
                source=each["raster"] and _raster(each["raster"], folder),
            )
            for each in old["covariates"]
        ],
        groups=None,
        codes=(),
        denied=(),
        notes=(),
        period_column=None,
        layer=None,
    )


def _raster(old: State, folder: str | None) -> State:
    cells, grid = old["cells"], _grid(old["grid"])
    if isinstance(cells, dict):
        # A Windows path takes both kinds of slash, so this finds the name from any system.
        name, path = PureWindowsPath(cells["path"]).name, hide_path(cells["path"], folder)
        cells = _record("band file", cells, file=name, path=path, grid=grid, nodata=())
    return _record("raster", grid=grid, name=old["name"], cells=cells, unit="")


def _grid(old: State) -> State:
    transform = _record("affine", terms=old["transform"])
    return _record("grid", old, transform=transform, crs=_crs(old["crs"]))


def _crs(wkt: str | None) -> State | None:
    return None if wkt is None else _record("crs", wkt=wkt)


def _axes(old: State) -> list[State]:
    return [
        _record("axis", name=name, origin=origin, scale=scale, step=step)
        for name, origin, scale, step in old["axes"]
    ]


def _notice(old: State) -> State:
    parts = [
        part
        if isinstance(part, str)
        else _record("option", dict(zip(("name", "value", "of", "python"), part, strict=True)))
        for part in old["parts"]
    ]
    public = "" if old["code"] in _QUOTING_CODES else None
    if old["code"] in ("repeated-sites", "rows-dropped"):
        public = _LIST_OF_KEYS.sub("", old["parts"][0])
    return _record("notice", code=old["code"], parts=parts, public=public)


def _effects(variable: State) -> State:
    trend, error_size = _value(variable["trend"]), _value(variable["error_size"])
    return _record(
        "effects",
        trend=trend,
        importance=variable["helped"],
        error_size=error_size,
        columns=(),
        gain=None,
    )


def _kriging(old: State) -> State:
    groups = old["groups"]
    sites = _record(
        "sites",
        _pick(old, "coords values counts single trend repeat_variance", error_size=None)
        | _pick(old, own_reach=math.inf, frequencies=(), trend_error=None, measured_trend=None),
        groups=groups and _record("groups", _pick(groups, "numbers reach", width=math.inf)),
        axes=_axes(old),
        covariates=None,
        neighbor_weights=None,
        areas=None,
    )
    return _record(
        "kriging",
        sites=sites,
        covariance=_value(old["covariance"]),
        mean=old["mean"],
        group_variance=groups and abs(groups["variance"]),
    )


def _predictor(variable: State) -> State:
    method = variable["method"]
    learned = variable["learned"]
    kriging = _kriging(variable["kriging"])
    name = method["method"] if isinstance(method, dict) else name_of(method)
    predictor = _record(
        f"{name} predictor",
        learned,
        method=_value(method),
        kriging=kriging,
        supported_distance=variable["supported_distance"],
    )
    if name != "adaptive":
        return predictor
    if regional := learned["regional"]:
        long_part = regional["long_part"] and _value({"materns": [regional["long_part"]]})
        parts = _pick(regional, "centres means counts variances side")
        regional = _record("regional surface", parts, kriging=kriging, long_part=long_part)
    return predictor | {
        "scaler": _record("feature scaler", {"length": 1.0} | learned["scaler"]),
        "regional": regional,
        "forest": None,
        "ahead": [list(map(_band, bands)) for bands in learned["ahead"]],
        **{k: list(map(_band, learned.get(k, ()))) for k in ("bands", "in_group", "in_season")},
    }


def _band(old: State) -> State:
    widths = old["widths"]
    positions = [FEATURES.index(name) for name in widths["features"]]

    def in_todays_order(stored: np.ndarray, intercepts: int) -> np.ndarray:
        """The array with a column for each feature. One that it lacks gets no weight."""
        out = np.zeros((*stored.shape[:-1], intercepts + len(FEATURES)))
        out[..., [*range(intercepts), *(intercepts + each for each in positions)]] = stored
        return out

    return _record(
        "band",
        _pick(old, "remoteness", is_like_targets=False),
        shift_share=old["regional_share"],
        width_model=_record(
            "width model",
            seen=in_todays_order(widths["seen"], 0),
            coefficients=in_todays_order(widths["coefficients"], 1),
            fold_coefficients=in_todays_order(widths["fold_coefficients"], 1),
            lift=(0.0, 0.0),
        ),
        calibration=_record("calibration", _pick(old["calibration"], "scores weights folds skew")),
    )


def _kind(name: str, old: State, observations: State, response: Response) -> State:
    def link(parts: Any) -> State:
        return _record("link", dict(zip(_LINK.split(), parts, strict=True)))

    if name == "presence":
        return _record(name, link=link(old["link"]))
    if name == "masses":
        masses = {
            end: mass and _record("mass", beside=mass[0], variable=mass[1], link=link(mass[2]))
            for end, mass in old.items()
        }
        return _record(name, masses)
    if name == "few samples":
        return _record(name, _pick(old, "least most"))
    if name == "detection limits":
        measured = observations["values"][observations["censored"] == 0]
        return _record(name, old, has_floor=is_near_floor(old["least"], response.low, measured))
    return _record(name, old)


def _classes(old: State) -> State:
    """The parts of a model of classes, each of which was a variable with the same covariance."""
    variables = old["variables"]
    classifier = _record(
        "classifier",
        old["classifier"],
        kriging=_kriging(variables[0]["kriging"]),
        shares=np.column_stack([each["kriging"]["values"] for each in variables]),
        supported_distance=variables[0]["supported_distance"],
    )
    return {
        "classifier": classifier,
        "effects": list(map(_effects, variables)),
        "trend_of_row": np.array([each["trend_of_row"] for each in variables]),
    }
