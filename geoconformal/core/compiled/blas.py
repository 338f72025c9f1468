"""BLAS's product with a triangular matrix, which does half the work of a full one.

NumPy has none, and SciPy's wrapper holds the GIL, so this calls SciPy's BLAS through ctypes.
"""

import ctypes

from numba.extending import get_cython_function_address

from geoconformal.common.arrays import Floats

_ADDRESS = get_cython_function_address("scipy.linalg.cython_blas", "dtrmm")
_dtrmm = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(_ADDRESS)


def multiply_rows(lower: Floats, rows: Floats, transposed: bool = False) -> None:
    """Replace each row v by L v, or by Lᵀ v. L is in Fortran's order, and the rows in C's."""
    assert lower.flags.f_contiguous
    assert rows.flags.c_contiguous
    count, size = (ctypes.byref(ctypes.c_int(each)) for each in rows.shape)
    kinds = b"L", b"L", b"T" if transposed else b"N", b"N"
    one = ctypes.byref(ctypes.c_double(1))
    _dtrmm(*kinds, size, count, one, lower.ctypes.data, size, rows.ctypes.data, size)
