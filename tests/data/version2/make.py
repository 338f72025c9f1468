"""How these fixtures were made. It ran once, with the package as of commit b4086ef.

Never run it with later code: the files stand for what users stored with that release.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray

FOLDER = Path(__file__).parent
sys.path.insert(0, str(FOLDER.parents[1]))

import stored  # noqa: E402
from fields import METRES, SOUTH, UTM, WEST, waves  # noqa: E402

import geoconformal as gc  # noqa: E402

Model = gc.ConformalKriging


def survey(places, **columns):
    """Rows at places in the unit square, with a smooth `field` and a noisy `zinc`."""
    field = waves(places, np.random.default_rng(1), 0.15, noise=0)
    noise = np.random.default_rng(2).normal(0, 0.25, len(field))
    x, y = (1000 * places + [WEST, SOUTH]).T
    return pd.DataFrame({"x": x, "y": y, "field": field + noise, **columns}).eval("zinc=50+5*field")


def cases():
    """By name: the settings, the rows, and the options of the fit."""
    import rioxarray  # noqa: F401

    rng = np.random.default_rng(0)
    plain = survey(rng.random((90, 2)), soil=["clay", "sand"] * 45, depth=rng.uniform(0, 3, 90))
    field, depth = plain["field"], plain["depth"]
    line, along = np.indices((6, 20)).reshape(2, -1)
    tracks = survey(np.c_[along / 20, line / 6 + rng.normal(0, 0.002, 120)], line=line)
    tracks["zinc"] += rng.normal(0, 2, 6)[line]
    station, step = np.indices((12, 14)).reshape(2, -1)
    dates = pd.Timestamp("2021-03-01") + pd.to_timedelta(step, "D")
    network = survey(rng.random((12, 2))[station], date=dates, down=step / 3)
    network["zinc"] += 4 * np.sin(step / 2)
    both = network.assign(date=dates[step % 7], down=step // 7 * 3.0)
    centres = (np.arange(20) + 0.5) * 50
    coords = {"y": SOUTH + 1000 - centres, "x": WEST + centres}
    slope = xarray.DataArray(np.arange(400.0).reshape(20, 20), coords, ("y", "x"))
    learned = {"covariates": {"soil": None, "depth": None, "slope": slope.rio.write_crs(UTM)}}
    skewed = np.exp(field / 2 + 2 * np.abs(depth - 1) + depth * rng.normal(0, 0.2, 90))
    written = np.select(
        [field < -0.6, field > 1.2], ["<0.55", ">3.3"], np.exp(field).round(3).astype(str)
    )
    with_depth = {"covariates": ["depth"]}
    return {
        "plain": (Model(), plain, {"unit": "mg/kg"}),
        "learned": (Model(), plain.assign(zinc=skewed), learned),
        "groups": (Model(), tracks, {"groups": "line"}),
        "lines": (Model(), tracks.drop(columns="line"), {}),
        "time": (Model(), network, {"time": "date"}),
        "z": (Model(), network.eval("zinc = exp(zinc / 9 - down / 3)"), {"z": "down"}),
        "both": (Model("lscp"), both, {"time": "date", "z": "down"}),
        "rain": (Model(), plain.assign(zinc=np.maximum(field + depth / 4, 0) ** 2), with_depth),
        "cover": (Model(), plain.assign(zinc=np.clip(50 + 50 * field, 0, 100)), {}),
        "counts": (Model(split=True), plain.assign(zinc=rng.poisson(np.exp(1.3 * field))), {}),
        "presence": (Model(), plain.assign(zinc=field + depth / 2 > 0.7), with_depth),
        "censored": (Model(), plain.assign(zinc=written), {}),
        "given": (Model("slscp", covariance=METRES, transform="log"), plain, with_depth),
        "regressor": (Model(trend=stored.Quadratic()), plain, with_depth),
    }


def main():
    models, notes, tables = {}, {}, []
    for name, (model, rows, options) in cases().items():
        models[name] = model.fit(rows.drop(columns="field"), "zinc", crs=UTM, **options)
        numbers = pd.to_numeric(rows["zinc"].astype(object), errors="coerce").dropna()
        values = some_of(numbers.astype(float))
        tables.append(stored.wider_answers(model, values).assign(model=name))
        notes[name] = {"values": values, "summary": model.summary().splitlines()}
        if name != "regressor":
            model.save(FOLDER / f"{name}.model")
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(model))
    pd.concat(tables).to_csv(FOLDER / "answers.csv", index=False, float_format="%.11g")
    (FOLDER / "models.json").write_text(json.dumps(notes, indent=1) + "\n")


def some_of(numbers):
    """A value of the model's own kind for each target."""
    return np.random.default_rng(3).choice(numbers, 26).round(3).tolist()


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
