"""The kriging system of all the sites, inverted once, so that targets cost a matrix product."""

import ctypes
import sys

import numpy as np
from numba.extending import get_cython_function_address
from scipy import linalg

from geoconformal.common.arrays import Floats, Ints
from geoconformal.errors import InputError
from geoconformal.kriging import algebra
from geoconformal.kriging.algebra import SiteArrays, Solution
from geoconformal.kriging.covariance import CovarianceTable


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
        self._white_ones = self.root.sum(axis=1)
        self.unit = self.root.T @ self._white_ones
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
        prediction, standard_error, weights, shortfall = self._whiten(targets)
        # L⁻ᵀ turns L⁻¹k + L⁻¹1 e/S into the weights.
        linalg.blas.dger(1.0, self._white_ones, shortfall, a=weights.T, overwrite_a=True)
        multiply_rows(self.root, weights, transposed=True)
        shared = self.residuals[None], self.diagonal[None]
        return Solution(prediction, standard_error, weights, *shared)

    def _whiten(self, targets: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """μ, σ, L⁻¹k and e/S."""
        sites = self.sites
        rows = np.empty((targets.shape[1], len(sites.values)))
        algebra.cross_covariances(self.table, sites.coords, targets, rows)
        prediction = self.mean + rows @ self.residuals
        shortfall = (sites.ordinary - rows @ self.unit) / self.total
        multiply_rows(self.root, rows)
        variance = sites.sill + sites.nugget - np.vecdot(rows, rows) + shortfall**2 * self.total
        return prediction, np.sqrt(np.maximum(variance, sites.nugget)), rows, shortfall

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


# BLAS's product with a triangular matrix, which does half the work of a full one.
# NumPy has none, and SciPy's wrapper holds the GIL, so this calls SciPy's BLAS through ctypes.

_ADDRESS = get_cython_function_address("scipy.linalg.cython_blas", "dtrmm")
_dtrmm = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(_ADDRESS)
# SciPy's BLAS has integers of 32 or 64 bits, as it was built. It takes them by address, and where
# the low bytes come first, one of 64 bits reads correctly as either.
_Integer = ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int


def multiply_rows(lower: Floats, rows: Floats, transposed: bool = False) -> None:
    """Replace each row v by L v, or by Lᵀ v. L is in Fortran's order, and the rows in C's."""
    assert lower.flags.f_contiguous
    assert rows.flags.c_contiguous
    count, size = (ctypes.byref(_Integer(each)) for each in rows.shape)
    kinds = b"L", b"L", b"T" if transposed else b"N", b"N"
    one = ctypes.byref(ctypes.c_double(1))
    _dtrmm(*kinds, size, count, one, lower.ctypes.data, size, rows.ctypes.data, size)
