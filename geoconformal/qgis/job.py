"""One run of an algorithm: its parameters, and messages reworded for its dialog."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingOutputLayerDefinition, QgsProperty

# What QGIS users do in place of a flag.
_INSTEAD = {
    "--crs": "the layer's CRS (Layer Properties > Source)",
    "--targets-crs": "the points' CRS (Layer Properties > Source)",
    "--zones-crs": "the zones' CRS (Layer Properties > Source)",
    "--holdout-crs": "the test points' CRS (Layer Properties > Source)",
}
_COMMANDS = {
    "`geoconformal points`": "“Intervals at points”",
    "`geoconformal cube`": "`geoconformal cube` in a terminal",
    "`geoconformal zones`": "“Means over zones”",
}


@dataclass
class Job:
    """The arguments of `processAlgorithm`, and a private folder that lasts as long as the run."""

    algorithm: Any
    given: dict[str, Any]
    context: Any
    feedback: Any
    folder: Path
    layer_names: dict[str, str] = field(default_factory=dict)  # by the name of each exported file
    input_files: list[Path] = field(default_factory=list)
    input_layers: set[str] = field(default_factory=set)  # their IDs
    warnings: set[str] = field(default_factory=set)

    def read(self, kind: str, name: str, *more: Any) -> Any:
        """A parameter's value, by QGIS's `parameterAs` method of that kind."""
        return getattr(self.algorithm, f"parameterAs{kind}")(self.given, name, self.context, *more)

    def has(self, name: str) -> bool:
        """Whether the user filled a parameter in."""
        value = self.given.get(name)
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            value = value.sink
        if isinstance(value, QgsProperty):  # An expression, as the modeller allows.
            value = value.value(self.context.expressionContext())[0]
        is_null = hasattr(value, "isNull") and value.isNull()  # type: ignore[union-attr]
        return not (value is None or is_null or (isinstance(value, (str, list)) and not value))

    def warn(self, code: str, parts: list[Any]) -> None:
        """Put a notice in the log, once."""
        if (text := self.in_dialog_terms(parts)) not in self.warnings:
            self.warnings.add(text)
            self.feedback.pushWarning(f"{text} [{code}]")

    def in_dialog_terms(self, parts: list[Any]) -> str:
        """A message of the command line, naming the dialog's fields and the user's layers."""
        return "".join(
            self._with_layer_names(part) if isinstance(part, str) else self._option(part)
            for part in parts
        )

    def _with_layer_names(self, text: str) -> str:
        for file, name in self.layer_names.items():
            text = text.replace(str(self.folder / file), file).replace(file, f"“{name}”")
        # The attribute table counts from 1.
        return re.sub(r"the row with index (\d+)", lambda row: f"row {int(row[1]) + 1}", text)

    def _option(self, option: dict[str, Any]) -> str:
        flag, values = option["flag"], option["values"]
        if flag is None:
            return str(_COMMANDS.get(option["text"], option["text"]))
        if flag in _INSTEAD:
            return _INSTEAD[flag] + (f": {' '.join(values)}" if values else "")
        named = (each.mention(flag, values) for each in self.algorithm.fields.values())
        elsewhere = f"{option['text']} in “{self.algorithm.fields['MORE'].label}”"
        return " and ".join(filter(None, named)) or elsewhere
