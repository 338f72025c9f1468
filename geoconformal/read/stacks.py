"""Covariates as analysts have them: files of several bands, folders, lists and Datasets."""

import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import rasterio

from geoconformal.common.columns import as_list, format_entry, matching
from geoconformal.common.text import folded
from geoconformal.errors import InputError, Option
from geoconformal.read.formats.arrays import RASTER_SUFFIXES
from geoconformal.read.formats.rasters import alpha_bands, is_dataset, open_raster
from geoconformal.read.formats.variables import is_netcdf, is_xarray, open_netcdf
from geoconformal.read.inputs import input_files, note_inputs
from geoconformal.read.paths import input_path

_SUFFIXES = {*RASTER_SUFFIXES, ".vrt", ".asc", ".nc", ".grd", ".rst", ".map"}
_BAND_DIMENSIONS = "band", "bands", "variable", "layer"


class Band(NamedTuple):
    """One band of a file or of an open dataset, by its number."""

    source: Any
    number: int


class _Layer(NamedTuple):
    """One raster of a stack, and what it may be called."""

    source: Any
    stem: str  # its file's name, or the name that the user gave the stack
    description: str = ""
    number: str = ""  # if its file has several bands

    @property
    def long_name(self) -> str:
        return "_".join(filter(None, [self.stem, self.description or self.number]))


def is_stack(entry: object) -> bool:
    """Whether an entry of `covariates` is rasters. A bare word is taken for a column's name."""
    if not isinstance(entry, str):
        return (
            isinstance(entry, os.PathLike | rasterio.Band) or is_xarray(entry) or is_dataset(entry)
        )
    path = os.path.expanduser(entry)  # noqa: PTH111  (pathlib raises on an impossible name.)
    has_folder = (os.sep in entry or "/" in entry) and os.path.exists(path)  # noqa: PTH110
    return has_folder or entry.endswith("/") or Path(entry).suffix.lower() in _SUFFIXES


def by_name(given: Any) -> tuple[dict[Any, Any], set[Any]]:
    """Each covariate's source by its name, with None for a column; and the names from stacks."""
    if given is None or is_stack(given):
        given = [] if given is None else [given]
    if isinstance(given, pd.DataFrame):
        raise InputError(f"Give the names of columns as {Option('covariates')}, and not a frame.")
    pairs = given.items() if isinstance(given, Mapping) else [(e, None) for e in as_list(given)]
    sources, stacked = {}, list[_Layer]()
    for name, source in pairs:
        if source is None and is_stack(name):
            stacked += _layers(name)
        elif not is_stack(source) or len(layers := _layers(source)) == 1:
            sources[name] = source if not is_stack(source) else layers[0].source
        elif own := [each for each in layers if matching([each.description], name)]:
            sources[name] = own[0].source
        else:
            names = (
                each._replace(
                    stem=str(name), description=each.description or each.stem * (not each.number)
                )
                for each in layers
            )
            stacked += [_Layer(each.source, each.long_name) for each in names]
    # Programs write descriptions such as "Band 1", which say nothing if several files have them.
    counts = Counter(folded(each.description) for each in stacked)
    named = set(sources)
    for layer in stacked:
        is_telling = layer.description and counts[folded(layer.description)] == 1
        name = layer.description if is_telling else layer.long_name
        if matching(sources, name) and layer.number:
            name = f"{layer.stem}_{layer.number}"
        if matching(sources, name):
            raise InputError(
                f"Two covariates would be called {name!r}. Rename one, or leave it out."
            )
        sources[name] = layer.source
    return sources, sources.keys() - named


def _layers(stack: Any) -> list[_Layer]:
    """The single rasters of a folder, a file, an open dataset or an xarray object."""
    if is_xarray(stack):
        return _of_arrays(stack, Path(stack.encoding.get("source") or "band").stem)
    if isinstance(stack, rasterio.Band):
        return [each for each in _layers(stack.ds) if each.source.number == stack.bidx]
    path = Path(stack.name) if is_dataset(stack) else input_path(stack)
    if path.is_dir() and not (path / "hdr.adf").exists():  # Esri's grids are folders.
        return _of_folder(path)
    if not is_dataset(stack) and is_netcdf(path):
        note_inputs(input_files(path))
        with open_netcdf(path) as dataset:  # It opens the file again whenever it needs some cells.
            return _of_arrays(dataset, path.stem)
    if not is_dataset(stack) and path.suffix.lower() not in _SUFFIXES:
        return [_Layer(stack, path.stem)]
    with open_raster(stack) as dataset:
        numbers = [each for each in dataset.indexes if each not in alpha_bands(dataset)] or [1]
        texts = [*dataset.descriptions, None]
    return [
        _Layer(Band(stack, k), path.stem, texts[k - 1] or "", str(k) * (len(numbers) > 1))
        for k in numbers
    ]


def _of_folder(folder: Path) -> list[_Layer]:
    files = [
        e for e in sorted(folder.iterdir()) if e.suffix.lower() in _SUFFIXES and e.name[0] != "."
    ]
    # A VRT's sources are in it already.
    parts = {
        Path(path) for e in files if e.suffix.lower() == ".vrt" for path, _ in input_files(e)[1:]
    }
    stacks = [_layers(each) for each in files if each.resolve() not in parts]
    # An earlier map of the value was fitted to these very samples, and would seem to predict them.
    results = {"width", "prediction"}
    stacks = [each for each in stacks if not results <= {layer.description for layer in each}]
    if not stacks:
        raise InputError(
            f"The folder {folder} holds no rasters of covariates. Their names end in "
            f"{', '.join(sorted(_SUFFIXES))}; list any others one by one."
        )
    return [layer for each in stacks for layer in each]


def _of_arrays(data: Any, stem: str) -> list[_Layer]:
    if hasattr(data, "data_vars"):
        names = [k for k, e in data.data_vars.items() if e.ndim > 1 and e.dtype.kind in "biuf"]
        names = [k for k in names if not str(k).endswith(("_bnds", "_bounds"))]
        if not names:
            raise InputError(f"The Dataset for {Option('covariates')} has no variable on a grid.")
        layers = [layer for name in names for layer in _of_arrays(data[name], stem)]
        # A cube needs its Dataset, which may hold the bounds of its dates.
        return [e._replace(source=data) if len(layers) == 1 else e for e in layers]
    name = (
        "" if data.name in (None, "band_data", "__xarray_dataarray_variable__") else str(data.name)
    )
    listed = data.attrs.get("long_name", ())
    dimension = next((e for e in _BAND_DIMENSIONS if data.sizes.get(e, 0) > 1), None)
    if dimension is None:
        return [_Layer(data, stem, name or (listed if isinstance(listed, str) else ""))]
    layers = []
    for position, label in enumerate(data[dimension].to_numpy().tolist()):
        description = label if isinstance(label, str) else ""
        if isinstance(label, int) and not isinstance(listed, str) and 0 < label <= len(listed):
            description = listed[label - 1]
        layers.append(
            _Layer(data.isel({dimension: position}), name or stem, description, format_entry(label))
        )
    return layers
