"""Make the files in this folder: python data/make.py"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from affine import Affine

from geoconformal import write_points
from geoconformal.cli.demo import jacksboro

HERE = Path(__file__).parent
COARSE = 8


def write_raster(name: str, values: np.ndarray, transform: Affine) -> None:
    height, width = values.shape
    profile = {"crs": "EPSG:4326", "transform": transform, "nodata": -32768, "compress": "deflate"}
    with rasterio.open(
        HERE / name, "w", "GTiff", width, height, 1, dtype="int16", **profile
    ) as out:
        out.write(np.rint(values).astype("int16"), 1)


sample, withheld, grid = jacksboro()
for name, points in (("samples", sample), ("holdout", withheld.sample(1000, random_state=0))):
    table = {"lon": points.geometry.x, "lat": points.geometry.y, "elevation": points["elevation"]}
    pd.DataFrame(table).round(7).to_csv(HERE / f"{name}.csv", index=False)
write_points(sample, HERE / "samples.gpkg", overwrite=True)

elevation = pd.concat([sample, withheld])["elevation"].sort_index().to_numpy()
elevation = elevation.reshape(grid.height, grid.width)
padded = np.pad(elevation, [(0, -side % COARSE) for side in elevation.shape], "edge")
means = padded.reshape(len(padded) // COARSE, COARSE, -1, COARSE).mean(axis=(1, 3))
step, _, west, _, _, north = grid.transform[:6]
write_raster("coarse.tif", means, Affine(COARSE * step, 0, west, 0, -COARSE * step, north))

rows, columns = np.ogrid[:100, :120]
hole = np.hypot(rows - 45, (columns - 65) / 1.5) < 12
write_raster("gappy.tif", np.where(hole, -32768, elevation[:100, :120]), grid.transform)

corners = [(-84.37, 36.52), (-84.24, 36.47), (-84.12, 36.56), (-84.18, 36.70), (-84.33, 36.68)]
area = gpd.GeoDataFrame(geometry=[shapely.Polygon(corners)], crs="EPSG:4326")
area.to_file(HERE / "area.geojson")

rng = np.random.default_rng(0)
xy = rng.uniform(0, 1000, (150, 2)).round(1)
waves = np.cos(xy @ rng.normal(0, 0.006, (2, 40)) + rng.uniform(0, 7, 40)).sum(axis=1)
soil = np.where(rng.random(150) < 0.4, "clay", "sand")
zinc = 50 + 1.5 * waves + 2 * (soil == "clay") + rng.normal(0, 1.5, 150)
places = gpd.points_from_xy(xy[:, 0] + 585_000, xy[:, 1] + 4_510_000, crs="EPSG:32618")
wells = gpd.GeoDataFrame({"zinc": zinc.round(1), "soil": soil}, geometry=places)
wells.to_file(HERE / "wells.geojson")
