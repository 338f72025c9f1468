"""Reproduce the tables of Mao, Martin and Reich, each beside the paper's own figures.

    python benchmarks/paper.py [DATA_FOLDER] [--repeats 100] [--figure easting.png]

Cells are "interval score (coverage)". The canopy table needs chm.parquet in DATA_FOLDER.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import lagp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scenarios import PAPER, SIDES, TRUTH, simulate
from tables import SCORES, cell, in_parallel, score, show

import geoconformal as gc

# The paper's names: its LSCP is the smoothed method.
METHODS = {"GSCP": gc.GSCP(), "LSCP": gc.SLSCP(bandwidth=0.1), "Kriging": gc.Gaussian(None)}
LAGP_SHARE = 10

# The paper's coverage and width for GSCP, then for kriging.
WRONG = [
    ({}, 0.8969, 4.57, 0.9005, 4.60),
    ({"nugget": 1.5}, 0.8969, 4.61, 0.9373, 5.24),
    ({"nugget": 0.5}, 0.8970, 4.59, 0.8276, 3.84),
    ({"partial_sill": 4.5}, 0.8968, 4.63, 0.9264, 5.04),
    ({"partial_sill": 1.5}, 0.8968, 4.63, 0.8525, 4.09),
    ({"range": 0.15}, 0.8968, 4.60, 0.8671, 4.21),
    ({"range": 0.05}, 0.8967, 4.61, 0.9513, 5.54),
    ({"smoothness": 1.05}, 0.8969, 4.58, 0.8556, 4.08),
    ({"smoothness": 0.35}, 0.8970, 4.63, 0.9498, 5.53),
]
CANOPY = {"LSCP": (0.879, 2.87, 4.33), "Kriging": (0.966, 5.44, 6.81), "LaGP": (0.911, 5.04, 6.63)}


def trial(scenario: int, side: int, repeat: int, with_lagp: bool) -> pd.DataFrame:
    """Every method's score at every test point of one simulated data set."""
    data = simulate(scenario, side, repeat)
    train, test = data[~data["test"]], data[data["test"]]
    found = {}
    for name, method in METHODS.items():
        variants = {name: (False, None)}
        if scenario > 8:
            variants[f"{name} (X)"] = False, ["covariate"]
        elif name != "Kriging":
            variants[f"{name} - split"] = True, None
        for label, (split, covariates) in variants.items():
            model = gc.ConformalKriging(method, covariance="variogram", split=split, seed=repeat)
            found[label] = model.fit(train, "value", covariates=covariates).predict(test)
    if with_lagp and scenario <= 8:
        found["LaGP"] = lagp.intervals(train[["x", "y"]], train["value"], test[["x", "y"]])
    keys = {"scenario": scenario, "N": side, "x": test["x"].to_numpy()}
    return pd.concat(score(b, test["value"]).assign(method=m, **keys) for m, b in found.items())


def beside_paper(title: str, means: pd.DataFrame, scenarios: range, methods: list[str]) -> None:
    rows = [
        [s, side, *(cell(t.loc[s, side, m]) for m in methods for t in (means, PAPER))]
        for s in scenarios
        for side in SIDES
    ]
    show(title, rows, ["scenario", "N", *(name for m in methods for name in (m, "paper"))])


def overall(means: pd.DataFrame) -> None:
    rows = []
    for method in (*METHODS, "LaGP", "GSCP - split", "LSCP - split"):
        ours, theirs = (t.xs(method, level="method").loc[1:8] for t in (means, PAPER))
        logs = np.log(ours[SCORES[1:]] / theirs[SCORES[1:]])
        span = f"{ours['coverage'].min():.3f}–{ours['coverage'].max():.3f}"
        ratios = *np.exp(logs.mean()), np.exp(logs["interval_score"].max())
        rows.append([method, span, *(f"{ratio:.3f}" for ratio in ratios)])
    names = ["method", "coverage", "width ratio", "score ratio", "worst score ratio"]
    show("The 16 cells of scenarios 1–8, over the paper's (geometric means)", rows, names)


def wrong_covariance(row: int, repeat: int) -> pd.DataFrame:
    data, covariance = simulate(1, 20, repeat), replace(TRUTH, **WRONG[row][0])
    found = {"row": row}
    for name in ("GSCP", "Kriging"):
        check = (
            gc.ConformalKriging(METHODS[name], covariance=covariance, mean=0)
            .fit(data, "value")
            .validate()
        )
        found |= {f"{name} coverage": check.coverage, f"{name} width": check.mean_width}
    return pd.DataFrame([found])


def sensitivity(repeats: int) -> None:
    tasks = [(row, repeat) for row in range(len(WRONG)) for repeat in range(repeats)]
    means = in_parallel(wrong_covariance, tasks).groupby("row").mean()
    rows = [
        [", ".join(f"{k} {v}" for k, v in change.items()) or "none"]
        + [f"{t[i + 1]:.2f} ({t[i]:.3f})" for i in (0, 2) for t in (ours, paper)]
        for (change, *paper), ours in zip(WRONG, means.to_numpy(), strict=True)
    ]
    names = ["wrong parameter", "GSCP", "paper", "Kriging", "paper"]
    show("Wrong covariance parameters: width (coverage)", rows, names)


def draw_by_easting(results: pd.DataFrame, path: Path) -> None:
    figure = Figure((9, 7.5), layout="constrained")
    axes = figure.subplots(3, 2, sharex=True)
    looks = {
        "GSCP": ("#0072B2", "-"),
        "LSCP": ("#D55E00", "-"),
        "Kriging": ("black", ":"),
        "LaGP": ("#009E73", "--"),
    }
    for column, scenario in zip(axes.T, (5, 6), strict=True):
        part = results[(results["scenario"] == scenario) & (results["N"] == 40)]
        for method, (colour, line) in looks.items():
            rows = part[part["method"] == method]
            means = rows.groupby(np.ceil(rows["x"] * 10 - 1e-9))[["x", *SCORES]].mean()
            for ax, name in zip(column, SCORES, strict=True):
                ax.plot(means["x"], means[name], line, color=colour, label=method)
                ax.set_ylabel(name.replace("_", " ").capitalize())
        column[0].axhline(0.9, color="0.7", linewidth=0.8, zorder=0)
        column[0].set_title(f"Scenario {scenario}, N = 40")
        column[-1].set_xlabel("Easting")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=100)


def canopy(folder: Path) -> None:
    data = pd.read_parquet(folder / "chm.parquet")
    held = np.random.default_rng(0).permutation(len(data)) < 10_000
    train, test = data[~held], data[held]
    model = gc.ConformalKriging("slscp").fit(train, "value")
    kriging = gc.ConformalKriging("gaussian", covariance=model.covariance_).fit(train, "value")
    found = {"LSCP": model.predict(test), "Kriging": kriging.predict(test)}
    found["LaGP"] = lagp.intervals(train[["x", "y"]], train["value"], test[["x", "y"]])
    rows = []
    for name, bounds in found.items():
        ours, paper = (
            score(bounds, test["value"]).mean(),
            dict(zip(SCORES, CANOPY[name], strict=True)),
        )
        rows.append([name, cell(ours), cell(paper), ours["width"], paper["width"]])
    show("Canopy height", rows, ["method", "score", "paper", "width", "paper"])
    print(f"\nThe search chose {model.method_}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, help="the folder that holds chm.parquet")
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--figure", type=Path, default="easting.png")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gc.GeoconformalWarning)

    tasks = [
        (scenario, side, repeat, repeat % LAGP_SHARE == 0)
        for repeat in range(arguments.repeats)
        for scenario in range(1, 11)
        for side in SIDES
    ]
    results = in_parallel(trial, tasks)
    means = results.groupby(["scenario", "N", "method"])[SCORES].mean()
    overall(means)
    beside_paper("Without a covariate", means, range(1, 9), [*METHODS, "LaGP"])
    beside_paper("Split conformal", means, range(1, 9), ["GSCP - split", "LSCP - split"])
    beside_paper("With a covariate, unused", means, range(9, 11), list(METHODS))
    beside_paper("With a covariate, used", means, range(9, 11), [f"{m} (X)" for m in METHODS])
    draw_by_easting(results, arguments.figure)
    sensitivity(arguments.repeats)
    if arguments.data:
        canopy(arguments.data)


if __name__ == "__main__":
    main()
