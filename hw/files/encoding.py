"""Sample formats of I and Q in a file, named as in SigMF: cf32_le, ci16_be, cu8, …"""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.errors import InvalidValueError
from emulator.base.schema import shown
from hw.pcm import saturate

_ALIASES = {"fc32": "cf32", "cfile": "cf32", "fc64": "cf64", "cs16": "ci16", "sc16": "ci16", "cs8": "ci8", "sc8": "ci8"}
_ALIASES |= {"cs32": "ci32", "sc32": "ci32"}
_NAME = re.compile(r"([cr])(f32|f64|[iu]8|[iu]16|[iu]32)(?:_([lb])e)?")
ALLOWED = "cf32, cf64, ci32, ci16, ci8, cu32, cu16 or cu8, with _be after it for big-endian"


@dataclass(frozen=True)
class Encoding:
    part: np.dtype
    """The type of I and of Q. For an unsigned integer, 2^(bits − 1) represents zero."""
    full_scale: float | None = None
    """The stated full scale. Without one it is 2^(bits − 1), or 1 for floats."""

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

    @property
    def steps(self) -> float:
        """The stored value that represents full scale."""
        return self.full_scale or (1.0 if self.part.kind == "f" else self._half_range)

    @property
    def _half_range(self) -> float:
        return 2.0 ** (8 * self.part.itemsize - 1)

    def can_hold(self, full_scale: float) -> bool:
        """Whether this is an integer format with enough bits for `full_scale`."""
        return self.part.kind != "f" and 1 <= full_scale <= self._half_range

    def scaled(self, full_scale: float | None) -> Self:
        """Return a copy with this full scale. None keeps the present one."""
        return replace(self, full_scale=full_scale) if full_scale else self

    def decode(self, data: bytes | memoryview, out: Samples) -> None:
        parts = out.view(np.float32)
        with np.errstate(over="ignore", invalid="ignore"):  # the reader rejects values that are not finite
            parts[:] = np.frombuffer(data, self.part)
        if self.part.kind == "u":
            parts -= np.float32(self._half_range)
        if self.steps != 1:
            parts *= np.float32(1 / self.steps)

    def encode(self, samples: Samples) -> tuple[memoryview, int]:
        """Return the bytes, and the number of clipped samples."""
        parts, clipped = samples.view(np.float32), 0
        if self.part.kind != "f":
            parts = np.multiply(parts, self.steps, dtype=np.float64 if self.part.itemsize == 4 else np.float32)
            # Two's complement: the highest value is 2047 for a full scale of 2048, and also for one of 2047.
            lowest = -int(self.steps)
            clipped = saturate(parts, lowest, -lowest - (lowest % 2 == 0))
            if self.part.kind == "u":
                parts += self._half_range
        return parts.astype(self.part, copy=False).data.cast("B"), clipped


CF32 = Encoding(np.dtype("<f4"))


def real_valued(origin: object, what: str) -> InvalidValueError:
    return InvalidValueError(f"{origin}: the samples are real-valued ({what}), and the channel needs complex I and Q")
