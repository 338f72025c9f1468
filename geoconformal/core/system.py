"""The kriging system of all the sites, inverted once, so that targets cost a matrix product."""

import numpy as np
from scipy import linalg

from geoconformal.core import kernels
from geoconformal.core.arrays import Floats, Ints
from geoconformal.core.kernels import Field, Solution
from geoconformal.core.table import Table
from geoconformal.errors import InputError

_BAND = 96


class System:
    """Holds L⁻¹, where K = L Lᵀ. `kernels` has the formulas."""

    def __init__(self, field: Field, table: Table) -> None:
        self.field, self.table = field, table
        total = len(field.values)
        matrix = np.empty((total, total))
        kernels.cross_covariances(table, field.coords, field.coords, matrix)
        matrix.flat[:: total + 1] += field.noise
        try:
            factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError as error:
            raise InputError(
                "The covariance is singular on these sites. Give it a larger nugget."
            ) from error
        # Two triangular products cost what one with P does, and keep σ² accurate.
        self.root = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        # Bands skip the zeros of L⁻¹. SciPy's triangular product would too, but it holds the GIL.
        self.bands = [slice(start, start + _BAND) for start in range(0, total, _BAND)]
        self.unit = self.root.T @ self.root.sum(axis=1)
        self.total = self.unit.sum()
        self.unit *= field.ordinary
        self.mean = float(self.unit @ field.values / self.total)
        self.residuals = self.root.T @ (self.root @ (field.values - self.mean))
        self.diagonal = np.einsum("ij,ij->j", self.root, self.root) - self.unit**2 / self.total

    def predict(self, targets: Floats) -> tuple[Floats, Floats]:
        """μ and σ alone, at half the cost of `solve`."""
        return self._whiten(targets)[:2]

    def solve(self, targets: Floats) -> Solution:
        """Krige the targets."""
        prediction, deviation, white, shortfall = self._whiten(targets)
        weights = np.empty(white.shape)
        for band in self.bands:
            np.matmul(white[:, band.start :], self.root[band.start :, band], out=weights[:, band])
        weights += np.outer(shortfall, self.unit, out=white)
        shared = (np.tile(row, (len(white), 1)) for row in (self.residuals, self.diagonal))
        return Solution(prediction, deviation, weights, *shared)

    def _whiten(self, targets: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """μ, σ, L⁻¹k and e/S."""
        field = self.field
        cross, white = np.empty((2, targets.shape[1], len(field.values)))
        kernels.cross_covariances(self.table, field.coords, targets, cross)
        for band in self.bands:
            np.matmul(cross[:, : band.stop], self.root[band, : band.stop].T, out=white[:, band])
        shortfall = (field.ordinary - cross @ self.unit) / self.total
        variance = field.sill + field.nugget - np.vecdot(white, white) + shortfall**2 * self.total
        deviation = np.sqrt(np.maximum(variance, field.nugget))
        return self.mean + cross @ self.residuals, deviation, white, shortfall

    def leave_out(self, own: Ints) -> Solution:
        """Krige these sites, each from the others; its own column is for the caller to drop."""
        field, own_precision = self.field, self.diagonal[own, None]
        rows = self.root[:, own].T @ self.root - np.outer(self.unit[own], self.unit / self.total)
        weights = -rows / own_precision
        weights[np.arange(len(own)), own] = 0
        variance = 1 / self.diagonal[own] + field.nugget - field.noise[own]
        return Solution(
            weights @ field.values,
            np.sqrt(np.maximum(variance, field.nugget)),
            weights,
            self.residuals + weights * self.residuals[own, None],
            self.diagonal - weights**2 * own_precision,
        )
