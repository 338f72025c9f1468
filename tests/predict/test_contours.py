"""Contour lines, against the map that they came from."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
from click.testing import CliRunner
from fields import SOUTH, WEST, allow, quick, wells

import geoconformal as gc
from geoconformal.cli.commands import main

BOUNDS = WEST, SOUTH, WEST + 1000, SOUTH + 1000

pytestmark = allow("unsupported")


@pytest.mark.parametrize("band", ["prediction", "upper"])
def test_the_map_has_each_lines_level_along_it(model, band):
    grid = {"resolution": 5, "bounds": BOUNDS}
    lines, cells = model.contours(2, band=band, **grid), model.to_xarray(**grid)[band]
    expected = np.arange(np.ceil(cells.min() / 2), cells.max() / 2) * 2
    np.testing.assert_array_equal(lines["level"].unique(), expected)
    points = lines.get_coordinates().join(lines["level"]).reset_index(drop=True).to_xarray()
    found = cells.interp(x=points["x"], y=points["y"])
    assert np.nanmax(np.abs(found - points["level"])) < 1e-3


def test_lines_end_only_at_the_maps_edge_though_it_has_many_tiles():
    model = quick(wells(), "zinc", method="gaussian")
    lines = model.contours(levels=[48, 52], resolution=1.25, bounds=BOUNDS)
    ends = shapely.get_parts(lines.boundary.to_numpy())
    assert len(ends) > 4
    assert shapely.distance(ends, shapely.box(*BOUNDS).boundary).max() < 1


def test_lines_stay_inside_a_mask_and_a_level_that_is_never_reached_gives_none(model):
    disc = shapely.Point(WEST + 500, SOUTH + 500).buffer(300)
    assert model.contours(1, mask=disc, resolution=10).within(disc.buffer(10)).all()
    assert model.contours(levels=[1000], resolution=50).empty


@pytest.mark.parametrize(
    "options", [{"interval": 0}, {"interval": 1e-9}, {"interval": 1, "levels": [50]}, {"band": "x"}]
)
def test_impossible_requests_are_refused(model, options):
    with pytest.raises(gc.InputError):
        model.contours(resolution=50, **options)


def test_the_command_writes_them_with_labels_and_a_figure_draws_them(model):
    model.save("m")
    result = CliRunner().invoke(main, "contours m lines.gpkg --interval 5 --res 20")
    assert result.exit_code == 0, result.output
    lines = model.contours(5, resolution=20)
    assert gpd.read_file("lines.gpkg").geom_equals_exact(lines, 1e-9).all()
    assert 'fieldName="level"' in Path("lines.qml").read_text("utf-8")
    dataset = model.to_xarray(resolution=20)
    for contours in lines, 5:
        ax = gc.plot_map(dataset, "prediction", contours=contours)
        assert {"45", "50", "55"} <= {text.get_text() for text in ax.texts}
