"""The QGIS styles that outputs carry."""
