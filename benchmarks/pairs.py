"""A second variable, and classes, beside gstat's cokriging and indicator kriging.

    python benchmarks/pairs.py DATA_FOLDER [--parts pairs classes speed] [--no-gstat]

DATA_FOLDER holds pairs/, classes/ and sets.csv. Each set is tested by its column `fold`.
"""

import argparse
import itertools
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from answers import geometric
from tables import in_parallel, score, show

import geoconformal as gc

XY = ["x", "y"]
CASES = ["further sites", "targets too", "same sites", "gap"]
GSTAT = """
suppressMessages({library(sp); library(gstat)})
read <- function(name) { d <- read.csv(name); coordinates(d) <- ~x + y; d }
fitted <- function(d) {
  v <- variogram(v ~ 1, d)
  start <- vgm(var(d$v) / 2, "Exp", max(v$dist) / 4, var(d$v) / 2)
  m <- tryCatch(suppressWarnings(fit.variogram(v, start)), error = function(e) start)
  if (any(m$psill < 0) || m$range[2] <= 0 || m$range[2] > 10 * max(v$dist)) start else m
}
targets <- read("targets.csv")
parts <- lapply(sort(Sys.glob("part*.csv")), read)
if (commandArgs(TRUE)[1] == "cokrige") {
  g <- NULL
  key <- function(d) paste(d$x, d$y)
  shared <- lapply(parts, function(d) d[key(d) %in% key(parts[[1]]), ])
  for (k in seq_along(parts)) g <- gstat(g, paste0("v", k), v ~ 1, shared[[k]], nmax = 32)
  g <- fit.lmc(variogram(g), g, fitted(parts[[1]]), correct.diagonal = 1.01)
  for (k in seq_along(parts)) g$data[[k]]$data <- parts[[k]]
  out <- as.data.frame(predict(g, targets, debug.level = 0))[c("v1.pred", "v1.var")]
} else {
  one <- function(d) krige(v ~ 1, d, targets, fitted(d), nmax = 32, debug.level = 0)$var1.pred
  out <- sapply(parts, one)
}
write.csv(out, "out.csv", row.names = FALSE)
"""


def gstat(job: str, parts: list[pd.DataFrame], targets: pd.DataFrame) -> np.ndarray:
    """Cokrige the first of some variables, or krige each."""
    with tempfile.TemporaryDirectory() as folder:
        for k, part in enumerate(parts):
            part = part.set_axis([*XY, "v"], axis=1).groupby(XY).mean()
            part.to_csv(Path(folder, f"part{k:03}.csv"))
        targets[XY].to_csv(Path(folder, "targets.csv"), index=False)
        Path(folder, "job.R").write_text(GSTAT)
        subprocess.run(["Rscript", "job.R", job], cwd=folder, check=True, capture_output=True)
        return pd.read_csv(Path(folder, "out.csv")).to_numpy()


def fit(rows: pd.DataFrame, covariates=None) -> gc.ConformalKriging:
    return gc.ConformalKriging(threads=1).fit(rows, "value", covariates=covariates)


def pairs(path: Path, names: list[str], fold: int, with_gstat: bool) -> pd.DataFrame:
    rows = pd.read_parquet(path)
    known, tested = rows[rows["fold"] != fold], rows[rows["fold"] == fold]
    few, found = known.sample(frac=0.25, random_state=fold), []
    side = (rows["x"] * np.cos(fold * 1.26) + rows["y"] * np.sin(fold * 1.26)).rank(pct=True) > 0.7
    cases = {
        "further sites": (few, known, tested[[*XY, "value"]]),
        "targets too": (few, known, tested),
        "same sites": (few, few, tested[[*XY, "value"]]),
        "gap": (known[~side[known.index]], known, tested[side[tested.index]][[*XY, "value"]]),
    }
    for case, (own, others, targets) in cases.items():
        if case != "targets too":
            both, alone = fit(own[[*XY, "value"]], dict.fromkeys(names, others)), fit(own)
        ours, plain = (score(e.predict(targets), targets["value"]).mean() for e in (both, alone))
        found.append(
            [case, ours["coverage"], ours["interval_score"], plain["interval_score"], np.nan]
        )
        if with_gstat:
            others = pd.concat([others, targets]) if case == "targets too" else others
            parts = [own[[*XY, "value"]], *(others[[*XY, name]] for name in names)]
            mean, variance = gstat("cokrige", parts, targets).T
            half = 1.645 * np.sqrt(np.maximum(variance, 0))
            theirs = score({"lower": mean - half, "upper": mean + half}, targets["value"])
            found[-1][-1] = theirs["interval_score"].mean()
    return pd.DataFrame(found, columns=["case", "coverage", "ours", "plain", "gstat"]).assign(
        set=path.stem
    )


def classes(path: Path, names: list[str], fold: int, with_gstat: bool) -> pd.DataFrame:
    rows = pd.read_parquet(path)
    known, tested = rows[rows["fold"] != fold], rows[rows["fold"] == fold]
    kinds = sorted(known["value"].unique())
    true = np.asarray(tested["value"], str)[:, None] == np.array(kinds, str)

    def loss(chances) -> np.ndarray:
        chances = np.clip(np.nan_to_num(chances), 1e-3, 1)
        return -np.log(np.maximum(np.sum(chances * true, axis=1) / chances.sum(axis=1), 1e-3))

    found = fit(known, names).predict(tested)
    plain = fit(known).predict(tested) if names else found
    parts = [known[XY].assign(v=1.0 * (known["value"] == each)) for each in kinds]
    table = {
        "class": tested["value"],
        "covered": [
            value in each for value, each in zip(tested["value"], found["classes"], strict=True)
        ],
        "size": found["width"],
        "ours": loss(found[[f"p_{each}" for each in kinds]].to_numpy()),
        "plain": loss(plain[[f"p_{each}" for each in kinds]].to_numpy()),
        "gstat": loss(gstat("krige", parts, tested)) if with_gstat else np.nan,
    }
    return pd.DataFrame(table).assign(set=path.stem)


def speed() -> None:
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(1000 + 1000 * rng.random((3000, 2)), columns=XY)
    rows["other"] = np.sin(rows["x"] / 70) + np.cos(rows["y"] / 50) + rng.normal(0, 0.3, 3000)
    rows["value"] = rows["other"] + rng.normal(0, 0.3, 3000)
    named = pd.qcut(rows["value"], 8, list("abcdefgh")).astype(str)
    jobs, seconds = (
        [
            (rows[:1000], None),
            (rows[:1000], {"other": rows}),
            (rows.assign(value=named)[:1000], None),
        ],
        [],
    )
    for job in jobs * 2:  # The first round compiles.
        start = time.perf_counter()
        fit(*job).to_xarray(resolution=1 if len(seconds) >= 3 else 50)
        seconds.append(time.perf_counter() - start)
    ratios = [seconds[3], seconds[4] / seconds[3], seconds[5] / seconds[3]]
    show(
        "A fit and a million cells",
        [ratios],
        ["Plain, s", "A second variable, over that", "Eight classes"],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", default=["pairs", "classes", "speed"])
    parser.add_argument("--gstat", action=argparse.BooleanOptionalAction, default=True)
    arguments = parser.parse_args()
    covariates = pd.read_csv(arguments.data / "sets.csv", index_col="set")["covariates"].fillna("")

    def run(job) -> pd.DataFrame:
        paths = sorted(arguments.data.glob(f"{job.__name__}/*.parquet"))
        sets = [(e, covariates[f"{job.__name__}/{e.stem}"].split()) for e in paths]
        return in_parallel(
            job, [(*e, k, arguments.gstat) for e, k in itertools.product(sets, range(5))]
        )

    if "pairs" in arguments.parts:
        means = run(pairs).groupby(["case", "set"]).mean()
        rows = [
            (
                case,
                (e := means.loc[case])["coverage"].mean(),
                *(geometric(e["ours"] / e[k]) for k in ("plain", "gstat")),
            )
            for case in CASES
        ]
        show(
            "A second variable",
            rows,
            ["It is known at", "Coverage", "Score over the default without it", "Over gstat"],
        )
    if "classes" in arguments.parts:
        rows = []
        for name, part in run(classes).groupby("set"):
            by_class = (
                part.groupby("class")["covered"].agg(["mean", "size"]).query("size >= 30")["mean"]
            )
            losses = part[["ours", "plain"]].mean() / (
                part["gstat"].mean() if arguments.gstat else 1
            )
            rows.append(
                [
                    name,
                    *losses,
                    part["covered"].mean(),
                    by_class.mean(),
                    by_class.min(),
                    part["size"].mean(),
                ]
            )
        rows.append(["Geometric mean", *pd.DataFrame(rows).iloc[:, 1:].apply(geometric)])
        columns = [
            "Log loss over gstat",
            "Without covariates",
            "Coverage",
            "Of the mean class",
            "Of the worst",
            "Set size",
        ]
        show("Classes", rows, ["Set", *columns])
    if "speed" in arguments.parts:
        speed()
