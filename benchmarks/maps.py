"""Whole maps: sample a complete raster as a survey might, and score the default on the other cells.

    python benchmarks/maps.py DATA_FOLDER [--repeats 3] [--parts samples seams tracks]

DATA_FOLDER holds the rasters in rasters/. Distances are in cells, and scores in the raster's
standard deviations.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from scipy import ndimage, spatial
from tables import SCORES, cell, in_parallel, score, show

import geoconformal as gc

DESIGNS = ["random", "sparse", "clusters", "lines", "preferential", "clouds"]
MOST_SCORED = 20_000
# As shares of the raster's side: the clusters' standard deviation, and how far is away from them.
CLUSTER, AWAY = 0.015, 0.025
TRACK_OFFSET = 0.4


def read(path: Path) -> np.ndarray:
    with rasterio.open(path) as dataset:
        values = dataset.read(1).astype(float)
    return (values - values.mean()) / values.std()


def as_points(raster: np.ndarray, cells: np.ndarray) -> pd.DataFrame:
    rows, columns = np.unravel_index(cells, raster.shape)
    return pd.DataFrame({"x": columns, "y": -rows, "value": raster.flat[cells]})


def sample(design: str, raster: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The cells that a survey of this design measures."""
    shape, weights = np.array(raster.shape), np.ones(raster.size)
    if design == "clusters":
        places = rng.random((20, 1, 2)) + rng.normal(0, CLUSTER, (20, 30, 2))
    elif design == "lines":
        starts, ends = rng.random((2, 12, 1, 2))
        ends += (ends - starts) / np.linalg.norm(ends - starts, axis=2, keepdims=True)
        places = ends + np.linspace(0, 2, 400)[:, None] * (starts - ends)
    else:
        if design == "preferential":
            weights = np.exp(np.clip(raster.ravel(), -2, 2))
        elif design == "clouds":
            clouds = ndimage.gaussian_filter(rng.normal(size=shape), shape.min() / 25).ravel()
            weights = 1.0 * (clouds < np.quantile(clouds, 0.6))
        count = {"sparse": 150, "clouds": 10_000}.get(design, 2000)
        return rng.choice(raster.size, count, replace=False, p=weights / weights.sum())
    places = places.reshape(-1, 2)
    places = places[np.all((places >= 0) & (places < 1), axis=1)]
    return np.unique(np.ravel_multi_index((places * shape).astype(int).T, raster.shape))


def fit(points: pd.DataFrame, method="adaptive", **options) -> gc.ConformalKriging:
    return gc.ConformalKriging(method, threads=1).fit(points, "value", **options)


def sample_trial(path: Path, design: str, repeat: int) -> pd.DataFrame:
    raster, rng = read(path), np.random.default_rng(repeat)
    cells = sample(design, raster, rng)
    others = rng.permutation(np.setdiff1d(np.arange(raster.size), cells))[:MOST_SCORED]
    test = as_points(raster, others)
    found = score(fit(as_points(raster, cells)).predict(test), test["value"])
    return found.mean().to_frame().T.assign(raster=path.stem, column=design)


def seam_trial(path: Path, repeat: int) -> pd.DataFrame:
    raster = read(path)
    points = as_points(raster, sample("clusters", raster, np.random.default_rng(repeat)))
    # Every eighth row is enough to cross each cliff.
    rows = np.arange(raster.size).reshape(raster.shape)[::8]
    cells = as_points(raster, rows.ravel())[["x", "y"]]
    away = spatial.KDTree(points[["x", "y"]]).query(cells)[0] >= AWAY * max(raster.shape)

    def largest_step(values: pd.Series) -> float:
        grid = np.where(away, values, np.nan).reshape(rows.shape)
        return np.nanmax(np.abs(np.diff(grid)))

    ours, smooth = (fit(points, each).predict(cells) for each in ("adaptive", gc.Gaussian(None)))
    bands = "prediction", "lower", "upper"
    ratios = {band: largest_step(ours[band]) / largest_step(smooth[band]) for band in bands}
    return pd.DataFrame([ratios]).assign(raster=path.stem)


def track_trial(path: Path, count: int, named: bool, repeat: int) -> pd.DataFrame:
    raster, rng = read(path), np.random.default_rng(repeat)
    height, width = raster.shape
    apart = width // count // 2 * 2
    rows = np.arange(0, height, max(apart // 8, 1))
    columns = np.arange(rng.integers(apart), width, apart)

    def along(columns: np.ndarray) -> pd.DataFrame:
        points = as_points(raster, (columns[:, None] + width * rows).ravel())
        offsets = np.repeat(rng.normal(0, TRACK_OFFSET, len(columns)), len(rows))
        return points.assign(value=points["value"] + offsets, track=points["x"])

    train, test = along(columns), along(np.tile(columns[:-1] + apart // 2, 5))
    model = fit(train, **({"groups": "track"} if named else {}))
    found = score(model.predict(test), test["value"]).mean().to_frame().T
    return found.assign(raster=path.stem, column=f"{count} tracks, {'named' if named else 'found'}")


def show_scores(title: str, results: pd.DataFrame) -> None:
    means = results.groupby(["raster", "column"], sort=False)[SCORES].mean()
    columns = list(results["column"].unique())
    overall = means.groupby("column").mean()
    rows = [
        [name, *(cell(means.loc[name, c]) for c in columns)] for name in results["raster"].unique()
    ]
    show(title, [*rows, ["mean", *(cell(overall.loc[c]) for c in columns)]], ["raster", *columns])


def samples(paths: list[Path], repeats: int) -> None:
    tasks = [(path, design, r) for path in paths for design in DESIGNS for r in range(repeats)]
    show_scores("Samples of a raster", in_parallel(sample_trial, tasks))


def seams(paths: list[Path], repeats: int) -> None:
    results = in_parallel(seam_trial, [(path, r) for path in paths for r in range(repeats)])
    worst = results.groupby("raster").max()
    title = "The largest step between adjacent cells, over that of global kriging; the worst repeat"
    show(title, worst.itertuples(), ["raster", *worst.columns])


def tracks(paths: list[Path], repeats: int) -> None:
    tasks = [
        (path, count, named, repeat)
        for path in paths
        for named in (True, False)
        for count in (20, 40)
        for repeat in range(repeats)
    ]
    show_scores("New tracks between parallel ones", in_parallel(track_trial, tasks))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (samples, seams, tracks)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](sorted((arguments.data / "rasters").glob("*.tif")), arguments.repeats)
