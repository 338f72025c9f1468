"""What all methods promise, and the rest of the paper."""

import naive
import numpy as np
import pytest
from fields import UNIT, allow, bands, coverage, gaussian_field, quick, unit_square

import geoconformal as gc

METHODS = ["adaptive", "gscp", "lscp", gc.SLSCP(0.15), "gaussian"]
CONFORMAL = METHODS[:-1]
TARGETS = np.random.default_rng(9).uniform(-0.1, 1.1, (300, 2))


def fitted(method, count=200, **settings):
    return gc.ConformalKriging(method, covariance=UNIT, **settings).fit(*unit_square(count))


@pytest.mark.parametrize("method", METHODS, ids=str)
@allow("noise")
def test_row_order_changes_nothing_even_with_ties_and_repeats(method):
    rng = np.random.default_rng(0)
    points = (np.indices((14, 14)).reshape(2, -1).T * 0.07)[np.r_[:196, :30]]
    values, order = rng.normal(size=226), rng.permutation(226)
    targets = points[:150] + 0.035
    first = quick(points, values, method=method, covariance=UNIT).predict(targets)
    second = quick(points[order], values[order], method=method, covariance=UNIT).predict(targets)
    np.testing.assert_array_equal(bands(first), bands(second))


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (3, -1e5)])
@allow("unsupported")
def test_intervals_shift_and_scale_with_the_values(method, scale, shift):
    points, values = unit_square()
    scaled = gc.Matern(scale**2, 3 * scale**2, 0.1, 0.7)
    found = quick(points, shift + scale * values, method=method, covariance=scaled).predict(TARGETS)
    expected = bands(fitted(method).predict(TARGETS))
    np.testing.assert_allclose(
        (bands(found) - [shift, shift, 0, shift]) / scale, expected, atol=1e-6
    )


@pytest.mark.parametrize("method", METHODS, ids=str)
@allow("noise", "unsupported")
def test_threads_change_no_bit(method):
    targets = np.random.default_rng(0).random((35_000, 2))
    one, many = (fitted(method, 80, threads=threads).predict(targets) for threads in (1, 3))
    np.testing.assert_array_equal(bands(one), bands(many))


@pytest.mark.parametrize("method", METHODS, ids=str)
@allow("unsupported")
def test_intervals_nest_and_agree_with_plausibility_and_exceedance(method):
    model = fitted(method)
    levels = [model.predict(TARGETS, level=level) for level in (0.5, 0.8, 0.9, 0.95)]
    assert np.all(np.diff([each["upper"] for each in levels], axis=0) >= 0)
    assert np.all(np.diff([each["lower"] for each in levels], axis=0) <= 0)

    found = model.predict(TARGETS, exceeds=[-1, 1.5])
    assert np.all(found["p_gt_-1"] >= found["p_gt_1.5"])
    np.testing.assert_array_equal(found["p_gt_1.5"] > 0.05 + 1e-9, found["upper"] > 1.5)
    np.testing.assert_array_equal(found["p_gt_-1"] < 0.95 - 1e-9, found["lower"] < -1)

    for target, row in zip(TARGETS[:8], found.itertuples(), strict=False):
        contour = model.plausibility(target)
        assert contour.interval(0.9) == pytest.approx((row.lower, row.upper))
        assert contour(row.prediction) == pytest.approx(1, abs=0.02)
        assert np.all(contour([row.lower + 1e-6, row.upper - 1e-6]) > 0.1)
        assert np.all(contour([row.lower - 1e-6, row.upper + 1e-6]) <= 0.1 + 1e-9)


@pytest.mark.parametrize("count", [19, 24])
@allow("noise", "unsupported")
def test_gscp_coverage_lies_within_the_theorem_from_both_sides(count):
    """Each of count + 1 exchangeable points takes its turn as the target, so this is exact."""
    rng = np.random.default_rng(count)
    for _ in range(3):
        points = rng.random((count + 1, 2))
        values = gaussian_field(points, rng) ** 3
        hits = [
            coverage(
                quick(points[rest], values[rest], method="gscp", covariance=UNIT).predict(
                    points[i]
                ),
                values[i],
            )
            for i, rest in enumerate(~np.eye(count + 1, dtype=bool))
        ]
        assert 0.9 - 1e-9 <= np.mean(hits) <= 0.9 + 1 / (count + 1)


@pytest.mark.parametrize("method", CONFORMAL, ids=str)
@allow("noise")
def test_too_few_observations_say_how_many_are_needed(method):
    assert np.isfinite(bands(fitted(method, 9).predict(TARGETS))).all()
    with pytest.raises(gc.GeoconformalError, match="at least 9 observations"):
        fitted(method, 8).predict(TARGETS)
    with pytest.raises(ValueError, match="at least 19 observations"):
        fitted(method, 18).to_raster("map.tif", level=0.95)
    with pytest.raises(ValueError, match="at least 10 observations"):
        fitted(method, 9).validate()


def test_too_few_neighbours_say_how_many_are_needed():
    with pytest.raises(ValueError, match="neighbors=99"):
        fitted("lscp").predict(TARGETS, level=0.99)


@allow("unsupported")
def test_strict_weights_warn_of_infinite_bounds_and_default_ones_never_underflow():
    with pytest.warns(gc.GeoconformalWarning, match="infinite bound"):
        strict = fitted(gc.SLSCP(0.1, strict=True)).predict([[0.5, 0.5], [50, 50]])
    assert np.isfinite(strict["width"]).tolist() == [True, False]
    assert np.isfinite(bands(fitted(gc.SLSCP(0.1)).predict([50, 50]))).all()


@allow("unsupported")
def test_equal_weights_give_lscp():
    wide = fitted(gc.SLSCP(1e3, 49, "uniform")).predict(TARGETS)
    np.testing.assert_array_equal(bands(wide), bands(fitted(gc.LSCP(49)).predict(TARGETS)))


def test_a_callable_kriging_score_gives_the_closed_form():
    def score(coords, values, site, value):
        mu, sigma = naive.krige(UNIT, coords, values, site)
        return abs(value - mu) / sigma

    for make in (lambda s: gc.LSCP(12, s), lambda s: gc.SLSCP(0.2, 12, score=s)):
        found, exact = (
            fitted(make(s)).predict(TARGETS[:2], level=0.8) for s in (score, "standardized")
        )
        np.testing.assert_allclose(bands(found), bands(exact), atol=1e-5)


@allow("infinite")
def test_the_grid_search_widens_until_it_brackets():
    def lenient(coords, values, site, value):
        return abs(value) / (1000 if tuple(site) == (0.5, 0.5) else 1)

    points, values = unit_square()
    largest = np.abs(values[naive.nearest(points, [0.5, 0.5], 12)]).max()
    found = fitted(gc.LSCP(12, lenient)).predict([0.5, 0.5])
    assert found["upper"].item() == pytest.approx(1000 * largest, rel=1e-5)
    assert fitted(gc.LSCP(12, lambda *_: 1.0)).predict([0.5, 0.5])["width"].item() == np.inf
    with pytest.raises(ValueError, match="never NaN"):
        fitted(gc.LSCP(12, lambda *_: np.nan)).predict([0.5, 0.5])


def test_the_bandwidth_search_is_kept_and_its_best_is_used():
    model = fitted("slscp")
    search = model.bandwidth_search_.set_index("bandwidth")
    best = search.loc[model.method_.bandwidth]
    assert model.method_.neighbors == best["neighbors"]
    assert best["interval_score"] == search.query("coverage >= 0.88")["interval_score"].min()
    assert model.validate().interval_score == pytest.approx(best["interval_score"])
    assert fitted(gc.SLSCP(0.1)).bandwidth_search_ is None


def test_neighbours_follow_the_papers_rule():
    points, _ = unit_square(1000)
    distances = np.sort(np.linalg.norm(points[:, None] - points, axis=2))
    usual = np.median(np.sum(distances <= 2 * 0.05 + np.median(distances[:, 15]), axis=1))
    assert fitted(gc.SLSCP(0.05), 1000).method_.neighbors == pytest.approx(usual, rel=0.1)


@allow("unsupported")
def test_split_predicts_from_one_half_and_learns_from_the_other():
    points, values = unit_square()
    model = gc.ConformalKriging("gscp", split=True).fit(points, values)
    kept = model.validate().points.index
    assert len(kept) == 100
    half = quick(points[kept], values[kept], method="gscp", covariance=model.covariance_)
    np.testing.assert_allclose(
        bands(model.predict(TARGETS)), bands(half.predict(TARGETS)), atol=1e-6
    )
    values[kept] *= 7
    assert (
        gc.ConformalKriging("gscp", split=True).fit(points, values).covariance_ == model.covariance_
    )


def test_joint_intervals_are_bonferronis():
    model = fitted("gscp")
    joint = model.predict(TARGETS[:5], joint=True)
    np.testing.assert_array_equal(bands(joint), bands(model.predict(TARGETS[:5], level=0.98)))
    with pytest.raises(ValueError, match=r"300 targets to hold jointly.*2,999 observations"):
        model.predict(TARGETS, joint=True)


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize(
    ("name", "back"),
    [("log", np.exp), ("log1p", np.expm1), ("sqrt", lambda v: np.maximum(v, 0) ** 2)],
)
@allow("negative", "unsupported")
def test_transforms_map_back_and_limits_clip(method, name, back):
    points, values = unit_square()
    values -= values.min() - 0.1
    plain = gc.ConformalKriging(method, covariance=UNIT, limits=None).fit(points, values)
    plain = plain.predict(TARGETS, exceeds=[2])
    top, threshold = back(values).max(), float(back(np.float64(2)))
    model = gc.ConformalKriging(method, covariance=UNIT, transform=name, limits=(None, top))
    found = model.fit(points, back(values)).predict(TARGETS, exceeds=[threshold, top, -5])
    for column in ("lower", "upper", "prediction"):
        np.testing.assert_allclose(
            found[column], np.minimum(back(plain[column]), top), rtol=1e-6, atol=1e-8
        )
    np.testing.assert_allclose(
        found.iloc[:, -3:], np.column_stack([plain["p_gt_2"], [0] * 300, [1] * 300]), atol=1e-6
    )


@allow("unsupported")
def test_negative_bounds_for_non_negative_data_name_the_fix():
    points, values = unit_square()
    with pytest.warns(gc.GeoconformalWarning, match=r"limits=\(0, None\)"):
        quick(points, np.abs(values), covariance=UNIT).predict(TARGETS)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gc.ConformalKriging("adaptve"), "Did you mean 'adaptive'"),
        (lambda: gc.ConformalKriging(gc.GSCP), "Unknown method"),
        (lambda: gc.ConformalKriging(covariance="spherical"), "'likelihood', 'variogram'"),
        (lambda: gc.ConformalKriging(limits=(5, 1)), "low below high"),
        (lambda: gc.ConformalKriging(threads=0), "at least 1"),
        (lambda: gc.ConformalKriging(trend="forest"), "fit and predict"),
        (lambda: gc.ConformalKriging().predict(TARGETS), "not fitted"),
        (lambda: gc.ConformalKriging(transform="log").fit(*unit_square()), "above zero"),
        (lambda: gc.ConformalKriging(limits=(0, None)).fit(*unit_square()), "outside limits"),
        (lambda: gc.Matern(-1, 1, 1, 1), "variances"),
        (lambda: gc.Matern(0, 1, 0, 1), "range must be above zero"),
        (lambda: gc.Matern(0, 1, 1, 1, ratio=2), "short range over the long"),
        (lambda: gc.LSCP(100_000), "100,000 is over the limit of 2,000"),
        (lambda: gc.LSCP(score="squared"), "'standardized', 'absolute'"),
        (lambda: gc.SLSCP(kernel="box"), "'gaussian', 'uniform'"),
        (lambda: fitted("gscp", 21_000), "21,000 are over its limit"),
        (lambda: fitted("lscp").predict(TARGETS, level=90), "level=0.9"),
        (lambda: fitted("lscp").predict(TARGETS, extras=["dist"]), "Did you mean 'distance'"),
        (lambda: fitted("lscp").plausibility(TARGETS), "one target"),
    ],
)
def test_bad_settings_name_the_cause(make, message):
    with pytest.raises(gc.GeoconformalError, match=message):
        make()
