"""The validation schemes: leave-one-out, cross-validation in folds, and a separate hold-out."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import spatial

from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.feedback import notify, recording, track
from geoconformal.common.text import counted
from geoconformal.common.threads import thread_count
from geoconformal.errors import InputError, Option
from geoconformal.fitting.describe import series_word
from geoconformal.fitting.fit import fit
from geoconformal.fitting.fitted import Fitted, QuantityModel
from geoconformal.fitting.layout import groups_to_fold, locate
from geoconformal.fitting.settings import Settings
from geoconformal.fitting.variables import ModelTargets
from geoconformal.geo.space import Space
from geoconformal.options import EXTRAS
from geoconformal.predict.request import Counts, Limit, Request, Results
from geoconformal.predict.results import Measured, predict
from geoconformal.read.axes import Given
from geoconformal.read.covariates import measured_others
from geoconformal.read.observations import Observations
from geoconformal.read.points import read_holdout
from geoconformal.read.table import Points
from geoconformal.validation.folds import Folds, make_folds, read_folds, untested_distances
from geoconformal.validation.record import ValidationRecord

LEAVE_OUT = "leaving out one site at a time"
_HOLD_OUT = "predicting a separate hold-out"
# Where no fold can sway the covariance, the folds share it. It takes this much data.
_FEWEST_SITES, _FEWEST_GROUPS, _LARGEST_FOLD = 2000, 20, 0.25


class Tested(NamedTuple):
    """Held-out observations, their coordinates, and the results that were predicted for them."""

    observations: Observations
    coords: Floats
    results: Results
    folds: Any = None

    def record(self, space: Space, request: Request, scheme: str) -> ValidationRecord:
        """Make the validation's record, without the observations that could not be predicted."""
        tested = ~np.isnan(self.results.columns["width"])
        if not tested.any():
            raise InputError("None of the points could be predicted. Check their CRS.")
        observations, coords = self.observations.take(tested), self.coords[:, tested]
        results = {name: column[tested] for name, column in self.results.columns.items()}
        floor = request.limits[0].value if request.limits else None
        found = observations, space, coords, results, request.level, scheme, floor
        return ValidationRecord(
            *found,
            is_of_survey=scheme != _HOLD_OUT,
            folds=None if self.folds is None else self.folds[tested],
        )


def validate(
    fitted: Fitted,
    holdout: Any,
    covariates: Any,
    given: Given,
    block_size: float | str | None,
    folds: Any,
    level: float,
) -> ValidationRecord:
    """Test a model by the scheme that the arguments choose."""
    check_one_scheme(holdout=holdout, block_size=block_size, folds=folds)
    if covariates is not None and holdout is None:
        raise InputError("covariates are for a holdout. The observations already have their own.")
    if holdout is None and (axes := [name for name, value in given.items() if value is not None]):
        raise InputError(
            f"{Option(axes[0])} is for a holdout. The observations already have their own."
        )
    floor = fitted.floor_with_mass if isinstance(fitted, QuantityModel) else None
    request = Request(level, EXTRAS, () if floor is None else (Limit(floor),))
    request = request.for_model(fitted, chances=True)
    if holdout is not None:
        held_out = _hold_out(fitted, holdout, covariates, given, request)
        scheme = _HOLD_OUT
    elif folds is not None:
        data, coords = fitted.observations, fitted.site_coords[:, fitted.site_of_row]
        own = read_folds(folds, data, fitted.settings.seed)
        held_out = in_folds(fitted.settings, data, coords, own, request)
        scheme = f"leaving out each of {counted(own.numbers.max() + 1, 'given fold')}"
    elif block_size is not None or fitted.sites.groups or fitted.space.axes:
        held_out, scheme = _cross_validate(fitted, block_size, request)
    else:
        held_out, scheme = _leave_out(fitted, request), LEAVE_OUT
    counts = held_out.results.counts._replace(negative=0)
    counts.announce("point", fitted)
    record = held_out.record(fitted.space, request, scheme)
    if holdout is not None or block_size == "auto":
        return record
    notices = untested_distances(fitted.space, fitted.site_coords, record.results["distance"])
    return replace(record, notices=notices)


def check_one_scheme(**options: Any) -> None:
    """Raise if more than one of these ways to test was given."""
    if len(given := [Option(name) for name, each in options.items() if each is not None]) > 1:
        raise InputError(f"Give {given[0]} or {given[1]}, not both.")


def in_folds(
    settings: Settings,
    observations: Observations,
    coords: Floats,
    folds: Folds,
    request: Request,
    training: Observations | None = None,
    whole: Fitted | None = None,
) -> Tested:
    """Predict each fold from a model that is fitted without it.

    `training`, if given, is a changed copy of the observations to fit on, such as without groups.
    `whole` is as in `fit`.
    """
    columns: dict[str, Floats] = {}
    counts, numbers = Counts(), np.unique(folds.numbers[folds.numbers >= 0])
    for fold in track(numbers, len(numbers), "fold"):
        with recording(quiet=True):  # The whole data's notices say all that a fold's would.
            kept = (training or observations).take(folds.fitted_on(fold))
            tested = observations.take(rows := folds.numbers == fold)
            fitted = fit(settings, replace(kept, others=_away_from(tested, kept.others)), whole)
            fitted.check_level(request.level, leave_out=False)
            results = _predict_rows(fitted, tested, request).results
        for name, column in results.columns.items():
            columns.setdefault(name, np.full((len(rows), *column.shape[1:]), np.nan))[rows] = column
        counts = counts.plus(results.counts)
    return Tested(observations, coords, Results(columns, counts), folds.names)


def _away_from(tested: Observations, others: tuple[Observations, ...]) -> tuple[Observations, ...]:
    """Other variables without their rows at the tested places, since a map's cells have none."""
    places = tested.x + 1j * tested.y
    return tuple(each.take(~np.isin(each.x + 1j * each.y, places)) for each in others)


def _cross_validate(
    fitted: Fitted, block_size: float | str | None, request: Request
) -> tuple[Tested, str]:
    """Predict each observation without its block, group or site, and name that scheme."""
    observations, coords = fitted.observations, fitted.site_coords[:, fitted.site_of_row]
    groups = groups_to_fold(observations, locate(observations), block_size)
    if groups is None and block_size is None:
        return _leave_out(fitted, request), LEAVE_OUT
    folds = make_folds(fitted.space, coords, groups, block_size, fitted.settings.seed)
    kind = "groups" if observations.groups is not None else series_word(observations)
    left_out = [] if groups is None else [f"whole {kind}"]
    if folds.block_size:
        left_out.append(f"blocks of size {folds.block_size:.10g} {fitted.space.unit}".rstrip())
    is_large = (
        len(fitted.sites) >= _FEWEST_SITES
        and (groups is None or len(np.unique(groups)) >= _FEWEST_GROUPS)
        and np.bincount(folds.numbers).max() <= _LARGEST_FOLD * len(observations)
    )
    whole = fitted if is_large else None
    held_out = in_folds(fitted.settings, observations, coords, folds, request, whole=whole)
    return held_out, f"leaving out {' in '.join(left_out)}"


def _leave_out(fitted: Fitted, request: Request) -> Tested:
    """Predict every observation without its site."""
    fitted.check_level(request.level, leave_out=True)
    is_kriged = fitted.is_kriged[fitted.site_of_row]
    targets = fitted.rows_left_out(np.flatnonzero(is_kriged))
    tested = _predict(fitted, fitted.observations.take(is_kriged), targets, request)
    return tested._replace(folds=fitted.site_of_row[is_kriged])


def _hold_out(fitted: Fitted, data: Any, covariates: Any, given: Given, request: Request) -> Tested:
    """Predict separate observations of the same value."""
    fitted.check_level(request.level, leave_out=False)
    rows = read_holdout(data, covariates, fitted.observations, given)
    if (is_fitted := _are_fitted(rows, fitted)).all():
        raise InputError(
            f"The hold-out has only rows that the model was fitted on. Omit {Option('holdout')} to "
            "test each of them without itself."
        )
    if is_fitted.any():
        count = counted(int(is_fitted.sum()), "row")
        notify("rows-dropped", f"Dropped {count} of the hold-out, which the model was fitted on.")
    rows = rows.take(~is_fitted)
    points = Points.of(rows.table, rows.x, rows.y, rows.crs, "the hold-out")
    return _predict_rows(fitted, rows, request, measured_others(fitted.observations, None, points))


def _are_fitted(rows: Observations, fitted: Fitted) -> Bools:
    """Which rows have the place, the date, the depth and the value of a fitted row."""
    data, space = fitted.observations, fitted.space
    # A round trip through a file or another CRS moves a point and its value a little.
    near, alike = 1e-3 * fitted.sites.spacing, 1e-6 * float(np.abs(data.values).max() or 1)
    own, given = (
        np.vstack(
            [space.with_axes(space.coords(e.x, e.y, e.crs), e.along) / near, e.values / alike]
        )
        for e in (data, rows)
    )
    tree = spatial.KDTree(own.T, balanced_tree=False)
    is_same = np.isfinite(tree.query(np.nan_to_num(given.T, posinf=0), distance_upper_bound=1)[0])
    # A new measurement at a fitted site may well repeat a zero or a class, but seldom do all.
    is_common = np.isin(rows.values, data.values[pd.Series(data.values).duplicated().to_numpy()])
    at_site = (
        fitted.sites.index.nearest(np.nan_to_num(given[:-1] * near, posinf=0), 1)[1][:, 0] <= near
    )
    return np.asarray(is_same & (~is_common | (is_same.sum() >= 0.95 * at_site.sum())))


def _predict_rows(
    fitted: Fitted, rows: Observations, request: Request, measured: Floats | None = None
) -> Tested:
    targets = fitted.targets(rows.x, rows.y, rows.crs, rows.covariate_values, rows.along, measured)
    return _predict(fitted, rows, targets, request)


def _predict(fitted: Fitted, rows: Observations, targets: ModelTargets, request: Request) -> Tested:
    threads, measured = thread_count(fitted.settings.threads), Measured(rows.values, rows.sides)
    results = predict(fitted, targets, request, measured=measured, threads=threads, progress=None)
    return Tested(rows, targets.coords, results)
