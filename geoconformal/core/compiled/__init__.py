"""The means of compiling the numerical kernels."""
