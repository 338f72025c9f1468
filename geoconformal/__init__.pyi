from .client_report import write_report
from .comparison import compare
from .errors import (
    GeoconformalError,
    GeoconformalWarning,
    InputError,
    MissingExtraError,
    MissingFileError,
    NotFittedError,
    OutputExistsError,
    WriteError,
)
from .figures import (
    plot_bandwidth,
    plot_coverage,
    plot_observed,
    plot_profile,
    plot_reliability,
    plot_variogram,
)
from .intervals.adaptive import Adaptive
from .intervals.gaussian import Gaussian
from .intervals.paper import GSCP, LSCP, SLSCP
from .kriging.covariance import Matern, Nested
from .model import ConformalKriging, load
from .plausibility import Plausibility
from .plots.maps import plot_bounds, plot_map, plot_width
from .regressor import ConformalKrigingRegressor
from .validation_result import Validation
from .version import __version__
from .write.points import write_points

__all__ = [
    "GSCP",
    "LSCP",
    "SLSCP",
    "Adaptive",
    "ConformalKriging",
    "ConformalKrigingRegressor",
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
    "plot_map",
    "plot_observed",
    "plot_profile",
    "plot_reliability",
    "plot_variogram",
    "plot_width",
    "write_points",
    "write_report",
]
