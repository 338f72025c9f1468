"""Make the simulated surveys in this folder: python data/simulate.py"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from scipy import special

HERE = Path(__file__).parent
CRS, ORIGIN = "EPSG:32631", np.array([500_000, 5_700_000])


def waves(points: np.ndarray, scale: float, seed: int) -> np.ndarray:
    """A smooth random field of variance 1, which is the same for the same seed."""
    rng = np.random.default_rng(seed)
    frequencies = rng.standard_t(4, (points.shape[1], 200)) / scale
    return np.cos(points @ frequencies + rng.uniform(0, 2 * np.pi, 200)).sum(axis=1) / 10


def write(name: str, points: np.ndarray, **columns: object) -> None:
    easting, northing = np.rint(points + ORIGIN).astype(int).T
    table = pd.DataFrame({"easting": easting, "northing": northing, **columns})
    table.to_csv(HERE / f"{name}.csv", index=False, lineterminator="\n")


def laboratory(rng: np.random.Generator) -> None:
    """Soil around a former smelter, with a pond that was not sampled."""
    points = rng.uniform(0, [1200, 800], (300, 2))
    points = points[np.hypot(*(points - [880, 560]).T) > 150][:240]
    plume = np.exp(-np.hypot(*((points - [330, 300]) / [330, 210]).T))
    lead = 19 * np.exp(3.3 * plume + 0.45 * waves(points, 130, 1) + rng.normal(0, 0.2, 240))
    zinc = 12 * lead**0.5 * np.exp(rng.normal(0, 0.25, 240))
    results = ["<20" if each < 20 else f"{each:.3g}" for each in (*lead, *zinc)]
    names = [f"S{number:03}" for number in range(1, 241)]
    columns = {"sample": 2 * names, "analyte": np.repeat(["lead", "zinc"], 240), "result": results}
    write("lab", np.vstack([points, points]), **columns, unit="mg/kg")

    corners = [(20, 60), (500, 10), (1180, 40), (1190, 700), (900, 790), (60, 770)]
    site = shapely.Polygon(corners + ORIGIN)
    centres = np.indices((4, 3)).reshape(2, -1).T * [290, 250] + [170, 150] + ORIGIN
    cells = shapely.voronoi_polygons(shapely.multipoints(centres + rng.normal(0, 45, (12, 2))))
    shapes = sorted(shapely.get_parts(cells) & site, key=lambda each: each.centroid.x)
    parcels = {"parcel": list("ABCDEFGHIJKL"), "geometry": shapely.set_precision(shapes, 1)}
    gpd.GeoDataFrame(parcels, crs=CRS).to_file(HERE / "parcels.geojson")


def weather(rng: np.random.Generator) -> None:
    """Temperatures that fall with the real elevations of coarse.tif."""
    places = rng.uniform([-84.41, 36.45], [-84.08, 36.73], (70, 2)).round(4)
    with rasterio.open(HERE / "coarse.tif") as raster:
        heights = np.ravel(list(raster.sample(places)))
    celsius = 17 - 0.0065 * heights + 0.3 * waves(places, 0.1, 2) + rng.normal(0, 0.15, 70)
    table = {"lon": places[:, 0], "lat": places[:, 1], "temperature": celsius.round(1)}
    pd.DataFrame(table).to_csv(HERE / "weather.csv", index=False, lineterminator="\n")


def rain(rng: np.random.Generator) -> None:
    points = rng.uniform(0, [90_000, 60_000], (300, 2))
    wetness = waves(points, 13_000, 3) + rng.normal(0, 0.25, 300)
    write("rain", points, rain=(9 * np.maximum(wetness, 0) ** 1.4).round(1))


def frogs(rng: np.random.Generator) -> None:
    points = rng.uniform(0, [9000, 6000], (500, 2))
    present = rng.random(500) < special.expit(2.5 * waves(points, 1400, 4) - 0.5)
    write("frogs", points, present=np.where(present, "yes", "no"))


def soundings(rng: np.random.Generator) -> None:
    """Tracks across a bay, each with an offset of its own."""
    track, along = np.indices((24, 60)).reshape(2, -1)
    start, end = np.linspace(0, 2000, 24) + rng.normal(0, 20, (2, 24))
    points = np.column_stack([along * 50, start[track] + (end - start)[track] * along / 59])
    depth = 20 + 3 * waves(points, 600, 5) + rng.normal(0, 0.4, 24)[track]
    write("soundings", points, track=track + 1, depth=(depth + rng.normal(0, 0.05, 1440)).round(2))


def network(rng: np.random.Generator) -> None:
    """Daily dust at stations, of which the first is out for ten days."""
    station, day = np.indices((25, 45)).reshape(2, -1)
    points = rng.uniform(0, [90_000, 60_000], (25, 2))[station]
    logs = 0.4 * waves(day[:, None], 3, 6) + rng.normal(0, 0.2, 25)[station]
    logs += 0.2 * waves(np.column_stack([points, 12_000 * day]), 30_000, 7)
    pm10 = (20 * np.exp(logs + rng.normal(0, 0.06, len(day)))).round(1)
    dates, kept = np.datetime64("2024-03-01") + day, (station > 0) | (day < 18) | (day > 27)
    write("air", points[kept], station=station[kept] + 1, date=dates[kept], pm10=pm10[kept])


def cores(rng: np.random.Generator) -> None:
    core, layer = np.indices((60, 6)).reshape(2, -1)
    points, depth = (
        rng.uniform(0, [600, 400], (60, 2))[core],
        np.array([5, 15, 30, 50, 70, 95])[layer],
    )
    logs = 0.3 * waves(np.column_stack([points, 2 * depth]), 140, 8) + rng.normal(0, 0.08, 360)
    carbon = (3 + 28 * np.exp(-depth / 30)) * np.exp(logs)
    write("cores", points, core=core + 1, depth=depth, carbon=carbon.round(1))
    density = 1.3 * carbon  # in kg/m³, at a bulk density of 1.3
    write("stocks", points, core=core + 1, depth_cm=depth, carbon=density.round(1), unit="kg/m³")


def two_files(_: np.random.Generator) -> None:
    """The laboratory's table as it often comes: results with qualifiers, and the places apart."""
    table = pd.read_csv(HERE / "lab.csv")
    places = table[["sample", "easting", "northing"]].drop_duplicates()
    places.to_csv(HERE / "places.csv", index=False, lineterminator="\n")
    qualifiers = np.where(table["result"].str.startswith("<"), "U", "")
    table = table.assign(result=table["result"].str.lstrip("<"), qualifier=qualifiers)
    table.iloc[:, 2:].to_csv(HERE / "results.csv", index=False, lineterminator="\n")


def soils(rng: np.random.Generator) -> None:
    """Soil types at all the pits, a cheap reading of conductivity there, and clay at a few."""
    points = rng.uniform(0, [3000, 2000], (400, 2))
    texture, wetness = (waves(points, 450, seed) + rng.normal(0, 0.2, 400) for seed in (9, 10))
    kinds = np.select(
        [wetness > 1, texture > 0.5, texture > -0.5], ["peat", "clay", "loam"], "sand"
    )
    reading = 30 + 8 * texture + rng.normal(0, 1, 400)
    clay = np.where(np.arange(400) < 80, 25 + 6 * texture + rng.normal(0, 1.5, 400), np.nan)
    write("soils", points, soil=kinds, conductivity=reading.round(1), clay=clay.round(1))


def farm(rng: np.random.Generator) -> None:
    """A field with four rasters, 90 samples of clay, and a map of it that someone else made."""
    transform = rasterio.Affine(10, 0, ORIGIN[0], 0, -10, ORIGIN[1] + 500)
    cells = np.indices((50, 80))[::-1].reshape(2, -1).T * [10, -10] + [5, 495]
    height, sensor, green, cover = (
        waves(cells, scale, 11 + k) for k, scale in enumerate((170, 70, 50, 90))
    )
    layers = {
        "elevation": 40 + 3 * height,
        "conductivity": 25 + 6 * sensor,
        "greenness": 0.6 + 0.08 * green,
        "cover": 50 + 10 * cover,
    }
    known = 22 + 4 * sensor - 2 * height
    clay = known + 1.5 * sensor * height + 1.5 * waves(cells, 220, 15)
    (HERE / "terrain").mkdir(exist_ok=True)
    profile = {"width": 80, "height": 50, "count": 1, "dtype": "float32", "compress": "lzw"}
    for name, values in {
        **{f"terrain/{k}": e for k, e in layers.items()},
        "clay_map": known,
    }.items():
        with rasterio.open(
            HERE / f"{name}.tif", "w", crs=CRS, transform=transform, **profile
        ) as file:
            file.write(values.reshape(50, 80).round(2), 1)
    rows = rng.choice(len(cells), 90, replace=False)
    write("farm", cells[rows], clay=(clay[rows] + rng.normal(0, 0.8, 90)).round(1))


def water_table(rng: np.random.Generator) -> None:
    """Heads that fall to the east, and into the cone of a pumped well."""
    points = rng.uniform(0, [4000, 2800], (70, 2))
    cone = 3 * np.exp(-np.hypot(*(points - [2500, 1300]).T) / 600)
    head = 42 - points[:, 0] / 900 - cone + 0.4 * waves(points, 1200, 16) + rng.normal(0, 0.03, 70)
    write("heads", points, well=[f"W{k:02}" for k in range(1, 71)], head=head.round(2))


SURVEYS = (
    laboratory,
    weather,
    rain,
    frogs,
    soundings,
    network,
    cores,
    two_files,
    soils,
    farm,
    water_table,
)
for number, simulate in enumerate(SURVEYS):
    simulate(np.random.default_rng(number))
