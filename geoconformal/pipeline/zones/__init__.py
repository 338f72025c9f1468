"""Means over zones."""
