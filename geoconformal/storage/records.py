"""The current format: each object of a model as a record of plain data, and back.

A record is a mapping that names its type under "record", and has exactly the keys that are listed
for that type here. A user's own regressor, score or subclass stays in the state as it is, so such a
state can be pickled but not written to a model file.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from affine import Affine
from pyproj import CRS

from geoconformal.common.arrays import Axis
from geoconformal.common.columns import format_entry
from geoconformal.common.hidden_paths import find_inputs, find_paths, hide_inputs, hide_path
from geoconformal.errors import Notice, Option, for_clients
from geoconformal.fitting.derived import Derived
from geoconformal.fitting.effects import Effects, Linear
from geoconformal.fitting.fitted import ClassModel, Fitted, QuantityModel
from geoconformal.fitting.settings import Settings
from geoconformal.fitting.variables import KrigedVariable
from geoconformal.geo.covariates import Covariate, Polygons
from geoconformal.geo.grid import Grid
from geoconformal.geo.raster import Raster
from geoconformal.geo.space import Space
from geoconformal.intervals.adaptive import Adaptive, AdaptivePredictor
from geoconformal.intervals.bands import Calibration, DistanceBand
from geoconformal.intervals.features import FeatureScaler
from geoconformal.intervals.forest import Forest
from geoconformal.intervals.gaussian import Gaussian, GaussianPredictor
from geoconformal.intervals.paper import (
    GSCP,
    LSCP,
    SLSCP,
    FullConformal,
    GlobalPredictor,
    SmoothedPredictor,
)
from geoconformal.intervals.widths import WidthModel
from geoconformal.kriging.covariance import Matern, Nested
from geoconformal.kriging.krige import Kriging
from geoconformal.kriging.regional import RegionalSurface
from geoconformal.read.dated import Cube
from geoconformal.read.formats.rasters import BandFile
from geoconformal.read.observations import Observations
from geoconformal.read.schema import (
    AxisColumn,
    Location,
    Measurement,
    Melt,
    Schema,
    Selection,
    Stations,
)
from geoconformal.read.sources import OwnModel
from geoconformal.survey.sites import Groups, Sites
from geoconformal.values.classes import Classifier
from geoconformal.values.detection_limits import DetectionLimits
from geoconformal.values.distributions import KnownValues
from geoconformal.values.few_samples import FewSamples
from geoconformal.values.masses import Mass, Masses
from geoconformal.values.presence import Link, Presence
from geoconformal.values.response import Response
from geoconformal.values.whole_numbers import WholeNumbers

_PREPARED = (
    "settings observations space site_coords site_of_row is_kriged derived others notices "
    "if_measured"
)
_PREDICTOR = "method kriging supported_distance"

# Each type's class and keys. The keys are the format: changing one takes a new format version. To
# rename an attribute and keep its key, write "key=attribute".
_RECORDS: dict[str, tuple[type, str]] = {
    "quantity model": (
        QuantityModel,
        f"{_PREPARED} response variables kinds transform_scores plain_covariance known",
    ),
    "class model": (ClassModel, f"{_PREPARED} classifier effects trend_of_row"),
    "settings": (Settings, "method covariance mean trend transform limits split threads seed"),
    "notice": (Notice, "code parts public"),
    "option": (Option, "name value of python"),
    # What was observed, and where.
    "observations": (
        Observations,
        "schema x y values covariate_values along table grid groups censored others account "
        "inputs notices",
    ),
    "schema": (
        Schema,
        "selection location measurement axes covariates groups codes encoding decimal nodata "
        "denied notes period_column layer",
    ),
    "selection": (Selection, "melt stations key where made_of day_first"),
    "melt": (Melt, "noun positions name value"),
    "stations": (Stations, "label table places crs columns needed key used"),
    "location": (Location, "crs columns y_first factors parts crs_column other_systems codes"),
    "measurement": (
        Measurement,
        "name unit classes codes unit_columns flags below limit stand_ins",
    ),
    "axis column": (AxisColumn, "axis name is_dates day_first utc_offset parts"),
    "covariate": (Covariate, "name categories source circle is_around dates"),
    "polygons": (Polygons, "wkb ends entries crs"),
    "cube": (Cube, "name grid cells spans column"),
    "own model": (OwnModel, "regressor"),
    "derived covariate": (Derived, "name axis period harmonics"),
    "raster": (Raster, "grid name cells unit"),
    "grid": (Grid, "transform height width crs"),
    "space": (Space, "crs rotation worldwide rounding axes"),
    "axis": (Axis, "name origin scale step"),
    # Kriging.
    "variable": (KrigedVariable, "effects trend_of_row predictor"),
    "effects": (Effects, "trend importance error_size columns gain"),
    "linear": (Linear, "intercept slopes bends"),
    "kriging": (Kriging, "sites covariance mean group_variance"),
    "sites": (
        Sites,
        "coords values counts single trend repeat_variance groups error_size axes own_reach "
        "frequencies trend_error measured_trend covariates neighbor_weights areas",
    ),
    "groups": (Groups, "numbers reach width"),
    "matern": (Matern, "nugget partial_sill range smoothness ratio angle time_range z_range"),
    "nested": (Nested, "parts"),
    # The methods, and what each learns.
    "adaptive": (Adaptive, "neighbors"),
    "gaussian": (Gaussian, "neighbors"),
    "gscp": (GSCP, "score"),
    "lscp": (LSCP, "neighbors score"),
    "slscp": (SLSCP, "bandwidth neighbors kernel strict score"),
    "adaptive predictor": (
        AdaptivePredictor,
        f"{_PREDICTOR} scaler bands regional in_group ahead in_season forest",
    ),
    "gaussian predictor": (GaussianPredictor, _PREDICTOR),
    "gscp predictor": (GlobalPredictor, _PREDICTOR),
    "lscp predictor": (FullConformal, _PREDICTOR),
    "slscp predictor": (SmoothedPredictor, f"{_PREDICTOR} search"),
    "forest": (
        Forest,
        "centres scales roots inputs thresholds children moments has_seen bag_of_site share "
        "usual_spread",
    ),
    "feature scaler": (
        FeatureScaler,
        "median std lowest highest skew mean_error spacing radius landmarks length",
    ),
    "band": (DistanceBand, "remoteness shift_share width_model calibration is_like_targets"),
    "width model": (WidthModel, "seen coefficients fold_coefficients lift"),
    "calibration": (Calibration, "scores weights folds skew=corrections"),
    "regional surface": (RegionalSurface, "kriging centres means counts variances side long_part"),
    # The kinds of value.
    "response": (Response, "transform low high tolerance offset curved"),
    "presence": (Presence, "link"),
    "masses": (Masses, "floor ceiling"),
    "mass": (Mass, "beside variable link"),
    "link": (Link, "coefficients centre spread tested overall held_out"),
    "few samples": (FewSamples, "least most"),
    "detection limits": (DetectionLimits, "least most has_floor"),
    "whole numbers": (WholeNumbers, ""),
    "known values": (KnownValues, "places reach draws"),
    "classifier": (
        Classifier,
        "kriging shares supported_distance weights intercepts cuts near far between",
    ),
}
_NAME_OF_CLASS = {kind: name for name, (kind, _) in _RECORDS.items()}


def to_state(value: Any, folder: Path | None = None) -> Any:
    """A model, or any part of one, as plain data. `folder` is that of the file to be written."""
    if type(value) in (tuple, list):
        return tuple(to_state(item, folder) for item in value)
    if isinstance(value, CRS):
        return {"record": "crs", "wkt": value.to_wkt()}
    if isinstance(value, Affine):
        return {"record": "affine", "terms": tuple(value)[:6]}
    if isinstance(value, BandFile):
        return _band_file_to_state(value, folder)
    # Only the exact class counts, as a user's subclass may do anything.
    if (name := _NAME_OF_CLASS.get(type(value))) is None:
        return value
    changed = _for_handing_over(value, folder)
    return {"record": name} | {
        key: to_state(changed.get(attribute, getattr(value, attribute)), folder)
        for key, attribute in _attribute_of_key(name).items()
    }


def from_state(state: Any, folder: Path) -> Any:
    """The object that `to_state` gave this for. Input files are looked for from `folder`."""
    if type(state) in (tuple, list):
        return tuple(from_state(item, folder) for item in state)
    if type(state) is not dict or (name := state.get("record")) is None:
        return state
    parts = {key: from_state(item, folder) for key, item in state.items() if key != "record"}
    match name:
        case "crs":
            return CRS.from_wkt(parts["wkt"])
        case "affine":
            return Affine(*parts["terms"])
        case "band file":
            return _band_file(parts, folder)
        case "observations":
            parts["inputs"] = find_inputs(parts["inputs"], folder)
        case "stations":
            parts["table"] = pd.DataFrame(dict(parts["table"])).replace("", np.nan)
            if {len(each) for each in parts["places"]} != {len(parts["table"])}:
                raise ValueError("its stations do not all have a place")
    attribute_of_key = _attribute_of_key(name)
    if odd_keys := parts.keys() ^ attribute_of_key.keys():
        raise ValueError(f"its {name} lacks or adds the key {min(odd_keys)!r}")
    return _RECORDS[name][0](**{attribute_of_key[key]: item for key, item in parts.items()})


def _attribute_of_key(name: str) -> dict[str, str]:
    entries = (entry.split("=") for entry in _RECORDS[name][1].split())
    return {entry[0]: entry[-1] for entry in entries}


def _for_handing_over(value: Any, folder: Path | None) -> dict[str, Any]:
    """The attributes that are stored in another form, as they hold more than the fit used."""
    match value:
        case Fitted():
            return {"notices": for_clients(value.notices)}
        case Observations():
            return {
                "table": _labels_only(value.table),
                "inputs": hide_inputs(value.inputs, folder),
                "notices": for_clients(value.notices),
            }
        case Covariate(source=Cube(cells=cells)) if not isinstance(cells, np.ndarray):
            return {"source": None}  # It is too large to keep, and must be given again.
        case Stations():
            return _used_stations(value)
    return {}


def _band_file_to_state(cells: BandFile, folder: Path | None) -> dict[str, Any]:
    place = {"file": Path(cells.path).name, "path": hide_path(cells.path, folder)}
    how = {key: getattr(cells, key) for key in ("band", "options", "stamp", "nodata")}
    return {"record": "band file", **place, **how, "grid": to_state(cells.grid)}


def _band_file(parts: dict[str, Any], folder: Path) -> BandFile:
    """A large raster's file: where it was, or else beside the model."""
    paths = [*find_paths(parts["path"], folder), str(folder / Path(parts["file"]).name)]
    return BandFile(
        paths[0], *(parts[key] for key in ("band", "options", "grid", "stamp", "nodata"))
    )


def _labels_only(table: pd.DataFrame) -> pd.DataFrame:
    """A table's index without its columns. It is made afresh, as it may remember dropped rows."""
    index = table.index
    levels = [np.asarray(index.get_level_values(k)) for k in range(index.nlevels)]
    if index.nlevels > 1:
        return pd.DataFrame(index=pd.MultiIndex.from_arrays(levels, names=index.names))
    return pd.DataFrame(index=pd.Index(levels[0], name=index.name))


def _used_stations(stations: Stations) -> dict[str, Any]:
    """Only the stations and the columns that the fit used. The others may be another client's."""
    rows = slice(None) if stations.used is None else stations.used
    table = stations.table[list(dict.fromkeys([stations.key, *stations.needed]))].iloc[rows]
    is_part = len(table) < len(stations.table)
    return {
        "label": ("the stored part of " if is_part else "") + stations.label,
        "table": [(name, _as_array(column)) for name, column in table.items()],
        "places": [each[rows] for each in stations.places],
        "used": None,
    }


def _as_array(column: pd.Series) -> Any:
    """Numbers as they are, and anything else as text, which is empty where it is missing."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(np.float64, na_value=np.nan) if column.hasnans else np.array(column)
    return np.array([format_entry(each) for each in column.to_numpy(object, na_value="")], str)
