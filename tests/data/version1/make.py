"""How the wider fixtures were made. It ran once, with the package as of commit 4994b9e.

Never run it with later code: the files stand for what users stored with that release.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray

FOLDER = Path(__file__).parent
sys.path.insert(0, str(FOLDER.parents[1]))

import stored  # noqa: E402
from fields import METRES, SOUTH, UTM, WEST, waves, wells  # noqa: E402

import geoconformal as gc  # noqa: E402


def raster(values, cell):
    centres = (np.arange(len(values)) + 0.5) * cell
    coords = {"y": SOUTH + 1000 - centres, "x": WEST + centres}
    return xarray.DataArray(values, coords, ("y", "x"), name="zinc").rio.write_crs(UTM)


def main():
    import rioxarray  # noqa: F401

    rng = np.random.default_rng(0)
    data = wells(120).assign(soil=["clay", "sand"] * 60, depth=rng.uniform(0, 3, 120))
    data["zinc"] += 9 * np.abs(data["depth"] - 1) - 7
    data = data.set_axis(pd.Index([f"w{i}" for i in range(120)], name="well"))
    repeated = pd.concat([data, data[:15].assign(zinc=data["zinc"][:15] + 1)])
    slope = raster(np.arange(400.0).reshape(20, 20), 50)
    cells = 50 + 5 * waves(np.indices((12, 12)).reshape(2, -1).T / 12, rng).reshape(12, 12)
    cells[3:7, 4:9] = np.nan
    both = {"soil": None, "depth": None, "slope": slope}

    Model = gc.ConformalKriging
    saved = {
        "covariates": Model(transform="log").fit(repeated.to_crs(4326), "zinc", covariates=both),
        "bent": Model().fit(data, "zinc", covariates=["depth"]),
        "raster": Model().fit(raster(cells, 1000 / 12)),
        "split": Model(gc.SLSCP(), covariance=METRES + METRES, mean=50, split=True).fit(
            data, "zinc"
        ),
    }
    pickled = {
        "regressor": Model(trend=stored.Quadratic()).fit(data, "zinc", covariates=both),
        "score": Model(gc.LSCP(12, stored.distance_from_median)).fit(data[:40], "zinc"),
        "linear": Model("gscp", limits=(0, 90)).fit(data, "zinc", covariates=["depth"]),
        "smoothed": Model("slscp", covariance=METRES + METRES).fit(data[:60], "zinc"),
        "textbook": Model(gc.Gaussian(None), transform="sqrt").fit(raster(cells, 1000 / 12)),
    }
    for name, model in saved.items():
        model.save(FOLDER / f"{name}.model")

    models = {path.name: gc.load(path) for path in sorted(FOLDER.glob("*.model"))}
    models |= {f"{name}.pickle": model for name, model in pickled.items()}
    table = pd.concat(stored.answers(model).assign(file=name) for name, model in models.items())
    table.to_csv(FOLDER / "answers.csv", index=False, float_format="%.11g")
    summaries = {name: model.summary().splitlines() for name, model in models.items()}
    (FOLDER / "summaries.json").write_text(json.dumps(summaries, indent=1) + "\n")

    # Pickled after use, so that they also hold whatever a model caches.
    for name, model in pickled.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(model))


if __name__ == "__main__":
    main()
