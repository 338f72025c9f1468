"""Computing a map's tiles on threads, processes or a Dask cluster.

A job holds the whole model, so it travels to each worker once and tasks carry only its name.
"""

import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

from rasterio.windows import Window

from geoconformal.common.feedback import notify, track
from geoconformal.common.threads import in_order, map_threads, serial_blas, thread_count
from geoconformal.errors import InputError
from geoconformal.io.write.geotiff import Tile
from geoconformal.mapping.tiles import MapJob, TileResults
from geoconformal.pipeline.results import Counts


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
    total.announce("cell", job.fitted.predictor.supported_distance)
    if not total.predicted and not total.without_covariate:
        notify(
            "empty-map",
            "The map is empty: no cell's centre lies in the mask. Try a finer resolution.",
        )


def _compute(job: MapJob, executor: Any) -> Generator[TileResults, None, None]:
    threads = thread_count(job.fitted.settings.threads)
    if executor is None:
        yield from map_threads(job.tile, job.grid.tiles(), threads)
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
