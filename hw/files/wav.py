"""Two-channel WAV, with I on the left and Q on the right, as SDR programs record it."""

import struct
import warnings
from typing import IO

from emulator.errors import FadelineError
from hw.files.encoding import Encoding, real_valued
from hw.files.streams import Description, Reader, Writer

_IEEE_FLOAT = 3
_HEADER = struct.Struct("<4sI4s 4sIHHIIHHH 4sII 4sI")


def read_wav(name: str, file: IO[bytes]) -> Reader:
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(action="ignore"):  # about chunks that it skips
            # Mapped only to learn the layout: pages read through a map would count as this process's memory.
            rate_hz, frames = wavfile.read(name, mmap=True)
    except (ValueError, struct.error, UnboundLocalError, ZeroDivisionError) as error:
        raise FadelineError(f"{name} is truncated, or not a WAV file of 8, 16, 32 or 64 bits: {error}") from None
    if frames.ndim == 1:
        raise real_valued(name, "one channel")
    if frames.shape[1] != 2:
        raise FadelineError(f"{name}: must have two channels, I and Q, not {frames.shape[1]}")
    file.seek(frames.offset or 0)
    return Reader(name, file, Encoding(frames.dtype), frames.nbytes, Description(float(rate_hz)))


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
