"""Geographic data in memory, with no file formats: CRSs, grids, rasters, observations and masks."""
