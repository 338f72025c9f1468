"""BLAS's product with a triangular matrix, which does half the work of a full one.

NumPy has none, and SciPy's wrapper holds the GIL, so this calls SciPy's BLAS through ctypes.
"""

import ctypes
import sys

from numba.extending import get_cython_function_address

from geoconformal.common.arrays import Floats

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
