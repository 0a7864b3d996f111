"""Converts other sample layouts to one stream of I, Q pairs."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np

Read = Callable[[int], bytes]
"""Returns the given number of bytes, or fewer at the end of the file."""
_PIECE = 2**16
"""The number of values that are converted at a time."""


def as_stream(pieces: Iterable[bytes]) -> IO[bytes]:
    return io.BufferedReader(_Pieces(iter(pieces)))


def reading_from(file: IO[bytes], offset: int) -> Read:
    """Return a read function that has its own file position."""

    def read(size: int) -> bytes:
        nonlocal offset
        offset += len(data := os.pread(file.fileno(), size, offset))
        return data

    return read


def between_headers(read: Read, spans: Iterable[tuple[int, int]]) -> Iterator[bytes]:
    """Each span is (bytes to skip, bytes to keep)."""
    for skipped, kept in spans:
        skip(read, skipped)
        yield from _taken(read, kept)


def skip(read: Read, size: int) -> None:
    for _ in _taken(read, size):
        pass


def widened(read: Read, size: int, byte_order: str) -> Iterator[bytes]:
    """Convert 24-bit integers to the upper bits of 32-bit integers."""
    for data in _taken(read, size, 6 * _PIECE):
        narrow = np.frombuffer(data, np.uint8, len(data) // 3 * 3).reshape(-1, 3)
        yield np.pad(narrow, ((0, 0), (1, 0) if byte_order == "<" else (0, 1))).tobytes()


def interleaved(planes: list[tuple[Read, np.dtype]], count: int, part: np.dtype) -> Iterator[bytes]:
    """Interleave separately stored planes: I and Q, or whole channels. Each plane has its own stored type."""
    while count > 0:
        wanted = min(count, _PIECE)
        columns = [(read(wanted * stored.itemsize), stored) for read, stored in planes]
        if not (got := min(len(data) // stored.itemsize for data, stored in columns)):
            return
        pairs = np.empty((got, len(planes)), part)
        for index, (data, stored) in enumerate(columns):
            pairs[:, index] = np.frombuffer(data, stored, got)
        yield pairs.tobytes()
        count = count - got if got == wanted else 0


def _taken(read: Read, size: int, piece: int = 8 * _PIECE) -> Iterator[bytes]:
    while size > 0 and (data := read(min(size, piece))):
        size -= len(data)
        yield data


class _Pieces(io.RawIOBase):
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._rest = pieces, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not self._rest:
            if (piece := next(self._pieces, None)) is None:
                return 0
            self._rest = memoryview(piece)
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count
