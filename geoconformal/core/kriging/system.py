"""The kriging system of all the sites, inverted once, so that targets cost a matrix product."""

import numpy as np
from scipy import linalg

from geoconformal.common.arrays import Floats, Ints
from geoconformal.core.covariance.table import CovarianceTable
from geoconformal.core.kriging import algebra
from geoconformal.core.kriging.algebra import SiteArrays, Solution
from geoconformal.errors import InputError

_PANEL = 96


class GlobalSystem:
    """The inverse Cholesky factor L⁻¹, where K = L Lᵀ. `algebra` has the formulas."""

    def __init__(self, sites: SiteArrays, table: CovarianceTable) -> None:
        self.sites, self.table = sites, table
        total = len(sites.values)
        matrix = np.empty((total, total))
        algebra.cross_covariances(table, sites.coords, sites.coords, matrix)
        matrix.flat[:: total + 1] += sites.noise
        try:
            factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError as error:
            raise InputError(
                "The covariance is singular on these sites. Give it a larger nugget."
            ) from error
        # Two triangular products cost what one with P does, and keep σ² accurate.
        self.root = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        # Panels skip the zeros of L⁻¹. SciPy's triangular product would too, but it holds the GIL.
        self.panels = [slice(start, start + _PANEL) for start in range(0, total, _PANEL)]
        self.unit = self.root.T @ self.root.sum(axis=1)
        self.total = self.unit.sum()
        self.unit *= sites.ordinary
        self.mean = float(self.unit @ sites.values / self.total)
        self.residuals = self.root.T @ (self.root @ (sites.values - self.mean))
        self.diagonal = np.einsum("ij,ij->j", self.root, self.root) - self.unit**2 / self.total

    def predict(self, targets: Floats) -> tuple[Floats, Floats]:
        """μ and σ alone, at half the cost of `solve`."""
        return self._whiten(targets)[:2]

    def solve(self, targets: Floats) -> Solution:
        """Krige the targets."""
        prediction, standard_error, white, shortfall = self._whiten(targets)
        weights = np.empty(white.shape)
        for panel in self.panels:
            np.matmul(
                white[:, panel.start :], self.root[panel.start :, panel], out=weights[:, panel]
            )
        weights += np.outer(shortfall, self.unit, out=white)
        shared = (np.tile(row, (len(white), 1)) for row in (self.residuals, self.diagonal))
        return Solution(prediction, standard_error, weights, *shared)

    def _whiten(self, targets: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """μ, σ, L⁻¹k and e/S."""
        sites = self.sites
        cross, white = np.empty((2, targets.shape[1], len(sites.values)))
        algebra.cross_covariances(self.table, sites.coords, targets, cross)
        for panel in self.panels:
            np.matmul(cross[:, : panel.stop], self.root[panel, : panel.stop].T, out=white[:, panel])
        shortfall = (sites.ordinary - cross @ self.unit) / self.total
        variance = sites.sill + sites.nugget - np.vecdot(white, white) + shortfall**2 * self.total
        standard_error = np.sqrt(np.maximum(variance, sites.nugget))
        return self.mean + cross @ self.residuals, standard_error, white, shortfall

    def leave_out(self, own: Ints) -> Solution:
        """Krige these sites, each from the others; its own column is for the caller to drop."""
        sites, own_precision = self.sites, self.diagonal[own, None]
        rows = self.root[:, own].T @ self.root - np.outer(self.unit[own], self.unit / self.total)
        weights = -rows / own_precision
        weights[np.arange(len(own)), own] = 0
        variance = 1 / self.diagonal[own] + sites.nugget - sites.noise[own]
        return Solution(
            weights @ sites.values,
            np.sqrt(np.maximum(variance, sites.nugget)),
            weights,
            self.residuals + weights * self.residuals[own, None],
            self.diagonal - weights**2 * own_precision,
        )
