"""Exporting layers for the command line to read, and loading its outputs with their styles."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsRasterFileWriter,
    QgsRasterPipe,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from .job import Job


def export_features(job: Job, name: str) -> str:
    """Copy a parameter's features to a GeoPackage.

    Even a layer that is a file is copied, since its filter, selection, joins, unsaved edits and
    CRS exist only in QGIS.
    """
    source = job.read("Source", name)
    if source is None:
        raise QgsProcessingException(job.algorithm.invalidSourceError(job.given, name))
    _check_names_differ(source)
    path = job.folder / f"{name}.gpkg"
    job.layer_names[path.name] = source.sourceName() or name
    _protect(job, _layer_behind(job, name))
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "GPKG"
    # A user's fid need not be unique, so it must not become the row's ID.
    options.layerOptions = ["FID=geoconformal_row", "GEOMETRY_NAME=geoconformal_geometry"]
    shape = source.fields(), source.wkbType(), source.sourceCrs()
    writer = QgsVectorFileWriter.create(str(path), *shape, job.context.transformContext(), options)
    try:
        # The library repairs invalid polygons.
        as_they_are = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        for feature in source.getFeatures(QgsFeatureRequest(), as_they_are):
            if job.feedback.isCanceled() or writer.hasError() or not writer.addFeature(feature):
                break
        if writer.hasError():
            raise QgsProcessingException(
                f"Could not copy “{source.sourceName()}”: {writer.errorMessage()}"
            )
    finally:
        del writer  # This closes the file.
    return str(path)


def _check_names_differ(source: Any) -> None:
    seen: dict[str, str] = {}
    for name in source.fields().names():
        if (first := seen.setdefault(name.lower(), name)) != name:
            raise QgsProcessingException(
                f"“{source.sourceName()}” has the fields “{first}” and “{name}”, which differ only "
                "in case. Rename one."
            )


def raster_file(job: Job, layer: Any) -> str:
    """A raster layer's own file, or a copy if it has none or QGIS reads it differently."""
    provider, path = layer.dataProvider(), Path(layer.source())
    _protect(job, layer)
    bands = range(1, layer.bandCount() + 1)
    is_changed = layer.crs() != provider.crs() or any(map(provider.userNoDataValues, bands))
    # A GeoPackage may hold several rasters.
    if provider.name() == "gdal" and not is_changed and path.suffix != ".gpkg" and _is_file(path):
        return str(path.absolute())
    if not layer.width():
        raise QgsProcessingException(
            f"“{layer.name()}” is a web map, with no cells of its own. Export it as a GeoTIFF."
        )
    path = job.folder / f"RASTER_{len(job.layer_names)}.tif"
    job.layer_names[path.name] = layer.name()
    pipe = QgsRasterPipe()
    pipe.set(provider.clone())
    grid = layer.width(), layer.height(), layer.extent(), layer.crs()
    status = QgsRasterFileWriter(str(path)).writeRaster(pipe, *grid, job.context.transformContext())
    if status != QgsRasterFileWriter.WriterError.NoError:
        raise QgsProcessingException(f"Could not copy “{layer.name()}”. Export it as a GeoTIFF.")
    return str(path)


def check_is_no_input(job: Job, path: Path) -> None:
    """Refuse an output that would replace an input, which the command line saw only a copy of."""
    if path.exists() and any(path.samefile(each) for each in job.input_files):
        raise QgsProcessingException(
            f"{path} is an input, and is never replaced. Use another name."
        )


def output_source(destination: str) -> str:
    """The source of the layer that was written. A GeoPackage may have kept other layers."""
    path = Path(destination)
    if path.suffix.lower() == ".gpkg":
        layers = QgsProviderRegistry.instance().providerMetadata("ogr").querySublayers(destination)
        if sum(each.name() != "layer_styles" for each in layers) > 1:
            return f"{destination}|layername={path.resolve().stem}"
    return destination


def load_styled(job: Job, path: str, source: str) -> None:
    """If QGIS is to load the file at `path`, have it load `source` with the file's own style."""
    waiting = job.context.layersToLoadOnCompletion()
    if path in waiting:
        waiting[source] = waiting.pop(path)
        job.context.setLayersToLoadOnCompletion(waiting)
        job.context.layerToLoadOnCompletionDetails(source).setPostProcessor(_Styler.lasting())


class _Styler(QgsProcessingLayerPostProcessorInterface):
    """Applies a file's default style, which Processing leaves out when it loads a result."""

    _all: list[_Styler] = []  # noqa: RUF012

    @classmethod
    def lasting(cls) -> _Styler:
        """A new styler that is kept alive here, since QGIS holds no Python reference to it."""
        cls._all.append(cls())
        return cls._all[-1]

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        # If an earlier result was loaded from this path, QGIS reuses what it read then.
        layer.reload()
        layer.setDataSource(layer.source(), layer.name(), layer.providerType())
        layer.loadDefaultStyle()
        layer.triggerRepaint()


def _layer_behind(job: Job, name: str) -> Any:
    value = job.given[name]
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        text = value.source.valueAsString(job.context.expressionContext())[0]
        return QgsProcessingUtils.mapLayerFromString(text, job.context)
    return job.read("VectorLayer", name)


def _protect(job: Job, layer: Any) -> None:
    """Record as inputs the files of a layer, and of the layers that it joins or queries."""
    if layer is None or layer.id() in job.input_layers:
        return
    job.input_layers.add(layer.id())
    sources, others = [(layer.providerType(), layer.source())], []
    if isinstance(layer, QgsVectorLayer):
        others += [each.joinLayerId() for each in layer.vectorJoins()]
        others += [each.layerId() for each in layer.dependencies()]
    if layer.providerType() == "virtual":
        address = QUrl.fromEncoded(layer.source().encode())
        for each in QgsVirtualLayerDefinition.fromUrl(address).sourceLayers():
            sources.append((each.provider(), each.source()))
            others.append(each.reference())
    for provider, source in sources:
        parts = QgsProviderRegistry.instance().decodeUri(provider, source)
        if _is_file(path := Path(parts.get("path") or "")):
            job.input_files.append(path)
    for identifier in filter(None, others):
        _protect(job, QgsProcessingUtils.mapLayerFromString(identifier, job.context, False))


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # A source need not be a possible name.
        return False
