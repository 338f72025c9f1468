"""Packing the QGIS plugin into the zip file that QGIS installs."""

import json
import sys
import zipfile
from importlib import resources

from geoconformal.cli.dialogs import dialogs
from geoconformal.errors import InputError
from geoconformal.version import __version__

# QGIS imports the plugin by this name, which must not be the library's own.
_FOLDER = "geoconformal_processing"


def write_plugin(path: str, overwrite: bool) -> str:
    """Write the plugin, with this interpreter, this version and the dialogs in it."""
    from geoconformal.write.staging import output_path, publishing, staged

    if not path.lower().endswith(".zip"):
        raise InputError(f"QGIS installs plugins from zip files, so end {path} in .zip.")
    source = resources.files("geoconformal") / "qgis"
    files = {each.name: each.read_bytes() for each in source.iterdir() if each.is_file()}
    files["metadata.txt"] += f"version={__version__}\n".encode()
    # A virtual environment's interpreter is a link, and only under this name has its packages.
    packed = {"python": sys.executable, "version": __version__, "dialogs": dialogs()}
    files["packed.json"] = json.dumps(packed).encode()
    with (
        publishing(overwrite),
        staged(output_path(path, overwrite)) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name, content in sorted(files.items()):
            archive.writestr(f"{_FOLDER}/{name}", content)
    return path
