"""Storing models: the archive, one reader for each format version, and pickles."""
