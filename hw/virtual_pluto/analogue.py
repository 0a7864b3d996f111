"""The virtual Pluto's analogue side, where that is asked for: gains scale the samples, and RX adds its own flaws.

Full scale is +2 dBm at TX with a gain of 0 dB and no FIR, and 0 dBm less the gain at RX.
A feed counts as another board's TX.
"""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from emulator.base.arrays import Samples
from hw.ad936x.facts import FULL_SCALE
from hw.simulated import fill_from_loop
from hw.virtual_pluto.impairments import Impairments

TX_FULL_SCALE_DBM = 2.0
_THERMAL_DBM_PER_HZ = -169.0
"""With a noise figure of 5 dB."""
_APART = 250_000
_CONVERTER_DBFS = -68.0
_DC_DBFS = {True: -58.0, False: -38.0}
"""With the chip's tracking, and without."""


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
        fill_from_loop(_noise(), start + (stream + 1) * _APART, noise := np.empty_like(sent[1:]))
        sent = self.impairments.applied(sent, noise, start, sample_rate_hz)
        fill_from_loop(_noise(), start + stream * _APART, noise)
        noise *= np.float32(FULL_SCALE * math.sqrt(10 ** (thermal_dbfs / 10) + 10 ** (_CONVERTER_DBFS / 10)))
        noise += np.complex64(FULL_SCALE * 10 ** (_DC_DBFS[tracks_dc] / 20) * (0.6 - 0.8j))
        noise += sent * np.float32(10 ** ((TX_FULL_SCALE_DBM - self.loss_db + gain_db) / 20))
        return noise
