"""Covariates: on small fields, on larger stacks, round a forest's own map, and their speed.

    python benchmarks/covariates.py DATA_FOLDER [--parts fields stacks around speed]

DATA_FOLDER holds fields/, stacks/, points/ and sets.csv. Each set is tested by its column `fold`.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from answers import geometric
from tables import in_parallel, score, show

import geoconformal as gc

XY = ["x", "y"]


def cases(folder: Path, kind: str) -> list[tuple]:
    """Each set's name, its rows with the column `value`, its covariates and its CRS."""
    found = []
    for entry in pd.read_csv(folder / "sets.csv").fillna("").itertuples():
        named = entry.covariates.split()
        is_rich = kind == "stacks" and entry.set.startswith("points/") and len(named) >= 5
        if not (entry.set.startswith(f"{kind}/") or is_rich):
            continue
        data = pd.read_parquet(folder / f"{entry.set}.parquet")
        targets = [name for name in data if name.endswith("_target")] or ["value"]
        if not is_rich:
            named = [name for name in data if name not in (*XY, *targets, "fold", "block_fold")]
        crs = entry.crs if entry.crs.startswith("EPSG") else None
        for target in targets:
            rows = data[[*XY, "fold", *named]].assign(value=data[target])
            found.append((entry.set.split("/")[1], target, rows, named, crs))
    return found


def intervals(train, test, crs, **options) -> pd.DataFrame:
    model = gc.ConformalKriging(threads=1).fit(train, "value", crs=crs, **options)
    return score(model.predict(test, extras=["supported"]), test["value"])


def extra_trees(rows: pd.DataFrame, covariates: list[str], train: np.ndarray):
    """A quantile forest on the covariates and the coordinates, and its inputs at all the rows."""
    from quantile_forest import ExtraTreesQuantileRegressor

    inputs = pd.get_dummies(rows[[*XY, *covariates]]).to_numpy(float)
    forest = ExtraTreesQuantileRegressor(
        100, min_samples_leaf=3, max_samples_leaf=None, random_state=0
    )
    return forest.fit(inputs[train], rows["value"][train]), inputs


def with_covariates(name, target, rows, covariates, crs, fold) -> pd.DataFrame:
    tested = (rows["fold"] == fold).to_numpy()
    train, test = rows[~tested], rows[tested]
    forest, inputs = extra_trees(rows, covariates, ~tested)
    lower, upper = forest.predict(inputs[tested], quantiles=[0.05, 0.95]).T
    return intervals(train, test, crs, covariates=covariates).assign(
        name=name,
        target=target,
        peer=score({"lower": lower, "upper": upper}, test["value"])["interval_score"],
        none=intervals(train[[*XY, "value"]], test, crs)["interval_score"],
    )


def around_a_forest(name, target, rows, covariates, crs, fold) -> pd.DataFrame:
    """Two folds train the forest, two calibrate, and one tests."""
    turn = (rows["fold"].to_numpy() - fold) % 5
    forest, inputs = extra_trees(rows, covariates, turn > 2)
    rows = rows[[*XY, "value"]].assign(own=forest.predict(inputs, quantiles="mean"))
    train, test = rows[(turn == 1) | (turn == 2)], rows[turn == 0]
    errors = np.sort(np.abs(train["value"] - train["own"]))
    half = errors[int(np.ceil(0.9 * (len(errors) + 1))) - 1]
    split = score({"lower": test["own"] - half, "upper": test["own"] + half}, test["value"])
    found = intervals(train, test, crs, around="own")
    return found.assign(name=name, target=target, peer=split["interval_score"])


def compare(title: str, job, chosen: list[tuple], peers: dict[str, str]) -> None:
    results = in_parallel(job, [(*each, fold) for each in chosen for fold in range(5)])
    means = results.groupby(["name", "target"], sort=False).mean()
    ratios = means[list(peers)].rdiv(means["interval_score"], axis=0)
    rows = [
        [name, means["coverage"][name].mean(), *part.apply(geometric)]
        for name, part in ratios.groupby("name", sort=False)
    ]
    rows.append(["All", means["coverage"].mean(), *ratios.apply(geometric)])
    rows.append(["The worst single value", means["coverage"].min(), *ratios.max()])
    show(title, rows, ["Set", "Coverage", *peers.values()])


def seconds(job) -> float:
    """The median of three runs, after one that compiles."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def speed(folder: Path, scratch: Path) -> None:
    rng, model = np.random.default_rng(0), gc.ConformalKriging(threads=1)
    steps = np.arange(1000)
    layers = np.array(
        [np.outer(*np.sin(np.outer(rng.uniform(0.005, 0.1, 2), steps))) for _ in range(16)]
    )
    transform = rasterio.Affine(1, 0, 0, 0, -1, 1000)
    with rasterio.open(
        scratch / "stack.tif", "w", "GTiff", 1000, 1000, 16, None, transform, "float32", tiled=True
    ) as file:
        file.write(layers)
    places = rng.uniform(0, 1000, (1000, 2))
    at = layers[:, (1000 - places[:, 1]).astype(int), places[:, 0].astype(int)]
    values = at[0] + at[1] * at[2] + np.sin(places / 90).sum(axis=1) + rng.normal(0, 0.3, 1000)

    def make_map(covariates) -> None:
        model.fit(places, values, covariates=covariates)
        model.to_raster(scratch / "map.tif", like=scratch / "stack.tif", overwrite=True)

    usual = seconds(lambda: make_map(None))
    times = {
        "a fit and a million cells, with 16 rasters": seconds(
            lambda: make_map(scratch / "stack.tif")
        )
    }
    sets = {name: rest for name, _, *rest in cases(folder, "fields")[::3] + cases(folder, "stacks")}
    for name, count, most in ("MG.112", 100, 16), ("berne_ph", 700, 54), ("MG.44", 44, 351):
        rows, named, crs = sets[name]
        fit = partial(model.fit, rows[:count], "value", covariates=named[:most], crs=crs)
        times[f"fitting {count} rows with {most} covariates"] = seconds(fit)
    show(
        "Speed",
        [[job, each, each / usual] for job, each in times.items()],
        ["Job", "Seconds", "Usual jobs"],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", default=["fields", "stacks", "around", "speed"])
    arguments = parser.parse_args()
    peers = {
        "peer": "Score over the quantile forest",
        "none": "Over the default without covariates",
    }
    for kind in ("fields", "stacks"):
        if kind in arguments.parts:
            compare(kind.capitalize(), with_covariates, cases(arguments.data, kind), peers)
    if "around" in arguments.parts:
        peers = {"peer": "Score over split conformal"}
        compare("Round a forest's map", around_a_forest, cases(arguments.data, "stacks"), peers)
    if "speed" in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            speed(arguments.data, Path(scratch))
