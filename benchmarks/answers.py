"""The answers that come from simulation, on rasters sampled at random, in clusters and on lines.

    python benchmarks/answers.py DATA_FOLDER [--repeats 3] [--parts areas sites periods speed]

DATA_FOLDER holds rasters/ and spacetime/. The limits are each raster's median and 80th percentile.
The peers are textbook conditional simulation, of the values and of their normal scores.
"""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from designs import SIDE, real_field
from scipy import spatial, special, stats
from tables import in_parallel, score, show

import geoconformal as gc

DESIGNS, SIZES, SHARES = ["random", "clusters", "lines"], [100, 200, 600], [0.5, 0.8]
CELLS = np.indices((SIDE, SIDE)).reshape(2, -1).T + 0.5
WHOLE = shapely.box(0, 0, SIDE, SIDE)
CORNERS = np.indices((3, 3)).reshape(2, -1) * SIDE / 3
ZONES = shapely.box(*CORNERS, *(CORNERS + SIDE / 3))
ZONE_OF_CELL = (CELLS * 3 // SIDE @ [3, 1]).astype(int)
ADJACENT, NEW_SITES = 10, 30


def survey(design: str, size: int, rng) -> np.ndarray:
    """The cells that are measured."""
    places = rng.uniform(0, SIDE, (size, 2))
    if design == "clusters":
        places = places[np.arange(size) % (size // 10)] + rng.normal(0, 0.03 * SIDE, (size, 2))
    elif design == "lines":
        count = round(size**0.5 / 2)
        line, along = np.divmod(np.arange(size) * count / size, 1)
        places = (
            SIDE * np.c_[(line + rng.uniform(0.2, 0.8)) / count, along][:, :: rng.choice([1, -1])]
        )
    return np.unique(np.clip(places, 0, SIDE - 1).astype(int) @ [SIDE, 1])


def fit(places, values, method: str = "adaptive") -> gc.ConformalKriging:
    return gc.ConformalKriging(method, threads=1).fit(places, values)


def areas(path: Path, design: str, size: int, repeat: int) -> pd.DataFrame:
    rng = np.random.default_rng([repeat, size, *f"{path.stem}{design}".encode()])
    truth, sites = real_field(path).ravel(), survey(design, size, rng)
    values, normal = truth[sites], special.ndtri((stats.rankdata(truth[sites]) - 0.5) / len(sites))
    ours, plain = fit(CELLS[sites], values), fit(CELLS[sites], values, "gaussian")
    scored, rows = fit(CELLS[sites], normal, "gaussian"), []
    for limit in np.quantile(truth, SHARES):
        above = np.bincount(ZONE_OF_CELL, truth > limit) / np.bincount(ZONE_OF_CELL)
        partly, found = (above > 0.01) & (above < 0.99), {}
        as_score = float(np.interp(limit, np.sort(values), np.sort(normal)))
        for name, model, at in (
            ("ours", ours, limit),
            ("plain", plain, limit),
            ("normal", scored, as_score),
        ):
            bounds = model.zonal_area(ZONES, at)[["lower", "upper"]] / ZONES[0].area
            scores = score(bounds, above)[partly].mean()
            found |= {name: scores["interval_score"], f"{name} covers": scores["coverage"]}
        if size == 200:
            found |= outlines(ours, truth > limit, limit)
        rows.append(found)
    return pd.DataFrame(rows).assign(design=design, size=size, **together(ours, truth, rng))


def outlines(model, is_above: np.ndarray, limit: float) -> dict:
    shapes = model.delineate(limit, mask=WHOLE, resolution=1).geometry
    above, below, undecided = (shapely.contains_xy(each, *CELLS.T) for each in shapes)
    is_right = (above & ~is_above).sum() <= 0.1 * above.sum() and below[is_above].mean() <= 0.1
    return {"right": float(is_right), "undecided": undecided.mean()}


def together(model, truth: np.ndarray, rng) -> dict:
    """How rows of adjacent cells hold jointly, and how many draws lie inside their intervals."""
    covered, ratios = [], []
    for row, column in rng.integers(0, SIDE - ADJACENT, (12, 2)):
        cells = row * SIDE + column + np.arange(ADJACENT)
        try:
            joint = model.predict(CELLS[cells], joint=True)
            bonferroni = model.predict(CELLS[cells], level=1 - 0.1 / ADJACENT)
        except gc.InputError:  # Too few sites for Bonferroni's level.
            continue
        covered.append(score(joint, truth[cells])["coverage"].all())
        ratios.append(joint["width"].mean() / bonferroni["width"].mean())
    places = rng.uniform(0, SIDE, (300, 2))
    draws, bounds = model.simulate(places), model.predict(places)
    inside = (bounds[["lower"]].to_numpy() <= draws) & (draws <= bounds[["upper"]].to_numpy())
    return {
        "joint": pd.Series(covered).mean(),
        "narrower": pd.Series(ratios).mean(),
        "inside": inside.mean(),
    }


def sites(path: Path, design: str, share: float, repeat: int) -> pd.DataFrame:
    rng = np.random.default_rng([repeat, *f"{path.stem}{design}".encode()])
    truth, first = real_field(path).ravel(), survey(design, 100, rng)
    limit = np.quantile(truth, share)
    points = fit(CELLS[first], truth[first]).suggest_sites(NEW_SITES, limit, WHOLE).geometry
    suggested = np.append(first, shapely.get_coordinates(points).astype(int) @ [SIDE, 1])
    filled = list(first)
    for _ in range(NEW_SITES):  # Each as far as can be from the rest, and from the edge.
        gaps = spatial.KDTree(CELLS[filled]).query(CELLS[::7])[0]
        edge = 2 * np.minimum(CELLS, SIDE - CELLS).min(axis=1)[::7]
        filled.append(7 * np.minimum(gaps, edge).argmax())

    def wrong(chosen) -> float:
        found = fit(CELLS[chosen], truth[chosen]).predict(CELLS[::3], exceeds=[limit])
        return np.mean((found.iloc[:, -1] > 0.5) != (truth[::3] > limit))

    return pd.DataFrame([{"design": design, "ratio": wrong(suggested) / wrong(filled)}])


def periods(path: Path, outages: str, fold: int) -> pd.DataFrame:
    """Each month's or year's mean and count at a third of the stations, from the others."""
    rows = pd.read_parquet(path)
    rng, station = np.random.default_rng(fold), rows.groupby(["x", "y"]).ngroup()
    is_new, is_out = station % 3 == fold, rows["outage"]
    if outages == "long":  # Each station is out for 40% of the time, in one stretch.
        shares = rows["time"].rank(pct=True) + rng.random(station.max() + 1)[station]
        is_out = shares % 1 < 0.4
    known = rows[~is_new & ~is_out]
    model = gc.ConformalKriging(threads=1).fit(known[["x", "y", "time", "value"]], time="time")
    limit, form = rows["value"].quantile(0.8), "%Y" if "monthly" in path.stem else "%Y-%m"
    found = []
    for period, inside in rows.groupby(rows["time"].dt.strftime(form)):
        steps = inside["time"].nunique()
        for count_over in (None, limit):
            terms = inside["value"] if count_over is None else steps * (inside["value"] > limit)
            parts = terms.groupby([inside["x"], inside["y"]])
            truth = parts.mean()[
                (parts.size() >= 0.9 * steps)
                & (is_new[inside.index].groupby([inside["x"], inside["y"]]).any())
            ]
            truth = truth if count_over is None else truth.round()
            own = (
                terms[inside.index.intersection(known.index)]
                .groupby([inside["x"], inside["y"]])
                .mean()
            )
            places = np.array(truth.index.tolist())
            ours = score(model.predict(places, period=period, count_over=count_over), truth).mean()
            plain = score(
                fit(np.array(own.index.tolist()), own.to_numpy()).predict(places), truth
            ).mean()
            if plain["interval_score"] > 1e-6:
                kind = "mean" if count_over is None else "count"
                found.append(
                    [kind, ours["coverage"], ours["interval_score"], plain["interval_score"]]
                )
    table = pd.DataFrame(found, columns=["kind", "coverage", "ours", "plain"])
    return table.assign(set=path.stem, outages=outages)


def speed() -> None:
    import gstools

    rng = np.random.default_rng(0)
    places, values = rng.random((2, 1000)), rng.normal(size=1000)
    values += 2 * np.sin(9 * places[0]) * np.cos(7 * places[1])
    model = fit(places.T, values)
    model.simulate(places.T[:10])
    start = time.perf_counter()
    for rows in np.split(np.indices((1000, 1000)).reshape(2, -1).T / 1000, 20):
        model.simulate(rows, 200)
    ours = (time.perf_counter() - start) / 200
    kriging = gstools.krige.Ordinary(
        gstools.Exponential(2, len_scale=0.2, nugget=1), places, values
    )
    field = gstools.CondSRF(kriging)
    field(rng.random((2, 5_000)))  # It keeps this draw's kriging, which is not timed.
    start = time.perf_counter()
    for seed in range(10):
        field(seed=seed)
    theirs = 200 * (time.perf_counter() - start) / 10
    columns = ["Ours, s", "GSTools, s, from 5,000 cells", "Ratio"]
    show("One draw of a million cells", [(ours, theirs, theirs / ours)], columns)


def geometric(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios).mean()))


def show_areas(found: pd.DataFrame) -> None:
    parts = [*found.groupby("design", sort=False), *found.groupby("size"), ("all", found)]
    covers = ["ours covers", "plain covers", "normal covers"]
    rows = [
        (name, *part[covers].mean(), *(part["ours"].mean() / part[["plain", "normal"]].mean()))
        for name, part in parts
    ]
    columns = [
        "",
        "Coverage",
        "Gaussian's",
        "Normal scores'",
        "Score over Gaussian",
        "Over normal scores",
    ]
    show("Areas over a limit", rows, columns)
    names = ["right", "undecided", "joint", "narrower", "inside"]
    rows = [(name, *part[names].mean()) for name, part in parts if isinstance(name, str)]
    columns = ["Outlines right", "Undecided", "Ten hold together", "Width over Bonferroni's"]
    show("Outlines, joint intervals and draws", rows, ["", *columns, "Draws inside"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--parts", nargs="+", default=["areas", "sites", "periods", "speed"])
    arguments = parser.parse_args()
    rasters, repeats = sorted(arguments.data.glob("rasters/*.tif")), range(arguments.repeats)
    if "areas" in arguments.parts:
        show_areas(in_parallel(areas, list(itertools.product(rasters, DESIGNS, SIZES, repeats))))
    if "sites" in arguments.parts:
        found = in_parallel(sites, list(itertools.product(rasters, DESIGNS, SHARES, repeats)))
        rows = [
            *found.groupby("design")["ratio"].agg(geometric).items(),
            ("all", geometric(found["ratio"])),
        ]
        show("The area classed wrongly after 30 new sites", rows, ["", "Over filling space"])
    if "periods" in arguments.parts:
        sets = sorted(arguments.data.glob("spacetime/*.parquet"))
        found = in_parallel(periods, list(itertools.product(sets, ["short", "long"], range(3))))
        sums = found.groupby(["kind", "outages", "set"])[["coverage", "ours", "plain"]].mean()
        parts = sums.assign(ratio=sums["ours"] / sums["plain"]).groupby(["kind", "outages"])
        rows = [(*key, part["coverage"].mean(), geometric(part["ratio"])) for key, part in parts]
        show("Periods", rows, ["", "Outages", "Coverage", "Score over kriging each station's own"])
    if "speed" in arguments.parts:
        speed()
