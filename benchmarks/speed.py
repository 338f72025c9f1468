"""Time the product beside other tools, one thread against one thread.

    python benchmarks/speed.py [DATA_FOLDER] [--parts peers start costs threads scale cliffs ...]

Every job runs in a process of its own, so that its peak memory is its own. The product's time
is the whole job with a warm compile cache: fitting, predicting and writing the GeoTIFF. A peer
gets its covariance for free, is timed on part of the grid, and writes nothing.
"""

import argparse
import contextlib
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import shapely
from affine import Affine
from peers import boitata_seconds, gstat_seconds, has_gstat, krigekit_seconds, pykrige_seconds
from tables import show

import geoconformal as gc
from geoconformal.read.points import read_observations
from geoconformal.read.table import ReadOptions

SIDE = 1000.0
REPEATS = 3
AT_POINTS = {"KrigeKit": krigekit_seconds, "boitata": boitata_seconds, "gstat": gstat_seconds}


def surface(points: np.ndarray) -> np.ndarray:
    """A field with about an exponential covariance of range 100, and a nugget."""
    rng = np.random.default_rng(1)
    waves = rng.standard_normal((100, 2)) / np.abs(rng.standard_normal((100, 1))) / 100
    field = sum(np.cos(points @ wave + rng.uniform(0, 2 * np.pi)) for wave in waves)
    return field * (6 / len(waves)) ** 0.5 + rng.normal(0, 0.5, len(points))


def sample(count: int, layout: str = "uniform") -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    points = rng.uniform(0, SIDE, (count, 2))
    if layout == "clusters":
        points = points[rng.integers(0, 20, count)] + rng.normal(0, 2, (count, 2))
    elif layout == "lines":
        points[:, 1] = 25 + 50 * rng.integers(0, 20, count)
    return points, surface(points)


def centres(cells: int) -> np.ndarray:
    return (np.arange(cells) + 0.5) * SIDE / cells


def timed(function: Callable, *args, **options) -> float:
    start = time.perf_counter()
    function(*args, **options)
    return time.perf_counter() - start


def write_map(model: gc.ConformalKriging, cells: int, left: float = 0, **options) -> None:
    bounds = left, left, left + SIDE, left + SIDE
    with tempfile.TemporaryDirectory() as folder:
        model.to_raster(Path(folder, "map.tif"), bounds=bounds, resolution=SIDE / cells, **options)


def isolated(job: Callable, *args) -> tuple:
    """The job's result and its peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, job, *args).result()


def _measure(job: Callable, *args) -> tuple:
    warnings.simplefilter("ignore")
    for method in ("adaptive", "gscp"):  # Loads the compiled kernels.
        write_map(gc.ConformalKriging(method).fit(*sample(60)), 20)
    return job(*args), memory("VmHWM")


def memory(key: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) / 1024 for line in lines if line.startswith(key))


def whole_job(method, survey: tuple[int, str], cells: int) -> float:
    data = sample(*survey)
    return timed(lambda: write_map(gc.ConformalKriging(method, threads=1).fit(*data), cells))


def peer_job(peer: str, survey: tuple[int, str], cells: int) -> float:
    """Seconds for the whole grid, from a band of a tenth of its rows.

    The rows are adjacent, so that a peer can share its work between cells as it would on a map.
    """
    rows = centres(cells)[cells // 2 :][: cells // 10]
    if peer in AT_POINTS:
        targets = np.stack(np.meshgrid(centres(cells), rows), -1).reshape(-1, 2)
        # The time for two cells is that of indexing the points, which a map needs only once.
        once, band = (AT_POINTS[peer](*sample(*survey), some) for some in (targets[:2], targets))
        return once + (band - once) * cells / len(rows)
    neighbors = None if "global" in peer else 32
    seconds = pykrige_seconds(*sample(*survey), centres(cells), rows, neighbors, "C")
    return seconds * cells / len(rows)


def peers(_: Path | None) -> None:
    few, many, lines = (1_000, "uniform"), (100_000, "uniform"), (10_000, "lines")
    jobs = [
        ("default", "adaptive", few, 1000, ["KrigeKit", "boitata", "PyKrige", "gstat"]),
        ("default", "adaptive", many, 1000, ["KrigeKit", "boitata", "gstat"]),
        ("default, on 20 lines", "adaptive", lines, 1000, ["KrigeKit", "boitata"]),
        ("SLSCP, 100 neighbours", gc.SLSCP(100, 100), few, 1000, ["KrigeKit"]),
        ("GSCP", "gscp", few, 300, ["PyKrige global"]),
    ]
    rows = []
    for label, method, survey, cells, names in jobs:
        names = [name for name in names if name != "gstat" or has_gstat()]
        runs = [
            [isolated(whole_job, method, survey, cells)]
            + [isolated(peer_job, name, survey, cells) for name in names]
            for _ in range(REPEATS)
        ]
        (seconds, peak), *others = np.median(runs, axis=0)
        for name, (theirs, _) in zip(names, others, strict=True):
            job = f"{label}, {survey[0]:,} points to {cells}²"
            rows.append([job, seconds, round(peak), name, theirs, theirs / seconds])
    show("Against the peers", rows, ["job", "seconds", "peak MB", "peer", "its seconds", "ratio"])


def thread_job(count: int) -> list[float]:
    model = gc.ConformalKriging().fit(*sample(count))
    targets = np.stack(np.meshgrid(centres(1000), centres(1000)), -1).reshape(-1, 2)

    def ratio(job: Callable, *args) -> float:
        seconds = []
        for model.threads in (1, 2):
            seconds.append(timed(job, *args))
        return seconds[0] / seconds[1]

    jobs = (write_map, model, 2000), (model.predict, targets)
    return [statistics.median(ratio(*job) for _ in range(5)) for job in jobs]


def threads(_: Path | None) -> None:
    rows = [[count, *isolated(thread_job, count)[0]] for count in (1_000, 100_000)]
    show("Two threads over one", rows, ["points", "to_raster, 2000²", "predict, 1,000,000"])


def map_job(cells: int, masked: bool) -> float:
    model = gc.ConformalKriging(threads=1).fit(*sample(1000))
    mask = shapely.box(450, 450, 550, 550) if masked else None
    return timed(write_map, model, cells, mask=mask) / cells**2 * 1e6


def fit_job(count: int) -> tuple[float, float]:
    data = sample(count)
    before = memory("VmRSS")
    return timed(gc.ConformalKriging(threads=1).fit, *data), memory("VmHWM") - before


def scale(_: Path | None) -> None:
    rows = [
        [f"{cells:,}²" + ", 99% masked" * masked, *isolated(map_job, cells, masked)]
        for cells, masked in ((1000, False), (10_000, False), (10_000, True))
    ]
    show("Larger maps, from 1,000 points", rows, ["cells", "µs a cell", "peak MB"])
    rows = [[count, *isolated(fit_job, count)[0]] for count in (10**3, 10**4, 10**5, 10**6)]
    show("Larger fits", rows, ["points", "seconds", "added MB"])


def cliff_job(count: int) -> dict[str, float]:
    models = {
        layout: gc.ConformalKriging(threads=1).fit(*sample(count, layout))
        for layout in ("uniform", "clusters", "lines")
    }
    scattered = np.random.default_rng(2).uniform(0, SIDE, (10_000, 2))
    far_outside = partial(write_map, left=5 * SIDE, extras=["supported"])  # Else it is refused.
    jobs = {
        "the usual: 1000² cells": (10**6, write_map, models["uniform"], 1000),
        "tight clusters": (250_000, write_map, models["clusters"], 500),
        "survey lines": (250_000, write_map, models["lines"], 500),
        "a grid far outside": (250_000, far_outside, models["uniform"], 500),
        "a coarse grid, 100²": (10_000, write_map, models["uniform"], 100),
        "10,000 scattered targets": (10_000, models["uniform"].predict, scattered),
    }
    return {
        name: statistics.median(timed(*job) for _ in range(REPEATS)) / targets * 1e6
        for name, (targets, *job) in jobs.items()
    }


def cliffs(_: Path | None) -> None:
    for count in (1_000, 100_000):
        costs, _ = isolated(cliff_job, count)
        usual = next(iter(costs.values()))
        rows = [[name, cost, cost / usual] for name, cost in costs.items()]
        show(f"Awkward layouts of {count:,} points", rows, ["layout", "µs a target", "× usual"])


def canopy_job(source: Path) -> float:
    def job() -> None:
        model = gc.ConformalKriging(threads=1).fit(source)
        model.to_raster(source.with_name("width.tif"), observed="leave-out")

    return timed(job)


def canopy(data: Path | None) -> None:
    if data is None:
        return
    cells = pd.read_parquet(data / "chm.parquet")
    points, values = cells[["x", "y"]].to_numpy(), cells["value"].to_numpy()
    west, north = points[:, 0].min(), points[:, 1].max()
    columns, rows = np.rint([points[:, 0] - west, north - points[:, 1]]).astype(int)
    heights = np.full((rows.max() + 1, columns.max() + 1), np.nan, np.float32)
    heights[rows, columns] = values
    with tempfile.TemporaryDirectory() as folder:
        source, transform = Path(folder, "chm.tif"), Affine(1, 0, west - 0.5, 0, -1, north + 0.5)
        shape = heights.shape[::-1]
        with rasterio.open(
            source, "w", "GTiff", *shape, 1, "EPSG:32618", transform, "float32", np.nan
        ) as out:
            out.write(heights, 1)
        seconds, peak = isolated(canopy_job, source)
    row = [len(cells), seconds, round(peak), seconds / len(cells) * 1e6, np.nan, np.nan]
    if has_gstat():
        # The difference of two runs leaves out the time that gstat takes to index the points.
        some = points[:: len(points) // 41_000] + 0.25
        few, many = (gstat_seconds(points, values, some[:n]) for n in (1_000, 41_000))
        row[4] = (many - few) / 40_000 * 1e6
        row[5] = row[4] / row[3]
    names = ["cells", "seconds", "peak MB", "µs a cell", "gstat's", "ratio"]
    show("Canopy heights, from a GeoTIFF to a leave-out raster", [row], names)


def reading_job(path: Path, ours: bool, options: dict) -> tuple[float, float]:
    before = memory("VmRSS")
    if ours:
        seconds = timed(read_observations, path, ReadOptions(value="zinc", crs=32632))
    else:
        seconds = timed(pd.read_csv, path, **options)
    return seconds, memory("VmHWM") - before


def reading(_: Path | None) -> None:
    points, values = sample(10**6)
    table = pd.DataFrame(points * 50 + [5e5, 55e5], columns=["x", "y"]).assign(zinc=values).round(3)
    named = table.assign(site="S" + table.index.astype(str), date="2024-05-01")
    files = {
        "x, y and a value": (table, {}),
        "with a name and a date": (named, {}),
        "semicolons and decimal commas": (table, {"sep": ";", "decimal": ","}),
        "spaces": (table, {"sep": " "}),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for label, (frame, options) in files.items():
            frame.to_csv(path := Path(folder, "table.csv"), index=False, **options)
            runs = [
                [isolated(reading_job, path, ours, options)[0] for ours in (True, False)]
                for _ in range(REPEATS)
            ]
            (ours, peak), (theirs, _) = np.median(runs, axis=0)
            size = path.stat().st_size / 2**20
            rows.append([label, round(size), ours, ours / theirs, round(peak)])
    show("Reading a million rows", rows, ["file", "MB", "seconds", "× pandas", "added MB"])


def joining_job(results: Path, sites: Path | None) -> float:
    options = ReadOptions(value="zinc", crs=32632, time="date", sites=sites)
    return timed(read_observations, results, options)


def joining(_: Path | None) -> None:
    points, values = sample(10**4)
    stations = pd.DataFrame(points * 50 + [5e5, 55e5], columns=["x", "y"]).round(1)
    stations.insert(0, "station", "MW-" + stations.index.astype(str))
    rng = np.random.default_rng(0)
    station, day = np.divmod(rng.permutation(10**6), 100)
    table = stations.iloc[station].assign(
        date=(np.datetime64("2024-01-01") + day).astype(str),
        zinc=(values[station] + rng.normal(size=10**6)).round(3),
    )
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        one, results, listed = (Path(folder, f"{name}.csv") for name in ("one", "results", "sites"))
        table.to_csv(one, index=False)
        table.drop(columns=["x", "y"]).to_csv(results, index=False)
        stations.to_csv(listed, index=False)
        for label, sites in (("one table", None), ("joined to 10,000 stations", listed)):
            runs = [isolated(joining_job, results if sites else one, sites) for _ in range(REPEATS)]
            seconds = float(np.median([each[0] for each in runs]))
            rows.append([label, seconds, seconds / (rows[0][1] if rows else seconds)])
    show("Joining a million results", rows, ["results", "seconds", "× one table"])


def process_seconds(*arguments: str, **environment: str) -> float:
    """The time of a Python process, which may cache its bytecode as an installed one has."""
    known = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    command = [sys.executable, *arguments]
    return timed(subprocess.run, command, env=known | environment, capture_output=True)


def start(_: Path | None) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        points, values = sample(60)
        pd.DataFrame({"x": 5e5 + points[:, 0], "y": 55e5 + points[:, 1], "v": values}).to_csv(
            "60.csv"
        )
        small = "raster 60.csv map.tif --value v --crs 32632 --threads 1 --overwrite"
        commands = {"--help": "--help", "--version": "--version", "a usage error": "raster"}
        rows = []
        for name, command in (commands | {"60 points to a GeoTIFF": small}).items():
            arguments = "-m", "geoconformal", *command.split()
            pairs = [
                [process_seconds(*each) for each in (arguments, ("-c", "import geopandas"))]
                for _ in range(9)
            ]
            ours, theirs = np.median(pairs, axis=0)
            rows.append([name, ours, ours / theirs])
        assert Path("map.tif").exists()
        first = process_seconds(*arguments, NUMBA_CACHE_DIR="cache") - ours
    rows.append(["compiling, on the first run", first, first / theirs])
    show("Starting", rows, ["command", "seconds", "× import geopandas"])


def cost_job(count: int, with_covariates: bool) -> list[float]:
    points, values = sample(count)
    with tempfile.TemporaryDirectory() as folder:
        rasters = {name: Path(folder, f"{name}.tif") for name in "abc" * with_covariates}
        cells = np.stack(np.meshgrid(centres(500), centres(500)), -1).reshape(-1, 2)
        for number, path in enumerate(rasters.values(), 1):
            transform = Affine(2, 0, 0, 0, 2, 0)
            with rasterio.open(path, "w", "GTiff", 500, 500, 1, None, transform, "float32") as out:
                out.write(np.sin(cells @ [number / 40, 0.03]).reshape(500, 500), 1)
            values = values + np.sin(points @ [number / 40, 0.03])
        models = [gc.ConformalKriging(threads=threads) for threads in (1, 2)]
        fits = [timed(each.fit, points, values, covariates=rasters) for each in models]
        return [*fits, timed(write_map, models[0], 1000)]


def costs(_: Path | None) -> None:
    rows = [
        [count, 3 * covariates, *isolated(cost_job, count, covariates)[0]]
        for count in (1_000, 100_000)
        for covariates in (False, True)
    ]
    names = ["points", "covariate rasters", "fit, seconds", "on two threads", "µs a cell"]
    show("The fit, and the cost of a cell", rows, names)


if __name__ == "__main__":
    every = peers, start, costs, threads, scale, cliffs, canopy, reading, joining
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, help="the folder that holds chm.parquet")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.data)
