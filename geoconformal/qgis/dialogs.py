"""The fields of the algorithms' dialogs, with their help."""

from dataclasses import replace

from . import parameters as kind
from .job import MORE

OBSERVATIONS = (
    kind.Features(
        "INPUT",
        "",
        "Observations",
        "The points where you measured: at least 30 or so. It may be a table of results, with its "
        "places in “Sites”. Leave it empty to use a saved model.",
        or_table=True,
    ),
    kind.ValueField(
        "VALUE",
        "--value",
        "Field to predict",
        "What you measured. Text such as <0.1 is read as a detection limit, and yes or no as "
        "presence. Other text is read as classes. Empty rows are left out.",
    ),
    kind.Features(
        "SITES",
        "--sites",
        "Sites",
        "The wells, stations or collars, if the observations are a table without places. The two "
        "are joined by the field that clearly matches.",
    ),
)

SAVED = kind.SavedModel(
    "FITTED",
    "",
    "Or a saved model",
    "A file from “Fit and save a model”, in place of the observations and all their settings.",
)

DATA = (*OBSERVATIONS, SAVED)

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
AREA = MAP[:2]

SHOW = kind.Choice(
    "SHOW",
    "--show",
    "Band to show",
    "The raster has them all. The chance is that of the first threshold.",
    optional=False,
    default=0,
    choices={
        "": "Width, or the likeliest class",
        "prediction": "Prediction",
        "lower": "Lower bound",
        "upper": "Upper bound",
        "chance": "Chance of being above the threshold",
    },
)

LIMIT = kind.Numbers(
    "LIMIT", "--exceeds", "Limit", "Such as 400, in the values' unit.", optional=False
)
ANY_LIMIT = replace(LIMIT, optional=True)
ANY_ZONES = replace(ZONES, flag="--zones", optional=True)
ZONE_NAMES = kind.Parameter(
    "ZONE_NAMES",
    "--zone-names",
    "Field that names the zones",
    "By default it is one with a name such as parcel_id. No other field reaches the client.",
)

TOLERANCE = kind.Level(
    "TOLERANCE",
    "--tolerance",
    "Tolerance",
    "The share of “above” that may really be below, and of what is above that may lie in “below”.",
    optional=False,
    default=0.1,
)

COUNT = kind.Count(
    "COUNT", "--count", "Number of sites", "How many to choose.", optional=False, default=10
)
DRAWS = replace(
    COUNT,
    name="DRAWS",
    flag="--draws",
    label="Number of draws",
    help="Each is a field.",
    default=50,
)

CANDIDATES = kind.Features(
    "CANDIDATES", "--candidates", "Candidates", "The places that can be sampled, if not all can."
)

TOTAL = kind.Flag(
    "TOTAL", "--total", "Add totals", "Each mean times its area, as for a volume or a stock."
)

CHANCES = kind.Switch(
    "CHANCES",
    "--extra",
    "Add the chance of each class",
    "For a field of classes.",
    advanced=True,
    ticked=("chances",),
)

PERIOD = (
    kind.Parameter(
        "PERIOD",
        "--period",
        "Period",
        "Such as 2024, 2024-05 or 2024-05-01..2024-05-15: results are for the mean over it. It "
        "needs a date field.",
        advanced=True,
    ),
    kind.Numbers(
        "COUNT_OVER",
        "--count-over",
        "Count the dates above",
        "With a period, results are for the number of dates on which the value is above this.",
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

_KEY = kind.Field(
    "ON",
    "--on",
    "Key field of the observations",
    "The field that names each row's site, if that is not clear.",
    advanced=True,
)
_DATES_ACROSS = kind.DatesAcross(
    "TIME_HEADINGS",
    "--time",
    "The fields' names are the dates",
    "For a table with a field for each date, month or year. As the field to predict, choose any "
    "of them.",
    advanced=True,
    ticked=("headings",),
)
_DATES = kind.AxisField(
    "TIME_FIELD",
    "--time",
    "Date field",
    "For places that were measured again and again. Near dates then help each other.",
    advanced=True,
    rest="TIME_PARTS",
)
_DEPTHS = kind.AxisField(
    "Z_FIELD",
    "--z",
    "Depth or height field",
    "For boreholes and soil cores, in any unit. For intervals, this is the top.",
    advanced=True,
    rest="Z_BOTTOM",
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
    kind.Words(
        "WHERE",
        "--where",
        "Rows to use",
        "Conditions with semicolons between them, such as analyte=zinc; date=2021-04; depth=0..5. "
        "station!=A7 leaves rows out.",
        advanced=True,
    ),
    kind.OtherPoints(
        "OTHER_POINTS",
        "--covariate",
        "Points with a second variable",
        "A layer in which something related was measured, at more places. It may be the "
        "observations' own.",
        advanced=True,
    ),
    kind.OtherFields(
        "OTHER_FIELDS",
        "--covariate",
        "Fields of the second variable",
        "They are kriged from those points, so no other layer needs them.",
        advanced=True,
    ),
    _KEY,
    kind.SitesKey(
        "SITES_ON",
        "--on",
        "Key field of the sites",
        "The same key in the sites, if it has another name there.",
        advanced=True,
        after=_KEY,
    ),
    kind.Switch(
        "SITE_HEADINGS",
        "--sites",
        "The fields' names are the sites",
        "For a table with a field for each site. As the field to predict, choose any of them.",
        advanced=True,
    ),
    kind.Words(
        "NODATA",
        "--nodata",
        "Codes for missing values",
        "Numbers or words, with semicolons between them, such as -999; dry.",
        advanced=True,
    ),
    kind.Words(
        "CATEGORICAL",
        "--categorical",
        "Codes that are classes",
        "The names of rasters or fields, the value's too, whose numbers are codes, such as "
        "land cover, with semicolons between them.",
        advanced=True,
    ),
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
    kind.FurtherFields(
        "TIME_PARTS",
        "--time",
        "Further fields of the date",
        "The month and the day, if the date field is the year; or the time of day.",
        advanced=True,
    ),
    _DATES_ACROSS,
    kind.Slice(
        "TIME",
        "--time",
        "Date to predict at",
        "Such as 2024-05-01. A map needs it; points and zones may have their own date field.",
        advanced=True,
        needs=(_DATES, _DATES_ACROSS),
    ),
    _DEPTHS,
    kind.FurtherFields(
        "Z_BOTTOM",
        "--z",
        "Bottom field of an interval",
        "Each sample then lies halfway between the depth field and this one.",
        advanced=True,
    ),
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
        "A field in which <, U or true says that the row's value is a detection limit. It may "
        "hold a laboratory's qualifiers; rows with R are left out.",
        advanced=True,
    ),
    kind.Parameter(
        "DETECTION_LIMIT",
        "--detection-limit",
        "Detection limit",
        "A number, or the name of a field: the limit of entries such as ND, trace and 0.",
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
        or_table=True,
    ),
    kind.RasterLayer(
        "RASTER",
        "--raster",
        "Interval raster to show in the report",
        "A result of “Interval raster”, to draw under the missed points.",
    ),
)
