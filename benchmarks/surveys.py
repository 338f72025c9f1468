"""The default on every crossing of a form of value, a survey's design and its size.

    python benchmarks/surveys.py DATA_FOLDER [--repeats 1] [--sizes 15 40] [--save FILE.csv]

DATA_FOLDER holds the rasters in rasters/. Each cell pools those and two simulated fields. The plain
alternatives are `Gaussian`, and one interval for all places from the samples' quantiles.
"""

import argparse
import itertools
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from maps import read
from scipy import ndimage, special, stats
from tables import in_parallel, score, show

import geoconformal as gc

SIDE, TESTED, WORST = 200, 1500, 6
SIMULATED = {"smooth": [12], "rough": [1, 4, 16]}  # the scales of blurred noise, in cells
FORMS = ["plain", "noisy", "skewed", "few zeros", "many zeros"]
DESIGNS = ["random", "grid", "clusters", "infill", "lines", "tracks"]
# Small surveys vary more, so there are more of them. They take the fields in turn.
SURVEYS_OF_SIZE = {15: 24, 40: 12, 150: 6, 600: 6, 5000: 2}
TRACK_OFFSET = 0.4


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


def places(design: str, size: int, field: np.ndarray, rng) -> np.ndarray:
    """The row, the column and the track of each site, in the order of recording."""
    track, anywhere = np.zeros(size), rng.uniform(0, SIDE, (size, 2))
    if design == "grid":
        across = int(np.ceil(size**0.5))
        at = (np.indices((across, across)).reshape(2, -1).T + rng.random(2)) * SIDE / across
        anywhere = at[np.sort(rng.permutation(len(at))[:size])]
    elif design in ("clusters", "infill"):
        first = size // 2 if design == "infill" else max(5, round(size**0.5))
        centres = anywhere[:first]
        if design == "infill":  # A second round, about the first round's highest values.
            centres = centres[np.argsort(-field[*centres.astype(int).T])[: 2 + size // 60]]
        near = rng.choice(centres, size - first) + rng.normal(0, 0.025 * SIDE, (size - first, 2))
        anywhere[first:] = near
    elif design in ("lines", "tracks"):
        count = max(3, round(size**0.5 / (3 if design == "lines" else 2)))
        track, along = np.divmod(np.arange(size) * count / size, 1)
        across = (track + rng.uniform(0.2, 0.8)) / count
        if design == "tracks":
            across += 0.05 * np.sin(9 * along + rng.uniform(0, 7, count)[track.astype(int)])
        anywhere = SIDE * np.c_[across, along]
    return np.c_[np.clip(anywhere, 0, SIDE - 1e-6), track]


def trial(source: Path | str, form: str, design: str, size: int, repeat: int) -> pd.DataFrame:
    name = Path(source).stem
    rng = np.random.default_rng([repeat, size, *f"{name}{form}{design}".encode()])
    field = simulated_field(name, rng) if name in SIMULATED else real_field(source)
    if form not in ("plain", "noisy"):
        field = special.ndtri((stats.rankdata(field) - 0.5) / field.size).reshape(field.shape)
    sites = places(design, size, field, rng)
    at = np.vstack([sites[:, :2], rng.uniform(0, SIDE, (TESTED, 2))])
    values = ndimage.map_coordinates(stats.zscore(field, None), at.T - 0.5, order=1, mode="nearest")
    if design == "tracks":  # Each target is on a new track, which has an offset too.
        track = np.append(sites[:, 2], size + np.arange(TESTED)).astype(int)
        values += rng.normal(0, TRACK_OFFSET, size + TESTED)[track]
    known, truth = np.split(in_form(form, values, rng), [size])

    def scores(method: str) -> pd.Series:
        model = gc.ConformalKriging(method, threads=1).fit(at[:size], known)
        return score(model.predict(at[size:]), truth).mean()

    ours, gaussian = scores("adaptive"), scores("gaussian")
    lower, upper = np.quantile(known, [0.05, 0.95], method="weibull")
    constant = score({"lower": np.full(TESTED, lower), "upper": np.full(TESTED, upper)}, truth)
    found = {
        "coverage": ours["coverage"],
        "over Gaussian": ours["interval_score"] / gaussian["interval_score"],
        "over constant": ours["interval_score"] / constant["interval_score"].mean(),
    }
    return pd.DataFrame([found]).assign(field=name, values=form, design=design, size=size)


def report(results: pd.DataFrame) -> None:
    """Each factor's means, and the worst cells. Ratios are geometric means."""
    keys, ratios = ["values", "design", "size"], ["over Gaussian", "over constant"]
    logs = results.assign(**{name: np.log(results[name]) for name in ratios})

    def means(by: list[str]) -> pd.DataFrame:
        found = logs.groupby(by, sort=False)[["coverage", *ratios]].mean()
        return found.assign(**{name: np.exp(found[name]) for name in ratios}).reset_index()

    rows = [row for key in keys for row in means([key]).itertuples(index=False)]
    show("By each factor", rows, ["", "coverage", *ratios])
    cells = means(keys)
    # An interval that ends on zero holds every zero, so it must cover more than its level.
    continuous = cells[cells["values"] != "many zeros"]
    worst = {"The least coverage": cells.nsmallest(WORST, "coverage")}
    worst["The most coverage"] = continuous.nlargest(WORST, "coverage")
    worst |= {f"The highest score {name}": cells.nlargest(WORST, name) for name in ratios}
    for title, part in worst.items():
        show(title, part.itertuples(index=False), list(part))
    within, lost = continuous["coverage"].between(0.88, 0.92), cells[ratios].max(axis=1) > 1
    print(f"\n{within.sum()} of {len(within)} cells without many zeros cover 0.88 to 0.92.")
    print(f"{lost.sum()} of {len(cells)} cells lose to a plain alternative.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--sizes", nargs="+", type=int, default=list(SURVEYS_OF_SIZE))
    parser.add_argument("--save", type=Path)
    arguments = parser.parse_args()
    sources = [*sorted((arguments.data / "rasters").glob("*.tif")), *SIMULATED]
    tasks = [
        (sources[(number + repeat) % len(sources)], *each, size, repeat)
        for size in arguments.sizes
        for number, each in enumerate(itertools.product(FORMS, DESIGNS))
        for repeat in range(arguments.repeats * SURVEYS_OF_SIZE.get(size, 6))
    ]
    results = in_parallel(trial, tasks)
    if arguments.save:
        results.to_csv(arguments.save, index=False)
    report(results)
