from .client.report import write_report
from .comparison import compare
from .core.covariance.matern import Matern, Nested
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
    plot_profile,
    plot_reliability,
    plot_variogram,
)
from .io.write.points import write_points
from .methods.adaptive.method import Adaptive
from .methods.gaussian import Gaussian
from .methods.paper.gscp import GSCP
from .methods.paper.lscp import LSCP
from .methods.paper.slscp import SLSCP
from .model import ConformalKriging, load
from .plausibility import Plausibility
from .plot.maps import plot_bounds, plot_map, plot_width
from .validation import Validation
from .version import __version__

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
    "plot_map",
    "plot_profile",
    "plot_reliability",
    "plot_variogram",
    "plot_width",
    "write_points",
    "write_report",
]
