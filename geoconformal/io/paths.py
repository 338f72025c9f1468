"""Input files: finding them, choosing a layer, and listing them so that none is replaced."""

import os
from dataclasses import dataclass
from pathlib import Path

from geoconformal.common import checks
from geoconformal.errors import InputError, MissingFileError
from geoconformal.notices import Option

PathLike = str | os.PathLike[str]

_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".qpj", ".sbn", ".sbx", ".shp.xml")


@dataclass(frozen=True)
class Source:
    """A path with the options for reading it, where a call takes only the path."""

    path: str
    layer: str | None = None
    crs: str | None = None

    def __fspath__(self) -> str:
        return self.path


def input_path(path: PathLike) -> Path:
    """The path of a file that exists."""
    found = Path(path).expanduser()
    if not found.exists():
        others = (
            [p.name for p in found.parent.glob(f"*{found.suffix}")]
            if found.suffix.isascii() and found.suffix[1:].isalnum()
            else []
        )
        hint = checks.suggestions(found.name, sorted(others)) if others else "Check the path."
        raise MissingFileError(f"There is no file {found}. {hint}")
    return found


def input_files(*inputs: object, layer: str | None = None) -> tuple[str, ...]:
    """The files behind paths, open rasters and DataArrays, so that no output replaces them.

    The `layer` that was read is listed as if it lay inside its file.
    """
    names = []
    for each in inputs:
        if isinstance(each, str | os.PathLike):
            names.append(os.fspath(each))
        elif isinstance(each, dict | tuple):
            names += input_files(*(each.values() if isinstance(each, dict) else each[:1]))
        elif hasattr(type(each), "read_masks"):
            names.append(getattr(each, "name", ""))
        elif hasattr(type(each), "dims"):
            names.append(getattr(each, "encoding", {}).get("source", ""))
    paths = [Path(name).expanduser().resolve() for name in names if name]
    paths += [path / layer.casefold() for path in paths if layer]
    for path in list(paths):  # GDAL opens a Shapefile by its folder, or by any of its parts.
        for shapes in path.glob("*.shp") if path.is_dir() else [path.with_suffix(".shp")]:
            if path.is_dir() or path in (shapes, *shapefile_parts(shapes)):
                paths += [shapes, *shapefile_parts(shapes)]
    return tuple(map(str, paths))


def choose_layer(names: list[str], layer: str | None, path: Path, role: str) -> str:
    """The layer or sheet that was asked for, or the only one."""
    if layer is not None:
        return checks.choice(f"layer of {path.name}:", layer, names)
    if len(names) != 1:
        raise InputError(
            f"{path.name} has {len(names)} layers: {', '.join(map(repr, names))}. Choose one with ",
            Option("layer", of=role, python="geopandas.read_file(path, layer=...)" if role else ""),
            ".",
        )
    return names[0]


def shapefile_parts(path: Path) -> list[Path]:
    """The other files of a Shapefile."""
    suffixes = _SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else ()
    return [path.with_suffix(suffix) for suffix in suffixes]
