"""The container of a model file gives back any document."""

from pathlib import Path

import numpy as np
import pytest

from geoconformal.storage.archive import read_archive, write_archive
from geoconformal.write.staging import publishing


@pytest.mark.parametrize(
    "mapping",
    [
        {"array": 0},
        {"array": "a column", "other": 1},
        {"index": (1, 2), "name": "a"},
        {"index": 1, "name": "a", "other": 2},
        {"pairs of a mapping": (("a", 1),)},
        {1: "number", "1": "text", None: {"array": 0}, (1, 2): "pair"},
    ],
    ids=str,
)
def test_any_name_may_be_a_key(mapping):
    with publishing(overwrite=False):
        write_archive({"values": np.arange(3), "mapping": mapping}, Path("model").resolve())
    back = read_archive(Path("model"))
    assert (back["values"].tolist(), back["mapping"]) == ([0, 1, 2], mapping)
