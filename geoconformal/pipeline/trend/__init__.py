"""The part of the values that covariates explain. What is left over is kriged."""
