"""Fitting a model to observations: locate, transform, detrend, fit the covariance, calibrate."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from geoconformal.common.feedback import recording, stages
from geoconformal.common.threads import allowing, serial_blas, thread_count
from geoconformal.geo.observations import Observations
from geoconformal.methods.registry import resolve
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.fitting import censoring, diagnostics, grouping
from geoconformal.pipeline.fitting.classes import check_takes_classes, fit_classes
from geoconformal.pipeline.fitting.odd_groups import check_odd_groups
from geoconformal.pipeline.fitting.others import fit_others
from geoconformal.pipeline.kinds.base import Training, all_kinds
from geoconformal.pipeline.layout import SiteLayout, locate
from geoconformal.pipeline.response.assumptions import is_presence, with_assumptions
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.settings import Settings, random_streams
from geoconformal.pipeline.trend.derived import frequencies, with_derived
from geoconformal.pipeline.variables.covariates import Design, derived_covariates
from geoconformal.pipeline.variables.rows import Rows
from geoconformal.pipeline.variables.trial import choose_trial
from geoconformal.pipeline.variables.variable import KrigedVariable

# With fewer rows, handing the short tasks to threads takes longer than doing them.
_FEWEST_FOR_THREADS = 2000


@serial_blas()
def fit(settings: Settings, observations: Observations, whole: Fitted | None = None) -> Fitted:
    """Fit a model.

    For a fold of cross-validation, `whole` is the model of all the data. It lends its transform and
    its covariance, which take long to fit and depend little on any one fold.
    """
    threads = thread_count(settings.threads) if len(observations) >= _FEWEST_FOR_THREADS else 1
    with allowing(threads), stages(4, "fitting step") as advance:
        return _fit(settings, observations, whole, advance)


def _fit(
    settings: Settings,
    observations: Observations,
    whole: Fitted | None,
    advance: Callable[[], None],
) -> Fitted:
    diagnostics.check_trend(settings, observations)
    diagnostics.check_covariance_fits_axes(settings, observations)
    grouping.check_method_takes_groups(settings, observations)
    check_takes_classes(settings, observations)
    censoring.check_usable(settings, observations)
    models_limits = resolve(settings.method)[1].models_limits
    response = Response.of(settings.transform, settings.limits).observed_as(observations.values)
    if models_limits and not observations.classes:
        response = with_assumptions(response, settings.limits, observations)
    diagnostics.check_mean(settings, response.forward(observations.values))

    layout = locate(observations)
    rows = _rows(settings, observations, layout)
    derived = derived_covariates(settings, observations, rows)
    rows = rows._replace(frequencies=frequencies(derived, rows.axes))
    others = fit_others(settings, observations, fit)
    frame = Fitted(
        settings=settings,
        observations=observations,
        space=layout.space,
        response=response,
        site_coords=rows.site_coords,
        site_of_row=rows.site,
        is_kriged=rows.is_kriged,
        variables=(),
        derived=derived,
        layout=layout,
        others=others.models,
    )
    values = with_derived(observations, derived, observations.covariate_values, observations.along)
    design = (
        Design.of(frame.covariates, np.vstack([values, others.values]))
        if frame.covariates
        else None
    )
    if observations.censored is not None:
        values = censoring.impute(settings, response, rows, observations.censored, design)
        rows = rows._replace(values=values)
    advance()

    lender = None if others.models else whole
    learn = fit_classes if observations.classes else partial(_fit_quantity, whole=lender)
    if design is None or not others.models:
        return learn(frame, rows, design, advance)
    fitted = learn(frame, rows, design._replace(kriged=others.hidden), advance)
    if not others.can_be_measured:
        return fitted
    with recording(quiet=True):
        design = design._replace(kriged=(others.values, others.errors))
        measured = learn(frame, rows, design, lambda: None)
    return replace(fitted, if_measured=measured)


def _fit_quantity(
    frame: Fitted,
    rows: Rows,
    design: Design | None,
    advance: Callable[[], None],
    whole: Fitted | None,
) -> Fitted:
    """The model with its variables and its kinds, which `frame` lacks."""
    settings, observations, response = frame.settings, frame.observations, frame.response
    has_two_values = is_presence(response, settings.limits, observations)
    if whole:
        response = replace(
            response, transform=whole.response.transform, offset=whole.response.offset
        )
        response = response.observed_as(observations.values)
        rows = rows._replace(lent=whole.predictor.kriging)
    trials, scores = choose_trial(settings, response, rows, design, not (has_two_values or whole))
    best, plain = trials[0], min(trials, key=lambda trial: trial.response is not response)
    is_plain = design is None and observations.censored is None and not rows.axes
    covariance = (
        plain.variable.predictor.kriging.covariance if is_plain and plain is not best else None
    )
    diagnostics.check_values(best.all_sites, detrended=design is not None)
    if not has_two_values:
        check_odd_groups(observations, rows, best)
    advance()

    training = Training(settings, observations, rows, design, best)
    for kind in all_kinds() if best.variable.predictor.models_limits else ():
        training.kinds += filter(None, [kind.fit(training)])
    advance()

    def completed(variable: KrigedVariable) -> KrigedVariable:
        lender = whole.predictor if whole and variable is best.variable else None
        predictor = variable.predictor.completed(random_streams(settings).method, lender)
        return replace(variable, predictor=predictor)

    return replace(
        frame,
        response=best.response,
        variables=tuple(map(completed, training.variables)),
        kinds=tuple(training.kinds),
        transform_scores=tuple(scores.items()),
        plain_covariance=whole.plain_covariance if whole else covariance,
    )


def _rows(settings: Settings, observations: Observations, layout: SiteLayout) -> Rows:
    """The rows with their sites and groups. It raises if those cannot be fitted."""
    (method, predictor_class), streams = resolve(settings.method), random_streams(settings)
    space, site_coords, site_of_row, place_of_row, _ = layout
    total = site_coords.shape[1]
    diagnostics.check_sites(total, settings.split)
    grouping.check_groups_lie_apart(observations.groups, place_of_row)
    diagnostics.check_repeats(observations, site_of_row)
    is_kriged = streams.split.permutation(total) >= (total // 2 if settings.split else 0)
    predictor_class.check_size(method, int(is_kriged.sum()))

    draws, values = np.asarray(streams.draws.random(total)), observations.values
    rows = Rows(
        site_coords, site_of_row, values, draws, is_kriged, observations.groups, None, space.axes
    )
    sites = rows.sites(np.zeros(len(values)))
    diagnostics.check_isolated(observations, sites.isolated[site_of_row])
    grouping.check_enough_groups(sites.take(is_kriged))
    return rows._replace(lines=grouping.groups_to_use(settings, observations, layout, sites.groups))
