"""The virtual Pluto's analogue side, where that is asked for: gains scale the samples, and RX adds its own flaws.

Full scale is +2 dBm at TX with a gain of 0 dB and no FIR, and 0 dBm less the gain at RX.
A feed counts as another board's TX.
"""

import math
import re
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Self

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.errors import InvalidValueError
from emulator.base.schema import Range, Schema, shown
from hw.ad936x.facts import FULL_SCALE
from hw.simulated import fill_repeating

TX_FULL_SCALE_DBM = 2.0
_THERMAL_DBM_PER_HZ = -169.0
"""With a noise figure of 5 dB."""
_APART = 250_000
_CONVERTER_DBFS = -68.0
_DC_DBFS = {True: -58.0, False: -38.0}
"""With the chip's tracking, and without."""
_DROPOUT_SAMPLES = 200


class Impairments(Schema):
    """Known flaws of the path from TX to RX, for `doctor --cable` to find."""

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


@cache
def _noise() -> Samples:
    """Of unit power, and of a prime length, so that its period is not a multiple of any frame."""
    return (np.random.default_rng(1).standard_normal(2 * 1_000_003, np.float32) / 2**0.5).view(np.complex64)


@dataclass(frozen=True)
class Analogue:
    loss_db: float = 30.0
    """Of the attenuator before RX."""
    impairments: Impairments = field(default_factory=Impairments)

    def received(
        self, sent: Samples, start: int, gain_db: float, sample_rate_hz: float, tracks_dc: bool, stream: int = 0
    ) -> Samples:
        """What the ADC sees of `sent`, from the board's sample `start`. In steps of the converters.

        `sent` has one sample more at its beginning. Each even `stream` has noise of its own.
        """
        thermal_dbfs = _THERMAL_DBM_PER_HZ + 10 * math.log10(sample_rate_hz) + gain_db
        fill_repeating(_noise(), start + (stream + 1) * _APART, noise := np.empty_like(sent[1:]))
        sent = self.impairments.applied(sent, noise, start, sample_rate_hz)
        fill_repeating(_noise(), start + stream * _APART, noise)
        noise *= np.float32(FULL_SCALE * math.sqrt(10 ** (thermal_dbfs / 10) + 10 ** (_CONVERTER_DBFS / 10)))
        noise += np.complex64(FULL_SCALE * 10 ** (_DC_DBFS[tracks_dc] / 20) * (0.6 - 0.8j))
        noise += sent * np.float32(10 ** ((TX_FULL_SCALE_DBM - self.loss_db + gain_db) / 20))
        return noise
