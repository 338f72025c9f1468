"""Every model that a release stored opens, and gives about the answers that it gave."""

import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import stored
from fields import DATA, METRES, allow, bands

import geoconformal as gc

VERSION1 = DATA / "version1"
ANSWERS = pd.read_csv(VERSION1 / "answers.csv")
SUMMARIES = json.loads((VERSION1 / "summaries.json").read_text())
VERSION2 = DATA / "version2"
ANSWERS2 = pd.read_csv(VERSION2 / "answers.csv")
MODELS2 = json.loads((VERSION2 / "models.json").read_text())
VERSION3 = DATA / "version3"
ANSWERS3 = pd.read_csv(VERSION3 / "answers.csv")
MODELS3 = json.loads((VERSION3 / "models.json").read_text())


def open_stored(name, folder=VERSION1):
    path = folder / name
    if path.suffix != ".model" and int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("the pickles hold frames of pandas 3, which older pandas cannot open")
    return gc.load(path) if path.suffix == ".model" else pickle.loads(path.read_bytes())


def assert_same_answers(model, found, expected):
    """Check a stored model's answers. Today's corrections move those of the default a little."""
    found, expected = found.reset_index(drop=True), expected.reset_index(drop=True)
    expected = expected[found.columns].astype(found.dtypes.to_dict())
    if "distance" in found:
        np.testing.assert_allclose(found["distance"], expected["distance"], rtol=1e-6)
    summary, questions = model.summary(), found["question"]
    if "prediction" in found and "Adaptive" not in summary:
        # A left-out site's score ties with its own, so rounding ranks it. Draws have new seeds.
        is_exact = ~questions.isin(["zones", "draws"])
        expected.loc[questions == "leave-out", "plausibility"] = found["plausibility"]
        exact = (e[is_exact].drop(columns="supported", errors="ignore") for e in (found, expected))
        pd.testing.assert_frame_equal(*exact, rtol=1e-6, atol=1e-6)
    if "prediction" in found:
        # Beyond a covariate's range, or its tested distance, an interval is now far wider.
        is_compared = (questions != "far") & (found.get("supported", 1) != 0)
        # Under a detection limit, a lower bound now falls towards the floor.
        names = ["upper", "prediction", *["lower"] * ("censored" not in summary)]
        width = expected["width"].mean()
        off = (found[names] - expected[names])[is_compared].abs() / width
        assert off.median().max() <= 0.02
        # The least change may move a whole number's bound by one.
        assert off.quantile(0.8).max() <= 0.1 + ("whole numbers" in summary) / width
    chances = found[questions != "draws"].filter(regex="first|second|p_gt")
    assert not ((chances - expected[chances.columns]).abs().mean() > 0.04).any()
    assert found.drop(columns="question").isna().equals(expected.drop(columns="question").isna())


def assert_same_summary(model, lines):
    def lasting(lines):
        changed = "  note", "  supported", "  covariates", "  widths", "  few samples"
        return [" ".join(line.split()) for line in lines if not line.startswith(changed)]

    assert lasting(model.summary().splitlines())[: len(lasting(lines))] == lasting(lines)


def assert_answers(model, name):
    assert_same_answers(model, stored.answers(model), ANSWERS[ANSWERS["file"] == name])


@pytest.mark.parametrize("name", SUMMARIES)
@allow("negative", "unsupported")
def test_version_1_models_give_the_answers_that_they_gave(name):
    model = open_stored(name)
    assert_answers(model, name)
    assert_same_summary(model, SUMMARIES[name])


@pytest.mark.parametrize("name", SUMMARIES)
@allow("negative", "unsupported")
def test_version_1_models_can_be_stored_again(name):
    model = open_stored(name)
    if name.endswith(".model"):
        assert_answers(gc.load(model.save("again.model")), name)
    else:
        assert_answers(pickle.loads(pickle.dumps(model)), name)


@pytest.mark.parametrize("name", ["adaptive", "slscp", "gscp", "lscp", "gaussian"])
@allow("unsupported")
def test_version_1_files_predict_what_they_did_at_the_default_level(name):
    expected = pd.read_csv(VERSION1 / "expected.csv").query("model == @name")
    found = gc.load(VERSION1 / f"{name}.model").predict(expected[["x", "y", "soil"]])
    allowed = 0.05 * expected["width"].mean() * (name == "adaptive")
    np.testing.assert_allclose(bands(found), bands(expected), rtol=1e-7, atol=allowed)


def test_version_1_models_keep_their_rows_settings_and_grid():
    assert open_stored("covariates.model").validate().points.index[:2].tolist() == ["w0", "w1"]
    assert {"soil", "depth"} <= set(open_stored("regressor.pickle").validate().points.columns)
    split = open_stored("split.model")
    assert (split.split, split.mean, split.covariance) == (True, 50, METRES + METRES)
    assert split.method_.bandwidth in split.bandwidth_search_["bandwidth"].tolist()
    assert open_stored("raster.model").to_xarray(observed="keep")["width"].shape == (12, 12)


def assert_wider_answers(model, name):
    found = stored.wider_answers(model, MODELS2[name]["values"])
    assert_same_answers(model, found, ANSWERS2[ANSWERS2["model"] == name])
    assert_same_summary(model, MODELS2[name]["summary"])


@pytest.mark.parametrize(
    "name", [path.name for end in ("model", "pickle") for path in sorted(VERSION2.glob(f"*.{end}"))]
)
@pytest.mark.filterwarnings("ignore::geoconformal.GeoconformalWarning")
def test_version_2_models_give_the_answers_that_they_gave_and_can_be_stored_again(name):
    model, (kind, suffix) = open_stored(name, VERSION2), name.split(".")
    assert_wider_answers(model, kind)
    again = gc.load(model.save(name)) if suffix == "model" else pickle.loads(pickle.dumps(model))
    assert_wider_answers(again, kind)


def assert_widest_answers(model, name):
    found = stored.widest_answers(model, MODELS3[name]["values"])
    assert_same_answers(model, found, ANSWERS3[ANSWERS3["model"] == name])


@pytest.mark.parametrize(
    "name",
    [
        # A user's own score takes a search for each quantile of each point in a zone.
        pytest.param(path.name, marks=[pytest.mark.slow] if path.stem == "score" else [])
        for end in ("model", "pickle")
        for path in sorted(VERSION3.glob(f"*.{end}"))
    ],
)
@pytest.mark.filterwarnings("ignore::geoconformal.GeoconformalWarning")
def test_version_3_models_give_the_answers_that_they_gave_and_can_be_stored_again(name):
    model, (kind, suffix) = open_stored(name, VERSION3), name.split(".")
    assert_widest_answers(model, kind)
    assert_same_summary(model, MODELS3[kind]["summary"])
    again = gc.load(model.save(name)) if suffix == "model" else pickle.loads(pickle.dumps(model))
    assert_widest_answers(again, kind)


OPEN_ONE = """
import multiprocessing, pickle, sys
import numpy, pandas, pyproj, rasterio, geopandas, numba  # So that each child starts quickly.

def open_one(path):
    assert not any(name.startswith("geoconformal") for name in sys.modules)
    with open(path, "rb") as file:
        assert "ConformalKriging" in pickle.load(file).summary()

with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
    pool.map(open_one, sys.argv[1:], chunksize=1)
"""


@pytest.mark.slow
def test_each_pickle_opens_in_a_process_that_has_opened_nothing_else():
    paths = sorted(DATA.glob("version*/*.pickle"))
    assert len(paths) > 30
    command = [sys.executable, "-c", OPEN_ONE, *paths]
    subprocess.run(command, check=True, env=os.environ | {"PYTHONPATH": str(DATA.parent)})
