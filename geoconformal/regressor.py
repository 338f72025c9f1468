"""`ConformalKrigingRegressor`, the model as scikit-learn's tools expect one."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from geoconformal.aliases import CRSLike
from geoconformal.intervals.base import Method
from geoconformal.kriging.covariance import Covariance
from geoconformal.model import ConformalKriging, fitted_state
from geoconformal.options import AUTO, READING, REQUESTS, SETTINGS, documented
from geoconformal.predict.points import results_at
from geoconformal.predict.request import Request


@documented(SETTINGS, crs=READING["crs"])
class ConformalKrigingRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A regressor for scikit-learn's pipelines, searches and cross-validation.

    The first two columns of X are x and y, and the rest are covariates: numbers as quantities, and
    a DataFrame's text as categories. The fitted `ConformalKriging` is `model_`, which also maps.

    Parameters
    ----------
    value_transform : {"auto", "log", "log1p", "sqrt"} or None
        The `transform` of `ConformalKriging`. scikit-learn keeps that name for transformers.

    Examples
    --------
    >>> import geopandas as gpd
    >>> from sklearn.model_selection import cross_val_score
    >>> import geoconformal as gc
    >>> wells = gpd.read_file("data/wells.geojson")
    >>> regressor = gc.ConformalKrigingRegressor()
    >>> scores = cross_val_score(regressor, wells.get_coordinates(), wells["zinc"])
    >>> print(scores.mean() > 0.5)
    True
    """

    def __init__(
        self,
        method: str | Method = "adaptive",
        *,
        covariance: str | Covariance = "likelihood",
        value_transform: str | None = AUTO,
        limits: tuple[float | None, float | None] | str | None = AUTO,
        crs: CRSLike | None = None,
        threads: int | None = None,
        seed: int = 0,
    ) -> None:
        self.method = method
        self.covariance = covariance
        self.value_transform = value_transform
        self.limits = limits
        self.crs = crs
        self.threads = threads
        self.seed = seed

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from observations.

        Parameters
        ----------
        X : array_like or DataFrame
            A row for each observation: x, y and any covariates.
        y : array_like
            The values.

        Returns
        -------
        ConformalKrigingRegressor
            This regressor, now fitted.

        Examples
        --------
        >>> import geopandas as gpd
        >>> import geoconformal as gc
        >>> wells = gpd.read_file("data/wells.geojson")
        >>> regressor = gc.ConformalKrigingRegressor().fit(wells.get_coordinates(), wells["zinc"])
        """
        table = self._as_table(X, y=y, y_numeric=True, ensure_min_samples=3, ensure_min_features=2)
        values = pd.Series(
            column_or_1d(y, dtype=np.float64), name=getattr(y, "name", None) or "value"
        )
        model = ConformalKriging(
            self.method,
            covariance=self.covariance,
            transform=self.value_transform,
            limits=self.limits,
            threads=self.threads,
            seed=self.seed,
        )
        # scikit-learn's tables are clean, so no number is a code, and folds all read them alike.
        east, north, *covariates = table.columns
        self.model_ = model.fit(
            table,
            values,
            covariates=covariates,
            x=east,
            y=north,
            crs=self.crs,
            nodata=[],
            categorical=[],
        )
        return self

    def predict(self, X: ArrayLike) -> NDArray[np.float64]:
        """Give the best single values.

        Parameters
        ----------
        X : array_like or DataFrame
            A row for each target, with the columns that `fit` had.

        Returns
        -------
        numpy.ndarray
            A value for each row.

        Examples
        --------
        >>> import geopandas as gpd
        >>> import geoconformal as gc
        >>> wells = gpd.read_file("data/wells.geojson")
        >>> regressor = gc.ConformalKrigingRegressor().fit(wells.get_coordinates(), wells["zinc"])
        >>> regressor.predict(wells.get_coordinates()).shape
        (150,)
        """
        check_is_fitted(self)
        # The prediction does not depend on the level, and a low one needs few observations.
        return self._results(X, 0.5)["prediction"]

    @documented(REQUESTS)
    def predict_interval(self, X: ArrayLike, level: float = 0.9) -> NDArray[np.float64]:
        """Give prediction intervals.

        Parameters
        ----------
        X : array_like or DataFrame
            A row for each target, with the columns that `fit` had.

        Returns
        -------
        numpy.ndarray
            A row for each target, with its lower and its upper bound.

        Examples
        --------
        >>> import geopandas as gpd
        >>> import geoconformal as gc
        >>> wells = gpd.read_file("data/wells.geojson")
        >>> regressor = gc.ConformalKrigingRegressor().fit(wells.get_coordinates(), wells["zinc"])
        >>> regressor.predict_interval(wells.get_coordinates()).shape
        (150, 2)
        """
        check_is_fitted(self)
        results = self._results(X, level)
        return np.column_stack([results["lower"], results["upper"]])

    def _results(self, X: Any, level: float) -> dict[str, NDArray[np.float64]]:
        """Results for every row: a score would fail on a NaN where a covariate is unusual."""
        fitted, table = fitted_state(self.model_), self._as_table(X, reset=False)
        data = fitted.observations
        x, y = table.iloc[:, :2].to_numpy(float).T
        values = [each.encode(table[each.name]) for each in data.covariates]
        targets = fitted.targets(
            x, y, data.crs, np.reshape(values, (-1, len(x))), np.empty((0, len(x)))
        )
        return results_at(fitted, targets, Request.of(level, ["supported"]))

    def _as_table(self, X: Any, **checks: Any) -> pd.DataFrame:
        """X as a frame with plain names, after scikit-learn's own checks."""
        has_text = isinstance(X, pd.DataFrame) and any(e.kind not in "biuf" for e in X.dtypes)
        checked = validate_data(self, X, dtype=None if has_text else np.float64, **checks)
        table = X if has_text else pd.DataFrame(checked[0] if "y" in checks else checked)
        usual = ["x", "y", *(f"x{k}" for k in range(2, table.shape[1]))]
        return table.reset_index(drop=True).set_axis(
            list(getattr(self, "feature_names_in_", usual)), axis=1
        )
