"""A dialog's field: how QGIS shows it, what it adds to the command, and how messages name it."""

from __future__ import annotations

import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

from qgis import core
from qgis.core import QgsProcessingException

from . import layers
from .job import Job

_FILE_FILTERS = {"new page": "HTML files (*.html)", "new model": "Models (*.model)"}
_PARENT_LAYERS = {"sites column": "SITES", "other columns": "OTHER_POINTS"}
_GEOMETRIES = {
    "points": ["Point"],
    "other points": ["Point"],
    "polygons": ["Polygon"],
    "table": ["Point", ""],
}


@dataclass(frozen=True)
class Field:
    """One field, as `cli/dialogs.py` wrote it."""

    name: str
    kind: str
    label: str
    help: str
    flag: str  # empty for a file, which the command takes by its position
    choices: list[str]  # of a list; or the values that a ticked box gives the flag
    default: float | None
    required: bool
    advanced: bool
    needs: list[str]  # fields of which one must be filled in too
    excludes: list[str]

    def define(self) -> Any:
        """The parameter as QGIS takes it."""
        parameter = self._parameter(self.name, self.label)
        parameter.setHelp(self.help)
        default = {"choice": 0, "tick": False, "switch": False}.get(self.kind, self.default)
        parameter.setDefaultValue(default)
        flags = core.QgsProcessingParameterDefinition.Flag
        if not self.required and self.default is None and self.kind != "choice":
            parameter.setFlags(parameter.flags() | flags.FlagOptional)
        if self.advanced:
            parameter.setFlags(parameter.flags() | flags.FlagAdvanced)
        return parameter

    def _parameter(self, *naming: str) -> Any:
        kind, sources = self.kind, core.QgsProcessing.SourceType
        if kind in _GEOMETRIES:
            types = [getattr(sources, f"TypeVector{each}") for each in _GEOMETRIES[kind]]
            return core.QgsProcessingParameterFeatureSource(*naming, types)
        if "column" in kind:
            return core.QgsProcessingParameterField(
                *naming,
                parentLayerParameterName=_PARENT_LAYERS.get(kind, "INPUT"),
                allowMultiple=kind.endswith("columns"),
            )
        if kind in ("share", "lowest", "highest"):
            ends = {"minValue": 0.001, "maxValue": 0.999} if kind == "share" else {}
            double = core.QgsProcessingParameterNumber.Type.Double
            number = core.QgsProcessingParameterNumber(*naming, double, **ends)
            number.setMetadata({"widget_wrapper": {"decimals": 3}} if ends else {})
            return number
        name, *more = {
            "count": ("Number", core.QgsProcessingParameterNumber.Type.Integer),
            "distance": ("Distance", None, "INPUT"),
            "extent": ("Extent",),
            "choice": ("Enum", [each.capitalize() for each in self.choices]),
            "tick": ("Boolean",),
            "switch": ("Boolean",),
            "raster": ("RasterLayer",),
            "rasters": ("MultipleLayers", sources.TypeRaster),
            "model": ("File",),
            "new raster": ("RasterDestination",),
            "new layer": ("VectorDestination",),
            **{each: ("FileDestination", files) for each, files in _FILE_FILTERS.items()},
        }.get(kind, ("String",))
        return getattr(core, f"QgsProcessingParameter{name}")(*naming, *more)

    def is_set(self, job: Job) -> bool:
        """Whether the user filled it in, or ticked it."""
        if self.kind in ("tick", "switch"):
            return bool(job.read("Bool", self.name))
        return job.has(self.name)

    def check(self, job: Job) -> None:
        """Refuse it without a field that it needs, or with one that it excludes."""
        fields = job.algorithm.fields
        needed = [fields[name] for name in self.needs if name in fields]
        if needed and not any(each.is_set(job) for each in needed):
            raise QgsProcessingException(
                f"“{self.label}” needs “{needed[0].label}”. Fill in both, or neither."
            )
        for other in (fields[name] for name in self.excludes if fields[name].is_set(job)):
            raise QgsProcessingException(f"Choose “{other.label}” or “{self.label}”, and not both.")

    def add_to(self, words: list[str], job: Job) -> None:
        """Add its part of the command, as flag=value so that no value is taken for a flag."""
        if self.kind == "switch":
            words.append(self.flag)
        elif self.kind == "further columns":  # They continue the field before them.
            words[-1] += "".join(f",{name}" for name in job.read("Fields", self.name))
        elif self.kind in ("lowest", "highest"):
            if self.flag not in words:
                words += [self.flag, "none", "none"]
            words[-2 if self.kind == "lowest" else -1] = repr(job.read("Double", self.name))
        elif self.kind == "extent":
            words += [self.flag, *_extent(self, job)]
        elif self.kind == "flags":
            words += _further_flags(self, job)
        else:
            values = _VALUES.get(self.kind, _text)(self, job)
            words += [f"{self.flag}={each}" if self.flag else each for each in values]

    def destination(self, job: Job) -> str:
        """An output's path. A temporary one is new at each call."""
        path = str(
            job.read("FileOutput" if self.kind in _FILE_FILTERS else "OutputLayer", self.name)
        )
        if "{name}" in path:  # The command line would fill it in.
            raise QgsProcessingException(f"“{self.label}” cannot have {{name}} in its path.")
        layers.check_is_no_input(job, Path(path).absolute())
        return path

    def mention(self, flag: str, values: list[str]) -> str:
        """The words for setting a flag to some values in this field; empty if it cannot."""
        is_points = any(each.endswith(".csv") for each in values)
        can_take = {
            "tick": bool(set(values) & set(self.choices)),
            "choice": set(values) <= set(self.choices),
            "column": values != ["none"],
            "rasters": not is_points,
            "other points": is_points,
            "lowest": values[:1] != ["none"],
            "highest": values[1:] != ["none"],
        }.get(self.kind, not self.kind.endswith("columns"))
        if flag != self.flag or not can_take:
            return ""
        # The examples in messages about these options fit the shell, and no single field.
        if self.kind in ("tick", "rasters", "other points") or flag in ("--time", "--z", "--on"):
            values = []
        values = {"lowest": values[:1], "highest": values[1:]}.get(self.kind, values)
        return f"“{self.label}”" + (f" = {'; '.join(values)}" if values else "")


def _text(field: Field, job: Job) -> list[str]:
    is_wide = job.read("Bool", "TIME_HEADINGS") or job.read("Bool", "SITE_HEADINGS")
    # In a table with a field for each date or site, the dialog's value is just any one of those.
    return [] if field.name == "VALUE" and is_wide else [job.read("String", field.name)]


def _words(field: Field, job: Job) -> list[str]:
    return [each.strip() for each in job.read("String", field.name).split(";") if each.strip()]


def _numbers(field: Field, job: Job) -> list[str]:
    text = job.read("String", field.name)
    try:
        # A comma without a space after it may be a decimal mark.
        return [repr(float(each)) for each in re.sub(r";|,\s", " ", text).split()]
    except ValueError:
        raise QgsProcessingException(
            f"“{field.label}” takes numbers with a decimal point and with spaces between them, "
            f"such as 0.5 20. It cannot read: {text}"
        ) from None


def _choice(field: Field, job: Job) -> list[str]:
    number = job.read("Enum", field.name)
    return [field.choices[number]] if number else []  # The first is the command's default.


def _ticked(field: Field, job: Job) -> list[str]:
    for name in ("INPUT", "SITES", "TARGETS", "HOLDOUT") if field.name == "USE_Z" else ():
        source: Any = job.read("Source", name) if job.has(name) else None
        has_heights = source is not None and core.QgsWkbTypes.hasZ(source.wkbType())
        # The command line would take such a field in place of the geometry's Z.
        if has_heights and any(each.strip().lower() == "z" for each in source.fields().names()):
            raise QgsProcessingException(
                f"“{source.sourceName()}” has a field named z as well as the points' Z. "
                f"Rename it to use “{field.label}”."
            )
    return field.choices


def _columns(field: Field, job: Job) -> list[str]:
    names = list(job.read("Fields", field.name))
    if odd := [name for name in names if "=" in name]:  # NAME=FILE would mean a raster.
        raise QgsProcessingException(
            f"“{field.label}” cannot take a name with “=” in it. Rename “{odd[0]}”."
        )
    return names


def _other_points(field: Field, job: Job) -> list[str]:
    path = layers.export_features(job, field.name)
    return [f"{name}={path}" for name in job.read("Fields", "OTHER_FIELDS")]


def _rasters(field: Field, job: Job) -> list[str]:
    files: dict[str, str] = {}
    for layer in job.read("LayerList", field.name):
        name = layer.name().replace("=", "_") or "raster"
        while name in files:
            name += "_"
        files[name] = layers.raster_file(job, layer)
    return [f"{name}={path}" for name, path in files.items()]


def _model(field: Field, job: Job) -> list[str]:
    job.input_files.append(path := Path(job.read("File", field.name)).absolute())
    return [str(path)]


def _extent(field: Field, job: Job) -> list[str]:
    """A rectangle in the observations' CRS; or for a saved model, in its own CRS, with that."""
    places = job.read("Source", "SITES" if job.has("SITES") else "INPUT")
    crs = places.sourceCrs() if places is not None else job.read("ExtentCrs", field.name)
    box = job.read("Extent", field.name, crs)
    sides = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
    own_crs = [f"--dst-crs={crs.toWkt()}"] if places is None and crs.isValid() else []
    return [*map(repr, sides), *own_crs]


def _further_flags(field: Field, job: Job) -> list[str]:
    try:
        # Doubled, the backslashes of a Windows path survive.
        words = shlex.split(job.read("String", field.name).replace("\\", "\\\\"))
    except ValueError as error:
        raise QgsProcessingException(f"Cannot read “{field.label}”: {error}.") from None
    for word, following in zip(words, [*words[1:], ""]):
        flag, _, value = word.partition("=")
        if flag in ("--by", "--output-layer"):
            raise QgsProcessingException(
                f"{flag} changes which files and layers are written, so it works only in a "
                "terminal. For several maps, use Run as Batch Process."
            )
        for other in job.algorithm.fields.values():
            if other.kind != "tick" and other.mention(flag, [value or following]):
                raise QgsProcessingException(
                    f"Use “{other.label}” in place of {flag} in “{field.label}”."
                )
    return words


_VALUES: dict[str, Callable[[Field, Job], list[str]]] = {
    **dict.fromkeys(_GEOMETRIES, lambda field, job: [layers.export_features(job, field.name)]),
    **dict.fromkeys(
        ("share", "distance"), lambda field, job: [repr(job.read("Double", field.name))]
    ),
    **dict.fromkeys(("words", "conditions"), _words),
    **dict.fromkeys(("number", "numbers"), _numbers),
    "count": lambda field, job: [str(job.read("Int", field.name))],
    "raster": lambda field, job: [layers.raster_file(job, job.read("RasterLayer", field.name))],
    "choice": _choice,
    "tick": _ticked,
    "columns": _columns,
    "other points": _other_points,
    "other columns": lambda field, job: [],  # Their layer's field writes them.
    "rasters": _rasters,
    "model": _model,
}
"""The values that each kind of field gives its flag, if that is not just its text."""
