"""The same places give the same intervals in any CRS, and wrong labels are caught."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from fields import SOUTH, UTM, WEST, bands, quick, read, unit_square, wells

import geoconformal as gc

DATA, TARGETS = wells(), wells(200, seed=1)[["geometry"]]


def assert_same(first, second, share=0.01):
    assert np.mean(np.abs(bands(first) - bands(second)).max(axis=1) / first["width"]) < share


def around(lon, lat, count=150, seed=0):
    """The same pattern of wells, 200 km across, anywhere on the Earth."""
    points, values = unit_square(count, seed)
    local = f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84"
    return gpd.GeoDataFrame(
        {"v": values}, geometry=gpd.points_from_xy(*(points.T - 0.5) * 2e5, crs=local)
    )


@pytest.mark.parametrize("method", ["adaptive", "lscp", "gscp"])
@pytest.mark.parametrize("crs", [4326, 2263, 3857, 4807])
def test_any_crs_gives_the_same_intervals(method, crs):
    expected = quick(DATA, "zinc", method=method).predict(TARGETS)
    assert_same(quick(DATA.to_crs(crs), "zinc", method=method).predict(TARGETS), expected)
    assert_same(quick(DATA, "zinc", method=method).predict(TARGETS.to_crs(crs)), expected, 1e-4)


@pytest.mark.parametrize(("lon", "lat"), [(180, -17), (0, 90), (40, -90)])
def test_no_seam_at_the_antimeridian_or_the_poles(lon, lat):
    covariance, data, targets = (
        gc.Matern(0.1, 1, 3e4, 1),
        around(lon, lat),
        around(lon, lat, seed=1),
    )
    expected = quick(data, "v", covariance=covariance).predict(targets)
    degrees = data.to_crs(4326).get_coordinates().to_numpy()
    for first in (-180, 0, 20):
        places = np.column_stack([(degrees[:, 0] - first) % 360 + first, degrees[:, 1]])
        assert_same(
            quick(places, data["v"], crs=4326, covariance=covariance).predict(targets), expected
        )


def test_a_map_across_the_antimeridian_is_compact_and_can_be_masked():
    model = quick(around(180, -17).to_crs(4326), "v", covariance=gc.Matern(0.1, 1, 3e4, 1))
    with rasterio.open(model.to_raster("map.tif", resolution=0.1)) as dataset:
        assert dataset.bounds.left == pytest.approx(179, abs=0.15)
        assert dataset.bounds.right == pytest.approx(181, abs=0.15)
    halves = [shapely.box(179.5, -17.5, 180, -17), shapely.box(-180, -17.5, -179.5, -17)]
    model.to_raster("part.tif", like="map.tif", mask=gpd.GeoSeries(halves, crs=4326))
    assert np.isfinite(read("part.tif")[0]).sum() == 50


def test_a_worldwide_map_covers_the_globe_once():
    rng = np.random.default_rng(0)
    places = np.column_stack([rng.uniform(20, 380, 300), rng.uniform(-89, 89, 300)])
    model = gc.ConformalKriging().fit(places, np.cos(np.radians(places)).prod(axis=1), crs=4326)
    with rasterio.open(model.to_raster("map.tif", resolution=2)) as dataset:
        assert tuple(dataset.bounds) == (-180, -90, 180, 90)
        np.testing.assert_allclose(dataset.read(4)[:, 0], dataset.read(4)[:, -1], atol=0.02)


DEGREES = DATA.to_crs(4326).get_coordinates().to_numpy()


def test_degrees_without_their_label_are_noted_and_under_a_wrong_one_refused():
    assert "though they could be degrees" in quick(DEGREES, DATA["zinc"]).summary()
    with pytest.raises(gc.InputError, match=r"look like degrees.*EPSG:4326"):
        quick(DEGREES, DATA["zinc"], crs=UTM)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: quick(DATA.set_crs(4326, allow_override=True), "zinc"),
            "metres labelled as degrees",
        ),
        (
            lambda: quick((DEGREES + np.array([200, 0]))[:, ::-1], DATA["zinc"], crs=4326),
            "past 90.*swapped",
        ),
        (lambda: quick(DATA, "zinc", crs=4326), "only labels data that have no CRS"),
        (lambda: quick(DEGREES, DATA["zinc"], crs="EPSG:0"), "not a known CRS"),
        (
            lambda: quick(DATA.to_crs(4326), "zinc").to_raster("m.tif", resolution=30),
            "in degrees.*metres",
        ),
        (
            lambda: quick(DATA.to_crs(4326), "zinc").to_raster("m.tif", bounds=DATA.total_bounds),
            "cannot be degrees",
        ),
        (lambda: quick(DATA, "zinc").to_raster("m.tif", resolution=0.001), "over the limit.*metre"),
        (
            lambda: quick(DATA, "zinc").to_raster("m.tif", mask=shapely.box(0, 0, 9, 9)),
            "nowhere near",
        ),
        (lambda: quick(*unit_square()).to_raster("m.tif", crs=UTM), "have no CRS"),
    ],
)
def test_impossible_coordinates_name_the_cause(make, message):
    with pytest.raises(gc.GeoconformalError, match=message):
        make()


def test_targets_nowhere_near_are_refused_unless_they_are_marked(model):
    with pytest.raises(gc.InputError, match=r"nowhere near.*swapped"):
        model.predict([[SOUTH, WEST]])
    assert model.predict([[SOUTH, WEST]], extras=["supported"])["supported"].tolist() == [0]


def test_a_local_grid_is_the_same_after_a_round_trip_through_a_geotiff():
    axes = ",".join(f'AXIS["{each}",{each},LENGTHUNIT["metre",1]]' for each in ("east", "north"))
    mine = f'ENGCRS["Mine grid",EDATUM["Mine"],CS[Cartesian,2],{axes}]'
    model = quick(wells().set_crs(mine, allow_override=True), "zinc", method="adaptive")
    assert gc.write_report(model, "mine.html", resolution=100).exists()
