"""The base of all formats: a stream of samples in one encoding, with an optional header."""

import hashlib
import math
import os
import select
import stat
import tarfile
import zipfile
import zlib
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from lzma import LZMAError
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from emulator.base.arrays import Samples, energy
from emulator.base.atomic import PendingFile, writing_to
from emulator.base.errors import FadelineError
from emulator.base.schema import shown
from emulator.base.topology import interleaved, parted
from hw.files.encoding import Encoding

READ_ERRORS = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, LZMAError)
_TOO_LARGE = 1e12
"""No real recording is this far above full scale, but bytes read in the wrong format usually are."""
_TOO_SMALL = 1e-20
"""No real recording stays below this value, but small positive integers do if they are read as floats."""
_FEW_BITS = 1 / 16
ASSUMED_RATE = "fadeline:assumed_sample_rate"


@dataclass
class Description:
    """The metadata of a file that is read or written."""

    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    sigmf: dict[str, Any] = field(default_factory=dict)
    """A SigMF file's whole metadata."""
    rate_is_assumed: bool = False
    channels: int = 1
    """The channels are interleaved."""

    @property
    def known_rate_hz(self) -> float | None:
        return None if self.rate_is_assumed else self.sample_rate_hz


def unreadable(name: object, error: Exception) -> FadelineError:
    return FadelineError(f"cannot read {name}: {getattr(error, 'strerror', None) or 'it is truncated or damaged'}")


def size_of(name: str, file: IO[bytes]) -> int:
    if not stat.S_ISREG((facts := os.fstat(file.fileno())).st_mode):
        raise FadelineError(f"{name}: this format is read from a file, not from a pipe")
    return facts.st_size


def positive(name: str, label: str, text: str) -> float:
    """Parse a number in a file's header."""
    with suppress(ValueError):
        if 0 < (value := float(text)) < math.inf:
            return value
    raise FadelineError(f"{name}: its {label} must be a positive number, not {shown(text)}")


class Reader:
    """Reads `size` bytes of samples from the present position of `stream`. If `size` is None, it reads to the end."""

    def __init__(
        self,
        name: str,
        stream: IO[bytes],
        encoding: Encoding,
        size: int | None,
        description: Description | None = None,
        sha512: str | None = None,
    ) -> None:
        self.name, self.encoding, self.description = name, encoding, description or Description()
        self.total = None if size is None else self._whole_samples(size)
        self.position = 0
        self.resources = ExitStack()
        self.notes: list[str] = []
        """Notes for the user on how the file is interpreted. More may be added when the end is reached."""
        self.advice = ""
        """Added to an error about the values, if the encoding comes only from the file's name or from a flag."""
        self._peak = 0.0
        self._partial = b""
        """The first bytes of an incomplete sample from a pipe."""
        self._stream, self._sha512, self._hash = stream, sha512, hashlib.sha512()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.resources.close()

    @property
    def sample_bytes(self) -> int:
        """The size of one sample of all channels."""
        return self.encoding.sample_bytes * self.description.channels

    def ready(self, timeout_s: float) -> bool:
        """Whether `read` would return at once. It is False only for a pipe that has not delivered a whole sample."""
        if self.total is not None:
            return True
        while (short := self.sample_bytes - len(self._partial)) > 0:
            if not select.select([self._stream], [], [], timeout_s)[0]:
                return False
            if not (more := self._read(short)):
                break
            self._partial += more
        return True

    def read(self, out: Samples) -> int:
        """Fill `out` as far as possible (from a pipe, with what has arrived). Return the count, or 0 at the end."""
        size = self.sample_bytes
        wanted = out.shape[-1] if self.total is None else min(out.shape[-1], self.total - self.position)
        data, self._partial = self._partial, b""
        if len(data) < size or select.select([self._stream], [], [], 0)[0]:
            data += self._read(wanted * size - len(data))
        data = self._inspected(data, wanted * size)
        if self.total is None and len(data) > size:  # do not wait for the rest of an incomplete sample
            data, self._partial = data[: len(data) // size * size], data[len(data) // size * size :]
        while (odd := -len(data) % size) and (rest := self._read(odd)):
            data += rest
        count = self._whole_samples(self.position * size + len(data)) - self.position
        if self.total is not None and count < wanted:
            raise FadelineError(
                f"{self.name} is truncated: it ends after {self.position + count} of {self.total} samples"
            )
        channels = self.description.channels
        flat = out[:count] if channels == 1 else np.empty(channels * count, np.complex64)
        self.encoding.decode(data, flat)
        self._check_values(flat)
        if channels > 1:
            out[:, :count] = parted(flat, channels)
        self.position += count
        if self._peak <= (_TOO_SMALL if self.encoding.part.kind == "f" else _FEW_BITS):
            self._check_peak(flat, self.position == self.total if self.total else not count)
        if self._sha512:
            self._hash.update(data)
            if self.position == self.total and self._hash.hexdigest() != self._sha512.lower():
                raise FadelineError(f"{self.name} is truncated or damaged: it does not match its core:sha512")
        return count

    def _inspected(self, data: bytes, wanted_bytes: int) -> bytes:
        """A subclass can check the bytes before they are decoded, and read more of them to do so."""
        return data

    def _read(self, size: int) -> bytes:
        try:
            return self._stream.read(size)
        except READ_ERRORS as error:
            raise unreadable(self.name, error) from None

    def _whole_samples(self, size: int) -> int:
        count, odd = divmod(size, self.sample_bytes)
        if not size:
            raise FadelineError(f"{self.name} is empty: it holds no samples")
        if odd:
            raise FadelineError(
                f"{self.name} is truncated, or not {self.encoding.name}: {size} bytes is not a whole number of "
                f"{self.sample_bytes}-byte samples"
            )
        return count

    def _check_values(self, samples: Samples) -> None:
        if self.encoding.part.kind == "f" and not energy(samples) < _TOO_LARGE**2:
            bad = np.flatnonzero(~(np.abs(samples.view(np.float32)) < _TOO_LARGE))
            if len(bad):
                value = float(samples.view(np.float32)[bad[0]])
                what = "NaN" if math.isnan(value) else "infinite" if math.isinf(value) else f"{value:.3g}"
                raise FadelineError(
                    f"{self.name}: sample {self.position + bad[0] // 2 // self.description.channels} is {what}; "
                    f"the file is damaged, or is not {self.encoding.name}{self.advice}"
                )

    def _check_peak(self, samples: Samples, is_the_end: bool) -> None:
        self._peak = max(self._peak, float(np.abs(samples.view(np.float32)).max(initial=0)))
        if not is_the_end or not 0 < self._peak <= _FEW_BITS:
            return
        if self.encoding.part.kind == "f" and self._peak < _TOO_SMALL:
            problem = f"no sample is over {self._peak:.2g}, so it is probably not {self.encoding.name}"
            raise FadelineError(f"{self.name}: {problem}{self.advice}")
        if self.encoding.part.kind != "f" and self.encoding.part.itemsize > 1 and not self.encoding.full_scale:
            steps = self.encoding.steps
            self.notes.append(
                f"{self.name}: full scale is taken as {steps:.0f}, and its peak is only {self._peak * steps:.0f}; "
                "for a converter of fewer bits give --full-scale, such as 2048 for 12 bits"
            )
        self._peak = math.inf


class Writer:
    """Writes raw samples. The file appears on `finish`. Leaving the `with` block before that deletes it."""

    most_samples: float = math.inf

    def __init__(
        self, path: Path, encoding: Encoding, description: Description, stream: IO[bytes] | None = None
    ) -> None:
        self.path, self.encoding, self.description = path, encoding, description
        self.count = self.clipped = 0
        self._pending = PendingFile(path, stream)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    @property
    def data_bytes(self) -> int:
        return self.count * self.encoding.sample_bytes * self.description.channels

    def check_room(self, count: int) -> None:
        if count > self.most_samples:
            raise FadelineError(f"{self.path}: this format holds {self.most_samples} samples at most; use SigMF")

    def write(self, samples: Samples) -> None:
        self.check_room(self.count + samples.shape[-1])
        data, clipped = self.encoding.encode(interleaved(samples))
        with writing_to(self.path):
            if not self.count:
                self._pending.write(self._header())
            self._put(data)
        self.count += samples.shape[-1]
        self.clipped += clipped

    def cut(self, count: int) -> None:
        """Keep only the first `count` samples. This removes the incomplete data of a failed write."""
        self.count = count
        with writing_to(self.path):
            self._pending.cut(len(self._header()) + self.data_bytes)

    def finish(self) -> None:
        with writing_to(self.path):
            if header := self._header():
                self._pending.file.seek(0)
                self._pending.write(header)
            self._pending.commit()

    def keep_what_is_whole(self) -> None:
        """Finish a live recording even after a failed write, because it cannot be made again."""
        with self:
            if self.count:
                self.cut(self.count)
                self.finish()

    def discard(self) -> None:
        self._pending.discard()

    def _put(self, data: memoryview) -> None:
        self._pending.write(data)

    def _header(self) -> bytes:
        """The header for the samples written so far. Its length must be constant."""
        return b""
