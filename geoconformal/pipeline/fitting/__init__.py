"""Fitting a model: its steps, and the checks of the data along the way."""
