"""Coordinate systems, reading observations, grids and masks, and writing results."""
