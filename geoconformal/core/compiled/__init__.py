"""Support for compiled code: Numba decorators, a SIMD vector type, and a BLAS call."""
