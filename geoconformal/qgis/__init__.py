"""The QGIS plugin, which `geoconformal qgis-plugin` packs into a zip file.

It runs in QGIS's own Python, which may be as old as 3.8. It imports nothing from the library, whose
GDAL cannot share a process with QGIS's, and runs the command line instead.
"""


def classFactory(iface: object) -> object:
    """The plugin. QGIS calls this."""
    from .provider import Plugin

    return Plugin()
