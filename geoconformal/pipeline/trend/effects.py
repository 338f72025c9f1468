"""What a model learned from its covariates."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from geoconformal.common.arrays import Floats
from geoconformal.errors import InputError
from geoconformal.pipeline.trend.linear import Linear


@runtime_checkable
class Regressor(Protocol):
    """A model of the trend, in the style of scikit-learn."""

    def fit(self, design: Floats, values: Floats, /) -> object:
        """Learn the values from the rows of a design matrix."""

    def predict(self, design: Floats, /) -> ArrayLike:
        """A value for each row."""


class Effects(NamedTuple):
    """The covariates' effects on a value and on the size of its error."""

    trend: Regressor | None = None
    helped: tuple[float, ...] = ()  # the share by which each covariate lowers the error, if known
    error_size: Linear | None = None  # on a log scale, and 0 on average

    def at(self, design: Floats) -> tuple[Floats, Floats]:
        """The trend and the error size at each row of a design matrix."""
        models = self.trend, self.error_size
        trend, size = (np.zeros(len(design)) if m is None else _predict(m, design) for m in models)
        return trend, size

    def trend_error(self, design: Floats, errors: Floats) -> Floats:
        """The trend's standard error, if the last columns of the design have these: a row each."""
        variance = np.zeros(len(design))
        for column, error in enumerate(errors, -len(errors)):
            assert self.trend is not None
            shift = np.outer(error, np.arange(-design.shape[1], 0) == column)
            low, high = (_predict(self.trend, design + sign * shift) for sign in (-1, 1))
            variance += ((high - low) / 2) ** 2
        return np.sqrt(variance)


def _predict(model: Regressor, design: Floats) -> Floats:
    trend = np.asarray(model.predict(design), dtype=np.float64).ravel()
    if len(trend) != len(design) or not np.isfinite(trend).all():
        raise InputError(f"The trend's predict must give one finite number for each row: {model!r}")
    return trend
