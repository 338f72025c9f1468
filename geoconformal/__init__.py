"""Prediction intervals for points and rasters, by conformal kriging."""

from geoconformal.comparison import compare
from geoconformal.core.covariance import Matern
from geoconformal.errors import GeoconformalError, GeoconformalWarning
from geoconformal.gis.write_points import write_points
from geoconformal.methods.adaptive.method import Adaptive
from geoconformal.methods.gaussian import Gaussian
from geoconformal.methods.gscp import GSCP
from geoconformal.methods.lscp import LSCP
from geoconformal.methods.slscp import SLSCP
from geoconformal.model import ConformalKriging, load
from geoconformal.plausibility import Plausibility
from geoconformal.plot.curves import plot_bandwidth, plot_coverage, plot_variogram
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
    "Matern",
    "Plausibility",
    "Validation",
    "__version__",
    "compare",
    "load",
    "plot_bandwidth",
    "plot_bounds",
    "plot_coverage",
    "plot_variogram",
    "plot_width",
    "write_points",
]
