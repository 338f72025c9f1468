"""Means over zones."""

import json

import geopandas as gpd
import naive
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from click.testing import CliRunner
from fields import (
    BANDS,
    METRES,
    SOUTH,
    UNIT,
    UTM,
    WEST,
    Listener,
    allow,
    bands,
    centres,
    coverage,
    north_up,
    unit_square,
    waves,
    wells,
    write_raster,
)  # fmt: skip
from hypothesis import given
from hypothesis import strategies as st
from margins import assert_covers
from matplotlib import pyplot
from scipy import special

import geoconformal as gc
from geoconformal.cli.commands import main
from geoconformal.common.feedback import using
from geoconformal.errors import CancelledError
from geoconformal.geo.polygons import edges_of, lattice_in
from geoconformal.kriging import sums
from geoconformal.predict import zones as lattices

pytestmark = allow("unsupported")

RING = shapely.box(0.1, 0.1, 0.6, 0.5).difference(shapely.box(0.2, 0.2, 0.5, 0.45))
SHAPES = {
    "square": shapely.box(0.3, 0.3, 0.45, 0.45),
    "ring": RING,
    "two parts": shapely.box(0.1, 0.7, 0.2, 0.9).union(shapely.Point(0.8, 0.2).buffer(0.1)),
    "sliver": shapely.LineString([(0.2, 0.2), (0.24, 0.25), (0.3, 0.25)]).buffer(0.001),
    "everything": shapely.box(0, 0, 1, 1),
}


def box(west, south, side):
    return shapely.box(WEST + west, SOUTH + south, WEST + west + side, SOUTH + south + side)


def parcels():
    shapes = [box(100, 100, 300), box(300, 300, 400), box(800, 150, 20)]
    index = pd.Index(["a", "b", "c"], name="parcel")
    return gpd.GeoDataFrame({"owner": ["x", "y", "z"]}, index, geometry=shapes, crs=UTM)


def fine_points(shape, count=2500):
    west, south, east, north = shape.bounds
    step = (shape.area / count) ** 0.5
    x, y = np.meshgrid(
        *(np.arange(a + step / 2, b, step) for a, b in ((west, east), (south, north)))
    )
    inside = shapely.contains_xy(shape, x, y)
    return np.column_stack([x[inside], y[inside]])


def block_kriging(points, values, block, drifts=None, shared=0):
    """Ordinary or universal block kriging, by its bordered system."""
    own, wanted = drifts or (np.ones((len(points), 1)), np.ones(1))
    matrix = naive.covariance(UNIT.parts, points, points) + UNIT.nugget * np.eye(len(points))
    system = np.block([[matrix + shared, own], [own.T, np.zeros((len(wanted),) * 2)]])
    right = np.append(naive.covariance(UNIT.parts, points, block).mean(axis=1), wanted)
    solution = np.linalg.solve(system, right)
    within = naive.covariance(UNIT.parts, block, block).mean()
    return solution[: len(points)] @ values, np.sqrt(within - solution @ right)


@pytest.mark.parametrize("name", SHAPES)
def test_gaussian_agrees_with_naive_block_kriging(name):
    points, values = unit_square(120)
    model = gc.ConformalKriging(gc.Gaussian(None), covariance=UNIT).fit(points, values)
    found = model.zonal_mean(SHAPES[name], level=0.8, exceeds=[0.1]).iloc[0]
    mean, std = block_kriging(points, values, fine_points(SHAPES[name], 1500))
    assert found["prediction"] == pytest.approx(mean, abs=0.08 * std)
    assert found["width"] == pytest.approx(2 * special.ndtri(0.9) * std, rel=0.04)
    assert found["p_gt_0.1"] == pytest.approx(special.ndtr((mean - 0.1) / std), abs=0.03)
    assert found["area"] == pytest.approx(SHAPES[name].area)


def test_the_error_of_a_slope_does_not_average_away():
    points, values = unit_square(100)
    covariate = np.random.default_rng(1).normal(size=100)
    model = gc.ConformalKriging(gc.Gaussian(None), covariance=UNIT)
    model.fit(points, 10 * values + covariate, covariates={"c": covariate})
    widths = model.zonal_mean([RING, RING], covariates={"c": [0, 6]})["width"]
    block, own = fine_points(RING, 800), np.column_stack([np.ones(100), covariate])
    stds = [block_kriging(points, values, block, (own, np.array([1, c])))[1] for c in (0, 6)]
    assert stds[1] > 2 * stds[0]
    np.testing.assert_allclose(widths, 2 * special.ndtri(0.95) * np.array(stds), rtol=0.08)


@given(st.integers(0, 10_000))
def test_a_lattice_lies_inside_and_has_the_centroid(seed):
    rng = np.random.default_rng(seed)
    shape = shapely.make_valid(shapely.Polygon(rng.random((7, 2)) * rng.uniform(0.01, 1, 2)))
    shape = shapely.multipolygons(shapely.get_parts(shape))
    points = lattice_in(edges_of(np.array([shape]))[0], 987)
    assert shapely.dwithin(shape, shapely.points(points.T), 1e-12).all()
    errors = (points.mean(axis=1) - shape.centroid.coords[0]) / points.std(axis=1)
    assert np.abs(errors).max() < 0.02


def test_a_long_sum_is_estimated_closely(monkeypatch):
    model = gc.ConformalKriging("gaussian", covariance=UNIT).fit(*unit_square(3000))
    sampled = model.zonal_mean(SHAPES["everything"])
    monkeypatch.setattr(sums, "_MOST_EXACT", 10**6)
    exact = model.zonal_mean(SHAPES["everything"])
    assert sampled["width"][0] != exact["width"][0]
    np.testing.assert_allclose(sampled["width"], exact["width"], rtol=0.05)


@pytest.mark.parametrize("layout", ["even", "with a gap"])
def test_far_terms_in_blocks_change_a_long_sum_little(layout, monkeypatch):
    points, values = unit_square(6000)
    keep = (layout == "even") | (np.abs(points - 0.5).max(axis=1) > 0.15)
    model = gc.ConformalKriging("gaussian", covariance=UNIT).fit(points[keep], values[keep])
    merged = model.zonal_mean(SHAPES["everything"])["width"][0]
    monkeypatch.setattr(sums._Blocks, "seen_from", lambda blocks, _: blocks.terms)  # noqa: SLF001
    exact = model.zonal_mean(SHAPES["everything"])["width"][0]
    assert merged != exact
    assert merged == pytest.approx(exact, rel=0.005)


def survey(kind, field, rng):
    """A table of measurements of a smooth field, the options to fit it, and their expectation."""
    noisy = field + rng.normal(0, 0.4, len(field))
    match kind:
        case "plain":
            return noisy, {}, field
        case "log":
            return np.exp(noisy), {"transform": "log"}, np.exp(field + 0.08)
        case "zeros":
            z = field / 0.4
            mean = field * special.ndtr(z) + 0.4 * np.exp(-z * z / 2) / (2 * np.pi) ** 0.5
            return np.maximum(noisy, 0), {}, mean
        case "presence":
            return noisy > 0, {}, special.ndtr(field / 0.4)
        case "counts":
            return rng.poisson(np.exp(field / 2 + 1)), {}, np.exp(field / 2 + 1)
        case "non-detects":
            text = [f"{each:.4f}" if each > 0.5 else "<0.5" for each in np.exp(noisy)]
            return np.array(text, object), {}, np.exp(field + 0.08)


@pytest.mark.slow
@allow("outliers")
@pytest.mark.parametrize("kind", ["plain", "log", "zeros", "presence", "counts", "non-detects"])
def test_intervals_hold_the_mean_in_the_values_own_units(kind):
    cells = (np.indices((100, 100)).reshape(2, -1).T + 0.5) / 100
    corners = np.indices((5, 5)).reshape(2, -1).T / 5
    zones = [*shapely.box(*corners.T, *(corners + 0.2).T), SHAPES["everything"]]
    covered, errors = [], []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        values, settings, expected = survey(kind, waves(cells, rng, 0.15, 0), rng)
        chosen = rng.choice(len(cells), 400, replace=False)
        found = gc.ConformalKriging(**settings).fit(cells[chosen], values[chosen]).zonal_mean(zones)
        truth = np.append(expected.reshape(5, 20, 5, 20).mean(axis=(1, 3)), expected.mean())
        covered.append(coverage(found, truth))
        errors.append((found["prediction"] - truth).iloc[-1] / expected.std())
        assert (found["prediction"] % 1 != 0).any()
    assert_covers(covered, most=0.92, within=0.08)  # Allowing for a wrong covariance errs wide.
    assert abs(np.mean(errors)) < 0.05


def test_the_errors_of_groups_count_and_a_zone_has_none_of_its_own():
    rng = np.random.default_rng(0)
    points, groups = rng.random((600, 2)), np.arange(600) % 12
    values = waves(points, rng, 0.3, 0.1) + rng.normal(0, 1, 12)[groups]
    model = gc.ConformalKriging().fit(points, values, groups=groups)
    whole, point = model.zonal_mean(SHAPES["everything"]), model.predict([(0.5, 0.5)])
    assert whole["width"][0] / point["width"][0] == pytest.approx(12**-0.5, rel=0.35)


def test_each_zone_may_have_its_own_depth():
    holes = wells(60).loc[np.repeat(range(60), 5)].assign(depth=np.tile(range(5), 60))
    holes["zinc"] += 10 * holes["depth"] + np.random.default_rng(0).normal(size=300)
    model = gc.ConformalKriging().fit(holes, "zinc", z="depth")
    with pytest.warns(gc.GeoconformalWarning, match="Gave NaN to 1 zone with a missing"):
        own = model.zonal_mean(parcels().assign(depth=[1, 3, None]))
    top = model.zonal_mean(parcels(), z=1)
    np.testing.assert_allclose(own["prediction"] - top["prediction"], [0, 20, np.nan], atol=1)
    with pytest.raises(gc.InputError, match="no such column"):
        model.zonal_mean(parcels())


def test_a_covariate_raster_is_averaged_and_its_gaps_are_announced():
    rng, data = np.random.default_rng(0), wells()
    heights = rng.normal(size=(20, 20))
    heights[:, :4] += 3
    path = write_raster("heights.tif", heights)
    data = data.set_geometry(gpd.points_from_xy(*centres(north_up(), (20, 20))[:300:2].T, crs=UTM))
    data["zinc"] = 20 * heights.ravel()[:300:2] + rng.normal(0, 0.5, 150)
    model = gc.ConformalKriging().fit(data, "zinc", covariates={"height": path})
    found = model.zonal_mean(box(0, 500, 500)).iloc[0]
    assert found["prediction"] == pytest.approx(20 * heights[:10, :10].mean(), abs=1.5)
    with pytest.warns(
        gc.GeoconformalWarning, match="missing over part of the area, at worst (49|50)"
    ):
        half = model.zonal_mean(box(-100, 600, 200))
    assert half["supported"][0] == pytest.approx(0.5, abs=0.01)
    with pytest.warns(gc.GeoconformalWarning, match="1 zone with a covariate that is missing"):
        assert model.zonal_mean(box(-300, 600, 200))["lower"].isna().all()


def test_zones_keep_their_attributes_index_and_crs(model):
    zones = parcels().to_crs(4326)
    found, projected = model.zonal_mean(zones), model.zonal_mean(parcels())
    assert list(found.columns) == ["owner", "geometry", *BANDS, "area", "supported"]
    assert found[["owner", "geometry"]].equals(zones)
    assert found.crs == zones.crs
    np.testing.assert_allclose(bands(found), bands(projected), atol=0.1)
    areas = [abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(e)[0]) for e in zones.geometry]
    for each in (found, projected, model.zonal_mean(zones.to_crs(3857))):
        np.testing.assert_allclose(each["area"], areas, rtol=1e-5)


@pytest.mark.parametrize("method", ["adaptive", gc.LSCP(12), "gscp", "slscp"])
def test_results_do_not_depend_on_other_zones_or_threads(method, monkeypatch):
    model = gc.ConformalKriging(method, covariance=METRES, threads=1).fit(wells(), "zinc")
    together = bands(model.zonal_mean(parcels()))
    assert (together[:, 2] > 0).all()
    monkeypatch.setattr(lattices, "_POINTS_A_BATCH", 50)
    model.threads = 2
    np.testing.assert_allclose(bands(model.zonal_mean(parcels()[::-1]))[::-1], together, rtol=1e-7)


def test_exceedance_agrees_with_the_bounds():
    model = gc.ConformalKriging(transform="log").fit(wells(), np.exp(wells()["zinc"] / 5 - 10))
    lower, upper = model.zonal_mean(box(800, 150, 20), level=0.7).loc[0, ["lower", "upper"]]
    chances = model.zonal_mean(box(800, 150, 20), exceeds=[-1, lower, upper]).iloc[0, -3:]
    np.testing.assert_allclose(chances.astype(float), [1, 0.85, 0.15])


def test_means_are_by_true_area_and_cross_the_antimeridian():
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(160, 200, 500), rng.uniform(0, 80, 500)
    points = np.column_stack([(lon + 180) % 360 - 180, lat])
    model = gc.ConformalKriging().fit(points, lat + rng.normal(0, 0.1, 500), crs=4326)
    halves = shapely.box(170, 5, 180, 75).union(shapely.box(-180, 5, -170, 75))
    crossing = shapely.Polygon([(170, 5), (-170, 5), (-170, 75), (170, 75)])
    found = model.zonal_mean([halves, crossing, shapely.box(170, 5, 190, 75)])
    rows = np.linspace(5, 75, 1000)
    expected = np.average(rows, weights=np.cos(np.radians(rows)))
    np.testing.assert_allclose(found["prediction"], expected, atol=0.3)
    np.testing.assert_allclose(found["area"], found["area"][0], rtol=1e-3)
    assert np.ptp(gc.plot_width(found).get_xlim()) == 20
    pyplot.close("all")


def test_bad_shapes_are_repaired_or_get_nan(model):
    corners = np.array([(100, 100), (500, 500), (500, 100), (100, 500)]) + np.array([WEST, SOUTH])
    bow = shapely.Polygon(corners)
    overlap = shapely.MultiPolygon([box(100, 100, 300), box(200, 200, 300)])
    empty = [
        None,
        shapely.Polygon(),
        shapely.Point(WEST, SOUTH),
        shapely.Polygon(corners[[0, 1, 0]]),
    ]
    with using(listener := Listener()):
        found = model.zonal_mean([bow, overlap, *empty], exceeds=[50])
    assert [each.code for each in listener.notices] == ["no-result"]
    right = model.zonal_mean([shapely.make_valid(bow), shapely.union_all(overlap.geoms)])
    np.testing.assert_allclose(bands(found)[:2], bands(right))
    assert found.loc[2:, [*BANDS, "p_gt_50"]].isna().all(axis=None)
    assert found.geometry[0].equals_exact(bow, 0)
    assert model.zonal_mean(parcels()[:0]).shape == (0, 8)


def test_the_supported_share_falls_away_from_the_data(model):
    with pytest.warns(gc.GeoconformalWarning, match="1 of 2 zones .* at least in part"):
        shares = model.zonal_mean([box(0, 0, 1000), box(0, 0, 3000)])["supported"]
    assert shares[0] == 1
    assert 1 / 9 < shares[1] < 0.4


def test_points_and_polygons_each_name_the_other_call(model):
    with pytest.raises(gc.InputError, match="For their means use zonal_mean"):
        model.predict(parcels())
    for points in (wells(), [(1, 2)], pd.DataFrame({"x": [1], "y": [2]})):
        with pytest.raises(gc.InputError, match=r"no polygons .* predict"):
            model.zonal_mean(points)
    with pytest.raises(gc.InputError, match="this is a raster"):
        model.zonal_mean(write_raster("classes.tif", np.ones((3, 3))))


@pytest.mark.parametrize("name", ["z.gpkg", "z.shp", "z.geojson", "z.fgb", "z.parquet", "z.csv"])
def test_zones_are_written_read_and_drawn(model, name):
    found = model.zonal_mean(parcels())
    path = gc.write_points(found, name)
    with using(Listener()):
        again = model.zonal_mean(path)
    assert list(again["parcel"]) == ["a", "b", "c"]
    np.testing.assert_allclose(bands(again), bands(found))
    for each in (found, path):
        drawn = gc.plot_width(each, model.validate().uncovered).collections[0].get_array()
        np.testing.assert_allclose(np.sort(drawn.data), np.sort(found["width"]))
    pyplot.close("all")
    with pytest.raises(gc.OutputExistsError, match="is an input"):
        gc.write_points(again, name, overwrite=True)


def test_the_shell_gives_what_python_does(model):
    model.save("zinc.model")
    parcels().to_file("land.gpkg", layer="parcels")
    parcels()[:1].to_file("land.gpkg", layer="farms")
    command = ["zones", "zinc.model", "land.gpkg", "out.gpkg", "--exceeds", "50", "--json"]
    assert "--zones-layer" in CliRunner().invoke(main, command).output
    result = CliRunner().invoke(main, [*command, "--zones-layer", "parcels"])
    assert json.loads(result.stdout)["zones"] == 3
    expected = model.zonal_mean("land.gpkg", layer="parcels", exceeds=[50])
    np.testing.assert_allclose(gpd.read_file("out.gpkg")["p_gt_50"], expected["p_gt_50"])
    wrong = ["points", "zinc.model", "out.gpkg", "points.gpkg"]
    assert "use `geoconformal zones`" in CliRunner().invoke(main, wrong).output


def test_progress_is_reported_and_can_cancel(model, capsys):
    model.zonal_mean(parcels(), progress=True)
    assert "1/1" in capsys.readouterr().err
    with using(Listener(cancel_at="batch")), pytest.raises(CancelledError):
        model.zonal_mean(parcels())


@pytest.mark.filterwarnings("ignore:Only one of")
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("columns", ["name wkt", "wkt name", "name share wkt"])
@pytest.mark.parametrize("corners", [4, 4000, 20_000])
def test_zones_are_read_from_a_text_file_of_wkt(model, delimiter, columns, corners):
    middles = shapely.points([WEST + 300, WEST + 600], SOUTH + 500)
    shapes = shapely.buffer(middles, 100, quad_segs=corners // 4)
    table = pd.DataFrame({"name": ["east field", "b"], "share": [0.5, 0.25]})
    table = table.assign(wkt=shapely.to_wkt(shapes, rounding_precision=-1))[columns.split()]
    table.to_csv("zones.csv", sep=delimiter, index=False)
    found = model.zonal_mean("zones.csv")
    assert found.geometry.geom_equals_exact(gpd.GeoSeries(shapes, crs=UTM), 1e-6).all()
    attributes = table.drop(columns="wkt")
    assert found[list(attributes)].to_dict() == attributes.to_dict()
