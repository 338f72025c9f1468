"""Warnings of observations that were read whole, but may not mean what they were taken for."""
