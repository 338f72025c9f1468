"""Estimating a covariance from the data, by likelihood or from the variogram."""
