"""Means and counts over a period."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from fields import allow, bands, coverage, waves
from margins import assert_covers

import geoconformal as gc

pytestmark = allow("unsupported", "outliers")


def network(seed=0, stations=40, new=0):
    """Every day of April at some stations, and whether the station was out for ten days then."""
    rng = np.random.default_rng(seed)
    station, day = np.indices((stations + new, 30)).reshape(2, -1)
    places = rng.random((stations + new, 2))
    values = 30 + 4 * waves(places, rng, 0.25, 0.3)[station] + 6 * np.sin(day / 5)
    x, y = (1000 * places[station] + 500).T
    date = pd.Timestamp("2005-04-01") + pd.to_timedelta(day, "D")
    rows = {"x": x, "y": y, "date": date, "pm": values + rng.normal(0, 2, len(day))}
    is_out = ((day + rng.integers(30, size=stations + new)[station]) % 30 < 10) & (station > 0)
    return pd.DataFrame(rows).assign(station=station, is_out=is_out)


def fit(rows, **options):
    return gc.ConformalKriging().fit(rows[~rows["is_out"]], "pm", time="date", **options)


def truth(rows, limit=None):
    terms = rows["pm"] if limit is None else 30 * (rows["pm"] > limit)
    return terms.groupby([rows["x"], rows["y"]], sort=False).mean().round(9).reset_index()


@pytest.fixture(scope="module")
def april():
    return fit(network(), unit="µg/m³")


@pytest.mark.parametrize("limit", [None, 33])
def test_a_station_gets_its_own_result_and_a_narrow_interval_across_its_outage(april, limit):
    own = truth(network(), limit)
    found = april.predict(own, period="2005-04", count_over=limit)
    np.testing.assert_allclose(bands(found)[0], [*own["pm"][[0, 0]], 0, own["pm"][0]], atol=1e-8)
    assert coverage(found, own["pm"]) >= 0.85
    elsewhere = april.predict(own[["x", "y"]] + 30, period="2005-04", count_over=limit)
    assert found["width"].mean() < 0.6 * elsewhere["width"].mean()
    if limit:
        assert np.isin(bands(elsewhere)[:, :2], np.arange(31)).all()


@pytest.mark.slow
def test_means_and_counts_at_new_stations_are_covered():
    shares = {None: [], 33: []}
    for rows in (network(seed, 50, 100) for seed in range(40)):
        model = fit(rows.query("station < 50"))
        for limit, found in shares.items():
            new = truth(rows.query("station >= 50"), limit)
            found.append(
                coverage(model.predict(new, period="2005-04", count_over=limit), new["pm"])
            )
    assert_covers(shares[None], most=0.92)
    assert_covers(shares[33], most=0.95)


def test_every_output_takes_a_period_and_names_it(april):
    period, field = ("2005-04-10", pd.Timestamp("2005-04-20")), shapely.box(700, 700, 1300, 1300)
    dataset = april.to_xarray(period=period, resolution=100)
    with rasterio.open(april.to_raster("a.tif", period=period, resolution=100)) as file:
        np.testing.assert_array_equal(file.read(4), dataset["prediction"])
        assert file.tags()["value"] == "mean pm in 2005-04-10 to 2005-04-20"
        assert file.tags()["period"].startswith("2005-04-10 to 2005-04-20: 11 days at")
    inside = dataset["prediction"].sel(x=slice(700, 1300), y=slice(1300, 700))
    mean = april.zonal_mean(field, period=period)["prediction"][0]
    assert mean == pytest.approx(float(inside.mean()), abs=0.5)
    assert 0 < gc.load(april.save("m")).zonal_area(field, mean, period=period)["lower"][0] < 600**2


def test_a_period_that_cannot_be_answered_gets_its_reason(april, model):
    for options, reason in [
        ({"period": "2006"}, "no observation. They run from 2005-04-01 to 2005-04-30"),
        ({"period": "spring"}, "cannot be 'spring'"),
        ({"period": ("2005-04-20", "2005-04-10")}, "ends before it starts"),
        ({"period": "2005", "time": "2005-04-01"}, "not both"),
        ({"count_over": 50, "time": "2005-04-01"}, "needs a period="),
    ]:
        with pytest.raises(gc.InputError, match=reason):
            april.predict([(900, 900)], **options)
    with pytest.raises(gc.InputError, match="the model has no time"):
        model.predict([(900, 900)], period="2005")
    with pytest.raises(gc.InputError, match="needs 9 places"):
        fit(network(stations=8)).predict([(900, 900)], period="2005-04")
    year = april.to_xarray(resolution=300, period=2005)
    assert year.attrs["value"] == "mean pm in 2005-04-01 to 2005-04-30"
    with pytest.raises(gc.InputError, match=r"period='2005-04'.*time='2005-04-01'"):
        april.predict([(900, 900)], time="2005-04")


@pytest.mark.slow
def test_campaigns_that_take_some_days_are_one_step_each():
    rows = network().query("date.dt.day <= 8").assign(is_out=False)
    days = 91 * (rows["date"].dt.day - 1) + rows["station"] % 6
    rows["date"] = pd.Timestamp("2005-01-10") + pd.to_timedelta(days, "D")
    own = rows[rows["date"] < "2006"].groupby(["x", "y"], as_index=False)["pm"].mean()
    np.testing.assert_allclose(fit(rows).predict(own, period="2005")["prediction"], own["pm"])


def test_the_stations_of_a_named_group_keep_their_own_means():
    rows = network(stations=20).assign(is_out=False)
    found = fit(rows, groups=rows["station"] // 2).predict(truth(rows), period="2005-04")
    np.testing.assert_allclose(found["prediction"], found["pm"])


def with_non_detects(rows, share):
    limit = round(rows["pm"].quantile(share), 3)
    return rows.assign(pm=rows["pm"].astype(str).where(rows["pm"] >= limit, f"<{limit}"))


@pytest.mark.slow
def test_a_stations_mean_allows_for_its_non_detects():
    covered = []
    for seed in range(10, 22):
        rows = network(seed)
        written = with_non_detects(rows.assign(is_out=False), 0.35)
        is_hidden = written["pm"].str.startswith("<").groupby(rows["station"]).any()
        means = truth(rows)[is_hidden]
        found = fit(written).predict(means[["x", "y"]], period="2005-04")
        covered.append(coverage(found, means["pm"]))
    assert_covers(covered, most=0.95)  # The allowance is also for tails that are harder to guess.


@pytest.mark.slow
def test_a_gap_among_non_detects_is_filled_like_the_days_around_it():
    rows = with_non_detects(network().assign(is_out=lambda e: e.index % 3 == e["station"] % 3), 0.5)
    low = truth(network()).nsmallest(10, "pm")[["x", "y"]]
    with_gaps, whole = (
        fit(each).predict(low, period="2005-04")["prediction"].mean()
        for each in (rows, rows.assign(is_out=False))
    )
    assert with_gaps == pytest.approx(whole, abs=0.4)


def test_non_detects_keep_a_mean_positive_and_a_count_below_them_is_in_doubt():
    rows = network()
    rows["pm"] = np.exp(rows["pm"] / 3 - 10)
    model, places = fit(with_non_detects(rows, 0.6)), truth(rows)[["x", "y"]]
    found = model.predict(places, level=0.95, period="2005-04")
    assert 0 <= found["lower"].min() < rows["pm"].quantile(0.2)
    with pytest.raises(gc.InputError, match=r"0.1 is below every measured value"):
        model.predict(places, period="2005-04", count_over=0.1)
