"""Fast tests of the characters in a long column of text, made on its bytes."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from geoconformal.common.arrays import Bools, Ints

_COMMA_TO_POINT = np.uint8(ord(".") - ord(","))


class Spelling:
    """A view of the bytes of some strings. A regular expression takes twenty times as long.

    It works chunk by chunk, since getting fresh memory for a whole column costs more than the work.
    """

    def __init__(self, text: Any) -> None:
        self.array = pa.chunked_array(pa.array(text).cast(pa.large_string()))
        self._chunks = [_Chunk(each) for each in self.array.chunks if len(each)]
        self._seen: dict[int, Any] = {}

    @cached_property
    def lengths(self) -> Ints:
        """Each string's number of bytes."""
        return np.concatenate([np.zeros(0, int), *(np.diff(each.edges) for each in self._chunks)])

    def has(self, position: int, character: str) -> Bools:
        """Which strings have this ASCII character at a position; −1 is the last."""
        return np.asarray(self._byte(position) == ord(character))

    def has_digit(self, position: int) -> Bools:
        """Which strings have a digit at a position."""
        return np.asarray(self._byte(position) - ord("0") < 10)  # Lower bytes wrap round.

    def holds(self, character: str) -> bool:
        """Whether any string has this ASCII character."""
        return any(np.any(each.bytes == ord(character)) for each in self._chunks)

    def floats(self, decimal: str) -> Any:
        """The strings as numbers with this decimal mark. It raises `ArrowInvalid` if one is not."""
        out, start = np.empty(len(self.array)), 0
        for chunk in self._chunks:
            text = chunk.with_points() if decimal == "," else chunk.array
            out[start : start + len(text)] = text.cast(pa.float64()).to_numpy(False)
            start += len(text)
        return out

    def _byte(self, position: int) -> Any:
        if position not in self._seen:
            found = (each.byte(position) for each in self._chunks)
            self._seen[position] = np.concatenate([np.zeros(0, np.uint8), *found])
        return self._seen[position]


class _Chunk:
    """Strings whose bytes follow each other in memory."""

    def __init__(self, array: Any) -> None:
        _, offsets, data = array.buffers()
        self.array, self._data = array, np.frombuffer(data or b"\0", np.uint8)
        self.edges = np.frombuffer(offsets, np.int64)[array.offset :][: len(array) + 1]
        self.bytes = self._data[self.edges[0] : self.edges[-1]]

    def byte(self, position: int) -> Any:
        """Each string's byte at a position, or 0 if it is too short."""
        starts, stops = self.edges[:-1], self.edges[1:]
        places = (starts if position >= 0 else stops) + position
        return self._data.take(places, mode="clip") * ((places >= starts) & (places < stops))

    def with_points(self) -> Any:
        """The strings with a point in place of each comma."""
        array, data = self.array, self._data + (self._data == ord(",")) * _COMMA_TO_POINT
        buffers = [*array.buffers()[:2], pa.py_buffer(data)]
        return pa.Array.from_buffers(array.type, len(array), buffers, offset=array.offset)
