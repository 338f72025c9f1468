"""Fitting one variable, under each of the transforms that are tried."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats, Ints, skewness
from geoconformal.fitting.effects import Effects
from geoconformal.fitting.settings import Settings, is_adaptive, leaves_model_open, random_streams
from geoconformal.fitting.trend import Design, Trend, as_for_targets, fit_trend, with_error_size
from geoconformal.fitting.variables import KrigedVariable, Rows, fit_kriging, with_narrow_lines
from geoconformal.intervals.adaptive import Adaptive, Pilot
from geoconformal.intervals.cases import leaving_out
from geoconformal.intervals.distribution import LEVEL, interval_scores, misses
from geoconformal.intervals.registry import resolve
from geoconformal.kriging.krige import Kriging
from geoconformal.options import AUTO
from geoconformal.read.observations import Observations
from geoconformal.survey.holdouts import manageable
from geoconformal.survey.sites import EXTREME_OUTLIER, Sites, winsorized
from geoconformal.values.distributions import BackTransformed
from geoconformal.values.kind import Estimate
from geoconformal.values.response import Response

_FEWEST_TO_CHOOSE = 10  # sites, to compare transforms
# The least skewness at which transforms are compared: without covariates or axes, and with them.
_LEAST_SKEW = 0.6, 0.2
_DOUBT = 0.85


class Detrended(NamedTuple):
    """A variable under one transform, with its trend and its covariance."""

    effects: Effects
    trend_of_row: Floats
    kriging: Kriging
    all_sites: Sites  # with those that are set aside, and with no outlier clipped
    without: Kriging | None  # as in `Trend`, if the user gave covariates
    covariate_of_column: Ints | None


def detrend(settings: Settings, response: Response, rows: Rows, design: Design | None) -> Detrended:
    """Fit the trend and the covariance to rows whose values are in the data's units."""
    adapts, streams = is_adaptive(settings), random_streams(settings)
    rows = rows._replace(values=response.forward(rows.values))
    trend = Trend.none(rows)
    if design:
        trend = fit_trend(settings, rows, design, adapts, streams.trend)
    all_sites, trend_of_row = rows.sites(trend.typical), trend.held_out
    training = all_sites.take(rows.is_training)
    kriging = fit_kriging(settings, training, streams.covariance, rows.reused_kriging)
    if design and adapts:
        trend = trend._replace(effects=with_error_size(trend.effects, rows, design, kriging))
        all_sites, trend_of_row = as_for_targets(trend, rows, design)
        if settings.trend is None and design.for_trees.any():
            drawn = design.for_targets[rows.single_rows(trend_of_row)]
            all_sites = replace(all_sites, covariates=(drawn * design.for_trees).T.copy())
    sites = all_sites.take(rows.is_kriged)
    if adapts:  # An extreme outlier has some weight in a great many predictions.
        sites = winsorized(sites, EXTREME_OUTLIER)
    if sites.axes and sites.groups and not sites.groups.are_named:
        sites = replace(sites, own_reach=2 * sites.groups.reach, frequencies=rows.frequencies)
    kriging = with_narrow_lines(replace(kriging, sites=sites))
    without = trend.without if sites.covariates is not None and not settings.split else None
    return Detrended(
        trend.effects,
        trend_of_row,
        kriging,
        all_sites,
        without,
        design and design.covariate_of_column,
    )


class Trial(NamedTuple):
    """The default method, tried on a variable under one transform."""

    response: Response
    data: Detrended
    pilot: Pilot

    @classmethod
    def fit(
        cls, settings: Settings, response: Response, rows: Rows, design: Design | None
    ) -> "Trial":
        """Fit to rows whose values are in the data's units."""
        data, method = detrend(settings, response, rows, design), resolve(settings.method)[0]
        assert isinstance(method, Adaptive)
        return cls(response, data, Pilot.fit(method, data.kriging))

    def with_forest(self, settings: Settings) -> "Trial":
        """The trial with a forest on any covariates, and with how much those help.

        Only the chosen transform is worth that work.
        """
        if self.data.kriging.sites.covariates is None:
            return self
        pilot = self.pilot.with_forest(random_streams(settings).forest)
        effects = _judged(self.response, self.data, pilot)
        return Trial(self.response, self.data._replace(effects=effects), pilot)

    def score(self) -> float:
        """The mean interval score of the held-out sites, in the data's units."""
        sites, tested = self.data.all_sites, self.pilot.tested_sites
        trend, measured = sites.trend[tested], sites.single[tested]
        lower, upper = BackTransformed(self.response, self.pilot.held_out, trend).interval(LEVEL)
        missed_by = misses(lower, upper, self.response.back(measured + trend))
        scores = interval_scores(upper - lower, missed_by, LEVEL)
        return float(np.average(scores, weights=sites.areas_of(tested)))

    def completed(self, settings: Settings, whole: object = None) -> KrigedVariable:
        """The variable, ready to predict. `whole` is as in `Pilot.completed`."""
        predictor = self.pilot.completed(random_streams(settings).method, whole)
        return KrigedVariable(self.data.effects, self.data.trend_of_row, predictor)


def _judged(response: Response, data: Detrended, pilot: Pilot) -> Effects:
    """The effects, with how much the covariates help together and which of them do that."""
    sites, tested, owner = data.kriging.sites, pilot.tested_sites, data.covariate_of_column
    if data.without is None or owner is None:
        return data.effects
    cases = leaving_out(data.without.of_sites(manageable(sites)), pilot.method.neighbors)
    predictions = cases.predicted.prediction, pilot.held_out.prediction + sites.trend[tested]
    errors = (
        response.back(np.array(predictions)) - response.back(sites.single + sites.trend)[tested]
    )
    before, after = np.abs(errors) @ sites.areas_of(tested)
    importance = np.array(data.effects.importance)
    if pilot.forest and pilot.importance is not None:
        importance += pilot.forest.share * np.bincount(owner, pilot.importance[: len(owner)])
    gain = float(1 - after / before) if before else 0.0
    return data.effects._replace(importance=tuple(importance.tolist()), gain=gain)


class TrainingRun:
    """The `Training` from which the kinds of response are fitted, one after another."""

    def __init__(
        self, settings: Settings, data: Observations, rows: Rows, design: Design | None, best: Trial
    ) -> None:
        self._settings, self._rows, self._design, self.trials = settings, rows, design, [best]
        self.observations, self.response = data, best.response
        self.limits: object = settings.limits
        self.values, self.site_of_row = rows.values, rows.site
        self.areas = best.data.all_sites.areas_of(rows.site)
        self.has_trend, self.masses = bool(design or rows.axes), list[float]()

    def add_variable(self, values: Floats) -> int:
        # A covariance or a mean that the user gave is that of the response.
        settings = replace(self._settings, covariance="likelihood", mean=None)
        rows = self._rows._replace(values=values, reused_kriging=None)
        trial = Trial.fit(settings, Response.of(None, None), rows, self._design)
        self.trials.append(trial.with_forest(settings))
        return len(self.trials) - 1

    def held_out(self, variable: int) -> Estimate:
        (_, data, pilot), is_kriged = self.trials[variable], self._rows.is_kriged
        of_site = np.full((2, len(is_kriged)), np.nan)
        tested = np.flatnonzero(is_kriged)[pilot.tested_sites]
        of_site[:, tested] = pilot.held_out.prediction, pilot.held_out.standard_error
        kriged, standard_error = of_site[:, self.site_of_row]
        return Estimate(kriged + data.trend_of_row, data.trend_of_row, standard_error)


def choose_trial(
    settings: Settings, response: Response, rows: Rows, design: Design | None, may_transform: bool
) -> tuple[list[Trial], dict[str | None, float]]:
    """The trials from the best to the worst, and the score of each transform if several ran."""
    others = _other_transforms(settings, response, rows, design) if may_transform else []
    trials = [Trial.fit(settings, each, rows, design) for each in (response, *others)]
    if not others:
        return trials, {}
    scores = {trial.response.transform: trial.score() for trial in trials}
    # A score of skewed values is noisy. The more symmetric values, which dig no false holes beside
    # a peak, win unless another transform is better by more than that noise.
    doubt, values = 0 if design else _DOUBT / np.sqrt(len(rows.is_kriged)), rows.usual_values

    def cost(trial: Trial) -> float:
        skew = abs(skewness(trial.response.forward(values)))
        return float(np.log(scores[trial.response.transform] or 1) + doubt * np.log1p(skew))

    return sorted(trials, key=cost), scores


def _other_transforms(
    settings: Settings, response: Response, rows: Rows, design: Design | None
) -> list[Response]:
    """The response under each transform to try beside none, if that is left to be chosen."""
    # A covariance, a mean or a regressor that the user gave is in the data's units.
    is_open = settings.transform == AUTO and leaves_model_open(settings) and not settings.split
    if not is_open:
        return []
    values, total = rows.values, len(rows.is_kriged)
    # Chance must not choose a transform: it bends the tails, and any trend beyond the samples.
    least_skew = max(_LEAST_SKEW[bool(design or rows.axes)], 2 * np.sqrt(6 / total))
    if total < _FEWEST_TO_CHOOSE or skewness(rows.usual_values) <= least_skew:
        return []
    if len(np.unique(values)) < 3:
        return []
    return [response.with_chosen(name, values) for name in ("sqrt", "log")]
