"""The convolutional code of constraint length 7 and rate ½, with the generators 133 and 171 in octal."""

import numpy as np

from emulator.signals.dot11a.scrambler import Bits

MEMORY = 6
DELAYS = ((0, 2, 3, 5, 6), (0, 1, 2, 3, 6))
"""The delays of the input bits that are added for each of the two outputs."""


def encode(bits: Bits) -> Bits:
    """Return two coded bits for each input bit, before puncturing."""
    padded, count = np.pad(bits, ((0, 0), (MEMORY, 0))), bits.shape[1]
    coded = np.empty((*bits.shape, 2), np.uint8)
    for index, delays in enumerate(DELAYS):
        output = bits.copy()
        for delay in delays[1:]:
            output ^= padded[:, MEMORY - delay :][:, :count]
        coded[..., index] = output
    return coded.reshape(len(bits), -1)
