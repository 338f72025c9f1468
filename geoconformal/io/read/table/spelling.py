"""Fast tests of the characters in a long column of text, made on its bytes."""

from typing import Any

import numpy as np
import pyarrow as pa

from geoconformal.common.arrays import Bools, Ints


class Spelling:
    """A view of the bytes of some strings. A regular expression takes twenty times as long."""

    def __init__(self, text: Any) -> None:
        array = pa.array(text).cast(pa.large_string())
        self.array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        _, offsets, data = self.array.buffers()
        edges = np.frombuffer(offsets or bytes(8), np.int64)[self.array.offset :][: len(array) + 1]
        self._bytes = np.frombuffer(data or b"\0", np.uint8)
        self._starts, self._stops = edges[:-1], edges[1:]
        self.lengths: Ints = self._stops - self._starts
        self._shortest = int(self.lengths.min()) if len(self.lengths) else 0
        self._seen: dict[int, Any] = {}

    def has(self, position: int, character: str) -> Bools:
        """Which strings have this ASCII character at a position; −1 is the last."""
        return np.asarray(self._byte(position) == ord(character))

    def has_digit(self, position: int) -> Bools:
        """Which strings have a digit at a position."""
        return np.asarray(self._byte(position) - ord("0") < 10)  # Lower bytes wrap round.

    def holds(self, character: str) -> bool:
        """Whether any string has this ASCII character."""
        used = slice(self._starts[0], self._stops[-1]) if len(self._starts) else slice(0)
        return bool(np.any(self._bytes[used] == ord(character)))

    def replaced(self, old: str, new: str) -> Any:
        """The strings with one ASCII character in place of another."""
        change = np.uint8((ord(new) - ord(old)) % 256)
        data = pa.py_buffer(self._bytes + (self._bytes == ord(old)) * change)
        buffers = [*self.array.buffers()[:2], data]
        return pa.Array.from_buffers(
            self.array.type, len(self.array), buffers, offset=self.array.offset
        )

    def _byte(self, position: int) -> Any:
        """Each string's byte at a position, or 0 if it is too short."""
        if position not in self._seen:
            edges, needed = (
                (self._starts, position + 1) if position >= 0 else (self._stops, -position)
            )
            found = self._bytes.take(edges + position if position else edges, mode="clip")
            self._seen[position] = (
                found if needed <= self._shortest else found * (self.lengths >= needed)
            )
        return self._seen[position]
