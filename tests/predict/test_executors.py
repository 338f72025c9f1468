"""Maps made on other threads, processes and a Dask cluster equal the local one."""

import multiprocessing
import os
import pickle
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from fields import SOUTH, WEST, bands, read, wells
from threadpoolctl import threadpool_info, threadpool_limits

from geoconformal.common.threads import serial_blas

# One row of 20 tiles.
STRIP = {"bounds": (WEST, SOUTH, WEST + 1000, SOUTH + 1000), "resolution": (0.2, 50)}


@pytest.fixture(scope="module")
def expected(model, tmp_path_factory):
    return model.to_raster(tmp_path_factory.mktemp("local") / "map.tif", **STRIP)


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_standard_executors(model, expected, kind):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(2, spawn) as pool:
        assert (
            model.to_raster("map.tif", executor=pool, **STRIP).read_bytes() == expected.read_bytes()
        )


class Remote:
    """One worker that cannot see this machine's files, and counts what it is sent."""

    _max_workers = 1

    def __init__(self):
        self.models = self.waiting = self.most = 0

    def submit(self, function, path, *args):
        self.models += len(pickle.dumps(args)) > 1000
        self.waiting += 1
        self.most = max(self.most, self.waiting)
        future = Future()
        future.set_result(function(f"elsewhere-{Path(path).name}", *args))
        result = future.result

        def collect():
            self.waiting -= 1
            return result()

        future.result = collect
        return future


def test_the_model_travels_once_and_few_tiles_are_in_flight(model, expected):
    remote = Remote()
    assert (
        model.to_raster("map.tif", executor=remote, **STRIP).read_bytes() == expected.read_bytes()
    )
    assert (remote.models, remote.most) == (1, 2)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(model, expected, monkeypatch):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        victim, submit, count = (
            next(iter(client.run(os.getpid).values())),
            client.submit,
            iter(range(999)),
        )

        def submit_and_kill(*args):
            if next(count) == 8:
                os.kill(victim, 9)
            return submit(*args)

        with monkeypatch.context() as patch:
            patch.setattr(client, "submit", submit_and_kill)
            assert (
                model.to_raster("map.tif", executor=client, **STRIP).read_bytes()
                == expected.read_bytes()
            )
        client.wait_for_workers(2)
        assert victim not in client.run(os.getpid).values()
        plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
        assert "geoconformal" not in str(plugins)
        lazy = model.to_xarray(chunks=2048, **STRIP).compute()
        np.testing.assert_allclose(lazy.to_dataarray(), read(expected), rtol=1e-6)


def test_one_model_serves_several_threads(model):
    targets = wells(3000, seed=1)
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(model.predict, [targets] * 6):
            np.testing.assert_array_equal(bands(found), bands(model.predict(targets)))


def test_what_is_not_an_executor_is_refused(model):
    with pytest.raises(ValueError, match="threads="):
        model.to_raster("map.tif", executor=4)
    assert not list(Path().iterdir())


def test_any_thread_can_hold_blas_to_one_thread_and_let_it_go():
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    held = serial_blas()(counts)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:  # The tests run with one.
        assert (held(), pool.submit(held).result(), held()) == ({1}, {1}, {1})
        assert counts() == {2}
