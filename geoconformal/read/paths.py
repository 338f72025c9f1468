"""The paths of input files, and the choice of a layer in them."""

import glob
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from geoconformal.common import checks
from geoconformal.errors import InputError, MissingFileError, Option

PathLike = str | os.PathLike[str]


_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".qpj", ".sbn", ".sbx", ".shp.xml")


@dataclass(frozen=True)
class Source:
    """A path that carries a layer and a CRS, for arguments that have no options of their own."""

    path: str
    layer: str | None = None
    crs: str | None = None

    def __fspath__(self) -> str:
        return self.path


def layer_of(data: object) -> str | None:
    """The layer of a `Source`; None for anything else."""
    return data.layer if isinstance(data, Source) else None


def input_path(path: PathLike) -> Path:
    """Check that an input exists, and return its path with ~ expanded."""
    found = Path(path).expanduser()
    if not os.path.exists(found):  # noqa: PTH110  (Path.exists raises on an impossible name.)
        others = (
            [p.name for p in found.parent.glob(f"*{found.suffix}")]
            if found.suffix.isascii() and found.suffix[1:].isalnum()
            else []
        )
        hint = checks.suggestions(found.name, sorted(others)) if others else "Check the path."
        raise MissingFileError(f"There is no file {found}. {hint}")
    return found


def is_plain(path: Path) -> bool:
    """Whether the path is free of the characters that pyogrio would parse as URL syntax."""
    return not any(character in str(path.absolute()) for character in "!;?\t\r\n")


@contextmanager
def plain_path(path: Path) -> Iterator[Path]:
    """Yield a path that pyogrio reads correctly: the file's own, or a temporary link or copy."""
    if is_plain(path):
        yield path.absolute()
        return
    with tempfile.TemporaryDirectory(prefix="geoconformal-") as folder:
        stem = re.sub(r"\W", "_", path.stem)
        # The other parts of a Shapefile share its name.
        for part in path.parent.glob(f"{glob.escape(path.stem)}*"):
            ending = part.name.removeprefix(path.stem)
            if part == path or ending.startswith("."):
                link = Path(folder, stem + ending)
                try:
                    link.symlink_to(part.absolute(), part.is_dir())
                except OSError:  # On Windows few users may make links.
                    (shutil.copytree if part.is_dir() else shutil.copyfile)(part, link)
        yield Path(folder, stem + path.suffix)


def layer_option(of: str) -> Option:
    """The option that a message names for choosing the layer of an input."""
    in_python = {
        "": "",
        "zones": "",
        "raster": "rasterio.open(path, TABLE=...)",
    }.get(of, "geopandas.read_file(path, layer=...)")
    # The shell has no such flag for a covariate or a grid.
    return Option("" if of == "raster" else "layer", of=of, python=in_python)


def choose_layer(names: list[str], layer: str | None, path: Path, of: str) -> str:
    """The layer or sheet that was asked for, or the only one."""
    if layer is not None:
        alike = [name for name in names if name.casefold() == str(layer).casefold()]
        return checks.choice(
            f"layer of {path.name}:", alike[0] if len(alike) == 1 else layer, names
        )
    if len(names) != 1:
        raise InputError(
            f"{path.name} has {len(names)} layers: {', '.join(map(repr, names))}. Choose one with "
            f"{layer_option(of)}."
        )
    return names[0]


def shapefile_parts(path: Path) -> list[Path]:
    """The paths that a Shapefile's other parts would have; empty for any other format."""
    suffixes = _SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else ()
    return [path.with_suffix(suffix) for suffix in suffixes]
