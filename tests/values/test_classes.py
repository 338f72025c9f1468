"""Values that are classes."""

import json
import pickle
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from fields import SOUTH, UTM, WEST, allow, waves
from margins import assert_covers

import geoconformal as gc

NAMES = ["clay", "loam", "peat <i>", "sand"]
CHANCES = [f"p_{name}" for name in NAMES]

pytestmark = allow("unsupported")


def survey(seed=0, count=300, clusters=0):
    """Soil types, of which peat is rare and follows the wetness; at sites and at new places."""
    rng = np.random.default_rng(seed)
    points = rng.random((count + 1000, 2))
    if clusters:
        points[:count] = points[np.arange(count) % clusters] + rng.normal(0, 0.025, (count, 2))
    texture, wetness = waves(points, rng, 0.1, 0.4), rng.normal(size=len(points))
    cases = [
        wetness + rng.normal(0, 0.4, len(points)) > 1.4,
        *(texture > np.quantile(texture, e) for e in (0.7, 0.4)),
    ]
    x, y = (1000 * points + [WEST, SOUTH]).T
    rows = pd.DataFrame({"x": x, "y": y, "wet": wetness})
    rows["soil"] = np.select(cases, ["peat <i>", "clay", "loam"], "sand")
    return rows[:count], rows[count:]


def fit(rows, **options):
    return gc.ConformalKriging().fit(rows, "soil", crs=UTM, **options)


@pytest.fixture(scope="module")
def soils():
    return fit(survey()[0])


def test_the_results_agree_with_each_other_and_sets_grow_with_the_level(soils):
    new = survey()[1]
    found, surer = soils.predict(new), soils.predict(new, level=0.98)
    assert list(found.columns[4:]) == ["prediction", "classes", "width", *CHANCES]
    np.testing.assert_allclose(found[CHANCES].sum(axis=1), 1)
    assert found["prediction"].tolist() == [NAMES[k] for k in found[CHANCES].to_numpy().argmax(1)]
    assert found["classes"].map(len).tolist() == found["width"].tolist()
    rows = zip(found["prediction"], found["classes"], surer["classes"], strict=True)
    assert all({best} <= set(some) <= set(more) for best, some, more in rows)
    assert np.mean(found["prediction"] == new["soil"]) > 0.55


@pytest.mark.slow
@pytest.mark.parametrize("clusters", [0, 25])
def test_the_sets_cover_overall_and_for_a_rare_class(clusters):
    checks = [
        fit(known).validate(new) for known, new in (survey(k, 400, clusters) for k in range(20))
    ]
    assert_covers([each.coverage for each in checks], most=0.91)
    assert np.mean([each.by_class["coverage"]["peat <i>"] for each in checks]) > 0.75


def test_a_covariate_tells_its_class_and_the_chances_are_calibrated(soils):
    known, new = survey()
    found, is_peat = fit(known, covariates=["wet"]).predict(new), new["soil"] == "peat <i>"
    assert (
        found["p_peat <i>"][is_peat].mean()
        > 0.5
        > 2 * soils.predict(new)["p_peat <i>"][is_peat].mean()
    )
    assert found[CHANCES].max(axis=1).mean() == pytest.approx(
        np.mean(found["prediction"] == new["soil"]), abs=0.06
    )


def test_codes_row_order_and_storage_change_nothing(soils):
    known, new = survey()
    coded = known.assign(soil=known["soil"].map({name: 10 + k for k, name in enumerate(NAMES)}))
    models = fit(coded, categorical=["soil"]), fit(known[::-1]), gc.load(soils.save("m"))
    for other in *models, pickle.loads(pickle.dumps(soils)):
        np.testing.assert_allclose(
            other.predict(new).iloc[:, -5:], soils.predict(new).iloc[:, -5:], atol=1e-6
        )


def test_a_raster_has_the_classes_with_their_names_and_the_chances_on_request(soils):
    with rasterio.open(soils.to_raster("a.tif", resolution=100, extras=["chances"])) as file:
        assert file.descriptions == ("prediction", "width", *CHANCES)
        assert json.loads(file.tags()["classes"]) == NAMES
        found = soils.predict(np.transpose(file.xy(np.arange(10), np.arange(10))))
        assert [NAMES[int(k)] for k in file.read(1).diagonal()] == found["prediction"].tolist()
    assert 'label="peat &lt;i&gt;"' in Path("a.qml").read_text("utf-8")
    dataset = soils.to_xarray(resolution=100, chunks=4)
    assert list(dataset.compute()) == ["prediction", "width"]
    assert dataset["prediction"].attrs["flag_meanings"] == "clay loam peat_i sand"
    assert gc.plot_map("a.tif").get_legend().get_texts()[0].get_text() == "clay"
    back = gpd.read_file(gc.write_points(found, "b.gpkg"))
    assert back["classes"].tolist() == ["; ".join(each) for each in found["classes"]]


def test_validation_counts_by_class_and_an_unseen_class_is_a_miss(soils):
    new = survey()[1]
    new.loc[new.index[:10], "soil"] = "rock"
    check, found = soils.validate(new), soils.predict(new)
    covered = pd.Series(
        [a in b for a, b in zip(new["soil"], found["classes"], strict=True)], new.index
    )
    assert check.by_class["coverage"].to_dict() == pytest.approx(
        covered.groupby(new["soil"]).mean().to_dict()
    )
    assert check.accuracy == np.mean(found["prediction"] == new["soil"])
    assert (check.mean_width, len(check.uncovered)) == (found["width"].mean(), np.sum(~covered))
    assert check.uncovered["soil"].iloc[0] == "rock"
    assert "accuracy" in str(pickle.loads(pickle.dumps(check)))
    assert "peat &lt;i&gt;" in check.report("a.html").read_text("utf-8")
    assert 0.8 < soils.validate(block_size=250).coverage < 0.97


def test_a_zones_shares_add_up_and_are_near_the_true_ones(soils):
    (zone,) = soils.zonal_mean(shapely.box(WEST, SOUTH, WEST + 1000, SOUTH + 1000)).to_dict(
        "records"
    )
    assert sum(zone[each] for each in CHANCES) == pytest.approx(1)
    assert zone["prediction"] == "sand"
    for name, share in survey()[1]["soil"].value_counts(normalize=True).items():
        assert zone[f"lower_{name}"] - 0.03 < share < zone[f"upper_{name}"] + 0.03
        assert 0.02 < zone[f"upper_{name}"] - zone[f"lower_{name}"] < 0.15


def test_what_is_no_class_or_cannot_take_one_gets_its_reason(soils):
    known = survey()[0]
    for call, reason in [
        (lambda: fit(known.assign(soil=[f"pit {k}" for k in range(300)])), "look like identifiers"),
        (lambda: fit(known.assign(soil="clay"), categorical=["soil"]), "only the class 'clay'"),
        (lambda: fit(known.assign(soil=["lost", "dry", "4.5"] * 100)), "not a number.*categorical"),
        (lambda: gc.ConformalKriging("lscp").fit(known, "soil"), "method='lscp' cannot take"),
        (lambda: soils.predict(known, exceeds=[1]), "needs a quantity"),
        (lambda: soils.simulate(known), "needs a quantity"),
        (lambda: soils.zonal_area("hull", 1), "needs a quantity"),
    ]:
        with pytest.raises(gc.InputError, match=reason):
            call()
