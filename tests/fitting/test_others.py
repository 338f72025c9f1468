"""Covariates that were measured at points of their own."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from fields import SOUTH, UTM, WEST, allow, bands, coverage, read, waves
from margins import assert_covers

import geoconformal as gc
from geoconformal.cli.commands import main

XY = ["x", "y"]

pytestmark = allow("noise", "unsupported", "outliers")


def survey(seed=0, strength=1.0):
    """A cheap variable at 400 sites, a dear one at 80 of those, and both at 500 new places."""
    rng = np.random.default_rng(seed)
    points = rng.random((900, 2))
    cheap = waves(points, rng, 0.07, 0.3)
    dear = strength * cheap + 0.3 * waves(points, rng, 0.2, 0.5)
    x, y = (1000 * points + [WEST, SOUTH]).T
    rows = pd.DataFrame({"x": x, "y": y, "cheap": cheap, "dear": dear})
    return rows[:400].assign(dear=rows["dear"][:80]), rows[400:]


def fit(known, source=None):
    given = {"cheap": known if source is None else source}
    return gc.ConformalKriging().fit(known.dropna(), "dear", covariates=given, crs=UTM)


@pytest.fixture(scope="module")
def both():
    return fit(survey()[0])


def test_it_narrows_the_intervals_and_more_so_where_it_was_measured(both):
    known, new = survey()
    alone = gc.ConformalKriging().fit(known.dropna(), "dear", crs=UTM)
    widths = [
        e["width"].mean() for e in (alone.predict(new), both.predict(new[XY]), both.predict(new))
    ]
    assert widths[2] < 0.6 * widths[1] < 0.48 * widths[0]
    assert "cheap from 400 sites" in both.summary()


def test_each_target_uses_its_own_value_or_that_of_a_point_that_it_lies_on(both):
    known, new = survey()
    some = new.assign(cheap=new["cheap"].where(new.index % 2 == 0))
    found, kriged, own = (bands(both.predict(each)) for each in (some, new[XY], new))
    np.testing.assert_allclose(found, np.where(np.c_[some["cheap"].isna()], kriged, own), 1e-6)
    np.testing.assert_allclose(bands(both.predict(known[80:][XY])), bands(both.predict(known[80:])))


@pytest.mark.slow
def test_targets_with_and_without_it_are_covered_and_validation_does_not_flatter():
    shares = []
    for known, new in map(survey, range(20)):
        model = fit(known)
        found = [model.predict(each) for each in (new[XY], new)]
        shares.append([coverage(each, new["dear"]) for each in found])
        assert 0.7 < model.validate().mean_width / found[0]["width"].mean() < 1.4
    without_it, with_it = np.transpose(shares)
    assert_covers(with_it, most=0.912)
    # Where it must be kriged, 80 such surveys cover 0.885 on average.
    assert_covers(without_it, 0.885, most=0.912)


@pytest.mark.slow
def test_a_useless_one_costs_next_to_nothing():
    ratios = []
    for known, new in (survey(seed, strength=0) for seed in range(4)):
        models = fit(known), gc.ConformalKriging().fit(known.dropna(), "dear", crs=UTM)
        ratios.append(
            np.divide(*(each.validate(new.drop(columns="cheap")).interval_score for each in models))
        )
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


def test_any_source_gives_the_same_model_and_it_is_stored(both):
    known, new = survey()
    layer = gpd.GeoDataFrame(
        known[["cheap"]], geometry=gpd.points_from_xy(known.x, known.y), crs=UTM
    )
    layer.to_crs(4326).to_file("cheap.gpkg")
    for other in (
        fit(known, "cheap.gpkg"),
        gc.load(both.save("m")),
        pickle.loads(pickle.dumps(both)),
    ):
        for targets in new, new[XY]:
            np.testing.assert_allclose(
                bands(other.predict(targets)), bands(both.predict(targets)), atol=1e-3
            )


@allow("dropped")
def test_the_shell_takes_the_datas_own_file(both):
    survey()[0].to_csv("a.csv", index=False)
    command = f"raster a.csv a.tif --value dear --covariate cheap=a.csv --crs {UTM} --res 100"
    assert CliRunner().invoke(main, command).exit_code == 0
    np.testing.assert_allclose(
        read("a.tif"), read(both.to_raster("b.tif", resolution=100)), atol=1e-4
    )


def test_what_is_missing_or_cannot_combine_gets_its_way_out():
    known, new = survey()
    column = gc.ConformalKriging().fit(known.dropna(), "dear", covariates=["cheap"])
    with pytest.raises(gc.InputError, match=r"Or fit with covariates=\{'cheap': 'points\.csv'"):
        column.predict(new[XY])
    with pytest.raises(gc.InputError, match="cannot use a covariate that has points of its own"):
        gc.ConformalKriging("lscp").fit(known.dropna(), "dear", covariates={"cheap": known})
    with pytest.raises(gc.InputError, match="'cheap'"):
        fit(known, known.drop(columns="cheap"))
    with pytest.warns(gc.GeoconformalWarning, match="say next to nothing"):
        fit(known, known.assign(x=known["x"] + 50_000))
