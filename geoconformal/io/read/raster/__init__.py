"""Reading rasters as GDAL means them: from files, open datasets and xarray objects."""
