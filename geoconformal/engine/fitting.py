"""From observations to a fitted model: place, transform, detrend, fit the covariance, calibrate."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from geoconformal.core.arrays import Bools, Floats, Ints
from geoconformal.core.covariance import Covariance, Matern
from geoconformal.core.kriging import Kriging
from geoconformal.core.likelihood import fit_likelihood
from geoconformal.core.sites import Sites, locate, spread
from geoconformal.core.variogram import fit_variogram
from geoconformal.engine.fitted import Fitted
from geoconformal.engine.scale import Scale
from geoconformal.engine.settings import Settings, method_of
from geoconformal.engine.threads import serial_blas
from geoconformal.engine.trend import enough_for_slopes, fit_trend, predict_trend, refine_slopes
from geoconformal.errors import InputError, counted
from geoconformal.gis.covariates import design_matrix
from geoconformal.gis.frame import Frame
from geoconformal.gis.observations import Observations
from geoconformal.methods.adaptive.method import Adaptive
from geoconformal.methods.base import scores_needed

_FEWEST_SITES = 3


class _Rows(NamedTuple):
    """The transformed values, and the place of each."""

    places: Floats
    place: Ints
    values: Floats
    draws: Floats

    def sites(self, trend: Floats) -> Sites:
        return Sites.gather(self.places, self.place, self.values - trend, trend, self.draws)


@serial_blas()
def fit(settings: Settings, observations: Observations, notes: list[str]) -> Fitted:
    """Fit a model, adding to `notes` whatever its user should know."""
    _check_trend(settings, observations)
    scale, method = Scale.of(settings.transform, settings.limits), method_of(settings)
    scale.check(observations.values)
    # A stream for each step, so that no step's draws depend on what another was set to.
    halving, folding, drawing, fitting, calibrating = np.random.default_rng(settings.seed).spawn(5)

    frame = Frame.around(observations.x, observations.y, observations.crs)
    coords = frame.place(observations.x, observations.y, observations.crs)
    places, place_of_row = locate(coords, observations.values)
    total = places.shape[1]
    _check_sites(total, len(observations), settings.split, notes)
    is_site = halving.permutation(total) >= (total // 2 if settings.split else 0)
    learns = ~is_site if settings.split else is_site

    rows = _Rows(
        places, place_of_row, scale.forward(observations.values), np.asarray(drawing.random(total))
    )
    model, trend = None, np.zeros(len(observations))
    if observations.covariates:
        design = design_matrix(observations.covariates, observations.covariate_values)
        model, trend = _detrend(settings, rows, design, learns, folding)

    everything = rows.sites(trend)
    sites = method.prepare(everything.take(is_site))
    covariance = _covariance(settings, everything.take(learns), fitting)
    notes += _strays(observations, everything.strays[place_of_row])
    notes += _doubts(everything, detrended=model is not None)
    if settings.transform and settings.mean and settings.mean > rows.values.max():
        notes.append(
            f"mean={settings.mean:g} is above every value after the {settings.transform} "
            "transform. Give the mean on that scale."
        )
    kriging = Kriging(sites, covariance, settings.mean)
    predictor = method.fit(kriging, calibrating)
    return Fitted(
        settings,
        observations,
        frame,
        places,
        place_of_row,
        is_site,
        model,
        trend,
        kriging,
        predictor,
        tuple(notes),
    )


def _detrend(
    settings: Settings, rows: _Rows, design: Floats, learns: Bools, rng: np.random.Generator
) -> tuple[Any, Floats]:
    """The trend, fitted on the places that learn, and its value at every row."""
    used, trend = learns[rows.place], np.zeros(len(design))
    model, trend[used] = fit_trend(
        settings.trend, design[used], rows.values[used], rows.place[used], rng
    )
    if settings.trend is None and enough_for_slopes(int(learns.sum()), design.shape[1]):
        residuals = rows.sites(trend).take(learns)
        if not _constant(residuals):
            rough = _covariance(settings, residuals, rng)
            may_bend = isinstance(method_of(settings), Adaptive)  # The paper's trends are straight.
            model = refine_slopes(
                model, design[used], rows.place[used], residuals, rough, may_bend, rng
            )
        return model, predict_trend(model, design)
    if not used.all():
        trend[~used] = predict_trend(model, design[~used])
    return model, trend


def _check_trend(settings: Settings, observations: Observations) -> None:
    if settings.trend is not None and not observations.covariates:
        raise InputError(
            "trend needs covariates to learn from. Name them in fit(..., covariates=[...]); "
            "columns of coordinates will do."
        )
    if settings.mean and observations.covariates:
        raise InputError(
            f"With covariates the trend carries the mean, so mean={settings.mean:g} would be added "
            "twice. Use mean=0 for simple kriging of the residuals, or mean=None."
        )


def _check_sites(sites: int, rows: int, split: bool, notes: list[str]) -> None:
    factor = 2 if split else 1
    if sites < factor * _FEWEST_SITES:
        raise InputError(
            f"Fitting needs at least {factor * _FEWEST_SITES} observations at distinct sites, "
            f"and a 90% interval needs {factor * scores_needed(0.9)}. "
            f"The data have {counted(sites, 'site')}."
        )
    if rows > sites:
        notes.append(
            f"Found {counted(rows - sites, 'row')} at or very near the site of another. They count "
            f"as repeated measurements: {rows:,} at {sites:,} sites."
        )


def _covariance(settings: Settings, sites: Sites, rng: np.random.Generator) -> Covariance:
    if not isinstance(settings.covariance, str):
        return settings.covariance
    if _constant(sites):
        size = float(np.abs(sites.totals).max()) or 1.0
        return Matern(sites.repeat_variance or (1e-12 * size) ** 2, 0, sites.extent, 0.5)
    fitted = (fit_likelihood if settings.covariance == "likelihood" else fit_variogram)(sites, rng)
    main, *others = fitted.parts
    return sum(others, replace(main, nugget=main.nugget + sites.averaged_out()))


def _constant(sites: Sites) -> bool:
    return bool(np.ptp(sites.values) <= 1e-14 * np.abs(sites.totals).max())


def _strays(observations: Observations, stray: Bools) -> list[str]:
    if not stray.any():
        return []
    first = np.argmax(stray)
    return [
        f"Found {counted(int(stray.sum()), 'row')} very far from the others, the first at "
        f"({observations.x[first]:.10g}, {observations.y[first]:.10g}). If that is a mistake, such "
        "as a code for nodata or x and y swapped, mend it or drop the row."
    ]


def _doubts(sites: Sites, detrended: bool) -> list[str]:
    """Notes on values that will make a poor map."""
    if _constant(sites):
        cause = (
            "The covariates explain the values exactly" if detrended else "The values are constant"
        )
        return [f"{cause}, so the intervals have next to no width. Is it the right column?"]
    notes = []
    if wild := int(np.sum(sites.tamed() != sites.values)):
        notes.append(
            f"Found {counted(wild, 'outlier')} far beyond the other values, which may distort "
            "the map nearby. Check for mistakes, or for skewed data set a transform."
        )
    if not detrended and len(sites) >= 10 and not _patterned(sites):
        notes.append(
            "Near values are no more alike than distant ones: the data look like pure noise at "
            "this spacing, and the map will be nearly flat. Covariates may help."
        )
    return notes


def _patterned(sites: Sites) -> bool:
    """Whether values agree in rank with their neighbours' more than chance would have it."""
    chosen = spread(len(sites), 5000)
    near = sites.index.nearest(sites.coords[:, chosen], min(7, len(sites) // 3))[0]
    ranks = stats.rankdata(sites.values[near]).reshape(near.shape) - (near.size + 1) / 2
    own, others = ranks[:, 0], ranks[:, 1:].mean(axis=1)
    # Mutual neighbours count twice, which about doubles the variance.
    return bool(
        own @ others >= 2 * np.sqrt(2 * np.sum((own * others) ** 2)) * min(1, len(own) / 50)
    )
