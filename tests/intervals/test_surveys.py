"""Ordinary surveys on which the held-out sites are few, or are unlike the targets."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from fields import DATA, allow, bands, coverage, waves
from margins import assert_covers
from scipy import spatial

import geoconformal as gc
from geoconformal.model import fitted_state

pytestmark = allow("noise", "outliers", "unsupported")


def concentrations(count, seed, spread=1.0):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2))
    return points, 100 * np.exp(spread * waves(points, rng))


def interval_score(lower, upper, values):
    return np.mean(upper - lower + 20 * np.abs(values - np.clip(values, lower, upper)))


def passes(seed, offset, bend=3.0, count=40):
    """A harvester's passes to and fro, as far apart as their points, in the order of recording."""
    rng = np.random.default_rng(seed)
    track, step = np.indices((count, 50)).reshape(2, -1)
    x = np.where(track // 2 % 2, 49 - step, step)
    points = np.c_[x, 0.5 * track + bend * np.sin(x / 8)] + rng.normal(0, 0.1, (len(x), 2))
    values = waves(points, rng, 15, 0.1) + rng.normal(0, offset, count)[track]
    return pd.DataFrame({"x": points[:, 0], "y": 100 + points[:, 1], "v": values, "run": track})


def months(years, seed=0):
    """Monthly values at 30 stations, each with a mean and a seasonal swing of its own."""
    rng = np.random.default_rng(seed)
    station, month = np.indices((30, 12 * years)).reshape(2, -1)
    x, y = rng.uniform(200, 1200, (2, 30))[:, station]
    usual = rng.normal(0, 2, 30)[station] + rng.normal(10, 2, 30)[station] * np.cos(
        month * np.pi / 6
    )
    values = usual + rng.normal(0, 0.6, 12 * years)[month] + rng.normal(0, 0.8, len(month))
    date = pd.date_range("2001-01-01", periods=12 * years, freq="MS")[month]
    return pd.DataFrame({"x": x, "y": y, "date": date, "v": values, "usual": usual})


@pytest.mark.slow
@pytest.mark.parametrize("zeros", [0.01, 0.04])
def test_very_skewed_values_with_a_few_zeros_are_covered(zeros):
    shares = []
    for points, values in (concentrations(1300, seed, 2) for seed in range(20)):
        values[values <= np.quantile(values, zeros)] = 0
        model = gc.ConformalKriging().fit(points[:300], values[:300])
        shares.append(coverage(model.predict(points[300:]), values[300:]))
    assert_covers(shares, most=0.9 + zeros / 2)


@pytest.mark.parametrize("transform", ["auto", "log"])
def test_a_few_skewed_samples_get_no_absurd_bound_and_match_a_constant_interval(transform):
    ratios = []
    for points, values in (concentrations(520, seed, 1.5) for seed in range(12)):
        found = gc.ConformalKriging(transform=transform).fit(points[:20], values[:20])
        lower, upper = bands(found.predict(points[20:]))[:, :2].T
        assert upper.max() < 2 * values[:20].max()
        constant = np.quantile(values[:20], [0.05, 0.95], method="weibull")
        ratios.append(
            interval_score(lower, upper, values[20:]) / interval_score(*constant, values[20:])
        )
    assert np.mean(ratios) < 1.05


def test_skewed_values_get_no_false_clean_holes():
    points, values = concentrations(3150, 1, 1.5)
    chosen, plain = (
        gc.ConformalKriging(transform=each).fit(points[:150], values[:150])
        for each in ("auto", None)
    )
    least = values[:150].min()
    assert plain.predict(points[150:])["prediction"].min() < least / 2
    assert chosen.predict(points[150:])["prediction"].min() > least / 2
    # It stays a covariance that a user can pass to another model.
    assert chosen.covariance_ == plain.covariance_ == gc.load(chosen.save("m")).covariance_


@pytest.mark.parametrize(("offset", "expected"), [(0.5, 20), (0, 0)])
def test_close_passes_are_found_from_the_order_of_the_rows_if_they_differ(offset, expected):
    known = passes(0, offset).query("run % 2 == 0")
    groups = fitted_state(gc.ConformalKriging().fit(known, "v")).sites.groups
    assert (groups.numbers.max() + 1 if groups else 0) == expected


@pytest.mark.slow
def test_new_passes_are_covered_though_none_was_named():
    shares = []
    for rows in (passes(seed, 0.5) for seed in range(40)):
        known, new = rows.query("run % 2 == 0"), rows.query("run % 2 == 1")
        shares.append(coverage(gc.ConformalKriging().fit(known, "v").predict(new), new["v"]))
    assert_covers(shares)


def test_a_track_that_reads_low_is_named_and_can_be_left_out():
    rows = passes(0, 0.05, count=16).assign(y=lambda e: e["y"] + e["run"])
    rows = rows.assign(v=rows["v"] - 4 * (rows["run"] == 7), run=rows["run"].map("L{}".format))
    with pytest.warns(gc.GeoconformalWarning, match=r"1 group.*run L7 by -[34]\.") as said:
        model = gc.ConformalKriging().fit(rows, "v", groups="run")
    assert "L7" in str(model.validate())
    where = said[0].message.notice.options[0].value
    assert "750 observations" in str(
        gc.ConformalKriging().fit(rows, "v", groups="run", where=where)
    )


@pytest.mark.slow
def test_the_year_ahead_follows_each_stations_seasons():
    errors, widths = [], []
    for rows in (months(5, seed) for seed in range(3)):
        known, ahead = rows[rows["date"] < "2005"], rows[rows["date"] >= "2005"]
        model = gc.ConformalKriging().fit(known, "v", time="date")
        found = model.predict(ahead)
        assert "time of year" in model.summary()
        errors.append((found["prediction"] - ahead["usual"]).std())
        widths.append(found["width"].mean())
    assert np.mean(errors) < 0.6
    # Four years tell a month's mean to within half of its spread, which adds 12%.
    assert np.mean(widths) == pytest.approx(2 * 1.645 * np.hypot(0.6, 0.8) * 1.12, rel=0.3)
    np.testing.assert_array_equal(bands(gc.load(model.save("m")).predict(ahead)), bands(found))


def test_a_days_map_has_no_seam_where_the_nearest_station_changes():
    rows = months(1)
    model = gc.ConformalKriging().fit(rows, "v", time="date")
    line = np.linspace((300, 350), (1100, 1000), 4000)
    nearest = spatial.KDTree(rows[["x", "y"]].drop_duplicates()).query(line)[1]
    steps = np.abs(np.diff(bands(model.predict(line, time="2001-06-01")), axis=0))
    assert np.count_nonzero(np.diff(nearest)) >= 3
    assert np.all(steps[np.diff(nearest) != 0].max(axis=0) < 5 * np.quantile(steps, 0.95, axis=0))


@pytest.mark.slow
def test_zone_means_are_covered_after_extra_samples_at_hot_spots():
    grid = (np.indices((60, 60)).reshape(2, -1).T + 0.5) / 60
    corners = np.indices((3, 3)).reshape(2, -1)
    parcels, shares = shapely.box(*corners / 3, *(corners + 1) / 3), []
    for rng in map(np.random.default_rng, range(50)):
        values = np.exp(0.8 * waves(grid, rng, 0.07, 0.1))
        first = rng.choice(len(grid), 60, replace=False)
        spots = grid[first[np.argsort(-values[first])[:4]], None] + rng.normal(0, 0.03, (4, 15, 2))
        sites = np.union1d(first, spatial.KDTree(grid).query(spots.reshape(-1, 2))[1])
        found = gc.ConformalKriging().fit(grid[sites], values[sites]).zonal_mean(parcels)
        shares.append(coverage(found, values.reshape(3, 20, 3, 20).mean(axis=(1, 3)).ravel()))
    assert_covers(shares, most=0.93)


def test_a_column_of_tracks_is_found_beside_a_row_of_dashes_and_not_sought_in_no_rows():
    table = pd.read_csv(DATA.parents[1] / "data/soundings.csv").sample(frac=1, random_state=0)
    header, rows = table.to_csv(index=False, lineterminator="\n").split("\n", 1)
    Path("dashes.csv").write_text(f"{header}\n{','.join('-' * table.shape[1])}\n{rows}")
    with pytest.warns(gc.GeoconformalWarning, match="Dropped 1 of"):
        model = gc.ConformalKriging().fit("dashes.csv", "depth", crs=32631)
    assert "'track' names them" in model.summary()
    Path("header.csv").write_text(f"{header}\n")
    with pytest.raises(gc.InputError):
        gc.ConformalKriging().fit("header.csv", "depth", crs=32631)
