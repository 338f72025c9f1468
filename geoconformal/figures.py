"""The public charts of a model or a validation. `plot` does the drawing."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from geoconformal.aliases import AxisValue, CovariatesLike, PointsLike
from geoconformal.errors import InputError
from geoconformal.fitting.describe import describe
from geoconformal.model import ConformalKriging, fitted_state
from geoconformal.options import REQUESTS, documented
from geoconformal.plots import charts
from geoconformal.plots.view import new_axes
from geoconformal.predict.points import profile_at
from geoconformal.validation_result import Validation, validation_record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented(REQUESTS)
def plot_variogram(model: ConformalKriging, *, ax: Axes | None = None) -> Axes:
    """Draw the empirical variogram and the model's, of the values after any transform and trend.

    Parameters
    ----------
    model : ConformalKriging
        A fitted model.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging().fit("data/wells.geojson", "zinc")
    >>> gc.plot_variogram(model).figure.savefig("variogram.png")
    """
    return charts.draw_variogram(describe(fitted_state(model)), ax)


@documented(REQUESTS)
def plot_coverage(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the coverage that was observed at each nominal level.

    Parameters
    ----------
    validation : Validation
        The result of `ConformalKriging.validate`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import geoconformal as gc
    >>> check = gc.ConformalKriging().fit("data/wells.geojson", "zinc").validate()
    >>> gc.plot_coverage(check).figure.savefig("coverage.png")
    """
    return charts.draw_coverage(validation_record(validation), ax)


@documented(REQUESTS)
def plot_observed(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the measured values against the predicted ones, with the intervals and the misses.

    Parameters
    ----------
    validation : Validation
        The result of `ConformalKriging.validate`. At most 2,000 of its points are drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import geoconformal as gc
    >>> check = gc.ConformalKriging().fit("data/wells.geojson", "zinc").validate()
    >>> gc.plot_observed(check).figure.savefig("observed.png")
    """
    if validation.rmse is None:
        raise InputError("Classes cannot be drawn against each other. See the table by_class.")
    return charts.draw_observed(
        validation_record(validation), new_axes((5.2, 5)) if ax is None else ax
    )


@documented(REQUESTS)
def plot_reliability(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw how often a value was present, or above a mass at zero, against its predicted chance.

    Parameters
    ----------
    validation : Validation
        The result of `ConformalKriging.validate`, which must have a `brier_score`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import geopandas as gpd
    >>> import geoconformal as gc
    >>> wells = gpd.read_file("data/wells.geojson")
    >>> check = gc.ConformalKriging().fit(wells, wells["zinc"] > 50).validate()
    >>> gc.plot_reliability(check).figure.savefig("reliability.png")
    """
    if validation.brier_score is None:
        raise InputError(
            "This model predicts no chance: its values are not presence, and have no mass at "
            "their lower limit. Use plot_coverage."
        )
    return charts.draw_reliability(validation_record(validation), ax)


def plot_profile(
    model: ConformalKriging,
    place: PointsLike,
    *,
    level: float = 0.9,
    covariates: CovariatesLike | None = None,
    time: AxisValue | Iterable[AxisValue] | None = None,
    z: float | Iterable[float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the interval along time or z at one place, with any observations there.

    Parameters
    ----------
    model : ConformalKriging
        A model that was fitted with `time` or `z`.
    place : (x, y), Point or frame of one row
        The place.
    level, covariates
        As in `ConformalKriging.predict`.
    time, z : date, float or list, optional
        A list to draw along, in place of the observed range. If the model has both axes, one of
        them needs a single value.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import geopandas as gpd
    >>> import geoconformal as gc
    >>> wells = gpd.read_file("data/wells.geojson")
    >>> model = gc.ConformalKriging().fit(wells, "zinc", z=wells.index % 5)
    >>> gc.plot_profile(model, (585_200, 4_510_700)).figure.savefig("profile.png")
    """
    given = {"time": time, "z": z}
    return charts.draw_profile(profile_at(fitted_state(model), place, covariates, given, level), ax)


@documented(REQUESTS)
def plot_bandwidth(model: ConformalKriging, *, ax: Axes | None = None) -> Axes:
    """Draw the interval score of each bandwidth that `SLSCP` tried.

    Parameters
    ----------
    model : ConformalKriging
        A model that was fitted with `SLSCP`, and chose its own bandwidth.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging("slscp").fit("data/wells.geojson", "zinc")
    >>> gc.plot_bandwidth(model).figure.savefig("bandwidth.png")
    """
    if (search := model.bandwidth_search_) is None:
        raise InputError("This model searched for no bandwidth. Fit one with method='slscp'.")
    chosen = vars(model.method_)["bandwidth"]
    return charts.draw_bandwidth(search, chosen, fitted_state(model).space.unit, ax)
