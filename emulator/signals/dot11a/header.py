"""The SIGNAL field: 4 bits of rate, one reserved, 12 of length, even parity and the tail, sent at 6 Mbit/s."""

import numpy as np
from numpy.typing import NDArray

from emulator.signals.dot11a.rates import RATES, Rate
from emulator.signals.dot11a.scrambler import Bits

RATE = RATES[6]
_MBPS = np.zeros(16, np.intp)
_MBPS[[rate.code for rate in RATES.values()]] = list(RATES)


def write(rate: Rate, length: int) -> Bits:
    bits = np.zeros(RATE.data_bits, np.uint8)
    bits[:4], bits[5:17] = rate.code >> np.arange(3, -1, -1) & 1, length >> np.arange(12) & 1
    bits[17] = bits.sum() % 2
    return bits


def read(bits: Bits) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return each packet's rate in Mbit/s (0 if the field is not valid), and its length in bytes."""
    lengths = bits[:, 5:17] @ (1 << np.arange(12))
    is_valid = (bits[:, :18].sum(axis=1) % 2 == 0) & (bits[:, 4] == 0) & (lengths > 0)
    return _MBPS[np.packbits(bits[:, :4], axis=1)[:, 0] >> 4] * is_valid, lengths
