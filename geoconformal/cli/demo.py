"""The demo: the USGS Jacksboro Fault elevation model, which matplotlib ships, from 3,000 cells."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
from affine import Affine

from geoconformal.cli.actions import show_scores
from geoconformal.cli.console import console, say
from geoconformal.geo.crs import LONLAT
from geoconformal.geo.grid import Grid
from geoconformal.model import ConformalKriging
from geoconformal.plots.maps import map_size, plot_width
from geoconformal.write.points import points_path, write_points
from geoconformal.write.staging import draft_of, output_path, publishing, staged

_SAMPLE = 3_000


def jacksboro() -> tuple[Any, Any, Grid]:
    """The sampled cells and the withheld ones as points, and the grid of them all."""
    from matplotlib import cbook

    with cbook.get_sample_data("jacksboro_fault_dem.npz") as source:  # type: ignore[union-attr]
        data: Any = dict(source)
    elevation = data["elevation"]
    # Despite its name, ymin is the northern edge.
    west, north, across, down = (float(data[key]) for key in ("xmin", "ymin", "dx", "dy"))
    grid = Grid(
        Affine(across, 0, west, 0, -down, north), len(elevation), elevation.shape[1], LONLAT
    )
    rows, columns = np.indices(elevation.shape).reshape(2, -1) + 0.5
    geometry = gpd.points_from_xy(*grid.to_world(columns, rows), crs=LONLAT)
    cells = gpd.GeoDataFrame({"elevation": elevation.ravel()}, geometry=geometry)
    sampled = np.random.default_rng(0).permutation(len(cells)) < _SAMPLE
    return cells[sampled], cells[~sampled], grid


def show_demo(folder: Path, overwrite: bool) -> None:
    """Write intervals.tif, uncovered.gpkg and map.png, and print the check on the other cells."""
    from matplotlib.figure import Figure

    folder.mkdir(parents=True, exist_ok=True)
    raster, points = folder / "intervals.tif", folder / "uncovered.gpkg"
    output_path(raster, overwrite)
    points_path(points, None, overwrite, ())
    picture = output_path(folder / "map.png", overwrite)

    sample, withheld, grid = jacksboro()
    model = ConformalKriging().fit(sample, "elevation", unit="m")
    check = model.validate(withheld)
    with publishing(overwrite):
        model.to_raster(
            raster, bounds=grid.bounds, resolution=grid.transform.a, overwrite=overwrite
        )
        write_points(check.uncovered, points, overwrite=overwrite)
        figure = Figure(map_size(grid.bounds, grid.crs, 8.5), layout="constrained")
        plot_width(draft_of(raster), check.uncovered, ax=figure.subplots())
        with staged(picture) as draft:
            figure.savefig(draft, format="png", dpi=130, bbox_inches="tight")
    say(f"Wrote intervals.tif, uncovered.gpkg and map.png to {folder}")
    console().print_result(show_scores(check, ()))
