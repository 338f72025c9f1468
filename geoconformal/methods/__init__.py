"""Arrays only: the ways to turn kriging into intervals, behind the protocols in `base`."""
