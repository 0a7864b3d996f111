"""Known flaws of the path from TX to RX, for `doctor --cable` to find."""

import re
from typing import Annotated, Self

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.errors import InvalidValueError
from emulator.base.schema import Range, Schema, shown

_DROPOUT_SAMPLES = 200


class Impairments(Schema):
    tilt_db: Annotated[float, Range(0, 20, "dB")] = 0.0
    """From the lowest gain in the band to the highest."""
    image_db: Annotated[float | None, Range(10, 100, "dB")] = None
    """Image rejection."""
    evm_db: Annotated[float | None, Range(-80, 0, "dB")] = None
    """Noise that follows the signal, as distortion and phase noise do, over the sampled band."""
    dropout_ms: Annotated[float | None, Range(0.1, 1000, "ms")] = None
    """200 samples are inverted this often."""
    delay_ms: Annotated[float, Range(0, 100, "ms")] = 0.0

    @classmethod
    def of(cls, text: str) -> Self:
        """As in `tilt_db=3,image_db=25`."""
        pairs = [word.partition("=")[::2] for word in re.split(r"[,\s]+", text.strip().lower()) if word]
        try:
            return cls.parse({name: float(value) for name, value in pairs}, "--impair")
        except InvalidValueError:
            raise
        except ValueError:
            raise InvalidValueError(f"--impair: must be NAME=NUMBER,…; not {shown(text)}") from None

    def applied(self, sent: Samples, noise: Samples, start: int, sample_rate_hz: float) -> Samples:
        """`sent` has one sample more, before `start`. `noise` has unit power."""
        y = sent[1:]
        if self.tilt_db:  # |1 + ja·exp(−jω)| runs from 1 − a to 1 + a
            ratio = 10 ** (self.tilt_db / 20)
            a = (ratio - 1) / (ratio + 1)
            y = (y + 1j * a * sent[:-1]) / (1 + a**2) ** 0.5
        if self.image_db is not None:
            y = y + 10 ** (-self.image_db / 20) * y.conj()
        if self.evm_db is not None:
            y = y * (1 + 10 ** (self.evm_db / 20) * noise)
        if self.dropout_ms:
            period = round(self.dropout_ms * 1e-3 * sample_rate_hz)
            y = np.where((start + np.arange(len(y))) % period < _DROPOUT_SAMPLES, -y, y)
        return y
