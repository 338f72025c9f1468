"""Writers. Each replaces its target only once the new file is complete."""
