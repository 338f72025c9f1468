"""Awkward observations give the clean result, or say what is wrong."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import shapely
from affine import Affine
from fields import (
    UNIT,
    UTM,
    allow,
    bands,
    centres,
    coverage,
    north_up,
    quick,
    unit_square,
    wells,
    write_raster,
)
from margins import assert_covers

import geoconformal as gc

CLEAN, TARGETS = wells(), wells(25, seed=1)[["geometry"]]
METHODS = ["adaptive", "gscp", "lscp", "slscp", "gaussian"]


def count_sites(model):
    return int(re.search(r"at ([\d,]+) sites", model.summary())[1].replace(",", ""))


def assert_clean(*data, expected=(CLEAN, "zinc"), **options):
    found = quick(*data, **options).predict(TARGETS)
    np.testing.assert_allclose(bands(found), bands(quick(*expected).predict(TARGETS)), atol=1e-5)


@allow("dropped")
def test_bad_rows_are_dropped_and_counted():
    bad = CLEAN[:5].copy()
    bad["zinc"] = [np.nan, np.inf, -np.inf, 1, 2]
    bad.loc[[3, 4], "geometry"] = [None, shapely.Point()]
    counts = "5 of 155 rows.*2 with a missing or empty.*1 with a missing value, 2 with an inf"
    data = pd.concat([bad, CLEAN])
    with pytest.warns(gc.GeoconformalWarning, match=counts) as caught:
        assert "Dropped 5 of 155" in quick(data, "zinc").summary()
    assert caught[0].filename.endswith("fields.py")
    assert_clean(data, "zinc")


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.set_geometry(f.force_3d(7)),
        lambda f: f.set_geometry(
            [shapely.from_wkt(f"POINT M ({p.x!r} {p.y!r} 5)") for p in f.geometry], crs=UTM
        ),
        lambda f: f.set_geometry([shapely.MultiPoint([p]) for p in f.geometry], crs=UTM),
        lambda f: f.rename_geometry("shape"),
        lambda f: f.astype({"zinc": "Float64"}),
        lambda f: f.assign(zinc=f["zinc"].map(" {!r} ".format)),
        lambda f: f.astype({"zinc": "category"}),
        lambda f: f.set_axis([3, 1, 2] * 50),
        lambda f: f.rename(columns={"zinc": " ZINC"}),
    ],
)
def test_other_forms_of_the_same_points(change):
    assert_clean(change(CLEAN), "zinc")


@pytest.mark.parametrize("kind", ["uint8", "Int64"])
def test_integer_values(kind):
    rounded = CLEAN["zinc"].round()
    assert_clean(CLEAN.assign(zinc=rounded.astype(kind)), "zinc", expected=(CLEAN, rounded))


@allow("dropped")
def test_masked_values_are_missing_ones():
    values = np.ma.masked_array(CLEAN["zinc"], np.arange(150) < 10)
    assert_clean(CLEAN, values, expected=(CLEAN[10:], "zinc"))


@allow("unsupported")
def test_later_edits_to_the_data_do_not_reach_the_model():
    # Arrays, since pandas 3 would by itself keep edits to a frame from reaching its views.
    points, values = CLEAN.get_coordinates().to_numpy(copy=True), CLEAN["zinc"].to_numpy(copy=True)
    depths = np.arange(150.0)
    table = pd.DataFrame(
        {"x": points[:, 0], "y": points[:, 1], "v": values, "d": depths}, copy=False
    )
    assert np.shares_memory(table["v"].to_numpy(), values)
    model = quick(table, "v", covariates=["d"])
    before = model.validate(block_size=300).points.copy(deep=True)
    points[:], values[:], depths[:] = 0, 0, 0
    pd.testing.assert_frame_equal(model.validate(block_size=300).points, before)


@pytest.mark.parametrize(
    ("data", "value", "message"),
    [
        (CLEAN.set_geometry(CLEAN.buffer(3)), "zinc", "Polygon.*centroid"),
        (CLEAN.set_geometry(CLEAN.buffer(3).boundary), "zinc", "LineString.*centroid"),
        (CLEAN, "zink", "Did you mean 'zinc'"),
        (CLEAN.assign(lead=1), None, "one of 'zinc', 'lead'"),
        (CLEAN.assign(zinc=np.nan), "zinc", "no usable rows"),
        (CLEAN.assign(zinc=pd.Timestamp("2020")), "zinc", "not a number"),
        (CLEAN[:2], "zinc", "at least 3 observations"),
        (CLEAN[:0], "zinc", "no usable rows"),
        (CLEAN, np.ones(7), "150 points"),
        (CLEAN, CLEAN["zinc"][::-1], "another order"),
        (np.ones((2, 50)), np.ones(50), r"shape \(n, 2\)"),
        ("nowhere.csv", "zinc", "no file nowhere.csv"),
    ],
)
def test_unusable_data_name_the_cause(data, value, message):
    with pytest.raises(gc.GeoconformalError, match=message):
        quick(data, value)


@pytest.mark.parametrize("method", METHODS)
def test_doubling_every_row_changes_nothing(method):
    doubled = gc.ConformalKriging(method).fit(pd.concat([CLEAN, CLEAN]), "zinc")
    single = gc.ConformalKriging(method).fit(CLEAN, "zinc")
    np.testing.assert_array_equal(bands(doubled.predict(TARGETS)), bands(single.predict(TARGETS)))
    assert doubled.validate().coverage == single.validate().coverage


@pytest.mark.parametrize("method", ["adaptive", "lscp", "gscp"])
@pytest.mark.parametrize("jitter", [0, 1e-6, 5e-4])
@allow("unsupported")
def test_repeated_measurements_keep_coverage_at_new_sites(method, jitter):
    points, values = unit_square(2600)
    rng = np.random.default_rng(0)
    rows = np.r_[:600, :600, [5] * 100]
    places = points[rows] + rng.normal(0, jitter, (len(rows), 2))
    model = gc.ConformalKriging(method).fit(places, values[rows] + rng.normal(0, 0.3, len(rows)))
    measured = values[600:] + rng.normal(0, 0.3, 2000)
    assert_covers(coverage(model.predict(points[600:]), measured), sites=600, targets=2000)


@pytest.mark.parametrize("copied", [150, 30])
def test_copies_with_rounded_coordinates_are_the_same_sites(copied):
    points, values = CLEAN.get_coordinates().to_numpy(), CLEAN["zinc"].to_numpy()
    step = 2 if copied == 150 else 0.5
    rounded = np.round(points[:copied] / step) * step
    model = quick(np.vstack([points, rounded]), np.r_[values, values[:copied]])
    assert count_sites(model) <= 153
    assert model.validate().mean_width > 0.9 * quick(points, values).validate().mean_width


@pytest.mark.parametrize("height", [0, 1])
@allow("noise")
def test_sites_that_are_close_by_chance_stay_apart(height):
    points, values = unit_square(300, seed=3)
    assert count_sites(quick(points * [1, height], values)) >= 297


@allow("noise")
def test_tight_pairs_with_their_own_values_stay_apart():
    points, values = unit_square(200)
    assert "at 200 sites" in quick(np.r_[points[:100], points[:100] + 1e-3], values).summary()


def test_the_nugget_is_that_of_one_measurement():
    points, rng = unit_square(300)[0].repeat(5, axis=0), np.random.default_rng(0)
    values = np.sin(6 * points[:, 0]) + rng.normal(0, 0.3, len(points))
    model = gc.ConformalKriging("gaussian").fit(points, values)
    assert model.covariance_.nugget == pytest.approx(0.09, rel=0.15)


@pytest.mark.parametrize("method", ["adaptive", "lscp"])
def test_a_stray_site_supports_nothing(method):
    data = CLEAN.copy()
    data.loc[7, "geometry"] = shapely.Point(585_500, 4_590_000)
    model = gc.ConformalKriging(method).fit(data, "zinc")
    found = model.predict([(585_500, 4_510_500), (590_000, 4_510_500)], extras=["supported"])
    assert found["supported"].tolist() == [1, 0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("constant", [0, 0.1, 1e9])
@allow("negative", "unsupported")
def test_constant_values(method, constant):
    with pytest.warns(gc.GeoconformalWarning, match="constant"):
        model = gc.ConformalKriging(method).fit(CLEAN[:40], np.full(40, constant))
    found = model.predict(TARGETS)
    assert coverage(found, constant) == 1
    assert found["width"].max() < 1e-9 * max(constant, 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", ["zero region", "line", "outlier", "far origin"])
@allow("outliers", "unsupported")
def test_hard_data_stay_covered(method, case):
    points, values = unit_square(1300)
    if case == "zero region":
        values[points[:, 0] < 0.6] = 0
    elif case == "line":
        points[:, 1] = points[:, 0]
    elif case == "outlier":
        values[0] = 1e7
    else:
        points = points * 50 + 1e7
    found = gc.ConformalKriging(method).fit(points[:300], values[:300]).predict(points[300:])
    assert np.isfinite(bands(found)).all()
    # Two fifths of the targets have only zeros around them, and local methods miss none of those.
    most = 0.94 if method.endswith("lscp") and case == "zero region" else 0.9
    assert_covers(coverage(found, values[300:]), most=most, sites=300, targets=1000, within=0.06)
    assert found["width"].median() < 8 or (method, case) == ("gscp", "outlier")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("how", ["likelihood", "variogram"])
@allow("noise", "unsupported")
def test_three_points_give_intervals(method, how):
    model = gc.ConformalKriging(method, covariance=how).fit(CLEAN[:3], "zinc")
    assert model.predict(TARGETS, level=0.5)["width"].between(0.01, 500).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["adaptive", "gscp", "lscp"])
@pytest.mark.parametrize("how", ["likelihood", "variogram"])
@pytest.mark.parametrize(("count", "level"), [(10, 0.9), (20, 0.95)])
@allow("noise", "unsupported")
def test_a_handful_of_points_keep_their_coverage(method, how, count, level):
    # One handful says little, so average over many, each from a field of its own.
    shares = []
    for seed in range(50):
        data = wells(count + 60, seed)
        model = gc.ConformalKriging(method, covariance=how).fit(data[:count], "zinc")
        shares.append(model.validate(data[count:], level=level).coverage)
    # The largest of n scores covers n/(n + 1). Adaptive errs wide, and misses a third too few.
    most = level + (1 - level) / 3 if method == "adaptive" else count / (count + 1)
    assert_covers(shares, level, most=most, within=0.07)


def test_a_nugget_of_zero_interpolates():
    points, values = unit_square()
    found = quick(points, values, covariance=gc.Matern(0, 1, 0.1, 1.5)).predict(points)
    np.testing.assert_allclose(found["prediction"], values, atol=1e-5)


def test_targets_keep_their_index_order_crs_and_columns():
    targets = TARGETS.to_crs(4326).assign(width="wide").set_axis([9, 2, 2, 5, 1] * 5)
    targets.iloc[3, 0] = None
    with pytest.warns(gc.GeoconformalWarning) as caught:
        found = quick(CLEAN, "zinc").predict(targets)
    assert "'width' as 'width_input'" in caught[-1].message.args[0]
    assert "NaN to 1 target" in caught[0].message.args[0]
    assert list(found.columns) == [
        "geometry",
        "width_input",
        "lower",
        "upper",
        "width",
        "prediction",
    ]
    assert (found.crs, list(found.index), list(targets.columns)) == (
        targets.crs,
        list(targets.index),
        ["geometry", "width"],
    )
    expected = bands(quick(CLEAN, "zinc").predict(TARGETS)).copy()
    expected[3] = np.nan
    np.testing.assert_allclose(bands(found), expected, atol=1e-5)


def test_no_targets_give_no_rows(model):
    assert bands(model.predict(TARGETS[:0])).shape == (0, 4)


CELLS = np.random.default_rng(0).integers(1, 200, (12, 16))
HOLE = CELLS % 7 == 0


def as_points(transform):
    x, y = centres(transform, CELLS.shape)[~HOLE.ravel()].T
    return gpd.GeoDataFrame({"v": CELLS[~HOLE]}, geometry=gpd.points_from_xy(x, y, crs=UTM)), "v"


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (np.where(HOLE, -1, CELLS).astype("int16"), {"nodata": -1}),
        (np.where(HOLE, np.nan, CELLS), {}),
        (CELLS.astype("uint8"), {"mask": ~HOLE}),
        (
            np.where(HOLE, 0, 2 * (CELLS + 10)).astype("uint16"),
            {"nodata": 0, "scales": [0.5], "offsets": [-10]},
        ),
    ],
)
@allow("negative", "noise", "unsupported")
def test_raster_nodata_scale_and_offset(values, options):
    path, expected = write_raster("in.tif", values, **options), as_points(north_up())
    assert_clean(path, expected=expected)
    with rasterio.open(path) as dataset:
        assert_clean(dataset, expected=expected)
    for decoded in (True,) if "mask" in options else (True, False):
        with rioxarray.open_rasterio(path, mask_and_scale=decoded) as array:
            assert_clean(array, expected=expected)


@pytest.mark.parametrize(
    "transform",
    [
        Affine(50, 0, 585_000, 0, 50, 4_510_000),
        Affine(40, 30, 585_000, 30, -40, 4_510_500),
        Affine(30, 0, 585_000, 0, -80, 4_511_000),
    ],
)
@allow("negative", "noise", "unsupported")
def test_raster_orientations(transform):
    path = write_raster("in.tif", np.where(HOLE, np.nan, CELLS), transform)
    assert_clean(path, expected=as_points(transform))
    with rioxarray.open_rasterio(path) as array:
        assert_clean(array.squeeze().transpose("x", "y"), expected=as_points(transform))
        part = write_raster(
            "part.tif",
            np.where(HOLE, np.nan, CELLS)[2:, 1:],
            Affine(
                *np.dot(np.reshape(transform, (3, 3)), [[1, 0, 1], [0, 1, 2], [0, 0, 1]]).flat[:6]
            ),
        )
        assert_clean(array[0, 2:, 1:], expected=(part,))


@allow("negative", "noise", "unsupported")
def test_raster_bands_need_a_choice_and_a_missing_crs_can_be_given():
    stack = np.stack([CELLS * 0.0, np.where(HOLE, np.nan, CELLS)])
    path = write_raster("in.tif", stack, crs=None, descriptions=["flat", "height"])
    with pytest.raises(ValueError, match=r"2 bands.*flat, height"):
        quick(path)
    for band in (2, "2", "Height"):
        assert_clean(path, band, crs=UTM, expected=as_points(north_up()))
    assert "no CRS" in quick(path, 2, covariance=UNIT).summary()
