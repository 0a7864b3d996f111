"""How I and Q lie in a file, named as in SigMF: cf32_le, ci16_be, cu8, …"""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from emulator.arrays import Samples
from emulator.errors import InvalidValueError
from emulator.schema import shown
from hw.pcm import saturate

_ALIASES = {"fc32": "cf32", "cfile": "cf32", "fc64": "cf64", "cs16": "ci16", "sc16": "ci16", "cs8": "ci8", "sc8": "ci8"}
_NAME = re.compile(r"([cr])(f32|f64|[iu]8|[iu]16|[iu]32)(?:_([lb])e)?")
ALLOWED = "cf32, cf64, ci32, ci16, ci8, cu32, cu16 or cu8, with _be after it for big-endian"


@dataclass(frozen=True)
class Encoding:
    part: np.dtype
    """Of I, and of Q. An integer's full scale is 2^(bits − 1); an unsigned one has that as its zero."""

    @classmethod
    def named(cls, name: str, origin: str = "--format") -> Self:
        key = name.strip().lower().lstrip(".")
        base, _, order = key.partition("_")
        if not (match := _NAME.fullmatch(_ALIASES.get(base, base) + (f"_{order}" if order else ""))):
            raise InvalidValueError(f"{origin}: the sample format must be {ALLOWED}; not {shown(name)}")
        if match[1] == "r":
            raise real_valued(origin, key)
        return cls(np.dtype(f"{'>' if match[3] == 'b' else '<'}{match[2][0]}{int(match[2][1:]) // 8}"))

    @property
    def name(self) -> str:
        order = "" if self.part.itemsize == 1 else "_be" if self.part.str[0] == ">" else "_le"
        return f"c{self.part.kind}{8 * self.part.itemsize}{order}"

    @property
    def sample_bytes(self) -> int:
        return 2 * self.part.itemsize

    def decode(self, data: bytes | memoryview, out: Samples) -> None:
        parts = out.view(np.float32)
        with np.errstate(over="ignore", invalid="ignore"):  # the reader refuses what is not finite
            parts[:] = np.frombuffer(data, self.part)
        if self.part.kind != "f":
            parts *= np.float32(2.0 ** (1 - 8 * self.part.itemsize))
        if self.part.kind == "u":
            parts -= np.float32(1)

    def encode(self, samples: Samples) -> tuple[memoryview, int]:
        """The bytes, and how many samples were clipped."""
        parts, clipped = samples.view(np.float32), 0
        if self.part.kind != "f":
            full_scale = 2 ** (8 * self.part.itemsize - 1)
            parts = np.multiply(parts, full_scale, dtype=np.float64 if self.part.itemsize == 4 else np.float32)
            clipped = saturate(parts, -full_scale, full_scale - 1)
            if self.part.kind == "u":
                parts += full_scale
        return parts.astype(self.part, copy=False).data.cast("B"), clipped


CF32 = Encoding(np.dtype("<f4"))


def real_valued(origin: object, what: str) -> InvalidValueError:
    return InvalidValueError(f"{origin}: the samples are real-valued ({what}), and the channel needs complex I and Q")
