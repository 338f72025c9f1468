"""Charts of a model: variogram, coverage, reliability, profile, bandwidth and plausibility."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from geoconformal.common import colours
from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.text import with_unit
from geoconformal.fitting.describe import Description
from geoconformal.kriging.covariance import Nested
from geoconformal.plots.view import chart, wrapped
from geoconformal.predict.points import Profile
from geoconformal.survey.sampling import even_sample
from geoconformal.validation.record import ValidationRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_variogram(model: Description, ax: Axes | None) -> Axes:
    """Draw the empirical variogram and the model's."""
    covariance, (distances, semivariances, pairs) = model.covariance, model.variogram
    ax = chart(ax, with_unit("Distance", model.unit), "Semivariance")
    ax.scatter(
        distances,
        semivariances,
        10 + 50 * pairs / pairs.max(),
        colours.BLUE,
        label="Data (larger: more pairs)",
    )
    lags = np.linspace(0, 1.05 * distances[-1], 300)
    sill = covariance.nugget + covariance.partial_sill
    if all(part.ratio == 1 for part in covariance.parts):
        ax.plot(lags, sill - covariance(lags), color=colours.ORANGE, label="Model")
    else:
        across = Nested(
            tuple(replace(part, range=part.range * part.ratio) for part in covariance.parts)
        )
        ax.plot(
            lags, sill - covariance(lags), color=colours.ORANGE, label="Model, along the long axis"
        )
        ax.plot(lags, sill - across(lags), "--", color=colours.ORANGE, label="Model, across it")
    # A likelihood fit weighs short distances most, and may leave the data far behind at long ones.
    ax.set(
        xlim=(0, lags[-1]),
        ylim=(0, min(ax.get_ylim()[1], 2 * semivariances.max() or np.inf)),
        title="Variogram",
    )
    ax.legend(edgecolor="none")
    return ax


def draw_coverage(record: ValidationRecord, ax: Axes | None) -> Axes:
    """Draw the coverage that was observed at each nominal level."""
    count, coverage = len(record.covered), record.scores["coverage"]
    levels = np.linspace(0.02, 0.98, 49)
    ax = chart(ax, "Nominal level (%)", "Observed coverage (%)")
    low, high = _by_chance(count, levels)
    ax.fill_between(100 * levels, low, high, color="0.88", label="Expected by chance")
    ax.plot([0, 100], [0, 100], color=colours.GREY, linewidth=0.8)
    observed = [100 * record.coverage_at(level) for level in levels]
    ax.plot(100 * levels, observed, color=colours.BLUE, label="Observed")
    label = f"{coverage:.1%} at {record.level * 100:g}%"
    ax.plot(100 * record.level, 100 * coverage, "o", color=colours.ORANGE, label=label)
    ax.set(xlim=(0, 100), ylim=(0, 100), aspect=1, title="Coverage at every level")
    ax.legend(edgecolor="none", loc="lower right" if coverage > 0.6 else "upper left")
    return ax


def draw_observed(record: ValidationRecord, ax: Axes | None) -> Axes:
    """Draw each measurement against its prediction, with its interval and the misses."""
    data, results, scores = record.observations, record.results, record.errors
    ax = chart(ax, with_unit("Predicted", data.unit), with_unit("Measured", data.unit))
    shown = np.argsort(results["prediction"], kind="stable")[even_sample(len(data), 2000)]
    x, y, sides = results["prediction"][shown], data.values[shown], record.sides[shown]
    size, opacity = (16, 0.45) if len(shown) < 400 else (6, 0.15)
    bounds = results["lower"][shown], results["upper"][shown]
    ax.vlines(
        x,
        *bounds,
        colours.SKY,
        linewidth=1,
        alpha=opacity,
        label=f"{record.level * 100:g}% interval",
    )
    is_limit = data.sides[shown] != 0
    kinds = {
        "Inside it": ((sides == "") & ~is_limit, "o", colours.BLUE),
        **{
            f"{side.capitalize()} it": (sides == side, *look)
            for side, look in colours.MISSES.items()
        },
        "Detection limit": ((sides == "") & is_limit, "s", "white"),
    }
    for label, (rows, marker, colour) in kinds.items():
        if rows.any():
            edges: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.5 * (marker != "o")}
            ax.scatter(
                x[rows],
                y[rows],
                size * (1 + (marker in "^v")),
                colour,
                marker=marker,
                label=label,
                zorder=3,
                **edges,
            )
    low, high = min(x.min(), y.min()), max(x.max(), y.max())
    pad = (high - low) / 20 or 1
    ends = low - pad, high + pad
    ax.plot(ends, ends, color=colours.GREY, linewidth=0.8)
    title = f"{data.title}: RMSE {data.amount(scores['rmse'])}, R² {scores['r2']:.2f}"
    ax.set(xlim=ends, ylim=ends, aspect=1, title=wrapped(title, 42))
    ax.legend(edgecolor="none", loc="best")
    return ax


def draw_reliability(record: ValidationRecord, ax: Axes | None) -> Axes:
    """Draw a reliability diagram: how often values passed the lower limit, by predicted chance."""
    chances, passed = record.chances
    tenths = np.unique(np.minimum(10 * chances, 9).astype(int), return_inverse=True)[1]
    counts = np.bincount(tenths)
    given, happened = (100 * np.bincount(tenths, each) / counts for each in (chances, passed))
    ax = chart(ax, "Predicted chance (%)", "How often it happened (%)")
    low, high = _by_chance(counts, given / 100)
    ax.vlines(given, low, high, "0.85", linewidth=6, label="Expected by chance")
    ax.plot([0, 100], [0, 100], color=colours.GREY, linewidth=0.8)
    sizes = 15 + 60 * counts / counts.max()
    label = "Observed\n(larger: more points)"
    ax.scatter(given, happened, sizes, colours.BLUE, label=label, zorder=3, clip_on=False)
    title = f"Above {record.floor:.12g}: Brier score {record.brier_score:.3f}"
    ax.set(xlim=(0, 100), ylim=(0, 100), aspect=1, title=title)
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    return ax


def draw_profile(profile: Profile, ax: Axes | None) -> Axes:
    """Draw the interval along time, left to right, or along z, up and down."""
    column, results, is_z = profile.column, profile.results, profile.column.axis == "z"
    turn = -1 if is_z else 1
    ax = chart(ax, *(str(column.name), profile.name)[::turn])
    along, fill = column.shown(profile.along), ax.fill_betweenx if is_z else ax.fill_between
    bounds, untested = (results["lower"], results["upper"]), results["supported"] == 0
    label = f"{profile.level * 100:g}% interval"
    fill(along, *bounds, color=colours.SKY, alpha=0.4, linewidth=0, label=label)
    if untested.any():
        fill(along, *bounds, where=untested, color="0.85", linewidth=0, label="Unsupported")
    ax.plot(*(along, results["prediction"])[::turn], color=colours.BLUE, label="Prediction")
    for rows, face, label in (
        (~profile.censored, colours.ORANGE, "Observed"),
        (profile.censored, "white", "Detection limit"),
    ):
        if rows.any():
            points = (column.shown(profile.observed[rows]), profile.values[rows])[::turn]
            ax.plot(
                *points,
                "o",
                markersize=3.5,
                color=colours.ORANGE,
                markerfacecolor=face,
                label=label,
            )
    if column.is_dates:
        from matplotlib import dates

        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    if is_z and "depth" in str(column.name).casefold() and profile.along.min() >= 0:
        ax.yaxis.set_inverted(True)
    ax.set_title(wrapped(profile.title, 46))
    ax.legend(frameon=False)
    return ax


def draw_bandwidth(search: pd.DataFrame, chosen: float, unit: str, ax: Axes | None) -> Axes:
    """Draw the interval score of each bandwidth that was tried."""
    ax = chart(ax, with_unit("Bandwidth", unit), "90% interval score")
    ax.plot(search["bandwidth"], search["interval_score"], "o-", color=colours.BLUE)
    ax.axvline(chosen, color=colours.ORANGE, linestyle="--", label=f"Chosen: {chosen:.4g}")
    ax.set(xscale="log", title="Bandwidth search")
    ax.set_xticks(
        search["bandwidth"], [f"{float(f'{each:.3g}'):g}" for each in search["bandwidth"]]
    )
    ax.minorticks_off()
    ax.legend(frameon=False)
    return ax


def draw_plausibility(
    contour: Callable[[Floats], Floats | float],
    centre: float,
    interval: tuple[float, float],
    level: float,
    name: str,
    ax: Axes | None,
) -> Axes:
    """Draw the plausibility of the values around a prediction, and shade the interval."""
    lower, upper = interval
    halves = np.array([centre - lower, upper - centre])
    half = 1.8 * max(halves[np.isfinite(halves)], default=0) or 2 * abs(centre) or 1
    values = centre + half * np.linspace(-1, 1, 1201)
    ax = chart(ax, name, "Plausibility")
    ax.step(values, contour(values), where="mid", color=colours.BLUE)
    ax.axhline(1 - level, color=colours.GREY, linewidth=0.8, linestyle="--")
    shown = np.clip([lower, upper], values[0], values[-1])
    ax.axvspan(*shown, color=colours.SKY, alpha=0.25, linewidth=0)
    ax.set_title(f"{level * 100:g}% interval: {lower:.4g} to {upper:.4g}")
    ax.set(xlim=(values[0], values[-1]), ylim=(0, 1.03))
    return ax


def _by_chance(counts: Ints | int, chances: Floats) -> Floats:
    """The percentages between which a binomial share lies 19 times in 20."""
    # As `scipy.stats.binom.interval`, whose import takes longer than drawing the chart.
    successes = scipy.special.bdtrik([[0.025], [0.975]], counts, np.clip(chances, 1e-9, 1 - 1e-9))
    return np.asarray(100 * np.ceil(np.nan_to_num(successes)) / counts)
