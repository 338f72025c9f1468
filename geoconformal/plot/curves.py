"""Charts that explain a model: its variogram, coverage, bandwidth search and plausibility."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from geoconformal.core.covariance import Nested
from geoconformal.core.variogram import empirical_variogram
from geoconformal.engine.fitted import Fitted
from geoconformal.errors import InputError
from geoconformal.plot import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from geoconformal.model import ConformalKriging
    from geoconformal.plausibility import Plausibility
    from geoconformal.validation import Validation


def plot_variogram(model: ConformalKriging, *, ax: Axes | None = None) -> Axes:
    """Draw the empirical variogram and the model's. Returns the axes."""
    return draw_variogram(model._fitted, ax)


def draw_variogram(fitted: Fitted, ax: Axes | None) -> Axes:
    """The variogram of what is kriged: the values after any transform and trend."""
    covariance = fitted.kriging.covariance
    distances, semivariances, pairs = empirical_variogram(
        fitted.kriging.sites, np.random.default_rng(0)
    )
    ax = style.chart(ax, _distance_label("Distance", fitted), "Semivariance")
    ax.scatter(
        distances,
        semivariances,
        10 + 50 * pairs / pairs.max(),
        style.BLUE,
        label="Data (larger: more pairs)",
    )
    lags = np.linspace(0, 1.05 * distances[-1], 300)
    sill = covariance.nugget + covariance.partial_sill
    if all(part.ratio == 1 for part in covariance.parts):
        ax.plot(lags, sill - covariance(lags), color=style.ORANGE, label="Model")
    else:
        across = Nested(
            tuple(replace(part, range=part.range * part.ratio) for part in covariance.parts)
        )
        ax.plot(
            lags, sill - covariance(lags), color=style.ORANGE, label="Model, along the long axis"
        )
        ax.plot(lags, sill - across(lags), "--", color=style.ORANGE, label="Model, across it")
    # A likelihood fit heeds short distances most, and may leave the data far behind at long ones.
    ax.set(
        xlim=(0, lags[-1]),
        ylim=(0, min(ax.get_ylim()[1], 2 * semivariances.max() or np.inf)),
        title="Variogram",
    )
    ax.legend(frameon=False, loc="lower right")
    return ax


def plot_coverage(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the coverage that was observed at each nominal level. Returns the axes."""
    count = int(validation.by_distance["points"].sum())
    levels = np.linspace(0.02, 0.98, 49)
    ax = style.chart(ax, "Nominal level (%)", "Observed coverage (%)")
    low, high = np.array(stats.binom.interval(0.95, count, levels)) * 100 / count
    ax.fill_between(100 * levels, low, high, color="0.88", label="Chance, for independent points")
    ax.plot([0, 100], [0, 100], color=style.GREY, linewidth=0.8)
    observed = [100 * validation.coverage_at(level) for level in levels]
    ax.plot(100 * levels, observed, color=style.BLUE, label="Observed")
    label = f"{validation.coverage:.1%} at {validation.level * 100:g}%"
    ax.plot(100 * validation.level, 100 * validation.coverage, "o", color=style.ORANGE, label=label)
    ax.set(xlim=(0, 100), ylim=(0, 100), aspect=1, title="Coverage at every level")
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    return ax


def plot_bandwidth(model: ConformalKriging, *, ax: Axes | None = None) -> Axes:
    """Draw the interval score of each bandwidth that `SLSCP` tried. Returns the axes."""
    if (search := model.bandwidth_search_) is None:
        raise InputError("This model searched for no bandwidth. Fit one with method='slscp'.")
    ax = style.chart(ax, _distance_label("Bandwidth", model._fitted), "90% interval score")
    ax.plot(search["bandwidth"], search["interval_score"], "o-", color=style.BLUE)
    chosen = getattr(model.method_, "bandwidth", np.nan)
    ax.axvline(chosen, color=style.ORANGE, linestyle="--", label=f"Chosen: {chosen:.4g}")
    ax.set(xscale="log", title="Bandwidth search")
    ax.set_xticks(
        search["bandwidth"], [f"{float(f'{each:.3g}'):g}" for each in search["bandwidth"]]
    )
    ax.minorticks_off()
    ax.legend(frameon=False)
    return ax


def plot_plausibility(contour: Plausibility, level: float, name: str, ax: Axes | None) -> Axes:
    """Draw a contour and its interval."""
    lower, upper = contour.interval(level)
    centre = contour.prediction
    halves = np.array([centre - lower, upper - centre])
    half = 1.8 * max(halves[np.isfinite(halves)], default=0) or 2 * abs(centre) or 1
    values = centre + half * np.linspace(-1, 1, 1201)
    ax = style.chart(ax, name, "Plausibility")
    ax.step(values, contour(values), where="mid", color=style.BLUE)
    ax.axhline(1 - level, color=style.GREY, linewidth=0.8, linestyle="--")
    shown = np.clip([lower, upper], values[0], values[-1])
    ax.axvspan(*shown, color=style.SKY, alpha=0.25, linewidth=0)
    ax.set_title(f"{level * 100:g}% interval: {lower:.4g} to {upper:.4g}")
    ax.set(xlim=(values[0], values[-1]), ylim=(0, 1.03))
    return ax


def _distance_label(word: str, fitted: Fitted) -> str:
    return word if fitted.frame.crs is None else f"{word} (m)"
