"""A look at the bytes of Arrow's text, which rules out most cells far faster than a pattern can."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa


def chunks(cells: pa.Array | pa.ChunkedArray) -> Iterator[pa.Array]:
    yield from filter(len, cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells])


class CellBytes:
    """The bytes of an array of text. The first and the last byte of an empty cell are arbitrary."""

    def __init__(self, cells: pa.Array) -> None:
        _, offsets, data = cells.buffers()
        offset_type = np.int64 if cells.type == pa.large_string() else np.int32
        ends: np.ndarray = np.frombuffer(offsets, offset_type, cells.offset + len(cells) + 1)
        self._ends = ends[cells.offset :]
        self._data = np.frombuffer(data or b"\0", np.uint8)

    def joined(self) -> bytes:
        return self._data[self._ends[0] : self._ends[-1]].tobytes()

    def replaced(self, old: bytes, new: bytes) -> pa.Array:
        """The cells with one byte in place of another."""
        ends = pa.py_buffer((self._ends - self._ends[0]).astype(np.int64))
        data = pa.py_buffer(self.joined().translate(bytes.maketrans(old, new)))
        return pa.Array.from_buffers(pa.large_string(), len(self._ends) - 1, [None, ends, data])

    def lengths(self) -> np.ndarray:
        return self._ends[1:] - self._ends[:-1]

    def first(self) -> np.ndarray:
        return self._data.take(self._ends[:-1], mode="clip")

    def last(self) -> np.ndarray:
        return self._data.take(self._ends[1:] - 1, mode="clip")

    def ends_in_digit(self) -> np.ndarray:
        last = self.last()
        return (last >= ord("0")) & (last <= ord("9")) & (self.lengths() > 0)
