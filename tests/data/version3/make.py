"""How these fixtures were made. It ran once, with the package as of commit 30cb2ed.

Never run it with later code: the files stand for what users stored with that release. That release
stored absolute paths, so the script ran in the made-up folder /home/analyst/survey.
"""

import json
import pickle
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray

FOLDER = Path(__file__).resolve().parent
sys.path.insert(0, str(FOLDER.parents[1]))

import stored  # noqa: E402
from fields import METRES, SOUTH, UTM, WEST, waves  # noqa: E402

import geoconformal as gc  # noqa: E402

Model = gc.ConformalKriging
WITH_USERS_CODE = "regressor", "score"


def survey(places, **columns):
    """Rows at places in the unit square, with a smooth `field` and a noisy `zinc`."""
    field = waves(places, np.random.default_rng(1), 0.15, noise=0)
    noise = np.random.default_rng(2).normal(0, 0.25, len(field))
    x, y = (1000 * places + [WEST, SOUTH]).T
    return pd.DataFrame({"x": x, "y": y, "field": field + noise, **columns}).eval("zinc=50+5*field")


def raster(values):
    centres = (np.arange(len(values)) + 0.5) * 1000 / len(values)
    coords = {"y": SOUTH + 1000 - centres, "x": WEST + centres}
    return xarray.DataArray(values, coords, ("y", "x"), name="zinc").rio.write_crs(UTM)


def cases():
    """By name: the settings, the data, and the options of the fit."""
    import rioxarray  # noqa: F401

    rng = np.random.default_rng(0)
    plain = survey(rng.random((60, 2)), soil=["clay", "sand"] * 30, depth=rng.uniform(0, 3, 60))
    field, depth = plain.pop("field"), plain["depth"]
    line, along = np.indices((6, 20)).reshape(2, -1)
    tracks = survey(np.c_[along / 20, line / 6 + rng.normal(0, 0.002, 120)], line=line)
    tracks["zinc"] += rng.normal(0, 2, 6)[line]
    station, step = np.indices((12, 16)).reshape(2, -1)
    dates = pd.Timestamp("2021-03-01") + pd.to_timedelta(step, "D")
    network = survey(rng.random((12, 2))[station], date=dates, down=step / 3)
    network["zinc"] += 4 * np.sin(2 * np.pi * step / 7) + rng.normal(0, 0.3, len(step))
    both = network.assign(date=dates[step % 8], down=step // 8 * 3.0)
    wide = network.assign(date=dates.astype(str)).pivot_table("zinc", ["x", "y"], "date")

    skewed = np.exp(field / 2 + 2 * np.abs(depth - 1) + depth * rng.normal(0, 0.2, 60))
    slope = raster(np.arange(400.0).reshape(20, 20))
    written = np.select(
        [field < -0.6, field > 1.2], ["<0.55", ">3.3"], np.exp(field).round(3).astype(str)
    )
    classes = pd.qcut(field, 3, ["peat", "loam", "gravel"]).astype(str)
    copper = survey(np.vstack([(plain[["x", "y"]] - [WEST, SOUTH]) / 1000, rng.random((40, 2))]))
    copper = copper.eval("copper = 9 + 2 * field")[["x", "y", "copper"]]
    cells = 50 + 5 * waves(np.indices((9, 9)).reshape(2, -1).T / 9, rng).reshape(9, 9)
    cells[3:5, 4:7] = np.nan

    # A laboratory's results, and a register that also lists another client's wells.
    wells = [f"MW-{k}" for k in range(60)]
    register = survey(rng.random((5, 2)), well=[f"OTHER-{k}" for k in range(5)])
    register = pd.concat([plain.assign(well=wells), register])[["well", "x", "y"]]
    register.assign(owner="Mrs Okafor").to_csv("register.csv", index=False)
    results = pd.DataFrame({"well": wells, "analyte": "Zn", "zinc": plain["zinc"].round(1)})
    results = results.assign(limit=44, flag=np.where(results["zinc"] < 44, "U", ""), by="Smithers")
    again = results[:20].assign(by="Miller", zinc=results["zinc"] + 0.5)
    results = pd.concat([results, again, results[:5].assign(analyte="Pb")], ignore_index=True)
    results.loc[40, "zinc"] = -9999
    results.to_csv("results.csv", index=False, sep=";", decimal=",", encoding="cp1250")
    laboratory = {
        "sites": "register.csv",
        "where": {"analyte": "Zn"},
        "censored": "flag",
        "detection_limit": "limit",
        "nodata": -9999,
        "decimal": ",",
        "encoding": "cp1250",
    }

    with_depth = {"covariates": ["depth"]}
    learned = {"covariates": {"soil": None, "depth": None, "slope": slope}}
    return {
        "plain": (Model(), plain.assign(owner="Mrs Okafor"), {"unit": "mg/kg"}),
        "skewed": (Model(), plain.assign(zinc=np.exp(2 * field)), {}),
        "learned": (Model(), plain.assign(zinc=skewed), learned),
        "on_disk": (Model(), plain, {"covariates": {"slope": stored.write_large_slope()}}),
        "groups": (Model(), tracks, {"groups": "line"}),
        "lines": (Model(), tracks.drop(columns="line"), {}),
        "time": (Model(), network, {"time": "date"}),
        "headings": (Model("gaussian"), wide.reset_index(), {"time": "headings"}),
        "z": (Model(), network.eval("zinc = exp(zinc / 9 - down / 3)"), {"z": "down"}),
        "both": (Model("lscp"), both, {"time": "date", "z": "down"}),
        "rain": (Model(), plain.assign(zinc=np.maximum(field + depth / 4, 0) ** 3), with_depth),
        "offset": (Model(), plain.assign(zinc=np.maximum(np.exp(2.5 * field) - 0.1, 0)), {}),
        "cover": (Model(), plain.assign(zinc=np.clip(50 + 50 * field, 0, 100)), {}),
        "counts": (Model(split=True), plain.assign(zinc=rng.poisson(np.exp(1.3 * field))), {}),
        "presence": (Model(), plain.assign(zinc=field + depth / 2 > 0.7), with_depth),
        "censored": (Model(), plain.assign(zinc=written), {}),
        "classes": (Model(), plain.assign(zinc=classes), with_depth),
        "second": (Model(), plain, {"covariates": {"copper": copper}}),
        "joined": (Model(), "results.csv", laboratory),
        "raster": (Model("gscp"), raster(cells), {}),
        "given": (Model("slscp", covariance=METRES, transform="log"), plain, with_depth),
        "regressor": (Model(trend=stored.Quadratic()), plain, with_depth),
        "score": (Model(gc.LSCP(12, stored.distance_from_median)), plain[:30], {}),
    }


def main():
    notes, tables = {}, []
    for name, (model, data, options) in cases().items():
        model.fit(data, "zinc", crs=UTM, **options)
        values = some_of(model.validate().points["zinc"])
        tables.append(stored.widest_answers(model, values).assign(model=name))
        notes[name] = {"values": values, "summary": model.summary().splitlines()}
        if name not in WITH_USERS_CODE:
            shutil.move(model.save(f"{name}.model"), FOLDER / f"{name}.model")
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(model))
    pd.concat(tables).to_csv(FOLDER / "answers.csv", index=False, float_format="%.11g")
    (FOLDER / "models.json").write_text(json.dumps(notes, indent=1) + "\n")


def some_of(entries):
    """A value of the model's own kind for each target."""
    numbers = pd.to_numeric(entries.astype(object), errors="coerce").dropna().astype(float)
    return (
        np.random.default_rng(3).choice(numbers.round(3) if len(numbers) else entries, 26).tolist()
    )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
