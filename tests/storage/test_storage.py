"""Model files and pickles."""

import inspect
import io
import json
import pickle
import tracemalloc
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fields import BANDS, METRES, allow, north_up, quick, wells, write_raster
from sklearn.base import clone
from sklearn.linear_model import Ridge

import geoconformal as gc
from geoconformal.storage.records import _RECORDS

TARGETS = wells(40, seed=1).assign(soil="clay")


def rewritten(path, **entries):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile("changed", "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, entries.get(name, old.read(name)))
    return "changed"


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "gscp", "split": True, "covariance": "variogram"},
        {"method": gc.SLSCP(kernel="uniform"), "transform": "log", "limits": (0, None)},
        {"method": gc.LSCP(20, "absolute"), "covariance": METRES + METRES, "mean": 0},
        {"method": gc.Gaussian(None)},
    ],
    ids=str,
)
def test_a_model_comes_back_the_same(settings):
    data = (
        wells()
        .to_crs(4326)
        .assign(soil=["clay", "sand"] * 75)
        .set_axis([f"w{i}" for i in range(150)])
    )
    raster = write_raster("slope.tif", np.arange(400.0).reshape(20, 20))
    model = gc.ConformalKriging(**settings).fit(
        data, "zinc", covariates={"soil": None, "slope": raster}
    )
    model.save("zinc.model")
    Path(raster).unlink()
    for copy in (gc.load("zinc.model"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(
            copy.predict(TARGETS, exceeds=[50]),
            model.predict(TARGETS, exceeds=[50]),
            check_exact=True,
        )
        pd.testing.assert_frame_equal(copy.validate().points[BANDS], model.validate().points[BANDS])
        assert copy.summary() == model.summary()


@allow("noise")
def test_a_model_of_a_raster_keeps_its_grid():
    model = quick(write_raster("in.tif", np.random.default_rng(0).random((9, 11))))
    copy = gc.load(model.save("model"))
    assert (
        copy.to_raster("a.tif", observed="keep").read_bytes()
        == model.to_raster("b.tif", observed="keep").read_bytes()
    )


def test_newer_cut_and_foreign_files_are_refused(model):
    whole = model.save("model").read_bytes()
    header = json.loads(zipfile.ZipFile("model").read("model.json"))
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        gc.load(rewritten("model", **{"model.json": json.dumps(header | {"version": 99})}))
    flipped = bytes(byte ^ (i == len(whole) // 2) for i, byte in enumerate(whole))
    for content, message in (
        (whole[:-30], "cut short"),
        (flipped, "damaged"),
        (b"", "not a geoconformal"),
        (pickle.dumps(model), "not a geoconformal"),
    ):
        Path("bad").write_bytes(content)
        with pytest.raises(gc.GeoconformalError, match=message):
            gc.load("bad")


class Trap:
    def __reduce__(self):
        return Path("sprung").touch, ()


def test_loading_runs_no_code(model):
    buffer = io.BytesIO()
    np.save(buffer, np.array([Trap()]), allow_pickle=True)
    with pytest.raises(ValueError, match="damaged"):
        gc.load(rewritten(model.save("model"), **{"0.npy": buffer.getvalue()}))
    assert not Path("sprung").exists()


@pytest.mark.parametrize(
    "settings", [{"trend": Ridge()}, {"method": gc.LSCP(score=np.subtract)}], ids=["trend", "score"]
)
def test_users_code_cannot_be_saved_but_can_be_pickled(settings):
    model = gc.ConformalKriging(**settings).fit(
        wells().assign(a=np.arange(150)), "zinc", covariates=["a"]
    )
    with pytest.raises(gc.GeoconformalError, match="pickle instead"):
        model.save("model")
    assert not list(Path().iterdir())
    assert pickle.loads(pickle.dumps(model)).summary() == model.summary()


def test_pickles_name_no_private_class(model):
    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(name if module.startswith("geoconformal") else None)
            return super().find_class(module, name)

    named, check, contour = set(), model.validate(), model.plausibility(TARGETS[:1])
    unfitted = gc.ConformalKriging(gc.LSCP(20), covariance=METRES + METRES)
    unfitted.remark = "mine"
    copies = Watcher(io.BytesIO(pickle.dumps([model, unfitted]))).load()
    assert named == {None, "ConformalKriging"}
    copies += pickle.loads(pickle.dumps([check, contour]))
    assert list(map(repr, copies)) == list(map(repr, [model, unfitted, check, contour]))
    assert copies[1].remark == "mine"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"fold_coefficients"',
            '"other_coefficients"',
            "its width model lacks or adds the key 'fold_coefficients'",
        ),
        ('"record": "space",', '"record": "space", "tilt": 1,', "adds the key 'tilt'"),
        ('"record": "width model"', '"record": "calibration"', "damaged"),
    ],
)
def test_a_record_with_other_keys_than_its_own_is_refused(model, old, new, message):
    text = zipfile.ZipFile(model.save("model")).read("model.json").decode()
    with pytest.raises(gc.InputError, match=message):
        gc.load(rewritten("model", **{"model.json": text.replace(old, new)}))


def test_every_field_of_a_stored_class_has_a_key():
    not_stored = {"derived covariate": {"categories", "source", "circle", "is_around", "dates"}}
    for name, (kind, keys) in _RECORDS.items():
        arguments = set(inspect.signature(kind).parameters) - not_stored.get(name, set())
        assert {key.split("=")[-1] for key in keys.split()} == arguments


def npy_header(shape, descr="<f8"):
    buffer = io.BytesIO()
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("entry", "content", "message"),
    [
        ("model.json", lambda: b" " * 40_000_000, "description is over the limit of 16 MiB"),
        ("model.json", lambda: b"[" * 100_000, "damaged"),
        ("0.npy", lambda: npy_header((10**12,)), "does not hold what it declares"),
        ("0.npy", lambda: npy_header((10**12,), "<U0"), "does not hold what it declares"),
        ("0.npy", lambda: npy_header((10**7,)) + bytes(8 * 10**7), "over 300 times its size"),
        ("0.npy", lambda: npy_header((3,)) + bytes(24), "do not fit together"),
    ],
)
def test_a_file_that_claims_too_much_is_refused_in_little_memory(model, entry, content, message):
    path = rewritten(model.save("model"), **{entry: content()})
    tracemalloc.start()
    with pytest.raises(gc.InputError, match=message):
        gc.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_the_most_compressible_model_is_within_the_limits():
    values = np.zeros((2000, 2000))
    values[:1000] = 1
    covariates = {name: write_raster("c.tif", values, north_up(0.5)) for name in "abcd"}
    assert (
        "a, b, c, d" in gc.load(quick(wells(), "zinc", covariates=covariates).save("m")).summary()
    )


def test_any_damage_gives_our_error_or_the_same_model(model):
    whole, rng = model.save("model").read_bytes(), np.random.default_rng(0)
    for position in [*rng.integers(0, len(whole), 60), *rng.integers(-3000, 0, 120)]:
        damaged = bytearray(whole)
        damaged[position] ^= rng.integers(1, 256)
        Path("bad").write_bytes(damaged)
        with suppress(gc.InputError):
            assert gc.load("bad").predict(TARGETS).equals(model.predict(TARGETS))


class Doubled(gc.Matern):
    def __call__(self, distance):
        return super().__call__(2 * np.asarray(distance))


@dataclass(frozen=True)
class Labelled(gc.LSCP):
    label: str = ""


class Tagged(gc.ConformalKriging):
    def __init__(self, tag="a", **settings):
        super().__init__(**settings)
        self.tag = tag

    def __getstate__(self):
        return dict(vars(self))


def test_users_subclasses_and_attributes_survive_a_pickle():
    settings = {"method": Labelled(20, label="b"), "covariance": METRES + Doubled(0, 9, 300, 1)}
    for model in (gc.ConformalKriging(**settings), Tagged("z", **settings)):
        copy = pickle.loads(pickle.dumps(model.fit(wells(), "zinc")))
        assert (copy.method_, copy.covariance_) == (model.method_, model.covariance_)
        assert copy.predict(TARGETS).equals(model.predict(TARGETS))
        with pytest.raises(gc.InputError, match="your own code"):
            model.save("model")
    assert (clone(model).tag, clone(model).method) == ("z", settings["method"])


def test_any_index_can_be_saved():
    data = wells().set_axis(pd.MultiIndex.from_product([["a", "b"], range(75)]))
    assert gc.load(quick(data, "zinc").save("model")).validate().points.index[1] == "('a', 1)"
