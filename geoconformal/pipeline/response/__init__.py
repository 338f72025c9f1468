"""The response, which is the variable being predicted: its limits, transform and outliers."""
