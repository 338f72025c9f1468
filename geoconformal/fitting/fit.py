"""Fitting a model to observations: locate, transform, detrend, fit the covariance, calibrate."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, skewness
from geoconformal.common.feedback import notify, recording, stages
from geoconformal.common.threads import allowing, serial_blas, thread_count
from geoconformal.errors import InputError, Option
from geoconformal.fitting import censoring, diagnostics
from geoconformal.fitting.classes import check_takes_classes, fit_classes
from geoconformal.fitting.derived import frequencies, with_derived
from geoconformal.fitting.fitted import Fitted, Prepared, QuantityModel
from geoconformal.fitting.layout import (
    SiteLayout,
    check_enough_groups,
    check_groups_lie_apart,
    check_method_takes_groups,
    groups_to_use,
    locate,
)
from geoconformal.fitting.settings import Settings, is_adaptive, random_streams
from geoconformal.fitting.trend import Design, derived_covariates
from geoconformal.fitting.trial import TrainingRun, choose_trial, detrend
from geoconformal.fitting.variables import KrigedVariable, Rows
from geoconformal.intervals.gaussian import Gaussian
from geoconformal.intervals.registry import name_of, resolve
from geoconformal.read.observations import Observations
from geoconformal.read.schema import BELOW
from geoconformal.values.detection_limits import DetectionLimits
from geoconformal.values.few_samples import FewSamples
from geoconformal.values.kind import Kind
from geoconformal.values.masses import Masses
from geoconformal.values.presence import Presence
from geoconformal.values.response import Response, is_presence, is_signed, with_assumptions
from geoconformal.values.whole_numbers import WholeNumbers

_NEIGHBORS = 24
_FEWEST_SHARED = 10  # rows, to calibrate for targets at which they were measured


class Others(NamedTuple):
    """Covariates with points of their own: their models, and their values at a fit's rows."""

    models: tuple[QuantityModel, ...]
    values: Floats  # as measured, or else kriged
    errors: Floats  # the values' standard errors; 0 where they were measured
    hidden: tuple[Floats, Floats]  # the values and errors, had nothing been measured at the row
    have_further_sites: bool  # whether any was measured where the value was not

    @property
    def are_measured(self) -> Bools:
        """For each row, whether all were measured there."""
        return np.asarray(np.all(self.errors == 0, axis=0))

    @property
    def can_be_measured(self) -> bool:
        """Whether enough rows have them all to stand for targets that do."""
        return bool(self.models) and self.are_measured.sum() >= _FEWEST_SHARED


def fit_others(settings: Settings, data: Observations) -> Others:
    """Fit each covariate's own model, and find its values at the rows."""
    if data.others and not is_adaptive(settings):
        raise InputError(
            f"{Option('method', name_of(settings.method))} cannot use a covariate that has points "
            f"of its own, as {data.others[0].name!r} has. Use {Option('method', 'adaptive')}."
        )
    models, found = [], np.zeros((4, len(data.others), len(data)))
    further = 0
    for k, other in enumerate(data.others):
        halved = (other.sides == BELOW) & (other.values > 0)
        other = replace(other, values=other.values / (1 + halved), censored=None)
        method = Gaussian(_NEIGHBORS)
        own = Settings(
            method,
            transform=_most_symmetric(other.values),
            seed=settings.seed,
            threads=settings.threads,
        )
        with recording(quiet=True):  # They would read as if they were about the value.
            models.append(model := fit(own, other).as_quantity("a covariate"))
        values, errors, site = model.as_covariate(data.x, data.y, data.crs, data.along)
        found[:, k] = values, errors, values, errors
        further += len(model.sites) - len(np.unique(site[site >= 0]))
        if (on := site >= 0).any():
            sites, position = np.unique(site[on], return_inverse=True)
            without = model.variables[0].estimate(model.sites_left_out(sites).of(0))
            found[:2, k, on] = model.sites.values[site[on]], 0 * errors[on]
            found[2:, k, on] = without.value[position], without.standard_error[position]
        elif np.median(errors) > 0.95 * model.sites.values.std():
            notify(
                "covariate-far",
                f"The points of {other.name!r} say next to nothing about its values at the "
                "observations. Check that they cover the same area, and their CRS.",
            )
    return Others(tuple(models), found[0], found[1], (found[2], found[3]), further > 0)


def _most_symmetric(values: Floats) -> str | None:
    """The transform under which the values are least skewed."""
    names = [None, *["sqrt"] * int(values.min() >= 0), *["log"] * int(values.min() > 0)]
    return min(names, key=lambda name: abs(skewness(Response.of(name, None).forward(values))))


# With fewer rows, handing the short tasks to threads takes longer than doing them.
_FEWEST_FOR_THREADS = 2000
# In the order in which they are fitted, and in which each wraps the distribution of those before.
_KINDS: tuple[type[Kind], ...] = Presence, Masses, FewSamples, DetectionLimits, WholeNumbers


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
    settings: Settings, data: Observations, whole: Fitted | None, advance: Callable[[], None]
) -> Fitted:
    with recording() as notices:
        response = _checked_response(settings, data)
        layout = locate(data)
        rows = _rows(settings, data, layout)
        derived = derived_covariates(settings, data, rows)
        rows = rows._replace(frequencies=frequencies(derived, rows.axes))
        others = fit_others(settings, data)
        prepared = Prepared(
            settings=settings,
            observations=data,
            space=layout.space,
            site_coords=rows.site_coords,
            site_of_row=rows.site,
            is_kriged=rows.is_kriged,
            derived=derived,
            others=others.models,
        )
        design = None
        if prepared.covariates:
            values = with_derived(data, derived, data.covariate_values, data.along)
            design = Design.of(prepared.covariates, np.vstack([values, others.values]))
        if data.censored is not None:
            values = censoring.impute(settings, response, rows, data.censored, design)
            rows = rows._replace(values=values)
        advance()

        def learn(kriged: tuple[Floats, Floats], advance: Callable[[], None]) -> Any:
            own = design._replace(kriged=kriged) if design and others.models else design
            if data.classes:
                return fit_classes(prepared, rows, own, advance)
            # Kriged from the value's own sites alone, a second variable says nothing new.
            is_alone = len(prepared.covariates) == len(others.models)
            if kriged is others.hidden and is_alone and not others.have_further_sites:
                own = None
            lender = whole if isinstance(whole, QuantityModel) and not others.models else None
            return _fit_quantity(prepared, response, rows, own, advance, lender)

        make_model = learn(others.hidden, advance)
    shared = prepared.as_arguments() | {"notices": (*data.notices, *notices)}
    if_measured = None
    if others.can_be_measured:
        with recording(quiet=True):
            make_measured = learn((others.values, others.errors), lambda: None)
        if_measured = make_measured(**shared, if_measured=None)
    model: Fitted = make_model(**shared, if_measured=if_measured)
    return model


def _checked_response(settings: Settings, data: Observations) -> Response:
    """The limits, and any transform that was given. It raises if a setting cannot be used."""
    diagnostics.check_trend(settings, data)
    diagnostics.check_covariance_fits_axes(settings, data)
    check_method_takes_groups(settings, data)
    check_takes_classes(settings, data)
    censoring.check_usable(settings, data)
    response = Response.of(settings.transform, settings.limits).observed_as(data.values)
    if is_adaptive(settings) and not data.classes:
        response = with_assumptions(response, settings.limits, data)
    diagnostics.check_mean(settings, response.forward(data.values))
    return response


def _fit_quantity(
    prepared: Prepared,
    response: Response,
    rows: Rows,
    design: Design | None,
    advance: Callable[[], None],
    whole: QuantityModel | None,
) -> Callable[..., Fitted]:
    """Learn a quantity. Returns the model's constructor, which lacks the fields of `Fitted`."""
    settings, data = prepared.settings, prepared.observations
    has_two_values = is_presence(response, settings.limits, data)
    if whole:
        response = whole.response
        rows = rows._replace(reused_kriging=whole.kriging)
    if not is_adaptive(settings):
        effects, trend_of_row, kriging, all_sites, *_ = detrend(settings, response, rows, design)
        diagnostics.check_values(all_sites, detrended=design is not None)
        method, predictor_class = resolve(settings.method)
        variable = KrigedVariable(effects, trend_of_row, predictor_class.fit(method, kriging))
        return partial(QuantityModel, response=response, variables=(variable,))

    may_transform = not (has_two_values or whole or (is_signed(data) and response.low < 0))
    trials, scores = choose_trial(settings, response, rows, design, may_transform)
    best, plain = trials[0], min(trials, key=lambda trial: trial.response is not response)
    is_untransformed = plain is best
    best = best.with_forest(settings)
    # A fold of cross-validation has its covariance from the whole data, and so must follow those.
    gain = best.data.effects.gain
    is_idle = whole.trends[0][0].trend is None if whole else gain is not None and gain <= 0
    if design and design.for_trees.all() and is_idle:
        return _fit_quantity(prepared, response, rows, None, advance, whole)
    is_plain = design is None and data.censored is None and not rows.axes
    plain_covariance = plain.data.kriging.covariance if is_plain and not is_untransformed else None
    diagnostics.check_values(best.data.all_sites, detrended=bool(prepared.covariates))
    if not has_two_values:
        diagnostics.check_odd_groups(data, rows, best)
    advance()
    training, kinds = TrainingRun(settings, data, rows, design, best), []
    for kind in filter(None, (each.fit(training) for each in _KINDS)):
        kinds.append(kind)
        training.masses += kind.masses(best.response)
    advance()
    indicators = (each.completed(settings) for each in training.trials[1:])
    return partial(
        QuantityModel,
        response=best.response,
        variables=(best.completed(settings, whole and whole.predictor), *indicators),
        kinds=tuple(kinds),
        transform_scores=tuple(scores.items()),
        plain_covariance=whole.plain_covariance if whole else plain_covariance,
    )


def _rows(settings: Settings, observations: Observations, layout: SiteLayout) -> Rows:
    """The rows with their sites and groups. It raises if those cannot be fitted."""
    (method, predictor_class), streams = resolve(settings.method), random_streams(settings)
    space, site_coords, site_of_row, place_of_row, _, density = layout
    total = site_coords.shape[1]
    diagnostics.check_sites(total, settings.split)
    check_groups_lie_apart(observations.groups, place_of_row)
    is_kriged = streams.split.permutation(total) >= (total // 2 if settings.split else 0)
    predictor_class.check_size(method, int(is_kriged.sum()))

    draws, values = np.asarray(streams.draws.random(total)), observations.values
    rows = Rows(
        site_coords, site_of_row, values, draws, is_kriged, observations.groups, None, space.axes
    )
    sites = rows.sites(np.zeros(len(values)))
    check_enough_groups(sites.take(is_kriged))
    rows = rows._replace(density=density if is_adaptive(settings) else None)
    return rows._replace(lines=groups_to_use(settings, observations, layout, sites.groups))
