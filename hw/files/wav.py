"""Two-channel WAV, with I on the left and Q on the right, as SDR programs record it.

This module parses the chunks itself. Libraries trust the stated sizes, which are 0 after a crash and wrap at 4 GB.
"""

import os
import re
import struct
from typing import IO

import numpy as np

from emulator.base.errors import FadelineError
from hw.files import layouts
from hw.files.encoding import Encoding, real_valued
from hw.files.streams import Description, Reader, Writer, size_of

_PCM, _IEEE_FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_HEADER = struct.Struct("<4sI4s 4sIHHIIHHH 4sII 4sI")
_MOST_CHUNKS, _LONGEST_CHUNK = 256, 2**16
_TRAILER = re.compile(rb"LIST|id3 |ID3 |auxi|cue |PEAK|bext|iXML|JUNK")
_PLACEHOLDER = 0x7FFF0000
"""Programs that write to a pipe state a size of 0, or one above this value."""


def read_wav(name: str, file: IO[bytes]) -> Reader:
    wav = _Riff(name, file)
    chunks, start, stated = wav.up_to_the_samples()
    part, rate_hz, frame = _layout(name, chunks.get(b"fmt ", b""), wav.order)
    if stated == 2**32 - 1 and len(chunks.get(b"ds64", b"")) >= 16:
        stated = int.from_bytes(chunks[b"ds64"][8:16], "little")
    size, trailers = wav.extent(start, stated)
    if size % frame and size < stated < _PLACEHOLDER:
        raise FadelineError(f"{name} is truncated: it ends within a sample, after {size // frame} of {stated // frame}")
    file.seek(start)
    count, stream = size // frame, file
    if frame == 6:
        stream = layouts.as_stream(layouts.widened(layouts.reading_from(file, start), count * frame, wav.order))
    description = Description(float(rate_hz) or None, _carrier_hz((trailers | chunks).get(b"auxi", b"")))
    reader = Reader(name, stream, Encoding(part), count * 2 * part.itemsize, description)
    if size != stated:
        reader.notes.append(f"{name}: its header gives {stated // frame} samples, but it holds {count}; all are read")
    if size % frame:
        reader.notes.append(f"{name}: its last {size % frame} bytes are not a whole sample, and are not read")
    return reader


class _Riff:
    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._name, self._file, self._size = name, file, size_of(name, file)
        head = self._bytes(0, 12)
        if head[:4] not in _ORDERS or head[8:] != b"WAVE":
            raise FadelineError(f"{name} is truncated, or not a WAV file: it has no WAV header")
        self.order = _ORDERS[head[:4]]

    def up_to_the_samples(self) -> tuple[dict[bytes, bytes], int, int]:
        """Return the chunks before the samples, the offset of the samples, and their stated size."""
        chunks: dict[bytes, bytes] = {}
        at = 12
        for _ in range(_MOST_CHUNKS):
            if not (chunk := self._chunk(at)):
                break
            kind, size = chunk
            if kind == b"data":
                return chunks, at + 8, size
            chunks[kind], at = self._bytes(at + 8, min(size, _LONGEST_CHUNK)), self._next(at + 8 + size, size)
        raise FadelineError(f"{self._name} is truncated or damaged: it has no data chunk")

    def extent(self, start: int, stated: int) -> tuple[int, dict[bytes, bytes]]:
        """Return the true size of the samples, and the chunks after them."""
        tail = max(start, self._size - _LONGEST_CHUNK)
        ends = list(range(start + stated, self._size + 1, 2**32))
        ends += [tail + found.start() for found in _TRAILER.finditer(self._bytes(tail, _LONGEST_CHUNK))][:_MOST_CHUNKS]
        for end in ends:
            if (trailers := self._trailers(self._next(end, end - start), end == start + stated > start)) is not None:
                return end - start, trailers
        return self._size - start, {}

    def _trailers(self, at: int, is_stated: bool) -> dict[bytes, bytes] | None:
        """Return the chunks from `at` to the end of the file, or None if anything but chunks or an ID3 tag is there."""
        chunks: dict[bytes, bytes] = {}
        for _ in range(_MOST_CHUNKS):
            if at >= self._size or (is_stated and re.match(rb"TAG|ID3[\2-\4]\0", self._bytes(at, 5))):
                return chunks
            if not (chunk := self._chunk(at)) or chunk[0] == b"data":
                return None
            kind, size = chunk
            if at + 8 + size > self._size:
                return chunks if is_stated and _TRAILER.match(kind) else None
            chunks[kind], at = self._bytes(at + 8, min(size, _LONGEST_CHUNK)), self._next(at + 8 + size, size)
        return None

    def _chunk(self, at: int) -> tuple[bytes, int] | None:
        head = self._bytes(at, 8)
        return struct.unpack(f"{self.order}4sI", head) if re.fullmatch(rb"(?s)[ -~]{4}.{4}", head) else None

    def _next(self, end: int, size: int) -> int:
        """Most programs pad a chunk of odd size, but not all."""
        return end + (size % 2 and self._bytes(end, 1) == b"\0")

    def _bytes(self, at: int, size: int) -> bytes:
        return os.pread(self._file.fileno(), size, at)


def _layout(name: str, fmt: bytes, order: str) -> tuple[np.dtype, int, int]:
    """Return the type of I and Q after unpacking, the sample rate, and the bytes per sample in the file."""
    if len(fmt) < 16:
        raise FadelineError(f"{name} is damaged: it has no format chunk before its samples")
    code, channels, rate_hz, _, frame, bits = struct.unpack_from(f"{order}HHIIHH", fmt)
    if code == _EXTENSIBLE and len(fmt) >= 28:
        (code,) = struct.unpack_from(f"{order}I", fmt, 24)
    if channels == 1:
        raise real_valued(name, "one channel")
    if channels != 2:
        raise FadelineError(f"{name}: must have two channels, I and Q, not {channels}")
    width = -(-bits // 8)
    width = frame // 2 if (width, frame) == (3, 8) else width
    if (code, width) not in {(_PCM, size) for size in (1, 2, 3, 4, 8)} | {(_IEEE_FLOAT, 4), (_IEEE_FLOAT, 8)}:
        raise FadelineError(f"{name}: must hold plain integers or floats, not WAV format {code} of {bits} bits")
    kind = "f" if code == _IEEE_FLOAT else "u" if width == 1 else "i"
    return np.dtype(f"{order}{kind}{4 if width == 3 else width}"), rate_hz, 2 * width


def _carrier_hz(auxi: bytes) -> float | None:
    """Read SpectraVue's `auxi` chunk, which SDR# and HDSDR also write. SDR Console puts XML in it."""
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:8]:
        match = re.search(rb'RadioCenterFreq="(\d{1,12})"', text)
        return float(match[1]) if match else None
    return float(int.from_bytes(auxi[32:36], "little")) or None


class WavWriter(Writer):
    """32-bit floats, so that fading peaks are not clipped."""

    most_samples = (2**32 - _HEADER.size) // 8

    def _header(self) -> bytes:
        size, rate_hz = 8 * self.count, round(self.description.sample_rate_hz or 0)
        return _HEADER.pack(
            *(b"RIFF", _HEADER.size - 8 + size, b"WAVE"),
            *(b"fmt ", 18, _IEEE_FLOAT, 2, rate_hz, 8 * rate_hz, 8, 32, 0),
            *(b"fact", 4, self.count),
            *(b"data", size),
        )
