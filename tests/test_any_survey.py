"""Surveys of every kind through every output: no foreign traceback, and no NaN without a cause."""

import pickle
import warnings
from contextlib import suppress

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from fields import BANDS, SOUTH, UTM, WEST, north_up, read, waves, write_raster

import geoconformal as gc

SITES = [9, 10, 12, 17, 25, 31, 60, 140]
KINDS = {
    "normal": lambda field: 50 + 5 * field,
    "signed": lambda field: field,
    "skewed": lambda field: np.exp(2 * field),
    "huge": lambda field: 1e9 + field,
    "constant": lambda field: 0 * field + 5,
    "all zero": lambda field: 0 * field,
    "rain": lambda field: np.maximum(field, 0) ** 2,
    "presence": lambda field: 1.0 * (field > 0),
    "counts": lambda field: np.floor(np.exp(field)),
    "non-detects": lambda field: np.where(
        field < -0.4, "<0.67", np.exp(field).round(3).astype(str)
    ),
    "classes": lambda field: np.array(["clay", "sand", "peat"])[np.digitize(field, [-0.3, 0.3])],
}
DATES = pd.date_range("2021-01-01", periods=8)
HALVES = gpd.GeoSeries(
    [shapely.box(WEST + west, SOUTH, WEST + west + 500, SOUTH + 1000) for west in (0, 500)], crs=UTM
)


def random_survey(rng):
    """A table, the options that fit it, and those that say where and when to predict."""
    count, kind = rng.choice(SITES), rng.choice(list(KINDS))
    places = rng.random((count, 2))
    table = pd.DataFrame({"x": WEST + 1000 * places[:, 0], "y": SOUTH + 1000 * places[:, 1]})
    table["well"] = [f"W{number}" for number in range(count)]
    table["field"] = waves(places, rng, 0.3) + 4 * (np.arange(count) == 3) * (rng.random() < 0.3)
    options, at = {"crs": UTM}, {}
    if rng.random() < 0.4:
        table = table.merge(pd.DataFrame({"date": DATES[: rng.choice([2, 3, 8])]}), how="cross")
        options["time"], at["time"] = "date", "2021-01-02"
    if rng.random() < 0.25:
        table = table.merge(pd.DataFrame({"depth": [0.5, 1.5, 4]}), how="cross")
        options["z"], at["z"] = "depth", 1.0
    if rng.random() < 0.25:
        table["track"] = pd.qcut(table["y"], rng.choice([3, 6]), labels=False)
        options["groups"] = "track"
    if rng.random() < 0.4:
        cells = rng.integers(0, 3, (22, 22)) if rng.random() < 0.4 else rng.random((22, 22))
        grid = north_up(50, WEST - 50, SOUTH + 1050)
        options["covariates"] = {"soil": write_raster("soil.tif", cells.astype(float), grid)}
        options["categorical"] = ["soil"] * (cells.dtype.kind == "i")
    field = table.pop("field").to_numpy() + rng.normal(0, 0.1, len(table))
    table["value"] = KINDS[kind](field)
    unused = {"remark": np.nan, "note": "", "batch": "A", "reading": rng.random(len(table))}
    table = table.assign(**{name: each for name, each in unused.items() if rng.random() < 0.5})
    return table, options, at


def outputs(model, table, at):
    """Each output by its name, as a function that returns the numbers that must not be NaN."""
    points = table[["x", "y"]].head(4) + 7
    limit = pd.to_numeric(table["value"], errors="coerce").fillna(1).median() + 0.01
    grid = {"resolution": 200, **at}
    whole_period = {**at, "time": None, "period": "2021-01"}
    calls = {
        "predict": lambda: model.predict(points, **at)[BANDS[2:]],
        "chance": lambda: model.predict(points, exceeds=limit, **at).filter(like="p_gt"),
        "joint": lambda: model.predict(points, joint=True, **at)[BANDS[2:]],
        "simulate": lambda: model.simulate(points, 20, **at),
        "raster": lambda: read(model.to_raster("map.tif", **grid))[2:4, 1:-1, 1:-1],
        "xarray": lambda: model.to_xarray(bounds=HALVES.total_bounds, **grid)["width"],
        "mean": lambda: model.zonal_mean(HALVES, **at),
        "area": lambda: model.zonal_area(HALVES, limit, **at)[BANDS],
        "outlines": lambda: model.delineate(limit, **grid)["area"],
        "sites": lambda: model.suggest_sites(2, limit, **grid)["rank"],
        "validate": lambda: model.validate().coverage,
        "blocks": lambda: model.validate(block_size=400).coverage,
        "file": lambda: gc.load(model.save("a.model")).predict(points, **at)[BANDS[2:]],
        "pickle": lambda: pickle.loads(pickle.dumps(model)).predict(points, **at)[BANDS[2:]],
        "summary": lambda: len(model.summary()),
        "page": lambda: model.validate().report("check.html").stat().st_size,
        "report": lambda: gc.write_report(model, "r.html", zones=HALVES, **grid).stat().st_size,
    }
    if "time" in at:
        calls["period"] = lambda: model.zonal_mean(HALVES, **whole_period)[BANDS]
        calls["count"] = lambda: model.zonal_mean(HALVES, count_over=limit, **whole_period)[BANDS]
    return calls


def check_survey(seed, share_of_outputs):
    rng = np.random.default_rng(seed)
    table, options, at = random_survey(rng)
    table.to_csv("survey.csv", index=False)
    # The product's own errors and warnings are right answers to many of these surveys.
    with warnings.catch_warnings(action="ignore", category=gc.GeoconformalWarning):
        try:
            model = gc.ConformalKriging(threads=1).fit("survey.csv", "value", **options)
        except gc.GeoconformalError:
            return 0
        answered = 0
        for name, call in outputs(model, table, at).items():
            if rng.random() < share_of_outputs:
                with suppress(gc.GeoconformalError):
                    assert not pd.isna(np.asarray(call())).any(), (seed, name)
                    answered += 1
    return answered


def check_surveys(seeds, share_of_outputs, folder, monkeypatch):
    answered = 0
    for seed in seeds:
        (folder / str(seed)).mkdir()
        monkeypatch.chdir(folder / str(seed))
        answered += check_survey(seed, share_of_outputs)
    # Refusing everything would pass too.
    assert answered >= 5 * share_of_outputs * len(seeds)


def test_a_few_surveys(tmp_path, monkeypatch):
    check_surveys(range(6, 12), 0.2, tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(100, 160, 6))
def test_many_surveys(first, tmp_path, monkeypatch):
    check_surveys(range(first, first + 6), 0.6, tmp_path, monkeypatch)
