"""Stand-ins for the classes that older pickles name, which have since moved or gone.

Pickle looks each class up by its old module and name, so importing this file puts something there.
A stand-in only catches the pickled attributes, which are then read as that version's state.
"""

import importlib
import sys
from types import ModuleType
from typing import Any, Self

from affine import Affine
from pyproj import CRS

from geoconformal.common.text import Summary
from geoconformal.core.covariance.matern import Matern, Nested
from geoconformal.methods.base import Method, State
from geoconformal.methods.registry import METHODS
from geoconformal.modelfile.state import write_model, write_variable
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.variables.variable import KrigedVariable

# Users pickle these by themselves too, so they open as today's classes.
_MOVED: dict[str, list[type]] = {
    "core.covariance": [Matern, Nested],
    "methods.gscp": [METHODS["gscp"].settings],
    "methods.lscp": [METHODS["lscp"].settings],
    "methods.slscp": [METHODS["slscp"].settings],
    "text": [Summary],
}
_GONE = {
    "core.kernels": "Field",
    "core.kriging": "Kriging Kriged",
    "core.neighbors": "SiteIndex",
    "core.regional": "Regional",
    "core.system": "System",
    "core.table": "Table",
    "engine.evaluate": "Query",
    "engine.fitted": "Fitted",
    "engine.scale": "Scale",
    "engine.settings": "Settings",
    "engine.trend": "Linear",
    "gis.covariates": "Covariate",
    "gis.frame": "Frame",
    "gis.grid": "Grid",
    "gis.observations": "Observations",
    "gis.rasters": "Raster",
    "methods.adaptive.features": "Yardstick",
    "methods.adaptive.forecast": "Blend Term",
    "methods.adaptive.ring": "Ring",
    "methods.closed_form": "AbsoluteSteps StandardizedSteps",
    "methods.full_conformal": "FullConformal Smoothing",
    "methods.gaussian": "_Normal",
    "methods.grid_search": "GridSearch",
    "pipeline.response.chance": "Indicator Link Mass",
}
# The attributes of the classes that were pickled as their arguments.
_ARGUMENTS = {
    "Kriging": ("sites", "covariance", "mean"),
    "Query": ("coords", "trend"),
    "Indicator": ("effects", "trend_of_row", "predictor"),
    "Mass": ("is_floor", "beside", "indicator", "link"),
}


class _StandIn:
    def __new__(cls, *arguments: Any) -> Self:
        self = super().__new__(cls)
        vars(self).update(zip(_ARGUMENTS.get(cls.__name__, ()), arguments, strict=False))
        return self


def as_version1(value: Any) -> Any:
    """Unpickled private objects in the form of a version 1 file; any others as they are."""
    if isinstance(value, Affine):
        return {"affine": tuple(value)[:6]}
    if isinstance(value, CRS):
        return {"wkt": value.to_wkt()}
    if isinstance(value, tuple):
        return tuple(map(as_version1, value))
    kind = type(value)
    is_public = isinstance(value, Method | Matern | Nested)
    if is_public or not kind.__module__.startswith("geoconformal."):
        return value
    fields = {name: as_version1(item) for name, item in vars(value).items()}
    return {"kind": kind.__name__.lower(), "fields": fields}


def as_version2(fitted: Fitted) -> State:
    """The version 2 state of a model that was pickled as the classes of that time."""

    def variable(old: Any) -> KrigedVariable:
        return KrigedVariable(*(vars(old)[key] for key in _ARGUMENTS["Indicator"]))

    old = vars(fitted)
    old["variables"] = (variable(fitted),)
    found = write_model(fitted)
    masses = [
        vars(each)
        | {
            "link": vars(each.link),
            "indicator": each.indicator and write_variable(variable(each.indicator)),
        }
        for each in old["masses"]
    ]
    response = vars(fitted.response) | found["response"] | {"scores": fitted.transform_scores}
    found |= found["variables"][0] | {"z_in_trend": old["z_in_trend"]}
    return found | {"masses": masses, "response": response}


def _module(name: str) -> ModuleType:
    """The module of that name in this package, or an empty one that takes its place."""
    name = f"geoconformal.{name}"
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return sys.modules.setdefault(name, ModuleType(name))


for _name, _classes in _MOVED.items():
    vars(_module(_name)).update({each.__name__: each for each in _classes})
for _name, _names in _GONE.items():
    vars(_module(_name)).update({each: type(each, (_StandIn,), {}) for each in _names.split()})
vars(_module("methods.paper.lscp"))["LocalPredictor"] = METHODS["lscp"].predictor
