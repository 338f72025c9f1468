"""The plausibility contour at one target."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from geoconformal.common.arrays import Floats
from geoconformal.errors import InputError
from geoconformal.fitting.fitted import Fitted
from geoconformal.fitting.variables import ModelTargets
from geoconformal.plots.charts import draw_plausibility
from geoconformal.predict.request import Request
from geoconformal.predict.results import by_model, distributions, predict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plausibility:
    """The conformal p-value of every value at one place. `ConformalKriging.plausibility` makes one.

    The interval at a level holds the values whose plausibility is above 1 − level.

    Attributes
    ----------
    prediction : float
        The best single value there.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
    >>> model.plausibility((585_200, 4_510_700))
    Plausibility of zinc around ...
    """

    def __init__(self, fitted: Fitted, target: ModelTargets) -> None:
        if (count := len(target.usable)) != 1:
            raise InputError(f"A plausibility contour is for one target, not {count:,}.")
        if not target.usable[0]:
            raise InputError("The target's location or one of its covariates is missing.")
        ((fitted, _, target),) = by_model(fitted, target)
        self._fitted, self._target = fitted, target
        ((_, self._distribution, _),) = distributions(fitted.as_quantity("plausibility"), target)
        self.prediction = float(self._distribution.prediction[0])

    def __call__(self, values: ArrayLike) -> Floats | np.float64:
        """Give the plausibility of values.

        Parameters
        ----------
        values : array_like
            Values in the data's units.

        Returns
        -------
        float or numpy.ndarray
            A p-value for each, in the same shape.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> contour = model.plausibility((585_200, 4_510_700))
        >>> contour([contour.prediction, 1000]).round(1)
        array([1., 0.])
        """
        given = np.asarray(values, dtype=np.float64)
        found = self._distribution.plausibility(given.ravel())
        return found.reshape(given.shape)[()]

    def interval(self, level: float = 0.9) -> tuple[float, float]:
        """Give the interval that `ConformalKriging.predict` does.

        Parameters
        ----------
        level : float
            The share of new measurements that it should hold.

        Returns
        -------
        (float, float)
            The lower and the upper bound.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> contour = model.plausibility((585_200, 4_510_700))
        >>> lower, upper = contour.interval(0.8)
        >>> lower < contour.prediction < upper
        True
        """
        request = Request.of(level)
        self._fitted.check_level(request.level, leave_out=False)
        columns, counts = predict(self._fitted, self._target, request)
        counts.announce("target", self._fitted)
        return float(columns["lower"][0]), float(columns["upper"][0])

    def plot(self, ax: Axes | None = None, *, level: float = 0.9) -> Axes:
        """Draw the contour, with an interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        level : float
            The level of the interval.

        Returns
        -------
        matplotlib.axes.Axes
            The axes.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> contour = model.plausibility((585_200, 4_510_700))
        >>> contour.plot().figure.savefig("contour.png")
        """
        name = self._fitted.observations.label
        return draw_plausibility(self, self.prediction, self.interval(level), level, name, ax)

    def __reduce__(self) -> tuple[object, ...]:
        return Plausibility, (self._fitted, self._target)

    def __repr__(self) -> str:
        return f"Plausibility of {self._fitted.observations.name} around {self.prediction:.6g}"
