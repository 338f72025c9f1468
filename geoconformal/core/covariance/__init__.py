"""Covariance functions, and the lookup tables through which compiled code reads them."""
