"""Interval score (coverage) of every method and of its peers, with nothing set but the method.

    python benchmarks/quality.py DATA_FOLDER [--repeats 100] [--parts real surveys scenarios hard]

DATA_FOLDER holds chm, bcef, heaton_sim, heaton_sat and meuse as .parquet, and meuse_dist.tif;
and the surveys that sets.csv lists in points/ and tracks/.
"""

import argparse
import csv
import importlib.util
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from pyproj import CRS, Proj
from scenarios import PAPER, SIDES, simulate
from tables import SCORES, cell, in_parallel, score, show, text

import geoconformal as gc

OURS = ["adaptive", "slscp", "lscp", "gscp", "gaussian"]
PEERS = {"gstat": peers.gstat_intervals, "crepes": peers.forest_intervals}
SURVEY_PEERS = {
    "gpboost": peers.gpboost_intervals,
    "quantile_forest": peers.quantile_forest_intervals,
}
REAL = {
    "chm": 0.9,
    "bcef": 0.9,
    "heaton_sim": 0.95,
    "heaton_sat": 0.95,
    "meuse": 0.9,
    "meuse + river": 0.9,
}
# The other methods get one simulated data set in this many.
OTHERS_SHARE = 10


def methods() -> list[str]:
    present = {"gstat": peers.has_gstat(), "crepes": importlib.util.find_spec("crepes")}
    return OURS + [name for name in PEERS if present[name]]


def scored(method: str, train, test, level: float = 0.9, covariates=None, **settings):
    if method in PEERS:
        return score(PEERS[method](train, test, level), test["value"], level)
    model = gc.ConformalKriging(method, threads=1, **settings)
    with warnings.catch_warnings(action="ignore"):
        model.fit(train, "value", covariates=covariates)
        bounds = model.predict(test, level=level, extras=["distance"])
    return score(bounds, test["value"], level).assign(distance=bounds["distance"].to_numpy())


def real_trial(folder: Path, name: str, method: str, seed: int) -> pd.DataFrame:
    data = pd.read_parquet(folder / f"{name.split()[0]}.parquet")
    covariates = {"river": folder / "meuse_dist.tif"} if "river" in name else None
    if "meuse" in name:
        tests = [np.arange(len(data)) % 10 == fold for fold in range(10)]
    elif name == "chm":
        tests = [np.random.default_rng(0).permutation(len(data)) < 30_000]
    else:
        tests = [data["test"].to_numpy(bool)]
    if (method == "gscp" and len(data) > 20_000) or (method in PEERS and covariates):
        return pd.DataFrame()
    found = [
        scored(method, data[~test], data[test], REAL[name], covariates, seed=seed) for test in tests
    ]
    return pd.concat(found).assign(data=name, method=method, seed=seed)


def real(folder: Path, _: int) -> None:
    tasks = [(folder, name, method, 0) for name in REAL for method in methods()]
    tasks += [(folder, name, "adaptive", seed) for name in REAL for seed in range(1, 5)]
    results = in_parallel(real_trial, tasks)
    means = results.groupby(["data", "method", "seed"])[SCORES].mean()
    rows = [
        [f"{name}, {level:.0%}"]
        + [cell(means.loc[name, m, 0]) if (name, m, 0) in means.index else "–" for m in methods()]
        for name, level in REAL.items()
    ]
    show("Real data", rows, ["data", *methods()])

    rows = []
    for name in REAL:
        first = results[
            (results["data"] == name) & (results["method"] == "adaptive") & (results["seed"] == 0)
        ]
        quarters = pd.qcut(first["distance"].rank(method="first"), 4, labels=False)
        seeds = means.loc[name, "adaptive"]
        spans = (
            f"{text(seeds[k].min())}–{text(seeds[k].max())}" for k in ("interval_score", "coverage")
        )
        rows.append([name, *first.groupby(quarters)["coverage"].mean(), *spans])
    names = [
        "data",
        "nearest",
        "second",
        "third",
        "farthest",
        "score, 5 seeds",
        "coverage, 5 seeds",
    ]
    show("The default: coverage by quarter of distance from the data, and other seeds", rows, names)


def survey_trial(folder: Path, entry: dict[str, str], split: str, method: str) -> pd.DataFrame:
    data, covariates = (
        pd.read_parquet(folder / f"{entry['set']}.parquet"),
        entry["covariates"].split(),
    )
    crs = None if entry["crs"] == "planar" else CRS(entry["crs"])
    if method in SURVEY_PEERS and crs and crs.is_geographic:
        plane = Proj(proj="aeqd", lon_0=data["x"].mean(), lat_0=data["y"].mean())
        data["x"], data["y"] = plane(data["x"], data["y"])
    tests = [data[split] == each for each in ([True] if split == "test" else range(5))]
    found = []
    for train, test in ((data[~each], data[each]) for each in tests):
        if method in SURVEY_PEERS:
            bounds = SURVEY_PEERS[method](train, test, 0.9, covariates)
        else:
            groups = "track" if method == "adaptive, groups named" else None
            model = gc.ConformalKriging(threads=1)
            model.fit(train, "value", covariates=covariates, groups=groups, crs=crs)
            bounds = model.predict(test)
        found.append(score(bounds, test["value"]))
    return pd.concat(found).assign(data=entry["set"].split("/")[1], split=split, method=method)


def surveys(folder: Path, _: int) -> None:
    with (folder / "sets.csv").open(encoding="utf-8") as handle:
        entries = list(csv.DictReader(handle))
    names = ["adaptive", *filter(importlib.util.find_spec, SURVEY_PEERS)]
    for kind, splits, more in (
        ("points", ["fold", "block_fold"], []),
        ("tracks", ["test"], ["adaptive, groups named"]),
    ):
        chosen = [entry for entry in entries if entry["set"].startswith(f"{kind}/")]
        columns = [(split, method) for split in splits for method in more + names]
        results = in_parallel(survey_trial, [(folder, e, *c) for e in chosen for c in columns])
        means = results.groupby(["data", "split", "method"])[SCORES].mean()
        rows = [
            [name, *(cell(means.loc[name, *c]) for c in columns)]
            for name in results["data"].unique()
        ]
        show(
            f"Surveys: {kind}", rows, ["data", *(f"{method}, {split}" for split, method in columns)]
        )


def scenario_trial(scenario: int, side: int, repeat: int, names: list[str]) -> pd.DataFrame:
    data = simulate(scenario, side, repeat)
    train, test = data[~data["test"]], data[data["test"]]
    keys = {"scenario": scenario, "N": side, "repeat": repeat, "x": test["x"].to_numpy()}
    return pd.concat(scored(name, train, test).assign(method=name, **keys) for name in names)


def scenarios(_: Path, repeats: int) -> None:
    tasks = [
        (scenario, side, repeat, ["adaptive"] if repeat % OTHERS_SHARE else methods())
        for repeat in range(repeats)
        for scenario in range(1, 9)
        for side in SIDES
    ]
    results = in_parallel(scenario_trial, tasks)
    unsplit = PAPER[~PAPER.index.get_level_values("method").str.contains("split")]
    best = unsplit.loc[1:8].groupby(["scenario", "N"])["interval_score"].min()

    def summary(label: str, part: pd.DataFrame) -> list:
        means = part.groupby(["scenario", "N"])[SCORES].mean()
        ratios, coverage = means["interval_score"] / best, means["coverage"]
        figures = np.exp(np.log(ratios).mean()), ratios.max(), coverage.min(), coverage.max()
        return [label, part["repeat"].nunique(), *(f"{figure:.3f}" for figure in figures)]

    default, shared = (
        results[results["method"] == "adaptive"],
        results[results["repeat"] % OTHERS_SHARE == 0],
    )
    rows = [summary("adaptive", default)] + [
        summary(m, shared[shared["method"] == m]) for m in methods()
    ]
    names = ["method", "repeats", "geometric mean", "worst cell", "least coverage", "most"]
    show("Scenarios 1–8: interval score over the paper's best method in each cell", rows, names)

    part = default[default["scenario"].between(5, 7) & (default["N"] == 40)]
    fifths = part.groupby(["scenario", np.ceil(part["x"] * 5 - 1e-9)])["coverage"].mean().unstack()
    names = ["scenario", "west", "2", "3", "4", "east"]
    show("The default: coverage by fifth of the domain, N = 40", fifths.itertuples(), names)


def hard_trial(case: str, repeat: int) -> pd.DataFrame:
    data, settings = simulate(9 if "forest" in case else 1, 40, repeat), {}
    if "forest" in case:
        from sklearn.ensemble import RandomForestRegressor

        forest = RandomForestRegressor(30, random_state=0)
        settings = {"trend": forest, "covariates": ["covariate", "x", "y"]}
    else:
        data["value"] = np.maximum(data["value"] - data["value"].quantile(0.7), 0) ** 1.5
        settings = {"limits": None} if "limits" in case else {}
    return scored("adaptive", data[~data["test"]], data[data["test"]], **settings).assign(case=case)


def hard(_: Path, repeats: int) -> None:
    cases = ["a deep forest as the trend", "rain that is 70% zeros", "the same, with limits=None"]
    results = in_parallel(hard_trial, [(c, r) for c in cases for r in range(max(repeats // 4, 1))])
    means = results.groupby("case", sort=False)[SCORES].mean()
    show(
        "Hard cases for the default",
        [[c, cell(row)] for c, row in means.iterrows()],
        ["case", "score"],
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, surveys, scenarios, hard)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.data, arguments.repeats)
