"""MATLAB's default .mat format (level 5), with one complex vector, or with I and Q apart.

A complex vector is stored as all real parts, then all imaginary parts.
This module streams the file, because scipy would load the whole variable into memory.
"""

import math
import re
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from emulator.base.atomic import write_all, writing_to
from emulator.base.errors import FadelineError
from emulator.base.schema import shown
from hw.files import labels, layouts
from hw.files.encoding import Encoding, real_valued
from hw.files.streams import Description, Reader, Writer, size_of

_INT8, _INT32, _UINT32, _SINGLE, _MATRIX, _COMPRESSED = 1, 5, 6, 7, 14, 15
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_SINGLE_CLASS, _IS_COMPLEX = 7, 0x800
_HEAD_BYTES, _TEXT_BYTES, _MOST_VARIABLES, _LONGEST_FIELD = 128, 116, 10_000, 4096
_MOST_PAIRED = 100


@dataclass(frozen=True)
class _Variable:
    name: str
    shape: tuple[int, ...]
    part: np.dtype
    is_complex: bool
    open: Callable[[], layouts.Read]
    """Returns a read function that starts at the tag of the real parts."""

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        return max(self.shape, default=1) == self.count


def read_mat(name: str, file: IO[bytes]) -> Reader:
    size, head = size_of(name, file), file.read(_HEAD_BYTES)
    if head.startswith(b"MATLAB 7.3"):
        raise FadelineError(f"{name} is a MATLAB 7.3 file, which is not read; save it with -v7, or fwrite it as .cf32")
    if not (order := {b"\0\1IM": "<", b"\1\0MI": ">"}.get(head[-4:])):
        raise FadelineError(f"{name} is truncated, or not a MATLAB file of version 5 to 7; save it with -v7")
    try:
        variables = list(_variables(name, file, size, order))
        chosen, notes = _choose(name, variables)
        planes, count = _planes(chosen, order)
        rate_hz, carrier_hz = labels.rate_and_carrier(name, _scalars(variables, order), notes)
    except FadelineError:
        raise
    except (struct.error, zlib.error, KeyError, ValueError):
        raise FadelineError(f"{name} is truncated or damaged: its variables cannot be read") from None
    said = {key: float(value) for key, value in re.findall(rb"\b(fs|fc)=(\d+(?:\.\d+)?) Hz", head)}
    description = Description(rate_hz or said.get(b"fs"), carrier_hz or said.get(b"fc"))
    part = chosen[0].part
    stream = layouts.as_stream(layouts.interleaved(planes, count, part))
    reader = Reader(name, stream, Encoding(part), len(planes) * count * part.itemsize, description)
    reader.notes += [f"{name}: {note}" for note in notes]
    return reader


def _choose(name: str, variables: list[_Variable]) -> tuple[list[_Variable], list[str]]:
    """Return one complex vector, or the vectors of I and Q, or one matrix of both."""
    arrays = [each for each in variables if each.count > 1] or [each for each in variables if each.is_complex]
    if not arrays:
        raise FadelineError(f"{name}: must hold one complex vector, outside any struct or cell; it has none")
    if chosen := [each for each in arrays if each.is_complex]:
        if len(chosen) > 1 or not chosen[0].is_vector:
            raise FadelineError(f"{name}: must hold one complex vector, not {_listed(chosen)}; save that one alone")
        words = f"{_listed(chosen)} is read"
    else:
        chosen = _apart(name, arrays)
        words = f"I and Q are read from {_listed(chosen)}"
    if others := [each for each in arrays if each not in chosen]:
        return chosen, [f"{words}, and not {_listed(others)}"]
    return chosen, [] if chosen[0].is_complex else [words]


def _apart(name: str, arrays: list[_Variable]) -> list[_Variable]:
    vectors = [each for each in arrays if each.is_vector][:_MOST_PAIRED]
    pairs = [[i, q] for i in vectors for q in vectors if labels.are_i_and_q(i.name, q.name)]
    found = pairs or [[each] for each in arrays if len(each.shape) == 2 and min(each.shape) == 2]
    if not found:
        raise real_valued(name, f"{_listed(arrays)}; name two vectors I and Q if that is what they are")
    if len(found) > 1:
        raise FadelineError(f"{name}: must hold one pair of I and Q, not {_listed(arrays)}; save one pair alone")
    if len({(each.count, each.part) for each in found[0]}) > 1:
        raise FadelineError(f"{name}: I and Q must have the same length and class; not {_listed(found[0])}")
    return found[0]


def _listed(some: list[_Variable]) -> str:
    return ", ".join(f"{shown(each.name)} ({'×'.join(map(str, each.shape))})" for each in some[:8])


def _planes(chosen: list[_Variable], order: str) -> tuple[list[tuple[layouts.Read, np.dtype]], int]:
    """Return the planes to interleave, and the length of each. MATLAB stores a matrix column by column."""
    first = chosen[0]
    planes = [_plane(each.open(), order, each.count) for each in chosen]
    if first.is_complex:
        planes.append(_plane(_after_a_plane(first.open(), order), order, first.count))
    elif len(chosen) == 1 and first.shape[1] == 2:
        read, stored = _plane(first.open(), order, first.count)
        layouts.skip(read, first.shape[0] * stored.itemsize)
        return [*planes, (read, stored)], first.shape[0]
    return planes, first.count


def _variables(name: str, file: IO[bytes], size: int, order: str) -> Iterator[_Variable]:
    """Yield the numeric variables."""
    at = _HEAD_BYTES
    for _ in range(_MOST_VARIABLES):
        if at >= size:
            return
        kind, length = struct.unpack(f"{order}II", layouts.reading_from(file, at)(8))
        if kind not in (_MATRIX, _COMPRESSED) or at + 8 + length > size:
            raise ValueError
        opener = partial(_open, file, at, kind == _COMPRESSED, order)
        if length and (found := opener()):
            yield _Variable(*found[1:], partial(lambda again: again()[0], opener))
        at += 8 + length
    raise FadelineError(f"{name}: holds more than the limit of {_MOST_VARIABLES} variables")


def _open(
    file: IO[bytes], at: int, is_compressed: bool, order: str
) -> tuple[layouts.Read, str, tuple[int, ...], np.dtype, bool] | None:
    read = layouts.reading_from(file, at + 8 * is_compressed)
    read = layouts.as_stream(_inflated(read)).read if is_compressed else read
    read(8)
    (flags,) = struct.unpack_from(f"{order}I", _field(read, order))
    if flags & 0xFF not in _CLASSES:
        return None
    shape = tuple(np.frombuffer(_field(read, order), f"{order}u4").tolist())
    name = _field(read, order).decode(errors="replace")
    return (read, name, shape, np.dtype(_CLASSES[flags & 0xFF]), bool(flags & _IS_COMPLEX)) if name else None


def _inflated(read: layouts.Read) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    while not inflater.eof:
        data = inflater.unconsumed_tail or read(2**16)
        if not (piece := inflater.decompress(data, 2**18)) and not data:
            return
        yield piece


def _tag(read: layouts.Read, order: str) -> tuple[int, int, int]:
    """Return an element's type, size and padding. Data of up to four bytes is stored inside the tag."""
    (word,) = struct.unpack(f"{order}I", read(4))
    if word >> 16:
        return word & 0xFFFF, word >> 16, -(word >> 16) % 4
    (size,) = struct.unpack(f"{order}I", read(4))
    return word, size, -size % 8


def _field(read: layouts.Read, order: str) -> bytes:
    _, size, padding = _tag(read, order)
    if size > _LONGEST_FIELD:
        raise ValueError
    return read(size + padding)[:size]


def _plane(read: layouts.Read, order: str, count: int) -> tuple[layouts.Read, np.dtype]:
    """MATLAB stores whole numbers in the smallest type that holds them, whatever their class."""
    kind, size, _ = _tag(read, order)
    if size != count * (stored := np.dtype(order + _STORED[kind])).itemsize:
        raise ValueError
    return read, stored


def _after_a_plane(read: layouts.Read, order: str) -> layouts.Read:
    layouts.skip(read, sum(_tag(read, order)[1:]))
    return read


def _scalars(variables: list[_Variable], order: str) -> Iterator[tuple[str, float]]:
    for each in variables:
        if labels.is_known(each.name) and each.count == 1 and not each.is_complex:
            read, stored = _plane(each.open(), order, 1)
            yield each.name, float(np.frombuffer(read(stored.itemsize), stored, 1)[0])


class MatWriter(Writer):
    """Writes one complex single-precision column, `iq`. The imaginary parts go to a temporary file until `finish`."""

    most_samples = (2**31 - 256) // 8

    def __init__(self, path: Path, encoding: Encoding, description: Description) -> None:
        with writing_to(path):
            self._imaginary = tempfile.TemporaryFile(buffering=0, dir=path.resolve().parent)  # noqa: SIM115
        super().__init__(path, encoding, description)

    def cut(self, count: int) -> None:
        self.count = count
        with writing_to(self.path):
            self._pending.cut(len(self._header()) + 4 * count)
            self._imaginary.truncate(4 * count)

    def finish(self) -> None:
        padding = bytes(-4 * self.count % 8)
        with writing_to(self.path):
            self._pending.write(padding + struct.pack("<II", _SINGLE, 4 * self.count))
            self._imaginary.seek(0)
            while data := self._imaginary.read(2**20):
                self._pending.write(data)
            self._pending.write(padding)
        super().finish()

    def discard(self) -> None:
        super().discard()
        self._imaginary.close()

    def _put(self, data: memoryview) -> None:
        parts = np.frombuffer(data, "<f4")
        self._pending.write(parts[::2].tobytes())
        write_all(self._imaginary, parts[1::2].tobytes())

    def _header(self) -> bytes:
        known = {"fs": self.description.known_rate_hz, "fc": self.description.carrier_hz}
        text = "MATLAB 5.0 MAT-file, from fadeline" + "".join(f", {key}={hz:.3f} Hz" for key, hz in known.items() if hz)
        plane = 8 + -(-self.count // 2) * 8
        return struct.pack(
            f"<{_TEXT_BYTES}s8xH2s II IIII IIii HH4s II",
            *(text.encode().ljust(_TEXT_BYTES), 0x100, b"IM"),
            *(_MATRIX, 40 + 2 * plane),
            *(_UINT32, 8, _IS_COMPLEX | _SINGLE_CLASS, 0),
            *(_INT32, 8, self.count, 1),
            *(_INT8, 2, b"iq"),
            *(_SINGLE, 4 * self.count),
        )
