"""SDRangel's .sdriq: a 32-byte header, then 16-bit integers, or 24-bit integers in 32-bit words."""

import struct
from typing import IO

from emulator.base.errors import FadelineError
from hw.files.encoding import Encoding
from hw.files.streams import Description, Reader, size_of

_HEADER = struct.Struct("<IQQI8x")


def read_sdriq(name: str, file: IO[bytes]) -> Reader:
    size = size_of(name, file)
    rate_hz, carrier_hz, _, bits = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
    if size < _HEADER.size or bits not in (16, 24):
        raise FadelineError(f"{name} is truncated, or not SDRangel's: its header gives neither 16 nor 24 bits")
    encoding = Encoding.named("ci16") if bits == 16 else Encoding.named("ci32").scaled(2**23)
    return Reader(name, file, encoding, size - _HEADER.size, Description(float(rate_hz) or None, float(carrier_hz)))
