"""The table of commands, from which the shell's commands and QGIS's algorithms are both made."""

from dataclasses import KW_ONLY, dataclass, replace

from geoconformal.options import ONE_LIMIT, REQUESTS, Row


@dataclass(frozen=True)
class Command:
    """One command that takes observations, or a saved model, as DATA."""

    name: str
    title: str  # in QGIS's toolbox; empty if it is not there
    help: tuple[str, ...]  # paragraphs, of which the first is a summary
    _: KW_ONLY
    examples: tuple[str, ...]
    files: tuple[Row, ...]  # what follows DATA, by position
    requests: tuple[Row, ...] = ()  # the arguments of the model's method
    flags: tuple[Row, ...] = ()  # what the command handles itself
    in_qgis: str = ""  # a further paragraph there

    @property
    def outputs(self) -> list[str]:
        """The names of the arguments that are files to write."""
        return [row.name for row in self.files + self.flags if row.kind.startswith("new ")]


def _requests(names: str, *others: Row) -> tuple[Row, ...]:
    """The rows of these names, and those that say which date, depth or period is meant."""
    return *others, *(REQUESTS[name] for name in f"{names} time z period count_over".split())


def _output(kind: str, label: str, help: str) -> Row:
    return Row("output", "", help, f"new {kind}", label, required=True, basic=True)


_MAP = "mask resolution bounds like crs observed level exceeds below quantiles extras"
_TARGETS, _ZONES = (replace(REQUESTS[name], required=True) for name in ("targets", "zones"))
_STYLE = Row("style", "", "Write a QGIS style with the output, as is the default.", "on")
_FOR_LAYERS = Row("output_layer", "", "The layer to write, in a GeoPackage.", "text"), _STYLE

COMMANDS = (
    Command(
        "raster",
        "Interval raster",
        (
            "Map the intervals to a GeoTIFF.",
            "Each cell gets a range that a new measurement there should fall in. The bands are "
            "lower, upper, width and prediction; for classes, the likeliest and how many may be "
            "there. The intervals hold their share on average over the map, not in every cell.",
        ),
        examples=(
            "wells.csv zinc.tif --value zinc --crs EPSG:28992",
            "wells.gpkg zinc.tif --value zinc --res 40 --mask plain.gpkg",
            "lab.xlsx {name}.tif --value result --by analyte",
            "pm10.csv {name}.tif --time date --time 2005-05-01 --time 2005-05-02",
            "gappy.tif filled.tif --observed keep",
        ),
        files=(_output("raster", "Intervals", "A GeoTIFF."),),
        requests=_requests(f"{_MAP} cog"),
        flags=(Row("show", "", "The band that QGIS shows; by default the width.", "text"), _STYLE),
        in_qgis="Choose a layer and a field, and press Run. The map opens showing the width: "
        "purple where you know most, and yellow where you know least. “Validate” checks it.",
    ),
    Command(
        "cube",
        "",
        ("Map the intervals at several dates or depths, to one NetCDF file.",),
        examples=("pm10.csv may.nc --time date --time 2005-05-01..2005-05-31",),
        files=(_output("cube", "", "A NetCDF file."),),
        requests=_requests(f"{_MAP} draws"),
    ),
    Command(
        "points",
        "Intervals at points",
        (
            "Add the intervals to a file of points.",
            "The result is a copy of them with the columns lower, upper, width and prediction.",
        ),
        examples=(
            "wells.gpkg sites.csv result.csv --value zinc",
            "zinc.model sites.gpkg result.gpkg --exceeds 500",
        ),
        files=(_TARGETS, _output("layer", "Points with intervals", "The copy of the points.")),
        requests=_requests("level exceeds below quantiles extras joint"),
        flags=_FOR_LAYERS,
        in_qgis="It opens coloured by width: purple where you know most, and yellow where least.",
    ),
    Command(
        "zones",
        "Means over zones",
        (
            "Give an interval for the mean over each polygon.",
            "The result is a copy of the polygons with the columns lower, upper, width, "
            "prediction, area, and supported: the share that is near enough to the data. Use "
            "this, not zonal statistics of the map: errors partly cancel in a mean, so averaged "
            "bounds are far too wide. No true mean is measured, so validation cannot check it.",
        ),
        examples=("wells.gpkg parcels.gpkg means.gpkg --value zinc --exceeds 500",),
        files=(_ZONES, _output("layer", "Zones with means", "The copy of the polygons.")),
        requests=_requests("level exceeds below total"),
        flags=_FOR_LAYERS,
    ),
    Command(
        "zonal-area",
        "Area over a limit",
        (
            "Give an interval for the area over a limit in each polygon.",
            "The result is a copy of the polygons with the columns lower, upper, width, prediction "
            "and area, in square metres. It comes from simulation, so validation cannot check it.",
        ),
        examples=("wells.gpkg parcels.gpkg over.gpkg --value zinc --exceeds 500",),
        files=(_ZONES, _output("layer", "Zones with areas", "The copy of the polygons.")),
        requests=_requests("level", *ONE_LIMIT.values()),
        flags=_FOR_LAYERS,
    ),
    Command(
        "delineate",
        "Above, below and undecided",
        (
            "Outline what is surely above a limit, surely below it, and undecided.",
            "At a level of 0.9 and a tolerance of 0.1, in nine maps in ten at most a tenth of "
            "“above” is really below, and at most a tenth of what is really above lies in “below”.",
        ),
        examples=("wells.gpkg outlines.gpkg --value zinc --exceeds 500 --mask hull",),
        files=(_output("layer", "Outlines", "Three polygons, with their areas."),),
        requests=_requests("mask resolution level tolerance", *ONE_LIMIT.values()),
        flags=_FOR_LAYERS,
    ),
    Command(
        "contours",
        "Contours",
        (
            "Trace contours of the prediction, or of a bound.",
            "The lines have their value in the column level, and open labelled in QGIS.",
        ),
        examples=("wells.gpkg heads.gpkg --value head --interval 0.5 --mask hull",),
        files=(_output("layer", "Contours", "The lines."),),
        requests=_requests("interval levels band mask resolution bounds crs level"),
        flags=_FOR_LAYERS,
    ),
    Command(
        "suggest-sites",
        "Where to sample next",
        (
            "Say where to sample next.",
            "The new samples do most to settle what is over a limit, or without a limit, to narrow "
            "the intervals. If you can take only a few, start at number 1.",
        ),
        examples=("wells.gpkg next.gpx --value zinc --exceeds 500 --count 5",),
        files=(_output("layer", "Next sites", "The numbered points; .gpx suits a GPS."),),
        requests=_requests("count mask candidates resolution", *ONE_LIMIT.values()),
        flags=_FOR_LAYERS,
    ),
    Command(
        "simulate",
        "Simulate at points",
        (
            "Draw possible measurements at points, which go together as the errors do.",
            "The result has the intervals, and the further columns draw_1, draw_2 and so on.",
        ),
        examples=("zinc.model sites.gpkg draws.csv --draws 50",),
        files=(_TARGETS, _output("layer", "Points with draws", "The copy of the points.")),
        requests=_requests("", replace(REQUESTS["draws"], default=200)),
        flags=_FOR_LAYERS,
    ),
    Command(
        "report",
        "Report for a client",
        (
            "Write one page for a client, with its maps and layers beside it.",
            "It says what is there, where and how much is over the limit, where to sample next, "
            "and whether the intervals held. To get a PDF, print the page.",
        ),
        examples=(
            "lab.csv lead.html --value lead --exceeds 400 --zones parcels.gpkg",
            "pm10.csv year.html --time date --period 2005 --exceeds 40 --count-over 50",
        ),
        files=(_output("page", "Report", "An HTML file, best in a folder of its own."),),
        requests=_requests(
            "title zones zone_names mask resolution level total next_sites", *ONE_LIMIT.values()
        ),
    ),
    Command(
        "validate",
        "Validate",
        (
            "Check whether the intervals hold.",
            "By default each site is left out in turn, or whole groups, lines, stations or "
            "boreholes. At a level of 0.9, about one point in ten should be missed. Scattered "
            "misses are normal; a cluster marks a place where the map is too confident.",
        ),
        examples=(
            "wells.gpkg --value zinc --uncovered missed.gpkg",
            "zinc.model --block-size 500 --json",
            "zinc.model --report report.html --raster zinc.tif",
        ),
        files=(),
        requests=_requests("level block_size folds holdout"),
        flags=(
            Row(
                "raster",
                "",
                "A map of the intervals, to draw under the missed points.",
                "raster",
                "Interval raster to show in the report",
                basic=True,
                needs=("report",),
            ),
            Row(
                "uncovered", "", "Write the points that were missed.", "new layer", "Missed points"
            ),
            Row("report", "", "Write a page that says whether they held.", "new page", "Report"),
            _STYLE,
        ),
        in_qgis="Use the settings of the map that you want to check. A missed point opens as a "
        "triangle that points up if its value was above the interval, and down if below.",
    ),
    Command(
        "fit",
        "Fit and save a model",
        ("Fit a model and save it.", "Use the saved model in place of the observations."),
        examples=(
            "wells.gpkg zinc.model --value zinc --transform log",
            "wells.gpkg zinc.model --value zinc --covariate river=river.tif",
        ),
        files=(_output("model", "Model", "The file to write."),),
    ),
)
