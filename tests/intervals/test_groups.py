"""Tracks and other groups that share an error; and tests as far from the data as a map lies."""

import itertools
import json
import pickle

import naive
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from fields import ROOT, UNIT, allow, bands, coverage, unit_square, waves
from hypothesis import given, settings
from hypothesis import strategies as st
from margins import assert_covers

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.intervals.cases import design_effect
from geoconformal.kriging.krige import Kriging, Targets
from geoconformal.model import fitted_state
from geoconformal.survey.sites import Groups, Sites


def survey(count=30, length=150, seed=0, angle=0.0):
    """Parallel tracks 10 apart with offsets of 0.5, and five new tracks in each gap."""
    rng = np.random.default_rng(seed)
    across = 10 * np.r_[np.arange(count), np.tile(np.arange(count - 1) + 0.5, 5)]
    track = np.repeat(np.arange(len(across)), length)
    points = np.column_stack([across[track], np.tile(np.arange(length), len(across))])
    points += rng.normal(0, 0.05, points.shape)
    values = waves(points, rng, 60, 0.05) + rng.normal(0, 0.5, len(across))[track]
    x, y = (points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]).T
    frame = pd.DataFrame({"x": 1000 + x, "y": 1000 + y, "v": values, "track": track})
    return frame[track < count], frame[track >= count]


def lines_found(points):
    fitted = fitted_state(gc.ConformalKriging(covariance=UNIT).fit(points, np.sin(points[:, 0])))
    groups = fitted.sites.groups
    return groups and groups.numbers[fitted.site_of_row]


@settings(max_examples=25)
@given(st.integers(0, 9999), st.sampled_from([0.0, 0.3, 4.0]), st.sampled_from([0.0, 0.06]))
def test_kriging_with_groups_agrees_with_the_plain_equations(seed, variance, reach):
    rng = np.random.default_rng(seed)
    points, targets = rng.random((25, 2)), rng.random((10, 2))
    labels, values = rng.integers(4, size=25), rng.normal(size=25)
    coords, wanted = (np.vstack([each.T, np.zeros(len(each))]) for each in (points, targets))
    sites = Sites(coords, values, np.ones(25, int), values, 0 * values, 0, Groups.of(labels, reach))
    (found,) = Kriging(sites, UNIT, None, variance).krige(Targets(wanted, np.zeros(10)), 25)

    shared = variance * (labels[:, None] == labels)
    matrix = naive.covariance(UNIT.parts, points, points) + UNIT.nugget * np.eye(25) + shared
    matrix = np.block([[matrix, np.ones((25, 1))], [np.ones(25), 0]])
    for i, target in enumerate(targets):
        distances = np.linalg.norm(points - target, axis=1)
        belongs = np.interp(distances.min(), [reach, 2 * reach], [1, 0]) if reach else 0
        cross = naive.covariance(UNIT.parts, points, target[None]).ravel()
        cross = np.append(cross + belongs * shared[distances.argmin()], 1)
        weights = np.linalg.solve(matrix, cross)
        error = np.sqrt(UNIT.partial_sill + UNIT.nugget + variance - weights @ cross)
        np.testing.assert_allclose(
            (found.prediction[i], found.standard_error[i]), (weights[:-1] @ values, error), 1e-6
        )


@given(st.integers(0, 9999))
def test_the_design_effect_agrees_with_a_sum_over_pairs(seed):
    rng = np.random.default_rng(seed)
    group, weights = rng.integers(5, size=40), rng.uniform(0.1, 1, 40)
    values = rng.normal(size=40) + rng.normal(size=5)[group]
    centred = values - np.average(values, weights=weights)
    pairs = [(i, j) for i, j in itertools.permutations(range(40), 2) if group[i] == group[j]]
    both = [weights[i] * weights[j] for i, j in pairs]
    covariance = np.average([centred[i] * centred[j] for i, j in pairs], weights=both)
    correlation = np.clip(covariance / np.average(centred**2, weights=weights), 0, 1)
    expected = 1 + correlation * sum(both) / weights.sum()
    assert design_effect(values, weights, group) == pytest.approx(expected)


@pytest.mark.slow
def test_new_tracks_are_covered():
    shares = []
    for train, test in (survey(length=60, seed=seed, angle=seed) for seed in range(40)):
        model = gc.ConformalKriging().fit(train, "v", groups="track")
        shares.append(coverage(model.predict(test), test["v"]))
    assert_covers(shares)


def test_lines_that_are_found_serve_new_tracks_as_named_ones_do():
    train, test = survey(seed=3, angle=3)
    named, found = (gc.ConformalKriging().fit(train, "v", groups=each) for each in ("track", None))
    assert "30, each" in named.summary()
    assert "30 lines found" in found.summary()
    assert fitted_state(named).predictor.kriging.group_variance == pytest.approx(0.25, rel=0.6)
    np.testing.assert_allclose(bands(found.predict(test)), bands(named.predict(test)), atol=1e-6)


def test_a_column_of_tracks_that_lie_too_close_to_be_found_is_used():
    table = pd.read_csv(ROOT / "data/soundings.csv").sample(frac=1, random_state=0)
    summary = gc.ConformalKriging().fit(table, "depth", crs=32631).summary()
    assert "'track' names them" in summary
    assert "24, each with an error" in summary
    # Farther apart they are found, and any warning here is an error.
    assert "12 lines" in str(gc.ConformalKriging().fit(table.query("track % 2 == 0"), "depth"))


def test_points_on_a_line_that_was_found_keep_narrow_intervals():
    train, test = survey()
    model = gc.ConformalKriging().fit(train[train.index % 5 > 0], "v")
    on_line = model.predict(train[::5])
    assert_covers(coverage(on_line, on_line["v"]), sites=3600, targets=900)
    assert on_line["width"].median() < model.predict(test)["width"].median() / 4


@allow("noise", "outliers")
def test_lines_are_told_apart_where_they_cross_or_turn():
    along, lanes = np.arange(200.0), np.arange(8) * 25 + 10.3
    one_way = np.column_stack([np.repeat(lanes, 200), np.tile(along, 8)])
    found = lines_found(np.vstack([one_way, one_way[:, ::-1]])).reshape(16, 200)
    commonest = [np.bincount(line).argmax() for line in found]
    assert len(set(commonest)) == 16
    assert np.mean(found == np.c_[commonest]) > 0.9

    turn = np.linspace(0, np.pi, 39, endpoint=False)
    lane = np.vstack(
        [np.c_[0 * along, along - 100], np.c_[1 - np.cos(turn), 8 + np.sin(turn)] * 12.5]
    )
    passes = lines_found(np.vstack([lane * [1, (-1) ** i] + [25 * i, 0] for i in range(8)]))
    assert len(set(passes[100 :: len(lane)])) == 8


@allow("noise", "outliers")
def test_scattered_clustered_and_gridded_sites_have_no_lines():
    rng = np.random.default_rng(0)
    clusters = np.repeat(rng.random((30, 2)), 20, axis=0) + rng.normal(0, 0.01, (600, 2))
    for points in (rng.random((600, 2)), clusters, np.argwhere(np.ones((25, 25))) / 25):
        assert lines_found(points) is None


@pytest.mark.parametrize("groups", ["track", None])
def test_results_survive_reordering_relabelling_and_storage(groups):
    train, test = survey(8, 60)
    train = pd.concat([train, train[::50].assign(track=3)])
    model = gc.ConformalKriging().fit(train, "v", groups=groups)
    expected = bands(model.predict(test))
    shuffled = train.sample(frac=1, random_state=0)
    labels = groups and shuffled["track"].map("line {}".format).to_numpy()
    others = gc.ConformalKriging().fit(shuffled, "v", groups=labels), gc.load(model.save("model"))
    for other in (*others, pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(bands(other.predict(test)), expected)


@pytest.mark.parametrize("groups", ["track", None])
@allow("unsupported")
def test_validation_leaves_out_whole_groups(groups):
    model = gc.ConformalKriging().fit(survey(10, 40)[0], "v", groups=groups)
    check = model.validate()
    assert f"leaving out whole {'groups' if groups else 'lines'}" in str(check)
    assert check.points["distance"].min() > 9


@allow("unsupported")
def test_compare_folds_by_groups_and_says_who_cannot_use_them():
    with pytest.warns(gc.GeoconformalWarning, match="lscp cannot use groups"):
        table = gc.compare(survey(12, 40)[0], "v", ["adaptive", "lscp"], groups="track")
    assert table["coverage"]["adaptive"] > 0.8
    assert table["mean_width"].min() > 0.8  # Within a track, errors are a tenth of that.


def test_what_cannot_combine_with_groups_is_refused_or_pointed_out():
    train = survey(6, 40)[0]
    with pytest.raises(gc.InputError, match="method='lscp' cannot use groups="):
        gc.ConformalKriging("lscp").fit(train, "v", groups="track")
    with pytest.warns(gc.GeoconformalWarning, match="lie along lines"):
        gc.ConformalKriging("lscp").fit(train, "v")
    with pytest.raises(gc.InputError, match="gives 2 groups"):
        gc.ConformalKriging().fit(train, "v", groups=train["track"] % 2)
    with pytest.raises(gc.InputError, match="Did you mean 'track'"):
        gc.ConformalKriging().fit(train, "v", groups="trak")
    with pytest.warns(gc.GeoconformalWarning, match="40 with a missing group"):
        model = gc.ConformalKriging().fit(train, "v", groups=train["track"].replace(0, np.nan))
    with pytest.raises(gc.InputError, match="cannot combine with groups="):
        model.to_raster("a.tif", observed="leave-out")


def test_the_shell_takes_groups():
    survey(6, 40)[0].to_csv("a.csv", index=False)
    result = CliRunner().invoke(main, "raster a.csv a.tif --value v --groups track --res 2 --json")
    assert json.loads(result.stdout)["model"]["groups"].startswith("6, each")


@allow("unsupported")
@pytest.mark.slow
def test_validation_says_when_a_map_lies_farther_than_it_tested():
    rng = np.random.default_rng(0)
    clusters = np.repeat(rng.random((30, 2)), 10, axis=0) + rng.normal(0, 0.004, (300, 2))
    points = np.vstack([clusters, rng.uniform(0.1, 0.9, (500, 2))])
    values = waves(points, rng, 0.15, 0.1)
    model = gc.ConformalKriging().fit(clusters, values[:300])
    assert "block_size='auto'" in str(model.validate())
    page = model.validate().report("a.html").read_text(encoding="utf-8")
    assert page.index("lie farther from the data") < page.index("Where the intervals missed")
    auto, whole = model.validate(block_size="auto"), model.validate((points[300:], values[300:]))
    assert "block_size" not in str(auto)
    for check in (auto.points, whole.points):
        assert 0.05 < check["distance"].median() < 0.15
    assert "block_size" not in str(gc.ConformalKriging().fit(*unit_square()).validate())
    assert (
        "--block-size auto" in CliRunner().invoke(main, ["validate", str(model.save("m"))]).stdout
    )
    with pytest.raises(gc.InputError, match="Unknown block_size 'large'"):
        model.validate(block_size="large")


def test_groups_that_cannot_be_left_out_get_the_true_reason():
    train = survey(3, 30)[0]
    with pytest.raises(gc.InputError, match="needs 4 or more"):
        gc.ConformalKriging().fit(train, "v", groups="track").validate()
    visits = pd.concat(train.assign(visit=k, v=train["v"] + k) for k in range(4))
    with pytest.raises(gc.InputError, match="100% of the places have rows of several groups"):
        gc.ConformalKriging().fit(visits, "v", groups="visit")
    uneven = survey(3, 100)[0].query("track == 0 or y < 1012")
    assert "one site at a time" in str(gc.ConformalKriging().fit(uneven, "v").validate(level=0.96))


def test_a_covariate_that_is_constant_on_each_track_does_not_hide_their_errors():
    train = survey(10, 60)[0]
    zoned = train.assign(zone=train["track"].map("zone {}".format))
    models = (
        gc.ConformalKriging(transform=None).fit(zoned, "v", covariates=["zone"]),
        gc.ConformalKriging(transform=None).fit(train, "v"),
    )
    found, plain = (fitted_state(each).predictor.kriging.group_variance for each in models)
    assert found == pytest.approx(plain, rel=0.4)
