"""From the numbers that a raster or an xarray variable stores to the values that they mean."""
