"""`ConformalKriging`, the public model, and `load`, which reads a saved one."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoconformal.aliases import (
    AxisValue,
    ColumnLike,
    CovariatesLike,
    CRSLike,
    DataLike,
    FoldsLike,
    LayerLike,
    MaskLike,
    PeriodLike,
    PointsLike,
    RasterLike,
    ValueLike,
    ZonesLike,
)
from geoconformal.answers import Answers, Explorer
from geoconformal.common import checks
from geoconformal.common.feedback import recording
from geoconformal.common.text import Summary, as_html
from geoconformal.errors import InputError, NotFittedError, Option
from geoconformal.fitting.describe import topics
from geoconformal.fitting.effects import Regressor
from geoconformal.fitting.fit import fit
from geoconformal.fitting.fitted import Fitted, QuantityModel
from geoconformal.fitting.settings import Settings, arguments, format_call, is_adaptive, snapshot
from geoconformal.intervals.adaptive import Adaptive
from geoconformal.intervals.base import Method
from geoconformal.intervals.distribution import LEVEL
from geoconformal.kriging.covariance import Covariance
from geoconformal.options import DATA, ONE_LIMIT, READING, REQUESTS, SETTINGS, SLICES, documented
from geoconformal.plausibility import Plausibility
from geoconformal.predict.contours import contours
from geoconformal.predict.dataset import Chunks, to_dataset
from geoconformal.predict.map_plan import at_one_slice, plan_map, slices
from geoconformal.predict.next_sites import suggest_sites
from geoconformal.predict.outlines import delineate
from geoconformal.predict.periods import model_for
from geoconformal.predict.points import noted, predict_points, read_targets, results_at
from geoconformal.predict.request import SIMULATION, Limit, Request
from geoconformal.predict.tiles import ExecutorLike, compute_tiles
from geoconformal.predict.zone_areas import zonal_areas, zonal_shares
from geoconformal.predict.zone_means import with_totals, zonal_means
from geoconformal.predict.zones import for_zones
from geoconformal.read.inputs import noting_inputs
from geoconformal.read.paths import PathLike, input_path
from geoconformal.read.points import read_observations
from geoconformal.read.table import ReadOptions
from geoconformal.storage.archive import State
from geoconformal.storage.files import load_model, read_pickle, save_model, write_pickle
from geoconformal.validation import schemes
from geoconformal.validation_result import Validation
from geoconformal.write.geotiff import geotiff_path, write_geotiff
from geoconformal.write.staging import publishing

if TYPE_CHECKING:
    import xarray


@documented(SETTINGS)
class ConformalKriging(Settings):
    """A model that gives prediction intervals for a value measured at points or in raster cells.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging(limits=(0, None)).fit("data/wells.geojson", "zinc")
    >>> model.to_raster("zinc.tif").name
    'zinc.tif'
    """

    _state: Fitted | None = None

    @documented(READING, data=DATA)
    def fit(
        self,
        data: DataLike,
        value: ValueLike | None = None,
        *,
        covariates: CovariatesLike | None = None,
        around: RasterLike | ColumnLike | Regressor | None = None,
        groups: ColumnLike | None = None,
        censored: ColumnLike | None = None,
        time: ColumnLike | None = None,
        z: ColumnLike | None = None,
        crs: CRSLike | None = None,
        x: str | int | None = None,
        y: str | int | None = None,
        layer: str | None = None,
        where: Mapping[str | int, object] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        unit: str | None = None,
        sites: PointsLike | None = None,
        on: str | tuple[str, str] | None = None,
        nodata: float | str | Iterable[float | str] | None = None,
        detection_limit: float | ColumnLike | None = None,
        categorical: Iterable[str] | None = None,
    ) -> Self:
        """Learn from observations.

        Returns
        -------
        ConformalKriging
            This model, now fitted.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc", covariates=["soil"])
        """
        settings = snapshot(self)
        options = ReadOptions.checked(locals())
        options.finds_groups = is_adaptive(settings)  # Other methods cannot use any.
        self._state = fit(settings, read_observations(data, options))
        return self

    @documented(REQUESTS)
    def predict(
        self,
        targets: PointsLike,
        *,
        level: float = 0.9,
        covariates: CovariatesLike | None = None,
        extras: Iterable[str] = (),
        exceeds: Iterable[float] = (),
        below: Iterable[float] = (),
        quantiles: Iterable[float] = (),
        joint: bool = False,
        time: AxisValue | None = None,
        z: LayerLike | None = None,
        period: PeriodLike | None = None,
        count_over: float | None = None,
    ) -> pd.DataFrame:
        """Give intervals at points.

        Returns
        -------
        DataFrame or GeoDataFrame
            A copy of the targets with the columns lower, upper, width and prediction. For classes:
            the likeliest as prediction, classes that hold the true one, their number as width, and
            each one's chance, such as p_clay.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> list(model.predict([(585_200, 4_510_700)], exceeds=[55]).columns)
        ['x', 'y', 'lower', 'upper', 'width', 'prediction', 'p_gt_55']
        """
        request = Request.of(level, extras, exceeds, below, quantiles)
        fitted, given = model_for(self._fitted, time, z, period, count_over)
        return noted(
            fitted, lambda: predict_points(fitted, targets, covariates, given, request, joint)
        )

    @documented(REQUESTS)
    def simulate(
        self,
        targets: PointsLike,
        draws: int = 200,
        *,
        covariates: CovariatesLike | None = None,
        time: AxisValue | None = None,
        z: LayerLike | None = None,
        period: PeriodLike | None = None,
        count_over: float | None = None,
    ) -> NDArray[np.float64]:
        """Draw possible measurements at points, correlated as the errors are.

        Each point's draws follow the distribution that `predict` gives it. They depend on the
        model's seed and the place alone, so separate calls fit together.

        Returns
        -------
        numpy.ndarray
            A row for each target, and a column for each draw.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> model.simulate([(585_200, 4_510_700), (585_210, 4_510_700)]).shape
        (2, 200)
        """
        draws = checks.whole("draws", draws, 1)
        request = Request.of(LEVEL, draws=draws).for_model(self._fitted)
        fitted, given = model_for(self._fitted, time, z, period, count_over)
        _, places = read_targets(fitted, targets, covariates, given)
        return results_at(fitted, places, request)[SIMULATION]

    @documented(REQUESTS)
    def to_raster(
        self,
        path: PathLike,
        *,
        level: float = 0.9,
        resolution: float | Sequence[float] | None = None,
        bounds: Sequence[float] | None = None,
        like: RasterLike | None = None,
        crs: CRSLike | None = None,
        mask: MaskLike | None = None,
        covariates: CovariatesLike | None = None,
        observed: str = "predict",
        extras: Iterable[str] = (),
        exceeds: Iterable[float] = (),
        below: Iterable[float] = (),
        quantiles: Iterable[float] = (),
        time: AxisValue | None = None,
        z: LayerLike | None = None,
        period: PeriodLike | None = None,
        count_over: float | None = None,
        cog: bool = False,
        style: bool | str = True,
        overwrite: bool = False,
        executor: ExecutorLike | None = None,
        progress: bool | None = None,
    ) -> Path:
        """Write a map, with the columns of `predict` as the bands of a GeoTIFF.

        Parameters
        ----------
        path : str or path
            The file to write.
        style : bool or str
            Write a QGIS style beside the file, which shows the band of this name: by default the
            width, or the class. One that someone else wrote is kept.

        Returns
        -------
        pathlib.Path
            The path.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> model.to_raster("zinc.tif", resolution=20, level=0.8).name
        'zinc.tif'
        """
        request = Request.of(level, extras, exceeds, below, quantiles)
        fitted, given = model_for(self._fitted, time, z, period, count_over)
        layout = resolution, bounds, like, crs, mask
        with noting_inputs() as read:
            job = plan_map(fitted, request, *layout, covariates, observed, north_up=True)
        job = at_one_slice(job, given)
        target = geotiff_path(path, overwrite, (*self._fitted.inputs, *read))
        with publishing(overwrite), closing(compute_tiles(job, executor, progress)) as tiles:
            write_geotiff(
                target,
                job.grid,
                job.units,
                job.tags,
                tiles,
                job.dtype,
                cog,
                style,
                len(job.sources),
            )
        return Path(path)

    @documented(REQUESTS | SLICES)
    def to_xarray(
        self,
        *,
        level: float = 0.9,
        resolution: float | Sequence[float] | None = None,
        bounds: Sequence[float] | None = None,
        like: RasterLike | None = None,
        crs: CRSLike | None = None,
        mask: MaskLike | None = None,
        covariates: CovariatesLike | None = None,
        observed: str = "predict",
        extras: Iterable[str] = (),
        exceeds: Iterable[float] = (),
        below: Iterable[float] = (),
        quantiles: Iterable[float] = (),
        time: AxisValue | Iterable[AxisValue] | None = None,
        z: LayerLike | Iterable[float] | None = None,
        period: PeriodLike | None = None,
        count_over: float | None = None,
        draws: int | None = None,
        chunks: Chunks | None = None,
        progress: bool | None = None,
    ) -> xarray.Dataset:
        """Make the map of `to_raster` as an xarray Dataset. This needs the "xarray" extra.

        Parameters
        ----------
        draws : int, optional
            Add the variable `simulation`, with this many of `simulate`'s along a dimension `draw`.

        Returns
        -------
        xarray.Dataset
            A variable for each band, georeferenced as rioxarray expects.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> model.to_xarray(resolution=20)["width"].shape
        (50, 50)
        """
        request = Request.of(level, extras, exceeds, below, quantiles, draws)
        fitted, given = model_for(self._fitted, time, z, period, count_over)
        job = plan_map(fitted, request, resolution, bounds, like, crs, mask, covariates, observed)
        given = {key: list(e) if isinstance(e, Iterator) else e for key, e in given.items()}
        data = fitted.observations
        listed = [np.ndim(given[column.axis]) > 0 for column in data.axis_columns]
        return to_dataset(job, slices(data, given), listed, chunks, progress, like)

    @documented(REQUESTS | SLICES)
    def zonal_mean(
        self,
        zones: ZonesLike,
        *,
        level: float = 0.9,
        covariates: CovariatesLike | None = None,
        exceeds: Iterable[float] = (),
        below: Iterable[float] = (),
        total: bool = False,
        layer: str | None = None,
        time: AxisValue | Iterable[AxisValue] | None = None,
        z: LayerLike | Iterable[float] | None = None,
        period: PeriodLike | None = None,
        count_over: float | None = None,
        progress: bool | None = None,
    ) -> gpd.GeoDataFrame:
        """Give an interval for the mean over each polygon, in the data's units and by true area.

        No true mean is ever observed, so this is no conformal guarantee. The size of the errors
        is calibrated at points, and the covariance says how far they average out.

        Returns
        -------
        GeoDataFrame
            A copy of the zones with the columns lower, upper, width and prediction; area, in
            square metres given a CRS; and supported, the share of it near enough to the data. For
            classes: the commonest as prediction, and each one's share, such as p_clay, between
            lower_clay and upper_clay.

        Examples
        --------
        >>> import shapely
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> field = shapely.box(585_200, 4_510_200, 585_600, 4_510_500)
        >>> list(model.zonal_mean(field, exceeds=[55]).columns)
        ['geometry', 'lower', 'upper', 'width', 'prediction', 'area', 'supported', 'p_gt_55']
        """
        request = Request.of(level, (), exceeds, below)
        fitted, given = model_for(self._fitted, time, z, period, count_over)
        means = partial(
            zonal_shares if fitted.observations.classes else zonal_means,
            fitted,
            request=request,
            progress=progress,
        )
        frame = noted(fitted, lambda: for_zones(fitted, zones, layer, covariates, given, means))
        return with_totals(fitted, frame) if total else frame

    @documented(REQUESTS | SLICES, **ONE_LIMIT)
    def zonal_area(
        self,
        zones: ZonesLike,
        exceeds: float | None = None,
        level: float = 0.9,
        *,
        below: float | None = None,
        resolution: float | None = None,
        covariates: CovariatesLike | None = None,
        layer: str | None = None,
        time: AxisValue | Iterable[AxisValue] | None = None,
        z: LayerLike | Iterable[float] | None = None,
        period: PeriodLike | None = None,
        count_over: float | None = None,
        progress: bool | None = None,
    ) -> gpd.GeoDataFrame:
        """Give an interval for how much of each polygon is above a limit, or below one.

        It comes from simulation, and so rests on the model: it is no conformal guarantee.

        Parameters
        ----------
        resolution : float, optional
            The spacing of the points that are simulated, in the unit of the zones' CRS. By default
            there are some twenty for each observation. A zone has at most 75,025.

        Returns
        -------
        GeoDataFrame
            A copy of the zones with lower, upper, width and prediction of the area past the limit,
            their whole area, and supported. Areas are in square metres, given a CRS.

        Examples
        --------
        >>> import shapely
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> field = model.zonal_area(shapely.box(585_200, 4_510_200, 585_600, 4_510_500), 50)
        >>> print((field["lower"] < field["upper"]).all(), (field["upper"] <= field["area"]).all())
        True True
        """
        request = Request(checks.level(level), (), (Limit.one_of(exceeds, below),))
        fitted, given = model_for(self._fitted, time, z, period, count_over)
        areas = partial(
            zonal_areas, fitted, request=request, resolution=resolution, progress=progress
        )
        return noted(fitted, lambda: for_zones(fitted, zones, layer, covariates, given, areas))

    @documented(REQUESTS, **ONE_LIMIT)
    def delineate(
        self,
        exceeds: float | None = None,
        level: float = 0.9,
        tolerance: float = 0.1,
        mask: MaskLike | None = None,
        *,
        below: float | None = None,
        resolution: float | Sequence[float] | None = None,
        covariates: CovariatesLike | None = None,
        time: AxisValue | None = None,
        z: LayerLike | None = None,
        period: PeriodLike | None = None,
        count_over: float | None = None,
        progress: bool | None = None,
    ) -> gpd.GeoDataFrame:
        """Outline the land that is surely above a limit, surely below it, and undecided.

        With the chance `level`, at most `tolerance` of "above" is really below, and at most
        `tolerance` of what is really above lies in "below". With `below`, the two change
        places. It rests on the model.

        Returns
        -------
        GeoDataFrame
            Three rows of polygons, with their status and their area. The side of concern is first.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> model.delineate(55, mask="hull", resolution=10)["status"].tolist()
        ['above', 'below', 'undecided']
        """
        request, level = Request(LEVEL, (), (Limit.one_of(exceeds, below),)), checks.level(level)
        fitted, given = model_for(self._fitted, time, z, period, count_over)

        def outline() -> gpd.GeoDataFrame:
            job = plan_map(fitted, request, resolution, mask=mask, covariates=covariates)
            return delineate(at_one_slice(job, given), level, tolerance, progress)

        return noted(fitted, outline)

    @documented(REQUESTS)
    def contours(
        self,
        interval: float | None = None,
        levels: Iterable[float] | None = None,
        band: str = "prediction",
        mask: MaskLike | None = None,
        *,
        level: float = 0.9,
        resolution: float | Sequence[float] | None = None,
        bounds: Sequence[float] | None = None,
        crs: CRSLike | None = None,
        covariates: CovariatesLike | None = None,
        time: AxisValue | None = None,
        z: LayerLike | None = None,
        period: PeriodLike | None = None,
        count_over: float | None = None,
        progress: bool | None = None,
    ) -> gpd.GeoDataFrame:
        """Trace the contours of the map that `to_raster` would write.

        Returns
        -------
        GeoDataFrame
            A row for each line, with its value as the column level. `write_points` writes them with
            a style that labels them in QGIS.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> model.contours(levels=[50, 55])["level"].unique().tolist()
        [50.0, 55.0]
        """
        request = Request.of(level)
        fitted, given = model_for(self._fitted, time, z, period, count_over)

        def lines() -> gpd.GeoDataFrame:
            job = plan_map(fitted, request, resolution, bounds, None, crs, mask, covariates)
            return contours(at_one_slice(job, given), band, interval, levels, progress)

        return noted(fitted, lines)

    @documented(REQUESTS, below=ONE_LIMIT["below"])
    def suggest_sites(
        self,
        count: int,
        exceeds: float | None = None,
        mask: MaskLike | None = None,
        candidates: PointsLike | None = None,
        *,
        below: float | None = None,
        resolution: float | Sequence[float] | None = None,
        covariates: CovariatesLike | None = None,
        time: AxisValue | None = None,
        z: LayerLike | None = None,
        period: PeriodLike | None = None,
        count_over: float | None = None,
    ) -> gpd.GeoDataFrame:
        """Say where to sample next.

        Parameters
        ----------
        exceeds : float, optional
            Choose those that best lower the area that is put on the wrong side of this limit. By
            default they best lower the width of the map's intervals.
        mask : polygons, raster or "hull", optional
            The area that matters, and in which to choose. By default it is "hull".

        Returns
        -------
        GeoDataFrame
            The points, with their rank from 1. The first few are the best choice of that many.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> model.suggest_sites(3, exceeds=55)["rank"].tolist()
        [1, 2, 3]
        """
        request = Request(LEVEL, (), (limit,) if (limit := Limit.if_any(exceeds, below)) else ())
        fitted, given = model_for(self._fitted, time, z, period, count_over)
        where = mask, candidates, resolution, covariates, given
        return noted(fitted, lambda: suggest_sites(fitted, request, count, *where))

    @documented(REQUESTS, **ONE_LIMIT)
    def explore(
        self,
        *,
        exceeds: float | None = None,
        below: float | None = None,
        title: str | None = None,
        zones: ZonesLike | None = None,
        zone_names: str | None = None,
        period: PeriodLike | None = None,
        count_over: float | None = None,
        total: bool = False,
        next_sites: int = 10,
        level: float = 0.9,
        mask: MaskLike | None = None,
        resolution: float | None = None,
        covariates: CovariatesLike | None = None,
        time: AxisValue | None = None,
        z: LayerLike | None = None,
    ) -> Explorer:
        """Make the zoomable map of `write_report`, to be shown in a notebook. It needs no network.

        Returns
        -------
        Explorer
            A notebook shows it as a cell's result. Its `html` is a page of its own.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> model.explore(exceeds=55, resolution=20)
        A zoomable map of zinc. ...
        """
        return Explorer(Answers.of(self, self._fitted, locals()), title)

    @documented(REQUESTS)
    def validate(
        self,
        holdout: DataLike | tuple[DataLike, ValueLike] | None = None,
        *,
        level: float = 0.9,
        block_size: float | str | None = None,
        folds: FoldsLike | None = None,
        covariates: CovariatesLike | None = None,
        time: AxisValue | None = None,
        z: LayerLike | None = None,
        period: PeriodLike | None = None,
        count_over: float | None = None,
    ) -> Validation:
        """Check the intervals against values that did not set them.

        By default each site is left out in turn, or if there are groups, lines, stations or
        boreholes, each of ten folds of those.

        Returns
        -------
        Validation
            The coverage, the scores and the tested points.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> round(model.validate().coverage, 1)
        0.9
        """
        with recording() as notices:
            fitted, given = model_for(self._fitted, time, z, period, count_over)
            if fitted is not self._fitted:  # A station must not be told its own result.
                if holdout is not None:
                    raise InputError(
                        f"A {Option('period')} or a layer is tested on the model's own stations. "
                        f"Omit {Option('holdout')}."
                    )
                fitted = replace(fitted.as_quantity("period"), known=None)
            record = schemes.validate(
                fitted, holdout, covariates, given, block_size, folds, checks.level(level)
            )
        record = replace(record, notices=(*notices, *record.notices))
        return Validation(record, fitted)

    @documented(REQUESTS)
    def plausibility(
        self,
        target: PointsLike,
        *,
        covariates: CovariatesLike | None = None,
        time: AxisValue | None = None,
        z: float | None = None,
    ) -> Plausibility:
        """Say how plausible each value is at one target.

        Parameters
        ----------
        target : (x, y), Point or frame of one row
            The place.

        Returns
        -------
        Plausibility
            A function from values to their conformal p-values.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> contour = model.plausibility((585_200, 4_510_700))
        >>> print(contour(1000) < 0.01)
        True
        """
        _, targets = read_targets(self._fitted, target, covariates, {"time": time, "z": z})
        return Plausibility(self._fitted, targets)

    @documented(REQUESTS)
    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write a model file, which `geoconformal.load` reads.

        Parameters
        ----------
        path : str or path
            The file to write.

        Returns
        -------
        pathlib.Path
            The path.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> model.save("zinc.model").name
        'zinc.model'
        """
        save_model(self._fitted, path, overwrite)
        return Path(path)

    def summary(self) -> str:
        """Say what was used, dropped and chosen.

        Returns
        -------
        str
            A line for each topic, and for each warning that fitting gave.

        Examples
        --------
        >>> import geoconformal as gc
        >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
        >>> print(model.summary())
        ConformalKriging
          value       zinc, from ...
          data        150 observations at 150 sites
        ...
        """
        return Summary.of("ConformalKriging", topics(self._fitted), self._fitted.notices)

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """Give the settings. For scikit-learn's searches, use `ConformalKrigingRegressor`.

        Parameters
        ----------
        deep : bool
            Include those of a regressor, as `trend__<name>`.

        Returns
        -------
        dict
            Each setting by its name.

        Examples
        --------
        >>> import geoconformal as gc
        >>> gc.ConformalKriging(transform="log").get_params()["transform"]
        'log'
        """
        # As scikit-learn does, take a subclass's own arguments from its signature.
        given = inspect.signature(type(self)).parameters.values()
        params: dict[str, Any] = {
            each.name: getattr(self, each.name) for each in given if hasattr(self, each.name)
        }
        if any(each.kind is each.VAR_KEYWORD for each in given):
            params = arguments(self) | params
        if deep and hasattr(params["trend"], "get_params"):
            params |= {f"trend__{k}": v for k, v in params["trend"].get_params().items()}
        return params

    def set_params(self, **params: object) -> Self:
        """Change settings. They apply from the next `fit`.

        Parameters
        ----------
        **params
            Settings by the names that `get_params` gives.

        Returns
        -------
        ConformalKriging
            This model.

        Examples
        --------
        >>> import geoconformal as gc
        >>> gc.ConformalKriging().set_params(method="lscp")
        ConformalKriging(method='lscp')
        """
        changed: dict[str, Any] = arguments(self) | self.get_params(deep=False)
        of_trend = {}
        for name, value in params.items():
            if name.startswith("trend__"):
                of_trend[name.removeprefix("trend__")] = value
            else:
                changed[checks.choice("setting", name, changed)] = value
        # Making the settings checks them, before anything changes.
        Settings(**{name: changed[name] for name in arguments(self)})
        if of_trend:
            if not hasattr(changed["trend"], "set_params"):
                raise InputError(f"The trend has no settings such as {next(iter(of_trend))!r}.")
            changed["trend"].set_params(**of_trend)
        vars(self).update(changed)
        return self

    @property
    def covariance_(self) -> Covariance:
        """The covariance of the values, after any trend and transform.

        A transform that was chosen with no covariate, detection limit, time or z does not count.
        """
        fitted = self._fitted
        plain = fitted.plain_covariance if isinstance(fitted, QuantityModel) else None
        return plain or fitted.kriging.covariance

    @property
    def method_(self) -> Method:
        """The method, with whatever was left to be chosen filled in."""
        fitted = self._fitted
        return fitted.predictor.method if isinstance(fitted, QuantityModel) else Adaptive()

    @property
    def bandwidth_search_(self) -> pd.DataFrame | None:
        """The bandwidths that `SLSCP` tried and how each did, or None if there was no search."""
        fitted = self._fitted
        search = fitted.predictor.bandwidth_search if isinstance(fitted, QuantityModel) else None
        return None if search is None else pd.DataFrame(search)

    @property
    def _fitted(self) -> Fitted:
        if self._state is None:
            raise NotFittedError("The model is not fitted yet. Call fit(data, value) first.")
        # Results do not depend on it, so this one setting may change after fitting.
        if (settings := self._state.settings).threads != self.threads:
            self._state = replace(self._state, settings=replace(settings, threads=self.threads))
        return self._state

    def __getstate__(self) -> State:
        known = {"_state", *arguments(self)}
        others = {name: value for name, value in vars(self).items() if name not in known}
        return write_pickle(self, self._state, others)

    def __setstate__(self, state: State) -> None:
        fitted, attributes = read_pickle(state)
        vars(self).update(attributes, _state=fitted)

    def __repr__(self) -> str:
        return format_call(self) if self._state is None else str(self.summary())

    def _repr_html_(self) -> str:
        return as_html(repr(self))


def load(path: PathLike) -> ConformalKriging:
    """Read a model file. Loading runs no code from the file.

    Parameters
    ----------
    path : str or path
        A file that `ConformalKriging.save` wrote, in this release or an earlier one.

    Returns
    -------
    ConformalKriging
        The fitted model.

    Examples
    --------
    >>> import geoconformal as gc
    >>> path = gc.ConformalKriging().fit("data/wells.geojson", "zinc").save("zinc.model")
    >>> gc.load(path).method_
    Adaptive(neighbors=32)
    """
    fitted = load_model(input_path(path))
    model = ConformalKriging(**arguments(fitted.settings))
    model._state = fitted
    return model


def fitted_state(model: ConformalKriging) -> Fitted:
    """What a model learned, for the figures and the command line. This is not public."""
    return model._fitted
