"""The list of methods. A new one is added here, and its name to `options.py`."""

from typing import Any, NamedTuple

from geoconformal.common import checks
from geoconformal.intervals.adaptive import Adaptive, AdaptivePredictor
from geoconformal.intervals.base import Method, Predictor
from geoconformal.intervals.gaussian import Gaussian, GaussianPredictor
from geoconformal.intervals.paper import (
    GSCP,
    LSCP,
    SLSCP,
    FullConformal,
    GlobalPredictor,
    SmoothedPredictor,
)


class Entry(NamedTuple):
    """A method's two classes."""

    settings: type[Method]
    predictor: type[Predictor[Any]]
    most_compared: float = float("inf")  # past this many rows, `compare` skips it unless asked


METHODS = {
    "adaptive": Entry(Adaptive, AdaptivePredictor),
    "gscp": Entry(GSCP, GlobalPredictor, most_compared=5_000),
    "lscp": Entry(LSCP, FullConformal),
    "slscp": Entry(SLSCP, SmoothedPredictor),
    "gaussian": Entry(Gaussian, GaussianPredictor),
}
"""By the name that Python, the shell and model files all use."""


def name_of(method: object) -> str:
    """The name of a method that was given by name or as an object."""
    names = (name for name, entry in METHODS.items() if isinstance(method, entry.settings))
    return checks.choice("method", next(names, method), METHODS)


def resolve(method: str | Method) -> tuple[Method, type[Predictor[Any]]]:
    """A method's settings, its defaults if it was given by name, and the class that fits it."""
    entry = METHODS[name_of(method)]
    return entry.settings() if isinstance(method, str) else method, entry.predictor
