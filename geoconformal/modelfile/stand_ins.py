"""Stand-ins for the classes that version 1 pickles name, which have since moved or gone.

Pickle looks each class up by its old module and name, so importing this file puts something there.
A stand-in only catches the pickled attributes, and `as_version1` hands them to that reader.
"""

import importlib
import sys
from types import ModuleType
from typing import Any, Self

from affine import Affine
from pyproj import CRS

from geoconformal.common.text import Summary
from geoconformal.core.covariance.matern import Matern, Nested
from geoconformal.methods.base import Method
from geoconformal.methods.registry import METHODS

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
}
# The attributes of the classes that were pickled as their arguments.
_ARGUMENTS = {"Kriging": ("sites", "covariance", "mean"), "Query": ("coords", "trend")}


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
