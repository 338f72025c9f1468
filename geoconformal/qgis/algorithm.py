"""A Processing algorithm that runs one command, with its dialog's fields as the options."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException, QgsProcessingOutputNumber

from . import layers, process
from .fields import Field
from .job import Job

_SCORES = ("coverage", "mean_width", "interval_score", "rmse", "mae", "bias", "r2", "ccc")


class Algorithm(QgsProcessingAlgorithm):
    """The algorithm of one of the dialogs that `cli/dialogs.py` wrote."""

    def __init__(self, dialog: dict[str, Any]) -> None:
        super().__init__()
        self.dialog = dialog
        self.fields = {each["name"]: Field(**each) for each in dialog["fields"]}

    def name(self) -> str:
        return str(self.dialog["command"].replace("-", ""))

    def displayName(self) -> str:
        return str(self.dialog["title"])

    def shortDescription(self) -> str:
        return str(self.dialog["help"][0])

    def shortHelpString(self) -> str:
        return "\n".join([*self.dialog["help"], "Point at any field for its own help."])

    def tags(self) -> list[str]:
        return ["kriging", "interpolation", "uncertainty", "interval", "conformal"]

    def icon(self) -> Any:
        return self.provider().icon() if self.provider() else super().icon()

    def createInstance(self) -> Algorithm:
        return Algorithm(self.dialog)

    def initAlgorithm(self, configuration: Any = None) -> None:
        for field in self.fields.values():
            self.addParameter(field.define())
        for name in _SCORES if self.name() == "validate" else ():
            label = name.replace("_", " ").capitalize()
            self.addOutput(QgsProcessingOutputNumber(name.upper(), label))

    def processAlgorithm(
        self, given: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        with tempfile.TemporaryDirectory(prefix="geoconformal-") as folder:
            job = Job(self, given, context, feedback, Path(folder))
            options, files, destinations = self._arguments(job)
            if feedback.isCanceled():
                return {}
            result = process.run(job, self.dialog["command"], options, files)
        if result is None:
            return {}
        sources = {name: layers.output_source(path) for name, path in destinations.items()}
        for name, path in destinations.items():
            layers.load_styled(job, path, sources[name])
        return {**sources, **_log_result(result, feedback)}

    def _arguments(self, job: Job) -> tuple[list[str], list[str], dict[str, str]]:
        """The command's flags, its files, and the outputs' paths by their fields' names."""
        if not (job.has("INPUT") or job.has("FITTED")):
            raise QgsProcessingException("Choose either “Observations” or a saved model.")
        options: list[str] = []
        files: list[str] = []
        destinations = {}
        for field in self.fields.values():
            if not (field.required or field.is_set(job)):
                continue
            field.check(job)
            words = options if field.flag or field.kind == "flags" else files
            if field.kind.startswith("new "):
                destinations[field.name] = field.destination(job)
                path = Path(destinations[field.name]).absolute()
                words.append(f"{field.flag}={path}" if field.flag else str(path))
            else:
                field.add_to(words, job)
        return options, files, destinations


def _log_result(result: dict[str, Any], feedback: Any) -> dict[str, Any]:
    """Log a model's summary or a validation's verdict, and return any scores."""
    if (verdict := result.get("verdict")) is None:
        for topic, text in result["model"].items():
            feedback.pushInfo(f"{topic.capitalize()}: {text}")
        return {}
    (feedback.pushInfo if verdict["held"] else feedback.pushWarning)(verdict["headline"])
    for finding in verdict["findings"]:
        feedback.pushInfo(finding)
    return {name.upper(): result[name] for name in _SCORES}
