"""How the errors at different targets go together, for draws and for joint intervals.

A draw passes correlated normal scores through each target's calibrated quantile function, which is
a Gaussian copula. So each target keeps the distribution that `predict` gives it.
"""

import zlib

import numpy as np
from numpy.typing import DTypeLike
from scipy import special

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import track
from geoconformal.common.threads import serial_blas
from geoconformal.errors import InputError, Option
from geoconformal.fitting.fitted import Fitted, QuantityModel
from geoconformal.fitting.settings import is_adaptive
from geoconformal.fitting.variables import ModelTargets
from geoconformal.kriging.covariance import Matern
from geoconformal.kriging.simulation import ErrorField
from geoconformal.neighbors.hilbert import hilbert_order

# The share of an error's variance that neighbours have in common beyond what the covariance says,
# and its range in mean spacings of the sites. They stand for the error of the covariance itself.
_LOCAL_SHARE, _LOCAL_RANGE = 0.1, 1.2
# Over the number of sites, the share that the whole map has in common: that of the calibration.
_OVERALL_SHARE = 0.5
_JOINT_DRAWS, _JOINT_BATCH = 3999, 1024
_LEAST_DRAWS, _DRAWS_OUTSIDE, _MOST_LEVEL = 399, 20, 0.99


def draws_for(level: float) -> int:
    """How many draws an answer at this level takes."""
    if level > _MOST_LEVEL:
        raise InputError(
            f"Simulated answers cannot be trusted beyond a level of {_MOST_LEVEL}. Lower "
            f"{Option('level')}."
        )
    return max(_LEAST_DRAWS, round(_DRAWS_OUTSIDE / (1 - level)) - 1)


def normal_scores(
    fitted: Fitted, targets: ModelTargets, draws: int, precision: DTypeLike = np.float64
) -> Floats:
    """Standard normal scores for usable targets in Hilbert order: a row each, a column a draw.

    Single `precision` halves the largest cost, and is enough for scores that are only counted.
    """
    field = fitted.remembered(("errors", draws), lambda: _error_field(fitted, draws))
    return field.in_precision(precision).errors(fitted.kriging, fitted.neighbors, targets.of(0))


@serial_blas()
def joint_level(fitted: Fitted, targets: ModelTargets, level: float) -> float:
    """The level for each interval at which all hold together; never above Bonferroni's."""
    bonferroni = 1 - (1 - level) / max(len(targets.usable), 1)
    usable = np.flatnonzero(targets.usable)
    if not is_adaptive(fitted.settings) or len(usable) < 2 or (1 - level) * _JOINT_DRAWS < 20:
        return bonferroni
    order, worst = usable[hilbert_order(targets.coords[:, usable])], np.zeros(_JOINT_DRAWS)
    batches = np.split(order, range(_JOINT_BATCH, len(order), _JOINT_BATCH))
    for rows in track(batches, len(batches), "batch"):
        scores = normal_scores(fitted, targets.take(rows), _JOINT_DRAWS)
        worst = np.maximum(worst, np.abs(scores).max(axis=0))
    return float(np.clip(2 * special.ndtr(np.quantile(worst, level)) - 1, level, bonferroni))


def _error_field(fitted: Fitted, draws: int) -> ErrorField:
    """The model's errors. Without calibration they stay those of textbook simulation."""
    is_textbook = isinstance(fitted, QuantityModel) and not fitted.predictor.is_calibrated
    sites, weight = fitted.sites, (not is_textbook) + 1e-12
    local = Matern(0, weight * _LOCAL_SHARE, _LOCAL_RANGE * sites.mean_spacing, 1.5)
    overall = Matern(0, weight * _OVERALL_SHARE / len(sites.places), 2 * sites.extent, 1.5)
    # The values are part of the seed, or two models of one area would draw the same errors.
    values = fitted.site_means
    standard = np.rint(1e4 * (values - values.mean()) / (values.std() or 1)).astype("<i8")
    rng = np.random.default_rng([fitted.settings.seed, zlib.crc32(standard.tobytes())])
    return ErrorField.of(fitted.kriging, local + overall, draws, rng)
