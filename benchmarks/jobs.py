"""Time each ordinary job against the usual one: a fit of 1,000 points and a map of a million cells.

    python benchmarks/jobs.py DATA_FOLDER [--parts ordinary first growth cells leak]

Each job runs in a process of its own, on one thread unless it says otherwise.
"""

import argparse
import contextlib
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import shapely
from speed import SIDE, isolated, memory, process_seconds, sample, timed, whole_job, write_map
from tables import in_parallel, show

import geoconformal as gc
from geoconformal.validation import schemes

WHOLE = shapely.box(0, 0, SIDE, SIDE)
REPEATS = 5


def fit(*data, threads: int = 1, **options) -> gc.ConformalKriging:
    return gc.ConformalKriging(threads=threads).fit(*data, **options)


def report_seconds() -> float:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(Path(__file__).parents[1]):
        command = (
            "-m geoconformal report data/results.csv --sites data/places.csv --crs 32631 "
            "--value result --where analyte=lead --censored qualifier --exceeds 100 "
            "--zones data/parcels.geojson --threads 1"
        )
        seconds = process_seconds(*command.split(), str(page := Path(folder, "lead.html")))
        assert page.exists()
        return seconds


def ordinary_jobs(data: Path) -> list[list]:
    many = sample(100_000)
    network = pd.read_parquet(data / "spacetime/germany_pm10.parquet")[["x", "y", "time", "value"]]
    options = {"value": "value", "time": "time", "crs": 32632}
    large, dated = fit(*many), fit(network, **options)
    jobs = {
        "the usual job": lambda: whole_job("adaptive", (1000, "uniform"), 1000),
        "fitting 100,000 points": lambda: timed(fit, *many),
        "the same on two threads": lambda: timed(fit, *many, threads=2),
        "fitting germany_pm10": lambda: timed(fit, network, **options),
        "validating it": lambda: timed(dated.validate),
        "one zone over 100,000 points": lambda: timed(large.zonal_mean, WHOLE),
        "the tutorial's report, as a process": report_seconds,
    }
    seconds = np.median([[job() for job in jobs.values()] for _ in range(REPEATS)], axis=0)
    return [[name, each, each / seconds[0]] for name, each in zip(jobs, seconds, strict=True)]


def ordinary(data: Path) -> None:
    show("Ordinary jobs", isolated(ordinary_jobs, data)[0], ["job", "seconds", "usual jobs"])


def first(_: Path) -> None:
    demo, runs = ("-m", "geoconformal", "demo", "--overwrite"), []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for cache in map(str, range(REPEATS)):
            runs.append([process_seconds(*demo, NUMBA_CACHE_DIR=cache) for _ in range(2)])
        assert Path("geoconformal-demo/map.png").exists()
    cold, warm = np.median(runs, axis=0)
    show("The first demo", [[cold, warm, cold / warm]], ["first, s", "second, s", "ratio"])


def growing_jobs(count: int) -> dict:
    """Jobs on this many rows, each with its fit."""
    points, values = sample(count)
    stations = pd.DataFrame(sample(count // 50)[0], columns=["x", "y"]).rename_axis("station")
    stations = stations.assign(level=sample(count // 50)[1]).reset_index()
    results = stations.iloc[np.arange(count) // 50].assign(day=np.arange(count) % 50)
    results["value"] = results["level"] + np.sin(results["day"]) + values / 4
    tables = results[["station", "day", "value"]], stations[["station", "x", "y"]]
    classes = np.array([*"abcd"])[np.digitize(values, [-1, 0, 1])]
    return {
        "a map": lambda: write_map(fit(points, values), 300),
        "validating": lambda: fit(points, values).validate(),
        "validating in blocks": lambda: fit(points, values).validate(block_size=50),
        "a zone's mean": lambda: fit(points, values).zonal_mean(WHOLE),
        "draws at 10,000 targets": lambda: fit(points, values).simulate(points[:10_000] + 0.5),
        "an area over a limit": lambda: fit(points, values).zonal_area(WHOLE, 1),
        "outlines": lambda: fit(points, values).delineate(1, resolution=4),
        "next sites": lambda: fit(points, values).suggest_sites(10, 1),
        "a map of classes": lambda: write_map(fit(points, classes), 300),
        "a joined network's period": lambda: fit(
            tables[0], "value", sites=tables[1], time="day"
        ).predict(points[:1000], period=(0, 29)),
    }


def growing_job(name: str, count: int) -> tuple[float, float]:
    job = growing_jobs(count)[name]
    before = memory("VmRSS")
    return timed(job), memory("VmHWM") - before


def growth(_: Path) -> None:
    rows = []
    for name in growing_jobs(100):
        few, many = (np.array(isolated(growing_job, name, n)[0]) for n in (10_000, 100_000))
        rows.append([name, *many, *(many / few)])
    show("Ten times the rows", rows, ["job", "seconds", "added MB", "time ×", "memory ×"])


def cells_job(name: str, across: int) -> tuple[float, float]:
    model, resolution = fit(*sample(1000)), SIDE / across
    jobs = {
        "an area over a limit": lambda: model.zonal_area(WHOLE, 1, resolution=resolution),
        "outlines": lambda: model.delineate(1, resolution=resolution),
    }
    before = memory("VmRSS")
    return timed(jobs[name]), memory("VmHWM") - before


def cells(_: Path) -> None:
    rows = [
        [name, f"{across:,}²", *isolated(cells_job, name, across)[0]]
        for name in ("an area over a limit", "outlines")
        for across in (500, 4000)
    ]
    show("More cells", rows, ["job", "cells", "seconds", "added MB"])


def leak_job(path: Path) -> pd.DataFrame:
    rows = pd.read_parquet(path)
    axes = {name: name for name in ("time", "z") if name in rows}
    model = fit(rows[["x", "y", "value", *axes]], "value", **axes)
    options = {} if axes or "track" in rows else {"block_size": "auto"}
    with mock.patch.object(schemes, "_FEWEST_SITES", np.inf):
        afresh = model.validate(**options)
    shared = model.validate(**options)
    ratio = shared.interval_score / afresh.interval_score
    return pd.DataFrame([[path.stem, shared.coverage, afresh.coverage, ratio]])


def leak(data: Path) -> None:
    paths = [
        p for e in ("spacetime", "depth", "tracks", "points") for p in sorted(data.glob(f"{e}/*"))
    ]
    found = in_parallel(leak_job, [(each,) for each in paths if len(pd.read_parquet(each)) >= 2000])
    found = found[found[3] != 1]  # The others' folds share nothing.
    rows = [*found.to_numpy().tolist(), ["mean", *found[[1, 2, 3]].mean()]]
    show("Folds that share the covariance", rows, ["set", "coverage", "afresh", "score ratio"])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ordinary, first, growth, cells, leak)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.data)
