"""Kriged variables, and how one is fitted. A model has one for the value, and may have more."""
