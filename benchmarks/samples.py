"""How many samples a map needs: the coverage and the width from random surveys of each size.

python benchmarks/samples.py DATA_FOLDER [--repeats 50]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from maps import as_points, read
from tables import in_parallel, score, show

import geoconformal as gc

SIZES, TESTED = [10, 20, 30, 50, 100, 300, 1000], 3000


def trial(path: Path, size: int, repeat: int) -> pd.DataFrame:
    raster, rng = read(path), np.random.default_rng([size, repeat])
    points = as_points(raster, rng.choice(raster.size, size + TESTED, replace=False))
    found = gc.ConformalKriging(threads=1).fit(points[:size], "value").predict(points[size:])
    coverage = score(found, points["value"][size:])["coverage"].mean()
    return pd.DataFrame({"size": [size], "coverage": coverage, "width": found["width"].mean()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=50)
    arguments = parser.parse_args()
    paths = sorted((arguments.data / "rasters").glob("*.tif"))
    tasks = [(path, size, k) for path in paths for size in SIZES for k in range(arguments.repeats)]
    rows = [
        [
            size,
            part["coverage"].mean(),
            *part["coverage"].quantile([0.05, 0.95]),
            part["width"].mean(),
        ]
        for size, part in in_parallel(trial, tasks).groupby("size")
    ]
    show("Sample sizes", rows, ["samples", "coverage", "5% of maps under", "5% over", "mean width"])
