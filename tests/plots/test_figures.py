"""Figures."""

import numpy as np
import pytest
from affine import Affine
from fields import SOUTH, WEST, quick, wells, write_raster
from matplotlib import pyplot

import geoconformal as gc


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_the_width_map_tells_misses_apart_in_the_rasters_crs(model):
    check, (_, given) = model.validate(), pyplot.subplots()
    gc.write_points(check.uncovered[["miss", "geometry"]].to_crs(2263), "missed.shp")
    ax = gc.plot_width(
        model.to_raster("map.tif", crs=4326, resolution=2e-4), "missed.shp", ax=given
    )
    assert ax is given
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(40.74)), rel=1e-3)
    assert ax.images[0].colorbar.ax.get_ylabel() == "Width"
    for side, markers, label in zip(
        ("above", "below"), ax.collections, ax.get_legend().texts, strict=True
    ):
        expected = check.uncovered.query(f"miss == {side!r}").to_crs(4326).get_coordinates()
        np.testing.assert_allclose(markers.get_offsets(), expected, atol=1e-7)
        assert label.get_text() == f"{side.capitalize()} the interval ({len(expected)})"


def test_a_huge_raster_and_a_crowd_of_misses_are_thinned():
    values = np.tile(np.arange(6000, dtype="float32"), (40, 1))
    path = write_raster("map.tif", values, Affine(1, 0, WEST, 0, 1, SOUTH), descriptions=["width"])
    ax = gc.plot_width(path, wells(30_000))
    assert max(ax.images[0].get_array().shape) <= 1400
    assert (ax.get_xlim(), ax.get_ylim()) == ((WEST, WEST + 6000), (SOUTH, SOUTH + 40))
    assert len(ax.collections[0].get_offsets()) == 2000
    assert "30,000" in ax.get_legend().texts[0].get_text()
    with pytest.raises(ValueError, match="no band 'lower'"):
        gc.plot_bounds(path)


def test_a_tall_map_keeps_its_colour_bar_wide_and_its_labels_apart():
    values = np.arange(4000, dtype="float32").reshape(200, 20)
    transform = Affine(15, 0, WEST, 0, 15, SOUTH)
    ax = gc.plot_width(write_raster("map.tif", values, transform, descriptions=["width"]))
    ax.figure.canvas.draw()
    bar = ax.images[0].colorbar.ax.get_window_extent()
    assert bar.width > bar.height / 30
    shown = [e for e in ax.get_xticklabels() if WEST <= e.get_position()[0] <= WEST + 300]
    boxes = [each.get_window_extent() for each in shown]
    assert {each.count_overlaps(boxes) for each in boxes} == {1}


def test_the_bounds_share_one_colour_scale(model):
    lower, prediction, upper = (
        ax.images[0] for ax in gc.plot_bounds(model.to_xarray(resolution=50))
    )
    assert lower.get_clim() == prediction.get_clim() == upper.get_clim()
    assert np.all(lower.get_array() < upper.get_array())


def test_curves_show_the_models_own_numbers(model):
    lags, curve = gc.plot_variogram(model).lines[0].get_data()
    covariance = model.covariance_
    np.testing.assert_allclose(
        curve + covariance(lags), covariance.nugget + covariance.partial_sill
    )
    check = model.validate()
    nominal, observed = gc.plot_coverage(check).lines[1].get_data()
    assert np.interp(90, nominal, observed) == pytest.approx(100 * check.coverage)
    searched = quick(wells(), "zinc", method="slscp")
    np.testing.assert_array_equal(
        gc.plot_bandwidth(searched).lines[0].get_ydata(),
        searched.bandwidth_search_["interval_score"],
    )
    with pytest.raises(ValueError, match="slscp"):
        gc.plot_bandwidth(model)


def test_a_plausibility_plot_takes_any_name():
    model = quick(wells().rename(columns={"zinc": r"$\bad$"}), r"$\bad$")
    contour = model.plausibility((WEST + 500, SOUTH + 500))
    ax = contour.plot()
    ax.figure.canvas.draw()
    values, heights = ax.lines[0].get_data()
    np.testing.assert_array_equal(heights, contour(values))


def test_a_map_takes_its_colours_their_range_and_a_title(model):
    look = {"cmap": "magma", "vmin": 40, "vmax": 60, "title": "Zinc in $A$"}
    points = model.predict(wells(20, seed=1))
    for result in model.to_xarray(resolution=100), points:
        ax = gc.plot_map(result, "prediction", **look)
        drawn = next(e for e in [*ax.images, *ax.collections] if e.get_array() is not None)
        assert (drawn.get_cmap().name, drawn.get_clim()) == ("magma", (40, 60))
        assert ax.get_title().replace("\\", "") == "Zinc in $A$"
    np.testing.assert_allclose(np.sort(drawn.get_array()), np.sort(points["prediction"]))
