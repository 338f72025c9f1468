"""Draw the manual's figures that belong to no example. refresh.py runs this."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib import colors, pyplot

import geoconformal as gc
from geoconformal.cli.demo import jacksboro
from geoconformal.common.colours import BLUE, GREY, ORANGE, SKY, VALUE_COLOURS

RESULTS = Path(__file__).resolve().parents[2] / "benchmarks" / "quality.md"
pyplot.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})


def idea() -> None:
    """Samples, prediction, width, and a transect through the real elevations."""
    sample, withheld, grid = jacksboro()
    sample = sample.sample(600, random_state=0)
    model = gc.ConformalKriging().fit(sample, "elevation")
    result = model.to_xarray(bounds=grid.bounds, resolution=grid.transform.a)
    figure, axes = pyplot.subplot_mosaic(
        "abc;ddd", figsize=(9.6, 4.9), height_ratios=(1.45, 1), layout="constrained"
    )
    extent, scale = np.array(grid.bounds)[[0, 2, 1, 3]], colors.Normalize(250, 1000)
    axes["a"].scatter(
        *sample.get_coordinates().T.values, 9, sample["elevation"], cmap=VALUE_COLOURS, norm=scale
    )
    heights = axes["b"].imshow(result["prediction"], VALUE_COLOURS, scale, extent=extent)
    widths = axes["c"].imshow(result["width"], extent=extent, vmax=result["width"].quantile(0.99))
    figure.colorbar(heights, ax=axes["b"], label="Elevation (m)", shrink=0.85)
    figure.colorbar(widths, ax=axes["c"], label="Width (m)", shrink=0.85)
    row = result.isel(y=grid.height // 2)
    titles = "You have samples", "You get a prediction", "and how sure it is"
    for name, title in zip("abc", titles, strict=True):
        axes[name].axhline(row["y"], color=ORANGE, linewidth=1.2)
        axes[name].set(title=title, xlim=extent[:2], ylim=extent[2:], aspect=1.25)
        axes[name].set_axis_off()

    truth = withheld[np.isclose(withheld.geometry.y, row["y"], rtol=0, atol=1e-6)]
    to_km = 111.32 * np.cos(np.radians(float(row["y"])))
    along, ax = (row["x"] - extent[0]) * to_km, axes["d"]
    ax.fill_between(
        along, row["lower"], row["upper"], color=SKY, alpha=0.45, lw=0, label="90% interval"
    )
    ax.plot(along, row["prediction"], color=BLUE, label="Prediction")
    true_along = (truth.geometry.x - extent[0]) * to_km
    ax.plot(true_along, truth["elevation"], color="black", lw=0.8, label="True ground, never seen")
    ax.set(xlabel="Along the orange line (km)", ylabel="Elevation (m)", xlim=(0, along[-1]))
    ax.legend(frameon=False, fontsize="small")
    figure.savefig("idea.png")


def method() -> None:
    """The default method's three steps, on the tutorial's measured values of lead."""
    table = pd.read_csv("data/lab.csv").query("analyte == 'lead' and result != '<20'")
    places = gpd.points_from_xy(table["easting"], table["northing"], crs=32631)
    points = gpd.GeoDataFrame({"lead": table["result"].astype(float).values}, geometry=places)
    tested = gc.ConformalKriging().fit(points, "lead").validate().points
    figure, (first, second, third) = pyplot.subplots(1, 3, figsize=(10, 3.3), layout="constrained")

    xy = points.get_coordinates().to_numpy()
    hidden = xy[np.argmin(np.hypot(*(xy - xy.mean(axis=0)).T))]
    near = xy[np.argsort(np.hypot(*(xy - hidden).T))[1:33]]
    for each in near:
        first.plot(*np.column_stack([each, hidden]), color=SKY, lw=0.6, zorder=0)
    first.scatter(*xy.T, 8, GREY)
    first.scatter(*near.T, 14, BLUE)
    first.scatter(*hidden, 60, "white", edgecolors=ORANGE, linewidths=2)
    first.set(title="1. Hide each sample, and predict it", aspect=1)
    first.set_axis_off()

    error, order = tested["lead"] - tested["prediction"], np.argsort(tested["prediction"].values)
    below, above = (tested[side] - tested["prediction"] for side in ("lower", "upper"))
    bars = tested["prediction"].values[order], below.values[order], above.values[order]
    second.vlines(*bars, SKY, alpha=0.6)
    second.scatter(tested["prediction"], error, 7, BLUE, zorder=3)
    second.set(title="2. Learn where errors are large", xscale="log")
    second.set(xlabel="Prediction (mg/kg)", ylabel="Error (mg/kg)")
    second.set_xticks([30, 100, 300], ["30", "100", "300"])
    second.minorticks_off()

    relative = np.where(error > 0, error / above, -error / below).clip(-2.4, 2.4)
    inside, edges = np.abs(relative) <= 1, np.arange(-2.5, 2.6, 0.25)
    third.hist([relative[inside], relative[~inside]], edges, stacked=True, color=[BLUE, ORANGE])
    third.set_xticks([-1, 1], ["lower", "upper"])
    third.set(title="3. Stretch until nine in ten fit", ylabel="Samples")
    figure.savefig("method.png")


def benchmarks() -> None:
    """The surveys' scores over those of two peers, from the table of results."""
    section = RESULTS.read_text("utf-8").split("## Surveys")[1]
    lines = re.search(r"(\|.*\n)+", section)[0].splitlines()[2:]
    rows = {line.split()[1]: re.findall(r"([\d,.]+) \(", line)[:3] for line in lines}
    scores = pd.DataFrame(rows).T.map(lambda text: float(text.replace(",", "")))
    ratios = scores[[1, 2]].rdiv(scores[0], axis=0).sort_values(1, ascending=False)
    _, ax = pyplot.subplots(figsize=(7.5, 4.3), layout="constrained")
    names = ratios.index.str.replace("_", " ")
    ax.axvline(1, color=GREY)
    ax.plot(ratios[1], names, "o", color=BLUE, label="Gaussian process (GPBoost)")
    ax.plot(ratios[2], names, "s", color=ORANGE, label="Quantile forest")
    ax.set(xlabel="Our interval score over the peer's (under 1: ours is better)", xlim=(0, 1.15))
    ax.grid(axis="y", color="0.92")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    ax.figure.savefig("benchmarks.png")


if __name__ == "__main__":
    for draw in (idea, method, benchmarks):
        draw()
