"""Fitting a model of classes, on sites that are left out singly, in groups, and in holes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.errors import InputError, Option
from geoconformal.fitting.effects import Effects, Linear
from geoconformal.fitting.fitted import ClassModel, Fitted, Prepared
from geoconformal.fitting.settings import Settings, is_adaptive, random_streams
from geoconformal.fitting.trend import Design
from geoconformal.fitting.variables import Rows, fit_kriging
from geoconformal.intervals.registry import name_of
from geoconformal.kriging.krige import Kriging, Targets
from geoconformal.options import AUTO
from geoconformal.read.observations import Observations
from geoconformal.survey import holdouts
from geoconformal.survey.sampling import assign_folds, even_runs, even_sample
from geoconformal.values.classes import Classifier, evidence, remoteness, scores_of
from geoconformal.values.response import is_auto

_MOST_CASES, _FOLDS, _GROUP_FOLDS, _TRIED_CLASSES = 8000, 5, 20, 3
_HOLE_SIZES, _HOLE_WEIGHT = (3, 8), 0.3  # in spacings; and that of all such cases, over the others'
# With few data the chances are the kriged shares. The ridges pull the coefficients towards that.
_PRIOR = np.array([0, 0.5, 0.2, 0.3, 0, 0.2, 0, 0.4])
_RIDGE, _INTERCEPT_RIDGE, _SLOPE_RIDGE, _BEND_RIDGE = 5.0, 3.0, 3.0, 10.0
# A class's cut moves from the common one towards its own: half of the way at this many samples.
_HALF_OWN = 15


class _Cases(NamedTuple):
    """Held-out rows, and what their neighbours said."""

    rows: Ints
    evidence: Floats
    distance: Floats


def check_takes_classes(settings: Settings, observations: Observations) -> None:
    """Raise if the values are classes, and a setting is for quantities."""
    given = {
        "method": not is_adaptive(settings) and name_of(settings.method),
        "transform": settings.transform != AUTO and settings.transform,
        "limits": not is_auto(settings.limits) and settings.limits,
        "mean": settings.mean is not None and str(settings.mean),
        "trend": settings.trend is not None and type(settings.trend).__name__,
        "split": settings.split,
    }
    for name in (name for name, value in given.items() if value and observations.classes):
        raise InputError(
            f"{observations.name!r} holds classes, which "
            f"{Option(name, given[name] if name in ('method', 'transform') else None)} cannot "
            "take. Leave that setting out."
        )


def fit_classes(
    prepared: Prepared, rows: Rows, design: Design | None, advance: Callable[[], None]
) -> Callable[..., Fitted]:
    """Learn the classes. Returns the model's constructor, which lacks the fields of `Fitted`."""
    count, rng = len(prepared.observations.classes), random_streams(prepared.settings).method
    codes, zeros = rows.values.astype(int), np.zeros(len(rows.values))
    indicators = [rows._replace(values=1.0 * (codes == k)).sites(zeros) for k in range(count)]
    shares = np.column_stack([each.values for each in indicators])
    commonest = np.argsort(-shares.sum(axis=0), kind="stable")[: min(_TRIED_CLASSES, count - 1)]
    tried = [
        replace(fit_kriging(prepared.settings, indicators[k], rng), sites=indicators[k])
        for k in commonest
    ]
    cases = [_left_out(each, shares, rows) for each in tried]
    errors = [
        np.sum((e.evidence[0] + e.evidence[4] - np.eye(count)[codes[e.rows]]) ** 2) for e in cases
    ]
    kriging, near = tried[int(np.argmin(errors))], cases[int(np.argmin(errors))]
    spacing = kriging.sites.spacing
    holes = [
        e for size in _HOLE_SIZES for e in holdouts.of_holes(kriging.sites, size * spacing, rng)
    ]
    far = (
        _without(kriging, shares, rows, holes, min(len(near.rows), _MOST_CASES // 2))
        if holes
        else near
    )
    advance()

    every = _Cases(
        np.append(near.rows, far.rows),
        np.hstack([near.evidence, far.evidence]),
        np.append(near.distance, far.distance),
    )
    weights = np.repeat(
        [1, _HOLE_WEIGHT * len(near.rows) / len(far.rows)], [len(near.rows), len(far.rows)]
    )
    matrix = np.empty((len(codes), 0)) if design is None else design.for_targets
    regression = _Regression(every, codes[every.rows], weights, matrix, spacing)
    whole = regression.fit(np.ones(len(weights), bool), None)
    # Neither the regression nor the kriging behind a case's chances has seen it.
    units = rows.site if kriging.sites.groups is None else kriging.sites.groups.numbers[rows.site]
    folds, trends = assign_folds(units, _FOLDS, rng), np.zeros((len(codes), count))
    chances = np.empty((len(weights), count))
    for fold in np.unique(folds):
        own = regression.fit(~(tested := folds[every.rows] == fold), whole)
        chances[tested] = regression.chances(own)[tested]
        trends[folds == fold] = np.transpose(
            [e.predict(matrix[folds == fold]) for e in regression.trends(own)]
        )
    advance()

    true = (np.arange(len(weights)), codes[every.rows])
    is_near = np.arange(len(weights)) < len(near.rows)
    cuts = _cuts(chances[true][is_near], codes[near.rows], count)
    scores, usual = scores_of(chances, cuts)[true], float(np.quantile(near.distance, 0.75))
    between = usual, max(float(np.median(far.distance)), 1.5 * usual)
    first = replace(
        indicators[0], trend=np.bincount(rows.site, trends[:, 0]) / indicators[0].counts
    )
    classifier = Classifier(
        replace(kriging, sites=first),
        shares,
        float(every.distance.max()),
        *regression.shared(whole),
        cuts,
        np.sort(scores[is_near]),
        np.sort(scores[~is_near]),
        between,
    )
    effects = tuple(Effects(line if design else None) for line in regression.trends(whole))
    return partial(ClassModel, classifier=classifier, effects=effects, trend_of_row=trends.T.copy())


def _left_out(kriging: Kriging, shares: Floats, rows: Rows) -> _Cases:
    """Rows that are predicted without their sites, or if there are groups, without those."""
    sites = kriging.sites
    if sites.groups:
        return _without(
            kriging, shares, rows, list(holdouts.of_places(sites, _GROUP_FOLDS)), _MOST_CASES
        )
    chosen = even_runs(len(sites), _MOST_CASES, 16)
    return _at_rows(
        rows, chosen, *evidence(kriging, shares, Targets.leaving_out(sites, chosen), sites.spacing)
    )


def _without(
    kriging: Kriging, shares: Floats, rows: Rows, layouts: list[holdouts.Holdout], most: int
) -> _Cases:
    """About `most` sites of some hold-outs, each predicted from those that its own keeps."""
    parts, sites, total = [], kriging.sites, sum(len(each.tested) for each in layouts)
    for keep, tested in layouts:
        chosen = tested[even_sample(len(tested), 1 + most * len(tested) // total)]
        found = evidence(
            kriging.of_sites(keep), shares[keep], Targets.at_sites(sites, chosen), sites.spacing
        )
        parts.append(_at_rows(rows, chosen, *found))
    return _Cases(*map(np.hstack, zip(*parts, strict=True)))


def _at_rows(rows: Rows, chosen: Ints, found: Floats, distance: Floats) -> _Cases:
    """The cases of all the rows at some ascending sites."""
    own = np.flatnonzero(np.isin(rows.site, chosen))
    own = own[np.lexsort((rows.values[own], rows.site[own]))]
    position = np.searchsorted(chosen, rows.site[own])
    return _Cases(own, found[:, position], distance[position])


def _cuts(chances: Floats, codes: Ints, count: int) -> Floats:
    """For each class, about the chance that nine in ten of its samples got or passed.

    With one cut for all, the cheapest way to the level would be never to name a rare class.
    """
    common, sizes = np.quantile(chances, 0.1), np.bincount(codes, minlength=count)
    own = np.array(
        [np.quantile(chances[codes == k], 0.1) if n else common for k, n in enumerate(sizes)]
    )
    return np.asarray(common * (own / common) ** (sizes**2 / (sizes**2 + _HALF_OWN**2)) + 1e-12)


class _Regression:
    """A multinomial regression. The classes share the weights of the evidence, and not the rest."""

    def __init__(
        self, cases: _Cases, codes: Ints, weights: Floats, matrix: Floats, spacing: float
    ) -> None:
        self.evidence, self.weights = cases.evidence.reshape(len(_PRIOR), -1), weights
        self.outcomes = np.eye(cases.evidence.shape[2])[codes]
        curved = [k for k, column in enumerate(matrix.T) if len(np.unique(column)) > 5]
        self.bends = tuple(
            (k, float(e)) for k in curved for e in np.quantile(matrix[:, k], [0.25, 0.5, 0.75])
        )
        terms = np.column_stack([matrix, *(np.maximum(matrix[:, k] - e, 0) for k, e in self.bends)])
        is_flag = np.isin(terms, (0, 1)).all(axis=0)
        self.centres = terms.mean(axis=0)
        self.scales = np.where(is_flag, 0.5, terms.std(axis=0) + 1e-300)
        far = remoteness(cases.distance, spacing)
        self.terms = np.column_stack(
            [1 - far, far, (terms[cases.rows] - self.centres) / self.scales]
        )
        ridges = np.repeat(
            [_INTERCEPT_RIDGE, _SLOPE_RIDGE, _BEND_RIDGE], [2, matrix.shape[1], len(self.bends)]
        )
        self.ridges = np.append(np.full(len(_PRIOR), _RIDGE), ridges.repeat(self.outcomes.shape[1]))
        self.prior = np.append(_PRIOR, np.zeros(len(self.ridges) - len(_PRIOR)))

    def fit(self, used: Bools, start: Floats | None) -> Floats:
        """The coefficients from some of the cases."""
        weights = (self.weights * used)[:, None]
        # In units of their rough standard errors, the coefficients converge in a few steps.
        spread = self.outcomes.var(axis=0) * weights.sum()
        own = np.outer(self.terms.var(axis=0) + 0.1, spread)
        units = (np.append(np.full(len(_PRIOR), spread.sum()), own) + self.ridges) ** -0.5

        def loss(scaled: Floats) -> tuple[float, Floats]:
            chances, away = self.chances(scaled * units), scaled * units - self.prior
            errors = weights * (chances - self.outcomes)
            slopes = np.append(self.evidence @ errors.ravel(), self.terms.T @ errors)
            logs = np.log(np.vecdot(chances, self.outcomes) + 1e-300)
            return self.ridges @ away**2 / 2 - weights[:, 0] @ logs, (
                slopes + self.ridges * away
            ) * units

        first = (self.prior if start is None else start) / units
        options = {"gtol": 0.02, "maxiter": 200}
        return np.asarray(
            units * optimize.minimize(loss, first, jac=True, method="L-BFGS-B", options=options).x
        )

    def chances(self, coefficients: Floats) -> Floats:
        """Each case's chance of each class."""
        shared = (coefficients[: len(_PRIOR)] @ self.evidence).reshape(self.outcomes.shape)
        return np.asarray(special.softmax(shared + self.terms @ self._own(coefficients), axis=1))

    def shared(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The weights and the intercepts, as `Classifier` has them."""
        return coefficients[: len(_PRIOR)], self._own(coefficients)[:2]

    def trends(self, coefficients: Floats) -> list[Linear]:
        """Each class's part of the log odds that comes from the covariates."""
        slopes = self._own(coefficients)[2:].T / self.scales
        return [Linear(-float(each @ self.centres), each, self.bends) for each in slopes]

    def _own(self, coefficients: Floats) -> Floats:
        return coefficients[len(_PRIOR) :].reshape(-1, self.outcomes.shape[1])
