"""The columns that a fit reads beside the coordinates."""
