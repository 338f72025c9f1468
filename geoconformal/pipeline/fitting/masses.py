"""Fitting the chance of passing each limit at which many values lie."""

from dataclasses import replace

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.core.kriging.krige import Kriging
from geoconformal.methods.registry import resolve
from geoconformal.pipeline.fitting.covariates import Design
from geoconformal.pipeline.fitting.rows import Rows
from geoconformal.pipeline.fitting.trial import Trial
from geoconformal.pipeline.response.assumptions import is_pile
from geoconformal.pipeline.response.chance import Evidence, Indicator, Link, Mass
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.settings import Settings, random_streams


def fit_masses(
    settings: Settings, trial: Trial, rows: Rows, design: Design | None
) -> tuple[Mass, ...]:
    """The masses at the floor and at the ceiling, of which there may be none."""
    response, values = trial.response, rows.values
    on_floor, on_ceiling = values == response.low, values == response.high
    piles = {True: on_floor, False: on_ceiling}
    piles = {key: on for key, on in piles.items() if is_pile(int(on.sum()), len(values))}
    if response.is_presence:
        piles = {True: on_floor}
    if not piles:
        return ()

    predicted, sigma = _held_out(settings, trial.kriging, rows)
    predicted += trial.trend_of_row
    # In an order that is not that of the rows, since sums depend on it.
    order = np.lexsort((trial.trend_of_row, values, rows.site))
    tested = order[~np.isnan(predicted[order])]
    errors = ((response.forward(values) - predicted) / sigma)[tested]
    # With presence, the value says nothing that the indicator does not.
    spread = np.inf if response.is_presence else float(np.sqrt(np.mean(errors**2))) or 1.0
    masses = []
    for is_floor, on in piles.items():
        passed = ~on if is_floor else on
        indicator, evidence = None, Evidence(predicted, trial.trend_of_row, predicted, sigma)
        if not response.is_presence:
            indicator = _fit_indicator(settings, rows._replace(values=1.0 * passed), design)
            kriged = _held_out(settings, indicator.predictor.kriging, rows)[0]
            evidence = Evidence(
                kriged + indicator.trend_of_row, indicator.trend_of_row, predicted, sigma
            )
        beside = values[~on].min(initial=response.high) if is_floor else values[~on].max()
        limit = response.forward(np.array([response.low if is_floor else response.high]))[0]
        evidence = Evidence(*(each[tested] for each in evidence))
        link = Link.fit(evidence, passed[tested], float(limit), spread)
        masses.append(Mass(is_floor, float(beside), indicator, link))
    return tuple(masses)


def _fit_indicator(settings: Settings, rows: Rows, design: Design | None) -> Indicator:
    # A covariance or a mean that the user gave is that of the values.
    settings = replace(settings, covariance="likelihood", mean=None)
    trial = Trial.fit(settings, Response.of(None, None), rows, design)
    method, predictor_class = resolve(settings.method)
    predictor = predictor_class.fit(method, trial.kriging, random_streams(settings).method)
    return Indicator(trial.effects._replace(error_size=None), trial.trend_of_row, predictor)


def _held_out(settings: Settings, kriging: Kriging, rows: Rows) -> Floats:
    """Each row's μ, less the trend, and σ without its site or its group; NaN if not tested."""
    method, predictor_class = resolve(settings.method)
    chosen, *kriged = predictor_class.left_out_predictions(method, kriging)
    of_site = np.full((2, len(rows.is_kriged)), np.nan)
    of_site[:, np.flatnonzero(rows.is_kriged)[chosen]] = kriged
    return of_site[:, rows.site]
