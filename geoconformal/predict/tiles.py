"""Computing a map's tiles: on this machine's threads, or on an executor."""

import itertools
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from affine import Affine
from rasterio.windows import Window

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import track
from geoconformal.common.threads import in_order, in_parallel, serial_blas, thread_count
from geoconformal.errors import InputError
from geoconformal.fitting.describe import topics
from geoconformal.fitting.fitted import ClassModel, Fitted, QuantityModel
from geoconformal.fitting.variables import ModelTargets
from geoconformal.geo.grid import Grid
from geoconformal.geo.masks import Mask
from geoconformal.options import SD
from geoconformal.predict.request import (
    CLASSES,
    RESULTS,
    SIMULATION,
    Counts,
    Request,
    Results,
    subject,
)
from geoconformal.predict.results import predict
from geoconformal.read.dated import Cube
from geoconformal.read.sources import CovariateSource, covariate_values
from geoconformal.version import __version__
from geoconformal.write.geotiff import Tile

# An observation within this share of a cell from its centre lies on the centre.
_ON_CENTRE = 1e-3
# The share of a usual error by which storing a result may round it.
_MOST_ROUNDING = 1e-3


class TileResults(NamedTuple):
    """A window's bands, which are None if it is all masked, and the counts for warnings."""

    bands: Tile | None
    counts: Counts


@dataclass(frozen=True, eq=False)
class MapJob:
    """All that a thread or another machine needs to compute tiles."""

    fitted: Fitted
    request: Request
    grid: Grid
    mask: Mask | None
    sources: list[CovariateSource]
    observed: str
    along: tuple[float, ...] = ()  # the slice: a value for each of the model's axes

    def at(self, along: tuple[float, ...]) -> "MapJob":
        """The job for one slice, in which a cube is just its raster on that date."""
        pairs = zip(self.fitted.observations.covariates, self.sources, strict=True)
        sources: list[CovariateSource] = [
            e.mean(along[:1], of) if isinstance(e, Cube) else e for of, e in pairs
        ]
        return replace(self, along=along, sources=sources)

    @property
    def tags(self) -> dict[str, str]:
        """The metadata that record how the map was made."""
        summary = topics(self.fitted)
        pairs = zip(self.fitted.observations.axis_columns, self.along, strict=True)
        return {
            "method": summary["method"],
            **subject(self.fitted.observations, self.request),
            "covariance": str(self.fitted.kriging.covariance),
            "version": __version__,
            "observed": self.observed,
            **{column.axis: column.format(value) for column, value in pairs},
        } | {
            key: summary[key]
            for key in ("around", "trend", "transform", "limits", "period", "layer")
            if key in summary
        }

    @property
    def units(self) -> dict[str, str]:
        """The unit of each band, or "" if it has none or that is unknown."""
        known = dict.fromkeys(
            [*RESULTS, SD, *self.request.quantile_names], self.fitted.observations.unit
        )
        known["distance"] = self.fitted.space.unit
        return {name: known.get(name, "") for name in self.request.names}

    @property
    def band_count(self) -> int:
        """How many bands a tile has: one for each name, and then one for each draw."""
        return len(self.request.names) + self.request.draws

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The type of the bands: float32, unless its rounding would show beside the errors."""
        fitted, single = self.fitted, np.finfo(np.float32)
        if not isinstance(fitted, QuantityModel):
            return single.dtype
        size = float(np.median(np.abs(fitted.observations.values)))
        covariance, slope = fitted.kriging.covariance, fitted.response.slope
        # The usual difference between neighbouring sites stands for the size of an error.
        semivariance = covariance.nugget + covariance(0) - covariance(fitted.sites.spacing)
        error = np.sqrt(np.maximum(semivariance, 0)) * slope(np.array([size]))[0]
        is_coarse = size * float(single.eps) > _MOST_ROUNDING * error > 0
        is_in_range = size == 0 or float(single.tiny) * 1e6 < size < float(single.max) / 1e6
        needs_double = (is_coarse and not fitted.sites.is_constant) or not is_in_range
        return np.dtype(np.float64 if needs_double else np.float32)

    def targets(self, x: Floats, y: Floats) -> ModelTargets:
        """Points in the grid's CRS as targets, in the slice that is mapped."""
        fitted, crs = self.fitted, self.grid.crs
        along = np.outer(self.along, np.ones(len(x)))
        covariates = covariate_values(
            fitted.observations.covariates, self.sources, x, y, crs, along
        )
        targets = fitted.targets(x, y, crs, covariates, along)
        return targets if self.request.is_marked else fitted.without_far_covariates(targets)

    def sample_cells(self, most: int) -> tuple[Floats, Floats]:
        """The centres of wanted cells: all, or those of a coarser grid that has about `most`."""
        grid, stride = self.grid, max(self.grid.height * self.grid.width / most, 1) ** 0.5
        for attempt in itertools.count():  # A mask may keep only a small part of the grid.
            height, width = (max(round(side / stride), 1) for side in (grid.height, grid.width))
            scale = Affine.scale(grid.width / width, grid.height / height)
            x, y = self._wanted_centres(Grid(grid.transform @ scale, height, width, grid.crs))
            if stride == 1 or (attempt and len(x) > most / 4):
                break
            stride = max(stride * max(len(x) / most, 0.01) ** 0.5, 1)
        return x, y

    def _wanted_centres(self, grid: Grid) -> tuple[Floats, Floats]:
        """The centres of the cells that the mask keeps, row by row."""
        parts = [np.empty((2, 0))]
        for strip in grid.strips():
            wanted = np.ones(strip.height * strip.width, bool)
            if self.mask is not None:
                wanted = self.mask.keeps(grid, strip)
            if wanted.any():
                parts.append(np.array(grid.centres(strip))[:, wanted])
        x, y = np.hstack(parts)
        return x, y

    def tile(self, window: Window) -> TileResults:
        """Compute a window."""
        grid, fitted = self.grid, self.fitted
        wanted = slice(None) if self.mask is None else self.mask.keeps(grid, window)
        if isinstance(wanted, np.ndarray) and not wanted.any():
            return TileResults(None, Counts())
        x, y = (axis[wanted] for axis in grid.centres(window))
        targets = self.targets(x, y)
        request = replace(self.request, extras=tuple({*self.request.extras, "supported"}))
        if self.observed == "predict":
            results, counts = predict(fitted, targets, request)
        else:
            rows, columns = np.ogrid[window.toslices()]
            cells = (rows * grid.width + columns).ravel()[wanted]
            results, counts = self._predict_with_observed(targets, cells, request)
        if counts.unsupported and not self.request.is_marked:
            empty = (results["supported"] == 0) & ~self._fill_gaps(x, y)
            for column in results.values():
                column[empty] = np.nan
            counts = counts._replace(left_empty=int(empty.sum()))
        bands = np.full((self.band_count, window.height * window.width), np.nan, self.dtype)
        with np.errstate(over="ignore"):
            if "lower" in results:
                results = results | _rounded_outwards(
                    results["lower"], results["upper"], self.dtype
                )
            for band, name in zip(bands, self.request.names, strict=False):
                band[wanted] = results[name]
            if self.request.draws:
                bands[-self.request.draws :, wanted] = results[SIMULATION].T
        # Cells off the edge of a projection are no fault of the user's.
        counts = counts._replace(without_location=0)
        return TileResults(bands.reshape(-1, window.height, window.width), counts)

    def _fill_gaps(self, x: Floats, y: Floats) -> Bools:
        """Which cells lie in the raster that was observed, all of whose gaps are to be filled."""
        if (observed := self.fitted.observations.grid) is None:
            return np.zeros(len(x), bool)
        columns, rows = observed.to_cells(x, y, self.grid.crs)
        return (
            (columns >= 0) & (columns <= observed.width) & (rows >= 0) & (rows <= observed.height)
        )

    def _predict_with_observed(
        self, targets: ModelTargets, cells: Ints, request: Request
    ) -> Results:
        """Predict cells, leaving out or keeping any observation that lies on a cell's centre."""
        fitted = self.fitted
        observed_cells, their_sites = self._observed_cells
        found = np.searchsorted(observed_cells, cells)
        is_observed = observed_cells[found] == cells
        sites = their_sites[found[is_observed]]
        others = predict(fitted, targets.take(np.flatnonzero(~is_observed)), request)
        if self.observed == "leave-out":
            left_out = fitted.sites_left_out(sites)
            observed = predict(fitted, left_out, request)
        else:
            observed = _exact_results(fitted, sites, request)
        columns = {key: np.empty((len(cells), *e.shape[1:])) for key, e in others.columns.items()}
        for name, column in columns.items():
            column[is_observed], column[~is_observed] = observed.columns[name], others.columns[name]
        return Results(columns, others.counts.plus(observed.counts))

    @cached_property
    def _observed_cells(self) -> tuple[Ints, Ints]:
        """The sorted indices of the cells with an observation on their centre, and their sites.

        The last is a number past the grid's end, so that every search finds an entry.
        """
        fitted, grid, data = self.fitted, self.grid, self.fitted.observations
        position = np.array(grid.to_cells(data.x, data.y, data.crs)) - 0.5
        column, row = nearest = np.rint(np.where(np.isfinite(position), position, -1))
        on = (np.abs(position - nearest) <= _ON_CENTRE).all(axis=0)
        on &= (column >= 0) & (column < grid.width) & (row >= 0) & (row < grid.height)
        for axis, values, value in zip(fitted.space.axes, data.along, self.along, strict=True):
            on &= np.abs(values - value) <= _ON_CENTRE * axis.step
        if self.observed == "leave-out":
            on &= fitted.is_kriged[fitted.site_of_row]
        else:  # A detection limit is no value to keep.
            on &= (np.bincount(fitted.site_of_row, data.sides != 0) == 0)[fitted.site_of_row]
        cells = np.append(row[on] * grid.width + column[on], grid.height * grid.width)
        order = np.argsort(cells, kind="stable")
        return cells[order].astype(np.int64), np.append(fitted.site_of_row[on], -1)[order]


def _rounded_outwards(lower: Floats, upper: Floats, dtype: np.dtype[Any]) -> dict[str, Any]:
    """The bounds in this type, such that no interval narrows. A kept value stays one value."""
    low, high, has_width = lower.astype(dtype), upper.astype(dtype), lower < upper
    for rounded, is_inside, outwards in (low, low > lower, -np.inf), (high, high < upper, np.inf):
        rows = np.flatnonzero(has_width & is_inside)
        rounded[rows] = np.nextafter(rounded[rows], outwards)
    return {"lower": low, "upper": high}


def _exact_results(fitted: Fitted, sites: Ints, request: Request) -> Results:
    """Intervals of zero width, for cells that keep their observed values."""
    values, zeros = fitted.site_means[sites], np.zeros(len(sites))
    columns = dict.fromkeys(("lower", "upper", "prediction", *request.quantile_names), values)
    columns |= {"width": zeros, SD: zeros, "distance": zeros, "supported": zeros + 1}
    columns |= {each.name: zeros + each.is_passed(values) for each in request.limits}
    columns[SIMULATION] = values[:, None]
    if isinstance(fitted, ClassModel):
        shares = fitted.classifier.shares[sites].T
        columns |= {"prediction": shares.argmax(axis=0), "width": np.sum(shares > 0, axis=0)}
        columns |= {CLASSES: shares.T, **dict(zip(request.chance_names, shares, strict=False))}
    return Results(columns, Counts(predicted=len(values)))


# Computing a map's tiles on threads, processes or a Dask cluster.
# A job holds the whole model, so it travels to each worker once and tasks carry only its name.


class ExecutorLike(Protocol):
    """A `concurrent.futures` executor, or a `dask.distributed.Client`."""

    submit: Callable[..., Any]


def compute_tiles(
    job: MapJob, executor: Any, progress: bool | None
) -> Generator[tuple[Window, Tile | None], None, None]:
    """Yield every tile in the grid's order, so that the file is the same on any executor."""
    total, windows = Counts(), job.grid.tiles()
    with serial_blas(), closing(_compute(job, executor)) as tiles:
        for tile, window in zip(track(tiles, len(windows), "tile", progress), windows, strict=True):
            total = total.plus(tile.counts)
            yield window, tile.bands
    total.announce("cell", job.fitted, job.request.is_marked)
    if not total.predicted:
        why = "has its covariates" if total.without_covariate else "has its centre in the mask"
        cure = "Check their rasters" if total.without_covariate else "Give a finer resolution"
        raise InputError(f"The map would be empty: no cell {why}. {cure}.")


def whole_map(job: MapJob, progress: bool | None) -> Tile:
    """All of a map's bands, in memory."""
    bands = np.full((job.band_count, job.grid.height, job.grid.width), np.nan, job.dtype)
    for window, tile in compute_tiles(job, None, progress):
        if tile is not None:
            bands[:, *window.toslices()] = tile
    return bands


def _compute(job: MapJob, executor: Any) -> Generator[TileResults, None, None]:
    threads = thread_count(job.fitted.settings.threads)
    if executor is None:
        yield from in_parallel(job.tile, job.grid.tiles(), threads)
    elif "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client):
        yield from _on_dask(job, executor)
    elif hasattr(executor, "submit"):
        # Executors have no public way to tell their size.
        most = 2 * getattr(executor, "_max_workers", threads)
        if isinstance(executor, ThreadPoolExecutor):
            yield from in_order(
                lambda window: executor.submit(job.tile, window), job.grid.tiles(), most
            )
        else:
            yield from _on_processes(job, executor, most)
    else:
        raise InputError(
            "executor must be a dask.distributed.Client or a concurrent.futures executor, not "
            f"{executor!r}. For threads on this machine, set ConformalKriging(threads=...)."
        )


def _pickle(job: MapJob, pickler: Any = pickle) -> bytes:
    try:
        return bytes(pickler.dumps(job))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"The model cannot be sent to other processes ({error}). Define its score or trend at "
            "the top level of a module, or leave out executor to use threads."
        ) from error


def _on_processes(job: MapJob, executor: Any, most: int) -> Iterator[TileResults]:
    """Compute tiles on processes. Each loads the job from a file, or failing that is sent it."""
    payload = _pickle(job)
    with tempfile.TemporaryDirectory(prefix="geoconformal-", ignore_cleanup_errors=True) as folder:
        path = str(Path(folder) / f"{uuid.uuid4().hex}.pickle")
        Path(path).write_bytes(payload)
        tiles = in_order(lambda window: executor.submit(_run, path, window), job.grid.tiles(), most)
        with closing(tiles):
            for window, tile in zip(job.grid.tiles(), tiles, strict=True):
                # The worker may have been sent the job since this tile was.
                tile = tile or executor.submit(_run, path, window).result()
                yield tile or executor.submit(_run, path, window, payload).result()


@lru_cache(maxsize=2)
def _cached_job(name: str) -> list[MapJob]:
    """A list that holds this process's copy of the job, and is empty until it is loaded."""
    return []


def _run(path: str, window: Window, payload: bytes | None = None) -> TileResults | None:
    if not (cached := _cached_job(path)):
        if payload is None and not Path(path).exists():
            return None
        cached.append(pickle.loads(payload or Path(path).read_bytes()))
    return cached[0].tile(window)


def _on_dask(job: MapJob, client: Any) -> Iterator[TileResults]:
    """Compute tiles on Dask. The job goes as a plugin, so that restarted workers get it too."""
    import cloudpickle  # type: ignore[import-untyped, import-not-found, unused-ignore]
    from distributed import WorkerPlugin

    class JobPlugin(WorkerPlugin):  # type: ignore[misc]
        def __init__(self, payload: bytes) -> None:
            self.payload = payload

        def setup(self, worker: Any) -> None:
            self.job, self.payload = pickle.loads(self.payload), b""

    name = f"geoconformal-{uuid.uuid4().hex}"
    client.register_plugin(JobPlugin(_pickle(job, cloudpickle)), name=name)
    try:
        most = 2 * max(sum(client.nthreads().values()), 2)
        yield from in_order(
            lambda window: client.submit(_run_on_dask, name, window), job.grid.tiles(), most
        )
    finally:
        client.unregister_worker_plugin(name)


def _run_on_dask(name: str, window: Window) -> TileResults:
    from distributed import get_worker

    job: MapJob = get_worker().plugins[name].job
    return job.tile(window)
