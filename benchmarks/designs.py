"""Made-up surveys of a known field: where the sites lie, and what form the values take."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from maps import read
from scipy import ndimage, special, stats

SIDE, TESTED = 200, 1500
SIMULATED = {"smooth": [12], "rough": [1, 4, 16]}  # the scales of blurred noise, in cells
FORMS = ["plain", "noisy", "skewed", "few zeros", "many zeros"]
DESIGNS = [
    "random",
    "grid",
    "clusters",
    "infill",  # a second round about the first round's highest values
    "patch",  # a densely sampled ninth of the side, and a few sites elsewhere
    "lines",
    "tracks",  # curved, each with an error of its own
    "sorted",  # straight tracks with such errors, in a table that is sorted by x
    "outline",  # a few soundings inside a dense shore of zeros
    "sections",  # across a winding channel
    "corridor",  # scattered along that channel
    "uphill",  # the map's covariate reaches twice as far as the sites'
]
TRACK_OFFSET, CHANNEL_WIDTH = 0.4, 24
# Points this close, in cells, show a step where a map has a seam.
TRANSECT_STEP = 0.25


class Survey(NamedTuple):
    """Samples, and what a map of their area should find. Each table has x, y and value."""

    sites: pd.DataFrame  # in the order of recording
    targets: pd.DataFrame  # spread evenly over the area
    transect: pd.DataFrame  # close points along a line through the area
    area: shapely.Polygon
    covariates: list[str]


@cache
def real_field(path: Path) -> np.ndarray:
    raster = read(path)
    return raster[np.ix_(*(np.linspace(0, n - 1, SIDE).astype(int) for n in raster.shape))]


def simulated_field(name: str, rng) -> np.ndarray:
    noise = (rng.normal(size=(SIDE, SIDE)) for _ in SIMULATED[name])
    return sum(stats.zscore(e, None) for e in map(ndimage.gaussian_filter, noise, SIMULATED[name]))


def in_form(form: str, values: np.ndarray, rng) -> np.ndarray:
    """Standardised values as they are, with noise, or as a concentration."""
    if form in ("plain", "noisy"):
        return values + (form == "noisy") * rng.normal(0, 0.7, len(values))
    normal = values + rng.normal(0, 0.3, len(values))
    spread, zeros = {"skewed": (1, 0), "few zeros": (2, 0.03), "many zeros": (1, 0.5)}[form]
    values = np.exp(spread * normal)
    return np.maximum(values - (np.quantile(values, zeros) if zeros else 0), 0)


def in_channel(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Places in the channel, from their shares of its length and of its width."""
    middle = 0.5 + 0.2 * np.sin(7 * along)
    return np.c_[SIDE * along, SIDE * middle + CHANNEL_WIDTH * (across - 0.5)]


def in_lake(turns: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    """Places in the lake, from their direction and their share of the way to its shore."""
    angles = 2 * np.pi * turns
    radii = share * SIDE * (0.4 + 0.08 * np.sin(3 * angles))
    return SIDE / 2 + (radii * [np.cos(angles), np.sin(angles)]).T


def lake_profile(places: np.ndarray) -> np.ndarray:
    """1 in the middle of the lake, falling to 0 at its shore."""
    x, y = (places - SIDE / 2).T
    shore = in_lake(np.arctan2(y, x) / (2 * np.pi), 1) - SIDE / 2
    return np.maximum(1 - (x**2 + y**2) / np.sum(shore**2, axis=1), 0).round(9)


def area_of(design: str) -> shapely.Polygon:
    steps = np.linspace(0, 1, 200)
    if design == "outline":
        return shapely.Polygon(in_lake(steps[:-1], 1))
    if design in ("sections", "corridor"):
        return shapely.Polygon([*in_channel(steps, 0), *in_channel(steps[::-1], 1)])
    return shapely.box(0, 0, SIDE, SIDE)


def places(design: str, size: int, field: np.ndarray, rng) -> tuple[np.ndarray, np.ndarray]:
    """The place and the track of each site. An outline comes on top of the `size` soundings."""
    track, at = np.zeros(size), rng.uniform(0, SIDE, (size, 2))
    if design == "grid":
        across = int(np.ceil(size**0.5))
        at = (np.indices((across, across)).reshape(2, -1).T + rng.random(2)) * SIDE / across
        at = at[np.sort(rng.permutation(len(at))[:size])]
    elif design in ("clusters", "infill"):
        first = size // 2 if design == "infill" else max(5, round(size**0.5))
        centres = at[:first]
        if design == "infill":
            centres = centres[np.argsort(-field[*centres.astype(int).T])[: 2 + size // 60]]
        near = rng.choice(centres, size - first) + rng.normal(0, 0.025 * SIDE, (size - first, 2))
        at[first:] = near
    elif design == "patch":
        sparse = max(10, size // 8)
        at[sparse:] = at[sparse:] / 9 + rng.uniform(0, SIDE * 8 / 9, 2)
    elif design in ("lines", "tracks", "sorted", "sections"):
        count = max(3, round(size**0.5 / (3 if design == "lines" else 2)))
        track, along = np.divmod(np.arange(size) * count / size, 1)
        across = (track + rng.uniform(0.2, 0.8)) / count
        if design == "tracks":
            across += 0.05 * np.sin(9 * along + rng.uniform(0, 7, count)[track.astype(int)])
        at = in_channel(across, along) if design == "sections" else SIDE * np.c_[along, across]
    elif design == "corridor":
        at = in_channel(*rng.random((2, size)))
    elif design == "outline":
        shore = in_lake(np.arange(1000) / 1000, 1)
        at = np.vstack([in_lake(rng.random(size), np.sqrt(rng.uniform(0, 0.95, size))), shore])
        track = np.zeros(len(at))
    return np.clip(at, 0, SIDE - 1e-6), track.astype(int)


def make_survey(source: Path | str, form: str, design: str, size: int, repeat: int) -> Survey:
    """A survey of a raster, or of one of the `SIMULATED` fields."""
    name = Path(source).stem
    rng = np.random.default_rng([repeat, size, *f"{name}{form}{design}".encode()])
    field = simulated_field(name, rng) if name in SIMULATED else real_field(source)
    if form not in ("plain", "noisy"):
        field = special.ndtri((stats.rankdata(field) - 0.5) / field.size).reshape(field.shape)
    sites, track = places(design, size, field, rng)
    area, targets = area_of(design), rng.uniform(0, SIDE, (12 * TESTED, 2))
    targets = targets[shapely.contains_xy(area, *targets.T)][:TESTED]
    along = np.arange(0.2, 0.8, TRANSECT_STEP / SIDE)
    is_channel = design in ("sections", "corridor")
    transect = in_channel(along, 0.4) if is_channel else SIDE * np.c_[0.3 + 0.4 * along, along]
    at = np.vstack([sites, targets, transect])

    values = ndimage.map_coordinates(stats.zscore(field, None), at.T - 0.5, order=1, mode="nearest")
    if design in ("tracks", "sorted"):  # Each target is on a new track, which has an offset too.
        track = np.append(track, size + np.arange(len(at) - size))
        values += rng.normal(0, TRACK_OFFSET, len(at))[track]
    height = np.r_[rng.random(len(sites)), 2 * rng.random(TESTED), 2 * along]
    if design == "uphill":
        values = 0.6 * values - 2 * (height - 0.5)
    values = in_form(form, values, rng)
    if design == "outline":
        values = lake_profile(at) * np.maximum(values + 5 * (form in ("plain", "noisy")), 0)
    table = pd.DataFrame({"x": at[:, 0], "y": at[:, 1], "height": height, "value": values})
    sites, rest = table[: len(sites)], table[len(sites) :]
    sites = sites.sort_values(["x", "y"]) if design == "sorted" else sites
    return Survey(sites, rest[:TESTED], rest[TESTED:], area, ["height"] * (design == "uphill"))
