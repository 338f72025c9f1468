"""A method's predictive distributions in the data's units."""

from dataclasses import dataclass

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.common.threads import unlocked_property
from geoconformal.methods.distribution import UPPER, Distribution, Predictive
from geoconformal.pipeline.response.response import Response


@dataclass(eq=False)
class BackTransformed(Distribution):
    """A method's distribution with its trend added, its transform undone, and within the limits."""

    response: Response
    predictive: Predictive
    trend: Floats
    as_mean: bool = False  # whether the prediction stays a mean, and does not become about a median
    least: float = -np.inf  # to which a mean is raised, as far as its interval allows

    @unlocked_property
    def prediction(self) -> Floats:
        middle = self.response.back(self.predictive.prediction + self.trend)
        if not self.as_mean:
            return middle
        # Three quantiles give the mean (Pearson and Tukey 1965; Keefer and Bodily 1983).
        lower, upper = self.interval(0.9)
        return np.maximum(0.63 * middle + 0.185 * (lower + upper), np.minimum(self.least, upper))

    def quantile(self, probability: float) -> Floats:
        tolerance = self.response.tolerance * (1 if probability > 0.5 else -1)
        return self.response.back(self.predictive.quantile(probability) + self.trend + tolerance)

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        response, transformed = self.response, self.response.forward(values)
        # With the tolerance, a threshold of zero is not passed where everything around is zero.
        tolerance = -response.tolerance if bound == UPPER else response.tolerance
        residuals = np.where(np.isfinite(transformed), transformed, 0) - self.trend + tolerance
        # A value on a limit stands for all those beyond it too.
        if bound == UPPER:
            none, every = values <= response.back(np.array(-np.inf)), values > response.high
        else:
            none, every = values < response.low, values >= response.high
        ends = [none | (transformed == -np.inf), every | (transformed == np.inf)]
        return np.select(ends, [0, 1], self.predictive.cdf(residuals, bound))

    def draw(self, scores: Floats) -> Floats:
        # Less the tolerance, as in `cdf`.
        shift = self.trend - self.response.tolerance
        return self.response.back(self.predictive.draw(scores) + shift[:, None])
