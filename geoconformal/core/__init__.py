"""Kriging on plain arrays: sites, covariances, neighbours and the linear algebra."""
