"""Other tools, run on the same data: four that krige, crepes, GPBoost and a quantile forest."""

import os
import shutil
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

_READ = """
suppressMessages({library(sp); library(gstat)})
read <- function(name, columns) {
  numbers <- readBin(name, "double", file.size(name) / 8)
  frame <- setNames(as.data.frame(matrix(numbers, ncol = length(columns), byrow = TRUE)), columns)
  coordinates(frame) <- ~x + y
  frame
}
data <- read("data", c("x", "y", "value"))
targets <- read("targets", c("x", "y"))
"""
_TIMED = """
model <- vgm(3, "Exp", 100, 0.25)
seconds <- system.time(krige(value ~ 1, data, targets, model, nmax = 32, debug.level = 0))
writeBin(as.double(seconds[["elapsed"]]), "result")
"""
_BLOCKS = """
square <- function(i) {
  corners <- cbind(c(-1, -1, 1, 1, -1), c(-1, 1, 1, -1, -1)) * side / 2
  Polygons(list(Polygon(sweep(corners, 2, targets@coords[i, ], "+"))), i)
}
if (polygons) targets <- SpatialPolygons(lapply(seq_along(targets), square))
block <- if (polygons) numeric(0) else c(side, side)
set.seed(1)
seconds <- system.time(kriged <- krige(
  value ~ 1, data, targets, vgm(3, "Exp", 100, 0.25), nmax = nmax, block = block, debug.level = 0
))
writeBin(c(kriged$var1.pred, sqrt(kriged$var1.var), seconds[["elapsed"]]), "result")
"""
_AUTOMATIC = """
set.seed(1)
some <- data[sample(length(data), min(length(data), 20000)), ]
points <- variogram(value ~ 1, some)
with_ranges <- function(fit.ranges) {
  model <- fit.variogram(points, vgm(NA, c("Exp", "Sph"), NA, NA), fit.ranges = fit.ranges)
  krige(value ~ 1, data, targets, model, nmax = 32, debug.level = 0)
}
# Where the fit of the range fails, gstat's first guess of it stands.
kriged <- tryCatch(with_ranges(TRUE), error = function(e) with_ranges(FALSE))
writeBin(c(kriged$var1.pred, sqrt(pmax(kriged$var1.var, 0))), "result")
"""


@cache
def has_gstat() -> bool:
    command = ["Rscript", "-e", "library(gstat)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def _run_r(script: str, points: np.ndarray, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.column_stack([points, values]).astype(float).tofile(folder / "data")
        np.asarray(targets, float).tofile(folder / "targets")
        (folder / "job.R").write_text(_READ + script)
        serial = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        subprocess.run(
            ["Rscript", "job.R"], cwd=folder, env=serial, check=True, capture_output=True
        )
        return np.fromfile(folder / "result")


def gstat_seconds(points: np.ndarray, values: np.ndarray, targets: np.ndarray) -> float:
    """The time of `krige` alone, at 32 neighbours with a given exponential covariance."""
    return float(_run_r(_TIMED, points, values, targets)[0])


def gstat_blocks(points, values, middles, side: float, neighbors: int, polygons: bool) -> tuple:
    """The means of squares, their standard errors, and the time of `krige` alone."""
    settings = f"side <- {side}; nmax <- {neighbors}; polygons <- {int(polygons)}"
    found = _run_r(settings + _BLOCKS, points, values, middles)
    return *found[:-1].reshape(2, -1), float(found[-1])


def pykrige_seconds(points, values, x, y, neighbors: int | None, backend: str) -> float:
    """The time of `execute` alone, with the same covariance."""
    from pykrige.ok import OrdinaryKriging

    covariance = {"psill": 3, "range": 300, "nugget": 0.25}
    kriging = OrdinaryKriging(*points.T, values, "exponential", covariance)
    with threadpool_limits(1):
        start = time.perf_counter()
        kriging.execute("grid", x, y, backend=backend, n_closest_points=neighbors)
        return time.perf_counter() - start


def krigekit_seconds(points: np.ndarray, values: np.ndarray, targets: np.ndarray) -> float:
    """The time of predicting, with the same covariance and neighbours."""
    from krigekit import ordinary_kriging

    covariance = {"vtype": "exp", "nugget": 0.25, "sill": 3, "a_major": 300}
    start = time.perf_counter()
    ordinary_kriging(points, values, targets, covariance, nmax=32, nthread=1)
    return time.perf_counter() - start


def boitata_seconds(points: np.ndarray, values: np.ndarray, targets: np.ndarray) -> float:
    """Likewise. The process must not have used boitata before, since its threads are set once."""
    os.environ["RAYON_NUM_THREADS"] = "1"
    from boitata import OrdinaryKriging, Search, Variogram

    variogram = Variogram([("exponential", 3, 300)], nugget=0.25)
    search = Search(2 * np.ptp(points), max_samples=32)
    kriging = OrdinaryKriging(variogram, search).fit(points, values)
    start = time.perf_counter()
    kriging.predict(targets, return_variance=True)
    return time.perf_counter() - start


def gstat_intervals(train: pd.DataFrame, test: pd.DataFrame, level: float) -> dict:
    """Gaussian intervals, from the variogram that gstat fits by itself and 32 neighbours."""
    from scipy import stats

    found = _run_r(_AUTOMATIC, train[["x", "y"]], train["value"], test[["x", "y"]].to_numpy())
    prediction, deviation = found.reshape(2, -1)
    half = stats.norm.ppf((1 + level) / 2) * deviation
    return {"lower": prediction - half, "upper": prediction + half}


def forest_intervals(train: pd.DataFrame, test: pd.DataFrame, level: float) -> dict:
    """Split conformal intervals from crepes, round a random forest on the coordinates."""
    from crepes import WrapRegressor
    from sklearn.ensemble import RandomForestRegressor

    train = train.sample(min(len(train), 200_000), random_state=0)
    points, values, cut = train[["x", "y"]].to_numpy(), train["value"].to_numpy(), len(train) // 4
    model = WrapRegressor(RandomForestRegressor(50, min_samples_leaf=2, random_state=0))
    model.fit(points[cut:], values[cut:])
    model.calibrate(points[:cut], values[:cut])
    lower, upper = model.predict_int(test[["x", "y"]].to_numpy(), confidence=level, seed=0).T
    return {"lower": lower, "upper": upper}


def gpboost_intervals(train: pd.DataFrame, test: pd.DataFrame, level: float, covariates=()) -> dict:
    """Gaussian intervals from GPBoost's Vecchia process, with a linear trend in any covariates."""
    import gpboost
    from scipy import stats

    names = list(covariates)
    standard = [(each[names] - train[names].mean()) / train[names].std() for each in (train, test)]
    known, wanted = (np.column_stack([np.ones(len(each)), each]) for each in standard)
    model = gpboost.GPModel(
        gp_coords=train[["x", "y"]].to_numpy(),
        cov_function="exponential",
        gp_approx="vecchia",
        num_parallel_threads=1,
    )
    model.fit(y=train["value"].to_numpy(), X=known)
    found = model.predict(
        gp_coords_pred=test[["x", "y"]].to_numpy(), X_pred=wanted, predict_var=True
    )
    half = stats.norm.ppf((1 + level) / 2) * np.sqrt(found["var"])
    return {"lower": found["mu"] - half, "upper": found["mu"] + half}


def quantile_forest_intervals(
    train: pd.DataFrame, test: pd.DataFrame, level: float, covariates=()
) -> dict:
    """The quantiles of a forest on the coordinates, their two diagonals and any covariates."""
    from quantile_forest import RandomForestQuantileRegressor

    def inputs(frame: pd.DataFrame) -> np.ndarray:
        x, y = frame["x"], frame["y"]
        return np.column_stack([x, y, x + y, x - y, frame[list(covariates)]])

    forest = RandomForestQuantileRegressor(
        100, min_samples_leaf=3, max_features=0.5, random_state=0
    )
    forest.fit(inputs(train), train["value"].to_numpy())
    lower, upper = forest.predict(inputs(test), quantiles=[(1 - level) / 2, (1 + level) / 2]).T
    return {"lower": lower, "upper": upper}
