"""The container of a model file: a zip of `model.json` and plain .npy arrays.

Reading one runs no code. What the JSON holds is up to the file's format version.
"""

import json
import math
import zipfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from geoconformal.errors import InputError
from geoconformal.write.staging import staged

State = dict[str, Any]
"""Plain data under names: numbers, text, arrays, tuples and further such mappings."""

MOST_JSON_BYTES = 16 * 2**20
MOST_BYTES = 32 * 2**30
# The compression that we write never gets past about 230. Small files are not held to this.
MOST_EXPANSION, _ALWAYS_ALLOWED_BYTES = 300, 32 * 2**20
# In the JSON, a mapping with exactly these keys stands for an array, a frame or a list of pairs.
# A real mapping that would pass for one, or has keys that JSON cannot hold, is stored as pairs.
_PAIRS = "pairs of a mapping"
_TAGS = {"array"}, {"index", "name"}, {_PAIRS}


class TooLargeError(Exception):
    """An archive that is past one of the limits."""


def is_model_file(path: Path) -> bool:
    """Whether the file starts as a model file does, even if it is cut short."""
    if not path.is_file():
        return False
    with path.open("rb") as handle:
        start = handle.read(40)
    return start.startswith(b"PK") and start.endswith(b"model.json")


def write_archive(document: State, target: Path) -> None:
    """Write a document, with each of its arrays as an entry of its own."""
    arrays: dict[int, Any] = {}
    text = json.dumps(_encode(document, arrays), indent=1)
    try:
        _check_sizes(len(text), sum(array.nbytes for array in arrays.values()))
    except TooLargeError as error:
        raise InputError(f"The model is too large for a file: {error}. Use pickle.") from error
    with (
        staged(target) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("model.json", text)
        for number, array in enumerate(arrays.values()):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as entry:
                np.save(entry, array, allow_pickle=False)


def read_archive(path: Path) -> State:
    """The document in a file. Lists come back as tuples."""
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
        if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
            raise ValueError("it has an unknown kind of compression")
        size, json_size = sum(e.file_size for e in entries), archive.getinfo("model.json").file_size
        _check_sizes(json_size, size)
        if size > max(MOST_EXPANSION * path.stat().st_size, _ALWAYS_ALLOWED_BYTES):
            raise TooLargeError(f"it unpacks to over {MOST_EXPANSION} times its size")
        with archive.open("model.json") as entry:
            tree = json.loads(entry.read(json_size + 1))
        document: State = _decode(tree, cache(partial(_read_array, archive)))
    return document


def _check_sizes(json_bytes: int, all_bytes: int) -> None:
    if json_bytes > MOST_JSON_BYTES:
        raise TooLargeError(f"its description is over the limit of {MOST_JSON_BYTES // 2**20} MiB")
    if all_bytes > MOST_BYTES:
        raise TooLargeError(f"its arrays are over the limit of {MOST_BYTES // 2**30} GiB")


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    """An array, which must hold what its header declares before any memory is set aside for it."""
    with archive.open(name) as entry:
        old = npy.read_magic(entry) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(entry)
        stored = archive.getinfo(name).file_size - entry.tell()
        if dtype.kind not in "biufmMU" or math.prod(shape) * max(dtype.itemsize, 1) != stored:
            raise ValueError(f"{name} does not hold what it declares")
        entry.seek(0)
        return npy.read_array(entry, allow_pickle=False)


def _encode(value: Any, arrays: dict[int, Any]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) is dict:
        if value.keys() in _TAGS or not all(isinstance(key, str) for key in value):
            return {_PAIRS: _encode(list(value.items()), arrays)}
        return {key: _encode(item, arrays) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray) and value.dtype != object:
        arrays.setdefault(id(value), value)
        return {"array": list(arrays).index(id(value))}
    if isinstance(value, pd.DataFrame):
        # Only the rows' labels: the user's other columns are no part of the model.
        labels = value.index.to_flat_index().to_numpy()
        labels = np.array(list(map(str, labels)), str) if labels.dtype == object else labels
        return {"index": _encode(labels, arrays), "name": _encode(value.index.name, arrays)}
    raise InputError(
        f"This model holds your own code ({getattr(value, '__name__', type(value).__name__)}), and "
        "a model file holds only data. Store it with pickle instead, and load only pickles that "
        "you trust; or add the regressor's out-of-fold prediction to the data as a covariate."
    )


def _decode(node: Any, arrays: Callable[[str], Any]) -> Any:
    match node:
        case list():
            return tuple(_decode(item, arrays) for item in node)
        case dict() if node.keys() not in _TAGS:
            return {key: _decode(item, arrays) for key, item in node.items()}
        case {"array": number}:
            return arrays(f"{number}.npy")
        case {"index": labels, "name": name}:
            index = pd.Index(_decode(labels, arrays), name=_decode(name, arrays))
            return pd.DataFrame(index=index)
        case dict():
            return dict(_decode(node[_PAIRS], arrays))
    return node
