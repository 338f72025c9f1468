"""The default along time and depth: its scores, the day after the last, layers, and speed.

    python benchmarks/axes.py DATA_FOLDER [--parts scores ahead layers speed]

DATA_FOLDER holds the surveys that sets.csv lists in spacetime/ and depth/.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from tables import SCORES, cell, in_parallel, score, show

import geoconformal as gc

SPLITS = {"spacetime": ["new_station", "outage"], "depth": ["test"]}
DAYS = 30
SOIL_LAYERS = [(-0.3, 0), (-0.6, -0.3), (-1, -0.6), (-1, 0)]  # metres
BENCHES = [(floor, floor + 100) for floor in range(0, 1400, 100)]  # feet


def surveys(folder: Path, kind: str) -> list[dict]:
    entries = pd.read_csv(folder / "sets.csv").to_dict("records")
    return [entry for entry in entries if entry["set"].startswith(f"{kind}/")]


def scored(entry: dict, train: pd.DataFrame, test: pd.DataFrame, **options) -> pd.DataFrame:
    crs = None if entry["crs"] == "planar" else entry["crs"]
    model = gc.ConformalKriging(threads=1).fit(train, "value", crs=crs, **options)
    return score(model.predict(test), test["value"]).assign(data=entry["set"].split("/")[1])


def scores_trial(folder: Path, entry: dict, split: str, with_axis: bool) -> pd.DataFrame:
    data = pd.read_parquet(folder / f"{entry['set']}.parquet")
    axis = "time" if "time" in data else "z"
    if with_axis:
        parts, options = [data], {axis: axis}
    elif axis == "time":
        parts, options = [day for _, day in data.groupby("time") if day[split].any()], {}
    else:
        parts, options = [data], {"covariates": ["z"]}
    found = [scored(entry, each[~each[split]], each[each[split]], **options) for each in parts]
    return pd.concat(found).assign(split=split, with_axis=with_axis)


def scores(folder: Path) -> None:
    tasks = [
        (folder, entry, split, with_axis)
        for kind, splits in SPLITS.items()
        for entry in surveys(folder, kind)
        for split in splits
        for with_axis in (True, False)
    ]
    results = in_parallel(scores_trial, tasks)
    means = results.groupby(["data", "split", "with_axis"], sort=False)[SCORES].mean()
    keys = dict.fromkeys(key[:2] for key in means.index)
    rows = [[*key, *(cell(means.loc[(*key, each)]) for each in (True, False))] for key in keys]
    show("Time and depth", rows, ["data", "hold-out", "with the axis", "without"])


def ahead_trial(folder: Path, entry: dict, back: int) -> pd.DataFrame:
    data = pd.read_parquet(folder / f"{entry['set']}.parquet")
    day = np.unique(data["time"])[-back]
    return scored(entry, data[data["time"] < day], data[data["time"] == day], time="time")


def ahead(folder: Path) -> None:
    tasks = [(folder, e, k + 1) for e in surveys(folder, "spacetime") for k in range(DAYS)]
    means = in_parallel(ahead_trial, tasks).groupby("data")[SCORES].mean()
    rows = [[name, cell(row)] for name, row in means.iterrows()]
    show(f"The day after the last, over {DAYS} days", rows, ["data", "score"])


def measured_means(holes: pd.DataFrame, low: float, high: float) -> pd.DataFrame:
    """The mean over a layer of each hole that was sampled through it, by its nearest samples."""
    depths, rows = np.linspace(low, high, 101), []
    for _, hole in holes.groupby("hole"):
        away = np.abs(depths[:, None] - hole["z"].to_numpy())
        if away.min(axis=1).max() <= (high - low) * 2 / 3:
            rows.append(hole[["x", "y", "value"]].iloc[away.argmin(axis=1)].mean())
    return pd.DataFrame(rows)


def layers_trial(folder: Path, entry: dict) -> pd.DataFrame:
    data = pd.read_parquet(folder / f"{entry['set']}.parquet")
    crs = None if entry["crs"] == "planar" else entry["crs"]
    train = data.loc[~data["test"], ["x", "y", "z", "value"]]
    model, scores = gc.ConformalKriging(threads=1).fit(train, "value", crs=crs, z="z"), []
    for low, high in SOIL_LAYERS if crs else BENCHES:
        truth = measured_means(data[data["test"]], low, high)
        scores.append(score(model.predict(truth[["x", "y"]], z=slice(low, high)), truth["value"]))
    return pd.concat(scores).assign(data=entry["set"].split("/")[1])


def layers(folder: Path) -> None:
    found = in_parallel(layers_trial, [(folder, entry) for entry in surveys(folder, "depth")])
    rows = [[name, len(part), cell(part[SCORES].mean())] for name, part in found.groupby("data")]
    show("A layer's mean at held-out holes", rows, ["data", "means", "score"])


def speed_trial(places: int, days: int) -> tuple[float, float, float]:
    """The seconds and added megabytes of a fit, and the seconds of a map of a million cells."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    place, day = np.indices((places, days)).reshape(2, -1)
    points = rng.random((places, 2))[place]
    waves = (
        np.cos(np.column_stack([points, day]) @ k) for k in rng.normal(size=(8, 3)) * [15, 15, 1]
    )
    x, y = 1000 * points.T
    data = pd.DataFrame(
        {"x": x, "y": y, "day": day, "value": sum(waves) + rng.normal(0, 0.3, len(x))}
    )
    column, at = ("day", 5) if days > 1 else (None, None)
    model = gc.ConformalKriging(threads=1)
    model.fit(data.sample(300, random_state=0), "value", time=column).to_xarray(
        resolution=100, time=at
    )
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    model.fit(data, "value", time=column)
    after, fitted = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        model.to_raster(Path(folder, "map.tif"), bounds=(0, 0, 1000, 1000), resolution=1, time=at)
    return fitted - start, (after - before) / 1024, time.perf_counter() - fitted


def speed(_: Path) -> None:
    rows, context = [], multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for places, days in ((100, 100), (1000, 1000)):
            ours, plain = (
                pool.submit(speed_trial, *e).result() for e in ((places, days), (places * days, 1))
            )
            rows.append([f"{places:,} × {days:,}", *ours, *np.divide(ours, plain)])
    names = ["stations × days", "fit, s", "added MB", "slice, s"]
    show("Speed, and over that of as many plain points", rows, [*names, "fit ×", "MB ×", "slice ×"])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scores, ahead, layers, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.data)
