"""Maps: choosing a grid, and computing its tiles on threads, processes or Dask."""
