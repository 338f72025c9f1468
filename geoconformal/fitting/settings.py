"""The settings of a model, which are checked when it is made."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from geoconformal.common import checks
from geoconformal.errors import InputError
from geoconformal.fitting.effects import Regressor
from geoconformal.intervals.base import Method
from geoconformal.intervals.registry import name_of, resolve
from geoconformal.kriging.covariance import Covariance
from geoconformal.options import AUTO, COVARIANCE_FITS
from geoconformal.values.response import Response


@dataclass(eq=False)
class Settings:
    """The arguments of `ConformalKriging`, which explains each."""

    method: str | Method = "adaptive"
    _: KW_ONLY
    covariance: str | Covariance = "likelihood"
    mean: float | None = None
    trend: Regressor | None = None
    transform: str | None = AUTO
    limits: tuple[float | None, float | None] | str | None = AUTO
    split: bool = False
    threads: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        name_of(self.method)
        if not isinstance(self.covariance, Covariance):
            checks.choice("covariance", self.covariance, COVARIANCE_FITS)
        if self.mean is not None:
            checks.number("mean", self.mean)
        if isinstance(self.trend, type) or not isinstance(self.trend, Regressor | None):
            raise InputError(
                f"trend must be None, for a linear one, or an object with fit and predict such as "
                f"RandomForestRegressor(), not {self.trend!r}."
            )
        Response.of(self.transform, self.limits)
        if self.threads is not None:
            checks.whole("threads", self.threads, 1)
        checks.whole("seed", self.seed, 0)


class Streams(NamedTuple):
    """Random numbers for each stage of a fit, so that no stage's depend on another's settings."""

    split: np.random.Generator
    trend: np.random.Generator
    draws: np.random.Generator
    covariance: np.random.Generator
    method: np.random.Generator
    imputation: np.random.Generator
    simulation: np.random.Generator
    forest: np.random.Generator


def random_streams(settings: Settings) -> Streams:
    """Fresh streams from the seed."""
    return Streams(*np.random.default_rng(settings.seed).spawn(len(Streams._fields)))


def leaves_model_open(settings: Settings) -> bool:
    """Whether the user gave no covariance, mean or regressor, which would fix what is kriged."""
    is_given = settings.mean is not None or settings.trend is not None
    return isinstance(settings.covariance, str) and not is_given


def arguments(settings: Settings) -> dict[str, Any]:
    """The settings by name."""
    return {field.name: getattr(settings, field.name) for field in fields(Settings)}


def snapshot(settings: Settings) -> Settings:
    """A checked copy, which later changes to the model do not reach."""
    copy = Settings(**arguments(settings))
    copy.mean = None if copy.mean is None else float(copy.mean)
    return copy


def format_call(settings: Settings) -> str:
    """The call that makes a model with these settings."""
    defaults, given = arguments(Settings()), arguments(settings)
    changed = [name for name in given if repr(given[name]) != repr(defaults[name])]
    return f"ConformalKriging({', '.join(f'{name}={given[name]!r}' for name in changed)})"


def is_adaptive(settings: Settings) -> bool:
    """Whether the method is the default, which alone adapts to groups, limits and skew."""
    return resolve(settings.method)[1].is_adaptive
