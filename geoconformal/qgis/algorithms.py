"""The algorithms, each of which runs one command."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingOutputNumber

from . import dialogs, layers, process
from .job import Job
from .parameters import Output, Parameter, Slice


class Algorithm(QgsProcessingAlgorithm):
    """A Processing algorithm that runs one command, with its dialog's fields as the options."""

    COMMAND: str
    TITLE: str
    HELP: tuple[str, ...]  # paragraphs
    PARAMETERS: tuple[Parameter, ...]

    def name(self) -> str:
        return self.COMMAND.replace("-", "")

    def displayName(self) -> str:
        return self.TITLE

    def shortDescription(self) -> str:
        return self.HELP[0]

    def shortHelpString(self) -> str:
        return "\n".join([*self.HELP, "Point at any field of the dialog for its own help."])

    def tags(self) -> list[str]:
        return ["kriging", "interpolation", "uncertainty", "interval", "conformal"]

    def icon(self) -> Any:
        return self.provider().icon() if self.provider() else super().icon()

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: Any = None) -> None:
        for parameter in self.PARAMETERS:
            self.addParameter(parameter.define())

    def processAlgorithm(
        self, given: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        with tempfile.TemporaryDirectory(prefix="geoconformal-") as folder:
            job = Job(self, given, context, feedback, Path(folder))
            options: list[str] = []
            files: list[str] = []
            destinations = {}
            for parameter in self.PARAMETERS:  # Outputs come last, when all inputs are known.
                arguments = options if parameter.flag else files
                if not isinstance(parameter, Output):
                    arguments += parameter.arguments(job)
                elif destination := parameter.destination(job):
                    arguments.append(parameter.pointing_at(job, destination))
                    destinations[parameter.name] = destination
            cancelled = feedback.isCanceled()
            result = None if cancelled else process.run(job, self.COMMAND, options, files)
        if result is None:
            return {}
        sources = {name: layers.output_source(path) for name, path in destinations.items()}
        for name, path in destinations.items():
            layers.load_styled(job, path, sources[name])
        return {**sources, **self.conclude(result, feedback)}

    def conclude(self, result: dict[str, Any], feedback: Any) -> dict[str, Any]:
        """Log the command's result, and return the outputs that are not files."""
        for topic, text in result["model"].items():
            feedback.pushInfo(f"{topic.capitalize()}: {text}")
        return {}


class IntervalRaster(Algorithm):
    """The command `raster`."""

    COMMAND, TITLE = "raster", "Interval raster"
    HELP = (
        "Maps a measured value between your points, with a range for each cell that a new "
        "measurement there should fall in. Choose a layer and a field, and press Run.",
        "The raster has four bands: the lower and the upper bound, their difference (the width), "
        "and the prediction. It opens showing the width: purple where you know most, and yellow "
        "where you know least. “Band to show” chooses another. For classes it has the "
        "likeliest, and how many may be there.",
        "The intervals hold 90% of new measurements on average over the map, not in every cell. "
        "“Validate” checks that on your data.",
    )
    PARAMETERS = (
        *dialogs.DATA,
        *dialogs.MAP,
        dialogs.LEVEL,
        dialogs.COVARIATES,
        dialogs.THRESHOLDS,
        dialogs.SHOW,
        dialogs.CHANCES,
        dialogs.SUPPORT,
        *dialogs.PERIOD,
        *dialogs.MODEL,
        Output("OUTPUT", "", "Intervals", "A GeoTIFF.", optional=False, kind="Raster"),
    )


class IntervalsAtPoints(Algorithm):
    """The command `points`."""

    COMMAND, TITLE = "points", "Intervals at points"
    HELP = (
        "Predicts a measured value at other points, with a range for each that a new measurement "
        "there should fall in.",
        "The result is a copy of those points with the fields lower, upper, width and prediction. "
        "It opens coloured by width: purple where you know most, and yellow where you know least.",
    )
    PARAMETERS = (
        *dialogs.DATA,
        dialogs.TARGETS,
        dialogs.LEVEL,
        dialogs.COVARIATES,
        dialogs.THRESHOLDS,
        dialogs.COVARIATE_FIELDS,
        dialogs.SUPPORT,
        *dialogs.PERIOD,
        *dialogs.MODEL,
        Output("OUTPUT", "", "Points with intervals", "The copy of the points.", optional=False),
    )


class MeansOverZones(Algorithm):
    """The command `zones`."""

    COMMAND, TITLE = "zones", "Means over zones"
    HELP = (
        "Estimates the mean of a measured value over each polygon, with a range that the true "
        "mean should fall in.",
        "The result is a copy of the polygons with the fields lower, upper, width, prediction, "
        "area, and supported: the share of the zone that is near enough to the data. Use this, not "
        "zonal statistics of the interval raster: errors partly cancel in a mean, so averaged "
        "bounds are far too wide.",
        "No true mean is ever measured, so these ranges lean on the model more than those at "
        "points do, and “Validate” cannot check them.",
    )
    PARAMETERS = (
        *dialogs.DATA,
        dialogs.ZONES,
        dialogs.LEVEL,
        dialogs.COVARIATES,
        dialogs.THRESHOLDS,
        dialogs.TOTAL,
        dialogs.COVARIATE_FIELDS,
        *dialogs.PERIOD,
        *dialogs.MODEL,
        Output("OUTPUT", "", "Zones with means", "The copy of the polygons.", optional=False),
    )


class Validate(Algorithm):
    """The command `validate`."""

    COMMAND, TITLE = "validate", "Validate"
    HELP = (
        "Checks whether the intervals hold, by hiding each point in turn and predicting it from "
        "the others. Use the settings of the map that you want to check.",
        "At a level of 0.9, about one point in ten should be missed. The missed points open as "
        "triangles: pointing up if the value was above its interval, and down if below. Scattered "
        "misses are normal. A cluster of them marks a place where the map is too confident.",
        "The report is a web page that says in plain words whether the intervals held.",
    )
    PARAMETERS = (
        *dialogs.DATA,
        dialogs.LEVEL,
        dialogs.COVARIATES,
        *dialogs.TEST,
        dialogs.COVARIATE_FIELDS,
        *dialogs.PERIOD,
        *dialogs.MODEL,
        Output("UNCOVERED", "--uncovered", "Missed points", "Those outside their intervals."),
        Output("REPORT", "--report", "Report", "One HTML file.", kind="Report"),
    )
    SCORES = ("coverage", "mean_width", "interval_score")

    def initAlgorithm(self, configuration: Any = None) -> None:
        super().initAlgorithm(configuration)
        for name in self.SCORES:
            label = name.replace("_", " ").capitalize()
            self.addOutput(QgsProcessingOutputNumber(name.upper(), label))

    def conclude(self, result: dict[str, Any], feedback: Any) -> dict[str, Any]:
        verdict = result["verdict"]
        (feedback.pushInfo if verdict["held"] else feedback.pushWarning)(verdict["headline"])
        for finding in verdict["findings"]:
            feedback.pushInfo(finding)
        return {name.upper(): result[name] for name in self.SCORES}


class ClientReport(Algorithm):
    """The command `report`."""

    COMMAND, TITLE = "report", "Report for a client"
    HELP = (
        "Writes one web page that says what is there, where and how much is over a limit, where to "
        "sample next, and whether the intervals held.",
        "Its maps and layers are written beside it, already styled, so save it in a folder of your "
        "own. To get a PDF, print the page.",
    )
    PARAMETERS = (
        *dialogs.DATA,
        dialogs.ANY_LIMIT,
        dialogs.ANY_ZONES,
        dialogs.ZONE_NAMES,
        *dialogs.AREA,
        dialogs.LEVEL,
        dialogs.TOTAL,
        dialogs.COVARIATES,
        *dialogs.PERIOD,
        *dialogs.MODEL,
        Output("OUTPUT", "", "Report", "One HTML file.", optional=False, kind="Report"),
    )


class AreaOverLimit(Algorithm):
    """The command `zonal-area`."""

    COMMAND, TITLE = "zonal-area", "Area over a limit"
    HELP = (
        "Estimates how much of each polygon is over a limit, with a range that the true area "
        "should fall in.",
        "The result is a copy of the polygons with the fields lower, upper, width, prediction and "
        "area, in square metres. It comes from simulation, and “Validate” cannot check it.",
    )
    PARAMETERS = (
        *dialogs.DATA,
        dialogs.ZONES,
        dialogs.LIMIT,
        dialogs.LEVEL,
        dialogs.COVARIATE_FIELDS,
        dialogs.COVARIATES,
        *dialogs.PERIOD,
        *dialogs.MODEL,
        Output("OUTPUT", "", "Zones with areas", "The copy of the polygons.", optional=False),
    )


class Delineate(Algorithm):
    """The command `delineate`."""

    COMMAND, TITLE = "delineate", "Above, below and undecided"
    HELP = (
        "Outlines the land that is surely above a limit, surely below it, and undecided.",
        "At a level of 0.9 and a tolerance of 0.1, in nine maps in ten at most a tenth of “above” "
        "is really below, and at most a tenth of what is really above lies in “below”.",
    )
    PARAMETERS = (
        *dialogs.DATA,
        dialogs.LIMIT,
        *dialogs.AREA,
        dialogs.LEVEL,
        dialogs.TOLERANCE,
        dialogs.COVARIATES,
        *dialogs.PERIOD,
        *dialogs.MODEL,
        Output("OUTPUT", "", "Outlines", "Three polygons, with their areas.", optional=False),
    )


class NextSites(Algorithm):
    """The command `suggest-sites`."""

    COMMAND, TITLE = "suggest-sites", "Where to sample next"
    HELP = (
        "Chooses the places at which new samples would do most to settle what is over a limit, or "
        "without a limit, to narrow the intervals.",
        "They are numbered. If you can take only a few, start at number 1.",
    )
    PARAMETERS = (
        *dialogs.DATA,
        dialogs.COUNT,
        dialogs.ANY_LIMIT,
        dialogs.AREA[0],
        dialogs.CANDIDATES,
        dialogs.COVARIATES,
        *dialogs.PERIOD,
        *dialogs.MODEL,
        Output("OUTPUT", "", "Next sites", "The numbered points.", optional=False),
    )


class Simulate(Algorithm):
    """The command `simulate`."""

    COMMAND, TITLE = "simulate", "Simulate at points"
    HELP = (
        "Draws possible measurements at points, which go together as the errors do.",
        "The result is that of “Intervals at points”, with the fields draw_1, draw_2 and so on.",
    )
    PARAMETERS = (
        *dialogs.DATA,
        dialogs.TARGETS,
        dialogs.DRAWS,
        dialogs.COVARIATE_FIELDS,
        dialogs.COVARIATES,
        *dialogs.PERIOD,
        *dialogs.MODEL,
        Output("OUTPUT", "", "Points with draws", "The copy of the points.", optional=False),
    )


class FitModel(Algorithm):
    """The command `fit`."""

    COMMAND, TITLE = "fit", "Fit and save a model"
    HELP = (
        "Fits a model once, and saves it.",
        "Give that file to the other algorithms in place of the observations, and they need not "
        "fit again.",
    )
    PARAMETERS = (
        replace(dialogs.OBSERVATIONS[0], optional=False),
        *dialogs.OBSERVATIONS[1:],
        dialogs.COVARIATES,
        dialogs.COVARIATE_FIELDS,
        *(each for each in dialogs.MODEL if not isinstance(each, Slice)),
        Output("OUTPUT", "", "Model", "The file to write.", optional=False, kind="Model"),
    )


ALGORITHMS = (
    IntervalRaster,
    IntervalsAtPoints,
    MeansOverZones,
    Validate,
    ClientReport,
    AreaOverLimit,
    Delineate,
    NextSites,
    Simulate,
    FitModel,
)
