"""Prediction intervals for points and rasters, by conformal kriging."""

from geoconformal.comparison import compare
from geoconformal.core.covariance.matern import Matern, Nested
from geoconformal.errors import (
    GeoconformalError,
    GeoconformalWarning,
    InputError,
    MissingExtraError,
    MissingFileError,
    NotFittedError,
    OutputExistsError,
    WriteError,
)
from geoconformal.figures import (
    plot_bandwidth,
    plot_coverage,
    plot_profile,
    plot_reliability,
    plot_variogram,
)
from geoconformal.io.write.points import write_points
from geoconformal.methods.adaptive.method import Adaptive
from geoconformal.methods.gaussian import Gaussian
from geoconformal.methods.paper.gscp import GSCP
from geoconformal.methods.paper.lscp import LSCP
from geoconformal.methods.paper.slscp import SLSCP
from geoconformal.model import ConformalKriging, load
from geoconformal.plausibility import Plausibility
from geoconformal.plot.maps import plot_bounds, plot_width
from geoconformal.validation import Validation
from geoconformal.version import __version__

__all__ = [
    "GSCP",
    "LSCP",
    "SLSCP",
    "Adaptive",
    "ConformalKriging",
    "Gaussian",
    "GeoconformalError",
    "GeoconformalWarning",
    "InputError",
    "Matern",
    "MissingExtraError",
    "MissingFileError",
    "Nested",
    "NotFittedError",
    "OutputExistsError",
    "Plausibility",
    "Validation",
    "WriteError",
    "__version__",
    "compare",
    "load",
    "plot_bandwidth",
    "plot_bounds",
    "plot_coverage",
    "plot_profile",
    "plot_reliability",
    "plot_variogram",
    "plot_width",
    "write_points",
]
