"""Ways to get intervals for values that the model did not see: singly, in folds, or held out."""

from typing import Any, NamedTuple

import numpy as np

from geoconformal.assess.record import ValidationRecord
from geoconformal.common import checks
from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import notify, recording, track
from geoconformal.common.text import counted
from geoconformal.common.threads import thread_count
from geoconformal.core.kriging.krige import Targets
from geoconformal.core.sampling import assign_folds, square_numbers
from geoconformal.errors import InputError
from geoconformal.geo.observations import Observations
from geoconformal.geo.space import Space
from geoconformal.io.read.observations import read_holdout
from geoconformal.notices import Option
from geoconformal.pipeline.fit import fit
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.predict import predict
from geoconformal.pipeline.response import Response
from geoconformal.pipeline.results import EXTRAS, Counts, Request, Results
from geoconformal.pipeline.settings import Settings

LEAVE_OUT = "leaving out one site at a time"

_FOLDS = 10


class HeldOut(NamedTuple):
    """Observations, their coordinates, and what was predicted for them without them."""

    observations: Observations
    coords: Floats
    results: Results

    def record(
        self, space: Space, response: Response, level: float, scheme: str
    ) -> ValidationRecord:
        """The record of those that could be predicted."""
        tested = ~np.isnan(self.results.columns["lower"])
        if not tested.any():
            raise InputError("None of the points could be predicted. Check their CRS.")
        observations, coords = self.observations.take(tested), self.coords[:, tested]
        results = {name: column[tested] for name, column in self.results.columns.items()}
        missed_by = response.misses(results["lower"], results["upper"], observations.values)
        return ValidationRecord(observations, space, coords, results, missed_by, level, scheme)


def validate(
    fitted: Fitted, holdout: Any, covariates: Any, block_size: float | None, level: float
) -> ValidationRecord:
    """Test a model by the scheme that the arguments choose."""
    if holdout is not None and block_size is not None:
        raise InputError("Give ", Option("holdout"), " or ", Option("block_size"), ", not both.")
    if covariates and holdout is None:
        raise InputError("covariates are for a holdout. The observations already have their own.")
    if holdout is not None:
        held_out = _hold_out(fitted, holdout, covariates, level)
        scheme = "predicting a separate hold-out"
    elif block_size is not None:
        coords = fitted.site_coords[:, fitted.site_of_row]
        folds = spatial_folds(coords, block_size, np.random.default_rng(fitted.settings.seed))
        held_out = in_folds(fitted.settings, fitted.observations, coords, folds, level)
        scheme = f"leaving out blocks of size {block_size:g}"
    else:
        held_out, scheme = _leave_out(fitted, level), LEAVE_OUT
    counts = held_out.results.counts._replace(negative=0)
    counts.announce("point", fitted.predictor.supported_distance)
    return held_out.record(fitted.space, fitted.response, level, scheme)


def spatial_folds(coords: Floats, block_size: float | None, rng: np.random.Generator) -> Ints:
    """Ten random folds of whole sites, or of square blocks of a size."""
    _, group = np.unique(coords.T, axis=0, return_inverse=True)
    if block_size is not None:
        side, sites = checks.positive("block_size", block_size), group.max() + 1
        corner = coords.min(axis=1, keepdims=True)
        _, group = np.unique(square_numbers(coords - corner, side), return_inverse=True)
        if (blocks := group.max() + 1) < 3:
            raise InputError(
                Option("block_size", side),
                f" gives only {counted(blocks, 'block')}. Use a size well below the extent of "
                f"{np.ptp(coords, axis=1).max():.4g} (metres, given a CRS).",
            )
        if blocks == sites:
            notify(
                "blocks-too-small",
                "No block holds two sites with ",
                Option("block_size", side),
                ". The size is in metres, given a CRS.",
            )
    return assign_folds(group, _FOLDS, rng)


def in_folds(
    settings: Settings, observations: Observations, coords: Floats, folds: Ints, level: float
) -> HeldOut:
    """Predict each fold from a model that is fitted afresh without it."""
    columns: dict[str, Floats] = {}
    counts, numbers = Counts(), np.unique(folds)
    for fold in track(numbers, len(numbers), "fold"):
        with recording(quiet=True):  # The whole data's notices say all that a fold's would.
            fitted = fit(settings, observations.take(folds != fold))
            fitted.predictor.check_level(level, leave_out=False)
            results = _predict_rows(fitted, observations.take(folds == fold), level).results
        for name, column in results.columns.items():
            columns.setdefault(name, np.empty(len(folds)))[folds == fold] = column
        counts = counts.plus(results.counts)
    return HeldOut(observations, coords, Results(columns, counts))


def _leave_out(fitted: Fitted, level: float) -> HeldOut:
    """Predict every observation without its site."""
    fitted.predictor.check_level(level, leave_out=True)
    is_kriged = fitted.is_kriged[fitted.site_of_row]
    site = fitted.kriged_position[fitted.site_of_row[is_kriged]]
    targets = Targets(fitted.sites.coords[:, site], fitted.trend_of_row[is_kriged], site)
    return _predict(fitted, fitted.observations.take(is_kriged), targets, level)


def _hold_out(fitted: Fitted, data: Any, covariates: Any, level: float) -> HeldOut:
    """Predict separate observations of the same value."""
    fitted.predictor.check_level(level, leave_out=False)
    held_out = _predict_rows(fitted, read_holdout(data, covariates, fitted.observations), level)
    # A round trip through another CRS moves a point a little.
    if shared := int(np.sum(held_out.results.columns["distance"] <= 1e-6 * fitted.sites.extent)):
        notify(
            "holdout-overlaps",
            f"The hold-out has {counted(shared, 'point')} at sites that the model was fitted on. "
            "If they are the same measurements, they flatter the result.",
        )
    return held_out


def _predict_rows(fitted: Fitted, rows: Observations, level: float) -> HeldOut:
    targets = fitted.targets(rows.x, rows.y, rows.crs, rows.covariate_values)
    return _predict(fitted, rows, targets, level)


def _predict(fitted: Fitted, rows: Observations, targets: Targets, level: float) -> HeldOut:
    request, threads = Request(level, EXTRAS), thread_count(fitted.settings.threads)
    results = predict(
        fitted, targets, request, measured=rows.values, threads=threads, progress=None
    )
    return HeldOut(rows, targets.coords, results)
