"""Older formats of stored models. No other code knows them, and `upgrade` is the one way in."""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, Self

from affine import Affine
from pyproj import CRS

from geoconformal.intervals.registry import METHODS
from geoconformal.kriging.covariance import Matern, Nested
from geoconformal.storage.archive import State
from geoconformal.storage.legacy.version3 import from_version3, settings_from_version3
from geoconformal.storage.legacy.versions_1_and_2 import from_version1, from_version2

# The modules that older pickles name, and that have since gone.
_OLD_MODULES = {
    "core": "covariance covariance.matern kernels kriging neighbors regional sites system table",
    "engine": "fitted scale settings trend",
    "gis": "covariates frame grid observations rasters",
    "methods": "full_conformal gaussian gscp lscp slscp",
    "methods.adaptive": "features method predictor ring",
    "modelfile": "pickles",
    "pipeline.kinds": "chance masses",
}


def upgrade(stored: State, version: int) -> State:
    """The document of a model file, or the state of a pickled model, in the current format."""
    if version > 3:
        return stored
    if version == 1 and "model" not in stored:
        stored = _from_attributes(stored)
    model, settings = stored["model"], stored.get("settings", {})
    if model is not None:
        for convert in (from_version1, from_version2)[version - 1 :]:
            model = convert(model)
        model["inputs"] = stored.get("inputs", model["inputs"])
        model = from_version3(model, stored.get("folder"))
    return stored | {"model": model, "settings": settings_from_version3(settings)}


def catch_old_names(unpickle: Callable[[State], Any]) -> None:
    """Put something under each name that an older pickle looks up, so that it opens.

    Settings open as today's classes, since users subclass them. Each private class gets a stand-in,
    which only catches the attributes that `upgrade` then reads.
    """
    public = Matern, Nested, *(entry.settings for entry in METHODS.values())
    known: dict[str, Any] = {kind.__name__: kind for kind in public}
    known |= {"Link": _Fields, "Mass": _Fields, "read_fitted": unpickle}

    def look_up(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return known.setdefault(name, type(name, (_StandIn,), {}))

    for package, modules in _OLD_MODULES.items():
        for name in modules.split():
            module = ModuleType(f"geoconformal.{package}.{name}")
            vars(module)["__getattr__"] = look_up
            sys.modules[module.__name__] = module


class _StandIn:
    def __new__(cls, *fields: Any) -> Self:
        self = super().__new__(cls)
        if cls.__name__ == "Kriging" and fields:  # It was pickled as its arguments.
            vars(self).update(zip(("sites", "covariance", "mean"), fields, strict=False))
        return self


class _Fields(tuple[Any, ...]):
    """A named tuple that opens as a plain one."""

    def __new__(cls, *fields: Any) -> Any:
        return fields


def _from_attributes(attributes: State) -> State:
    """The state of a pickle of format 1, which was the model's attributes as they were."""
    others = dict(attributes)
    fitted, inputs = others.pop("_state", None), others.pop("_inputs", ())
    return {"model": fitted and _as_file(fitted), "inputs": inputs, "attributes": others}


def _as_file(value: Any) -> Any:
    """Stand-ins in the form that a file of format 1 has; any other objects as they are."""
    if isinstance(value, Affine):
        return {"affine": tuple(value)[:6]}
    if isinstance(value, CRS):
        return {"wkt": value.to_wkt()}
    if isinstance(value, tuple):
        return tuple(map(_as_file, value))
    if not isinstance(value, _StandIn):
        return value
    fields = {name: _as_file(item) for name, item in vars(value).items()}
    return {"kind": type(value).__name__.lower(), "fields": fields}
