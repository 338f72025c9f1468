"""From observations to a fitted model."""
