"""The settings of a model, checked when it is made."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from geoconformal import checks
from geoconformal.core.covariance import Covariance
from geoconformal.engine.scale import Scale
from geoconformal.errors import InputError
from geoconformal.methods.adaptive.method import Adaptive
from geoconformal.methods.base import Method
from geoconformal.methods.gaussian import Gaussian
from geoconformal.methods.gscp import GSCP
from geoconformal.methods.lscp import LSCP
from geoconformal.methods.slscp import SLSCP

METHODS: dict[str, type[Method]] = {
    kind.__name__.lower(): kind for kind in (Adaptive, GSCP, LSCP, SLSCP, Gaussian)
}
FITS = ("likelihood", "variogram")


@dataclass(eq=False)
class Settings:
    """`ConformalKriging` explains each."""

    method: str | Method = "adaptive"
    _: KW_ONLY
    covariance: str | Covariance = "likelihood"
    mean: float | None = None
    trend: Any = None
    transform: str | None = None
    limits: tuple[float | None, float | None] | None = None
    split: bool = False
    threads: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if isinstance(self.method, type) or not isinstance(self.method, Method):
            checks.choice("method", self.method, METHODS)
        if not isinstance(self.covariance, Covariance):
            checks.choice("covariance", self.covariance, FITS)
        if self.mean is not None:
            self.mean = checks.number("mean", self.mean)
        regressor = all(hasattr(self.trend, name) for name in ("fit", "predict"))
        if self.trend is not None and (isinstance(self.trend, type) or not regressor):
            raise InputError(
                f"trend must be None, for a linear one, or an object with fit and predict such as "
                f"RandomForestRegressor(), not {self.trend!r}."
            )
        Scale.of(self.transform, self.limits)
        if self.threads is not None:
            checks.whole("threads", self.threads, 1)
        checks.whole("seed", self.seed, 0)


def snapshot(settings: Settings) -> Settings:
    """A checked copy, which later changes to the model do not reach."""
    return Settings(**{field.name: getattr(settings, field.name) for field in fields(Settings)})


def method_of(settings: Settings) -> Method:
    """The method, whether it was given by name or as an object."""
    return METHODS[settings.method]() if isinstance(settings.method, str) else settings.method


def spell(settings: Settings) -> str:
    """The call that makes a model with these settings."""
    given = ((field, getattr(settings, field.name)) for field in fields(Settings))
    changed = (
        f"{field.name}={value!r}" for field, value in given if repr(value) != repr(field.default)
    )
    return f"ConformalKriging({', '.join(changed)})"
