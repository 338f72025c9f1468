"""The kinds of field in a dialog. Each defines itself for QGIS, and gives its part of a command."""

from __future__ import annotations

import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qgis import core
from qgis.core import QgsProcessingException

from . import layers
from .job import Job

_FILTERS = {"Report": "HTML files (*.html)", "Model": "Models (*.model)"}
_CHANGE_OUTPUTS = ("--by", "--output-layer")


@dataclass(frozen=True)
class Parameter:
    """A dialog field that takes a line of text. Other kinds override `make` and `values`."""

    name: str
    flag: str  # empty for a file, which the command takes by its position
    label: str
    help: str
    optional: bool = True
    advanced: bool = False
    default: Any = None

    def define(self) -> Any:
        """The parameter as QGIS takes it."""
        made = self.make(self.name, self.label)
        made.setHelp(self.help)
        made.setDefaultValue(self.default)
        flags = core.QgsProcessingParameterDefinition.Flag
        if self.optional:
            made.setFlags(made.flags() | flags.FlagOptional)
        if self.advanced:
            made.setFlags(made.flags() | flags.FlagAdvanced)
        return made

    def arguments(self, job: Job) -> list[str]:
        """Its command-line arguments, as flag=value so that no value is taken for a flag."""
        if self.optional and not job.has(self.name):
            return []
        return [f"{self.flag}={each}" if self.flag else each for each in self.values(job)]

    def mention(self, flag: str, values: list[str]) -> str:
        """The words for "set `flag` to `values`" in this field, or "" if another field sets it."""
        if flag != self.flag:
            return ""
        return f"“{self.label}”" + (f" = {' '.join(values)}" if values else "")

    def replaces(self, flag: str) -> bool:
        """Whether this field is the only way to give a flag."""
        return flag == self.flag

    def make(self, *naming: str) -> Any:
        """QGIS's definition with this name and label, before help, default and flags are set."""
        return core.QgsProcessingParameterString(*naming)

    def values(self, job: Job) -> list[str]:
        """The values to give the flag."""
        return [job.read("String", self.name)]


@dataclass(frozen=True)
class Features(Parameter):
    """A layer of points or of polygons."""

    kind: str = "Point"
    or_table: bool = False  # whether a table without geometry will do too

    def make(self, *naming: str) -> Any:
        names = [f"TypeVector{self.kind}", *["TypeVector"] * self.or_table]
        kinds = [getattr(core.QgsProcessing.SourceType, name) for name in names]
        return core.QgsProcessingParameterFeatureSource(*naming, kinds)

    def values(self, job: Job) -> list[str]:
        return [layers.export_features(job, self.name)]


class SavedModel(Parameter):
    """A model file, in place of the observations."""

    def make(self, *naming: str) -> Any:
        return core.QgsProcessingParameterFile(
            *naming, fileFilter="Models (*.model);;All files (*)"
        )

    def arguments(self, job: Job) -> list[str]:
        if job.has(self.name) == job.has("INPUT"):
            raise QgsProcessingException(
                "Choose either “Observations” or a saved model, and not both."
            )
        return super().arguments(job)

    def values(self, job: Job) -> list[str]:
        job.input_files.append(path := Path(job.read("File", self.name)).absolute())
        return [str(path)]


class OtherPoints(Features):
    """A layer with further variables. It writes the flag for each of `OtherFields`."""

    def values(self, job: Job) -> list[str]:
        if not job.has("OTHER_FIELDS"):
            raise QgsProcessingException(f"Choose the fields to use from “{self.label}”.")
        (path,) = super().values(job)
        return [f"{name}={path}" for name in job.read("Fields", "OTHER_FIELDS")]

    def mention(self, flag: str, values: list[str]) -> str:
        return super().mention(flag, []) if any(e.endswith(".csv") for e in values) else ""


class Field(Parameter):
    """A field of the observations. It may be text, as a value may be "<0.1"."""

    def make(self, *naming: str) -> Any:
        return core.QgsProcessingParameterField(*naming, parentLayerParameterName="INPUT")

    def mention(self, flag: str, values: list[str]) -> str:
        return super().mention(flag, [] if flag in ("--time", "--z", "--on") else values)


class ValueField(Field):
    """The field to predict. In a table with a field for each date or site, it is any of those."""

    def arguments(self, job: Job) -> list[str]:
        is_wide = job.read("Bool", "TIME_HEADINGS") or job.read("Bool", "SITE_HEADINGS")
        return [] if is_wide else super().arguments(job)


@dataclass(frozen=True)
class SitesKey(Parameter):
    """The key's field in the layer of sites. It follows that of the observations, `after`."""

    after: Field | None = None

    def make(self, *naming: str) -> Any:
        return core.QgsProcessingParameterField(*naming, parentLayerParameterName="SITES")

    def arguments(self, job: Job) -> list[str]:
        if self.after and job.has(self.name) and not job.has(self.after.name):
            raise QgsProcessingException(f"“{self.label}” needs “{self.after.label}”.")
        return super().arguments(job)

    def mention(self, flag: str, values: list[str]) -> str:
        return super().mention(flag, [])


@dataclass(frozen=True)
class AxisField(Field):
    """The field of dates or depths. It writes the flag for the further fields in `rest` too."""

    rest: str = ""

    def arguments(self, job: Job) -> list[str]:
        if job.has(self.rest) and not job.has(self.name):
            raise QgsProcessingException(f"Choose the “{self.label}” too, as the first part.")
        return super().arguments(job)

    def values(self, job: Job) -> list[str]:
        rest = job.read("Fields", self.rest) if job.has(self.rest) else []
        return [",".join([*super().values(job), *rest])]


class Words(Parameter):
    """Any number of names or codes, as text with semicolons between them."""

    def values(self, job: Job) -> list[str]:
        return [each.strip() for each in job.read("String", self.name).split(";") if each.strip()]

    def mention(self, flag: str, values: list[str]) -> str:
        return super().mention(flag, ["; ".join(values)] if values else [])


class Fields(Parameter):
    """Any number of fields of the observations."""

    def make(self, *naming: str) -> Any:
        parent = {"parentLayerParameterName": "INPUT", "allowMultiple": True}
        return core.QgsProcessingParameterField(*naming, **parent)

    def values(self, job: Job) -> list[str]:
        names = list(job.read("Fields", self.name))
        if odd := [name for name in names if "=" in name]:  # NAME=FILE would mean a raster.
            raise QgsProcessingException(
                f"“{self.label}” cannot take a name with “=” in it. Rename “{odd[0]}”."
            )
        return names

    def mention(self, flag: str, values: list[str]) -> str:
        return ""  # Messages ask only for rasters.


class FurtherFields(Fields):
    """The other parts of a date or of a depth, which its `AxisField` writes."""

    def arguments(self, job: Job) -> list[str]:
        return []


class OtherFields(FurtherFields):
    """The fields of `OtherPoints`."""

    def make(self, *naming: str) -> Any:
        parent = {"parentLayerParameterName": "OTHER_POINTS", "allowMultiple": True}
        return core.QgsProcessingParameterField(*naming, **parent)


@dataclass(frozen=True)
class Slice(Parameter):
    """The date or the depth to predict at. One of the fields in `needs` must be set too."""

    needs: tuple[Parameter, ...] = ()

    def values(self, job: Job) -> list[str]:
        if not (job.has("FITTED") or any(each.arguments(job) for each in self.needs)):
            raise QgsProcessingException(
                f"“{self.label}” needs “{self.needs[0].label}”. Fill in both, or neither."
            )
        return super().values(job)


class Number(Parameter):
    """A number."""

    def make(self, *naming: str) -> Any:
        return core.QgsProcessingParameterNumber(
            *naming, core.QgsProcessingParameterNumber.Type.Double
        )

    def values(self, job: Job) -> list[str]:
        return [repr(job.read("Double", self.name))]


class Count(Parameter):
    """A whole number above 0."""

    def make(self, *naming: str) -> Any:
        return core.QgsProcessingParameterNumber(*naming, minValue=1)

    def values(self, job: Job) -> list[str]:
        return [str(job.read("Int", self.name))]


class Level(Number):
    """A share between 0 and 1."""

    def make(self, *naming: str) -> Any:
        made = super().make(*naming)
        made.setMinimum(0.001)
        made.setMaximum(0.999)
        made.setMetadata({"widget_wrapper": {"decimals": 3}})
        return made


@dataclass(frozen=True)
class Limit(Number):
    """The lowest or the highest possible value. The highest's field writes --limits for both."""

    lowest: Limit | None = None

    def arguments(self, job: Job) -> list[str]:
        if self.lowest is None or not (job.has(self.lowest.name) or job.has(self.name)):
            return []
        return [
            self.flag,
            *(e.values(job)[0] if job.has(e.name) else "none" for e in (self.lowest, self)),
        ]

    def mention(self, flag: str, values: list[str]) -> str:
        own = values[self.lowest is not None :][:1]
        return "" if own == ["none"] else super().mention(flag, own)


class Numbers(Parameter):
    """Any number of numbers, as text."""

    def values(self, job: Job) -> list[str]:
        text = job.read("String", self.name)
        # A comma without a space after it may be a decimal mark.
        entries = re.sub(r";|,\s", " ", text).split()
        try:
            return [repr(float(each)) for each in entries]
        except ValueError:
            raise QgsProcessingException(
                f"“{self.label}” takes numbers with a decimal point and with spaces between them, "
                f"such as 0.5 20. It cannot read: {text}"
            ) from None


@dataclass(frozen=True)
class Switch(Parameter):
    """A box to tick, which gives the flag these values."""

    ticked: tuple[str, ...] = ()

    def define(self) -> Any:
        made = super().define()
        made.setDefaultValue(False)
        return made

    def make(self, *naming: str) -> Any:
        return core.QgsProcessingParameterBoolean(*naming)

    def values(self, job: Job) -> list[str]:
        return list(self.ticked) if job.read("Bool", self.name) else []

    def mention(self, flag: str, values: list[str]) -> str:
        return super().mention(flag, []) if set(values) & set(self.ticked) else ""

    def replaces(self, flag: str) -> bool:
        return False  # The flag has other values.


class Flag(Switch):
    """A box to tick, for a flag that takes no value."""

    def arguments(self, job: Job) -> list[str]:
        return [self.flag] if job.read("Bool", self.name) else []


class DatesAcross(Switch):
    """A box that says that each date has a field of its own."""

    def values(self, job: Job) -> list[str]:
        if (ticked := super().values(job)) and job.has("TIME_FIELD"):
            raise QgsProcessingException(f"With “{self.label}”, leave the date field empty.")
        return ticked


@dataclass(frozen=True)
class OwnZ(Switch):
    """A box that takes the depth from the points' geometry, in place of a field."""

    instead_of: Field | None = None

    def values(self, job: Job) -> list[str]:
        if not (ticked := super().values(job)):
            return []
        if self.instead_of and job.has(self.instead_of.name):
            raise QgsProcessingException(
                f"Choose “{self.instead_of.label}” or “{self.label}”, and not both."
            )
        for name in ("INPUT", "SITES", "TARGETS", "HOLDOUT"):
            source = job.read("Source", name) if job.has(name) else None
            if source is None or not core.QgsWkbTypes.hasZ(source.wkbType()):
                continue
            # The command line would take this field.
            if any(each.strip().lower() == "z" for each in source.fields().names()):
                raise QgsProcessingException(
                    f"“{source.sourceName()}” has a field named z as well as the points' Z. "
                    f"Rename it to use “{self.label}”."
                )
        return ticked


@dataclass(frozen=True)
class Choice(Parameter):
    """One of a list, of which the first is the command's default."""

    choices: dict[str, str] = field(default_factory=dict)  # each one's label, by the flag's value

    def make(self, *naming: str) -> Any:
        return core.QgsProcessingParameterEnum(*naming, list(self.choices.values()))

    def values(self, job: Job) -> list[str]:
        number = job.read("Enum", self.name)
        return [list(self.choices)[number]] if number else []

    def mention(self, flag: str, values: list[str]) -> str:
        if not set(values) <= set(self.choices):
            return ""
        return super().mention(flag, [f"“{self.choices[each]}”" for each in values])


class CellSize(Number):
    """A distance in the unit of the observations' CRS."""

    def make(self, *naming: str) -> Any:
        return core.QgsProcessingParameterDistance(*naming, parentParameterName="INPUT", minValue=0)


class Extent(Parameter):
    """A rectangle, which the command takes in the observations' CRS."""

    def make(self, *naming: str) -> Any:
        return core.QgsProcessingParameterExtent(*naming)

    def arguments(self, job: Job) -> list[str]:
        if not job.has(self.name):
            return []
        places = job.read("Source", "SITES" if job.has("SITES") else "INPUT")
        crs = places.sourceCrs() if places is not None else job.read("ExtentCrs", self.name)
        box = job.read("Extent", self.name, crs)
        sides = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
        own = [f"--dst-crs={crs.toWkt()}"] if places is None and crs.isValid() else []
        return [self.flag, *map(repr, sides), *own]


class RasterLayer(Parameter):
    """A raster layer."""

    def make(self, *naming: str) -> Any:
        return core.QgsProcessingParameterRasterLayer(*naming)

    def values(self, job: Job) -> list[str]:
        return [layers.raster_file(job, job.read("RasterLayer", self.name))]


class Covariates(Parameter):
    """Any number of raster layers, each under its own name."""

    def make(self, *naming: str) -> Any:
        kind = core.QgsProcessing.SourceType.TypeRaster
        return core.QgsProcessingParameterMultipleLayers(*naming, kind)

    def values(self, job: Job) -> list[str]:
        files: dict[str, str] = {}
        for layer in job.read("LayerList", self.name):
            name = layer.name().replace("=", "_") or "raster"
            while name in files:
                name += "_"
            files[name] = layers.raster_file(job, layer)
        return [f"{name}={path}" for name, path in files.items()]

    def mention(self, flag: str, values: list[str]) -> str:
        return "" if any(e.endswith(".csv") for e in values) else super().mention(flag, [])


class More(Parameter):
    """Free text with further command-line flags."""

    def arguments(self, job: Job) -> list[str]:
        try:
            # Doubled, the backslashes of a Windows path survive.
            words = shlex.split(job.read("String", self.name).replace("\\", "\\\\"))
        except ValueError as error:
            raise QgsProcessingException(f"Cannot read “{self.label}”: {error}.") from None
        for flag in (word.partition("=")[0] for word in words if word.startswith("--")):
            if flag in _CHANGE_OUTPUTS:
                raise QgsProcessingException(
                    f"{flag} changes which files and layers are written, so it works only in a "
                    "terminal. For several maps, use Run as Batch Process."
                )
            for other in job.algorithm.PARAMETERS:
                if other is not self and other.replaces(flag):
                    raise QgsProcessingException(
                        f"Use “{other.label}” in place of {flag} in “{self.label}”."
                    )
        return words

    def mention(self, flag: str, values: list[str]) -> str:
        return ""


@dataclass(frozen=True)
class Output(Parameter):
    """A file to write: a "Raster", a "Vector", a "Report" or a "Model"."""

    kind: str = "Vector"

    def make(self, *naming: str) -> Any:
        if self.kind in _FILTERS:
            return core.QgsProcessingParameterFileDestination(*naming, _FILTERS[self.kind])
        return getattr(core, f"QgsProcessingParameter{self.kind}Destination")(*naming)

    def destination(self, job: Job) -> str:
        """The output's path, or "" if it is skipped. A temporary path is new at each call."""
        if self.optional and not job.has(self.name):
            return ""
        return str(job.read("FileOutput" if self.kind in _FILTERS else "OutputLayer", self.name))

    def pointing_at(self, job: Job, destination: str) -> str:
        """The command-line argument that names this destination."""
        path = Path(destination).absolute()
        if "{name}" in destination:  # The command line would fill it in.
            raise QgsProcessingException(f"“{self.label}” cannot have {{name}} in its path.")
        layers.check_is_no_input(job, path)
        return f"{self.flag}={path}" if self.flag else str(path)
