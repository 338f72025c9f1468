"""The allowed values of settings. The shell's help lists them, so this file imports nothing."""

AUTO = "auto"
"""The setting that leaves the transform, or the limits, to be chosen."""

HULL = "hull"
"""The mask that is the outline of the observations."""

METHOD_NAMES = ("adaptive", "gscp", "lscp", "slscp", "gaussian")
COVARIANCE_FITS = ("likelihood", "variogram")
TRANSFORM_NAMES = ("log", "log1p", "sqrt")
EXTRAS, CHANCES = ("distance", "supported"), "chances"

OBSERVED = ("predict", "leave-out", "keep")
"""What a cell may get if an observation lies on its centre."""


FIT_OPTIONS = [
    "value",
    "covariates",
    "groups",
    "censored",
    "time",
    "z",
    "crs",
    "x",
    "y",
    "layer",
    "where",
    "encoding",
    "decimal",
    "unit",
    "sites",
    "on",
    "nodata",
    "detection_limit",
    "categorical",
]
