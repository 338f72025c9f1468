"""The default method: error scales learned from all the data, calibrated by distance from it."""
