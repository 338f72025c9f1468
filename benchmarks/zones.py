"""Means over zones: score them against the true means of complete rasters, and time them.

    python benchmarks/zones.py DATA_FOLDER [--repeats 5] [--parts quality gstat]

DATA_FOLDER holds the rasters in rasters/. The peer is Gaussian block kriging with the default's
own covariance.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import speed
from maps import as_points, read, sample
from peers import gstat_blocks, has_gstat
from tables import in_parallel, score, show

import geoconformal as gc

DESIGNS = ["80 random", "600 random", "600 clustered"]
KINDS = ["as it is", "exponentiated", "exponentiated, transform='log'", "with noise"]
SIZES = [30, 10, 4]
LEVELS = [0.5, 0.8, 0.95, 0.99]
ZONES_A_SIZE, NOISE = 20, 0.5


def zone(side: float, shape: tuple[int, int], irregular: bool, rng) -> shapely.Polygon:
    """A square or a lobed polygon of that square's area, anywhere on the raster."""
    polygon = shapely.box(0, 0, 1, 1)
    if irregular:
        angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
        lobes = (rng.normal(0, 0.22) * np.cos(k * angles + rng.uniform(0, 7)) for k in (2, 3, 4))
        polygon = shapely.Polygon((np.exp(sum(lobes)) * [np.cos(angles), np.sin(angles)]).T)
    corners = shapely.get_coordinates(polygon) * side / polygon.area**0.5
    low, high = np.array([-0.5, 0.5 - shape[0]]), np.array([shape[1] - 0.5, 0.5])
    return shapely.Polygon(corners + rng.uniform(low - corners.min(0), high - corners.max(0)))


def true_mean(raster: np.ndarray, polygon: shapely.Polygon) -> float:
    west, south, east, north = polygon.bounds
    x, y = np.meshgrid(np.linspace(west, east, 200), np.linspace(south, north, 200))
    inside = shapely.contains_xy(polygon, x, y)
    return raster[np.rint(-y[inside]).astype(int), np.rint(x[inside]).astype(int)].mean()


def trial(path: Path, design: str, kind: str, repeat: int) -> pd.DataFrame:
    raster, rng = read(path), np.random.default_rng([repeat, *f"{path.stem}{design}".encode()])
    raster = np.exp(np.minimum(raster, 4)) if "exp" in kind else raster
    count, how = design.split()
    random = rng.choice(raster.size, int(count), replace=False)
    points = as_points(raster, random if how == "random" else sample("clusters", raster, rng))
    points["value"] += rng.normal(0, NOISE * ("noise" in kind), len(points))
    sizes = np.repeat(SIZES, ZONES_A_SIZE)
    zones = [zone(min(raster.shape) / s, raster.shape, k % 2, rng) for k, s in enumerate(sizes)]
    truth = np.array([true_mean(raster, each) for each in zones])

    settings = {"transform": "log"} if "log" in kind else {}
    model = gc.ConformalKriging(threads=1, **settings).fit(points, "value")
    peer = gc.ConformalKriging("gaussian", covariance=model.covariance_, threads=1, **settings)
    theirs = score(peer.fit(points, "value").zonal_mean(zones), truth)
    found = score(model.zonal_mean(zones), truth).join(theirs.add_prefix("peer_"))
    for level in LEVELS if kind == KINDS[0] else []:
        found[level] = score(model.zonal_mean(zones, level=level), truth)["coverage"]
    return found.assign(raster=path.stem, design=design, size=[f"1/{s}" for s in sizes], kind=kind)


def quality(data: Path, repeats: int) -> None:
    paths = sorted((data / "rasters").glob("*.tif"))
    tasks = [(p, d, k, r) for p in paths for d in DESIGNS for k in KINDS for r in range(repeats)]
    found = in_parallel(trial, tasks)

    def row(name: str, part: pd.DataFrame) -> list:
        cells = part.groupby(["raster", "design", "size"]).mean(numeric_only=True)
        ratio = np.exp(np.log(cells["interval_score"] / cells["peer_interval_score"]).mean())
        return [name, part["coverage"].mean(), part["peer_coverage"].mean(), ratio]

    plain = found[found["kind"] == KINDS[0]]
    rows = [row(name, part) for name, part in found.groupby("kind", sort=False)]
    for column in ("raster", "design", "size"):
        rows += [row(name, part) for name, part in plain.groupby(column, sort=False)]
    show("Means over zones", rows, ["", "coverage", "the peer's", "score over the peer's"])
    show("At other levels", [[plain[each].astype(float).mean() for each in LEVELS]], LEVELS)


def squares(side: int) -> np.ndarray:
    x, y = np.reshape(np.meshgrid(*[np.arange(side) * speed.SIDE / side] * 2), (2, -1))
    return shapely.box(x, y, x + speed.SIDE / side, y + speed.SIDE / side)


def timed_job(side: int) -> float:
    model = gc.ConformalKriging(threads=1).fit(*speed.sample(100_000))
    return speed.timed(model.zonal_mean, squares(side))


def gstat(*_) -> None:
    rows = [[side**2, *speed.isolated(timed_job, side)] for side in (1, 30, 100, 300)]
    show("Zones from 100,000 points", rows, ["zones", "seconds", "peak MB"])
    if not has_gstat():
        return
    middles = shapely.get_coordinates(shapely.centroid(squares(100)))
    data, side = speed.sample(100_000), speed.SIDE / 100
    # Polygons are so slow that they are timed on a few hundred, less the time to index the points.
    few, many = (gstat_blocks(*data, middles[:n], side, 32, True)[2] for n in (50, 350))
    found = {
        "polygons": few + (many - few) / 300 * (len(middles) - 50),
        "equal squares, of 16 points": gstat_blocks(*data, middles, side, 32, False)[2],
    }
    times = [[name, seconds, seconds / rows[2][1]] for name, seconds in found.items()]
    show("gstat on 10,000 zones", times, ["given as", "seconds", "over ours"])

    points, values = speed.sample(300)
    middles = shapely.get_coordinates(shapely.centroid(zones := squares(8)))
    mean, std, _ = gstat_blocks(points, values, middles, speed.SIDE / 8, len(points), True)
    model = gc.ConformalKriging(gc.Gaussian(None), covariance=gc.Matern(0.25, 3, 100, 0.5))
    ours = model.fit(points, values).zonal_mean(zones)
    errors = (ours["prediction"] - mean) / std, ours["width"] / (2 * 1.644854 * std) - 1
    names = ["the mean, in standard errors", "the standard error, as a share"]
    show("The largest difference from gstat", [[np.abs(each).max() for each in errors]], names)


if __name__ == "__main__":
    parts = {"quality": quality, "gstat": gstat}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.data, arguments.repeats)
