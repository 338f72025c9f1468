"""Prediction intervals for points and rasters, by conformal kriging."""

import lazy_loader

# The public names are listed in __init__.pyi. Each is imported when it is first used, so that the
# shell's help, and every `rio` command, need not wait for NumPy, SciPy and Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
