"""Kriging from the nearest sites, from all sites, or from regional means."""
