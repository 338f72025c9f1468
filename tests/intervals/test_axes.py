"""Kriging along time and depth."""

import json
import pickle
import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401  (It gives arrays their `rio`.)
import xarray
from click.testing import CliRunner
from fields import BANDS, UTM, Listener, allow, bands, coverage, read, waves
from hypothesis import given
from hypothesis import strategies as st
from margins import assert_covers
from scipy import spatial, stats

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.common.feedback import using
from geoconformal.model import fitted_state
from geoconformal.neighbors.mixed import MixedIndex
from geoconformal.survey.series import departures

START = pd.Timestamp("2024-03-01")
GIVEN = gc.Matern(0.1, 1, 200, 0.8, time_range=2) + gc.Matern(0, 0.5, 50, 0.5)


def network(stations=40, days=40, seed=0):
    """Daily values with a level for each day, a departure for each station, and a remainder."""
    rng = np.random.default_rng(seed)
    station, day = np.indices((stations, days)).reshape(2, -1)
    places = rng.random((stations, 2))[station]
    values = waves(places, rng, noise=0) / 2 + rng.normal(0, 0.7, stations)[station]
    for frequency in rng.normal(0, 1, (20, 3)) * [4, 4, 0.6]:
        values += np.cos(np.column_stack([places, day]) @ frequency + rng.uniform(0, 7)) / 3
    values += rng.normal(0, 0.4, days).cumsum()[day] + rng.normal(0, 0.2, len(day))
    x, y = (1000 * places + [585_000, 4_510_000]).T.round(1)
    date = START + pd.to_timedelta(day, "D")
    return pd.DataFrame(
        {"x": x, "y": y, "date": date, "pm": values, "station": station, "day": day}
    )


def cores(holes=60, slant=0.0, seed=0):
    """A profile that falls with depth, sampled at uneven depths."""
    rng = np.random.default_rng(seed)
    hole = np.repeat(np.arange(holes), 14)
    depth = rng.uniform(0.7, 1.3, (holes, 14)).cumsum(axis=1).ravel()
    places = rng.random((holes, 2))[hole]
    values = 6 * np.exp(-depth / 4) + waves(places, rng, 0.3, 0.2) + rng.normal(0, 0.5, holes)[hole]
    x, y = (1000 * places + slant * depth[:, None] * rng.normal(size=(holes, 2))[hole]).T
    return pd.DataFrame({"x": x, "y": y, "depth": depth, "carbon": values, "hole": hole})


def fit_network(seed):
    """A model, its data, and what it has not seen: new stations, outages, and later days."""
    data = network(90, 60, seed)
    new, later = data["station"] >= 50, data["day"] >= 50
    outage = (data["station"] + data["day"] // 5) % 6 == 0
    known = data[~new & ~later & ~outage]
    model = gc.ConformalKriging().fit(known, "pm", time="date", crs=UTM)
    return model, known, data[new & ~later], data[~new & ~later & outage], data[~new & later]


@pytest.fixture(scope="module")
def daily():
    return fit_network(0)


@pytest.fixture(scope="module")
def small():
    return network(15, 8)


def quick(data, method="gaussian", **options):
    return gc.ConformalKriging(method, covariance=GIVEN).fit(data, "pm", time="date", **options)


def naive_covariance(parts, first, second):
    """Between rows of x, y, time and z."""
    total = 0
    for part in parts:
        ranges = [part.range, part.range, part.time_range or np.inf, part.z_range or np.inf]
        total += part(part.range * spatial.distance.cdist(first / ranges, second / ranges))
    return total


@pytest.mark.parametrize("axes", [["time"], ["z"], ["time", "z"]])
@pytest.mark.parametrize("neighbors", [None, 40, 12])
@allow("unsupported", "noise")
def test_kriging_matches_the_textbook_in_three_and_four_dimensions(axes, neighbors):
    rng = np.random.default_rng(0)
    points = rng.random((60, 4)) * [1000, 1000, 10 * ("time" in axes), 3 * ("z" in axes)]
    points[:40, :2] = np.repeat(points[:10, :2], 4, axis=0)
    frame = pd.DataFrame(points, columns=["x", "y", "time", "z"]).assign(value=rng.normal(size=60))
    covariance = gc.Matern(0.2, 1, 300, 1.2, time_range=2, z_range=0.7)
    covariance += gc.Matern(0, 0.5, 80, 0.5, z_range=5) + gc.Matern(0, 2, 9000, 0.5, time_range=1)
    model = gc.ConformalKriging(gc.Gaussian(neighbors), covariance=covariance)
    found = model.fit(frame[:40], "value", **{axis: axis for axis in axes}).predict(frame[40:])

    fitted = fitted_state(model)
    for row in range(40, 60):
        used = np.arange(40)
        if neighbors == 12:
            along = frame.loc[[row], axes].to_numpy().T
            target = fitted.targets(*points[[row], :2].T, None, np.empty((0, 1)), along).coords
            used = used[np.isin(fitted.site_of_row, next(fitted.sites.index.search(target, 12))[1])]
        matrix = np.ones((len(used) + 1, len(used) + 1))
        matrix[:-1, :-1] = naive_covariance(covariance.parts, points[used], points[used])
        matrix += np.diag([*[0.2] * len(used), -1])
        cross = np.append(naive_covariance(covariance.parts, points[used], points[[row]]), 1)
        weights = np.linalg.solve(matrix, cross)
        expected = weights[:-1] @ frame["value"][used], np.sqrt(3.7 - weights @ cross)
        sigma = found["width"][row] / 2 / stats.norm.ppf(0.95)
        assert (found["prediction"][row], sigma) == pytest.approx(expected, abs=1e-6)


@given(
    seed=st.integers(0, 99),
    extra=st.integers(1, 2),
    count=st.integers(2, 40),
    one_slice=st.booleans(),
)
def test_neighbours_are_the_nearest_of_each_kind(seed, extra, count, one_slice):
    rng = np.random.default_rng(seed)
    sites, targets = rng.random((3 + extra, 300)), rng.random((3 + extra, 50))
    sites[2] = targets[2] = 0
    targets[3:] *= not one_slice
    ((_, members, squared, *_),) = MixedIndex(sites).search(targets, count)

    def nearest(target, factors):
        stretch = np.append([1, 1, 1], factors)[:, None]
        return np.argsort(np.linalg.norm((sites - target[:, None]) * stretch, axis=0)).tolist()

    for target, found, squares in zip(targets.T, members, squared, strict=True):
        expected = nearest(target, [1] * extra)[: max(count // 4, 1)]
        for axis in np.eye(extra):
            expected += nearest(target, np.where(axis, 1 / 32, 1))[: 3 * count // 16 // extra]
        expected = list(dict.fromkeys(expected + nearest(target, [8] * extra)))[:count]
        assert sorted(found) == sorted(expected)
        np.testing.assert_allclose(squares, np.sum((sites[:, found].T - target) ** 2, axis=1))


def test_departures_are_those_of_the_stations_whatever_dates_they_miss():
    data, rng = network(30, 30), np.random.default_rng(0)
    own = rng.normal(size=30)
    data = data.assign(pm=own[data["station"]] + data["day"] ** 2 / 10)
    data = data[(data["day"] - data["station"]) % 30 < 20]
    fitted = fitted_state(quick(data, "adaptive"))
    errors = departures(fitted.sites)[fitted.site_of_row] - own[data["station"]]
    assert errors.std() < 0.02


@pytest.mark.slow
@allow("unsupported")
def test_each_kind_of_target_is_covered():
    at_new, in_outage, later = np.transpose(
        [
            [coverage(model.predict(rows), rows["pm"]) for rows in unseen]
            for model, _, *unseen in map(fit_network, range(24))
        ]
    )
    assert_covers(at_new, most=0.9 + 1 / 51)  # The 50 stations are the independent cases.
    assert_covers(in_outage)
    assert_covers(later, within=0.15)  # All the later days of a network err as one.


@allow("unsupported")
def test_a_known_stations_departure_is_no_longer_in_doubt(daily):
    model, _, new, outage, _ = daily
    assert model.predict(outage)["width"].mean() < 0.6 * model.predict(new)["width"].mean()


def test_past_the_last_date_intervals_widen_and_then_are_unsupported(daily):
    model, known, _, outage, later = daily
    found = model.predict(later, extras=["supported"])
    widths = found.groupby("day")["width"].mean()
    assert model.predict(outage)["width"].mean() < widths[50] < widths[52] < widths[58]
    assert coverage(found, later["pm"]) > 0.8
    assert found["supported"].all()
    assert not model.predict(known[:1], time="2025-01-01", extras=["supported"])["supported"].any()


@allow("unsupported")
def test_the_summary_gives_the_scale_in_the_users_units(small):
    assert (
        "from 2024-03-01 to 2024-03-08; one day is as far as 100 m"
        in quick(small, crs=UTM).summary()
    )
    rng = np.random.default_rng(0)
    points = rng.random((500, 4)) * [1000, 1000, 40, 0]
    truth = gc.Matern(0.01, 1, 300, 1.5, time_range=4)
    matrix = naive_covariance([truth], points, points) + 0.01 * np.eye(500)
    values = np.linalg.cholesky(matrix) @ rng.normal(size=500)
    model = gc.ConformalKriging("gaussian", covariance=gc.Matern(0.01, 1, 300, 1.5))
    fitted = model.fit(points[:, :2], values, time=points[:, 2]).covariance_
    assert fitted.time_range == pytest.approx(4, rel=0.15)


@allow("unsupported")
def test_storage_row_order_and_threads_change_nothing(daily):
    model, known, new, outage, later = daily
    targets = pd.concat([new, outage, later])[::7]
    shuffled = known.sample(frac=1, random_state=0)
    for other in (
        gc.load(model.save("m.model")),
        pickle.loads(pickle.dumps(model)),
        gc.ConformalKriging(threads=1).fit(shuffled, "pm", time="date", crs=UTM),
    ):
        np.testing.assert_allclose(
            bands(other.predict(targets)), bands(model.predict(targets)), atol=1e-8
        )
        assert other.summary() == model.summary()


@allow("unsupported")
def test_a_slice_a_cube_and_points_agree(daily):
    model, dates = daily[0], ["2024-03-05", "2024-03-06 12:00", "2024-04-21"]
    cube = model.to_xarray(resolution=100, time=dates)
    lazy = model.to_xarray(resolution=100, time=pd.to_datetime(dates, format="ISO8601"), chunks=4)
    assert (cube["width"].dims, lazy["width"].chunks[0]) == (("time", "y", "x"), (1, 1, 1))
    lazy.to_netcdf("cube.nc")
    with xarray.open_dataset("cube.nc", decode_coords="all") as stored:
        xarray.testing.assert_allclose(stored, cube)
        assert stored.rio.crs == UTM
    cells = cube.to_dataframe().reset_index().rename(columns={"time": "date"})
    np.testing.assert_allclose(
        bands(model.predict(cells[["x", "y", "date"]])), bands(cells), atol=1e-5
    )
    path = model.to_raster("day.tif", resolution=100, time=dates[1])
    np.testing.assert_array_equal(read(path), cube[BANDS].isel(time=1).to_array())
    with rasterio.open(path) as written:
        assert written.tags()["time"] == "2024-03-06T12:00"
    assert model.to_xarray(resolution=500, time=dates[0])["width"].dims == ("y", "x")


@pytest.mark.parametrize("method", ["adaptive", "gaussian", "gscp", "lscp", "slscp"])
@allow("unsupported")
def test_validation_leaves_out_whole_stations(small, method):
    check = quick(small.assign(x=small["x"] / 1e5, y=small["y"] / 1e5), method, crs=4326).validate()
    assert "leaving out whole stations" in repr(check)
    assert check.points["distance"].min() > 0
    by_date = check.points.groupby("date")["covered"].mean()
    assert check.by_time.set_index("first")["coverage"].to_dict() == by_date.to_dict()
    assert check.by_z is None


@pytest.mark.slow
@pytest.mark.parametrize("slant", [0, 0.5])
@allow("unsupported")
def test_new_holes_are_covered(slant):
    shares = []
    for data in (cores(160, slant, seed) for seed in range(8)):
        known, new = data[data["hole"] < 60], data[data["hole"] >= 60]
        model = gc.ConformalKriging().fit(known, "carbon", z="depth")
        shares.append(coverage(model.predict(new), new["carbon"]))
    assert_covers(shares, most=0.9 + 1 / 61)


@pytest.mark.parametrize("slant", [0, 0.5])
@allow("unsupported")
@pytest.mark.slow
def test_holes_are_found_from_the_geometry_and_reported_by_depth(slant):
    data = cores(160, slant)
    known, new = data[data["hole"] < 60], data[data["hole"] >= 60]
    points = gpd.GeoDataFrame(
        known[["carbon"]], geometry=gpd.points_from_xy(known.x, known.y, -known.depth)
    )
    model = gc.ConformalKriging().fit(points, z="z")
    assert re.search("(5[89]|60) holes found", model.summary())
    check = model.validate(new.assign(z=-new["depth"]))
    assert check.mean_width < 3.2
    assert (len(check.by_z), check.by_z["points"].sum()) == (12, 1400)
    page = check.report("report.html").read_text("utf-8")
    assert "<h2>By z</h2>" in page
    assert "At the place with the most observations" in page
    if not slant:
        with pytest.raises(gc.InputError, match="krige along it with z='z'"):
            gc.ConformalKriging().fit(points, "carbon")


@allow("unsupported", "outliers")
@pytest.mark.slow
def test_both_axes_with_a_covariate_zeros_and_non_detects():
    data = pd.concat(
        [network(20, 6).assign(depth=each) for each in (0.1, 0.5, 1)], ignore_index=True
    )
    rng = np.random.default_rng(0)
    data["clay"] = rng.random(len(data))
    true = np.maximum(data["pm"] - data["pm"].median() - data["depth"] + 2 * data["clay"], 0)
    data["result"] = true.astype(str).mask(true.between(1e-9, 0.3), "<0.3")
    model = gc.ConformalKriging(transform=None)
    model.fit(data[data["station"] < 16], "result", time="date", z="depth", covariates=["clay"])
    model = gc.load(model.save("m.model"))
    found = model.predict(data[data["station"] >= 16], exceeds=[0])
    assert coverage(found, true[found.index]) > 0.8
    assert found["p_gt_0"].corr(true > 0) > 0.4
    rich, poor = (model.predict(data.assign(clay=each))["prediction"] for each in (0.9, 0.1))
    assert (rich - poor).mean() > 0.7
    ax = gc.plot_profile(model, data[:1], time="2024-03-02")
    assert ax.yaxis_inverted()
    with pytest.raises(gc.InputError, match="along one axis"):
        gc.plot_profile(model, data[:1])


def test_a_profile_shows_the_interval_and_the_observations(daily):
    model, known = daily[:2]
    own = known[known["station"] == 3]
    prediction, observed = gc.plot_profile(model, (own.x.iloc[0], own.y.iloc[0])).lines
    np.testing.assert_array_equal(observed.get_ydata(), own["pm"])
    expected = model.predict(own[:1], time=prediction.get_xdata()[-1])["prediction"].item()
    assert prediction.get_ydata()[-1] == pytest.approx(expected)
    assert model.plausibility(own[:1], time=prediction.get_xdata()[-1]).prediction == pytest.approx(
        expected
    )


def clouded_images(seed):
    """Six images, of which the third has a gap; that one's true values; and the gap."""
    rng = np.random.default_rng(seed)
    x, y = 585_015 + 30 * np.arange(24.0), 4_510_985 - 30 * np.arange(20.0)
    true = (
        rng.normal(0, 2, (20, 24)) + rng.normal(0, 3, (6, 1, 1)) + rng.normal(0, 0.2, (6, 20, 24))
    )
    coords = {"time": pd.date_range(START, periods=6, freq="16D"), "y": y, "x": x}
    cube = xarray.DataArray(true.copy(), coords, name="heat").rio.write_crs(UTM)
    cube[2, 5:13, 8:18] = np.nan
    return cube, true[2], np.isnan(cube[2]).to_numpy()


@pytest.mark.parametrize("in_file", [False, True])
@allow("unsupported")
@pytest.mark.slow
def test_a_gap_in_an_image_is_filled_from_other_dates(in_file):
    cube, true, gap = clouded_images(0)
    cube.to_netcdf("cube.nc")
    with using(Listener()):
        model = gc.ConformalKriging().fit("cube.nc" if in_file else cube)
    assert "time, from 2024-" in model.summary()
    *_, width, prediction = read(model.to_raster("m.tif", time="2024-04-02", observed="keep"))
    np.testing.assert_array_equal(width > 0, gap)
    assert np.sqrt(np.mean((prediction - true)[gap] ** 2)) < 0.6  # From that date alone it is 2.


@pytest.mark.slow
def test_gaps_in_images_are_covered():
    shares = []
    for cube, true, gap in map(clouded_images, range(16)):
        with using(Listener()):
            found = gc.ConformalKriging().fit(cube).to_xarray(time="2024-04-02")
        shares.append(coverage({band: found[band].to_numpy()[gap] for band in BANDS}, true[gap]))
    assert_covers(shares, within=0.06)  # Each gap's cells share the error in their date's level.


def test_a_date_that_is_given_overrides_the_targets_own(small):
    model = quick(small)
    assert model.predict(small[:8], time="2024-03-02")["prediction"].round(9).nunique() == 1
    assert "120 observations at 15 places" in model.summary()


def test_values_that_never_change_at_a_station(small):
    steady = small.assign(pm=small.groupby("station")["pm"].transform("first"))
    found = gc.ConformalKriging().fit(steady, "pm", time="date").predict(steady)
    np.testing.assert_allclose(found["prediction"], steady["pm"], atol=1e-3)


@allow("unsupported")
def test_a_covariate_that_is_the_axis_needs_no_raster(small):
    model = gc.ConformalKriging("gaussian", covariance=GIVEN).fit(
        small, "pm", time="day", covariates=["day"]
    )
    cube = model.to_xarray(resolution=300, time=(day for day in (2, 5)))
    xarray.testing.assert_equal(model.to_xarray(resolution=300, time=cube["time"]), cube)
    cells = cube.to_dataframe().reset_index().rename(columns={"time": "day"})
    np.testing.assert_allclose(
        bands(model.predict(cells[["x", "y", "day"]])), bands(cells), atol=1e-5
    )


def test_groups_may_hold_stations_but_not_cut_across_them(small):
    model = quick(small.assign(owner=small["station"] // 3), "adaptive", groups="owner")
    assert "5, each with an error" in model.summary()
    with pytest.raises(gc.InputError, match="places have rows of several groups"):
        quick(small, "adaptive", groups="day")


@allow("unsupported")
def test_what_cannot_be_done_is_said(small, model):
    fitted = quick(small)
    for call, message in (
        (lambda: fitted.predict(small[["x", "y"]]), "no such column.*time="),
        (lambda: fitted.to_raster("m.tif"), "say which slice.*time='2024-03-08'"),
        (lambda: fitted.to_raster("m.tif", time=small["date"][:2]), "holds one slice"),
        (lambda: fitted.predict(small[:1], time="soon"), "time= is 'soon', which is no date"),
        (lambda: fitted.predict(small[:1], time=3), "time= is '3', which is no date"),
        (lambda: fitted.predict(small, z=3), "the model has no z"),
        (lambda: fitted.validate(time="2024-03-02"), "is for a holdout"),
        (lambda: gc.plot_profile(model, (0, 0)), "has neither"),
        (lambda: quick(small[small["day"] == 0]), "2024-03-01 in every row"),
        (lambda: quick(small[small["station"] < 2]), "at 2 places"),
        (lambda: quick(small[small["station"] < 3]).validate(), "whole series needs 4"),
        (lambda: gc.plot_width(fitted.to_xarray(time=small["date"][:2], resolution=200)), "isel"),
        (lambda: quick(small, z="pm"), "named twice"),
        (
            lambda: gc.ConformalKriging(covariance="variogram").fit(small, "pm", z="day"),
            "map alone",
        ),
    ):
        with pytest.raises(gc.InputError, match=message):
            call()


@allow("noise")
def test_repeats_by_date_name_the_option(small):
    with pytest.raises(gc.InputError, match="krige along it with time='date'"):
        gc.ConformalKriging("gaussian").fit(small.drop(columns="day"), "pm")


def test_a_series_of_slices_from_the_shell(small):
    def run(line):
        result = CliRunner().invoke(main, f"{line} --json".split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    small.to_csv("pm.csv")
    data = f"--value pm --crs {UTM} --method lscp --time date"
    dates = "--time 2024-03-02 --time 2024-03-03 --res 200"
    assert len(run(f"raster pm.csv a_{{name}}.tif {data} {dates}")["results"]) == 2
    run(f"fit pm.csv pm.model {data}")
    run(f"raster pm.model b_{{name}}.tif {dates}")
    run("raster pm.model c_{name}.tif --time 2024-03-03 --res 200")
    assert len(list(Path().glob("*.tif"))) == 5
    for prefix in "bc":
        np.testing.assert_allclose(read(f"{prefix}_2024-03-03.tif"), read("a_2024-03-03.tif"))
    assert not np.allclose(read("a_2024-03-02.tif"), read("a_2024-03-03.tif"))
    run("points pm.model pm.csv out.csv")
    np.testing.assert_allclose(
        bands(pd.read_csv("out.csv")), bands(gc.load("pm.model").predict(small))
    )
    small.assign(pm=small["pm"] + 0.1).to_csv("again.csv")
    assert len(run("validate pm.model --holdout again.csv")["by_time"]) == 8
