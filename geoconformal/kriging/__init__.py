"""Kriging on plain arrays: covariances and their fit, the solver, and simulation."""
