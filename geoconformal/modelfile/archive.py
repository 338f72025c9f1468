"""The container of a model file: a zip of `model.json` and plain .npy arrays.

Reading one runs no code. What the JSON holds is up to the file's format version.
"""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.errors import InputError
from geoconformal.io.atomic import staged
from geoconformal.methods.base import State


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
        document: State = _decode(json.loads(archive.read("model.json")), archive)
    return document


def _encode(value: Any, arrays: dict[int, Any]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) is dict:
        return {key: _encode(item, arrays) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray) and value.dtype != object:
        arrays.setdefault(id(value), value)
        return {"array": list(arrays).index(id(value))}
    if isinstance(value, pd.DataFrame):
        # Only the rows' labels: the user's other columns are no part of the model.
        labels = value.index.to_flat_index().to_numpy()
        labels = labels.astype(str) if labels.dtype == object else labels
        return {"index": _encode(labels, arrays), "name": _encode(value.index.name, arrays)}
    raise InputError(
        f"This model holds your own code ({getattr(value, '__name__', type(value).__name__)}), and "
        "a model file holds only data. Store it with pickle instead, and load only pickles that "
        "you trust; or add the regressor's out-of-fold prediction to the data as a covariate."
    )


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    match node:
        case list():
            return tuple(_decode(item, archive) for item in node)
        case {"array": number}:
            with archive.open(f"{number}.npy") as entry:
                return np.lib.format.read_array(entry, allow_pickle=False)
        case {"index": labels, "name": name}:
            index = pd.Index(_decode(labels, archive), name=_decode(name, archive))
            return pd.DataFrame(index=index)
        case dict():
            return {key: _decode(item, archive) for key, item in node.items()}
    return node
