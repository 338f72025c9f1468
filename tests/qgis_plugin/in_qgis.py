"""What test_qgis.py does inside QGIS. Its own Python runs one function, and prints the result."""

import json
import sys
import threading
import time
from pathlib import Path

from qgis import core, utils
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

PLUGIN = "geoconformal_processing"


class Log(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.warnings, self.percents = [], []
        self.progressChanged.connect(self.percents.append, Qt.ConnectionType.DirectConnection)

    def pushWarning(self, text):
        self.warnings.append(text)

    def reportError(self, text, fatalError=False):
        pass


def look(layer):
    """How a layer is drawn."""
    renderer = layer.renderer()
    found = {"renderer": renderer.type()}
    if found["renderer"] == "singlebandpseudocolor":
        stops = renderer.shader().rasterShaderFunction().colorRampItemList()
        span = renderer.classificationMin(), renderer.classificationMax()
        return found | {"band": renderer.band(), "range": span, "labels": [e.label for e in stops]}
    if isinstance(layer, core.QgsVectorLayer):
        context = core.QgsRenderContext()
        renderer.startRender(context, layer.fields())
        found["symbols"] = [
            symbol and [symbol.color().name(), getattr(symbol, "angle", lambda: None)()]
            for symbol in (renderer.symbolForFeature(e, context) for e in layer.getFeatures())
        ]
        renderer.stopRender(context)
        if layer.labelsEnabled():
            found["label"] = layer.labeling().settings().fieldName
    return found


def open_files(*paths):
    kinds = {".tif": core.QgsRasterLayer}
    return [look(kinds.get(Path(path).suffix, core.QgsVectorLayer)(path)) for path in paths]


def restyle(path):
    """Save another default style, as a user would."""
    layer = core.QgsVectorLayer(path)
    layer.setRenderer(core.QgsSingleSymbolRenderer(core.QgsMarkerSymbol()))
    if path.endswith(".gpkg"):
        return layer.saveStyleToDatabase("mine", "", True, "")
    return layer.saveDefaultStyle()


def run(algorithm, parameters, log=None):
    """Run an algorithm as its dialog would, and load the results."""
    from processing.gui.Postprocessing import handleAlgorithmResults

    log, project, context = log or Log(), core.QgsProject.instance(), core.QgsProcessingContext()
    context.setProject(project)
    before = set(project.mapLayers())
    for name in parameters.keys() & {"OUTPUT", "UNCOVERED"}:
        parameters[name] = core.QgsProcessingOutputLayerDefinition(parameters[name], project)
    if isinstance(algorithm, str):
        algorithm = core.QgsApplication.processingRegistry().createAlgorithmById(
            f"geoconformal:{algorithm}"
        )
    try:
        results, _ = algorithm.run(parameters, context, log, {}, False)
    except core.QgsProcessingException as error:
        return {"error": str(error)}
    if not log.isCanceled():
        handleAlgorithmResults(algorithm, context, log, False)
    added = [key for key in project.mapLayers() if key not in before]
    assert "geoconformal" not in sys.modules
    return {
        "results": results,
        "loaded": [look(project.mapLayer(key)) for key in added],
        "warnings": log.warnings,
        "percents": log.percents,
    }


def run_with_python(pythons, parameters):
    from processing.core.ProcessingConfig import ProcessingConfig

    outcomes = []
    for python in pythons:
        ProcessingConfig.settings["GEOCONFORMAL_PYTHON"].value = python
        outcomes.append(run("raster", dict(parameters)))
    return outcomes


def cancel(parameters):
    """Press Cancel once tiles are being written."""
    log, pressed = Log(), []

    def press():
        while log.progress() <= 30:
            time.sleep(0.02)
        pressed.extend(path.name for path in Path().glob(".*.partial"))
        log.cancel()

    threading.Thread(target=press, daemon=True).start()
    return run("raster", parameters, log) | {"drafts": pressed}


def odd_layers():
    """Predict from a scratch layer's selection, at a filtered text layer, with a virtual field."""
    project = core.QgsProject.instance()
    scratch = core.QgsVectorLayer("wells.gpkg").materialize(core.QgsFeatureRequest())
    scratch.startEditing()
    for feature in scratch.getFeatures():
        scratch.changeAttributeValue(feature.id(), scratch.fields().indexOf("fid"), 7)
    scratch.addExpressionField("2 * zinc", core.QgsField("-twice; 'µ'", 6))
    scratch.selectByExpression("zinc > 45")
    address = f"{Path('sites.csv').absolute().as_uri()}?xField=x&yField=y&crs=EPSG:2263"
    text = core.QgsVectorLayer(address, "sites", "delimitedtext")
    text.setSubsetString("number >= 5")
    project.addMapLayers([scratch, text])
    selected = core.QgsProcessingFeatureSourceDefinition(scratch.id(), True)
    given = {"INPUT": selected, "VALUE": "-twice; 'µ'", "TARGETS": text.id(), "OUTPUT": "out.gpkg"}
    return run("points", given)


def twice(algorithm, first, second):
    """Run onto an output that is still loaded, and say what its layer then holds."""
    for parameters in (dict(first), first | second):
        assert "error" not in run(algorithm, parameters)
    (layer,) = core.QgsProject.instance().mapLayers().values()
    if algorithm == "raster":
        return layer.width()
    return layer.featureCount(), max(each["width"] for each in layer.getFeatures())


def through_other_layers():
    """Try to write over a file that the input only joins or queries."""
    project = core.QgsProject.instance()
    sites, extra = core.QgsVectorLayer("sites.gpkg", "sites"), core.QgsVectorLayer("parcels.gpkg")
    project.addMapLayers([sites, extra])
    join = core.QgsVectorLayerJoinInfo()
    join.setJoinLayer(extra)
    join.setJoinFieldName("fid")
    join.setTargetFieldName("fid")
    sites.addJoin(join)
    query = core.QgsVectorLayer("?query=SELECT * FROM sites", "query", "virtual")
    embedded = core.QgsVectorLayer("?layer=ogr:sites.gpkg:own", "embedded", "virtual")
    project.addMapLayers([query, embedded])
    given = {"INPUT": "wells.gpkg", "VALUE": "zinc"}
    tries = (sites, "parcels.gpkg"), (query, "sites.gpkg"), (embedded, "sites.gpkg")
    return [run("points", given | {"TARGETS": e.id(), "OUTPUT": path}) for e, path in tries]


def with_expressions(parameters):
    """Leave fields empty as the modeller does."""
    empty = {name: core.QgsProperty.fromExpression("NULL") for name in ("LOWEST", "HIGHEST")}
    return run("validate", parameters | empty | {"UNCOVERED": ""})


def changed_raster(parameters):
    """Give a covariate its CRS in QGIS alone."""
    layer = core.QgsRasterLayer("slope.tif", "slope=steepness")
    layer.setCrs(core.QgsCoordinateReferenceSystem("EPSG:32618"))
    core.QgsProject.instance().addMapLayer(layer)
    return run("raster", parameters | {"COVARIATES": [layer.id()]})


def hourly(parameters):
    """Run on a scratch layer whose field holds dates with times."""
    layer = core.QgsVectorLayer(
        "Point?crs=EPSG:32618&field=zinc:double&field=when:datetime", "", "memory"
    )
    for old in core.QgsVectorLayer("hours.gpkg").getFeatures():
        feature = core.QgsFeature(layer.fields())
        feature.setGeometry(old.geometry())
        feature.setAttributes([old["zinc"], QDateTime(QDate(2024, 5, 1), QTime(old["hour"], 0))])
        layer.dataProvider().addFeature(feature)
    core.QgsProject.instance().addMapLayer(layer)
    return run("points", parameters | {"INPUT": layer.id()})


def in_model():
    """Feed another algorithm's temporary output to ours, in the modeller."""
    fixed = core.QgsProcessingModelChildParameterSource.fromStaticValue
    model = core.QgsProcessingModelAlgorithm("model", "tests")
    first = core.QgsProcessingModelChildAlgorithm("native:extractbyexpression")
    first.addParameterSources("INPUT", [fixed("wells.gpkg")])
    first.addParameterSources("EXPRESSION", [fixed("zinc > 45")])
    source = core.QgsProcessingModelChildParameterSource.fromChildOutput
    second = core.QgsProcessingModelChildAlgorithm("geoconformal:raster")
    second.setChildId("second")
    second.addParameterSources("INPUT", [source(model.addChildAlgorithm(first), "OUTPUT")])
    second.addParameterSources("VALUE", [fixed("zinc")])
    output = core.QgsProcessingModelOutput("map")
    output.setChildId("second")
    output.setChildOutputName("OUTPUT")
    second.setModelOutputs({"map": output})
    model.addChildAlgorithm(second)
    model.updateDestinationParameters()
    (name,) = (each.name() for each in model.destinationParameterDefinitions())
    target = core.QgsProcessingOutputLayerDefinition("map.tif", core.QgsProject.instance())
    return run(model, {name: target})


def dialogs():
    """What each dialog asks for."""
    provider = core.QgsApplication.processingRegistry().providerById("geoconformal")
    optional = core.QgsProcessingParameterDefinition.Flag.FlagOptional
    found = {}
    for algorithm in provider.algorithms():
        fields = [each for each in algorithm.parameterDefinitions() if not each.isDestination()]
        assert algorithm.shortHelpString()
        assert all(each.help() for each in fields)
        found[algorithm.name()] = [
            e.name() for e in fields if not e.flags() & optional and e.defaultValue() is None
        ]
    utils.unloadPlugin(PLUGIN)
    assert core.QgsApplication.processingRegistry().providerById("geoconformal") is None
    return found


if __name__ == "__main__":
    plugins, function, arguments = json.loads(sys.argv[1])
    application = core.QgsApplication([], False)
    application.initQgis()
    utils.plugin_paths = [f"{core.QgsApplication.pkgDataPath()}/python/plugins", plugins]
    sys.path += utils.plugin_paths
    from processing.core.Processing import Processing

    Processing.initialize()
    utils.updateAvailablePlugins()
    assert utils.loadPlugin(PLUGIN)
    assert utils.startProcessingPlugin(PLUGIN)
    print(json.dumps(globals()[function](*arguments), default=str), flush=True)
