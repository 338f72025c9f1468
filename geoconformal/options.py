"""Every option, declared once for Python's docstrings, the shell's flags and QGIS's dialogs.

`SETTINGS` are the arguments of `ConformalKriging`, `READING` those of `fit`, and `REQUESTS` those
of the outputs. The shell's help is made from this table, so the file imports no library.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])
_SECTIONS = re.compile(
    r"(.*?)(\n\nParameters\n.*?)?(?:\n(\n(?:Returns|Examples)\n.*))?\Z", re.DOTALL
)

AUTO = "auto"
"""The setting that leaves the transform, or the limits, to be chosen."""
HULL = "hull"
"""The mask that is the outline of the observations."""
METHOD_NAMES = ("adaptive", "gscp", "lscp", "slscp", "gaussian")
COVARIANCE_FITS = ("likelihood", "variogram")
TRANSFORM_NAMES = ("log", "log1p", "sqrt")
EXTRAS, SD, CHANCES = ("distance", "supported"), "sd", "chances"
OBSERVED = ("predict", "leave-out", "keep")


@dataclass(frozen=True)
class Row:
    """One option. In its texts, the name of another option stands in backticks."""

    name: str  # Python's argument
    type: str  # as the docstrings state it
    help: str
    kind: str = ""  # how it is entered: a key of `cli.flags.KINDS`. Without one it is Python's only
    label: str = ""  # of its field in QGIS. Without one it goes in the field for further flags.
    _: KW_ONLY
    in_python: str = ""  # more help for the docstrings
    typed: str = ""  # more help for the shell and QGIS
    flag: str = ""  # if it is not the name
    field: str = ""  # the name of its field in QGIS, if that is not its own name in capitals
    choices: tuple[str, ...] = ()
    default: float | None = None
    required: bool = False
    basic: bool = False  # whether QGIS shows it without "Advanced Parameters" being opened
    deniable: bool = False  # whether an empty list, typed as none, says that there is no such thing
    needs: tuple[str, ...] = ()  # options of which one must be given too
    excludes: tuple[str, ...] = ()


def _by_name(*rows: Row) -> dict[str, Row]:
    return {row.name: row for row in rows}


SETTINGS = _by_name(
    Row(
        "method",
        "str or method",
        "How to make the intervals; by default adaptive.",
        "choice",
        in_python="`Adaptive`, `GSCP`, `LSCP`, `SLSCP` or `Gaussian`, or its name in lower case.",
        choices=METHOD_NAMES,
    ),
    Row(
        "covariance",
        '{"likelihood", "variogram"}, Matern or Nested',
        "How to fit the covariance; by default by likelihood.",
        "choice",
        in_python="A `Matern` or a `Nested` is used as it is.",
        choices=COVARIANCE_FITS,
    ),
    Row(
        "mean",
        "float",
        "A known mean, of the values after any transform. By default a constant mean is estimated "
        "in each neighbourhood. With covariates, it can only be 0.",
    ),
    Row(
        "trend",
        "regressor",
        "A scikit-learn style model of the covariates' effect, which is fitted to a DataFrame of "
        "them. By default it is linear; `Adaptive` learns curves and interactions too.",
    ),
    Row(
        "transform",
        '{"auto", "log", "log1p", "sqrt"} or None',
        "Krige the transformed values, which helps if a few lie far above the rest. Results keep "
        "the data's unit. With the default method, auto chooses by the held-out score.",
        "choice",
        "Transform",
        choices=(AUTO, "none", *TRANSFORM_NAMES),
    ),
    Row(
        "limits",
        '"auto", (low, high) or None',
        "The lowest and the highest possible value. With the default method, auto assumes those "
        "that the data clearly keep to, and models a mass at a limit, presence and whole numbers.",
        "limits",
        in_python="Either may be None, and None for both turns all of that off.",
        typed="0 none means never negative.",
    ),
    Row(
        "split",
        "bool",
        "Fit the covariance and the trend on a random half of the sites, and set that half aside.",
    ),
    Row("threads", "int", "How many threads to use; by default one a core.", "count"),
    Row("seed", "int", "The seed of every random choice; by default 0.", "count"),
)

METHOD_SETTINGS = _by_name(
    Row("neighbors", "int", "How many of the nearest observations each interval uses.", "count"),
    Row("bandwidth", "float", "For slscp: the metres over which the weights fall.", "number"),
)

DATA = Row(
    "data",
    "path, frame, raster or array",
    "The places where you measured, or a table of results with its places in `sites`.",
    "table",
    "Observations",
    in_python="It may be a vector, table or raster file, a GeoDataFrame or DataFrame, an open "
    "raster, an xarray DataArray, or an (n, 2) array of x and y.",
    field="INPUT",
    basic=True,
)

READING = _by_name(
    Row(
        "value",
        "str, int or array_like",
        "The column, band or variable to predict, if there are several. Text may be yes or no, or "
        "a detection limit such as <0.1 or ND. Any other text is the names of classes.",
        "column",
        "Field to predict",
        in_python='A column may go by its position from 0, and "z" may be the geometry\'s.',
        basic=True,
    ),
    Row(
        "sites",
        "path or frame",
        "A second table or layer with the places, if the data have only their keys. It may be a "
        "sheet of the data's own workbook.",
        "points",
        "Sites",
        basic=True,
    ),
    Row(
        "on",
        "str or (str, str)",
        "The column of keys, or its names in the data and in `sites`. By default it is the one "
        "column that clearly matches; failing that, the data's headings may be the keys.",
        "words",
        typed="Write two names as Location=NAME.",
        needs=("sites",),
    ),
    Row(
        "covariates",
        "rasters, list or mapping",
        "Columns, rasters or polygons that help to predict, or points at which a second variable "
        "was measured. Each band is named by its description, or else by its file.",
        "words",
        in_python="Give a file, a folder or a Dataset; a list of those and of columns' names; or "
        "names mapped to rasters, to cubes with dates, to arrays, to polygons or points with a "
        "column of that name, or to None for a column.",
        typed="Write NAME for a column, a path for a file or a folder, and NAME=FILE to name one. "
        "Give both forms of a name to fit on the column and predict with the raster.",
        flag="covariate",
    ),
    Row(
        "around",
        "raster, str, array_like or regressor",
        "Your own prediction, as a raster or a column. It is kept as it is, and the intervals are "
        "calibrated round it. The observations must not have been used to make it.",
        "raster",
        "Your own map",
        in_python="A fitted regressor gets a DataFrame of the `covariates`.",
    ),
    Row(
        "where",
        "mapping",
        "Read only the rows with these entries, or in a period such as 2005-04, or in a range.",
        "conditions",
        "Rows to use",
        in_python="Map each column to an entry, a list, or a `slice` of which both ends count. "
        'To leave rows out, write ``{"station !=": ["A7", "B2"]}``.',
        typed="Give as many as you need, such as analyte=zinc or depth=1..5. To leave rows out, "
        "write station!=A7.",
    ),
    Row(
        "time",
        "str, int, list or array_like",
        "The column of dates or numbers along which to krige too; several columns such as year, "
        "month and day; or the word headings if each date has a column.",
        "words",
        in_python="An array's dimension of dates is used without being named.",
        typed="Write several columns as year,month,day.",
    ),
    Row(
        "z",
        "str, int, pair or array_like",
        "The column of heights or depths along which to krige too; z may be the geometry's. With "
        "two columns, top and bottom, each sample lies at the middle.",
        "words",
        typed="Write two columns as from,to.",
    ),
    Row(
        "groups",
        "str, int or array_like",
        "The column that names each row's track, borehole or survey, if each has an error of its "
        "own. Intervals are then for a new one. By default any survey lines are found and used.",
        "column",
        "Group field",
        deniable=True,
    ),
    Row(
        "censored",
        "str, int or array_like",
        "The column that marks values as detection limits: true, < or U if the true value is "
        "below, and > if it is above. It may hold a laboratory's qualifiers; rows with R are left "
        "out. Entries such as <0.1 need no such column.",
        "column",
        "Detection limit flag field",
        deniable=True,
    ),
    Row(
        "detection_limit",
        "float, str or array_like",
        "A number or a column: the limit of non-detects that state none, such as ND, trace and 0.",
        "text",
        "Detection limit",
    ),
    Row(
        "nodata",
        "float, str or list",
        "Numbers or words that mean missing, in the value and in columns of covariates.",
        "words",
        "Codes for missing values",
        deniable=True,
    ),
    Row(
        "categorical",
        "list of str",
        "The covariates, or the value, whose numbers are codes of classes such as land cover.",
        "words",
        "Codes that are classes",
        deniable=True,
    ),
    Row(
        "unit",
        "str",
        "The results' unit, such as mg/kg. By default it is the one that the file states. Values "
        "that are stated in another unit of the same kind are converted.",
        "text",
        "Unit",
    ),
    Row("crs", "CRS, str or int", "The CRS of places that have none, such as EPSG:28992.", "text"),
    Row("x", "str or int", "The column of x or longitude, or its position from 0.", "text"),
    Row("y", "str or int", "The column of y or latitude, or its position from 0.", "text"),
    Row("layer", "str", "The layer or sheet to read.", "text"),
    Row("encoding", "str", "The code page of a file that is not UTF-8, such as cp1252.", "text"),
    Row(
        "decimal",
        '{".", ","}',
        "The decimal mark, if the file leaves it in doubt.",
        "choice",
        choices=(".", ","),
    ),
)

REQUESTS = _by_name(
    Row(
        "targets",
        "path, frame, geometries or array",
        "The places to predict at, in any CRS. Those without one are in the observations'.",
        "points",
        "Points to predict at",
        basic=True,
    ),
    Row(
        "zones",
        "path, frame or geometries",
        "Fields, parcels or districts, in any CRS. Those without one are in the observations'.",
        "polygons",
        "Zones",
        in_python='"hull" is the outline of the observations.',
        basic=True,
    ),
    Row("layer", "str", "The layer of the zones' file."),
    Row(
        "zone_names",
        "str",
        "The column that names the zones. By default it is their index, or a column such as name "
        "or parcel_id; failing that, they are numbered. No other column reaches the client.",
        "text",
        "Field that names the zones",
        basic=True,
        needs=("zones",),
    ),
    Row(
        "level",
        "float",
        "The share of the true values that the intervals should hold. A higher level widens them.",
        "share",
        "Level (0.9 gives 90% intervals)",
        default=0.9,
        basic=True,
    ),
    Row(
        "exceeds",
        "list of float",
        "Add the chance of being above each of these thresholds: p_gt_500 for 500.",
        "numbers",
        "Thresholds",
        field="THRESHOLDS",
        basic=True,
    ),
    Row(
        "below",
        "list of float",
        "Add the chance of being below each of these thresholds: p_lt_5 for 5.",
        "numbers",
        "Thresholds from below",
    ),
    Row(
        "quantiles",
        "list of float",
        "Add these quantiles of a new measurement: q_0.05 for 0.05.",
        "numbers",
        "Quantiles",
        flag="quantile",
    ),
    Row(
        "extras",
        'list of {"distance", "supported", "sd", "chances"}',
        "Add the distance to the nearest observation; whether that distance was tested, which "
        "also fills the cells where it was not; the standard deviation of a new measurement; or "
        "the chance of each class.",
        "choices",
        flag="extra",
        choices=(*EXTRAS, SD, CHANCES),
    ),
    Row(
        "interval",
        "float",
        "The step between contours, in the values' unit. By default it is a round one.",
        "number",
        "Interval between contours",
        basic=True,
    ),
    Row(
        "levels",
        "list of float",
        "The values of the contours, in place of an `interval`.",
        "numbers",
        "Levels",
    ),
    Row(
        "band",
        "str",
        "What the contours are of: by default the prediction; or lower, upper or width.",
        "choice",
        "Band",
        choices=("prediction", "lower", "upper", "width"),
        basic=True,
    ),
    Row(
        "folds",
        "str, int, array_like or splitter",
        "Test by fitting again without each of your own folds, which this column names.",
        "column",
        "Field that names the folds",
        in_python="It may also be a label for each observation, a number of random folds, or a "
        "scikit-learn splitter, which gets x and y as its table.",
    ),
    Row("joint", "bool", "Make the intervals hold for all the targets together.", "switch"),
    Row(
        "covariates",
        "rasters or mapping",
        "Covariates in any form that `fit` takes. Any other comes from the targets' column of its "
        "name, or else from what `fit` was given.",
    ),
    Row(
        "time",
        "date or float",
        "The date to predict at, if the model has time. By default points and zones have their "
        "own, in the column of the name that was fitted.",
        "words",
        typed="Several dates, or a range FIRST..LAST, give one output each.",
    ),
    Row(
        "z",
        "float, str or slice",
        "The height or depth to predict at, if the model has z. A layer such as 0-30 gives results "
        "for the mean over it.",
        "words",
        typed="Several give one output each.",
    ),
    Row(
        "period",
        "str or (first, last)",
        "Give results for the mean over a year such as 2005, a month such as 2005-04, or between "
        "two dates, in place of one date.",
        "text",
        "Period",
        typed="Write two dates as 2005-04-01..2005-04-15.",
    ),
    Row(
        "count_over",
        "float",
        "With `period`, give results for the number of its dates that are above this value.",
        "number",
        "Count the dates above",
    ),
    Row(
        "mask",
        'polygons, raster or "hull"',
        "Work only inside these polygons, or where this raster has data. The word hull is the "
        "outline of the observations, a little enlarged.",
        "polygons",
        "Mask",
        basic=True,
    ),
    Row(
        "resolution",
        "float or (float, float)",
        "The cell size, in the unit of the map's CRS. By default it follows the mask or the data.",
        "distance",
        "Cell size",
        basic=True,
    ),
    Row(
        "bounds",
        "(left, bottom, right, top)",
        "The map's extent, in the unit of its CRS. By default it follows the mask or the data.",
        "extent",
        "Extent",
        field="EXTENT",
    ),
    Row("like", "raster", "A raster whose grid the map should share.", "raster", "Use the grid of"),
    Row(
        "crs",
        "CRS, str or int",
        "The map's CRS; by default the observations'.",
        "text",
        flag="dst_crs",
    ),
    Row(
        "observed",
        '{"predict", "leave-out", "keep"}',
        "What a cell gets if an observation lies on its centre: by default an interval for a new "
        "measurement; or one from the other observations; or the value itself.",
        "choice",
        choices=OBSERVED,
    ),
    Row(
        "draws",
        "int",
        "How many possible outcomes to draw; at most 100,000.",
        "count",
        "Number of draws",
        basic=True,
    ),
    Row(
        "total",
        "bool",
        "Add total, total_lower, total_upper and total_unit: each mean times its area, as for a "
        "volume; or for a layer, times its volume, as for a stock.",
        "switch",
        "Add totals",
        basic=True,
    ),
    Row(
        "tolerance",
        "float",
        "The share of “above” that may really be below, and of what is above that may lie in "
        "“below”. A lower one leaves more undecided.",
        "share",
        "Tolerance",
        default=0.1,
        basic=True,
    ),
    Row(
        "count",
        "int",
        "How many sites to choose.",
        "count",
        "Number of sites",
        default=10,
        basic=True,
    ),
    Row(
        "candidates",
        "path, frame, geometries or array",
        "The places to choose from, such as those that can be reached.",
        "points",
        "Candidates",
        basic=True,
    ),
    Row(
        "next_sites",
        "int",
        "How many new sites to suggest, if there is a limit.",
        "count",
        default=10,
    ),
    Row(
        "title",
        "str",
        "The page's heading. By default it is the question.",
        "text",
        "Title",
        basic=True,
    ),
    Row(
        "holdout",
        "data or (data, value)",
        "Test on these separate observations, which have the same column of values.",
        "table",
        "Separate test points",
        basic=True,
    ),
    Row(
        "block_size",
        'float or "auto"',
        "Test by fitting again without each of ten folds of squares of this size; in metres, "
        "given a CRS. The word auto tests as far from the data as a map's cells lie.",
        "size",
    ),
    Row("cog", "bool", "Write a Cloud Optimized GeoTIFF.", "switch"),
    Row("overwrite", "bool", "Replace outputs that exist. An input is never replaced.", "switch"),
    Row(
        "executor",
        "dask.distributed.Client or concurrent.futures.Executor",
        "Where to compute the tiles; by default on this machine's threads.",
    ),
    Row("chunks", "int, (int, int) or dict", "Make the Dataset lazy, in Dask chunks of this size."),
    Row(
        "progress",
        "bool",
        "Show a progress bar. By default long work shows one in a terminal or a notebook.",
    ),
    Row("ax", "matplotlib.axes.Axes", "Where to draw; by default a new figure."),
)

ONE_LIMIT = _by_name(
    Row(
        "exceeds",
        "float",
        "The limit, in the values' unit. With `period`, it is the limit for the period's mean.",
        "number",
        "Limit",
        field="LIMIT",
        basic=True,
    ),
    Row(
        "below",
        "float",
        "A limit in place of `exceeds`, if the concern is what lies under it.",
        "number",
        "Or a limit from below",
        basic=True,
    ),
)
"""`exceeds` and `below` for the outputs that are about one limit."""

FIGURES = _by_name(
    Row("cmap", "str or matplotlib.colors.Colormap", "The colours, in place of the usual ones."),
    Row("vmin", "float", "The value at the low end of the colours; by default the 1st percentile."),
    Row("vmax", "float", "The value at the high end; by default the 99th percentile."),
    Row("title", "str", "The title, in place of the usual one."),
    Row(
        "contours",
        "bool, float, list of float or GeoDataFrame",
        "Draw labelled contours: at a round interval, at this interval, at these levels, or the "
        "lines that `ConformalKriging.contours` gave.",
    ),
    REQUESTS["ax"],
)
"""The arguments that all maps take."""

SLICES = {
    axis: replace(row, type=f"{row.type}, or a list", in_python="A list gives a result for each.")
    for axis, row in REQUESTS.items()
    if axis in ("time", "z")
}
"""`time` and `z` for the outputs that take several."""


def documented(table: dict[str, Row], **variants: Row) -> Callable[[Documented], Documented]:
    """Complete a docstring's Parameters, from the table, with the arguments that it leaves out."""

    def decorate(function: Documented) -> Documented:
        text, rows = inspect.getdoc(function) or "", table | variants
        intro, own, rest = (part or "" for part in _SECTIONS.split(text, maxsplit=1)[1:4])
        entries = []
        for name, argument in inspect.signature(function).parameters.items():
            if written := re.search(rf"^\**{name}\b.*(\n .*)+", own, re.MULTILINE):
                entries.append(written[0])
            elif name in rows:
                entries.append(_docstring_entry(rows[name], argument.default in (None, ())))
        function.__doc__ = "\n".join([intro, "", "Parameters", "----------", *entries, rest])
        return function

    return decorate


def _docstring_entry(row: Row, is_optional: bool) -> str:
    denial = "An empty list says that there are none." if row.deniable else ""
    text = " ".join(filter(None, [row.help, row.in_python, denial]))
    body = textwrap.indent(textwrap.fill(text, 92, break_on_hyphens=False), "    ")
    return f"{row.name} : {row.type}{', optional' if is_optional else ''}\n{body}"
