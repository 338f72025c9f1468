"""Model files and pickled models, in the current format."""
