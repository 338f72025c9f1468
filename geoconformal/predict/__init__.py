"""From a fitted model to results: at points, on maps, in zones, and over periods."""
