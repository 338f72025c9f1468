"""The default on zeros, presence and non-detects, and its probabilities of passing a threshold.

    python benchmarks/kinds.py DATA_FOLDER

DATA_FOLDER holds the surveys that sets.csv lists in kinds/ and points/.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from tables import SCORES, cell, in_parallel, score, show

import geoconformal as gc

CENSORED_SHARE, LEAST_SKEW = 0.35, 0.5


def in_folds(folder: Path, entry: dict, exceeds=(), values=None, censored=None, **settings):
    """Each row's results from the other folds. `values` and `censored` are for fitting only."""
    data = pd.read_parquet(folder / f"{entry['set']}.parquet")
    values = data["value"] if values is None else values
    crs, found = None if entry["crs"] == "planar" else entry["crs"], []
    for fold in range(5):
        train = data["fold"] != fold
        model = gc.ConformalKriging(threads=1, **settings).fit(
            data[train],
            values[train],
            covariates=entry["covariates"].split(),
            censored=None if censored is None else censored[train],
            crs=crs,
            nodata=[],  # Half a limit in many rows would be refused as a code.
        )
        found.append(model.predict(data[~train], exceeds=exceeds))
    results = pd.concat(found, ignore_index=True)
    scores = score(results, results["value"]).drop(columns="width")
    return results.join(scores).assign(data=entry["set"].split("/")[1])


def values_of(folder: Path, entry: dict) -> pd.Series:
    return pd.read_parquet(folder / f"{entry['set']}.parquet")["value"]


def zeros_trial(folder: Path, entry: dict, limits: str | None) -> pd.DataFrame:
    found = in_folds(folder, entry, [0], limits=limits)
    return found.assign(brier=(found["p_gt_0"] - (found["value"] > 0)) ** 2, on=limits is not None)


def censored_trial(folder: Path, entry: dict, way: str) -> pd.DataFrame:
    true = values_of(folder, entry)
    below = true < (limit := true.quantile(CENSORED_SHARE))
    given = {
        "as ranges": {"values": true.clip(lower=limit), "censored": below},
        "half the limit": {"values": true.mask(below, limit / 2)},
        "uncensored": {},
    }
    return in_folds(folder, entry, **given[way]).assign(way=way)


def exceedance_trial(folder: Path, entry: dict) -> pd.DataFrame:
    thresholds = values_of(folder, entry).quantile([0.5, 0.9]).tolist()
    found = in_folds(folder, entry, thresholds)
    passed = found[["value"]].to_numpy() > thresholds
    chances = found.filter(like="p_gt_").to_numpy()
    return pd.DataFrame({"chance": chances.ravel(), "passed": passed.ravel()})


def main(folder: Path) -> None:
    entries = pd.read_csv(folder / "sets.csv").fillna("").to_dict("records")
    kinds, points = ([e for e in entries if e["set"].startswith(k)] for k in ("kinds", "points"))

    tasks = [
        (folder, e, on) for e in kinds for on in ("auto", None) if values_of(folder, e).min() == 0
    ]
    means = in_parallel(zeros_trial, tasks).groupby(["data", "on"])[[*SCORES, "brier"]].mean()
    rows = [
        [
            name,
            *(
                f(means.loc[name, on])
                for f in (lambda e: f"{e['brier']:.4f}", cell)
                for on in (True, False)
            ),
        ]
        for name in means.index.unique("data")
    ]
    show("Zeros and presence", rows, ["data", "Brier", "limits=None", "intervals", "limits=None"])

    ways = ["as ranges", "half the limit", "uncensored"]
    skewed = [entry for entry in points if values_of(folder, entry).skew() > LEAST_SKEW]
    results = in_parallel(censored_trial, [(folder, e, way) for e in skewed for way in ways])
    means = results.groupby(["data", "way"])[SCORES].mean()
    rows = [
        [name, *(cell(means.loc[name, way]) for way in ways)] for name in results["data"].unique()
    ]
    show("Non-detects, scored on the true values", rows, ["data", *ways])

    results = in_parallel(exceedance_trial, [(folder, entry) for entry in points])
    means = results.groupby(np.minimum(10 * results["chance"] // 1, 9)).mean()
    rows = [[name, *(f"{each:.3f}" for each in means[name])] for name in means]
    show("Exceedance, by tenth of the chance", rows, ["tenth", *map(str, range(1, 11))])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    main(parser.parse_args().data)
