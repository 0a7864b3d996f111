"""Encodes frames to samples."""

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples
from emulator.signals.dot11a import code, header, scrambler, symbols
from emulator.signals.dot11a.interleaver import interleave
from emulator.signals.dot11a.mapping import to_points
from emulator.signals.dot11a.rates import SERVICE_BITS, TAIL_BITS, Rate
from emulator.signals.dot11a.scrambler import Bits


def points_of(bits: Bits, rate: Rate) -> Samples:
    return to_points(interleave(code.encode(bits), rate), rate)


def transmit(frames: NDArray[np.uint8], rate: Rate, states: NDArray[np.integer]) -> Samples:
    """`frames` holds bytes, shape (packets, length). `states` holds the scrambler's initial states, 1 to 127."""
    count, length = frames.shape
    bits, end = scrambler.sequence(states, rate.symbols(length) * rate.data_bits), SERVICE_BITS + 8 * length
    bits[:, SERVICE_BITS:end] ^= np.unpackbits(frames, axis=1, bitorder="little")
    bits[:, end : end + TAIL_BITS] = 0
    first = np.repeat(points_of(header.write(rate, length)[None], header.RATE), count, axis=0)
    return symbols.modulate(np.concatenate([first, points_of(bits, rate)], axis=1))
