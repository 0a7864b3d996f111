"""Gray-coded BPSK, QPSK, 16-QAM and 64-QAM of unit mean power. I and Q each carry their own bits."""

import numpy as np

from emulator.base.arrays import Samples
from emulator.signals.dot11a.interleaver import Soft
from emulator.signals.dot11a.rates import Rate
from emulator.signals.dot11a.scrambler import Bits

_STEPS = {1: 1.0, 2: 2**-0.5, 4: 10**-0.5, 6: 42**-0.5}
"""Half the distance between two points."""


def to_points(bits: Bits, rate: Rate) -> Samples:
    """Map interleaved bits to constellation points, shape (packets, symbols, subcarriers)."""
    signs, count = 2 * bits.view(np.int8) - 1, bits.shape[2]
    levels = signs[:, :, -1]
    for index in reversed(range(count - 1)):
        levels = signs[:, :, index] * (2 ** (count - 1 - index) - levels)
    parts = levels * np.float32(_STEPS[rate.carrier_bits])
    return (parts.astype(np.complex64) if rate.carrier_bits == 1 else parts.view(np.complex64))[..., 0]


def to_soft(matched: Samples, powers: Soft, rate: Rate) -> Soft:
    """Return each bit's distance from its nearest decision boundary. `matched` is Y · H*, and `powers` is |H|²."""
    parts = matched[..., None].view(np.float32)[..., : min(rate.carrier_bits, 2)]
    count, steps = max(rate.carrier_bits // 2, 1), (powers * np.float32(_STEPS[rate.carrier_bits]))[:, None, :, None]
    soft = np.empty((*parts.shape[:2], count, *parts.shape[2:]), np.float32)
    soft[:, :, 0] = parts
    for index in range(1, count):
        boundary = np.repeat(steps * 2 ** (count - index), 2, axis=3)
        np.subtract(boundary, np.abs(soft[:, :, index - 1]), out=soft[:, :, index])
    return soft
