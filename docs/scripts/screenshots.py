"""Install the plugin in a real QGIS window, use its dialogs, and photograph them.

refresh.py has QGIS run this.
"""

import os
import time
import traceback
from pathlib import Path

import processing
import pyplugin_installer
from qgis.core import QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QToolBar
from qgis.utils import iface


def wait(seconds, until=lambda: False):
    end = time.monotonic() + seconds
    while time.monotonic() < end and not until():
        QApplication.processEvents()
        time.sleep(0.02)


def run_dialog(name, parameters, picture=None):
    """Fill in a dialog, press Run, and return the layer that it loads."""
    before = set(QgsProject.instance().mapLayers())
    dialog = processing.createAlgorithmDialog(f"geoconformal:{name}", parameters)
    dialog.show()
    dialog.resize(900, 700)
    wait(1)
    if picture:
        dialog.grab().save(picture)
    dialog.runButton().click()
    wait(120, lambda: len(QgsProject.instance().mapLayers()) > len(before))
    dialog.close()
    (key,) = set(QgsProject.instance().mapLayers()) - before
    return QgsProject.instance().mapLayer(key)


def hide(*layers):
    for layer in layers:
        node = QgsProject.instance().layerTreeRoot().findLayer(layer)
        node.setItemVisibilityChecked(False)
        node.setExpanded(False)


def show_only(*names):
    window = iface.mainWindow()
    for part in window.findChildren(QToolBar) + window.findChildren(QDockWidget):
        if part.parent() is window:
            part.setVisible(part.objectName() in names)


def photograph(layer, picture):
    iface.messageBar().clearWidgets()
    show_only("Layers", "ProcessingToolbox")
    iface.layerTreeView().expand(iface.layerTreeView().model().index(0, 0))
    wait(0.5)
    extent = layer.extent()
    extent.scale(1.05)
    iface.mapCanvas().setExtent(extent)
    iface.mapCanvas().refresh()
    wait(2)
    iface.mainWindow().grab().save(picture)


def main():
    pyplugin_installer.instance().installFromZipFile(str(Path("geoconformal.zip").absolute()))
    window = iface.mainWindow()
    show_only("Layers", "ProcessingToolbox")
    window.statusBar().hide()
    window.resize(1150, 560)
    toolbox = window.findChild(QDockWidget, "ProcessingToolbox")
    toolbox.searchBox.setValue("geoconformal")
    window.resizeDocks([window.findChild(QDockWidget, "Layers"), toolbox], [240, 230], 1)

    address = Path("data/lab.csv").absolute().as_uri()
    lab = QgsVectorLayer(
        f"{address}?xField=easting&yField=northing&crs=EPSG:32631", "lab", "delimitedtext"
    )
    lab.setSubsetString("analyte = 'lead'")
    parcels = QgsVectorLayer("data/parcels.geojson", "parcels")
    QgsProject.instance().addMapLayers([parcels, lab])
    hide(lab, parcels)
    lead = {"INPUT": lab, "VALUE": "result"}
    raster = run_dialog("raster", lead | {"MASK": parcels}, "qgis-dialog.png")
    missed = run_dialog("validate", lead)
    photograph(raster, "qgis-map.png")
    hide(raster, missed)
    photograph(run_dialog("zones", lead | {"ZONES": parcels}), "qgis-zones.png")


def main_then_quit():
    try:
        main()
    except Exception:
        os.write(2, traceback.format_exc().encode())
        os._exit(1)
    os._exit(0)  # QGIS would ask whether to save the project.


QTimer.singleShot(2000, main_then_quit)
