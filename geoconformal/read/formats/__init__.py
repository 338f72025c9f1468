"""File formats, each opened as a table, a raster or xarray's arrays."""
