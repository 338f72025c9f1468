"""Reading inputs: file → table → `Schema` → observations.

`opening` and `formats` find the table or the raster in a file. `infer` is the only place that
guesses what a table means, and returns a `Schema`. `points.apply` reads the table as that says.
"""
