"""The default method: widths learned from the data, and calibrated by distance from it."""
