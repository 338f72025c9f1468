"""From observations to a fitted model, and from targets to named results."""
