"""How wide each interval is before calibration: the features, their model and its fit."""
