"""Statistics of a map's bands, gathered tile by tile in constant memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SAMPLE = 100_000


class BandStatistics:
    """The statistics of one band's finite cells, and an even sample of them."""

    def __init__(self, cells: int) -> None:
        self.cells, self.count = cells, 0
        self.mean = self.squares = 0.0  # the sum of squared differences from the mean
        self.least, self.most = np.inf, -np.inf
        self._samples, self._step = [np.empty(0, np.float32)], 1

    def add(self, tile: NDArray[np.floating[Any]]) -> None:
        """Add a tile's values, by the pairwise update of Chan, Golub and LeVeque."""
        values = tile[np.isfinite(tile)]
        if not len(values):
            return
        mean = float(values.mean(dtype=np.float64))
        offsets = np.subtract(values, mean, dtype=np.float64)
        shift, share = mean - self.mean, len(values) / (self.count + len(values))
        self.squares += float(offsets @ offsets) + shift**2 * self.count * share
        self.mean += shift * share
        self.count += len(values)
        self.least = min(self.least, float(values.min()))
        self.most = max(self.most, float(values.max()))
        self._samples.append(values[:: self._step].copy())
        if sum(map(len, self._samples)) > _SAMPLE:
            # An odd step does not keep to the same columns.
            self._samples, self._step = [self.sample[::3]], 3 * self._step

    @property
    def sample(self) -> NDArray[np.floating[Any]]:
        """An evenly spaced sample of the values so far."""
        return np.concatenate(self._samples)

    def tags(self) -> dict[str, float]:
        """The statistics under the names that GDAL knows; none for an empty band."""
        if not self.count:
            return {}
        return {
            "STATISTICS_MINIMUM": self.least,
            "STATISTICS_MAXIMUM": self.most,
            "STATISTICS_MEAN": self.mean,
            "STATISTICS_STDDEV": (self.squares / self.count) ** 0.5,
            "STATISTICS_VALID_PERCENT": 100 * self.count / self.cells,
        }
