"""Support for compiled code: Numba's decorators, a SIMD vector type, and vectorised series."""
