"""The fields of the algorithms' dialogs, with their help."""

from . import parameters as kind
from .job import MORE

OBSERVATIONS = (
    kind.Features(
        "INPUT",
        "",
        "Observations",
        "The points where you measured: at least 30 or so.",
        optional=False,
    ),
    kind.Field(
        "VALUE",
        "--value",
        "Field to predict",
        "What you measured. Text such as <0.1 is read as a detection limit, and yes or no as "
        "presence. Empty rows are left out.",
        optional=False,
    ),
)

TARGETS = kind.Features(
    "TARGETS", "", "Points to predict at", "The places that you want intervals for.", optional=False
)
ZONES = kind.Features(
    "ZONES", "", "Zones", "Fields, parcels or districts.", optional=False, kind="Polygon"
)
MAP = (
    kind.Features("MASK", "--mask", "Mask", "Predict only inside these polygons.", kind="Polygon"),
    kind.CellSize(
        "RESOLUTION",
        "--resolution",
        "Cell size",
        "In the unit of the observations' CRS. If it is not set, one is chosen to suit the data.",
    ),
    kind.Extent(
        "EXTENT",
        "--bounds",
        "Extent",
        "If it is not set, the map spans the mask, or else the observations.",
        advanced=True,
    ),
    kind.RasterLayer(
        "LIKE",
        "--like",
        "Use the grid of",
        "A raster whose CRS, extent and cells the map should share.",
        advanced=True,
    ),
)
LEVEL = kind.Level(
    "LEVEL",
    "--level",
    "Level (0.9 gives 90% intervals)",
    "The share of new measurements that the intervals should hold. A higher level widens them.",
    optional=False,
    default=0.9,
)
COVARIATES = kind.Covariates(
    "COVARIATES",
    "--covariate",
    "Covariate rasters",
    "Rasters of one band that help to predict, such as elevation for temperature.",
)
THRESHOLDS = kind.Numbers(
    "THRESHOLDS",
    "--exceeds",
    "Thresholds",
    "Limits that matter to you, such as 300 500. Each adds the chance of being above it, as "
    "p_gt_300.",
)
SUPPORT = kind.Switch(
    "SUPPORT",
    "--extra",
    "Add the distance to the data, and whether it is supported",
    "Supported is 0 where a place lies farther from the data than could be tested.",
    advanced=True,
    ticked=("distance", "supported"),
)
COVARIATE_FIELDS = kind.Fields(
    "COVARIATE_FIELDS",
    "--covariate",
    "Covariate fields",
    "Fields that help to predict. Any layer to predict at needs fields of the same names.",
    advanced=True,
)

_DATES = kind.Field(
    "TIME_FIELD",
    "--time",
    "Date field",
    "For places that were measured again and again. Near dates then help each other.",
    advanced=True,
)
_DEPTHS = kind.Field(
    "Z_FIELD",
    "--z",
    "Depth or height field",
    "For boreholes and soil cores, in any unit.",
    advanced=True,
)
_OWN_Z = kind.OwnZ(
    "USE_Z",
    "--z",
    "Use the points' Z as the depth or height",
    "For a layer of 3D points, in place of a field.",
    advanced=True,
    ticked=("z",),
    instead_of=_DEPTHS,
)
_LOWEST = kind.Limit(
    "LOWEST",
    "--limits",
    "Lowest possible value",
    "No bound goes below it. If neither limit is set, data that are never negative stay so.",
    advanced=True,
)
MODEL = (
    kind.Parameter(
        "UNIT", "--unit", "Unit", "Such as mg/kg, for the legend and the report.", advanced=True
    ),
    kind.Field(
        "GROUPS",
        "--groups",
        "Group field",
        "The track, survey or laboratory batch of each point, if each has an error of its own.",
        advanced=True,
    ),
    _DATES,
    kind.Slice(
        "TIME",
        "--time",
        "Date to predict at",
        "Such as 2024-05-01. A map needs it; points and zones may have their own date field.",
        advanced=True,
        needs=(_DATES,),
    ),
    _DEPTHS,
    _OWN_Z,
    kind.Slice(
        "Z",
        "--z",
        "Depth or height to predict at",
        "Such as 0.5. A map needs it; points and zones may have their own depth field.",
        advanced=True,
        needs=(_DEPTHS, _OWN_Z),
    ),
    kind.Field(
        "CENSORED",
        "--censored",
        "Detection limit flag field",
        "A field in which <, U or true says that the row's value is a detection limit.",
        advanced=True,
    ),
    kind.Choice(
        "TRANSFORM",
        "--transform",
        "Transform",
        "A logarithm can help where a few values are far above the rest. Results keep your unit.",
        optional=False,
        advanced=True,
        default=0,
        choices={
            "auto": "Automatic",
            "none": "None",
            "log": "Logarithm",
            "log1p": "Logarithm of 1 + value",
            "sqrt": "Square root",
        },
    ),
    _LOWEST,
    kind.Limit(
        "HIGHEST",
        "--limits",
        "Highest possible value",
        "No bound goes above it: 100 for a percentage, say.",
        advanced=True,
        lowest=_LOWEST,
    ),
    kind.More(
        "MORE",
        "--",
        MORE,
        "Any other flags of the command line, such as --threads 2.",
        advanced=True,
    ),
)

TEST = (
    kind.Switch(
        "BLOCKS",
        "--block-size",
        "Test as far from the data as a map lies",
        "Leave out whole blocks, not single points. It is slower, and the fairer test of a map "
        "with gaps.",
        ticked=("auto",),
    ),
    kind.Features(
        "HOLDOUT",
        "--holdout",
        "Separate test points",
        "Measurements that are not among the observations, in a field of the same name.",
    ),
    kind.RasterLayer(
        "RASTER",
        "--raster",
        "Interval raster to show in the report",
        "A result of “Interval raster”, to draw under the missed points.",
    ),
)
