"""The model that users hold."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from geoconformal import checks
from geoconformal.core.covariance import Covariance
from geoconformal.engine import storage, trials
from geoconformal.engine.dataset import to_dataset
from geoconformal.engine.fitted import Fitted
from geoconformal.engine.fitting import fit
from geoconformal.engine.maps import MapJob
from geoconformal.engine.points import predict_points
from geoconformal.engine.request import Request
from geoconformal.engine.settings import Settings, method_of, snapshot, spell
from geoconformal.engine.workers import compute_tiles
from geoconformal.errors import InputError, NotFittedError, warn
from geoconformal.gis.files import PathLike, input_path, output_path, paths_among
from geoconformal.gis.geotiff import geotiff_path, write_geotiff
from geoconformal.gis.observations import read_observations
from geoconformal.gis.write_points import INPUTS
from geoconformal.methods.base import Method
from geoconformal.methods.full_conformal import FullConformal
from geoconformal.methods.slscp import SEARCH_COLUMNS, SLSCP
from geoconformal.plausibility import Plausibility
from geoconformal.text import Summary
from geoconformal.validation import Validation


class ConformalKriging(Settings):
    """Prediction intervals for a value measured at points or in raster cells.

    Parameters
    ----------
    method
        `Adaptive`, `GSCP`, `LSCP`, `SLSCP` or `Gaussian`, or its lower-case name for its defaults.
    covariance
        "likelihood" or "variogram" to fit one, or a `Matern` or a sum of them to use as it is.
    mean
        None estimates a constant mean in each neighbourhood. A number is a known mean, on the
        transformed scale.
    trend
        How covariates are used: None is linear, or give a scikit-learn style regressor.
    transform
        "log", "log1p" or "sqrt". Results are mapped back to the data's units.
    limits
        (low, high), either of which may be None: values that the variable cannot pass.
    split
        Fit the parameters on a random half of the sites, and set that half aside.
    threads
        How many threads predict; by default one a core. Results do not depend on it.
    seed
        Seeds every random choice.
    """

    _state: Fitted | None = None
    _inputs: tuple[str, ...] = ()

    def fit(
        self,
        data: Any,
        value: Any = None,
        *,
        covariates: Iterable[str] | Mapping[str, Any] | None = None,
        crs: Any = None,
        x: str | None = None,
        y: str | None = None,
        layer: str | None = None,
    ) -> Self:
        """Learn from observations, and return the model.

        `data` is a GeoDataFrame, a DataFrame, a vector, table or raster file, an open raster, an
        xarray DataArray or an (n, 2) array. `value` is a column, a band or an array. `covariates`
        lists columns, or maps names to rasters. `crs` labels data that have none, `x` and `y` name
        a table's coordinate columns, and `layer` picks a layer or a sheet.
        """
        settings, notes = snapshot(self), list[str]()
        try:
            observations = read_observations(
                data, value, covariates, notes, crs=crs, x=x, y=y, layer=layer
            )
            self._state = fit(settings, observations, notes)
        finally:  # What was dropped or assumed may be the very reason that it failed.
            warn(*notes)
        self._inputs = paths_among(data, layer=layer) + paths_among(covariates)
        return self

    def predict(
        self,
        targets: Any,
        *,
        level: float = 0.9,
        covariates: Mapping[str, Any] | None = None,
        extras: Iterable[str] = (),
        exceeds: Iterable[float] = (),
        joint: bool = False,
    ) -> pd.DataFrame:
        """A copy of the targets with the columns lower, upper, width and prediction.

        Targets may be in any CRS; those without one are in the observations'. `extras` adds
        "distance" and "supported", and `exceeds=[500]` adds the probability `p_gt_500`. With
        `joint`, the intervals hold for all the targets together.
        """
        request = Request.of(level, extras, exceeds)
        frame = predict_points(self._fitted, targets, covariates, request, joint)
        if inputs := self._inputs + paths_among(targets, covariates):
            frame.attrs[INPUTS] = inputs
        return frame

    def to_raster(
        self,
        path: PathLike,
        *,
        level: float = 0.9,
        resolution: float | Sequence[float] | None = None,
        bounds: Sequence[float] | None = None,
        like: Any = None,
        crs: Any = None,
        mask: Any = None,
        covariates: Mapping[str, Any] | None = None,
        observed: str = "predict",
        extras: Iterable[str] = (),
        exceeds: Iterable[float] = (),
        cog: bool = False,
        overwrite: bool = False,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Path:
        """Write the columns of `predict` as the bands of a float32 GeoTIFF, and return its path.

        The grid is that of the raster `like`, or comes from `resolution` and `bounds` (left,
        bottom, right, top) in the units of `crs`; what is left out follows the mask or the data.
        `mask` is polygons or a raster. A cell with an observation on its centre gets, by
        `observed`, an ordinary interval ("predict"), one from the other observations
        ("leave-out"), or the value itself ("keep"). `executor` is a Dask client or a
        `concurrent.futures` executor.
        """
        target = geotiff_path(path, overwrite, self._inputs + paths_among(like, mask, covariates))
        job = MapJob.plan(
            self._fitted,
            Request.of(level, extras, exceeds),
            resolution,
            bounds,
            like,
            crs,
            mask,
            covariates,
            observed,
        )
        with closing(compute_tiles(job, executor, progress)) as tiles:
            write_geotiff(target, job.grid, job.request.names, job.tags, tiles, cog)
        return Path(path)

    def to_xarray(
        self,
        *,
        level: float = 0.9,
        resolution: float | Sequence[float] | None = None,
        bounds: Sequence[float] | None = None,
        like: Any = None,
        crs: Any = None,
        mask: Any = None,
        covariates: Mapping[str, Any] | None = None,
        observed: str = "predict",
        extras: Iterable[str] = (),
        exceeds: Iterable[float] = (),
        chunks: Any = None,
        progress: bool | None = None,
    ) -> Any:
        """The map of `to_raster` as an xarray Dataset; lazy, on Dask, if `chunks` is given."""
        job = MapJob.plan(
            self._fitted,
            Request.of(level, extras, exceeds),
            resolution,
            bounds,
            like,
            crs,
            mask,
            covariates,
            observed,
        )
        return to_dataset(job, chunks, progress)

    def validate(
        self, holdout: Any = None, *, level: float = 0.9, block_size: float | None = None
    ) -> Validation:
        """Check the intervals against values that did not set them.

        By default each site is left out in turn. `holdout` is separate data with the same value
        column, or a pair of data and values. `block_size` leaves out squares of that size, and
        fits again without each fold of them.
        """
        fitted, level = self._fitted, checks.level(level)
        if holdout is not None and block_size is not None:
            raise InputError("Give a holdout or a block_size, not both.")
        if holdout is not None:
            trial = trials.hold_out(fitted, holdout, level)
        elif block_size is not None:
            coords = fitted.places[:, fitted.place_of_row]
            folds = trials.deal_folds(
                coords, block_size, np.random.default_rng(fitted.settings.seed)
            )
            trial = trials.in_folds(fitted.settings, fitted.observations, coords, folds, level)
            trial = trial._replace(scheme=f"leaving out blocks of size {block_size:g}")
        else:
            trial = trials.leave_out(fitted, level)
        return Validation(trial, level, fitted, self._inputs + paths_among(holdout))

    def plausibility(
        self, target: Any, *, covariates: Mapping[str, Any] | None = None
    ) -> Plausibility:
        """How plausible each value is at one target: an (x, y) pair, a Point or a one-row frame."""
        return Plausibility(self._fitted, target, covariates)

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write a model file, which `geoconformal.load` reads, and return its path."""
        # A model may take the place of the model file that it was loaded from.
        inputs = [each for each in self._inputs if not storage.is_model_file(Path(each))]
        storage.save(self._fitted, output_path(path, overwrite, inputs))
        return Path(path)

    def summary(self) -> str:
        """What was used, dropped and chosen."""
        return Summary.of("ConformalKriging", self._fitted.summary(), self._fitted.notes)

    @property
    def covariance_(self) -> Covariance:
        """The covariance in use, of the values after any transform and trend."""
        return self._fitted.kriging.covariance

    @property
    def method_(self) -> Method:
        """The method, with whatever was left to be chosen filled in."""
        method, predictor = method_of(self._fitted.settings), self._fitted.predictor
        if (
            isinstance(method, SLSCP)
            and isinstance(predictor, FullConformal)
            and predictor.smoothing
        ):
            return replace(
                method, bandwidth=predictor.smoothing.bandwidth, neighbors=predictor.neighbors
            )
        return method

    @property
    def bandwidth_search_(self) -> pd.DataFrame | None:
        """The bandwidths that `SLSCP` tried and how each did, or None if there was no search."""
        predictor = self._fitted.predictor
        if not isinstance(predictor, FullConformal) or predictor.search is None:
            return None
        return pd.DataFrame(predictor.search, columns=SEARCH_COLUMNS).astype({"neighbors": int})

    @property
    def _fitted(self) -> Fitted:
        if self._state is None:
            raise NotFittedError("The model is not fitted yet. Call fit(data, value) first.")
        # Results do not depend on it, so this one setting may change after fitting.
        self._state.settings.threads = self.threads
        return self._state

    def __repr__(self) -> str:
        return spell(self) if self._state is None else str(self.summary())

    def _repr_html_(self) -> str:
        return Summary(repr(self))._repr_html_()


def load(path: PathLike) -> ConformalKriging:
    """Read a model that `ConformalKriging.save` wrote. Loading runs no code from the file."""
    fitted = storage.load(input_path(path))
    model = ConformalKriging(**vars(fitted.settings))
    model._state = fitted
    rasters = [each.raster.path for each in fitted.observations.covariates if each.raster]
    model._inputs = paths_among(path, *rasters)
    return model
