"""How the errors at different targets go together, for draws and for joint intervals.

A draw passes correlated normal scores through each target's calibrated quantile function, which is
a Gaussian copula. So each target keeps the distribution that `predict` gives it.
"""

import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import track
from geoconformal.common.threads import serial_blas
from geoconformal.core.covariance.matern import Matern
from geoconformal.core.neighbors.hilbert import hilbert_order
from geoconformal.core.simulation.errors import ErrorField
from geoconformal.errors import InputError
from geoconformal.notices import Option
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.settings import random_streams
from geoconformal.pipeline.variables.variable import ModelTargets

# The share of an error's variance that neighbours have in common beyond what the covariance says,
# and its range in mean spacings of the sites. They stand for the error of the covariance itself.
_LOCAL_SHARE, _LOCAL_RANGE = 0.11, 1.2
# Over the number of sites, the share that the whole map has in common: that of the calibration.
_OVERALL_SHARE = 0.5
_JOINT_DRAWS, _JOINT_BATCH = 3999, 1024
_LEAST_DRAWS, _DRAWS_OUTSIDE, _MOST_LEVEL = 399, 20, 0.99

LEVEL = 0.9
"""The level at which intervals must exist, for draws to be made."""


def draws_for(level: float) -> int:
    """How many draws an answer at this level takes."""
    if level > _MOST_LEVEL:
        raise InputError(
            f"Simulated answers cannot be trusted beyond a level of {_MOST_LEVEL}. Lower ",
            Option("level"),
            ".",
        )
    return max(_LEAST_DRAWS, round(_DRAWS_OUTSIDE / (1 - level)) - 1)


def normal_scores(fitted: Fitted, targets: ModelTargets, draws: int) -> Floats:
    """Standard normal scores for usable targets in Hilbert order: a row each, a column a draw."""
    predictor = fitted.predictor
    field = fitted.remembered(("errors", draws), lambda: _error_field(fitted, draws))
    return field.errors(predictor.kriging, predictor.neighbors, targets.of(0))


@serial_blas()
def joint_level(fitted: Fitted, targets: ModelTargets, level: float) -> float:
    """The level for each interval at which all hold together; never above Bonferroni's."""
    bonferroni = 1 - (1 - level) / max(len(targets.usable), 1)
    usable = np.flatnonzero(targets.usable)
    if not fitted.has_current_rules or len(usable) < 2 or (1 - level) * _JOINT_DRAWS < 20:
        return bonferroni
    order, worst = usable[hilbert_order(targets.coords[:, usable])], np.zeros(_JOINT_DRAWS)
    batches = np.split(order, range(_JOINT_BATCH, len(order), _JOINT_BATCH))
    for rows in track(batches, len(batches), "batch"):
        scores = normal_scores(fitted, targets.take(rows), _JOINT_DRAWS)
        worst = np.maximum(worst, np.abs(scores).max(axis=0))
    return float(np.clip(2 * special.ndtr(np.quantile(worst, level)) - 1, level, bonferroni))


def _error_field(fitted: Fitted, draws: int) -> ErrorField:
    """The model's errors. Without calibration they stay those of textbook simulation."""
    sites, weight = fitted.sites, bool(fitted.predictor.is_calibrated or fitted.classifier) + 1e-12
    local = Matern(0, weight * _LOCAL_SHARE, _LOCAL_RANGE * sites.mean_spacing, 1.5)
    overall = Matern(0, weight * _OVERALL_SHARE / len(sites.places), 2 * sites.extent, 1.5)
    rng = random_streams(fitted.settings).simulation
    return ErrorField.of(fitted.predictor.kriging, local + overall, draws, rng)
