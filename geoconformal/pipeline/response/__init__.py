"""The response, which is the variable being predicted: what it can be, and what follows."""
