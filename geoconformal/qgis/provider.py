"""The plugin, and the provider of algorithms that it puts in the Processing Toolbox."""

from __future__ import annotations

from pathlib import Path

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithm import Algorithm
from .process import SETTING, SETTING_LABEL, packed

_ICON = str(Path(__file__).with_name("icon.svg"))


class Provider(QgsProcessingProvider):
    """The algorithms, and the setting that says which Python runs them."""

    def id(self) -> str:
        return "geoconformal"

    def name(self) -> str:
        return "geoconformal"

    def icon(self) -> QIcon:
        return QIcon(_ICON)

    def svgIconPath(self) -> str:
        return _ICON

    def versionInfo(self) -> str:
        return str(packed()["version"])

    def load(self) -> bool:
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        # It starts empty, so that a new zip's interpreter is not hidden by a stored old one.
        label = f"{SETTING_LABEL} (if not the one that wrote the plugin)"
        setting = Setting(self.name(), SETTING, label, "", valuetype=Setting.FILE)
        ProcessingConfig.addSetting(setting)
        ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.removeSetting(SETTING)

    def loadAlgorithms(self) -> None:
        for dialog in packed()["dialogs"]:
            self.addAlgorithm(Algorithm(dialog))

    def supportsNonFileBasedOutput(self) -> bool:
        return False

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg", "shp", "geojson", "fgb", "csv", "xlsx", "gpx"]


class Plugin:
    """What QGIS loads and unloads."""

    def __init__(self) -> None:
        self.provider: Provider | None = None

    def initProcessing(self) -> None:
        """Add the provider. `qgis_process` calls only this."""
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        """Add the provider. The desktop program calls this."""
        self.initProcessing()

    def unload(self) -> None:
        """Remove the provider."""
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
