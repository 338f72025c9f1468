"""The files that a result comes from, which no output may replace."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import rasterio

from geoconformal.common.hidden_paths import InputFile
from geoconformal.errors import InputError
from geoconformal.read.formats.arrays import may_be_raster
from geoconformal.read.formats.rasters import dataset_files, is_dataset, open_raster
from geoconformal.read.formats.variables import is_xarray
from geoconformal.read.paths import layer_of, shapefile_parts

_noted: ContextVar[list[InputFile]] = ContextVar("inputs")


@contextmanager
def noting_inputs() -> Iterator[list[InputFile]]:
    """A list that collects the files of every input that is opened in the block."""
    token = _noted.set([])
    try:
        yield _noted.get()
    finally:
        _noted.reset(token)


def note_inputs(files: Iterable[InputFile]) -> None:
    """Add files to that list, if one is being collected."""
    _noted.get([]).extend(files)


def input_files(*inputs: Any, layer: str | None = None) -> tuple[InputFile, ...]:
    """The files behind paths, open rasters and xarray objects. A raster's path is opened to ask."""
    found: list[InputFile] = []
    for each in (e.ds if isinstance(e, rasterio.Band) else e for e in inputs):
        if is_xarray(each):
            parts = [each, *getattr(each, "data_vars", {}).values()]
            found += input_files(*dict.fromkeys(part.encoding.get("source") for part in parts))
        elif is_dataset(each) and not each.closed:
            found += [(str(path), None) for path in dataset_files(each)]
        elif isinstance(each, str | os.PathLike) and os.fspath(each):
            found += files_of(path := Path(each).expanduser(), layer_of(each) or layer)
            if may_be_raster(path):
                with suppress(InputError), open_raster(path) as dataset:
                    found += input_files(dataset)[1:]
    return tuple(dict.fromkeys(found))


def files_of(path: Path, layer: str | None) -> list[InputFile]:
    """A file with the parts of its Shapefile, or the sources of its vector VRT."""
    path = path.resolve()
    # GDAL opens a Shapefile by its folder, or by any of its parts.
    shapes = list(path.glob("*.shp")) if path.is_dir() else [path.with_suffix(".shp")]
    others = [part for each in shapes for part in (each, *shapefile_parts(each))]
    others = others if path.is_dir() or path in others else []
    if path.suffix.lower() == ".vrt":
        with suppress(OSError, ElementTree.ParseError):  # Reading it will say what is wrong.
            names = [node.text or "" for node in ElementTree.parse(path).iter("SrcDataSource")]
            others = [(path.parent / name.strip()).resolve() for name in names]
            plain = [each for each in others if each.suffix.lower() != ".vrt"]
            others += [Path(part) for each in plain for part, _ in files_of(each, None)]
    return [(str(path), layer), *((str(each), None) for each in others if each != path)]
