"""Validation, and the comparison of methods."""

import numpy as np
import pandas as pd
import pytest
from fields import METRES, WEST, allow, bands, quick, wells

import geoconformal as gc
from geoconformal.validation import schemes

DATA = wells(1300)
TRAIN, TEST = DATA[:300], DATA[300:]


@pytest.fixture(scope="module")
def fitted():
    return gc.ConformalKriging().fit(TRAIN, "zinc")


def test_a_holdout_is_scored_as_by_hand(fitted):
    check, found = fitted.validate(TEST.to_crs(4326), level=0.8), fitted.predict(TEST, level=0.8)
    below, above = found["zinc"] < found["lower"], found["zinc"] > found["upper"]
    miss = (found["lower"] - found["zinc"]) * below + (found["zinc"] - found["upper"]) * above
    assert (check.below, check.above) == (below.mean(), above.mean())
    assert (
        check.coverage == pytest.approx(1 - below.mean() - above.mean()) == check.coverage_at(0.8)
    )
    assert check.mean_width == pytest.approx(found["width"].mean())
    assert check.interval_score == pytest.approx((found["width"] + 10 * miss).mean())
    assert list(check.uncovered.index) == list(TEST.index[below | above])
    assert list(check.points["miss"] == "below") == list(below)
    assert check.points.crs == 4326
    assert check.by_distance["points"].tolist() == [250] * 4
    assert check.by_distance["coverage"].mean() == pytest.approx(check.coverage)


def test_clustered_misses_are_told_from_scattered_ones(fitted):
    assert not fitted.validate(TEST).clustered
    spill = fitted.validate(TEST.assign(zinc=TEST["zinc"] + 30 * (TEST.geometry.x < WEST + 150)))
    assert spill.clustered
    assert "clustered" in repr(spill)


def test_fitted_rows_are_left_out_of_a_holdout(fitted):
    with pytest.raises(gc.InputError, match="only rows that the model was fitted on"):
        fitted.validate(TRAIN)
    again = TRAIN[:20].assign(zinc=TRAIN["zinc"] + 1)
    with pytest.warns(gc.GeoconformalWarning, match="Dropped 300 rows of the hold-out"):
        assert len(fitted.validate(pd.concat([TRAIN, again]).to_crs(4326)).points) == 20


def test_a_whole_site_is_left_out():
    twice = pd.concat([TRAIN, TRAIN.assign(zinc=TRAIN["zinc"] + 1)])
    tested = quick(twice, "zinc").validate().points
    np.testing.assert_allclose(bands(tested[:300]), bands(tested[300:]))
    assert tested["distance"].min() > 0


@allow("unsupported")
def test_blocks_test_farther_from_the_data():
    model = quick(TRAIN, "zinc")
    single, blocks = model.validate(), model.validate(block_size=250)
    assert len(blocks.points) == 300
    assert blocks.points["distance"].mean() > 2 * single.points["distance"].mean()
    with pytest.raises(ValueError, match="1 block"):
        model.validate(block_size=5000)
    with pytest.raises(ValueError, match="not both"):
        model.validate(TEST, block_size=100)


@allow("unsupported")
def test_compare_uses_the_same_folds_for_all():
    same = gc.ConformalKriging("lscp", covariance=METRES)
    narrow = gc.ConformalKriging("gaussian", covariance=gc.Matern(0.01, 0.01, 200, 1))
    table = gc.compare(TRAIN, "zinc", {"a": same, "b": same, "narrow": narrow}, block_size=200)
    assert list(table.columns[:3]) == ["coverage", "mean_width", "interval_score"]
    assert table.iloc[0, :3].tolist() == table.iloc[1, :3].tolist()
    assert (
        table["interval_score"]["a"]
        == same.fit(TRAIN, "zinc").validate(block_size=200).interval_score
    )
    assert table["coverage"]["narrow"] < 0.3
    assert list(gc.compare(TRAIN[:40], "zinc", ["gscp", gc.LSCP(20)]).index) == [
        "gscp",
        str(gc.LSCP(20)),
    ]


def test_summaries_are_short_and_keep_text_as_text():
    model = quick(TRAIN.rename(columns={"zinc": "<b>"}), "<b>")
    for each in (model, model.summary(), model.validate()):
        assert "<b>" in repr(each)
        assert "&lt;b&gt;" in each._repr_html_()
        assert len(repr(each).splitlines()) < 12
    assert (
        repr(gc.ConformalKriging("gscp", split=True))
        == "ConformalKriging(method='gscp', split=True)"
    )


@allow("unsupported")
@pytest.mark.slow
def test_folds_that_share_the_covariance_still_never_see_their_own_values(monkeypatch):
    data = wells(2400)
    model = gc.ConformalKriging().fit(data, "zinc")
    shared = model.validate(block_size=100)
    monkeypatch.setattr(schemes, "_FEWEST_SITES", np.inf)
    afresh = model.validate(block_size=100)
    assert shared.interval_score != afresh.interval_score
    assert shared.interval_score == pytest.approx(afresh.interval_score, rel=0.03)
    assert shared.coverage == pytest.approx(afresh.coverage, abs=0.01)
    assert shared.points["distance"].mean() > 2 * model.validate().points["distance"].mean()
